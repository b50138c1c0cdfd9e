"""From a CCP image to maps of its interfaces, and to sections."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.delays import delays_per_km
from rfinvert.core.errors import SettingsError
from rfinvert.core.geodesy import unit_vectors, wrapped
from rfinvert.core.measured.points import Points
from rfinvert.core.units import EARTH_RADIUS, KM_PER_DEGREE
from rfinvert.imaging.ccp import picks
from rfinvert.imaging.ccp.image import Coverage, Migration, ringing_error
from rfinvert.imaging.ccp.sections import Line, Section, thin_width
from rfinvert.imaging.ccp.stacks import HALF_WEIGHT_WIDTH, Layout, Stack, stack
from rfinvert.imaging.grid import MapGrid
from rfinvert.inversion.ccp.column import Search, column_posteriors
from rfinvert.inversion.ccp.steps import blur_steps
from rfinvert.stats.random import named_generator

_CHUNK = 128
_STATISTICS = ("depth", "depth_q05", "depth_q95", "depth_sd")
_MOHO_SPAN = 40.0  # km: the range that one would search without having seen the data
# The images of Ps's multiples: the name in ccp.nc, and the title.
MULTIPLES = {
    "amplitude_ppps": "PpPs",
    "amplitude_ppss": "PpSs+PsPs",
    "amplitude_combined": "Combined",
}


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


def searches(migration: Migration) -> dict[str, Search]:
    """Ps has no LAB, since the Moho's multiples arrive in its place."""
    sources, moho_range, settings = migration.sources, migration.moho_range, migration.settings
    slowness = min(float(np.mean([source.rfs.slowness.mean() for source in sources])), 0.115)
    gaussian = float(np.median([source.rfs.gaussian or 1 for source in sources]))
    width = 1 / (math.sqrt(2) * gaussian * float(delays_per_km(1.78, 7.2, slowness)[0]))
    moho = Search(0.08, width, moho_range, 0 if settings.moho_range else _MOHO_SPAN)
    if (
        migration.phase == "P"
    ):  # direct P and the cover leave lobes that say nothing of deeper clutter
        return {"moho": moho._replace(clutter_top=moho_range[0])}
    return {"moho": moho, "lab": Search(-0.04, width, settings.lab_range, lobes=migration.lobes)}


def classical_picks(name: str, depth: Floats, columns: Floats, search: Search) -> dict[str, Floats]:
    pick = picks.lab_picks if name == "lab" else picks.moho_picks
    return pick(depth, columns, search.limits)


def _reached_columns(image: Stack, depth: Floats, search: Search) -> Integers:
    """Those that any trace reaches within the depths searched, counted row after row."""
    searched = (depth >= search.limits[0]) & (depth <= search.limits[1])
    return np.flatnonzero(image.hits[searched].any(axis=0))


def _profiles(cube: Floats, columns: Integers) -> Floats:
    """As column × depth."""
    return cube.reshape(len(cube), -1)[:, columns].T


class ColumnPosteriors:
    """Those of each interface in each column that is reached, gathered band after band."""

    def __init__(self, migration: Migration, ringing: Stack | None, threads: int) -> None:
        self._depth, self._settings = migration.layout.depth, migration.settings
        self._searches, self._ringing, self._threads = searches(migration), ringing, threads
        self._parts: dict[str, list[dict[str, Any]]] = {name: [] for name in self._searches}

    def add(self, band: Stack) -> None:
        doubt = ringing_error(band, self._ringing, self._depth) if self._ringing else None
        for name in self._searches:
            self._parts[name] += self._in_band(name, band, doubt)

    def of(self, name: str) -> dict[str, Any]:
        """The results of `column_posteriors` for "moho" or "lab"."""
        parts = self._parts[name]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _uniform(self, name: str, count: int) -> Floats:
        """For the next `count` columns. A column's numbers do not depend on the bands."""
        done = sum(len(part["draws"]) for part in self._parts[name])
        seed, height = self._settings.seed, str(self._searches[name].height)
        blocks = [
            named_generator(seed, "ccp", str(first), height).random(
                (_CHUNK, self._settings.bootstrap)
            )
            for first in range(done - done % _CHUNK, done + count, _CHUNK)
        ]
        return np.concatenate(blocks)[done % _CHUNK :][:count]

    def _in_band(self, name: str, band: Stack, doubt: Floats | None) -> list[dict[str, Any]]:
        depth, search = self._depth, self._searches[name]
        if not (columns := _reached_columns(band, depth, search)).size:
            return []
        uniform = self._uniform(name, columns.size)

        def some(first: int) -> dict[str, Any]:
            chunk, moho = slice(first, first + _CHUNK), None
            cubes = band.amplitude, *band.replicates
            profiles = np.stack([_profiles(cube, columns[chunk]) for cube in cubes], axis=1)
            if name == "lab":
                moho = classical_picks("moho", depth, profiles[:, 0], self._searches["moho"])
            sd = None if doubt is None else _profiles(doubt, columns[chunk])
            return column_posteriors(depth, profiles, search, moho, uniform[chunk], sd)

        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(some, range(0, columns.size, _CHUNK)))


