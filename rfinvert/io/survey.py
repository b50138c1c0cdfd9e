"""Reading any mixture of files and Streams into blocks of receiver functions."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError, Rejection
from rfinvert.core.receiver_functions import CONVERTED_COMPONENTS, ReceiverFunctions
from rfinvert.core.station import station_code
from rfinvert.io import columns
from rfinvert.io.assemble import assemble
from rfinvert.io.formats import read_traces, unreadable
from rfinvert.io.headers import RawTrace
from rfinvert.io.interpret import interpret
from rfinvert.io.options import ReadOptions
from rfinvert.io.paths import find_files
from rfinvert.io.streams import describe_trace

# Wraps a long loop, given its items, their number and a label.
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]


def no_progress(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    return items


@dataclass
class Survey:
    """A block for each station, phase and component; what was left out; and how headers were read.

    `notes` counts, for each station, the traces to which each remark applies.
    """

    blocks: list[ReceiverFunctions] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    notes: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def converted(self, phase: str) -> tuple[dict[str, ReceiverFunctions], list[Rejection]]:
        """Each station's fullest block of the conversions of `phase`, and everything else."""
        components = CONVERTED_COMPONENTS[phase]
        chosen: dict[str, ReceiverFunctions] = {}
        fitting = [b for b in self.blocks if b.phase == phase and b.component in components]
        for block in sorted(fitting, key=lambda b: (-len(b), components.index(b.component))):
            chosen.setdefault(block.station.code, block)
        rejected = list(self.rejected)
        names = {"P": "Ps", "S": "Sp"}
        for block in self.blocks:
            code = block.station.code
            if block is chosen.get(code):
                continue
            if block.phase != phase:
                reason = f"wrong phase: {names[block.phase]}, where {names[phase]} is needed"
            elif block.component == "T":
                reason = "transverse component"
            else:
                reason = f"second component: {block.component}, beside {chosen[code].component}"
            rejected += [Rejection(str(source), reason, code) for source in block.source]
        return dict(sorted(chosen.items())), rejected


def reason_counts(rejected: Sequence[Rejection]) -> list[tuple[int, Rejection]]:
    """How often each kind of reason occurs, with its first case; the commonest first."""
    kinds = defaultdict(list)
    for rejection in rejected:
        kinds[rejection.reason.split(":")[0]].append(rejection)
    return sorted(((len(cases), cases[0]) for cases in kinds.values()), key=lambda x: -x[0])


def nothing_usable(wanted: str, rejected: Sequence[Rejection]) -> InputError:
    if not rejected:
        return InputError(f"no {wanted}: the input holds no files")
    # A stray file says less about the cause than a trace does.
    count, case = reason_counts([r for r in rejected if r.station] or rejected)[0]
    return InputError(
        f"no usable {wanted}: {len(rejected)} left out, {count} like {case.source}: {case.reason}"
    )


def _event_lists(paths: list[Path], rejected: list[Rejection]) -> dict[Path, set[str]]:
    """For each folder with a seispy list, the traces that it keeps."""
    kept: dict[Path, set[str]] = defaultdict(set)
    for path in filter(columns.is_event_list, paths):
        try:
            prefixes = columns.read_event_list(path)
        except (InputError, OSError) as error:
            rejected.append(Rejection(str(path), str(unreadable(error))))
        else:
            kept[path.parent] |= prefixes
    return kept


def _file_traces(
    paths: list[Path], options: ReadOptions, rejected: list[Rejection], progress: Progress
) -> Iterator[RawTrace]:
    kept = _event_lists(paths, rejected)
    q_headers = {path.with_suffix("") for path in paths if path.suffix == ".QHD"}
    for path in progress(paths, len(paths), "Reading"):
        is_q_data = path.suffix == ".QBN" and path.with_suffix("") in q_headers
        if is_q_data or columns.is_event_list(path):
            continue
        try:
            traces = read_traces(path, options)
        except InputError as error:
            rejected.append(Rejection(str(path), str(error)))
            continue
        for trace in traces:
            listed = kept.get(path.parent) if trace.producer == "seispy" else None
            if listed is not None and path.name.rpartition("_")[0] not in listed:
                trace.fault = "not listed in seispy's finallist.dat"
            yield trace


def _raw_traces(
    inputs: Any, options: ReadOptions, survey: Survey, skip: Path | None, progress: Progress
) -> Iterator[RawTrace]:
    single = isinstance(inputs, str | os.PathLike) or hasattr(inputs, "stats")
    paths = []
    for i, entry in enumerate([inputs] if single or not isinstance(inputs, Iterable) else inputs):
        if isinstance(entry, str | os.PathLike):
            paths.append(entry)
        elif hasattr(entry, "stats"):
            yield describe_trace(entry, f"trace {i} ({entry.id})", options)
        elif hasattr(entry, "traces"):
            for j, trace in enumerate(entry):
                yield describe_trace(trace, f"stream {i} trace {j} ({trace.id})", options)
        else:
            raise InputError(
                f"cannot read a {type(entry).__name__}: give paths or ObsPy Streams, "
                "or pass arrays to ReceiverFunctions"
            )
    files = find_files(paths, survey.rejected, skip)
    yield from _file_traces(files, options, survey.rejected, progress)


def read_survey(
    inputs: Any, options: ReadOptions, skip: Path | None = None, progress: Progress = no_progress
) -> Survey:
    """Read paths, folders, globs and ObsPy Streams. The folder `skip` is not searched."""
    survey = Survey()
    groups: dict[tuple[str, str, str], list[RawTrace]] = defaultdict(list)
    for trace in _raw_traces(inputs, options, survey, skip, progress):
        try:
            interpret(trace, options)
        except InputError as error:
            code = station_code(trace.network, trace.name)
            survey.rejected.append(Rejection(trace.source, str(error), code))
        else:
            code = station_code(trace.network, trace.name)
            groups[code, trace.phase, trace.component].append(trace)
    for key in sorted(groups):
        code = key[0]
        result = assemble(code, groups.pop(key), options)
        survey.rejected += [Rejection(trace.source, why, code) for trace, why in result.left_out]
        if result.block is not None:
            survey.blocks.append(result.block)
            survey.notes[code] += result.notes
    return survey
