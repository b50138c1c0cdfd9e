"""From a CCP image to maps of its interfaces, and to sections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import GreatCircle, unit_vectors, wrapped
from rfinvert.core.points import Points
from rfinvert.core.units import EARTH_RADIUS, KM_PER_DEGREE
from rfinvert.imaging import ccp_picks
from rfinvert.imaging.ccp import Image, Layout, Source
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.imaging.sections import Section, thin_width
from rfinvert.inversion.spatial.column import Search, column_posteriors
from rfinvert.physics.rays import delays_per_km
from rfinvert.stats.random import named_generator

_CHUNK = 128
_STATISTICS = ("depth", "depth_q05", "depth_q95", "depth_sd")


class Interface(NamedTuple):
    """A table with a row for each of the grid's `nodes`, and node × replicate draws of depth."""

    nodes: Any
    table: dict[str, Any]
    draws: Floats

    def on_grid(self, values: Floats, layout: Layout, *, resolved: bool = True) -> Floats:
        """A column or the draws as a map. By default NaN where the interface is not resolved."""
        shown = (self.table["status"] == "resolved") | (not resolved)
        result = np.full((*values.shape[1:], layout.grid.rows * layout.grid.columns), np.nan)
        result[..., self.nodes[shown]] = values[shown].T
        return result.reshape(*values.shape[1:], layout.grid.rows, layout.grid.columns)


def searches(sources: Sequence[Source], settings: CCPSettings) -> dict[str, Search]:
    """Ps has no LAB, since the Moho's multiples arrive in its place."""
    rfs = sources[0].rfs
    slowness = min(float(np.mean([source.rfs.slowness.mean() for source in sources])), 0.115)
    gaussian = float(np.median([source.rfs.gaussian or 1 for source in sources]))
    width = 1 / (math.sqrt(2) * gaussian * float(delays_per_km(1.78, 7.2, slowness)[0]))
    found = {"moho": Search(0.08, width, settings.moho_range)}
    return found | ({"lab": Search(-0.04, width, settings.lab_range)} if rfs.phase == "S" else {})


def picks(name: str, depth: Floats, columns: Floats, search: Search) -> dict[str, Floats]:
    pick = ccp_picks.lab_picks if name == "lab" else ccp_picks.moho_picks
    return pick(depth, columns, search.limits)


def _posteriors(
    image: Image, depth: Floats, nodes: Any, search: Search, moho: Any, seed: int, threads: int
) -> dict[str, Any]:
    cubes = [cube.reshape(depth.size, -1) for cube in (image.amplitude, *image.replicates)]

    def some(first: int) -> dict[str, Any]:
        rows = slice(first, first + _CHUNK)
        profiles = np.stack([cube[:, nodes[rows]].T for cube in cubes], axis=1)
        above = moho and {key: values[rows] for key, values in moho.items()}
        rng = named_generator(seed, "ccp", str(first), str(search.height))
        return column_posteriors(depth, profiles, search, above, rng)

    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(some, range(0, nodes.size, _CHUNK)))
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def interface_maps(
    image: Image, layout: Layout, wanted: dict[str, Search], settings: CCPSettings, threads: int
) -> dict[str, Interface]:
    """For the columns that any trace reaches within the depths searched."""
    depth, maps = layout.depth, {}
    for name, search in wanted.items():
        searched = (depth >= search.limits[0]) & (depth <= search.limits[1])
        if not (nodes := np.flatnonzero(image.hits[searched].any(axis=0))).size:
            continue
        columns, hits = (
            x.reshape(depth.size, -1)[:, nodes].T for x in (image.amplitude, image.hits)
        )
        classical = picks(name, depth, columns, search)
        reason = ccp_picks.poor_coverage(
            depth, hits, search.limits, settings.min_hits, whole=name == "lab"
        )
        sampled = reason == ""
        if name == "lab":
            weak = sampled & (classical["amplitude"] > ccp_picks.WEAKEST_LAB)
            reason = np.where(weak, f"weaker than {ccp_picks.WEAKEST_LAB}", reason)
        classical["pick"] = np.where(reason == "", classical["pick"], np.nan)
        found: dict[str, Any] = dict.fromkeys(("log10_bayes_factor", *_STATISTICS), np.nan * nodes)
        found |= {"status": np.full(nodes.size, "failed"), "draws": np.zeros((nodes.size, 0))}
        if len(image.replicates):
            moho = picks("moho", depth, columns, wanted["moho"]) if name == "lab" else None
            found = _posteriors(image, depth, nodes, search, moho, settings.seed, threads)
            found["status"] = np.where(sampled, found["status"], "unresolved")
        north, east = (axis.ravel()[nodes] for axis in layout.grid.nodes())
        table = {"longitude": wrapped(east), "latitude": north, "status": found["status"]}
        table |= {f"{name}_{key}": found[key] for key in _STATISTICS}
        table |= {"log10_bayes_factor": found["log10_bayes_factor"]}
        table |= {"hits": np.median(hits[:, searched], axis=1).astype(int)}
        table |= {f"{name}_{key}": values for key, values in classical.items()}
        maps[name] = Interface(nodes, table | {"pick_rejected": reason}, found["draws"])
    return maps


def cut_section(
    line: GreatCircle,
    layout: Layout,
    cubes: dict[str, Floats],
    maps: dict[str, Interface],
    ground: Points | None,
    settings: CCPSettings,
) -> Section:
    grid = layout.grid
    step = max(grid.spacing * KM_PER_DEGREE / 4, line.length / 2000)
    distance = np.linspace(0, line.length, math.ceil(line.length / step) + 1)
    north, east = line.at(distance)
    table = {"distance": distance, "longitude": east, "latitude": north}
    if ground:
        tree = spatial.KDTree(unit_vectors(ground.latitude, ground.longitude))
        gap, nearest = tree.query(unit_vectors(north, east))
        table["elevation_km"] = np.where(gap * EARTH_RADIUS < 50, ground.value[nearest], np.nan)
    for name, found in maps.items():
        for key in ("depth", "depth_q05", "depth_q95", "pick"):
            values = found.on_grid(found.table[f"{name}_{key}"], layout, resolved=key != "pick")
            table[f"{name}_{key}"] = grid.sample(values, north, east)
    width = {}
    if (lab := maps.get("lab")) and lab.draws.size:
        sampled = np.char.find(lab.table["pick_rejected"], "fewer") < 0
        seen = sampled & (lab.table["log10_bayes_factor"] > 0)
        draws = lab.on_grid(np.where(seen[:, None], lab.draws, np.nan), layout, resolved=False)
        width = thin_width(distance, grid.sample(draws, north, east), settings.thin)
    amplitude, sd, hits = (grid.sample(cubes[x], north, east) for x in ("amplitude", "sd", "hits"))
    amplitude[~(hits >= settings.min_hits)] = np.nan
    return Section(line, layout.depth, amplitude, sd, table, width)
