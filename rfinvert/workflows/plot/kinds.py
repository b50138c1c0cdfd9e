"""For each kind of figure, from the traces to the figure and the table behind it.

Each adds what it leaves out to the survey's `rejected`.
"""

from __future__ import annotations

import fnmatch
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.checks import check_choice, check_number, check_numbers, check_range
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.event import iso_time
from rfinvert.core.geodesy import GreatCircle, wrapped
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.ccp.migration import trace_rays
from rfinvert.imaging.ccp.stations import placed
from rfinvert.imaging.map_settings import KINDS
from rfinvert.imaging.survey_depths import Interface, SurveyDepths, Swath, swath_through
from rfinvert.imaging.survey_events import epicentres, survey_events
from rfinvert.io.earth import load_earth
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.traces.survey import Survey
from rfinvert.processing.moveout import migrate
from rfinvert.stats.posterior import crust_of
from rfinvert.workflows.framework.account import counted
from rfinvert.workflows.framework.digest import some
from rfinvert.workflows.framework.product import Product, drawing, nothing_usable
from rfinvert.workflows.framework.sources import CrustSource, hk_posterior, stored_posterior

ORDERS = ("back-azimuth", "slowness", "distance")
# By phase, in km.
_PIERCING_DEPTH, _PROFILE_DEPTH = {"P": 35.0, "S": 100.0}, {"P": 80.0, "S": 200.0}
_NAMES = {"P": "Ps", "S": "Sp"}


@dataclass(frozen=True)
class PlotSettings:
    """The options of `plot`."""

    kind: str
    station: str = "*"
    conversion: str | None = None
    by: str = "back-azimuth"
    window: tuple[float, float] = (-5.0, 30.0)
    depth: float | None = None
    section: tuple[float, float, float, float] | None = None
    max_offset: float | None = None
    crust: CrustSource | None = None
    lab: CrustSource | None = None
    model: Any = "ak135"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, FIGURES)
        if not isinstance(self.station, str):
            raise SettingsError(f"station must be text, such as 'SA22,SA23', not {self.station!r}")
        check_choice("conversion", self.conversion or "Ps", KINDS)
        check_choice("by", self.by, ORDERS)
        check_range("window", self.window, -200, 200, "s", width=1)
        for name, value in (("depth", self.depth), ("max-offset", self.max_offset)):
            if value is not None:
                check_number(name, value, 1, 800 if name == "depth" else 5000, "km")
        if self.section is not None:
            meaning = "longitude, latitude, longitude, latitude"
            check_numbers("section", self.section, meaning, (360, 90) * 2)
        own = {
            name for name, x in vars(self).items() if np.any(x != getattr(PlotSettings, name, x))
        }
        if idle := sorted(own - {"station", "conversion", *_OPTIONS[self.kind]}):
            raise SettingsError(f"plot {self.kind} has no use for {idle[0].replace('_', '-')}")


def _blocks(survey: Survey, settings: PlotSettings, *, both: bool) -> list[ReceiverFunctions]:
    """The converted traces of the chosen stations. Without `both`, they are of one phase."""
    patterns = [x.strip() for x in settings.station.split(",")]
    found = []
    for phase in settings.conversion[0] if settings.conversion else "PS":
        found += [
            rfs
            for code, rfs in survey.fullest(phase).items()
            if any(fnmatch.fnmatchcase(y, x) for x in patterns for y in (code, code.split(".")[-1]))
        ]
        if found and not both:
            break
    wanted = f"{settings.conversion or ''} receiver functions".strip()
    if not survey.blocks:
        raise nothing_usable(survey.rejected, wanted)
    if not found:
        codes = some(sorted({x.station.code for x in survey.blocks}))
        raise InputError(f"no {wanted} at a station like {settings.station}; the input has {codes}")
    return found


def _where(
    survey: Survey,
    blocks: Sequence[ReceiverFunctions],
    is_usable: Callable[[ReceiverFunctions], Booleans | bool],
    reason: str,
) -> list[ReceiverFunctions]:
    kept, lost = [], list[Rejection]()
    for rfs in blocks:
        usable = np.broadcast_to(is_usable(rfs), len(rfs))
        lost += [Rejection(str(x), reason, rfs.station.code) for x in rfs.source[~usable]]
        kept += [rfs[usable]] if usable.any() else []
    if not kept:
        raise nothing_usable(lost, "receiver functions")
    survey.rejected += lost
    return kept


