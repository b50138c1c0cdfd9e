"""The objects that the public functions return."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rfinvert.core.errors import RFInvertError, SettingsError
from rfinvert.core.figure_options import figure_options
from rfinvert.core.notebook import bare_table, html_block, tagged
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.text import printable
from rfinvert.io.paths import PathLike
from rfinvert.io.results.tables import Table, write_text
from rfinvert.io.traces.set_aside import SetAside
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.digest import Digest, TextTable, some
from rfinvert.workflows.framework.output import Output, as_path
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.references import bibtex
from rfinvert.workflows.framework.saving import Saver

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Item = TypeVar("Item")


def _as_text(digest: Digest) -> str:
    text = io.StringIO()
    for part in digest:
        if isinstance(part, str):
            print(printable(part), file=text)
            continue
        rows = [[printable(str(cell)) for cell in row] for row in (part.headings, *part.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip(), file=text)
    return text.getvalue().strip("\n")


def _as_html(part: str | TextTable) -> str:
    if isinstance(part, str):
        return tagged("p", [part]) if part else ""
    return bare_table(part.headings, part.rows)


@dataclass(frozen=True)
class MethodsFile:
    """The entry of a product's files that writes its paragraph for a paper."""

    text: str

    def __call__(self, path: Path) -> None:
        write_text(self.text, path)


class Result:
    """What a method found, in memory. Its repr gives the findings as its command prints them.

    Example:
        >>> points = {"longitude": [10, 10.2, 10.4, 10.1, 10.3], "H": [30, 32, 35, 31, 33]}
        >>> points |= {"latitude": [45, 45.2, 45, 45.3, 44.9], "H_sd": [1] * 5}
        >>> found = ri.make_map(points)
        >>> sorted(found.tables)
        ['fit', 'map', 'points', 'rejected', 'sections/1']
        >>> found.data["H"].dims
        ('latitude', 'longitude')
    """

    def __init__(self, title: str, product: Product, saver: Saver, readings: list[str]) -> None:
        self._title, self._product, self._saver, self._readings = title, product, saver, readings

    @property
    def data(self) -> Any:
        """The chief result: the grid of an image or a map as an xarray Dataset, else a table."""
        value = self._product.value
        if value is None:
            return self.summary()
        return value.frame() if isinstance(value, Table) else value

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by its file's name without .csv."""
        return {name: table.frame() for name, table in self._product.tables.items()}

    @property
    def warnings(self) -> list[str]:
        """Reasons for care. What was left out is in `tables["rejected"]`."""
        return [*self._product.all_doubts(), *self._product.notes]

    @property
    def readings(self) -> list[str]:
        """For each table that was read, the columns that were used and those that were ignored."""
        return list(self._readings)

    def summary(self) -> pd.DataFrame:
        """The main table. Its columns and their units are those of the command's."""
        frame = self._product.tables[self._product.main].frame()
        return frame.set_index("station") if frame.columns[0] == "station" else frame

    def methods(self) -> str:
        """A paragraph for a paper's methods section, with its references, as in methods.txt."""
        for file in self._product.files.values():
            if isinstance(file, MethodsFile):
                return file.text
        raise RFInvertError(f"this result of {self._title} has no methods paragraph")

    def bibtex(self) -> str:
        """The works that `methods` cites, as in methods.bib."""
        return bibtex([self.methods()])

    def plot(self, ax: Axes | None = None, *, name: str | None = None) -> Figure:
        """Draw the main figure, or its main panel into `ax`.

        Args:
            ax: Axes of your own.
            name: Another of the figures that `save` writes, by its file's name without a suffix.
        """
        parts = self._product, *self._product.parts
        figures = {name: draw for part in parts for name, draw in part.figures.items()}
        if not figures:
            raise RFInvertError(f"this result of {self._title} has no figure")
        main = next(iter(figures))
        if name is not None and name not in figures:
            raise SettingsError(f"no figure {name!r}; there are {some(list(figures), 20)}")
        if ax is None:
            return figures[name or main]()
        if name not in (None, main):
            raise SettingsError(f"only the figure {main} can be drawn into ax")
        return figures[main](ax=ax)

    def save(self, folder: PathLike, *, figure_format: str | None = None) -> None:
        """Write the folder that the command would.

        Args:
            folder: It is made if need be. An earlier run of this method on the same input is
                replaced, and the results of other input are not.
            figure_format: "png", "pdf" or "svg". Without one, no figures are written.
        """
        self._saver.save(
            self._product, Output(as_path(folder, "folder"), figure_options(figure_format))
        )

    def _digest(self) -> Digest:
        product = self._product
        return [*product.digest, *product.cautions(), product.conclusion]

    def __repr__(self) -> str:
        return _as_text([f"<{type(self).__name__}: {self._title}>", *self._digest()])

    def _repr_html_(self) -> str:
        return html_block(self._title, "".join(map(_as_html, self._digest())))


class _ByStation(Result, Mapping[str, Item], Generic[Item]):
    """Its product's value is a dict by NET.STA."""

    @property
    def data(self) -> pd.DataFrame:
        """The summary."""
        return self.summary()

    def __getitem__(self, code: str) -> Item:
        return self._product.value[code]

    def __iter__(self) -> Iterator[str]:
        return iter(self._product.value)

    def __len__(self) -> int:
        return len(self._product.value)


class StationPosteriors(_ByStation[Posterior]):
    """A `Result` that is also a read-only dict of each station's `Posterior`, by NET.STA.

    A station that failed has no posterior; its row in `summary()` gives the cause.

    Example:
        >>> stations = {code: ri.synthesize("ak135", station=code) for code in ("XX.A", "XX.B")}
        >>> mohos = ri.invert_hk(stations, sampler="grid")
        >>> mohos.summary()["status"].to_dict()
        {'XX.A': 'resolved', 'XX.B': 'resolved'}
        >>> mohos["XX.A"].kind
        'hk'
    """


class StationTraces(_ByStation[ReceiverFunctions]):
    """A `Result` that is also a read-only dict of each station's `ReceiverFunctions`, by NET.STA.

    Every method that takes receiver functions takes this, with its transverse traces.

    Example:
        >>> records = ri.synthesize("ak135", kind="records", events=5)
        >>> made = ri.compute_rf(records)
        >>> made["XX.SYN"].phase
        'P'
    """

    @property
    def transverse(self) -> dict[str, ReceiverFunctions]:
        """The transverse traces of the stations that have any."""
        return {code: rfs.transverse for code, rfs in self.items() if rfs.transverse}

    def _all_traces(self) -> list[ReceiverFunctions | SetAside]:
        """With those that failed quality control, which a selection can restore."""
        return [traces for part in self._product.parts for traces in part.value]


class Verdict(Result):
    """A `Result` of weighing hypotheses against each other.

    Example:
        >>> table = {"age": [10, 20, 30, 40], "lab_depth": [60, 58, 61, 59]}
        >>> found = ri.compare_cooling(table | {"lab_depth_sd": [2] * 4})
        >>> found.models.index[0]
        'constant'
    """

    @property
    def text(self) -> str:
        """What is favoured and how strongly, in plain words."""
        return self._product.conclusion

    @property
    def models(self) -> pd.DataFrame:
        """Each model's probability and Bayes factor, indexed by model, with the best first."""
        import pandas as pd

        rows = self._product.value
        return pd.DataFrame(rows, index=[row["model"] for row in rows])

    def summary(self) -> pd.DataFrame:
        """The table summary.csv. Its rows are numbered, since points need not be stations."""
        return self._product.tables["summary"].frame()

    @property
    def data(self) -> pd.DataFrame:
        """The summary."""
        return self.summary()
