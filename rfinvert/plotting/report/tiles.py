"""The survey's figure, cut into its panels so that a narrow screen can stack them."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from rfinvert.imaging.survey_depths import SurveyDepths
from rfinvert.plotting.report.page import data_address
from rfinvert.plotting.style import dpi_of, pixels_of, save_figure, save_pixels
from rfinvert.plotting.survey import Marks, survey_figure


class Tile(NamedTuple):
    """A panel's image, and its `marks`: a station's number, and pixels from the top left."""

    source: str
    title: str
    width: int
    height: int
    marks: list[tuple[int, int, int]]


def survey_tiles(survey: SurveyDepths, path: Path | None) -> list[Tile]:
    """The whole figure is also saved at `path`, if there is one."""
    panels: list[Marks] = []
    figure = survey_figure(survey, panels)
    pixels = pixels_of(figure)
    image = Image.fromarray(pixels).convert("RGB")
    if path and path.suffix == ".png":
        save_pixels(pixels, path, dpi_of(figure))
    elif path:
        save_figure(figure, path)
    scale, tiles = image.width / figure.bbox.width, []
    for axes, stations, points in panels:
        left, bottom, right, top = (round(scale * x) for x in axes.figure.bbox.extents)
        x, y = scale * axes.transData.transform(points).T
        marks = np.column_stack([stations, x - left, top - y])[np.isfinite(y)].round().astype(int)
        part = image.crop((left, image.height - top, right, image.height - bottom))
        source, title = data_address(part, quality=90), axes.get_title("left")
        tiles.append(Tile(source, title, *part.size, list(map(tuple, marks.tolist()))))
    return tiles
