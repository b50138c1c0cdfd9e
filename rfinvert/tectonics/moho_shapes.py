"""Weighing shapes of the Moho against receiver functions, after Yan (2007), chapter 4."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.errors import SettingsError
from rfinvert.core.section_model import SectionModel
from rfinvert.imaging.profile import OnProfile
from rfinvert.inversion.geometry.posterior import posterior_of
from rfinvert.inversion.geometry.sampling import Fit, final_fit, first_fit
from rfinvert.inversion.geometry.shapes import SHAPES, OwnModel, ProfileModel, ShapeModel
from rfinvert.inversion.geometry.stacks import profile_of, usual_depth
from rfinvert.inversion.section_settings import GeometrySettings
from rfinvert.stats.posterior import Posterior, describe
from rfinvert.stats.random import named_generator
from rfinvert.tectonics.verdict import WIDTHS, ranked_rows, verdict_on

# A candidate is sampled in full unless, even with its error, it trails by these odds.
_HOPELESS = math.log(100)
_HINTED_DEPTH = 0.05  # the sd of the search about a depth that is given, as a share of it
_NOT_SHOWN = ("gain", "delay_factor", "speed_factor", "mantle_vp", "mantle_vs", "moho_width")


class Ranking(NamedTuple):
    """Each candidate's row of the summary, its fit and its posterior, the best first."""

    rows: list[dict[str, Any]]
    fits: list[Fit]
    posteriors: list[Posterior]
    verdict: str


def candidates_of(
    stations: Sequence[OnProfile], settings: GeometrySettings, earths: Sequence[SectionModel]
) -> list[ProfileModel]:
    """Every shape, and the `earths` that were read from the candidates' files."""
    if len({*SHAPES, *settings.candidate}) < len(SHAPES) + len(settings.candidate):
        shapes = ", ".join(SHAPES)
        raise SettingsError(f"each candidate needs a name of its own; {shapes} are always weighed")
    given = settings.depths
    depth = float(np.mean(given)) if given else usual_depth(stations, settings.vp, settings.kappa)
    profile = profile_of(stations, depth)
    own = [
        OwnModel(name, f"the model {Path(name).name}", earth, profile, settings)
        for name, earth in zip(settings.candidate, earths, strict=True)
    ]
    return [*(ShapeModel(name, profile, settings) for name in SHAPES), *own]


def _hints(settings: GeometrySettings) -> Mapping[str, tuple[float, float]]:
    notch = SHAPES["notch"]
    depths = zip(notch.depths, settings.depths or (), strict=False)
    edges = zip(notch.edges, settings.edges or (), strict=False)
    near = {name: (x, _HINTED_DEPTH * x) for name, x in depths}
    return near | {name: (x, settings.shift_sd) for name, x in edges}


def _row(fit: Fit, posterior: Posterior) -> dict[str, Any]:
    evidence = {"": fit.log_evidence, "_sd": fit.error}
    evidence |= {f"_{name}": fit.log_evidence_at(width) for name, width in WIDTHS.items()}
    row = {"model": fit.model.name, **posterior.findings}
    row |= {f"log10_evidence{end}": x / math.log(10) for end, x in evidence.items()}
    return row | describe({x: y for x, y in posterior.draws.items() if x not in _NOT_SHOWN})


def _verdict(rows: Sequence[dict[str, Any]], titles: Sequence[str], best: Posterior) -> str:
    if barring := [flag.sentence for flag in best.flags if flag.bars]:
        return f"There is no verdict, because {barring[0]}."
    if best.status == "unresolved":
        return "There is no verdict, because the stacks show no Moho."
    return verdict_on(rows, titles)


def rank_shapes(
    candidates: Sequence[ProfileModel],
    settings: GeometrySettings,
    threads: int,
    progress: Callable[..., Iterable[Fit]],
) -> Ranking:
    """Weigh each candidate by its evidence, which is integrated over all its parameters."""
    rngs = {x.name: named_generator(settings.seed, "geometry", x.name) for x in candidates}
    pool, hints = ThreadPoolExecutor(threads), _hints(settings)
    try:
        found = pool.map(lambda x: first_fit(x, hints, rngs[x.name]), candidates)
        fits = {x.model.name: x for x in progress(found, len(candidates), "Searching")}
        while True:
            best = max(fits.values(), key=lambda fit: fit.log_evidence)
            least = best.log_evidence - _HOPELESS
            rough = [
                x for x in fits.values() if not x.convergence and x.log_evidence + x.error > least
            ]
            if not rough:
                break
            found = pool.map(lambda x: final_fit(x, rngs[x.model.name]), rough)
            fits |= {x.model.name: x for x in progress(found, len(rough), "Sampling")}
    finally:
        pool.shutdown(cancel_futures=True)
    order = sorted(fits.values(), key=lambda fit: -fit.log_evidence)
    posteriors = [posterior_of(fit, rngs[fit.model.name]) for fit in order]
    rows = ranked_rows(list(map(_row, order, posteriors)))
    verdict = _verdict(rows, [fit.model.title for fit in order], posteriors[0])
    return Ranking(rows, order, posteriors, verdict)
