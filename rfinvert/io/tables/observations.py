"""Depths for the tectonic tests, from a table or from the draws of another command."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import wrapped
from rfinvert.core.measured.observations import MAX_ROWS, Observations
from rfinvert.core.rejections import Rejection
from rfinvert.core.text import printable
from rfinvert.io.objects import is_dataset
from rfinvert.io.readings import gathering_readings
from rfinvert.io.results.manifest import has_result, results_in
from rfinvert.io.results.tables import unguarded
from rfinvert.io.tables import points, quantities
from rfinvert.io.tables.columns import Column, with_errors
from rfinvert.io.tables.measurements import Measurements, as_measurements, source_label
from rfinvert.io.tables.quantities import Quantity, Unit
from rfinvert.io.tables.reader import (
    SMALL_TABLE_ROWS,
    MemoryTable,
    Record,
    TableSource,
    naming,
    read_table,
)
from rfinvert.io.tables.topography import X, check_heights
from rfinvert.stats.posterior import Posterior, crust_of, parameter_status, read_posterior

if TYPE_CHECKING:
    import xarray as xr

_MILLIWATTS = Unit("mW/m²")
_HEAT = {
    "": _MILLIWATTS,
    "mwm2": _MILLIWATTS,
    "wm2": Unit("W/m²", 1e-3),
    "hfu": Unit("HFU", 0.0239),
}
_COLUMNS = points.ELEVATION | {
    "heat_flow": Column(("heatflow", "heatflux"), Quantity(_HEAT, 5, 5000)),
}
_WATER = {"water_depth": Column(("waterdepth",), quantities.DEPTH.within(0, 11))}
# From the top down. The first is counted upward.
_ORDER = ("elevation", "basement_depth", "moho_depth", "lab_depth")
# Noise can put one interface above the last by this many sds of their difference.
_OVERLAP = 4.0
_STRAYS = 0.05  # If more rows than this share overlap by more, the whole table is at fault.
_RANGES = {"age": (0, 300), "kappa": (1.3, 3)}
# These are seldom given an error, so none is missed.
_EXACT = ("age", "elevation")
_SUMS = {"avg", "average", "mean", "median", "total", "totals", "sum", "all", "overall", "std"}
# The parameter of a posterior that stands for each depth.
_PARAMETERS = {"moho_depth": "H", "lab_depth": "lab_depth"}
_NO_ELEVATION = "stations without an elevation were put at sea level"


class _Point(NamedTuple):
    """`measured` has a value and its sd for each quantity. Either may be NaN."""

    name: str
    latitude: float
    longitude: float
    x: float
    measured: dict[str, tuple[float, float]]
    shared_sd: Mapping[str, float] = {}
    correlation: Mapping[tuple[str, str], float] = {}

    @classmethod
    def of_draws(cls, name: str, north: float, east: float, draws: dict[str, Floats]) -> _Point:
        """The draws of its quantities are joint."""
        measured = {key: (float(np.median(x)), float(x.std())) for key, x in draws.items()}
        pairs = itertools.combinations([key for key, x in draws.items() if np.ptp(x)], 2)
        together = {(a, b): float(np.corrcoef(draws[a], draws[b])[0, 1]) for a, b in pairs}
        return cls(name, north, east, math.nan, measured, correlation=together)

    @property
    def is_placed(self) -> bool:
        return math.isfinite(self.x) or math.isfinite(self.latitude + self.longitude)


def _measure(record: Record, name: str) -> tuple[float, float]:
    value, sd = record.measured(name, *_RANGES.get(name, (-math.inf, math.inf)), needed=False)
    if name == "basement_depth" and value > 25:
        raise record.fault(name, f"looks like metres; give km, or head the column {name}_m")
    if name in _ORDER[2:] and value <= 0:
        raise record.fault(name, "is not below sea level; depths are positive down")
    return value, sd


def _point_in(record: Record, names: Iterable[str]) -> _Point:
    measured = {name: _measure(record, name) for name in names if name in record.cells}
    if (water := record.number("water_depth")) > 0:
        measured["elevation"] = -water, measured.get("elevation", (0, math.nan))[1]
    shared = {x: points.shared_error(record, x, sd) for x, (_, sd) in measured.items()}
    return _Point(
        record.text("station"), *points.place(record), record.number("x"), measured, shared
    )


def _headings_of(names: Sequence[str]) -> dict[str, Column]:
    """Where only one depth is wanted, a plain "Depth" is that one."""
    headings = dict(_WATER) if "elevation" in names else {}
    has_one_depth = sum(name.endswith("depth") for name in names) == 1
    for name in names:
        column = _COLUMNS.get(name) or points.column_of(name)
        column = column.also("depth") if has_one_depth and name.endswith("depth") else column
        headings |= with_errors(name, column)
        if name.endswith("depth"):
            headings |= points.with_shared_error(name, column)
    return headings


def _disorder(measured: Mapping[str, tuple[float, float]], errors: Mapping[str, float]) -> str:
    """How a point's interfaces lie in an order that no error explains, or ""."""
    known = [name for name in _ORDER if name in measured and math.isfinite(measured[name][0])]
    for upper, lower in itertools.pairwise(known):
        top, base = measured[upper][0], measured[lower][0]
        sds = [np.nan_to_num(measured[x][1], nan=errors[x]) for x in (upper, lower)]
        if upper == "elevation" and -top - base > _OVERLAP * math.hypot(*sds):
            return f"{lower} {base:g} km lies above the ground; depths are positive down"
        if upper != "elevation" and top - base > _OVERLAP * math.hypot(*sds):
            return f"{lower} {base:g} is not below {upper} {top:g}"
    return ""


