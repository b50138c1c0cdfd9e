"""The output folder of a command that gives one posterior for each station."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rfinvert.core.checks import check_choice, check_integer
from rfinvert.core.errors import InputError, RFInvertError
from rfinvert.core.files import OutputError
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.core.station import Station
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import write_rejected, write_table
from rfinvert.stats.posterior import STATISTICS, Posterior, describe, mode_rows, read_posterior
from rfinvert.workflows.executors.local import ordered_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "pdf", "svg")
INTERNAL_ERROR = "internal error"

Row = dict[str, Any]

# Columns of summary.csv, each with its parameter and the statement about it.
PROBABILITIES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "p_drop_over_5_percent": ("vs_drop", lambda drop: drop > 0.05),
    "p_width_under_30_km": ("lab_width", lambda width: width < 30),
}


@dataclass(frozen=True)
class Output:
    """Where results go, the figures' format (None for no figures), and the number of processes."""

    folder: Path
    figures: str | None = "png"
    jobs: int = 1

    def __post_init__(self) -> None:
        check_integer("jobs", self.jobs, 0, 1024)
        if self.figures is not None:
            check_choice("figure-format", self.figures, FIGURE_FORMATS)

    def prepare(self) -> None:
        """Fail before any long work if the folder cannot be written."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise OutputError(f"cannot write to {self.folder}: {cause}") from error

    @property
    def threads(self) -> int:
        return self.jobs or os.cpu_count() or 1

    def spread(
        self, function: Callable[[Any], Any], items: Sequence[Any], *, threaded: bool = False
    ) -> Iterator[Any]:
        """`function` of each item, in order. See `ordered_map`."""
        return ordered_map(function, items, self.jobs, threaded=threaded)

    def save(self, figure: Figure, name: str, kind: str = "figures") -> None:
        from rfinvert.plotting.style import save_figure

        save_figure(figure, self.path(kind, name, self.figures or "png"))

    def clear(self, *patterns: str) -> None:
        """Remove an earlier run's files, which this one may not replace."""
        for path in [path for pattern in patterns for path in self.folder.glob(pattern)]:
            path.unlink()

    def path(self, kind: str, code: str, form: str) -> Path:
        """A station's file in the subfolder `kind`."""
        return self.folder / kind / f"{file_stem(code)}.{form}"

    def posterior_path(self, code: str) -> Path:
        return self.path("posteriors", code, "nc")

    def station_files(self, code: str) -> list[Path]:
        """Every file that a run may write for one station, but for a checkpoint."""
        kinds = "figures", "figures/back_azimuth"
        figures = [self.path(kind, code, form) for kind in kinds for form in FIGURE_FORMATS]
        tables = [self.path(kind, code, "csv") for kind in ("stacks", "profiles", "harmonics")]
        return [self.posterior_path(code), *tables, *figures]

    def discard(self, code: str, *, posterior: bool = True) -> None:
        """Remove a station's files from an earlier run, which would contradict this one."""
        for path in self.station_files(code)[0 if posterior else 1 :]:
            with contextlib.suppress(OSError):
                path.unlink()


@dataclass
class StationResult:
    """A station's rows in summary.csv, modes.csv, classical.csv and back_azimuth.csv."""

    summary: Row
    modes: list[Row] = field(default_factory=list)
    classical: list[Row] = field(default_factory=list)
    groups: list[Row] = field(default_factory=list)


@dataclass
class Run:
    """What a command found."""

    stations: list[StationResult]
    rejected: list[Rejection]


def check_results_folder(folder: Path, kind: str, output: Output) -> None:
    """`folder` must hold the results of the command `kind`, and stay as it is."""
    if not (folder / "posteriors").is_dir():
        raise InputError(f"{folder}: not an output folder of {kind}, which has posteriors/ in it")
    if folder.resolve() == output.folder.resolve():
        raise InputError(
            f"{folder}: the results would replace those of {kind}; choose another folder"
        )


