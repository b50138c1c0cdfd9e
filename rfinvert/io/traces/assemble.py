"""Joining one station's traces into a block with one time axis and one pulse width."""

from __future__ import annotations

import hashlib
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import PER_TRACE, ReceiverFunctions
from rfinvert.core.station import Station, plausible
from rfinvert.io.traces.headers import GAUSSIAN_LIMITS, NO_PULSE, RawTrace
from rfinvert.io.traces.options import ReadOptions
from rfinvert.processing.appearance import SHOWN_BY, glitches
from rfinvert.processing.pulse import broaden, choose_gaussian, filtered_gaussian
from rfinvert.processing.resample import interpolate

MAX_BLOCK_SAMPLES = 250_000_000

# Pulses whose a differs by less than this factor count as one width.
_SAME_WIDTH = 1.25
# A file with fewer traces of one station and component is taken to be one of a set, by event.
_FEWEST_IN_OWN_BATCH = 3
_SAME_PLACE = 0.1  # degrees; Ps samples the Moho about this far from a station


@dataclass
class Assembly:
    """The block, if any trace remains; the traces left out, with reasons; and what was done.

    `sharper` has the traces whose pulse is sharper than the block's, as they were given.
    """

    block: ReceiverFunctions | None = None
    sharper: list[ReceiverFunctions] = field(default_factory=list)
    left_out: list[tuple[RawTrace, str]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
    flags: set[Flag] = field(default_factory=set)


def _spans(traces: list[RawTrace]) -> Floats:
    return np.array([(t.start, t.start + (len(t.data) - 1) * t.delta) for t in traces])


def _on_axis(traces: list[RawTrace], start: float, end: float, delta: float) -> Floats:
    time = start + delta * np.arange(int((end - start) / delta + 1.01))
    if len(traces) * time.size > MAX_BLOCK_SAMPLES:
        raise InputError(f"too large: the limit is {MAX_BLOCK_SAMPLES:,} samples a station")
    data = np.zeros((len(traces), time.size))
    for row, trace in zip(data, traces, strict=True):
        offset = (trace.start - start) / delta
        if trace.delta == delta and abs(offset - round(offset)) < 0.01:
            part = trace.data[max(-round(offset), 0) :][: time.size - max(round(offset), 0)]
            row[max(round(offset), 0) :][: part.size] = part
        else:
            row[:] = interpolate(trace.data, trace.start, trace.delta, time)[0]
    return data


def _settle_width(batch: list[RawTrace], options: ReadOptions) -> None:
    """Give traces that were made together their true a, at unit peak."""
    first, (least, most) = batch[0], GAUSSIAN_LIMITS
    if options.gaussian:
        gaussian, how = options.gaussian, "from --gaussian"
    elif math.isfinite(first.pulse[0]) and least <= first.gaussian <= most:
        # The stored pulse says how the traces depart from that Gaussian.
        gaussian, how = first.gaussian, "from the header, with the pulse that rf measured"
    else:
        # The cut end of a short trace would look like high frequencies.
        spans = _spans(batch)
        start, end = np.sort(spans[:, 0])[-1], np.sort(spans[:, 1])[len(batch) // 2]
        whole = [trace for trace, span in zip(batch, spans, strict=True) if span[1] >= end]
        stated = first.gaussian if least <= first.gaussian <= most else None
        data = _on_axis(whole[:: max(len(whole) // 200, 1)], start, end, first.delta)
        gaussian, how = choose_gaussian(data, start, first.delta, stated)
        if first.producer == "rfinvert" and stated and gaussian > stated:  # only noise is sharper
            gaussian, how = stated, "from the header"
        if first.producer == "pyglimer" and stated:
            gaussian, how = stated, "as PyGLImER fixes it"
    for trace in batch:
        if math.isfinite(trace.pulse[0]) and not math.isclose(
            trace.gaussian, gaussian, rel_tol=0.01
        ):
            trace.pulse = NO_PULSE
            trace.notes.append("stored pulse not used, as it was measured for another width")
        trace.gaussian = gaussian
        if math.isinf(gaussian):
            trace.gaussian = filtered_gaussian(trace.delta)
            trace.data = broaden(trace.data, trace.delta, gaussian, trace.gaussian)
            trace.notes.append(f"{how}; low-passed to a = {trace.gaussian:.2g}")
            continue
        trace.notes.append(f"pulse width {how}")
        if trace.unit_area:
            trace.data *= math.sqrt(math.pi) / gaussian
            trace.notes.append("amplitudes from unit area to unit peak")


def _stated(trace: RawTrace) -> str:
    return f"{trace.gaussian:.3g}"


def _forget_erratic_widths(traces: list[RawTrace]) -> None:
    """A header that differs from trace to trace is something else, such as a slowness in s/deg."""
    if len({_stated(trace) for trace in traces}) > max(len(traces) / 2, 4):
        for trace in traces:
            trace.gaussian = math.nan


def _batches(traces: list[RawTrace]) -> list[list[RawTrace]]:
    """The sets of traces that were made together, and so share a pulse.

    A file of many traces is a set of its own. Files of one event each are not, for one trace gives
    only a rough width, unless an event comes twice and so was processed in two ways.
    """
    sizes = Counter(trace.container for trace in traces)
    few = [t for t in traces if t.container and sizes[t.container] < _FEWEST_IN_OWN_BATCH]
    events = [(round(t.event_time), round(t.slowness, 3)) for t in few if abs(t.event_time) < 1e12]
    pooled = {trace.container for trace in few} if len(set(events)) == len(events) else set()
    batches = defaultdict(list)
    for trace in traces:
        container = "" if trace.container in pooled else trace.container
        batches[trace.producer, _stated(trace), trace.delta, container].append(trace)
    return list(batches.values())


def _block_of(traces: list[RawTrace], gaussian: float, station: Station) -> ReceiverFunctions:
    spans, steps = _spans(traces), {trace.delta for trace in traces}
    # Sampling much finer than the pulse only costs memory.
    delta = min([step for step in steps if step * gaussian > 0.04] or [max(steps)])
    start = spans[:, 0].min()
    columns: dict[str, Any] = {
        name: np.array([getattr(trace, name) for trace in traces]) for name in (*PER_TRACE, "pulse")
    }
    columns["back_azimuth"] %= 360
    return ReceiverFunctions(
        _on_axis(traces, start, spans[:, 1].max(), delta),
        delta=delta,
        start=float(start),
        gaussian=float(gaussian),
        station=station,
        phase=traces[0].phase,
        component=traces[0].component,
        span=spans,
        moveout=any(trace.moveout for trace in traces),
        **columns,
    )


def _unify_widths(
    code: str, traces: list[RawTrace], options: ReadOptions, result: Assembly
) -> float:
    """Bring the traces to the median a, in place, and take out those that are wider."""
    _forget_erratic_widths(traces)
    batches = _batches(traces)
    for batch in batches:
        _settle_width(batch, options)
    target = sorted(trace.gaussian for trace in traces)[(len(traces) - 1) // 2]
    # Of an event's twins the first is kept: the sharpest, or else the nearest to the median.
    batches.sort(key=lambda batch: abs(math.log(batch[0].gaussian / target)))
    batches.sort(key=lambda batch: -max(batch[0].gaussian, target * _SAME_WIDTH))
    seen: dict[tuple[int, float], tuple[int, str]] = {}
    undated: dict[tuple[float, float], RawTrace] = {}
    for number, batch in enumerate(batches):
        if batch[0].gaussian > target * _SAME_WIDTH:
            result.sharper.append(_block_of(batch, batch[0].gaussian, Station(code)))
        for trace in batch:
            twin = (number, trace.source)
            if math.isfinite(trace.event_time):
                twin = seen.setdefault((round(trace.event_time), round(trace.slowness, 3)), twin)
            elif math.isfinite(trace.back_azimuth):
                # Without a date, the same ray at another width is the same event.
                ray = round(trace.back_azimuth, 2), round(trace.slowness, 5)
                first = undated.setdefault(ray, trace)
                if first.gaussian > trace.gaussian * _SAME_WIDTH:
                    twin = (-1, first.source)
            if trace.gaussian < target / _SAME_WIDTH:
                trace.fault = (
                    f"wider pulse than the station's other traces: a = {trace.gaussian:.2g} "
                    f"against {target:.2g}"
                )
            elif twin[0] != number:
                trace.fault = f"duplicate: the same event as {twin[1]}"
            elif trace.gaussian > target * _SAME_WIDTH:
                trace.data = broaden(trace.data, trace.delta, trace.gaussian, target)
                trace.notes.append("low-passed to the pulse of the station's other traces")
    _take_out_faulty(traces, result)
    return target


def _take_out_faulty(traces: list[RawTrace], result: Assembly) -> None:
    result.left_out += [(trace, trace.fault) for trace in traces if trace.fault]
    traces[:] = [trace for trace in traces if not trace.fault]


def _mark_copies(traces: list[RawTrace]) -> None:
    seen: dict[tuple[bytes, float, float], RawTrace] = {}
    for trace in traces:
        digest = hashlib.blake2b(trace.data.tobytes(), digest_size=16).digest()
        key = digest, trace.slowness, float(np.nan_to_num(trace.back_azimuth))
        if (twin := seen.setdefault(key, trace)) is not trace:
            trace.fault = f"duplicate: the same samples as {twin.source}"


def _mark_unlabelled_moveout(traces: list[RawTrace], options: ReadOptions) -> None:
    distances = [trace.distance for trace in traces if trace.distance < 97 and not trace.moveout]
    one_slowness = len({round(trace.slowness, 5) for trace in traces}) == 1
    if one_slowness and not options.slowness and len(distances) > 2 and np.ptp(distances) > 10:
        for trace in traces:
            trace.fault = "moveout-corrected: one slowness for events at very different distances"


def _station(code: str, traces: list[RawTrace], flags: set[Flag]) -> Station:
    known = [
        [value for trace in traces if math.isfinite(value := plausible(name, getattr(trace, name)))]
        for name in ("latitude", "longitude", "elevation")
    ]
    latitudes, longitudes, elevations = (np.ptp(x) if x else 0 for x in known)
    is_apart = max(latitudes, min(longitudes, abs(360 - longitudes))) > _SAME_PLACE
    if is_apart or elevations > 0.1:
        sentence = "the headers disagree about where the station is, so it may be two stations"
        flags.add(Flag("places-differ", sentence, SHOWN_BY[traces[0].phase] if is_apart else ()))
    middles = [sorted(values)[len(values) // 2] if values else math.nan for values in known]
    depths = {np.nan_to_num(plausible("sensor_depth", trace.sensor_depth)) for trace in traces}
    return replace(
        Station(code, *middles), sensor_depth=float(min(depths) if len(depths) == 1 else 0)
    )


def assemble(code: str, traces: list[RawTrace], options: ReadOptions) -> Assembly:
    """Join interpreted traces of one station, phase and component. They are changed in place."""
    result, traces = Assembly(), list(traces)
    _mark_copies(traces)
    _mark_unlabelled_moveout(traces, options)
    for i, reason in glitches([trace.data for trace in traces]).items():
        traces[i].fault = reason
    _take_out_faulty(traces, result)
    if not traces:
        return result
    try:
        gaussian = _unify_widths(code, traces, options, result)
        result.block = _block_of(traces, gaussian, _station(code, traces, result.flags))
        if resampled := sum(trace.delta != result.block.delta for trace in traces):
            result.notes[f"resampled to {result.block.delta:g} s"] = resampled
    except InputError as error:
        result.left_out += [(trace, str(error)) for trace in traces]
        return result
    result.flags.update(flag for trace in traces for flag in trace.flags)
    rays = [(t.slowness, t.back_azimuth) for t in traces if math.isfinite(t.back_azimuth)]
    assumed = any(note.startswith("component") for trace in traces for note in trace.notes)
    if assumed and len(set(rays)) < len(rays):
        sentence = "nothing names the component, and events repeat: are some transverse?"
        result.flags.add(Flag("component-unknown", sentence))
    result.notes.update(note for trace in traces for note in trace.notes)
    return result
