"""Joining blocks of one station, phase and component that were given separately."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import PER_TRACE, ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.core.units import PULSE_FREQUENCIES

_PLACE = ("latitude", "longitude", "elevation")
_SAME_PLACE = 0.01  # degrees, or km of elevation
_SAME_PULSE = 0.01  # as a share of the pulse's a
_SAME_SAMPLE = 0.01  # as a share of the sampling interval


def _difference(first: ReceiverFunctions, other: ReceiverFunctions) -> str:
    """What keeps two blocks from being one, or ""."""
    for name in _PLACE:
        here, there = getattr(first.station, name), getattr(other.station, name)
        if abs(here - there) > _SAME_PLACE:
            return f"{name}, {here:g} and {there:g}"
    if not math.isclose(first.delta, other.delta, rel_tol=1e-6):
        return f"sampling, every {first.delta:g} and {other.delta:g} s"
    shift = (other.start - first.start) / first.delta
    if abs(shift - round(shift)) > _SAME_SAMPLE:
        return f"the lags of their samples, from {first.start:g} and {other.start:g} s"
    if not math.isclose(first.gaussian or 0, other.gaussian or 0, rel_tol=_SAME_PULSE):
        return f"pulse width, a = {first.gaussian} and {other.gaussian}"
    if first.moveout != other.moveout:
        return "moveout, for which only one is corrected"
    return ""


def _best_known_station(blocks: Sequence[ReceiverFunctions]) -> Station:
    def known_coordinates(station: Station) -> int:
        return sum(math.isfinite(getattr(station, name)) for name in _PLACE)

    return max((block.station for block in blocks), key=known_coordinates)


def _on_one_axis(blocks: Sequence[ReceiverFunctions], start: float) -> Floats:
    """Every trace from the lag `start`, with zeros outside its own block's lags."""
    before = [round((block.start - start) / block.delta) for block in blocks]
    length = max(n + block.time.size for n, block in zip(before, blocks, strict=True))
    padded = [
        np.pad(block.data, ((0, 0), (n, length - n - block.time.size)))
        for n, block in zip(before, blocks, strict=True)
    ]
    return np.vstack(padded)


def _pulses(block: ReceiverFunctions) -> Floats:
    unknown = np.full((len(block), len(PULSE_FREQUENCIES)), math.nan)
    return unknown if block.pulse is None else block.pulse


def join_blocks(blocks: Sequence[ReceiverFunctions]) -> tuple[ReceiverFunctions, list[Rejection]]:
    """One block, and the traces left out because an earlier block has them too.

    Nothing is resampled or filtered: blocks that would need it raise InputError.
    """
    first, station = blocks[0], _best_known_station(blocks)
    for other in blocks[1:]:
        if difference := _difference(replace(first, station=station), other):
            raise InputError(
                f"{station.code} is given more than once, in sets that differ in {difference}; "
                "give one of them, or give each a station of its own"
            )
    start = min(block.start for block in blocks)
    data = _on_one_axis(blocks, start)
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(block, name) for block in blocks])
        for name in (*PER_TRACE, "span")
    }
    columns["pulse"] = np.vstack([_pulses(block) for block in blocks])
    owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    first_owner: dict[tuple[bytes, float, float], int] = {}
    kept, repeats = [], []
    for row, owner in enumerate(owners.tolist()):
        ray = columns["slowness"][row], np.nan_to_num(columns["back_azimuth"][row])
        if first_owner.setdefault((data[row].tobytes(), *ray), owner) == owner:
            kept.append(row)
        else:
            source = str(columns["source"][row]) or f"{station.code} trace {row}"
            reason = "duplicate: the same samples are in an earlier set"
            repeats.append(Rejection(source, reason, station.code))
    columns = {name: values[kept] for name, values in columns.items()}
    columns["flags"] = [flag for block in blocks for flag in block.flags]
    if spectra := [block.spectra for block in blocks if block.spectra is not None]:
        columns["spectra"] = np.concatenate(spectra)
    return replace(first, data=data[kept], start=start, station=station, **columns), repeats