def stored_posterior(folder: Path, code: str, kind: str) -> Posterior | None:
    """A station's posterior in an output folder, or None if it has none."""
    if not (path := Output(folder).posterior_path(code)).exists():
        return None
    if (posterior := read_posterior(path)).kind != kind:
        raise InputError(f"{path}: a posterior from {posterior.kind}, where {kind} is needed")
    return posterior


def _identity(station: Station) -> Row:
    return {
        "station": station.code,
        "latitude": station.latitude,
        "longitude": station.longitude,
        "elevation_km": station.elevation,
    }


def failure(station: Station, count: int, cause: str, output: Output) -> StationResult:
    output.discard(station.code)
    return StationResult(
        _identity(station) | {"n_traces": count, "status": "failed", "warnings": cause}
    )


def record_station(
    station: Station,
    count: int,
    output: Output,
    invert: Callable[[], tuple[Posterior, Mapping[str, Any]]],
    doubts: Sequence[str] = (),
) -> StationResult:
    """Call `invert` for a posterior and its classical estimates, and write the station's files.

    `doubts` about its files join its warnings. A station that fails is reported as such.
    Only a failure to write is raised.
    """
    output.discard(station.code, posterior=False)
    try:
        posterior, classical = invert()
        posterior = replace(posterior, warnings=(*doubts, *posterior.warnings))
        figure = posterior.plot() if output.figures else None
    except OutputError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, RFInvertError) else f"{INTERNAL_ERROR}: {error!r}"
        return failure(station, count, cause, output)
    posterior.save(output.posterior_path(station.code))
    if figure:
        output.save(figure, station.code)
    name = {"station": station.code}
    modes = [name | row for row in mode_rows(posterior)]
    summary = _identity(station) | describe(posterior.draws) | dict(posterior.diagnostics)
    summary |= posterior.findings
    summary |= {
        "n_traces": posterior.n_traces,
        "status": posterior.status,
        "log10_bayes_factor": posterior.log10_bayes_factor,
        "n_modes": len(modes),
        **{
            column: float(np.mean(test(posterior.draws[name])))
            for column, (name, test) in PROBABILITIES.items()
            if name in posterior.draws
        },
        "warnings": " | ".join(posterior.warnings),
    }
    return StationResult(summary, modes, [name | dict(classical)])


def refuse_empty(rejected: list[Rejection], wanted: str, output: Output) -> InputError:
    if not (output.folder / "summary.csv").exists():  # else the list belongs to an earlier run
        write_rejected(output.folder, rejected)
    return Tally(rejected).nothing_usable(wanted)


def write_run(
    run: Run, parameters: Sequence[str], output: Output, findings: Sequence[str] = ()
) -> None:
    """Write the tables. Stations that lost every trace join `run` as failed."""
    known = {result.summary["station"] for result in run.stations} | {""}
    for rejection in run.rejected:
        if rejection.station not in known and not rejection.reason.startswith("not a receiver"):
            known.add(rejection.station)
            cause = f"no usable trace: {rejection.reason}"
            run.stations.append(failure(Station(rejection.station), 0, cause, output))
    run.stations.sort(key=lambda result: result.summary["station"])

    estimates = [name + end for name in parameters for end in STATISTICS]
    classical = [row for result in run.stations for row in result.classical]
    modes = [row for result in run.stations for row in result.modes]
    folder = output.folder
    write_rejected(folder, run.rejected)
    write_table(folder / "modes.csv", ["station", "mode", "probability", *estimates], modes)
    headings = dict.fromkeys(["station", *(name for row in classical for name in row)])
    if len(headings) > 1 or not classical:
        write_table(folder / "classical.csv", list(headings), classical)
    columns = ["station", "latitude", "longitude", "n_traces", "status", "log10_bayes_factor"]
    columns += [*estimates, "elevation_km", "n_modes", "r_hat", "ess_bulk", "converged", "warnings"]
    columns += [column for column, (name, _) in PROBABILITIES.items() if name in parameters]
    columns += findings
    write_table(folder / "summary.csv", columns, [result.summary for result in run.stations])
