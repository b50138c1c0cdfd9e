from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rfinvert as ri
from rfinvert.core.earth_model import Layers
from rfinvert.imaging.lab_pick import most_negative_depth, pulse_shape
from rfinvert.inversion.crust.cover.columns import Columns
from rfinvert.inversion.lab.posterior import lab_posterior
from rfinvert.inversion.lab.response import (
    conversion_per_drop,
    free_surface_rotation,
    response_spectra,
)
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.physics.reference import reference_model
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing.filters import band_pass
from tests.figures import legend_faults, legibility_faults
from tests.helpers import delays, sp_station, station, synthetic_rfs
from tests.random_labs import random_lab_earth, scores


def interval(posterior, name):
    return np.quantile(posterior.draws[name], [0.05, 0.95])


@pytest.fixture(scope="module")
def sp():
    return sp_station()


@pytest.fixture(scope="module")
def posterior(sp):
    return ri.invert_lab(sp, sampler="grid")


def test_a_clear_lab_is_found(posterior):
    assert posterior.status == "resolved"
    assert posterior.findings["p_two_drops"] < 0.05
    assert "mld_depth" not in posterior.draws
    assert posterior.findings["interface"] == "LAB or MLD"
    assert [flag.code for flag in posterior.flags] == ["may-be-mld"]
    assert posterior.predictive["stack"].coverage > 0.85
    for name, truth in (("lab_depth", 80), ("vs_drop", 0.07), ("lab_width", 10), ("H", 35)):
        low, high = interval(posterior, name)
        assert low < truth < high
    assert np.ptp(interval(posterior, "lab_depth")) < 14


def test_intervals_cover_random_labs():
    """Every other Earth lies under a basin."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(8):
        layers, truth = random_lab_earth(rng, basin=seed % 2)
        sp = synthetic_rfs(layers, SynthSettings(phase="S", events=16, snr=60, seed=seed))
        rows.append(scores(ri.invert_lab(sp, sampler="grid"), truth))
    found = pd.DataFrame(rows)
    assert found.filter(like="coverage").to_numpy().mean() >= 0.8
    assert found["lab_depth score"].median() < 18
    assert found["H score"].median() < 8


@pytest.mark.parametrize(
    ("water", "phase", "p"), [(0, "S", 0.108), (2, "S", 0.108), (0, "P", 0.07)]
)
def test_the_fast_response_is_that_of_the_whole_earth(water, phase, p):
    """Under sediment, against the propagator with and without a drop of 6 %, 70 km into the lid."""
    crust = np.array([[2, 30, 0], [3, 6.3, 8], [1.4, 3.6, 4.5], [2.2, 2.8, 3.3]])
    whole = np.column_stack([crust, crust[:, -1] * [1, 0.94, 0.94, 1]])
    whole[0, 2], maker = 70, Synthesiser(2048, 0.1, -20, 1.0)
    without, with_drop = (
        maker.trace(Layers(*x, water=water), p, phase, "psv", (3, 5.25)) for x in (crust, whole)
    )
    frequency = np.fft.rfftfreq(2048, 0.1)[:200]
    rotation = free_surface_rotation(np.array([3.0]), np.array([5.25]), p)
    rotation = rotation if phase == "S" else rotation[:, [2, 3, 0, 1]].copy()

    def trace(delay=0, **options):
        spectrum = response_spectra(
            Columns(*crust[:, None]), water, p, rotation, frequency, phase=phase, **options
        )[0]
        spectrum *= np.exp(-((np.pi * frequency) ** 2) - 2j * np.pi * frequency * (20 + delay))
        return np.fft.irfft(spectrum, 2048) * np.sqrt(np.pi) / 0.1

    np.testing.assert_allclose(trace(), without, atol=0.006)
    height = 0.06 * conversion_per_drop(ri.EarthModel.from_layers(*crust), 40, np.array([p]), phase)
    added = height * trace(70 * delays(1, 8 / 4.5, 8, p)[0], from_below=True)
    assert added.min() < -0.02
    np.testing.assert_allclose(added[250:400], (with_drop - without)[250:400], atol=0.003)


COVERS = {  # thickness, Vp, Vs and density; the depth of water; and the latitude
    "sediment": ([[0.7, 1, 1.3], [2.8, 3.2, 3.7], [1.25, 1.6, 2.0], [2.2, 2.25, 2.35]], 0, 33),
    "ice": ([[3.0], [3.87], [1.93], [0.92]], 0, -80),
    "sea floor": ([[0.6], [1.9], [0.5], [1.9]], 1.5, 33),
}


def covered_earth(kind):
    """The Moho lies 28 km below the cover, and a drop of 7 % lies 45 km below that."""
    cover, water, _ = COVERS[kind]
    rock = [[28, 45, 0], [6.35, 8.04, 7.48], [3.6, 4.48, 4.17], [2.8, 3.3, 3.3]]
    return Layers(*np.hstack([cover, rock]), water=water), sum(cover[0]) + 28


@pytest.mark.parametrize(("kind", "with_hk"), [*((x, False) for x in COVERS), ("sediment", True)])
def test_a_cover_is_not_taken_for_crust(kind, with_hk):
    """Its own conversion is larger than the Moho's, and its delay that of 7 km or more of rock."""
    layers, h = covered_earth(kind)
    settings = SynthSettings(
        phase="S", events=20, snr=40, gaussian=1, location=(COVERS[kind][2], 0)
    )
    crust = None
    if with_hk:
        crust = ri.invert_hk(synthetic_rfs(layers, SynthSettings(events=12)), sampler="grid")
    found = ri.invert_lab(synthetic_rfs(layers, settings), crust=crust, sampler="grid")
    assert found.status == "resolved"
    assert found.findings["ground"] == ("ice" if kind == "ice" else "sediment")
    assert np.median(found.draws["H"]) == pytest.approx(h, abs=2)
    assert np.median(found.draws["lab_depth"]) == pytest.approx(h + 45, abs=3)
    assert np.median(found.draws["vs_drop"]) == pytest.approx(0.07, abs=0.02)