def _judge_moho(
    depth: Floats, hits: Floats, search: Search, least: int, found: dict[str, Any]
) -> tuple[Any, Any]:
    """Each column's status, and why it has no pick. Only the pulse's own depth needs the traces."""
    few, status = hits < least, found["status"]
    if "centre" in found:
        at_pulse = np.abs(depth - found["centre"][:, None]) <= search.width
        status = np.where(np.any(few & at_pulse, axis=1), "unresolved", status)
    searched = (depth >= search.limits[0]) & (depth <= search.limits[1])
    is_poor = (few[:, searched].mean(axis=1) > 0.5) & (status != "resolved")
    return status, np.where(
        is_poor, f"over half of the depth range has fewer than {least} traces", ""
    )


def interface_maps(
    migration: Migration, image: Stack, posteriors: ColumnPosteriors, coverage: Coverage
) -> dict[str, Interface]:
    """For the columns that any trace reaches within the depths searched."""
    layout, has_posteriors = migration.layout, bool(migration.settings.bootstrap)
    depth, least, maps = layout.depth, coverage.least, {}
    for name, search in searches(migration).items():
        searched = (depth >= search.limits[0]) & (depth <= search.limits[1])
        if not (nodes := _reached_columns(image, depth, search)).size:
            continue
        cubes = image.amplitude, image.hits, coverage.hits
        columns, reached, hits = (_profiles(cube, nodes) for cube in cubes)
        found: dict[str, Any] = dict.fromkeys(("log10_bayes_factor", *_STATISTICS), np.nan * nodes)
        found |= {"status": np.full(nodes.size, "failed"), "draws": np.zeros((nodes.size, 0))}
        if has_posteriors:
            found = posteriors.of(name)
        if name == "lab":
            classical = classical_picks(name, depth, columns, search)
            reason = picks.poor_coverage(depth, hits, search.limits, least)
            if has_posteriors:
                found["status"] = np.where(reason == "", found["status"], "unresolved")
            weak = (reason == "") & (classical["amplitude"] > picks.WEAKEST_LAB)
            reason = np.where(weak, f"weaker than {picks.WEAKEST_LAB}", reason)
        else:
            classical = classical_picks(
                name, depth, np.where(hits >= least, columns, np.nan), search
            )
            found["status"], reason = _judge_moho(depth, hits, search, least, found)
        classical["pick"] = np.where(reason == "", classical["pick"], np.nan)
        north, east = (axis.ravel()[nodes] for axis in layout.grid.nodes())
        if name == "lab" and has_posteriors:
            reach = HALF_WEIGHT_WIDTH * np.interp(found["depth"], depth, layout.knots)
            blur_steps(found, EARTH_RADIUS * unit_vectors(north, east), reach, search.width)
        table = {"longitude": wrapped(east), "latitude": north, "status": found["status"]}
        table |= {f"{name}_{key}": found[key] for key in _STATISTICS}
        table |= {"log10_bayes_factor": found["log10_bayes_factor"]}
        table |= {"hits": np.median(reached[:, searched], axis=1).astype(int)}
        table |= {f"{name}_{key}": values for key, values in classical.items()}
        maps[name] = Interface(nodes, table | {"pick_rejected": reason}, found["draws"])
    return maps


def add_pick_differences(
    maps: dict[str, Interface], migration: Migration, other: Floats, coverage: Coverage
) -> None:
    """Give each map's table how far its picks move in the `other` stack, in km."""
    depth, wanted = migration.layout.depth, searches(migration)
    for name, found in maps.items():
        seen = np.where(coverage.hits >= coverage.least, other, np.nan) if name == "moho" else other
        columns = _profiles(seen, found.nodes)
        moved = classical_picks(name, depth, columns, wanted[name])["pick"]
        found.table[f"{name}_pick_difference"] = moved - found.table[f"{name}_pick"]


