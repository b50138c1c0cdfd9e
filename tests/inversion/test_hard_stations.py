from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.core.earth_model import Layers, density_from_vp
from rfinvert.imaging.sediment_stack import resonance, sediment_picks
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.crust.cover.columns import SEDIMENT, basement
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.physics.many_covers import BLOCK, cover_response
from rfinvert.physics.propagator import surface_spectra
from rfinvert.physics.reflectivity import plane_wave_response
from rfinvert.physics.settings import SynthSettings
from rfinvert.stats.priors import Uniform
from tests.helpers import station, synthetic_rfs
from tests.random_earths import coverage, invert_covered_earth


def earth(*rows, water=0.0):
    """Rows of thickness, Vp and Vs, over mantle."""
    thickness, vp, vs = np.array([*rows, (0, 8.05, 4.5)]).T.copy()
    return Layers(thickness, vp, vs, density_from_vp(vp), water=water)


def record(layers, **settings):
    return synthetic_rfs(layers, SynthSettings(**{"events": 25} | settings))


def missed(posterior, **truth):
    table = posterior.summary()
    return {n: x for n, x in truth.items() if not table.q05[n] < x < table.q95[n]}


CRUST = 33, 6.35, 3.6
BASIN = earth((1.5, 2.6, 1.1), CRUST)


@pytest.fixture(scope="module")
def basin():
    return record(BASIN)


def test_the_cover_response_is_that_of_the_propagator():
    columns = np.array([BASIN.thickness, BASIN.vp, BASIN.vs, BASIN.density])[:, None]
    omega, speeds = 0.05 * np.arange(100), np.stack([BASIN.vp, BASIN.vs])
    ratio, slope, down_p, down_s = cover_response(*columns, 0.0, 0.06, np.zeros(1), omega)[:, 0]
    q = np.sqrt(speeds**-2 - 0.06**2)
    p, s = (np.array(surface_spectra(BASIN, 0.06, phase, 0.05, 100)) for phase in "PS")
    both = p + 1e-6 * s * np.exp(-1j * omega * ((q[1] - q[0]) @ BASIN.thickness))
    np.testing.assert_allclose(ratio, p[0] / p[1], rtol=1e-3)
    change = (both[0] / both[1] - p[0] / p[1]) / 1e-6 * speeds[0, -1] / speeds[1, -1]
    np.testing.assert_allclose(np.abs(slope), np.abs(change), rtol=1e-3)
    energy = np.abs(down_p) ** 2 + np.abs(down_s) ** 2 * q[1, -1] / q[0, -1]
    np.testing.assert_allclose(energy, 1, rtol=1e-4)


@pytest.mark.parametrize("water", [0.0, 3.0])
def test_many_covers_at_once_agree_with_reflection_matrices(water):
    normal = np.random.default_rng(0).normal(size=(BLOCK + 5, SEDIMENT.size + 1))
    cover = SEDIMENT.layers(normal[:, 1:])
    models, tilt = cover.over(basement(normal[:, 0], cover)), 0.1 * normal[:, 0]
    omega = 0.16 - 0.07j + 0.15 * np.arange(60)
    slowness = np.full(tilt.size, 0.06) if water else np.linspace(0.04, 0.08, tilt.size)
    ratios = cover_response(*models, water, slowness, tilt, omega)[0]
    echo = (1 + np.exp(-2j * omega * water * np.sqrt(1.5**-2 - 0.06**2))) / 2
    for i in range(0, len(normal), 11):
        layers = Layers(*models.rows(i), water=water)
        radial, up = plane_wave_response(layers, slowness[i], omega).motion[:, :, 0].T
        turned = np.tan(np.arctan(radial / up) - tilt[i])
        np.testing.assert_allclose(ratios[i], turned * echo, rtol=2e-3, atol=1e-4)


def test_the_moho_is_found_beneath_sediment(basin):
    posterior = ri.invert_hk(basin)
    assert posterior.status == "resolved"
    assert all(warning.startswith("the classical stack") for warning in posterior.warnings)
    truth = {"sediment_thickness": 1.5, "sediment_vs": 1.1, "basement_kappa": 6.35 / 3.6}
    kappa = (1.5 / 1.1 + 33 / 3.6) / (1.5 / 2.6 + 33 / 6.35)
    assert not missed(posterior, H=34.5, kappa=kappa, **truth)
    assert "The cover's fit" in posterior.plot().axes[-1].get_title("left")
    ignored = ri.invert_hk(basin, sediment="off", sampler="grid")
    assert ignored.status == "unresolved"
    assert "look like sediment" in ignored.warnings[0]


