"""Reading any mixture of files and Streams into blocks of receiver functions."""

from __future__ import annotations

import functools
import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag, distinct
from rfinvert.core.receiver_functions import CONVERTED_COMPONENTS, ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import station_code
from rfinvert.io.inputs import FileList, find_files
from rfinvert.io.paths import PathLike
from rfinvert.io.traces import columns, flag_files, spectra_files
from rfinvert.io.traces.assemble import assemble
from rfinvert.io.traces.formats import read_traces, unreadable
from rfinvert.io.traces.headers import RawTrace
from rfinvert.io.traces.in_memory import gather, ignored_overrides
from rfinvert.io.traces.interpret import interpret, name_station
from rfinvert.io.traces.join import join_blocks
from rfinvert.io.traces.keys import event_key, event_keys, trace_keys
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.selection import DROP, Choice, Selection
from rfinvert.io.traces.set_aside import SetAside, archives_beside
from rfinvert.processing.appearance import SHOWN_BY, appearance_flags, glitches, lacks_direct_p
from rfinvert.processing.quality import judge, signal_to_noise, unapplied_limits
from rfinvert.processing.settings import QualitySettings

# Wraps a long loop, given its items, their number and a label.
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
# Traces by their station, phase and component.
Groups = dict[tuple[str, str, str], list[RawTrace]]

_UNLISTED = "not listed in seispy's finallist.dat"
_TAKEN_AS_Q = Flag("taken-as-q", "the traces have no direct P, so they were taken as Q and not R")


