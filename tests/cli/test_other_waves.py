"""PP and PKP as incident waves, on records that are timed by TauP itself."""

import numpy as np
import pandas as pd
import pytest
from obspy import Trace, UTCDateTime
from obspy.core import AttribDict
from obspy.taup import TauPyModel
from scipy import signal

import rfinvert as ri
from tests.helpers import delays
from tests.seismograms import source

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
# Each event's distance in degrees, and the wave that its record is cut around.
EVENTS = [(25, "P"), (60, "P"), (95, "PP"), (105, "PP"), (150, "PP"), (130, "PKIKP")]


def true_ray(distance, wave):
    arrival = TauPyModel("iasp91").get_travel_times(30, distance, [wave])[0]
    return arrival.time, arrival.ray_param / 6371


def records(*, with_origin=True):
    """From due east, over 35 km of crust. Only the wave in question is in each."""
    time = np.arange(-1000, 1200) / 10
    for number, (distance, wave) in enumerate(EVENTS):
        travel, p = true_ray(distance, wave)
        lags, sizes = (0, *delays(35, 1.75, 6.3, p)), p * np.array([7.6, 2.2, 2, -1.7])
        up, radial = source(time, number), sizes @ [source(time - t, number) for t in lags]
        if wave == "PP":  # its caustic shifts every frequency by a quarter of a cycle
            up, radial = signal.hilbert([up, radial]).imag
        origin, rng = UTCDateTime(2020, 1, 1 + number), np.random.default_rng(number)
        sac = {"stla": 0, "stlo": 0, "evla": 0, "evlo": distance, "evdp": 30, "mag": 6.5}
        sac |= {"b": travel - 100} | ({"o": 0} if with_origin else {"t1": travel, "kt1": wave})
        for letter, data in zip("ZNE", (up, 0 * up, -radial), strict=True):
            header = {"network": "XX", "station": "A", "channel": "BH" + letter, "delta": 0.1}
            trace = Trace(data + rng.normal(0, 2e-4, time.size), header)
            trace.stats.starttime, trace.stats.sac = origin + travel - 100, AttribDict(sac)
            yield trace


@pytest.mark.parametrize("with_origin", [True, False], ids=["by origin time", "by a pick"])
def test_each_event_gives_the_first_wave_that_suits_it(with_origin):
    made = ri.compute_rf(list(records(with_origin=with_origin)), waves="P,PKP,PP")
    used, rfs = [EVENTS[i] for i in (1, 3, 4, 5)], made["XX.A"]
    assert made.tables["picks"]["wave"].tolist() == ["P", "PP", "PP", "PKP"]
    assert rfs.slowness == pytest.approx([true_ray(*x)[1] for x in used], rel=0.005)
    after = rfs.time > 2
    for trace, p in zip(rfs.data, rfs.slowness, strict=True):
        ps = rfs.time[after & (rfs.time < 8)][trace[after & (rfs.time < 8)].argmax()]
        assert ps == pytest.approx(delays(35, 1.75, 6.3, p)[0], abs=0.1)
    text = " ".join(made.methods().split())
    assert "115 to 142° for PKP or 100 to 160° for PP away" in text
    assert "include 2 of PP and 1 of PKP" in text
    assert "triplication" not in [flag.code for flag in rfs.flags]


def test_pp_at_a_distance_of_direct_p_is_read_back(cli, tmp_path):
    (raw := tmp_path / "raw").mkdir()
    for number, trace in enumerate(records()):
        trace.write(str(raw / f"{number}.sac"), "SAC")
    assert cli("rf", raw, "--out", tmp_path / "rf", "--waves", "PP", "--distance", 90, 160)[0] == 0
    assert ri.read(tmp_path / "rf").distance.round().tolist() == [95, 105, 150]
    assert pd.read_csv(tmp_path / "rf/summary.csv")["n_pp"].tolist() == [3]
    assert "one of P, PP, PKP, not 'SKS'" in cli("rf", raw, "--out", tmp_path, "--waves", "SKS")[2]


def test_near_events_are_warned_of():
    rfs = ri.compute_rf(list(records()), distance=(20, 90))["XX.A"]
    assert len(rfs) == 2
    assert "triplication" in [flag.code for flag in rfs.flags]