def test_an_unresolved_crust_that_missed_a_basin_gives_way():
    layers, h = covered_earth("sediment")
    sp = synthetic_rfs(layers, SynthSettings(phase="S", events=20, snr=40))
    wrong = replace(
        ri.invert_hk(station(thickness=42, count=8), sampler="grid"), status="unresolved"
    )
    found = ri.invert_lab(sp, crust=wrong, sampler="grid")
    assert np.median(found.draws["lab_depth"]) == pytest.approx(h + 45, abs=3)


def test_the_measured_pulse_explains_a_multitapers_trough():
    layers, _ = random_lab_earth(np.random.default_rng(3), has_lab=False)
    records = ri.synthesize(layers, kind="records", phase="S", events=20, snr=40)
    rfs = ri.compute_rf(records, phase="S", method="multitaper")["XX.SYN"]
    rfs = replace(rfs, spectra=None)
    assert rfs.data.mean(axis=0)[(rfs.time > 8) & (rfs.time < 16)].min() < -0.025
    found, *_, crust_alone = lab_posterior(
        rfs, LabSettings(sampler="grid"), reference_model("ak135"), None
    )
    assert found.findings["pulse"] == "measured"
    assert found.log10_bayes_factor < 0
    time = found.predictive["stack"].axis
    assert crust_alone[1, (time > 8) & (time < 16)].min() < -0.015


def test_a_moho_that_may_be_a_basins_floor_is_doubted():
    found = ri.invert_lab(sp_station(crust=(12, 1.76, 6.35), count=20), sampler="grid")
    assert "may be the floor of a basin" in found.warnings[0]


def test_one_noisy_trace_resolves_nothing():
    rfs = sp_station([], count=1, noise=0.03)
    trough = 0.13 * np.exp(-((rfs.time - 13) ** 2))  # four times its noise
    assert (
        ri.invert_lab(replace(rfs, data=rfs.data - trough), sampler="grid").status == "unresolved"
    )


