"""Sediment and ice at real stations."""

import numpy as np
import obspy
import pandas as pd
from scipy import signal

import rfinvert as ri


def radial_over_vertical(folder):
    """Water-level receiver functions of records that have no transverse and no usable pick."""
    radials, verticals = (
        {int(x.stats.starttime.timestamp): x for x in obspy.read(folder / f"*BH{axis}*")}
        for axis in "RZ"
    )
    taper, pulse = signal.windows.tukey(1200, 0.2), np.exp(-((np.arange(2049) * 0.01227) ** 2))
    traces, distances = [], []
    for start in sorted(radials.keys() & verticals.keys()):
        pair = radials[start], verticals[start]
        radial, up = (np.fft.rfft(signal.detrend(x.data) * taper, 4096) for x in pair)
        power = np.abs(up) ** 2
        inverse = pulse / np.maximum(power, 0.01 * power.max())
        trace = np.fft.irfft(radial * up.conj() * inverse) / np.fft.irfft(power * inverse).max()
        traces.append(np.roll(trace, 400)[:1400])
        distances.append(pair[0].stats.sac.gcarc)
    slowness = np.interp(distances, [30, 60, 90], [0.0795, 0.0618, 0.0418])  # of P in iasp91
    return ri.ReceiverFunctions(traces, delta=0.025, start=-10, slowness=slowness, gaussian=2.5)


def test_the_ice_under_st01_has_its_published_thickness(shared):
    posterior = ri.invert_hk(radial_over_vertical(shared / "data/ice-st01"), sampler="grid")
    assert any("looks like ice" in warning for warning in posterior.warnings)
    low, high = np.quantile(posterior.draws["ice_thickness"], [0.05, 0.95])
    assert 2.6 < low < 2.9 < high < 3.1


def test_the_mohos_ps_at_ah02_is_not_taken_for_sediment(shared):
    posterior = ri.invert_hk(ri.read(shared / "data/ah02"), sampler="grid")
    assert "sediment_thickness" not in posterior.draws
    assert np.mean((posterior.draws["H"] > 24) & (posterior.draws["H"] < 44)) > 0.8


def test_ringing_at_bayan_obo_is_no_shallow_moho(cli, shared, tmp_path):
    folders = [shared / f"data/bayan-obo/BY.BY{n:03d}" for n in (7, 21, 33, 42, 45)]
    assert cli("hk", *folders, "--out", tmp_path, "--sampler", "grid", "--no-plots")[0] == 0
    found = pd.read_csv(tmp_path / "summary.csv", index_col="station")
    assert (found.sediment_thickness > 0).all()
    assert found.H[found.status == "resolved"].between(34, 54).all()
    assert 40 < found.H["BY.BY033"] < 48
