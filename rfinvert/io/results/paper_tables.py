"""A table as a paper prints it, in LaTeX and in Markdown."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from rfinvert.core.text import printable

_TEX = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # after \\, they would be its options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "\u2212": "$-$", "–": "--", "†": r"$^\dagger$"}
    | {"°": r"$^\circ$", "κ": r"$\kappa$", "ć": r"{\'c}", "í": r"{\'\i}"}
)


def tex(text: str) -> str:
    return printable(text).translate(_TEX)


def _markdown(text: str) -> str:
    return re.sub(r"([\\|*_`<&]|\](?=\())", r"\\\1", printable(text))


class Estimate(NamedTuple):
    """A median and its interval. `mark` refers to a note."""

    median: float
    low: float
    high: float
    mark: str = ""

    def rounded(self) -> tuple[int, float, float, float]:
        """The decimals, and the values at those.

        Half the interval keeps two digits if it begins under 3.55, and else one.
        """
        half = (self.high - self.low) / 2
        decimals = max(0, -math.floor(math.log10(half / 3.55))) if half > 0 else 2
        return (
            decimals,
            round(self.median, decimals),
            round(self.low, decimals),
            round(self.high, decimals),
        )

    def as_tex(self) -> str:
        decimals, median, low, high = self.rounded()
        errors = f"^{{+{high - median:.{decimals}f}}}_{{-{median - low:.{decimals}f}}}"
        return f"${median:z.{decimals}f}{errors * (high > low)}${tex(self.mark)}"

    def as_markdown(self) -> str:
        decimals, *values = self.rounded()
        median, low, high = (f"{x:z.{decimals}f}" for x in values)
        return median + f" [{low}, {high}]" * (low != high) + self.mark


class PaperTable(NamedTuple):
    """The last cell of a short row spans the columns that are left."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Estimate]]

    def as_tex(self) -> str:
        count = len(self.headings)

        def line(row: Sequence[str | Estimate]) -> str:
            cells = [tex(x) if isinstance(x, str) else x.as_tex() for x in row]
            if len(row) < count:
                cells[-1] = f"\\multicolumn{{{count - len(row) + 1}}}{{l}}{{{cells[-1]}}}"
            return " & ".join(cells) + r" \\"

        # Units go on a line of their own, which keeps the columns narrow.
        names, _, units = zip(*(x.partition(" (") for x in self.headings), strict=True)
        head = [r"\toprule", line(names), line([x and f"({x}" for x in units]), r"\midrule"]
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            r"{\small\renewcommand{\arraystretch}{1.25}\setlength{\tabcolsep}{4pt}",
            f"\\begin{{longtable}}{{l{'r' * (count - 1)}}}",
            f"\\caption{{{tex(self.caption)}}} \\\\",
            *(*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"),
            *map(line, self.rows),
            r"\end{longtable}}",
        ]
        return "\n".join(lines) + "\n"

    def as_markdown(self) -> str:
        def line(row: Sequence[str | Estimate]) -> str:
            cells = [_markdown(x) if isinstance(x, str) else x.as_markdown() for x in row]
            return f"| {' | '.join(cells + [''] * (len(self.headings) - len(row)))} |"

        rule = "|:--" + "|--:" * (len(self.headings) - 1) + "|"
        lines = [_markdown(self.caption), "", line(self.headings), rule, *map(line, self.rows)]
        return "\n".join(lines) + "\n"