def _on_the_map(survey: Survey, blocks: Sequence[ReceiverFunctions]) -> list[ReceiverFunctions]:
    def has_place(rfs: ReceiverFunctions) -> bool:
        return math.isfinite(rfs.station.latitude + rfs.station.longitude)

    return _where(survey, blocks, has_place, "no coordinates of the station")


def _times(seconds: Floats) -> list[str]:
    return [iso_time(x) if math.isfinite(x) else "" for x in seconds]


def _trace_columns(rfs: ReceiverFunctions) -> dict[str, Any]:
    return {
        "station": [rfs.station.code] * len(rfs),
        "conversion": [_NAMES[rfs.phase]] * len(rfs),
        "event_time": _times(rfs.event_time),
        **{name: getattr(rfs, name) for name in ("back_azimuth", "distance", "slowness")},
    }


def _joined(parts: Sequence[Mapping[str, Any]]) -> Table:
    return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def events(survey: Survey, settings: PlotSettings) -> Product:
    blocks = _on_the_map(survey, _blocks(survey, settings, both=True))
    reason = "no epicentre, and no distance with a back azimuth"
    blocks = _where(survey, blocks, lambda rfs: np.isfinite(epicentres(rfs).sum(axis=1)), reason)
    found = survey_events(blocks)
    columns = found._asdict() | {"time": _times(found.time)}
    del columns["centre"]
    return Product(
        tables={"events": Table(columns)},
        figures={"events": drawing("rays.events_figure", found)},
        digest=[
            f"{counted(found.time.size, 'earthquake')}, from {sum(map(len, blocks)):,} traces."
        ],
    )


def traces(survey: Survey, settings: PlotSettings) -> Product:
    blocks, by = _blocks(survey, settings, both=True), settings.by.replace("-", "_")
    product = Product(tables={"traces": _joined(list(map(_trace_columns, blocks)))})
    for rfs in blocks:
        # The transverse of an S wave shows little but its source's SH.
        transverse = survey.carrying_the_rest(rfs).transverse if rfs.phase == "P" else None
        order = by if np.isfinite(getattr(rfs, by)).any() else "slowness"
        if order != by:
            product.doubts[rfs.station.code] = [f"no {settings.by}, so in order of slowness"]
        product.figures["traces/" + file_stem(f"{rfs.station.code}.{rfs.phase}")] = drawing(
            "traces.traces_figure", rfs, transverse, order, settings.window
        )
    product.digest.append(f"{sum(map(len, blocks)):,} traces, in {counted(len(blocks), 'figure')}.")
    return product


def _models(blocks: Sequence[ReceiverFunctions], settings: PlotSettings) -> list[EarthModel]:
    """Each station's own crust over the model, where that is resolved."""
    model, crusts = load_earth(settings.model).model, settings.crust
    found = (hk_posterior(crusts, x.station.code) if crusts else None for x in blocks)
    return [
        crust_of(x).median().over(model) if x and x.status == "resolved" else model for x in found
    ]


def piercing(survey: Survey, settings: PlotSettings) -> Product:
    if not (blocks := placed(_blocks(survey, settings, both=False), survey.rejected)):
        raise nothing_usable(survey.rejected, "receiver functions")
    depth = settings.depth or _PIERCING_DEPTH[blocks[0].phase]
    steps, parts = np.append(np.arange(-9.0, depth - 0.01, 0.5), depth), []
    for rfs, model in zip(blocks, _models(blocks, settings), strict=True):
        delay, north, east = trace_rays(rfs, model, steps)[:, -1].astype(float)
        station, reaches = rfs.station, np.isfinite(delay)
        place = {
            "latitude": station.latitude + north,
            "longitude": wrapped(station.longitude + east),
        }
        columns = _trace_columns(rfs) | place | {"depth": np.full(len(rfs), depth), "delay": delay}
        parts.append({name: np.asarray(values)[reaches] for name, values in columns.items()})
        reason = f"no conversion at {depth:g} km: its ray does not reach there"
        survey.rejected += [Rejection(str(x), reason, station.code) for x in rfs.source[~reaches]]
    north, east = (np.concatenate([x[name] for x in parts]) for name in ("latitude", "longitude"))
    if not north.size:
        raise InputError(f"no ray reaches {depth:g} km; choose another depth")
    title = f"{north.size:,} {_NAMES[blocks[0].phase]} conversions at {depth:g} km"
    stations = [rfs.station for rfs in blocks]
    return Product(
        tables={"piercing": _joined(parts)},
        figures={"piercing": drawing("rays.piercing_figure", stations, north, east, title)},
        digest=[f"{title}."],
    )


