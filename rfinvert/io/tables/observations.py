"""Depths for the tectonic tests, from a table or from the draws of another command."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import wrapped
from rfinvert.core.observations import DRAWS, MAX_ROWS, Observations
from rfinvert.core.rejections import Rejection
from rfinvert.core.text import printable
from rfinvert.io.results.tables import unguarded
from rfinvert.io.tables import points
from rfinvert.io.tables.reader import Record, naming, read_table
from rfinvert.stats.posterior import read_posterior

X = {"x": ("x", "distance")}
_ORDER = ("basement_depth", "moho_depth", "lab_depth")
_OLDEST = 300  # Myr


def position(record: Record) -> float:
    """In km along a profile."""
    x = record.number("x") / (1000 if record.units.get("x") == "m" else 1)
    if abs(x) > 20_000:
        raise record.fault("x", "looks like metres; give km, or head the column x_m")
    return x


def _measure(record: Record, name: str) -> tuple[float, float]:
    if name == "age":
        return points.estimate(record, name, 0, _OLDEST)
    value, sd = points.depth_estimate(record, name)
    if name == "basement_depth" and value > 25:
        raise record.fault(name, f"looks like metres; give km, or head the column {name}_m")
    if name != "basement_depth" and value <= 0:
        raise record.fault(name, "is not below sea level; depths are positive down")
    return value, sd


def _disorder(values: Mapping[str, float]) -> str:
    known = [name for name in _ORDER if name in values]
    for upper, lower in itertools.pairwise(known):
        if values[lower] <= values[upper]:
            return f"{lower} {values[lower]:g} is not below {upper} {values[upper]:g}"
    return ""


class ObservationReader:
    """Collects what it leaves out in `rejected`, and what it assumes in `warnings`."""

    def __init__(self, keep_unresolved: bool, rng: np.random.Generator) -> None:
        self._keep, self._rng = keep_unresolved, rng
        self.below_sea_level = True  # or else, for stored posteriors, below the station
        self.rejected: list[Rejection] = []
        self.warnings: list[str] = []

    def read(self, path: Path, errors: Mapping[str, float], needed: Sequence[str]) -> Observations:
        """`errors` names the quantities, each with the sd to assume where none is given."""
        folder = (
            path.parent if path.name in ("summary.csv", "lab_map.csv", "moho_map.csv") else path
        )
        if (folder / "ccp.nc").is_file():
            rows = self._from_volume(folder / "ccp.nc", errors)
        elif (folder / "posteriors").is_dir():
            rows = self._from_posteriors(folder, errors)
        else:
            return self._from_table(points.table_in(path), errors, needed)
        kept = []
        for name, north, east, draws in rows:
            if fault := _disorder({key: float(np.median(x)) for key, x in draws.items()}):
                self.rejected.append(Rejection(str(path), f"depths out of order: {fault}", name))
            else:
                kept.append((name, north, east, math.nan, draws))
        with naming(path):
            found = self._start(kept)
            for name in errors:
                if all(name in row[-1] for row in kept):
                    found.add_draws(
                        name, np.array([np.resize(row[-1][name], DRAWS) for row in kept])
                    )
                elif name in needed:
                    raise InputError(f"these results hold no {name}")
        return found

    def _start(self, rows: Sequence[Any]) -> Observations:
        if not rows:
            cause = f": {self.rejected[0].reason}" if self.rejected else ""
            raise InputError(f"no usable point; {len(self.rejected)} left out{cause}")
        if len(rows) > MAX_ROWS:
            raise InputError(f"{len(rows):,} points; the limit is {MAX_ROWS:,}")
        return Observations(*(np.array([row[i] for row in rows]) for i in range(4)))  # type: ignore[arg-type]

    def _from_table(
        self, path: Path, errors: Mapping[str, float], needed: Sequence[str]
    ) -> Observations:
        rows: list[Any] = []
        with naming(path):
            headings = points.PLACE | points.LABELS | X | points.with_errors(*errors)
            for record in read_table(path, headings, needed):
                name = record.text("station")
                if name.lower().rstrip(".") in ("avg", "average", "mean"):
                    self.rejected.append(Rejection(f"{path}:{record.line}", "a row of averages"))
                    continue
                seen = {key: _measure(record, key) for key in errors if key in record.cells}
                values = {key: value for key, (value, _) in seen.items()}
                if reason := points.unusable(record, values, keep_unresolved=self._keep):
                    self.rejected.append(Rejection(f"{path}:{record.line}", reason, name))
                elif fault := _disorder(values):
                    raise InputError(f"line {record.line}: {fault}")
                else:
                    label = name or f"point {len(rows) + 1}"
                    rows.append((label, *points.place(record), position(record), seen))
            found = self._start(rows)
        for name in rows[0][-1]:
            value, sd = np.array([row[-1][name] for row in rows]).T
            if (count := int(np.isnan(sd).sum())) and errors[name]:
                self.warnings.append(
                    f"{name} has no error in {count} rows; ± {errors[name]:g} was used"
                )
            found.add_normal(name, value, np.nan_to_num(sd, nan=errors[name]), self._rng)
        return found

    def _from_posteriors(self, folder: Path, wanted: Mapping[str, float]) -> list[Any]:
        rows = []
        listed = folder / "summary.csv"
        with naming(listed):
            rows_of = read_table(listed, points.LABELS, ("station",)) if listed.exists() else []
        current = {printable(unguarded(record.text("station"))) for record in rows_of}
        for path in sorted((folder / "posteriors").glob("*.nc")):
            posterior = read_posterior(path)
            station, draws = posterior.station, posterior.draws
            if current and station.code.strip() not in current:
                self.rejected.append(Rejection(str(path), "not in summary.csv", station.code))
                continue
            status = posterior.status
            if "lab_depth" in wanted and status == "resolved":
                status = posterior.findings.get("lab_status", status)
            if status != "resolved" and not self._keep:
                self.rejected.append(
                    Rejection(str(path), f"status is not resolved: {status}", station.code)
                )
                continue
            if math.isnan(height := station.elevation if self.below_sea_level else 0):
                height, self.warnings[:] = (
                    0,
                    ["stations without an elevation were put at sea level"],
                )
            order = self._rng.permutation(posterior.mode.size)[:DRAWS]
            own = {"moho_depth": "H", "lab_depth": "lab_depth"}
            depths = {
                x: draws[own[x]].ravel()[order] - height for x in wanted if own.get(x) in draws
            }
            rows.append((station.code, station.latitude, station.longitude, depths))
        return rows

    def _from_volume(self, path: Path, wanted: Mapping[str, float]) -> list[Any]:
        import xarray as xr

        with naming(path), xr.open_dataset(path, engine="scipy") as volume:
            names = {x: x.replace("depth", "draws") for x in wanted}
            cubes: dict[str, Floats] = {
                x: volume[y].values for x, y in names.items() if y in volume
            }
            north, east = volume.latitude.values, wrapped(volume.longitude.values)
        known = np.array([np.isfinite(cube[0]) for cube in cubes.values()], ndmin=3)
        if lone := int(np.sum(known.any(axis=0) & ~known.all(axis=0))):
            self.warnings.append(f"{lone} columns resolve only one of the Moho and the LAB")
        return [
            (
                f"{east[j]:g} {north[i]:g}",
                north[i],
                east[j],
                {x: c[:, i, j] for x, c in cubes.items()},
            )
            for i, j in np.argwhere(known.all(axis=0))
        ]


def read_topography(path: Path) -> Observations:
    """With the elevation in km as the value, and no draws."""
    with naming(path):
        records = read_table(path, points.PLACE | X | points.ELEVATION, ("elevation",))
        rows = np.array([(*points.place(r), position(r), points.elevation(r)) for r in records])
        placed = np.isfinite(rows[:, :2]).all(axis=1) | np.isfinite(rows[:, 2])
        for record, sound in zip(records, placed & np.isfinite(rows[:, 3]), strict=True):
            if not sound:
                raise record.fault("elevation", "needs a value, and x or longitude and latitude")
        if len(records) < 2:
            raise InputError("topography needs at least two rows")
    north, east, x, height = rows.T
    return Observations(np.full(x.size, ""), north, east, x, {"elevation": height})
