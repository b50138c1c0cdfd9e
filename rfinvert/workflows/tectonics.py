"""The three tectonic tests, from their input to their output folder."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import unit_vectors
from rfinvert.core.observations import Observations
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.core.units import EARTH_RADIUS
from rfinvert.io.results.tables import write_rejected, write_rows, write_verdict
from rfinvert.io.tables.observations import ObservationReader, read_topography
from rfinvert.stats.posterior import Posterior, describe
from rfinvert.stats.random import named_generator
from rfinvert.tectonics import cooling, flexure, loads, stretching
from rfinvert.tectonics.hypotheses import (
    Hypothesis,
    Weighed,
    field_of,
    ranked,
    spread_out,
    verdict,
    weigh,
)
from rfinvert.tectonics.settings import AgeSettings, FlexureSettings, StretchSettings
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework.results import Output

_BASEMENT_REACH = 30.0  # km
_FEWEST_POINTS = 3


class Comparison(NamedTuple):
    """The rows of summary.csv and models.csv, and the verdict."""

    summary: list[dict[str, Any]]
    models: list[dict[str, Any]]
    verdict: str
    warnings: list[str]
    rejected: list[Rejection]


def _reader(table: Path, settings: Any, output: Output) -> ObservationReader:
    own = table if table.is_dir() else table.parent if table.name == "summary.csv" else None
    if own and own.resolve() == output.folder.resolve():
        raise InputError(f"{table}: the results would replace this input; choose another folder")
    return ObservationReader(settings.keep_unresolved, named_generator(settings.seed, "points"))


def _compare(
    hypotheses: Sequence[Hypothesis],
    seen: Observations,
    scatter: Mapping[str, float],
    settings: Any,
    output: Output,
) -> list[Weighed]:
    output.prepare()
    with one_thread():
        task = functools.partial(weigh, field=field_of(seen, scatter), seed=settings.seed)
    return ranked(list(output.spread(task, hypotheses)))


def _check_enough(seen: Observations, table: Path) -> None:
    if seen.name.size < _FEWEST_POINTS:
        raise InputError(
            f"{table}: {seen.name.size} usable points, and {_FEWEST_POINTS} are needed"
        )


def _write(
    kind: str,
    summary: list[dict[str, Any]],
    results: Sequence[Weighed],
    reader: ObservationReader,
    settings: Any,
    output: Output,
) -> Comparison:
    warnings, text = reader.warnings, "Too few points to compare models."
    given = {k: str(x) if isinstance(x, Path) else x for k, x in asdict(settings).items()}
    output.clear("models.csv", "parameters.csv", "models/*.nc")
    for hypothesis, draws, row, _ in results:
        converged = row["r_hat"] < 1.1
        warnings += [f"the runs of {hypothesis.name} disagree; try another seed"] * (not converged)
        Posterior(
            kind=kind,
            station=Station(hypothesis.name),
            draws=draws,
            mode=np.zeros(draws["misfit"].shape, int),
            status="resolved" if converged else "unresolved",
            log10_bayes_factor=row["log10_bayes_factor"],
            n_traces=0,
            diagnostics={"r_hat": row["r_hat"], "converged": converged},
            warnings=(),
            settings=given,
            findings=row,
        ).save(output.path("models", hypothesis.name, "nc"))
    if results:
        text = verdict(results)
        write_rows(output.folder / "models.csv", [result.row for result in results])
        rows = [{"model": x.hypothesis.name} | describe(x.draws) for x in results]
        write_rows(output.folder / "parameters.csv", rows)
    write_rejected(output.folder, reader.rejected)
    write_verdict(output.folder, text, warnings)
    write_rows(output.folder / "summary.csv", summary)
    return Comparison(summary, [x.row for x in results], text, warnings, reader.rejected)


def _joined(
    seen: Observations, other: Observations, index: Any, name: str, reader: ObservationReader
) -> Observations:
    """The points that have a row `index` of `other`, with its quantity `name`."""
    reader.rejected += [Rejection(x, f"no {name} for it", x) for x in seen.name[index < 0].tolist()]
    seen, other = seen.rows(np.flatnonzero(index >= 0)), other.rows(index[index >= 0])
    for own, theirs in ((seen.value, other.value), (seen.sd, other.sd), (seen.draws, other.draws)):
        own[name] = theirs[name]
    return seen


def _with_basement(seen: Observations, path: Path, reader: ObservationReader) -> Observations:
    name = "basement_depth"
    other = reader.read(path, {name: stretching.ERRORS[name]}, (name, "longitude", "latitude"))
    known, places = (
        np.nan_to_num(EARTH_RADIUS * unit_vectors(x.latitude, x.longitude), nan=far)
        for x, far in ((other, 1e5), (seen, -1e5))
    )
    gap, nearest = spatial.KDTree(known).query(places)
    seen = _joined(seen, other, np.where(gap <= _BASEMENT_REACH, nearest, -1), name, reader)
    if not seen.name.size:
        raise InputError(f"{path}: no row lies within {_BASEMENT_REACH:g} km of a point")
    return seen


def run_stretch(table: Path, settings: StretchSettings, output: Output) -> Comparison:
    reader = _reader(table, settings, output)
    seen = reader.read(table, stretching.ERRORS, ("moho_depth", "lab_depth"))
    if settings.basement:
        seen = _with_basement(seen, Path(settings.basement), reader)
    if "basement_depth" not in seen.value:
        reader.warnings.append("without basement_depth, β takes the crust to start at sea level")
    fill = seen.value.get("basement_depth", 0) * (1 + settings.extra_sediment)
    if (gone := fill >= seen.value["moho_depth"]).any():
        raise InputError(f"{table}: at {seen.name[gone][0]} the sediment would reach the Moho")
    if not np.isfinite(seen.latitude + seen.longitude).all() and np.isnan(seen.x).any():
        reader.warnings.append("without longitude and latitude the points count as independent")
    factors = stretching.stretching_factors(seen, settings, named_generator(settings.seed, "beta"))
    summary = [
        {
            "station": name,
            "longitude": float(seen.longitude[i]),
            "latitude": float(seen.latitude[i]),
        }
        | describe({key: draws[i] for key, draws in factors.items()})
        | {"p_delta_over_beta": float(np.mean(factors["delta"][i] > factors["beta"][i]))}
        for i, name in enumerate(seen.name.tolist())
    ]
    some, results = spread_out(seen, reader.warnings), []
    scatter = {name: x for name, x in stretching.SCATTER.items() if name in seen.value}
    if some.name.size >= _FEWEST_POINTS:
        results = _compare(stretching.hypotheses(some, settings), some, scatter, settings, output)
    if output.figures:
        from rfinvert.plotting import tectonics as plots

        output.save(plots.factors_figure(summary), "stretching")
        if results:
            output.save(plots.stretch_check_figure(some, results), "predictive")
        if results and "basement_depth" in seen.value:
            output.save(plots.misfit_figure(seen, settings, results), "densities")
    return _write("stretch", summary, results, reader, settings, output)


def _summary_of(results: Sequence[Weighed], names: Sequence[str], count: int) -> dict[str, Any]:
    """The parameters of the models `names`, where the first has priority."""
    by_name, row = {x.hypothesis.name: x for x in results}, dict[str, Any]()
    for name in names:
        row |= {key: x for key, x in describe(by_name[name].draws).items() if key not in row}
    first, second = (by_name[name].row["log10_evidence"] for name in names[:2])
    return row | {
        "log10_bayes_factor": first - second,
        "n_points": count,
        "verdict": verdict(results),
    }


def run_flexure(table: Path, settings: FlexureSettings, output: Output) -> Comparison:
    reader, ground = _reader(table, settings, output), read_topography(Path(settings.topography))
    seen, height = reader.read(table, flexure.ERRORS, ("moho_depth",)), ground.value["elevation"]
    _check_enough(seen, table)
    if np.abs(height).max() < 0.01 and height.any():
        reader.warnings.append(
            "no elevation is over 10 m; if they are km, head the column elevation_km"
        )
    if height.min() < -0.2 and not settings.bathymetry:
        reader.warnings.append("the sea counts as no load; see --bathymetry")
    is_profile = loads.place_on_profile(ground, seen, settings)
    seen, line = spread_out(seen, reader.warnings), None
    if is_profile:
        x, which = np.unique(ground.x.round(6), return_inverse=True)
        height = np.bincount(which, height) / np.bincount(which)
        if (
            x.size < 2
            or (outside := np.sum((seen.x < x[0] - 1) | (seen.x > x[-1] + 1))) == seen.x.size
        ):
            raise InputError(f"{settings.topography}: it covers none of the Moho points")
        if outside:
            reader.warnings.append(
                f"{outside} points lie beyond the topography, whose ends were extended"
            )
        responses = loads.profile_responses(x, height, seen.x, settings)
        dense = np.linspace(min(x[0], seen.x.min()), max(x[-1], seen.x.max()), 300)
        if output.figures:
            line = (
                dense,
                np.interp(dense, x, height),
                loads.profile_responses(x, height, dense, settings),
            )
    else:
        responses = loads.map_responses(ground, seen, settings)
    results = _compare(
        flexure.hypotheses(responses, settings), seen, flexure.SCATTER, settings, output
    )
    if output.figures:
        from rfinvert.plotting.tectonics import flexure_figure

        output.save(flexure_figure(seen, results, line), "predictive")
    summary = [_summary_of(results, ("flexure", "airy"), seen.name.size)]
    return _write("flexure", summary, results, reader, settings, output)


def run_age(table: Path, settings: AgeSettings, output: Output) -> Comparison:
    reader = _reader(table, settings, output)
    reader.below_sea_level = False
    if table.is_dir() and not settings.ages:
        raise InputError(
            f"{table}: results hold no ages; give a table of station and age to --ages"
        )
    seen = reader.read(
        table, cooling.ERRORS, ("lab_depth",) if settings.ages else tuple(cooling.ERRORS)
    )
    if settings.ages:
        ages = reader.read(Path(settings.ages), {"age": 0}, ("station", "age"))
        rows = {name: i for i, name in enumerate(ages.name.tolist())}
        index = [rows.get(x, rows.get(x.partition(".")[2], -1)) for x in seen.name.tolist()]
        seen = _joined(seen, ages, np.array(index), "age", reader)
    _check_enough(seen, table)
    seen = spread_out(seen, reader.warnings)
    age = seen.value["age"]
    seen.sd["lab_depth"] = np.hypot(seen.sd["lab_depth"], cooling.depth_error(age, seen.sd["age"]))
    results = _compare(cooling.hypotheses(age, settings), seen, cooling.SCATTER, settings, output)
    if output.figures:
        from rfinvert.plotting.tectonics import age_figure

        output.save(age_figure(seen, results), "predictive")
    summary = [_summary_of(results, ("constant", "half-space", "plate"), age.size)]
    return _write("age", summary, results, reader, settings, output)
