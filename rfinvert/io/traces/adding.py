"""Adding traces to a folder, so that it loses none, and reads as one set with no event twice."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path, files_under
from rfinvert.core.flags import distinct
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import station_code
from rfinvert.core.units import SLOWNESS_UNITS
from rfinvert.io.paths import case_mark, plain_stem
from rfinvert.io.results.manifest import read_manifest
from rfinvert.io.roots import whole_path
from rfinvert.io.traces.flag_files import read_flags, write_flags
from rfinvert.io.traces.formats import read_traces
from rfinvert.io.traces.headers import RawTrace
from rfinvert.io.traces.interpret import name_station
from rfinvert.io.traces.keys import event_key
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.sac_writer import write_sac
from rfinvert.io.traces.spectra_files import add_spectra

# Of more files than this directly in a folder, only those named after the station are opened.
_MOST_LOOSE = 1000
# What traces of one set share, and by how much each may differ.
_ALIKE = {"delta": 1e-6, "gaussian": 0.01, "latitude": 0.01, "longitude": 0.01, "elevation": 0.01}
_WORDS = {"delta": "sampling", "gaussian": "pulse width"}


def _subfolder(folder: Path, code: str) -> Path:
    stem, names = plain_stem(code), os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208
    has_twin = stem not in names and stem.lower() in map(str.lower, names)
    marked = stem + case_mark(stem)
    return folder / (marked if has_twin or marked in names else stem)


def _files_about(folder: Path, code: str) -> list[Path]:
    """Where a folder is likely to hold a station's traces."""
    loose = [x for x in folder.glob("*") if x.is_file()]
    if len(loose) > _MOST_LOOSE:
        loose = [x for x in loose if code.rpartition(".")[2] in x.name]
    own = (_subfolder(x, code) for x in (folder, folder / "traces"))
    return [*loose, *(path for subfolder in own for path in files_under(subfolder))]


def _traces_in(paths: Iterable[Path], code: str, phase: str) -> Iterator[RawTrace]:
    """Of one station and phase, or of no stated phase. Other files are passed over."""
    for path in paths:
        with contextlib.suppress(InputError):
            for trace in read_traces(path, ReadOptions()):
                name_station(trace)
                is_here = station_code(trace.network, trace.name) == code
                if is_here and trace.phase.upper()[-1:] in (phase, ""):
                    yield trace


def check_no_other_traces(folder: Path, code: str, phase: str) -> None:
    """Before a run puts made-up traces into `folder`, where they would mix with a user's."""
    listed = manifest.files if (manifest := read_manifest(folder)) else {}
    others = (
        x for x in _files_about(folder, code) if x.relative_to(folder).as_posix() not in listed
    )
    for trace in _traces_in(others, code, phase):
        raise InputError(
            f"{folder} holds traces of {code} that synth did not write, such as {trace.source}; "
            "choose another folder, or another name for the station"
        )


def _event(trace: RawTrace) -> str:
    slowness = trace.slowness * SLOWNESS_UNITS[trace.slowness_unit]
    return event_key(trace.event_time, trace.back_azimuth, slowness)


def _identity(trace: RawTrace) -> tuple[str, bytes]:
    return _event(trace), trace.data.astype(np.float32).tobytes()


def _clashes(held: Sequence[RawTrace], new: Sequence[RawTrace]) -> Iterator[tuple[RawTrace, str]]:
    """The held traces that cannot stand beside the new, and why."""
    events = set(map(_event, new))
    for trace in held if new else ():
        if _event(trace) in events:
            yield trace, "is of the same event, with other samples"
        if bool(trace.moveout) != bool(new[0].moveout):
            yield trace, "differs in its correction for moveout"
        for name, slack in _ALIKE.items():
            here, there = getattr(trace, name), getattr(new[0], name)
            if math.isfinite(here + there) and abs(here - there) > slack:
                yield trace, f"differs in {_WORDS.get(name, name)}, {here:g} against {there:g}"


def add_traces(rfs: ReceiverFunctions, folder: str | os.PathLike[str]) -> Path:
    """Write the traces that the station's subfolder lacks, under free numbers. Returns it."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, not {type(folder).__name__}")
    own = _subfolder(Path(folder), rfs.station.code)
    sources = map(whole_path, filter(None, set(rfs.source.tolist())))
    paths = {x for x in sources if x.is_relative_to(whole_path(folder))}
    paths.update(map(whole_path, _files_about(Path(folder), rfs.station.code)))
    with tempfile.TemporaryDirectory() as scratch:
        write_sac(replace(rfs, flags=(), spectra=None), Path(scratch))
        given = [read_traces(path, ReadOptions())[0] for path in files_under(Path(scratch))]
        name_station(first := given[0])
        found = _traces_in(sorted(paths), station_code(first.network, first.name), rfs.phase)
        held = [trace for trace in found if trace.component in (rfs.component, "")]
        known = set(map(_identity, held))
        for trace, why in _clashes(held, [x for x in given if _identity(x) not in known]):
            raise InputError(f"{trace.source} {why}; save these traces to another folder")
        in_place = {_identity(x) for x in held if Path(x.source).parent == whole_path(own)}
        stem, ending = plain_stem(rfs.station.code), f"{rfs.phase}.{rfs.component}.sac"
        numbered = (own / f"{stem}.{number:04d}.{ending}" for number in itertools.count())
        free = itertools.filterfalse(os.path.lexists, numbered)
        for trace in (x for x in given if _identity(x) not in in_place):
            with atomic_path(next(free)) as path:
                path.write_bytes(Path(trace.source).read_bytes())
    add_spectra(rfs, own)
    earlier = read_flags(rfs, [own])
    if not set(rfs.flags) <= set(earlier):
        write_flags(replace(rfs, flags=distinct([*earlier, *rfs.flags])), own)
    return own