@pytest.mark.parametrize("change", [1.8, 1e-6, "lqt", "sp"])
def test_sediment_with_other_traces(basin, change):
    rfs = record(BASIN, rotation="lqt") if change == "lqt" else basin
    rfs = replace(rfs, data=rfs.data * change) if isinstance(change, float) else rfs
    sp = record(BASIN, phase="S") if change == "sp" else None
    posterior = ri.invert_hk(rfs, sp=sp, sampler="grid")
    assert posterior.status == "resolved"
    assert not missed(posterior, H=34.5, sediment_thickness=1.5)


def test_priors_under_sediment_are_on_the_whole_depth_and_the_basements_kappa(basin):
    priors = {"h": ri.Normal(35.2, 0.15), "kappa": Uniform(1.765, 1.78)}
    draws = moho_posterior(basin, HKSettings(sampler="grid", **priors))[0].draws
    assert np.median(draws["H"]) == pytest.approx(35.2, abs=0.1)
    assert draws["H"].std() < 0.3
    assert 1.765 <= draws["basement_kappa"].min() < draws["basement_kappa"].max() <= 1.78


def test_hard_rock_is_left_alone_unless_asked(rfs):
    assert "sediment_thickness" not in ri.invert_hk(rfs, sampler="grid").draws
    forced = ri.invert_hk(rfs, sampler="grid", sediment="on")
    assert forced.findings["sediment_log10_bayes_factor"] < 1
    assert np.median(forced.draws["sediment_thickness"]) < 0.2
    assert not missed(forced, H=35)


def test_sediment_does_not_invent_a_moho():
    layers = Layers(BASIN.thickness[:2], BASIN.vp[:2], BASIN.vs[:2], BASIN.density[:2])
    assert ri.invert_hk(record(layers), sampler="grid").status == "unresolved"


def test_intervals_cover_random_basins():
    found = coverage(12, 3, invert_covered_earth)
    assert min(found.H_coverage, found.sediment_thickness_coverage, found.resolved) >= 0.75
    assert found.H_width < 10  # the prior's is 54 km
    assert found.sediment_thickness_width < 2.5
    assert found.resolved_off_5 == 0


def test_a_moho_with_little_direct_p_is_not_taken_for_sediment():
    turned = record(earth((35, 6.3, 3.6)), rotation="lqt")
    filed = replace(turned, component="R")
    posterior = ri.invert_hk(filed, sampler="grid")
    assert "sediment_thickness" not in posterior.draws
    assert "taken as Q" in posterior.warnings[0]
    assert posterior.status == "resolved"
    assert not missed(posterior, H=35)


def test_a_deep_basin_whose_speed_rises_with_depth():
    layers = ((0.5, 1.36 + 1.16 * vs, vs) for vs in np.linspace(0.8, 2.2, 10))
    posterior = ri.invert_hk(record(earth(*layers, CRUST)), sampler="grid")
    assert posterior.status == "resolved"
    assert all(warning.startswith("the classical stack") for warning in posterior.warnings)
    assert not missed(posterior, H=38, sediment_thickness=5)


@pytest.mark.parametrize("lag", [2.2, 3.2])
def test_a_misread_onset_is_no_basin(rfs, lag):
    misread = ri.invert_hk(replace(rfs, start=rfs.start + lag), sampler="grid")
    assert misread.status == "unresolved"
    assert "see --onset" in misread.warnings[0]


def test_a_stack_that_no_basin_explains_says_so_and_widens(basin):
    chirp = 0.5 * np.sin(0.25 * basin.time**2) * ((basin.time > 3) & (basin.time < 12))
    posterior = ri.invert_hk(replace(basin, data=basin.data + chirp), sampler="grid", sediment="on")
    assert posterior.findings["waveform_fit"] < 0.5
    assert posterior.status == "unresolved"
    assert any("fit the stack poorly" in warning for warning in posterior.warnings)
    assert np.ptp(np.quantile(posterior.draws["H"], [0.05, 0.95])) > 40


