import numpy as np
import pytest

from rfinvert import InputError
from rfinvert.core.earth_model import EarthModel, layers_of

CRUST = {"thickness": [35, 0], "vp": [6.3, 8.0], "vs": [3.6, 4.5]}


@pytest.mark.parametrize("count", [1, 2, 7])
def test_layers_come_back_as_they_were_given(count):
    rng = np.random.default_rng(count)
    thickness, vs = np.append(rng.uniform(0.1, 20, count - 1), 0), rng.uniform(2, 4.5, count)
    layers = layers_of(EarthModel.from_layers(thickness, 1.8 * vs, vs, 2.7, qs=200, water=1.5))
    np.testing.assert_allclose([layers.thickness, layers.vs, layers.vp], [thickness, vs, 1.8 * vs])
    np.testing.assert_allclose([layers.density, layers.qp], [[2.7] * count, [450] * count])
    assert layers.water == 1.5


def test_a_model_shows_its_numbers():
    model = EarthModel.from_layers(**CRUST)
    assert model.moho == 35
    assert repr(model).splitlines()[-1].split()[:3] == ["35.00", "8.000", "4.500"]
    vp, vs, _ = model.plot().axes[0].lines
    assert (set(vp.get_xdata()), set(vs.get_xdata())) == ({6.3, 8.0}, {3.6, 4.5})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thickness": [35, 20]}, "must end in 0"),
        ({"thickness": [-3, 0]}, "layer 1 needs a positive"),
        ({"thickness": [np.nan, 0]}, "layer 1 needs a positive"),
        ({"thickness": [35_000, 0]}, "must be in km"),
        ({"thickness": []}, "thickness must be a flat list"),
        ({"vs": [3.6, 4, 4.5]}, "vs has 3 values for 2 layers"),
        ({"vp": "fast"}, "vp must be a list of numbers"),
        ({"vp": [6300, 8000]}, "km/s"),
        ({"vp": [3.6, 4.5], "vs": [6.3, 8]}, "Vp/Vs"),
        ({"density": [2700, 3300]}, "g/cm³"),
        ({"water": -1}, "water must be"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        EarthModel.from_layers(**CRUST | change)
