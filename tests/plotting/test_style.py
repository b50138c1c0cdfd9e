"""Width, type, rcParams and the main panel, which every figure takes from one place."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import rfinvert as ri
from rfinvert.plotting.style import StyledFigure, one_panel, pixels_of, styled
from tests.figures import legibility_faults
from tests.helpers import station

MODEL = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])


def has_colour(pixels, colour):
    return bool((np.asarray(pixels)[..., :3] == colour).all(axis=-1).any())


def test_a_command_and_a_study_write_figures_of_the_width_asked_for(cli, tmp_path, rfs):
    rfs.save(tmp_path / "rfs")
    options = "--sampler", "grid", "--figure-width", 85, "--font-size", 7, "--main-panel"
    assert cli("hk", tmp_path / "rfs", "--out", tmp_path / "a/hk", *options)[0] == 0
    study = tmp_path / "study.toml"
    study.write_text('out = "b"\nread.inputs = "rfs"\nhk.sampler = "grid"')
    assert cli("run", study)[0] == 0
    assert "hk: 1 of 1" in cli("run", study, *options[2:])[1]
    for folder in "ab":
        with Image.open(next((tmp_path / folder / "hk/figures").glob("*.png"))) as image:
            assert image.info["dpi"][0] == pytest.approx(300, abs=0.1)
            assert 25.4 * image.width / 300 == pytest.approx(85, abs=0.1)
    status, _, error = cli("hk", tmp_path / "rfs", "--out", tmp_path / "c", "--figure-width", 3.3)
    assert (status, "figure-width must be a number from 50 to 500 mm" in error) == (2, True)


def test_the_main_panel_can_be_had_alone(rfs):
    posterior = ri.invert_hk(rfs, sampler="grid")
    with ri.figure_style(85, 7, main_panel=True):
        figure = posterior.plot()
    (axes,) = figure.axes
    assert axes.xaxis.label.get_fontsize() == 7
    assert legibility_faults(figure) == []
    assert len(posterior.plot().axes) > 1


def test_rcparams_are_followed_even_after_they_are_put_back():
    own = {"font.size": 12, "figure.figsize": (5, 5), "axes.prop_cycle": mpl.cycler(color=["red"])}
    with mpl.rc_context(own):
        figure = MODEL.plot()
    pixels = pixels_of(figure)
    assert figure.get_figwidth() == 5
    assert figure.axes[0].get_xticklabels()[0].get_fontsize() == 12
    assert has_colour(pixels, (255, 0, 0))
    assert not has_colour(pixels, (0x00, 0x72, 0xB2))
    assert has_colour(pixels_of(MODEL.plot()), (0x00, 0x72, 0xB2))


def test_a_users_axes_keep_their_own_type():
    axes = Figure().subplots()
    station().plot(axes)
    assert axes._left_title.get_fontsize() == 1.2 * mpl.rcParams["font.size"]


def test_rcparams_reach_worker_processes(tmp_path):
    stations = {code: ri.synthesize("ak135", station=code) for code in ("XX.A", "XX.B")}
    with mpl.rc_context({"figure.facecolor": "#ffeedd"}), ri.figure_style(main_panel=True):
        ri.invert_hk(stations, out=tmp_path, sampler="grid", figure_format="png", jobs=2)
    with Image.open(tmp_path / "figures/XX.B.png") as image:
        assert image.getpixel((0, 0))[:3] == (0xFF, 0xEE, 0xDD)


def test_long_words_are_broken_to_fit_and_the_check_would_see_if_they_were_not():
    @styled
    def wordy():
        figure, axes = one_panel(None, (3.3, 3))
        axes.set(xlabel="Distance " * 12, ylabel="Depth " * 14)
        axes.set_title("A title " * 14, loc="left")
        figure.suptitle("A heading " * 12)
        return figure

    assert isinstance(wordy(), StyledFigure)
    assert sum("cut off" in fault for fault in legibility_faults(wordy())) == 4
    with ri.figure_style(85):
        assert legibility_faults(wordy()) == []