def test_emcee_and_the_grid_agree(sp, posterior):
    walked = ri.invert_lab(sp)
    assert walked.diagnostics["converged"]
    for name, draws in posterior.draws.items():
        assert stats.ks_2samp(draws.ravel(), walked.draws[name].ravel()).statistic < 0.06


def test_the_echo_or_the_crust_from_hk_removes_the_bias_of_an_unusual_kappa():
    sp = sp_station(crust=(40, 1.9, 6.35))
    no_echoes = replace(sp, data=sp.data[:, sp.time > -1], start=-0.8)
    crust = ri.invert_hk(station(thickness=40, kappa=1.9, vp=6.35), sampler="grid")
    alone, helped, echoed = (
        ri.invert_lab(traces, crust=x, sampler="grid")
        for traces, x in ((no_echoes, None), (no_echoes, crust), (sp, None))
    )
    assert np.median(alone.draws["lab_depth"]) > 83
    assert np.median(helped.draws["lab_depth"]) == pytest.approx(80, abs=2)
    for found in (helped, echoed):
        low, high = interval(found, "lab_depth")
        assert low < 80 < high
        assert np.ptp(interval(found, "lab_depth")) < 0.9 * np.ptp(interval(alone, "lab_depth"))


def test_two_drops_are_a_mid_lithospheric_discontinuity_and_a_lab():
    sp = sp_station([(75, 0.07, 5), (140, 0.05, 5)])
    found = ri.invert_lab(sp, sampler="grid")
    assert found.findings["interface"] == "LAB"
    assert found.findings["p_two_drops"] > 0.9
    for name, truth in (
        ("mld_depth", 75),
        ("mld_drop", 0.07),
        ("lab_depth", 140),
        ("vs_drop", 0.05),
    ):
        low, high = interval(found, name)
        assert low < truth < high
    assert np.ptp(interval(found, "mld_depth")) < 14
    assert np.median(found.draws["lab_depth"]) == pytest.approx(140, abs=4)
    assert "end --depth-range between them" in found.warnings[0]
    assert found.summary().loc["mld_depth", "unit"] == "km"
    figure = found.plot()
    assert any("MLD: depth = 7" in " ".join(text.get_text().split()) for text in figure.texts)
    assert legend_faults(figure) == []
    with ri.figure_style(85):
        assert legibility_faults(found.plot()) == []


@pytest.mark.parametrize("band", [None, (0.03, 0.25), (0.05, 0.2)])
@pytest.mark.parametrize("h", [25, 40])
def test_the_side_lobe_of_a_strong_moho_is_no_lab(band, h):
    rfs = sp_station([], noise=0.015, crust=(h, 1.8, 6.0))
    if band:
        rfs = replace(rfs, data=band_pass(rfs.data, rfs.delta, band))
    assert ri.invert_lab(rfs, sampler="grid").status == "unresolved"


def test_bad_input_is_named(sp, rfs):
    with pytest.raises(ri.InputError, match="these traces are Ps, and Sp is needed"):
        ri.invert_lab(rfs)
    with pytest.raises(ri.InputError, match="P turns above that"):
        ri.invert_lab(replace(sp, slowness=0.12), depth_range=(50, 300))
    with pytest.raises(ri.InputError, match="the traces are too short"):
        ri.invert_lab(replace(sp, data=sp.data[:, :160]))
    with pytest.raises(ri.InputError, match="no room for a LAB"):
        ri.invert_lab(sp, depth_range=(10, 25))
    with pytest.raises(ri.SettingsError, match="not per cent"):
        ri.invert_lab(sp, drop_range=(2, 12))


def test_the_classical_picks_of_a_gaussian_trough():
    depth = np.arange(40, 130, 0.5)
    profile = -0.05 * np.exp(-0.5 * ((depth - 77) / 6) ** 2)
    assert most_negative_depth(depth, profile) == 77
    assert pulse_shape(depth, profile, 79) == pytest.approx(
        {"amplitude": -0.05, "half_width": 6 * 1.177, "gaussian_depth": 77, "gaussian_sd": 6},
        rel=0.03,
    )
