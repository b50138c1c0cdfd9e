import numpy as np
import pytest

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