def check_depths(seen: Observations) -> None:
    """For faults that no one row shows."""
    moho, basement = seen.value["moho_depth"], seen.value.get("basement_depth")
    if np.mean(seen.value["lab_depth"] <= moho) > 0.5:
        raise InputError("most LABs lie above their Mohos; both are depths below sea level")
    if basement is None:
        return
    known = np.isfinite(basement)
    moho, basement = moho[known], basement[known]
    if "elevation" in seen.value:
        fill = basement + seen.value["elevation"][known]
        is_upward = np.sum(fill < -0.5 - 2 * seen.sd["basement_depth"][known]) > 0.15 * fill.size
    else:  # thin crust floats low, so its basement cannot stand far above that of thick crust
        rises = np.mean((moho - moho.mean()) * (basement - basement.mean())) > moho.std() * 0.3
        is_upward = basement.min() < -5.5 or (basement.min() < -1 and rises)
    if is_upward:
        raise InputError(
            f"the basement would stand up to {-basement.min():.1f} km above the sea; "
            "basement_depth is positive down. If the ground is that high, give its elevation"
        )


def _is_total(last: _Point, others: Sequence[_Point]) -> bool:
    """Whether it holds the sums of their values, whatever it is called."""
    sums = {
        key: np.nansum([x.measured.get(key, (0, 0))[0] for x in others]) for key in last.measured
    }
    given = [(x, sums[key]) for key, (x, _) in last.measured.items() if math.isfinite(x)]
    return len(others) > 2 and all(math.isclose(*pair, rel_tol=0.01) for pair in given)


def _under(crust: Crust, thickness: Floats, height: float) -> dict[str, Floats]:
    """The rock's kappa and any basement, from draws of `crust` that rank as `thickness` does."""
    ranks = (thickness.argsort().argsort() + 0.5) / thickness.size
    crust = crust.rows(crust.thickness.argsort()[(ranks * crust.thickness.size).astype(int)])
    basement = {"basement_depth": crust.cover_thickness - height} if crust.sediment else {}
    return {"kappa": crust.rock.kappa} | basement