def leave_one_out(migration: Migration, where: tuple[float, float]) -> dict[str, Any]:
    """The picks in one column with every station, and without each that reaches it."""
    sources, layout = migration.sources, migration.layout
    column = layout._replace(
        grid=MapGrid(float(where[0]), float(where[1]), layout.grid.spacing, 1, 1)
    )
    alone = [stack([source.alone()], column) for source in sources]
    weight = np.array([x.weight.ravel() for x in alone], float)
    amplitude = np.nan_to_num(np.array([x.amplitude.ravel() for x in alone], float))
    sums = np.stack([weight, weight * amplitude], axis=-1)
    if not (near := np.flatnonzero(sums[..., 0].any(axis=1))).size:
        raise SettingsError(f"no trace reaches the column of leave-out, at {where}")
    rest = sums.sum(axis=0) - np.concatenate([0 * sums[:1], sums[near]])
    columns = rest[..., 1] / np.where(rest[..., 0] > 1e-6, rest[..., 0], np.nan)
    table: dict[str, Any] = {
        "left_out": ["", *(sources[i].rfs.station.code for i in near.tolist())]
    }
    table["share_of_weight"] = np.append(0, sums[near, :, 0].sum(axis=1) / sums[..., 0].sum())
    for name, search in searches(migration).items():
        found = classical_picks(name, layout.depth, columns, search)
        found["pick"] = np.where(np.abs(found["amplitude"]) > 0, found["pick"], np.nan)
        found["change"] = found["pick"] - found["pick"][0]
        table |= {f"{name}_{key}": values for key, values in found.items()}
    return table


def _image_at(amplitude: Floats, axis: Floats, depth: Floats) -> Floats:
    """A section's amplitude at one depth for each distance."""
    level = np.abs(axis[:, None] - np.nan_to_num(depth)).argmin(axis=0)
    return amplitude[level, np.arange(depth.size)]


def cut_section(
    line: Line,
    layout: Layout,
    cubes: dict[str, Floats],
    maps: dict[str, Interface],
    ground: Points | None,
    coverage: Coverage,
    thin: float,
) -> Section:
    """The image is interpolated. Depths are not, since between two modes there is no interface."""
    grid = layout.grid
    step = max(grid.spacing * KM_PER_DEGREE / 4, line.length / 2000)
    distance = np.linspace(0, line.length, math.ceil(line.length / step) + 1)
    north, east = line.at(distance)
    table = {"distance": distance, "longitude": east, "latitude": north}
    amplitude, sd = (grid.sample(cubes[x], north, east) for x in ("amplitude", "sd"))
    if "coherence" in cubes:
        weight = grid.sample(cubes["coherence"], north, east) ** 2
        amplitude, sd = amplitude * weight, sd * weight
    blank = ~(grid.sample(coverage.hits, north, east) >= coverage.least)
    amplitude[blank] = np.nan
    multiples = {
        title: np.where(blank, np.nan, grid.sample(cubes[name], north, east))
        for name, title in MULTIPLES.items()
        if name in cubes
    }
    if ground:
        tree = spatial.KDTree(unit_vectors(ground.latitude, ground.longitude))
        gap, nearest = tree.query(unit_vectors(north, east))
        table["elevation_km"] = np.where(gap * EARTH_RADIUS < 50, ground.value[nearest], np.nan)
    for name, found in maps.items():
        for key in ("depth", "depth_q05", "depth_q95", "pick"):
            values = found.on_grid(found.table[f"{name}_{key}"], layout, resolved=key != "pick")
            table[f"{name}_{key}"] = grid.nearest(values, north, east)
        under = _image_at(amplitude, layout.depth, table[f"{name}_depth"])
        for key in ("depth", "depth_q05", "depth_q95"):
            table[f"{name}_{key}"][np.isnan(under)] = np.nan
        under = _image_at(amplitude, layout.depth, table[f"{name}_pick"])
        table[f"{name}_pick"][~(under < 0 if name == "lab" else under > 0)] = np.nan
    width = {}
    if (lab := maps.get("lab")) and lab.draws.size:
        sampled = np.char.find(lab.table["pick_rejected"], "fewer") < 0
        seen = sampled & (lab.table["log10_bayes_factor"] > 0)
        draws = lab.on_grid(np.where(seen[:, None], lab.draws, np.nan), layout, resolved=False)
        width = thin_width(distance, grid.sample(draws, north, east), thin)
    return Section(line, layout.depth, amplitude, sd, table, width, multiples)
