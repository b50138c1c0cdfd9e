"""What a run did, as a methods paragraph needs it, and the phrases that paragraphs share."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rfinvert.core.rejections import UNMATCHED
from rfinvert.core.text import printable
from rfinvert.io.traces.keys import SUFFIX_MARK
from rfinvert.io.traces.selection import DROP, DROPPED, KEEP, Selection, table_name

Row = Mapping[str, Any]

_KINDS = {frozenset("P"): "Ps ", frozenset("S"): "Sp "}
SAMPLED = {
    "emcee": "with the ensemble sampler emcee of Foreman-Mackey et al. (2013)",
    "grid": "by independent draws from a grid",
    "tempering": "by tempered sequential Monte Carlo",
}


def value(row: Row, name: str) -> float:
    """A row may be in memory, or text from a table. What is absent is NaN."""
    try:
        return float(row.get(name, math.nan))
    except (TypeError, ValueError):
        return math.nan


def has_flag(row: Row, code: str) -> bool:
    return code in str(row.get("flags")).split()


def total(rows: Iterable[Row], name: str) -> int:
    return int(sum(x for row in rows if (x := value(row, name)) > 0))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span(limits: Sequence[float], unit: str = "") -> str:
    return f"{limits[0]:g} to {limits[1]:g}{unit}"


def listed(parts: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(parts[:-1])} {last} {parts[-1]}" if len(parts) > 1 else "".join(parts)


class Account(NamedTuple):
    """A method's settings, and its summary's rows for the stations that gave a result."""

    settings: Any
    rows: Sequence[Row]

    @classmethod
    def of(cls, settings: Any, summary: Iterable[Row]) -> Account:
        used = (x for x in summary if "n_traces" not in x or value(x, "n_traces") > 0)
        used = (x for x in used if x.get("status") != "failed")
        return cls(settings, list(used))

    def traces(self, kind: str = "") -> str:
        """As in "4 Ps receiver functions at CX.PB01"."""
        noun = f"{kind} receiver function".lstrip()
        return f"{counted(total(self.rows, 'n_traces'), noun)} at {self.place}"

    @property
    def place(self) -> str:
        if len(self.rows) == 1:
            return printable(self.rows[0]["station"])
        return counted(len(self.rows), "station")

    def widened(self) -> list[str]:
        """A sentence on the stations whose ranges were not the default ones, if there are any."""
        rows = [row for row in self.rows if has_flag(row, "range-widened")]
        return self.at(rows, "a default range was widened, since it cut the posterior")

    def at(self, rows: Sequence[Row], clause: str) -> list[str]:
        """A sentence on what was done at the stations `rows`, unless they are none."""
        if len(rows) < len(self.rows):
            clause = f"at {counted(len(rows), 'station')}, {clause}"
        return [f"{clause[0].upper()}{clause[1:]}."] if rows else []


def _traces_were(by_kind: Counter[str]) -> str:
    parts = [counted(count, f"{kind}receiver function") for kind, count in sorted(by_kind.items())]
    return f"{listed(parts)} {'was' if by_kind.total() == 1 else 'were'}"


def selection_sentences(selection: Selection | None, rejected: Iterable[Row]) -> list[str]:
    """What the selection did, by the rows of rejected.csv. Its idle rows count for nothing."""
    if not selection:
        return []
    rejected = list(rejected)
    idle = {row["source"] for row in rejected if row["reason"].startswith(UNMATCHED)}
    acting = [x for x in selection.choices if x.unmatched().source not in idle]
    phases = defaultdict(set)
    for choice in (x for x in acting if x.action == DROP):
        phases[choice.station, choice.trace.partition(SUFFIX_MARK)[0]].add(choice.phase)
    events = (
        (table_name(row["station"]), row["event"].partition(SUFFIX_MARK)[0])
        for row in rejected
        if row["reason"].startswith(DROPPED)
    )
    dropped = Counter(_KINDS.get(frozenset(phases[event]), "") for event in events)
    kept = Counter(_KINDS.get(frozenset(x.phase), "") for x in acting if x.action == KEEP)
    clauses = [f"{_traces_were(dropped)} left out"] if dropped else []
    clauses += [f"{_traces_were(kept)} kept regardless of quality control"] if kept else []
    return [f"After a review of the traces, {', and '.join(clauses)}."] if clauses else []
