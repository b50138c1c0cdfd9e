from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.taup.velocity_model import VelocityModel

from rfinvert import InputError
from rfinvert.core.earth_model import layers_of
from rfinvert.io.tables.models import load_model


def model_from(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "model.txt").write_text(text, encoding=encoding)
    return load_model(path)


@pytest.mark.parametrize(
    "text",
    [
        "0 6.3 3.6\n35 6.3 3.6\n35 8 4.5\n",
        "my crust\n# depth vp vs n\n0 6.3 3.6 0\n35 6.3 3.6 0\n35 8 4.5 10\n",
        "Depth (km);Vp;Vs\n0;6,3;3,6\n35;6,3;3,6\n35;8;4,5\n",
        "vs,vp,thickness\n3.6,6.3,35\n4.5,8,0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_one_model(tmp_path, text, encoding):
    layers = layers_of(model_from(tmp_path, text, encoding))
    np.testing.assert_allclose(
        [layers.thickness, layers.vp, layers.vs], [[35, 0], [6.3, 8], [3.6, 4.5]]
    )
    np.testing.assert_allclose(layers.density, [2.78, 3.29], atol=0.01)


def test_water_density_and_q(tmp_path):
    text = "thickness vp vs rho qs\n4 1.5 0 1030 0\n7 6.5 3.7 2900 300\n0 8 4.5 3300 100\n"
    layers = layers_of(model_from(tmp_path, text))
    assert layers.water == 4
    np.testing.assert_allclose([layers.density, layers.qs], [[2.9, 3.3], [300, 100]])


def test_a_gradient_keeps_its_travel_time(tmp_path):
    layers = layers_of(model_from(tmp_path, "0 5 3\n30 7 4\n"))
    assert np.sum(layers.thickness / layers.vp) == pytest.approx(15 * np.log(7 / 5), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 3.6 6.3\n35 4.5 8\n", "at 0 km: Vp/Vs"),
        ("0 6.3 3.6\n35 6.3 3.6\n20 8 4.5\n", "at 20 km: the depth is less"),
        ("0 6300 3600\n35 8000 4500\n", "Vp must be"),
        ("0 6.3 3.6\n35000 8 4.5\n", "must be in km"),
        ("0 6.3 3.6\n10 1.5 0\n35 8 4.5\n", "at 10 km: Vs must be positive"),
        ("0 6.3 3.6\n35 8\n", "line 2"),
        ("0 6.3 nan\n35 8 4.5\n", ""),
        ("", ""),
    ],
)
def test_bad_models_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"model.txt.*{cause}"):
        model_from(tmp_path, text)


MODEL96 = (
    "MODEL.01\nby depth, vs and vp\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n"
    "LINE08\nLINE09\nLINE10\nLINE11\n"
    " H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "thickness (m),vp,vs,rho\n800,2.5,1.2,2.1\n0,6.1,3.5,2.7\n",
        "Depth (m) Vp (m/s) Vs (m/s) Rho (kg/m³)\n0 2500 1200 2100\n800 2500 1200 2100\n"
        "800 6100 3500 2700\n",
        "# depth vp rho vs\n0 2.5 2.1 1.2\n.8 2.5 2.1 1.2\n.8 6.1 2.7 3.5\n",
        "# Columns: vs vp rho z\n1.2 2.5 2.1 0\n1.2 2.5 2.1 .8\n3.5 6.1 2.7 .8\n",
        "# Vs and Vp against depth, from a well\n0 2.5 1.2 2.1\n.8 2.5 1.2 2.1\n.8 6.1 3.5 2.7\n",
        "# depth vp vs\n0 2.5 1.2 2.1\n.8 2.5 1.2 2.1\n.8 6.1 3.5 2.7\n",
        "0 2.5 1.2 2.1 0 0 # soft\n.8 2.5 1.2 2.1 0 0\nmantle\n.8 6.1 3.5 2.7 0 0\n",
        MODEL96 + "0.8 2.5 1.2 2.1 0 0 0 0 1 1\n10 6.1 3.5 2.7 0 0 0 0 1 1\n",
    ],
)
def test_headings_and_formats_are_obeyed(tmp_path, text):
    model = model_from(tmp_path, text)
    found = [model.at(np.array([0.79, 0.81]), name) for name in ("vp", "vs", "density")]
    np.testing.assert_allclose(found, [[2.5, 6.1], [1.2, 3.5], [2.1, 2.7]])
    assert np.isinf([model.qp, model.qs]).all()


def test_model96_holds_q_or_its_inverse(tmp_path):
    text = MODEL96 + "30 6 3.5 2.7 0.1E-02 0.2E-02 0 0 1 1\n0 8 4.5 3.3 200 80 0 0 1 1\n"
    layers = layers_of(model_from(tmp_path, text))
    np.testing.assert_allclose([layers.qp, layers.qs], [[1000, 200], [500, 80]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MODEL96.replace("ISOTROPIC", "TRANSVERSE ISOTROPIC"), "line 3 .* must be ISOTROPIC"),
        (MODEL96 + "30 6 3.5\n", "line 13"),
        ("depth vs rho\n0 3.6 2.7\n", "line 1 names depth, vs, density"),
        ("# depth rho vp vs\n0 2.7 6 3.5 900 400\n", "line 1 names"),
        ("depth(mi) vp vs\n0 6 3.5\n", "its unit must be"),
    ],
)
def test_a_model_is_not_read_against_its_own_words(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        model_from(tmp_path, text)


@pytest.mark.parametrize("name", ["ak135.tvel", "iasp91.tvel", "prem.nd", "1066a.nd", "jb.nd"])
def test_taups_files_read_as_taup_reads_them(name):
    path = Path(obspy.__file__).parent / "taup" / "data" / name
    theirs, ours = VelocityModel.read_velocity_file(str(path)), load_model(path)
    depths = np.linspace(1.3, 2400, 97)
    for quantity, letter in (("vp", "p"), ("vs", "s"), ("density", "d")):
        np.testing.assert_allclose(ours.at(depths, quantity), theirs.evaluate_below(depths, letter))
