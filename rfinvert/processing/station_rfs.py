"""From one station's picked records to its receiver functions, through quality control."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.flags import EVERY_DEPTH, Flag
from rfinvert.core.receiver_functions import ReceiverFunctions, event_fields
from rfinvert.core.record_spectra import signatures
from rfinvert.processing import pick, quality, rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.record_spectra import record_spectra
from rfinvert.processing.records import StationRecords
from rfinvert.processing.settings import QualitySettings
from rfinvert.processing.waves_to_rfs import Traces, Waves, deconvolved, tapered
from rfinvert.processing.windows import window_axis

# What bad samples can raise. One station's failure must not end a survey's run.
_FAILURES = (InputError, ArithmeticError, ValueError)
# The pulses of one sign must outweigh the others by three to one, to tell the sign of Q.
_LOPSIDED = 0.5


@dataclass
class StationRFs:
    """What became of a station's records.

    Attributes:
        measures: For each record, those of `quality.Quality` that could be made.
        flags: All that was found about the station, since its archive was indexed.
        reasons: Why a record was left out, by its index.
        kept: The traces that passed quality control.
        failed: Those that did not, which a user may restore.
        surface: The Vs and Vp under the station in km/s, if they were measured or given.
    """

    measures: list[dict[str, float]]
    flags: list[Flag]
    reasons: dict[int, str] = field(default_factory=dict)
    kept: Traces | None = None
    failed: list[Traces] = field(default_factory=list)
    surface: tuple[float, float] | None = None


def _tapered(station: StationRecords, index: int, rows: Floats) -> Waves:
    record, settings = station.records[index], station.settings
    return tapered(index, rows, window_axis(settings), record.pick.delay, record.span, settings)


def _surface_velocities(station: StationRecords, indices: list[int]) -> tuple[float, float]:
    """Vs and Vp in km/s, from the apparent angles of P and, in a run on S, of these records."""
    settings, s_angles = station.settings, []
    # Within seconds S is overlapped by its own conversions, which deconvolution moves off lag 0.
    engine = Deconvolver(window_axis(settings).size, 1 / settings.rate, 1.0, np.zeros(1, int))
    for index in indices if settings.phase == "S" else ():
        zrt, slowness = station.window(index), station.records[index].ray.slowness
        sv = rotate.separate(zrt, "S", "psv", rotate.USUAL_SURFACE, slowness)[0]
        rows = _tapered(station, index, np.vstack([sv, zrt[:2]])).rows
        up, radial = engine.water_level(rows[0], rows[1:], settings.water_level)[:, 0]
        s_angles.append((slowness, math.atan2(-up, radial), 4.0))
    return rotate.surface_velocities({"P": station.p_angles, "S": s_angles})


def _with_spectra(traces: Traces, station: StationRecords) -> Traces:
    """Sp, with the spectra of their records. A trace of several events has none."""
    converted, time = traces.converted, window_axis(station.settings)
    if any(len(indices) > 1 for indices in traces.records):
        return traces
    rows = []
    for (index,) in traces.records:
        record, (vertical, radial, _) = station.records[index], station.window(index)
        span = np.clip(
            np.subtract(record.span, record.pick.delay), *station.settings.value("window")
        )
        rows.append(record_spectra(vertical, radial, time - record.pick.delay, span))
    spectra = np.concatenate(rows)
    spectra["signature"] += signatures(converted.data, converted.time)
    return traces._replace(converted=replace(converted, spectra=spectra))


def _deconvolve(
    station: StationRecords, indices: list[int], snr: Floats, surface: tuple[float, float]
) -> Traces:
    """Rotate and deconvolve some of the records. `snr` has the ratios of them all."""
    settings, rays = station.settings, [record.ray for record in station.records]
    # L and Q stand where Z and R would, and are not turned again.
    rotation = "zrt" if station.is_lqt else settings.value("rotation")
    component = rotate.DAUGHTERS[settings.phase]["lqt" if station.is_lqt else rotation]
    waves = []
    for index in indices:
        zrt, slowness = station.window(index), rays[index].slowness
        rows = rotate.separate(zrt, settings.phase, rotation, surface, slowness)
        waves.append(_tapered(station, index, rows))
    headers = {
        "slowness": np.array([ray.slowness for ray in rays]),
        "back_azimuth": np.array([ray.back_azimuth for ray in rays]),
        "distance": np.array([ray.distance for ray in rays]),
        **event_fields([ray.event for ray in rays]),
        "event_time": np.array([ray.event.time if ray.is_dated else math.nan for ray in rays]),
        "snr": snr,
    }
    traces = deconvolved(waves, headers, station.station, component, settings)
    return traces if settings.phase == "P" or station.is_lqt else _with_spectra(traces, station)


def _sign_of_q(converted: ReceiverFunctions, direction: str) -> tuple[int, Flag]:
    """Programs differ on the sign of Q. Returns the one that makes a Moho positive, and a flag."""
    sentence = "its records came as L and Q, and were not rotated again"
    is_sure = True
    if direction == "auto":
        # Speeds rise with depth through a crust, so its largest conversions are positive.
        crust = (converted.time > 1) & (converted.time < 8)
        cubes = np.median(converted.data[:, crust], axis=0) ** 3
        direction = "away" if cubes.sum() >= 0 else "towards"
        is_sure = abs(cubes.sum()) > _LOPSIDED * np.abs(cubes).sum()
        way = "away from" if direction == "away" else "towards"
        sentence += f"; by the crust's conversions Q points {way} the source; see --q-direction"
    flag = Flag("came-as-lqt", sentence, () if is_sure else EVERY_DEPTH)
    return 1 if direction == "away" else -1, flag


def _judge(traces: Traces, limits: QualitySettings, result: StationRFs) -> None:
    """Sort the traces into those that are kept and those that failed."""
    already_tested = np.full(len(traces.records), math.nan)
    measures, reasons = quality.judge(traces.converted, traces.transverse, already_tested, limits)
    for row, (indices, reason) in enumerate(zip(traces.records, reasons, strict=True)):
        found = {name: float(x[row]) for name, x in measures._asdict().items() if name != "snr"}
        for index in indices:
            result.measures[index] |= found
            if reason:
                result.reasons[index] = reason
    if failed := [row for row, reason in enumerate(reasons) if reason]:
        result.failed.append(traces.select(failed))
    if kept := [row for row, reason in enumerate(reasons) if not reason]:
        result.kept = traces.select(kept)


def _process(station: StationRecords, result: StationRFs) -> None:
    settings, least_snr = station.settings, station.settings.quality.min_snr
    time, parent = window_axis(settings), 0 if settings.phase == "P" else 1
    snr = np.empty(len(station.records))
    for index, record in enumerate(station.records):
        snr[index] = pick.record_snr(station.window(index)[parent], time, record.pick.delay)
        result.measures[index]["snr"] = float(snr[index])
    is_noisy = snr < least_snr
    clear, noisy = np.flatnonzero(~is_noisy).tolist(), np.flatnonzero(is_noisy).tolist()
    for index in noisy:
        result.reasons[index] = f"signal-to-noise ratio: {snr[index]:.2f}, under {least_snr:g}"
    if least_snr and np.isnan(snr).any():
        sentence = "records that start within 9 s of the wave were not tested for noise"
        result.flags.append(Flag("noise-untested", sentence))

    surface = settings.surface_velocities or rotate.USUAL_SURFACE
    if clear and not station.is_lqt:
        surface = settings.surface_velocities or _surface_velocities(station, clear)
        if station.p_angles or settings.phase == "S" or settings.surface_velocities:
            result.surface = surface

    sign = -1 if station.is_lqt and settings.q_direction == "towards" else 1
    if clear:
        traces = _deconvolve(station, clear, snr, surface)
        if station.is_lqt:
            sign, flag = _sign_of_q(traces.converted, settings.q_direction)
            result.flags.append(flag)
        _judge(traces.times(sign), settings.quality, result)
    # Noisy records are deconvolved apart, so that they cannot change the station's other traces.
    if noisy and settings.value("method") != "simultaneous":
        try:
            result.failed.append(_deconvolve(station, noisy, snr, surface).times(sign))
        except _FAILURES as error:
            sentence = f"its noisy records were not kept for review: {error}"
            result.flags.append(Flag("noisy-not-kept", sentence))


def station_rfs(station: StationRecords) -> StationRFs:
    """Deconvolve the records that stand above the noise, and judge the traces that they give."""
    result = StationRFs([{} for _ in station.records], list(station.flags))
    if station.records:
        try:
            _process(station, result)
        except _FAILURES as error:
            result.kept, result.failed = None, []
            result.reasons = dict.fromkeys(range(len(station.records)), f"station failed: {error}")
    return result