@pytest.fixture(scope="module")
def ice_sheet():
    layers = earth((2.5, 3.85, 1.92), (33, 6.35, 3.6))
    layers.density[0] = 0.92
    return record(layers)


def test_ice_is_recognised_and_measured(ice_sheet):
    posterior = ri.invert_hk(ice_sheet, sampler="grid")
    assert (posterior.status, posterior.findings["model"]) == ("resolved", "ice")
    assert "looks like ice" in posterior.warnings[0]
    assert not missed(posterior, H=35.5, ice_thickness=2.5, basement_kappa=6.35 / 3.6)
    assert posterior.draws["ice_thickness"].std() < 0.1
    assert "without the ice" in posterior.plot().axes[0].get_title("left")


def test_ice_of_a_given_thickness_by_the_command(cli, ice_sheet, tmp_path):
    ice_sheet.save(tmp_path / "rfs")
    options = "--ice-thickness", 2.5, "--vp", 6.3, "--sampler", "grid", "--no-plots"
    assert cli("hk", tmp_path / "rfs", "--out", tmp_path / "out", *options)[0] == 0
    row = pd.read_csv(tmp_path / "out" / "summary.csv").iloc[0]
    assert 2.4 < row.ice_thickness_q05 < 2.5 < row.ice_thickness_q95 < 2.6
    assert row.H_q05 < 35.5 < row.H_q95 < row.H_q05 + 6
    assert row.ice_log10_bayes_factor > 5


def test_ice_that_is_not_there_is_questioned(basin):
    posterior = ri.invert_hk(basin, ice_thickness=1.0, sampler="grid")
    assert "sediment fits the traces far better" in posterior.warnings[0]
    with pytest.raises(ri.InputError, match="ice over water"):
        ri.invert_hk(basin, ice=True, water_depth=1)
    with pytest.raises(ri.SettingsError, match="ice-thickness"):
        ri.invert_hk(basin, ice_thickness=2500)


def test_the_classical_estimates_under_thin_sediment():
    rfs = record(earth((0.6, 2.2, 0.7), (33, 6.35, 3.6)), snr=np.inf)
    assert resonance(rfs)[0] == pytest.approx(2 * 0.6 / 0.7, abs=0.1)
    picks = sediment_picks(rfs, StackSettings(h_range=(20, 50)))
    assert [picks["filtered_H"], picks["sequential_H"]] == pytest.approx([33.6] * 2, abs=2)


def test_an_abyssal_plain():
    layers = earth((0.3, 1.7, 0.3), (7, 6.4, 3.6), water=4)
    posterior = ri.invert_hk(record(layers, gaussian=1.5, snr=60))
    assert posterior.findings["water_depth"] == 4
    assert (posterior.findings["model"], posterior.findings["sampler"]) == (
        "sea floor",
        "tempering",
    )
    assert not missed(posterior, H=7.3, moho_depth=11.3, sediment_thickness=0.3)
    assert posterior.status == "resolved"
    assert posterior.draws["H"].std() < 1  # the prior's is 4.9 km
    assert posterior.draws["sediment_thickness"].std() < 0.15
    assert posterior.plot().axes


def test_priors_hold_on_the_sea_floor():
    rfs = record(earth((7, 6.4, 3.6), water=4))
    priors = {"h": ri.Normal(7.2, 0.1), "kappa": Uniform(1.77, 1.79)}
    draws = moho_posterior(rfs, HKSettings(sediment="off", **priors))[0].draws
    assert np.quantile(draws["H"], [0.05, 0.95]) == pytest.approx([7.2, 7.2], abs=0.22)
    assert 1.77 <= draws["kappa"].min() < draws["kappa"].max() <= 1.79


@pytest.mark.parametrize(("upper", "increase"), [((5.9, 3.3), 1), ((6.5, 3.8), 0)])
def test_a_mid_crustal_interface_of_either_sign(upper, increase):
    lower = (6.6, 3.8) if increase else (6.0, 3.35)
    posterior = ri.invert_hk(
        record(earth((16, *upper), (24, *lower))), mid_crust=True, sampler="grid"
    )
    assert posterior.findings["mid_status"] == "resolved"
    assert posterior.findings["p_mid_increase"] == pytest.approx(increase, abs=0.05)
    assert not missed(posterior, H=40, mid_depth=16, mid_kappa=upper[0] / upper[1])