def _interface(name: str, source: CrustSource, codes: Sequence[str]) -> Interface:
    kind, parameter = ("hk", "H") if name == "Moho" else ("lab", "lab_depth")
    found = [stored_posterior(source, code, kind) for code in codes]
    if not any(found):
        raise InputError(f"{source}: no posterior of {kind} for {some(codes)}")
    depths = [np.quantile(x.draws[parameter] if x else math.nan, [0.5, 0.05, 0.95]) for x in found]
    status = np.array([x.status if x else "" for x in found])
    return Interface(name, np.transpose(depths), status, np.full(len(codes), math.nan))


def _depths(
    blocks: Sequence[ReceiverFunctions], settings: PlotSettings
) -> tuple[SurveyDepths, Swath | None]:
    codes = [rfs.station.code for rfs in blocks]
    places = np.array(
        [(x.station.latitude, x.station.longitude, x.station.elevation) for x in blocks]
    )
    sources = {"Moho": settings.crust, "LAB": settings.lab}
    interfaces = [_interface(name, source, codes) for name, source in sources.items() if source]
    depths = SurveyDepths(codes, places[:, 0], places[:, 1], places[:, 2], interfaces)
    line = None if settings.section is None else GreatCircle(settings.section)
    return depths, swath_through(depths, line, settings.max_offset)


def _station_table(depths: SurveyDepths, blocks: Sequence[ReceiverFunctions]) -> dict[str, Any]:
    return {
        "station": np.array(depths.codes),
        "latitude": depths.latitude,
        "longitude": depths.longitude,
        "elevation_km": depths.elevation,
        "n_traces": np.array([len(rfs) for rfs in blocks]),
    }


def stations(survey: Survey, settings: PlotSettings) -> Product:
    blocks = _on_the_map(survey, _blocks(survey, settings, both=False))
    depths, swath = _depths(blocks, settings)
    return Product(
        tables={"stations": Table(_station_table(depths, blocks))},
        figures={"stations": drawing("survey.stations_figure", depths, swath)},
        digest=[f"{counted(len(blocks), 'station')}."],
    )


def _stack(rfs: ReceiverFunctions, model: EarthModel, below_station: Floats) -> Floats:
    traces, reached = migrate(rfs, model, below_station.clip(0))
    count = reached.sum(axis=0) * (below_station >= 0)
    return traces.sum(axis=0) / np.where(count, count, math.nan)


def profile(survey: Survey, settings: PlotSettings) -> Product:
    blocks = _on_the_map(survey, _blocks(survey, settings, both=False))
    depths, swath = _depths(blocks, settings)
    if not swath:
        raise InputError("the stations lie at one place or all over the Earth; give a section")
    line = f"within {swath.half_width:g} km of the line {swath.line.describe()}"
    if not swath.stations.size:
        raise InputError(f"no station lies {line}")
    near = [blocks[i] for i in swath.stations]
    _where(survey, blocks, set(near).__contains__, f"off the section: not {line}")
    heights, foot = depths.heights(swath.stations), settings.depth or _PROFILE_DEPTH[near[0].phase]
    depth = np.linspace(min(-heights.max(), 0) - 0.02 * foot, foot, 400)
    each = zip(near, _models(near, settings), heights, strict=True)
    stacks = np.array([_stack(rfs, model, depth + height) for rfs, model, height in each])
    columns = {name: x[swath.stations] for name, x in _station_table(depths, blocks).items()}
    return Product(
        tables={"profile": Table(columns | {"distance": swath.along})},
        figures={"profile": drawing("survey.profile_figure", depths, swath, depth, stacks)},
        digest=[f"{len(near):,} of {counted(len(blocks), 'station')} lie {line}."],
    )


FIGURES = {draw.__name__: draw for draw in (events, stations, piercing, traces, profile)}
# Besides station and conversion.
_OPTIONS = {
    "events": (),
    "stations": ("section", "max_offset", "crust", "lab"),
    "piercing": ("depth", "crust", "model"),
    "traces": ("by", "window"),
    "profile": ("depth", "section", "max_offset", "crust", "lab", "model"),
}