def no_progress(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    return items


def _kind(block: ReceiverFunctions) -> tuple[str, str, str]:
    return block.station.code, block.phase, block.component


@dataclass
class Survey:
    """A block for each station, phase and component; what was left out; and how headers were read.

    `notes` counts, for each station, the traces to which each remark applies. `flags`
    lists what is doubtful about each. `vouched` has, by station and phase, the keys that a
    selection keeps whatever their quality. `set_aside` says, by source, why a program's quality
    control failed a trace that is in `blocks` all the same. `sharper` has the traces whose pulse
    is sharper than their block's, before they were low-passed, left out or selected.
    """

    blocks: list[ReceiverFunctions] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    notes: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    flags: dict[str, list[Flag]] = field(default_factory=lambda: defaultdict(list))
    vouched: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    set_aside: dict[str, str] = field(default_factory=dict)
    sharper: list[ReceiverFunctions] = field(default_factory=list)

    def flag(self, code: str, *flags: Flag) -> None:
        self.flags[code] = list(distinct([*self.flags[code], *flags]))

    def by_station(self) -> dict[str, Survey]:
        """Each station's blocks and flags, without any rejections, in the order of the codes."""
        parts: dict[str, Survey] = defaultdict(Survey)
        for block in self.blocks:
            code = block.station.code
            parts[code].blocks.append(block)
            parts[code].flags[code] = self.flags[code]
            parts[code].vouched[code] = self.vouched.get(code, {})
            parts[code].set_aside = self.set_aside
        for block in (block for block in self.sharper if block.station.code in parts):
            parts[block.station.code].sharper.append(block)
        return {code: parts[code] for code in sorted(parts)}

    def screen(self, settings: QualitySettings) -> None:
        """Move the traces that fail quality control from the blocks to `rejected`."""
        transverse = {(b.station.code, b.phase): b for b in self.blocks if b.component == "T"}
        passed = list(transverse.values())
        for block in (block for block in self.blocks if block.component != "T"):
            code = block.station.code
            partner = transverse.get((code, block.phase))
            measures, reasons = judge(block, partner, signal_to_noise(block), settings)
            self.flag(code, *unapplied_limits(measures, settings))
            if vouched := set(self.vouched.get(code, {}).get(block.phase, ())):
                for i, keys in enumerate(trace_keys([block])[0]):
                    reasons[i] = reasons[i] if vouched.isdisjoint(keys.accepted) else ""
            pairs = zip(block.source, reasons, strict=True)
            self.rejected += [Rejection(str(source), why, code) for source, why in pairs if why]
            if kept := [i for i, reason in enumerate(reasons) if not reason]:
                passed.append(block[kept])
        self.blocks = passed

    def select(self, selection: Selection, codes: Iterable[str]) -> None:
        """Drop and keep what `selection` says at the stations `codes`, and report its idle rows."""
        by_phase = defaultdict(list)
        for block in self.blocks:
            by_phase[block.station.code, block.phase].append(block)
        remaining, matched = {}, set[Choice]()
        for (code, phase), blocks in by_phase.items():
            if not selection.at(code):
                continue
            keyed = list(zip(blocks, trace_keys(blocks), strict=True))
            in_plane = {x.key for block, keys in keyed if block.component != "T" for x in keys}
            for block, keys in keyed:
                choices = [selection.naming(code, phase, x) for x in keys]
                matched.update(choice for own in choices for choice in own)
                names = [x.key for x in keys]
                listed = in_plane if block.component == "T" else set()
                remaining[id(block)] = self._chosen(block, names, [x[:1] for x in choices], listed)
        blocks_left = (remaining.get(id(block), block) for block in self.blocks)
        self.blocks = [block for block in blocks_left if block is not None]
        for code in sorted(codes):
            self.rejected += [x.unmatched(code) for x in selection.at(code) if x not in matched]

    def _chosen(
        self,
        block: ReceiverFunctions,
        keys: Sequence[str],
        choices: Sequence[Sequence[Choice]],
        listed: set[str],
    ) -> ReceiverFunctions | None:
        """What is left of `block`. Each trace has one choice, or none.

        An event is one loss, so the keys that another component has `listed` go without a word.
        """
        code, kept = block.station.code, []
        for row, (source, key) in enumerate(zip(block.source.tolist(), keys, strict=True)):
            reason = self.set_aside.get(source, "")
            for choice in choices[row]:
                if choice.action == DROP:
                    reason = choice.reason
                else:
                    reason = ""
                    self.vouched.setdefault(code, {}).setdefault(block.phase, []).append(
                        choice.trace
                    )
            if not reason:
                kept.append(row)
            elif key not in listed:
                source = source or f"{code} {key} {block.component}"
                self.rejected.append(Rejection(source, reason, code, key))
        return block[kept] if kept else None

    def fullest(self, phase: str) -> dict[str, ReceiverFunctions]:
        """Each station's block with the most traces of the conversions of `phase`."""
        components = CONVERTED_COMPONENTS[phase]
        chosen: dict[str, ReceiverFunctions] = {}
        fitting = [b for b in self.blocks if b.phase == phase and b.component in components]
        for block in sorted(fitting, key=lambda b: (-len(b), components.index(b.component))):
            chosen.setdefault(block.station.code, block)
        return dict(sorted(chosen.items()))

    def leave_out(self, phase: str, fewest: int = 1) -> None:
        """Reject the traces of `phase` wherever a flag bars what they show, or they are too few.

        That is for a method that mixes them with others, and so cannot bar their part alone.
        """
        for code, block in self.fullest(phase).items():
            doubts = [f"{x.code}: {x}" for x in self.flags[code] if SHOWN_BY[phase][0] in x.bars]
            if len(block) < fewest:
                doubts.append(f"too few to weigh: it takes {fewest} to measure their noise")
            if doubts:
                self.rejected += [Rejection(str(x), doubts[0], code) for x in block.source]
                self.blocks = [x for x in self.blocks if _kind(x)[:2] != (code, phase)]

    def carrying_the_rest(
        self, block: ReceiverFunctions, sp: ReceiverFunctions | None = None
    ) -> ReceiverFunctions:
        """One of `blocks`, with all else that a method would find here. See `_add_carried`."""
        code, phase, component = _kind(block)
        return replace(
            block,
            transverse=next((x for x in self.blocks if _kind(x) == (code, phase, "T")), None),
            sharper=tuple(x for x in self.sharper if _kind(x) == (code, phase, component)),
            sp=sp and self.carrying_the_rest(sp),
        )

    def converted(
        self, phase: str, also: Iterable[ReceiverFunctions] = ()
    ) -> tuple[dict[str, ReceiverFunctions], list[Rejection]]:
        """`fullest`, and everything that is neither that nor used `also`.

        Transverse traces accompany those of the radial plane, so they are a loss only alone.
        """
        chosen = self.fullest(phase)
        every = [*chosen.values(), *also]
        used = {(b.station.code, b.phase): b for b in every if b.component != "T"}
        kept = set(map(id, every))
        in_plane = {(b.station.code, b.phase) for b in self.blocks if b.component != "T"}
        rejected = list(self.rejected)
        names = {"P": "Ps", "S": "Sp"}
        for block in self.blocks:
            code = block.station.code
            if id(block) in kept or (block.component == "T" and (code, block.phase) in in_plane):
                continue
            if block.component == "T":
                reason = "transverse component, at a station with no other"
            elif rival := used.get((code, block.phase)):
                reason = f"second component: {block.component}, beside {rival.component}"
            else:
                reason = f"wrong phase: {names[block.phase]}, where {names[phase]} is needed"
            rejected += [Rejection(str(source), reason, code) for source in block.source]
        return chosen, rejected


def _unlisted(folder: Path) -> Callable[[str], str]:
    """For a seispy file's name, the reason why the folder's list rules it out, or ""."""
    lists = list(filter(columns.is_event_list, folder.iterdir()))
    kept: set[str] = set()
    for path in lists:
        try:
            kept |= columns.read_event_list(path)
        except (InputError, OSError) as error:
            fault = f"seispy's list is unusable: {path.name}: {unreadable(error)}"
            return lambda _: fault
    missing = _UNLISTED + ("" if kept else ", which is empty")
    return lambda name: missing if lists and name.rpartition("_")[0] not in kept else ""


def companions(paths: Sequence[Path]) -> list[Path]:
    """The files that are read only along with others: Q data, seispy's lists, flags, spectra."""
    q_data = {path.with_suffix(".QBN") for path in paths if path.name.endswith(".QHD")}
    return [
        path
        for path in paths
        if (q_data and path in q_data)
        or columns.is_event_list(path)
        or path.name.endswith((flag_files.SUFFIX, spectra_files.SUFFIX))
    ]


def with_selection(files: FileList, inputs: Iterable[PathLike], options: ReadOptions) -> FileList:
    """`files` without the selection's own table, and with the archives that it may restore from."""
    if not (selection := options.selection):
        return files
    names = [str(path) for path in files if not selection.is_kept_in(path)]
    if selection.restores:
        found = {path.resolve() for path in files if path.suffix == ".zip"}
        names += [str(x) for x in archives_beside(inputs, files) if x.resolve() not in found]
    return FileList(names)


def file_traces(
    paths: Sequence[Path], options: ReadOptions, rejected: list[Rejection], progress: Progress
) -> Iterator[RawTrace]:
    unlisted = functools.cache(_unlisted)
    beside = set(companions(paths))
    for path in progress(paths, len(paths), "Reading"):
        if path in beside:
            continue
        try:
            traces = read_traces(path, options)
        except InputError as error:
            rejected.append(Rejection(str(path), str(error)))
            continue
        for trace in traces:
            if trace.producer == "seispy" and not trace.fault:
                reason = unlisted(path.parent)(path.name)
                is_unlisted = reason.startswith(_UNLISTED)
                trace.set_aside, trace.fault = (reason, "") if is_unlisted else ("", reason)
            yield trace


def _join_namesakes(survey: Survey) -> None:
    """Leave one block for each station, phase and component."""
    namesakes = defaultdict(list)
    for block in survey.blocks:
        namesakes[_kind(block)].append(block)
    survey.blocks = []
    for (code, _, component), blocks in namesakes.items():
        if len(blocks) == 1:
            survey.blocks += blocks
            continue
        joined, repeats = join_blocks(blocks)
        survey.blocks.append(joined)
        survey.rejected += repeats
        sentence = f"{len(blocks)} sets of {component} traces were joined as one station"
        survey.flag(code, Flag("sets-joined", sentence))


def _add_carried(survey: Survey, groups: Groups) -> None:
    """Make blocks of what the blocks carry, unless traces of that kind are given in its place."""
    given = {*groups, *map(_kind, survey.blocks)}
    blocks = [(block, block.station) for block in survey.blocks]
    # By identity, since the slices of one station all carry the same Sp.
    carried = {
        (id(other), block.station.code): (other, block.station)
        for block in survey.blocks
        for other in (block.transverse, block.sp, block.sp and block.sp.transverse)
        if other and (block.station.code, other.phase, other.component) not in given
    }
    survey.blocks = []
    for block, station in (*blocks, *carried.values()):
        survey.sharper += [replace(sharp, station=station) for sharp in block.sharper]
        if block.transverse or block.sp or block.sharper or block.station is not station:
            block = replace(block, station=station, transverse=None, sp=None, sharper=())
        survey.blocks.append(block)


def _add_set_aside(survey: Survey, parts: Iterable[SetAside], selection: Selection) -> None:
    """Join to their stations' blocks the traces in memory that `selection` may restore."""
    places = {_kind(block): i for i, block in enumerate(survey.blocks)}
    for part in parts:
        block, code = part.block, part.block.station.code
        names = [f"{code}.{label}.{block.phase}.{block.component}" for label in part.labels]
        rows = [i for i, key in enumerate(event_keys(block)) if selection.may_restore(code, key)]
        if not rows:
            continue
        survey.set_aside |= {names[i]: part.reasons[i] for i in rows}
        block = replace(block, source=np.array(names))[rows]
        place = places.setdefault((code, block.phase, block.component), len(survey.blocks))
        if place < len(survey.blocks):
            survey.blocks[place] = join_blocks([survey.blocks[place], block])[0]
        else:
            survey.blocks.append(block)


def read_survey(
    inputs: Any, options: ReadOptions, skip: Path | None = None, progress: Progress = no_progress
) -> Survey:
    """Read paths, folders, globs, Streams and blocks, alone or in any nesting of lists and dicts.

    The folder `skip` is not searched.
    """
    given = gather(inputs, options)
    survey = Survey(given.blocks)
    for block in given.blocks:
        survey.flag(block.station.code, *ignored_overrides(block, options))
    files = with_selection(find_files(given.paths, survey.rejected, skip), given.paths, options)
    from_files = file_traces(files, options, survey.rejected, progress)
    groups = interpreted(itertools.chain(given.traces, from_files), options, survey.rejected)
    _add_carried(survey, groups)
    survey.blocks = [_without_glitches(block, survey.rejected) for block in survey.blocks]
    if options.selection:
        _add_set_aside(survey, given.set_aside, options.selection)
        codes = {key[0] for key in groups} | {block.station.code for block in survey.blocks}
        survey.rejected += options.selection.at_other_stations(codes)
    add_assembled(survey, groups, options)
    return survey


def _may_be_restored(trace: RawTrace, options: ReadOptions) -> bool:
    """Of a trace that was set aside. If so, it has been interpreted."""
    if not (options.selection and options.selection.restores):
        return False
    interpret(trace, options)
    key = event_key(trace.event_time, trace.back_azimuth, trace.slowness)
    return options.selection.may_restore(station_code(trace.network, trace.name), key)


def interpreted(
    traces: Iterable[RawTrace], options: ReadOptions, rejected: list[Rejection]
) -> Groups:
    groups: Groups = defaultdict(list)
    for trace in traces:
        name_station(trace)
        code = station_code(trace.network, trace.name)
        try:
            if not trace.set_aside:
                interpret(trace, options)
            elif not _may_be_restored(trace, options):
                if trace.producer == "rfinvert":
                    continue  # rf has listed it already, and it is no part of the input
                raise InputError(trace.set_aside)
        except InputError as error:
            rejected.append(Rejection(trace.source, str(error), code))
        else:
            groups[code, trace.phase, trace.component].append(trace)
    return groups


def _with_what_lies_beside(block: ReceiverFunctions) -> ReceiverFunctions:
    folders = list(map(Path, sorted(set(map(os.path.dirname, block.source.tolist())))))
    flags = flag_files.read_flags(block, folders)
    spectra = spectra_files.read_spectra(block, folders)
    return replace(block, flags=flags, spectra=spectra) if flags or spectra is not None else block


def add_assembled(survey: Survey, groups: Groups, options: ReadOptions) -> None:
    """Make a block of each group, and check it. `groups` is emptied, to free its memory."""
    codes = {key[0] for key in groups} | {block.station.code for block in survey.blocks}
    for key in sorted(groups):
        code = key[0]
        survey.set_aside |= {x.source: x.set_aside for x in groups[key] if x.set_aside}
        result = assemble(code, groups.pop(key), options)
        survey.rejected += [Rejection(trace.source, why, code) for trace, why in result.left_out]
        if result.block is not None:
            survey.blocks.append(_with_what_lies_beside(result.block))
            survey.sharper += result.sharper
            survey.notes[code] += result.notes
            survey.flag(code, *sorted(result.flags))
    _join_namesakes(survey)
    if options.selection and not options.selection.shows_all:
        survey.select(options.selection, codes)
    _check_appearance(survey, options)


def _without_glitches(block: ReceiverFunctions, rejected: list[Rejection]) -> ReceiverFunctions:
    """For a block that was given whole. Those of files are found before their pulse is measured."""
    code, wild = block.station.code, glitches(list(block.data))
    rejected += [Rejection(block.source[i] or f"{code} trace {i}", wild[i], code) for i in wild]
    return block[[i for i in range(len(block)) if i not in wild]] if wild else block


def _check_appearance(survey: Survey, options: ReadOptions) -> None:
    kinds = set(map(_kind, survey.blocks))
    for i, block in enumerate(survey.blocks):
        code = block.station.code
        if not options.component and (code, "P", "Q") not in kinds and lacks_direct_p(block):
            survey.blocks[i] = block = replace(block, component="Q")
            survey.flag(code, _TAKEN_AS_Q)
        seen = appearance_flags(block, slowness_given=options.slowness is not None)
        survey.flag(code, *block.flags, *seen)