@pytest.mark.parametrize("seed", range(4))
def test_the_mohos_own_phases_are_no_mid_crustal_interface(seed):
    rfs = station(seed, thickness=28 + 6 * seed, gradient=0.05, transition=seed, relief=0.01)
    assert ri.invert_hk(rfs, mid_crust=True, sampler="grid").findings["mid_status"] == "unresolved"


def test_oplo_is_a_sediment_station(cli, shared, tmp_path):
    assert cli("hk", shared / "data" / "rfsed", "--out", tmp_path, "--sampler", "grid")[0] == 0
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert row.sediment_log10_bayes_factor > 5
    assert row.sediment_thickness_q05 > 0.3
    assert row.waveform_fit > 0.6
    assert (row.status, row.H) == ("resolved", pytest.approx(30, abs=1.5))
    assert (tmp_path / "figures" / "NL.OPLO.png").exists()


def in_a_borehole(layers, slowness, depth, omega):
    """The ratio of radial to vertical, carried down the top layer by the equations of motion."""
    p, density = slowness, layers.density[0]
    shear, stiff = density * layers.vs[0] ** 2, density * layers.vp[0] ** 2
    share = 1 - 2 * shear / stiff
    system = np.zeros((4, 4))
    system[[0, 0, 1, 1], [1, 2, 0, 3]] = -p, 1 / shear, -p * share, 1 / stiff
    system[2, [0, 3]] = density - 4 * p**2 * shear * (1 - shear / stiff), -p * share
    system[3, [1, 2]] = density, -p
    radial, up = surface_spectra(layers, p, "P", omega[1], omega.size)
    q, waves = np.linalg.eig(system)
    sizes = np.linalg.inv(waves)[:, :2] @ np.array([radial, -up])
    radial, down = (waves @ (sizes * np.exp(-1j * np.outer(q, omega) * depth)))[:2]
    return -radial / down


@pytest.mark.parametrize("depth", [0.4, 1.5])
def test_the_response_of_a_buried_sensor(depth):
    columns = np.array([BASIN.thickness, BASIN.vp, BASIN.vs, BASIN.density])[:, None]
    omega = 0.05 * np.arange(100)
    ratio = cover_response(*columns, 0.0, 0.06, np.zeros(1), omega, depth)[0, 0]
    np.testing.assert_allclose(
        ratio, in_a_borehole(BASIN, 0.06, depth, omega), atol=2e-3, rtol=2e-3
    )


def test_a_sensor_under_slow_ground_gives_the_whole_columns_kappa():
    layers, rng = earth((0.45, 1.9, 0.5), CRUST), np.random.default_rng(0)
    omega, slowness = 2 * np.pi * np.fft.rfftfreq(4096, 0.1), np.linspace(0.045, 0.075, 20)
    pulse = np.exp(-((omega / 5) ** 2) - 10j * omega)
    spectra = np.array([in_a_borehole(layers, p, 0.45, omega) for p in slowness])
    spectra += 0.1 * (rng.normal(size=spectra.shape) + 1j * rng.normal(size=spectra.shape))
    rfs = ri.ReceiverFunctions(
        np.fft.irfft(spectra * pulse)[:, :700] * np.sqrt(np.pi) / 0.25,
        **{"delta": 0.1, "start": -10, "slowness": slowness, "gaussian": 2.5},
        station=ri.Station("XX.A", sensor_depth=0.45),
        flags=[ri.Flag("borehole", "buried", ("H", "kappa"))],
    )
    found = ri.invert_hk(rfs, vp=ri.Normal(6.35, 0.05), sampler="grid")
    kappa = (0.45 / 0.5 + 33 / 3.6) / (0.45 / 1.9 + 33 / 6.35)
    assert (found.status, missed(found, H=33.45, kappa=kappa)) == ("resolved", {})
    assert ri.invert_hk(rfs, sediment="off", sampler="grid").status == "unresolved"
