import numpy as np
import pytest
from scipy import optimize, signal, sparse

from rfinvert.processing import pick
from rfinvert.processing.delays import delay_terms
from tests.seismograms import source

TIME = np.arange(-600, 600) * 0.1


def timing_errors(phase, noise, events=30, stations=20):
    """The rms errors of the single-station and array pickers, over the same noisy arrays."""
    rng, errors = np.random.default_rng(1), []
    speed, spread = (1, 0.7) if phase == "P" else (0.4, 2)
    band = signal.butter(2, [0.08, speed], "band", fs=10, output="sos")
    for event in range(events):
        truth = rng.normal(0, spread, stations) + rng.normal(0, spread)
        waves = np.array([source(TIME - delay, event, speed) for delay in truth])
        rumble = signal.sosfilt(band, rng.normal(size=waves.shape))
        traces = waves / np.abs(waves).max() + noise * rumble / rumble.std()
        single = [pick.pick_single(trace, TIME, phase).delay for trace in traces]
        array = [p.delay for p in pick.pick_array(traces, TIME, phase, np.ones((stations, 2)))]
        errors.append(np.array([single, array]) - truth)
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2)))


@pytest.mark.parametrize("phase", ["P", "S"])
@pytest.mark.parametrize("noise", [0.1, 0.2])
def test_the_array_picker_at_least_halves_the_timing_error(phase, noise):
    single, array = timing_errors(phase, noise)
    assert array < single / 2


def test_distant_stations_and_pure_noise_get_no_array_pick():
    traces = np.array([source(TIME - d, 0) for d in (-1, 0, 1, 2)])
    traces += np.random.default_rng(0).normal(0, 0.003, traces.shape)
    picks = pick.pick_array(traces, TIME, "P", np.array([[0, 179], [0, -179], [1, 180], [0, 150]]))
    assert [p.method for p in picks] == ["array"] * 3 + ["predicted"]
    np.testing.assert_allclose([p.delay for p in picks[:3]], [-1, 0, 1], atol=0.25)
    noise = np.random.default_rng(0).normal(size=(9, TIME.size))
    assert set(pick.pick_array(noise, TIME, "P", np.ones((9, 2)))) == {pick.PREDICTED}


@pytest.mark.parametrize("degrees", [1, 30])
def test_a_large_array_is_picked_with_a_few_alignments_of_each_trace(degrees, monkeypatch):
    rng, align, aligned = np.random.default_rng(0), pick._align, []
    monkeypatch.setattr(pick, "_align", lambda x, *more: aligned.append(len(x)) or align(x, *more))
    truth, places = rng.normal(0, 0.7, 150), rng.uniform(0, degrees, (150, 2))
    places[0] = np.nan
    traces = np.array([source(TIME - delay, 0) for delay in truth])
    traces += rng.normal(0, 0.003, traces.shape)
    unplaced, *picks = pick.pick_array(traces, TIME, "P", places)
    assert (unplaced, {p.method for p in picks}) == (pick.PREDICTED, {"array"})
    np.testing.assert_allclose([p.delay for p in picks], truth[1:], atol=0.25)
    assert sum(aligned) < 10 * len(traces)


def test_a_lone_event_is_interpolated_in_slowness():
    slowness, back_azimuth = np.array([0.07, 0.07, 0.07, 0.02]), np.array([0, 120, 240, 90])
    plane = 1 + 10 * slowness * np.sin(np.radians(back_azimuth))
    picks = [pick.Pick(x, "array") for x in plane[:3]] + [pick.PREDICTED]
    filled = pick.interpolate_delays(picks, slowness, back_azimuth)
    assert filled[3] == (pytest.approx(plane[3]), "interpolated")


def residuals(seed, outliers=0.05):
    rng = np.random.default_rng(seed)
    by_station, by_event = rng.normal(0, 0.5, 12), rng.normal(0, 2, 40)
    station, event = np.nonzero(rng.random((12, 40)) < 0.7)
    wild = rng.random(station.size) < outliers
    values = by_station[station] + by_event[event] + rng.normal(0, 0.1, station.size) + 4 * wild
    return values, station, event, by_station - by_station.mean(), wild


def test_delay_terms_reach_the_l1_minimum_of_linear_programming():
    values, station, event, _, wild = residuals(0)
    terms = delay_terms(values, station, event, np.random.default_rng(0))
    assert not terms.kept[wild].any()
    values, station, event = values[terms.kept], station[terms.kept], event[terms.kept]
    design = np.hstack([np.eye(12)[station], np.eye(40)[event]])
    identity = sparse.identity(values.size)
    exact = optimize.linprog(
        np.r_[np.zeros(52), np.ones(2 * values.size)],
        A_eq=sparse.hstack([design, identity, -identity]),
        b_eq=values,
        bounds=[(None, None)] * 52 + [(0, None)] * (2 * values.size),
    )
    ours = np.abs(values - terms.station[station] - terms.event[event]).sum()
    assert ours == pytest.approx(exact.fun, rel=0.01)


def test_delay_errors_cover_the_truth():
    scores, ratios = [], []
    for seed in range(25):
        values, station, event, truth, _ = residuals(seed)
        terms = delay_terms(values, station, event, np.random.default_rng(0))
        scores.append((terms.station - truth) / terms.station_sd)
        ratios.append(terms.station_jackknife_sd)
    assert 0.84 < np.mean(np.abs(scores) < 1.645) < 0.98
    assert np.max(ratios) < 0.3


def sparse_picks(seed, tails=None):
    """As in Lewis et al. (2001): about 125 picks at ten stations, some of which have few."""
    rng = np.random.default_rng(seed)
    share = rng.uniform(0.2, 0.8, (10, 1))
    station, event = np.nonzero(rng.random((10, 25)) < share)
    error = rng.standard_t(tails, station.size) if tails else rng.normal(size=station.size)
    truth, sd = rng.normal(0, 0.3, 10), 0.15 * rng.lognormal(0, 0.3, 10)
    values = truth[station] + rng.normal(0, 1, 25)[event] + sd[station] * error
    terms = delay_terms(values, station, event, rng)
    truth -= truth[np.isfinite(terms.station)].mean()
    return (terms.station - truth) / terms.station_sd


def test_delay_errors_cover_the_truth_where_picks_are_sparse():
    scores = np.concatenate([sparse_picks(seed) for seed in range(20)])
    assert 0.85 < np.mean(np.abs(scores) < 1.645) < 0.96
