"""The public deconvolution, against a daughter that is two delayed copies of its parent."""

import numpy as np
import pytest
from obspy import Stream, Trace
from scipy.signal import find_peaks

import rfinvert as ri
from rfinvert.processing.waves_to_rfs import deconvolve

TIME = 0.05 * np.arange(3200)


def source(time):
    return np.exp(-((6 * (time - 70)) ** 2)) - 0.4 * np.exp(-((5 * (time - 71.3)) ** 2))


PARENT, DAUGHTER = source(TIME), 0.5 * source(TIME) + 0.2 * source(TIME - 4.5)


@pytest.mark.parametrize("method", ["iterative", "waterlevel", "multitaper", "simultaneous"])
@pytest.mark.parametrize(("phase", "sign", "a"), [("P", 1, 2.5), ("S", -1, 1.0)])
def test_each_copy_becomes_a_pulse_of_its_size(method, phase, sign, a):
    daughter = sign * (0.5 * source(TIME) + 0.2 * source(TIME - sign * 4.5))
    rfs = deconvolve(daughter, PARENT, delta=0.05, slowness=0.08, phase=phase, method=method)
    expected = 0.5 * np.exp(-((a * rfs.time) ** 2)) + 0.2 * np.exp(-((a * (rfs.time - 4.5)) ** 2))
    # The multitaper's damping leaves side lobes, but its peaks are as true as the others'.
    np.testing.assert_allclose(rfs.data[0], expected, atol=0.04 if method == "multitaper" else 0.01)
    assert np.interp([0, 4.5], rfs.time, rfs.data[0]) == pytest.approx([0.5, 0.2], abs=0.01)
    assert (rfs.phase, rfs.gaussian) == (phase, a)
    assert rfs.fit[0] > 0.99


def test_streams_give_what_arrays_give():
    header = {"delta": 0.05, "network": "XX", "station": "A"}
    radial, up = (Stream([Trace(x, header), Trace(2 * x, header)]) for x in (DAUGHTER, PARENT))
    rfs = deconvolve(radial, up, slowness=[0.05, 0.07], back_azimuth=[10, 200])
    alone = deconvolve(DAUGHTER, PARENT, delta=0.05, slowness=0.05)
    np.testing.assert_allclose(rfs.data, alone.data[[0, 0]], atol=1e-9)
    assert (rfs.station.code, rfs.slowness.tolist()) == ("XX.A", [0.05, 0.07])
    assert rfs.back_azimuth == pytest.approx([10, 200])
    up[1].stats.starttime += 1
    with pytest.raises(ri.InputError, match="start at different times"):
        deconvolve(radial, up, slowness=0.06)


def test_simultaneous_deconvolution_joins_a_bin_of_slowness():
    given = {"delta": 0.05, "slowness": [0.052, 0.075, 0.054], "method": "simultaneous"}
    rfs = deconvolve(np.outer([1, 1, 3], DAUGHTER), [PARENT] * 3, **given)
    assert rfs.slowness == pytest.approx([0.053, 0.075])
    assert rfs.data.max(axis=1) == pytest.approx([1.0, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delta": None}, "arrays need delta"),
        ({"parent": PARENT[1:]}, "differ in shape"),
        ({"parent": 0 * PARENT}, "parent 0 is all zero"),
        ({"daughter": DAUGHTER * np.nan}, "daughter 0 holds gaps"),
        ({"daughter": "radial.sac"}, "must be numbers or ObsPy Traces"),
        ({"slowness": 6.4}, "s/deg"),
        ({"slowness": [0.05, 0.06]}, "one for each of 1 events"),
        ({"onset": 2}, "2 s before its onset"),
        ({"method": "magic"}, "method must be one of"),
    ],
)
def test_faulty_input_is_refused_with_its_cause(change, message):
    given = {"daughter": DAUGHTER, "parent": PARENT, "delta": 0.05, "slowness": 0.06}
    with pytest.raises(ri.RFInvertError, match=message):
        deconvolve(**given | change)


def test_a_long_period_wave_leaves_direct_p_whole_and_apart_from_an_early_conversion():
    def slow(time):
        age = np.maximum(time - 70, 0)
        return age**2 * np.exp(-0.8 * age) * np.cos(0.4 * age)

    radial = 0.4 * slow(TIME) + 0.25 * slow(TIME - 1.6)
    given = {"delta": 0.05, "slowness": 0.06, "onset": 70}

    def peaks(**options):
        rfs = deconvolve(radial, slow(TIME), **given, **options)
        return rfs.time[find_peaks(rfs.data[0], height=0.08)[0]].round(2).tolist()

    assert peaks() == pytest.approx([0, 1.6], abs=0.25)
    assert peaks(no_whitening=True, first_spike=-1) != pytest.approx([0, 1.6], abs=0.25)
