"""What a method takes in: traces, and the crusts that `hk` found."""

from __future__ import annotations

import contextlib
import copy
import functools
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rfinvert.core.errors import InputError
from rfinvert.core.files import digest
from rfinvert.core.rejections import Rejection
from rfinvert.io.inputs import find_files
from rfinvert.io.paths import file_stem, stored_name
from rfinvert.io.results.manifest import has_result, read_manifest
from rfinvert.io.traces import by_station
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Survey, read_survey, with_selection
from rfinvert.stats.posterior import Posterior, read_posterior
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.result import Result, StationPosteriors, StationTraces

# Gives some of the stations, so that a study need not hold all their traces at once.
Part = Callable[[], Survey]


class TraceSource(Protocol):
    """Receiver functions that are read only when asked for, once the settings have been checked."""

    @property
    def usual_kind(self) -> str | None:
        """ "Ps" or "Sp" if a mixture should mean that one, and None if the user must choose."""

    def survey(self, context: Context) -> Survey:
        """All the stations."""

    def parts(self, context: Context) -> tuple[Sequence[Part], list[Rejection]]:
        """A few stations at a time, and the inputs that belong to no station."""


def with_transverse(inputs: Any) -> Any:
    """`inputs`, with each result of `compute_rf` replaced by all its traces, the failed too."""
    if isinstance(inputs, StationTraces):
        return inputs._all_traces()
    return list(map(with_transverse, inputs)) if isinstance(inputs, list | tuple) else inputs


@dataclass(frozen=True)
class GivenTraces:
    """The files or objects that a user named."""

    inputs: Any
    reading: ReadOptions
    usual_kind: str | None = None

    def survey(self, context: Context) -> Survey:
        inputs = with_transverse(self.inputs)
        return read_survey(inputs, self.reading, context.home, context.progress)

    def parts(self, context: Context) -> tuple[Sequence[Part], list[Rejection]]:
        survey = self.survey(context)
        return [lambda: survey], []

    @contextlib.contextmanager
    def stations(self, context: Context) -> Iterator[tuple[Mapping[str, Part], list[Rejection]]]:
        """Each station's part, and the inputs that are in none.

        For a command, memory holds no more than a batch of files or a station at a time.
        """
        if context.for_python or not context.folder:
            survey = self.survey(context)
            parts = survey.by_station().items()
            yield {x: functools.partial(copy.copy, own) for x, own in parts}, survey.rejected
            return
        rejected: list[Rejection] = []
        files = find_files(self.inputs, rejected, context.home)
        batches = by_station.batches(with_selection(files, self.inputs, self.reading))
        del files
        with tempfile.TemporaryDirectory(prefix=".traces-", dir=context.folder) as name:
            scratch = Path(name)
            task = functools.partial(by_station.sort_batch, options=self.reading, scratch=scratch)
            results = context.progress(context.spread(task, batches), len(batches), "Reading")
            readers, left_out = by_station.station_readers(results, self.reading, scratch)
            del batches
            yield readers, rejected + left_out


class HeldCrusts:
    """Posteriors of `hk` in memory, which stand where its output folder would."""

    def __init__(self, posteriors: Mapping[str, Posterior]) -> None:
        self.posteriors = dict(posteriors)

    def __str__(self) -> str:
        return "the posteriors given as crust"


CrustSource = Path | HeldCrusts


def as_crusts(value: Any, name: str, kind: str = "hk") -> CrustSource:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if isinstance(value, HeldCrusts):
        return value
    if isinstance(value, Mapping):
        posteriors = dict(value)
    else:
        listed = value if isinstance(value, list | tuple) else [value]
        posteriors = {x.station.code if isinstance(x, Posterior) else "": x for x in listed}
    for posterior in posteriors.values():
        if not isinstance(posterior, Posterior):
            raise InputError(
                f"{name} must be an output folder of {kind}, or posteriors from invert_{kind}, "
                f"not a {type(posterior).__name__}"
            )
        if posterior.kind != kind:
            raise InputError(f"{name} is a posterior from {posterior.kind}, where {kind} is needed")
    return HeldCrusts(posteriors)


def posterior_name(code: str) -> str:
    """Where a station's draws are, within an output folder."""
    return f"posteriors/{file_stem(code)}.nc"


def has_crust(crusts: CrustSource, code: str) -> bool:
    if isinstance(crusts, HeldCrusts):
        return code in crusts.posteriors
    return has_result(crusts, posterior_name(code))


def stored_posterior(source: CrustSource, code: str, kind: str) -> Posterior | None:
    """A station's posterior from the method `kind`, or None if it has none."""
    if not has_crust(source, code):
        return None
    if isinstance(source, HeldCrusts):
        return source.posteriors[code]
    path = source / stored_name(source, posterior_name(code))
    if (posterior := read_posterior(path)).kind != kind:
        raise InputError(f"{path}: a posterior from {posterior.kind}, where {kind} is needed")
    return posterior


def hk_posterior(crusts: CrustSource, code: str) -> Posterior | None:
    return stored_posterior(crusts, code, "hk")


def crust_digest(crusts: CrustSource | None, code: str) -> str:
    """What stands for a station's stored crust in the key of work that rests on it."""
    if isinstance(crusts, Path) and has_crust(crusts, code):
        return digest(crusts / stored_name(crusts, posterior_name(code)))
    return ""


def only_crusts_of(crusts: CrustSource, codes: Sequence[str]) -> CrustSource:
    """So that a worker is not sent every station's draws."""
    if isinstance(crusts, Path):
        return crusts
    return HeldCrusts({x: crusts.posteriors[x] for x in codes if x in crusts.posteriors})


def check_crust_folder(crusts: CrustSource | None, folder: Path | None) -> None:
    """A folder of crusts must hold the results of `hk`, and stay as it is."""
    if not isinstance(crusts, Path):
        return
    if manifest := read_manifest(crusts):
        manifest.check_finished(crusts)
    if not (crusts / "posteriors").is_dir():
        raise InputError(f"{crusts}: not an output folder of hk, which has posteriors/ in it")
    if folder and crusts.resolve() == folder.resolve():
        raise InputError(f"{crusts}: the results would replace those of hk; choose another folder")


def as_points(value: Any, name: str) -> Any:
    """A table, or another method's result, in a form that the readers of points take."""
    from rfinvert.io.tables.measurements import as_measurements

    if isinstance(value, StationPosteriors):
        value = dict(value)
    elif isinstance(value, Result):
        value = value.tables.get("points", value.data)  # a map's grid adds nothing to its points
    return as_measurements(value, name)