class ObservationReader:
    """Collects what it leaves out in `rejected`, and what it assumes in `warnings`."""

    def __init__(self, keep_unresolved: bool) -> None:
        self._keep = keep_unresolved
        self.below_sea_level = True  # or else, for stored posteriors, below the station
        # Gives a station's posterior from `hk`, which adds to that of its LAB.
        self.crusts: Callable[[str], Posterior | None] = lambda _: None
        self.rejected: list[Rejection] = []
        self.warnings: list[str] = []

    def _warn_once(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def read(
        self, source: Measurements, errors: Mapping[str, float], needed: Sequence[str]
    ) -> Observations:
        """From a table, an output folder, posteriors by station, or a CCP volume.

        `errors` names the quantities, each with the sd to assume where none is given. Points
        may lack those that are not `needed`.
        """
        given: Any = as_measurements(source, "table")
        label = source_label(given)
        if isinstance(given, MemoryTable):
            return self._from_table(given, errors, needed)
        if is_dataset(given):
            found = self._from_volume(given, errors)
        elif not isinstance(given, Path):
            found = self._from_posteriors(((label, x) for x in given.values()), errors)
        else:
            folder = given.parent if given.name in points.MAIN_TABLES else given
            if has_result(folder, "ccp.nc"):
                found = self._from_volume_file(folder / "ccp.nc", errors)
            elif results_in(folder, "posteriors", ".nc"):
                found = self._from_posteriors(self._stored_posteriors(folder), errors)
            else:
                return self._from_table(points.table_in(given), errors, needed)
        return self._from_draws(found, label, errors, needed)

    def _from_draws(
        self, found: list[_Point], label: str, errors: Mapping[str, float], needed: Sequence[str]
    ) -> Observations:
        kept = []
        with naming(label):
            for point in found:
                if lacking := [x for x in needed if x in errors and x not in point.measured]:
                    raise InputError(f"these results hold no {lacking[0]}")
                if fault := _disorder(point.measured, errors):
                    self.rejected.append(Rejection(label, f"out of order: {fault}", point.name))
                else:
                    kept.append(point)
            return self._gathered(kept, errors)

    def _gathered(self, kept: Sequence[_Point], errors: Mapping[str, float]) -> Observations:
        if not kept:
            cause = f": {self.rejected[0].reason}" if self.rejected else ""
            raise InputError(f"no usable point; {len(self.rejected)} left out{cause}")
        if len(kept) > MAX_ROWS:
            raise InputError(f"{len(kept):,} points; the limit is {MAX_ROWS:,}")
        names = [point.name or f"point {i}" for i, point in enumerate(kept, 1)]
        found = Observations(np.array(names), *np.array([point[1:4] for point in kept]).T)
        for name, usual in errors.items():
            value, sd = np.array([x.measured.get(name, (math.nan, 0)) for x in kept]).T
            if np.isnan(value).all():
                continue
            if (count := np.isnan(sd).sum(where=np.isfinite(value))) and name not in _EXACT:
                self.warnings.append(f"{name} has no error in {count} rows; ± {usual:g} was used")
            found.value[name], found.sd[name] = value, np.nan_to_num(sd, nan=usual)
            shared = np.nan_to_num([point.shared_sd.get(name, 0.0) for point in kept])
            if shared.any():
                found.sd[name] = np.sqrt(np.maximum(found.sd[name] ** 2 - shared**2, 0))
                found.shared_sd[name] = shared
        for pair in sorted({pair for point in kept for pair in point.correlation}):
            found.correlation[pair] = np.array([x.correlation.get(pair, 0.0) for x in kept])
        return found

    def _from_table(
        self, source: TableSource, errors: Mapping[str, float], needed: Sequence[str]
    ) -> Observations:
        rows: dict[str, tuple[Record, _Point]] = {}

        def leave_out(record: Record, reason: str) -> None:
            self.rejected.append(
                Rejection(f"{source}:{record.line}", reason, record.text("station"))
            )

        with naming(source):
            headings = points.PLACE | points.LABELS | X | _headings_of(list(errors))
            for record in read_table(source, headings, needed, most_rows=SMALL_TABLE_ROWS):
                if _SUMS & {x.lower().strip(" .:") for x in record.cells.values()}:
                    leave_out(record, "a row of totals or averages")
                elif reason := points.barred_by_status(record, keep_unresolved=self._keep):
                    leave_out(record, reason)
                else:
                    point = _point_in(record, errors)
                    values = {key: x for key, (x, _) in point.measured.items() if key in needed}
                    if reason := points.lacking(record, values):
                        leave_out(record, reason)
                    elif (first := rows.setdefault(repr(point), (record, point))[0]) is not record:
                        leave_out(record, f"a repeat: of {first.where}")
                if len(rows) > MAX_ROWS:
                    raise InputError(f"more usable points than the limit of {MAX_ROWS:,}")
            found, kept = [point for _, point in rows.values()], []
            has_places = sum(x.is_placed for x in found) > len(found) / 2
            if heights := [x.measured["elevation"][0] for x in found if "elevation" in x.measured]:
                check_heights(np.array(heights), record)
            are_strays = sum(bool(_disorder(x.measured, errors)) for x in found) <= _STRAYS * len(
                found
            )
            for record, point in rows.values():
                if point is found[-1] and _is_total(point, found[:-1]):
                    leave_out(record, "a row of totals or averages")
                elif has_places and not point.is_placed:
                    leave_out(record, "no place, where the other rows have one")
                elif fault := _disorder(point.measured, errors):
                    if not are_strays:
                        raise InputError(f"{record.where}: {fault}")
                    leave_out(record, f"out of order: {fault}")
                else:
                    kept.append(point)
            return self._gathered(kept, errors)

    def _stored_posteriors(self, folder: Path) -> Iterator[tuple[str, Posterior]]:
        """Each with its path. Those that summary.csv does not list are from an earlier run."""
        summary = folder / "summary.csv"
        with naming(summary), gathering_readings():  # only to check names, so not worth a report
            records = read_table(summary, points.LABELS, ("station",)) if summary.exists() else []
        current = {printable(unguarded(record.text("station"))) for record in records}
        for path in results_in(folder, "posteriors", ".nc"):
            posterior = read_posterior(path)
            code = posterior.station.code
            if current and code.strip() not in current:
                self.rejected.append(Rejection(str(path), "not in summary.csv", code))
            else:
                yield str(path), posterior

    def _from_posteriors(
        self, posteriors: Iterable[tuple[str, Posterior]], wanted: Mapping[str, float]
    ) -> list[_Point]:
        """Each posterior comes with what a rejection should call it."""
        found = []
        for origin, posterior in posteriors:
            station = posterior.station
            used = [_PARAMETERS[x] for x in wanted if _PARAMETERS.get(x) in posterior.draws]
            statuses = [posterior.status, *(parameter_status(posterior, x) for x in used)]
            if not self._keep and (poor := [x for x in statuses if x != "resolved"]):
                reason = f"status is not resolved: {poor[0]}"
                self.rejected.append(Rejection(origin, reason, station.code))
                continue
            for flag in posterior.flags:
                self._warn_once(points.flagged_points(flag.code))
            found.append(self._point_of(posterior, wanted))
        return found

    def _point_of(self, posterior: Posterior, wanted: Mapping[str, float]) -> _Point:
        station, draws = posterior.station, {}
        height = station.elevation if self.below_sea_level else 0
        if math.isnan(height):
            height = 0
            self._warn_once(_NO_ELEVATION)
        if "lab_depth" in posterior.draws:
            draws["lab_depth"] = posterior.draws["lab_depth"].ravel() - height
        if "H" in posterior.draws:
            draws["moho_depth"] = crust_of(posterior).moho_depth(height)
            hk = self.crusts(station.code)
            if hk and (self._keep or parameter_status(hk, "kappa") == "resolved"):
                draws |= _under(crust_of(hk), posterior.draws["H"].ravel(), height)
        draws = {name: x for name, x in draws.items() if name in wanted}
        point = _Point.of_draws(station.code, station.latitude, station.longitude, draws)
        point.measured["elevation"] = (
            station.elevation if "elevation" in wanted else math.nan,
            math.nan,
        )
        if "lab_depth" in draws and (shared := posterior.findings.get("lab_depth_shared_sd")):
            return point._replace(shared_sd={"lab_depth": shared})
        return point

    def _from_volume_file(self, path: Path, wanted: Mapping[str, float]) -> list[_Point]:
        import xarray as xr

        with naming(path), xr.open_dataset(path, engine="scipy") as volume:
            return self._from_volume(volume, wanted)

    def _from_volume(self, volume: xr.Dataset, wanted: Mapping[str, float]) -> list[_Point]:
        """The columns that resolve every interface, with their bootstrap replicates as draws."""
        cubes: dict[str, Floats] = {}
        for name in wanted:
            if (variable := name.replace("depth", "draws")) not in volume:
                continue
            if set(volume[variable].dims) != {"draw", "latitude", "longitude"}:
                raise InputError(f"{variable} must keep its axes draw, latitude and longitude")
            cubes[name] = volume[variable].transpose("draw", "latitude", "longitude").values
        north, east = volume.latitude.values, wrapped(volume.longitude.values)
        resolved = np.array([np.isfinite(cube[0]) for cube in cubes.values()], ndmin=3)
        if lone := int(np.sum(resolved.any(axis=0) & ~resolved.all(axis=0))):
            self.warnings.append(f"{lone} columns resolve only one of the Moho and the LAB")
        found = []
        for i, j in np.argwhere(resolved.all(axis=0)):
            draws = {name: cube[:, i, j] for name, cube in cubes.items()}
            found.append(_Point.of_draws(f"{east[j]:g} {north[i]:g}", north[i], east[j], draws))
        return found
