"""Figures on a user's own Axes, and in a notebook."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rfinvert as ri
from rfinvert.plotting.hk import hk_figure, stack_figure
from rfinvert.plotting.lab import lab_figure
from rfinvert.plotting.overview import intervals_figure
from tests.helpers import pulse_station

STORED = Path(__file__).parents[1] / "fixtures"


def stored(kind):
    return ri.load(STORED / f"{kind}-format-1.nc")


DRAWINGS = {
    "Crustal thickness H (km)": lambda ax: hk_figure(stored("hk"), ax=ax),
    "Drop in Vs (%)": lambda ax: lab_figure(stored("lab"), ax=ax),
    "H (km)": lambda ax: replace(stored("hk"), _plotter=None).plot(ax),
    "Time after P (s)": lambda ax: pulse_station().plot(ax),
}


@pytest.mark.parametrize("label", DRAWINGS)
def test_only_the_given_axes_are_drawn_on(label):
    figure = Figure()
    other, own = figure.subfigures(1, 2)[0].subplots(2)
    assert DRAWINGS[label](own) is figure
    assert (own.get_xlabel(), own.has_data(), other.has_data()) == (label, True, False)
    assert not figure.texts + figure.legends
    with pytest.raises(ri.InputError, match="ax must be one matplotlib Axes"):
        DRAWINGS[label](figure)


def test_a_stack_is_drawn_with_its_maximum():
    (pick,) = stack_figure(ri.stack_hk(pulse_station(), vp=6.3, bootstrap=0)).axes[0].lines
    assert pick.get_xydata()[0] == pytest.approx([35, 1.75], rel=0.005)


def test_intervals_keep_each_station_and_its_name(tmp_path):
    names, median = ["A", r"$\nothing$", "C"], np.array([30, 40, np.nan])
    figure = intervals_figure(names, median, median - 1, median + 2, [True, False, False], "H (km)")
    figure.savefig(tmp_path / "a.png")
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == names
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[30, 0]], [[40, 1]]]
    assert [text.get_text() for text in axes.texts] == ["no result"]


def test_a_figure_shows_in_a_notebook_without_pyplot():
    code = f"""
import sys, rfinvert
image = rfinvert.load({str(STORED / "hk-format-1.nc")!r}).plot()._repr_png_()
print(image[1:4], "matplotlib.pyplot" in sys.modules)"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["b'PNG'", "False"]
