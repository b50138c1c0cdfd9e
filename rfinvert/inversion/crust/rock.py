"""The rock down to the Moho, and its shape, from traces that any cover has been taken out of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import NO_COVER, Crust, Layer
from rfinvert.core.delays import delays_per_km
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion import calibration
from rfinvert.inversion.crust.density import CrustPrior, MohoDensity
from rfinvert.inversion.crust.interface import mean_of, moho_prior, sample_density
from rfinvert.inversion.crust.likelihood import (
    MohoLikelihood,
    PhaseView,
    moho_likelihood,
    reference_slowness,
    with_sp,
)
from rfinvert.inversion.crust.misfit import misfit, widened
from rfinvert.inversion.crust.moho_constants import UNSEEN_ODDS
from rfinvert.inversion.crust.result import MOHO, CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.shifts import Shifts
from rfinvert.inversion.crust.width import width_draws, widths_from_prior
from rfinvert.inversion.flags import convergence_flags
from rfinvert.inversion.oblique.constants import FASTEST_CRUST
from rfinvert.inversion.oblique.flattening import flattened
from rfinvert.inversion.oblique.posterior import (
    FlatMoho,
    Shapes,
    crusts_from_prior,
    sample_shapes,
    shape_draws,
    shape_findings,
)
from rfinvert.inversion.oblique.sectors import partners, stack_sectors
from rfinvert.processing.weights import Weighting


class Uncovered(NamedTuple):
    """The traces as bare rock would have recorded them, under one draw of the cover.

    There is a view for each of Ps, PpPs and PpSs, which carries any transverse traces. The cover
    is `thickness` km thick, and a conversion at its base is `delay` s late.
    """

    views: list[PhaseView]
    thickness: float = 0.0
    delay: float = 0.0


def crust_likelihood(
    case: Uncovered,
    weighting: Weighting,
    settings: HKSettings,
    sp: ReceiverFunctions | None = None,
) -> tuple[MohoLikelihood, CrustPrior]:
    """Of the rock under the cover."""
    rfs, vp = case.views[0].rfs, settings.vp
    if case.thickness and settings.h_prior.bounds[1] - case.thickness < 2:
        raise InputError(
            f"{rfs.station.code}: h-range ends within {case.thickness:.0f} km of sediment"
        )
    slowness = reference_slowness(rfs, weighting)
    prior = moho_prior(settings, slowness, cover=case.thickness)
    ranges = prior.for_others().delay_ranges(slowness)
    likelihood = moho_likelihood(case.views, rfs.gaussian or 1.0, weighting, vp.mean, *ranges)
    return (with_sp(likelihood, sp, vp.mean, case.delay) if sp else likelihood), prior


def _shapes(
    views: Sequence[PhaseView], weighting: Weighting, density: MohoDensity, rng: np.random.Generator
) -> tuple[FlatMoho, Shapes]:
    """Dip and anisotropy, sought near where a flat Moho has its Ps."""
    rfs, likelihood = views[0].rfs, density.likelihood
    slowness = likelihood.slowness
    vp = min(density.prior.vp.prior.mean, FASTEST_CRUST / rfs.slowness.max())
    h, kappa, own_vp = density.parameters(density.propose(48, rng))
    delays = (h * delays_per_km(kappa, own_vp, slowness)[:2]).T
    rho_range = float(likelihood.rho[0]), float(likelihood.rho[-1])
    flat = FlatMoho(slowness, vp, rfs.gaussian or 1.0, delays, *density.by_ps_delay(), rho_range)
    longest = min(2 * math.exp(likelihood.log_tau[-1]) * rho_range[1], rfs.time[-1])
    sectors = stack_sectors([view.rfs for view in views], weighting, vp, longest)
    return flat, sample_shapes(flat, sectors, rng)


def _corrected(case: Uncovered, weighting: Weighting, shapes: Shapes) -> Uncovered:
    traces = flattened([view.rfs for view in case.views], weighting, shapes)
    views = [view._replace(rfs=rfs) for view, rfs in zip(case.views, traces, strict=True)]
    return case._replace(views=views)


def _shown_already(uncorrected: MohoDensity, corrected: MohoDensity) -> bool:
    """Whether the traces as they are give clear evidence of the same Ps."""
    before, after = (tau * (rho - 1) for tau, rho in (uncorrected.peak, corrected.peak))
    same = abs(math.log(after / before)) < calibration.SAME_PULSE
    return same and uncorrected.log10_bayes_factor >= calibration.UNCORRECTED_EVIDENCE


def _fit_flags(result: CrustResult, too_few: int) -> list[Flag]:
    """`too_few` is the number of traces, where they cannot determine the shape that was used."""
    findings, flags = result.findings, []
    if too_few:
        sentence = (
            "this Moho rests on a correction for dip or anisotropy, "
            f"and {too_few} traces are too few to determine one; compare with --flat"
        )
        flags.append(Flag("shape-undetermined", sentence, MOHO))
    if findings["stack_misfit"] > calibration.POOR_FIT and result.log10_bayes_factor > 0:
        sentence = (
            f"a Moho does not explain the stack (misfit {findings['stack_misfit']:.2f}), "
            "so the intervals were widened"
        )
        flags.append(Flag("stack-misfit", sentence))
    if findings["model"] in ("dipping", "anisotropic") and not findings["n_transverse"]:
        sentence = (
            f"the radial traces alone favour a crust that is {findings['model']}; "
            "transverse traces would test that"
        )
        flags.append(Flag("shape-untested", sentence))
    return flags


def _step_flag(shapes: Shapes) -> Flag:
    size, direction, _ = shapes.steps[shapes.best]
    deep = (math.degrees(direction) + 180 * (size < 0)) % 360
    sentence = (
        f"the Moho steps, and is {math.expm1(abs(size)):.0%} deeper towards {deep:.0f}°; "
        "--by-back-azimuth gives each side"
    )
    return Flag("moho-step", sentence)


@dataclass(frozen=True, eq=False)
class RockModel:
    """The rock under equally probable cases of a cover. With none, a `GroundModel` of bare rock.

    Attributes:
        density: Of the rock, averaged over the cases and the shapes.
        level: Its likelihood before the `shifts` that `shapes` make. Those are None if it is flat.
        cases: The likelihood under each, with the shifts.
        seen: The case in which the Moho is clearest, corrected for any decisive shape.
        uncorrected: The same without that correction.
        unexplained: The `misfit` of that case's stack.
        too_few: The number of traces, where they cannot determine the shape that was used.
        usual_log10_bayes_factor: Under the default ranges.
    """

    density: MohoDensity
    level: MohoLikelihood
    shapes: Shapes | None
    shifts: Shifts | None
    flat: FlatMoho | None
    cases: Sequence[MohoLikelihood]
    seen: Uncovered
    uncorrected: Uncovered
    weighting: Weighting
    unexplained: float
    too_few: int
    usual_log10_bayes_factor: float

    covers = NO_COVER

    @property
    def evidence(self) -> tuple[float, float]:
        return self.density.evidence

    @property
    def as_recorded(self) -> RockModel:
        """For refitting the traces with no allowance for their shape."""
        return replace(self, seen=self.uncorrected, shifts=None)

    def log_likelihood(self, rock: Layer, cover: Integers) -> Floats:
        return self.log_ratio(*rock.vertical_times(self.level.slowness), cover)

    def log_ratio(self, p_time: Floats, s_time: Floats, case: Integers) -> Floats:
        """The ln likelihood of rock that P and S cross in these times, under that `case`."""
        row, column, inside = self.density.cells_of_times(p_time, s_time)
        log_ratio = self.density.log_ratio[row, column]
        if len(self.cases) > 1:
            odds = np.array([each.moho[row, column] for each in self.cases]) + UNSEEN_ODDS
            log_ratio += np.log(np.choose(case, odds) / odds.mean(axis=0))
        return np.where(inside, log_ratio, -np.inf)

    def sample(self, sampler: str, count: int, rng: np.random.Generator) -> CrustResult:
        shapes, views = self.shapes, self.seen.views
        moho = sample_density(self.density, sampler, rng, count)
        findings, shape = {"model": "flat", "stack_misfit": self.unexplained}, {}
        row, column = self.density.cells(moho.chains.draws)
        if shapes and self.shifts:
            chosen, row, column = self.shifts.choose(self.level, row, column, rng)
            shape, rfs = shape_draws(shapes.crusts[chosen], moho.h, rng), views[0].rfs
            findings |= shape_findings(shapes, chosen)
            paired = np.sum(partners(rfs, rfs.transverse) >= 0) if rfs.transverse else 0
            findings["n_transverse"] = int(paired)
        shape["moho_width"] = width_draws(self.level, row, column, rng)
        result = CrustResult(
            Crust(Layer(moho.h, moho.kappa, moho.vp), shape=shape),
            moho.mode,
            moho.status,
            moho.log10_bayes_factor,
            moho.chains.convergence.columns,
            convergence_flags(moho.chains.convergence, MOHO),
            findings,
            views=views,
            weighting=self.weighting,
            density=self.density,
            flattened=bool(shapes and shapes.decisive),
        )
        if shapes and findings["model"] == "stepped" and not self.too_few:
            result.flags.append(_step_flag(shapes))
        result.flags += _fit_flags(result, self.too_few)
        return result

    def from_prior(self, count: int, rng: np.random.Generator) -> Crust:
        priors = self.density.prior.h, self.density.prior.kappa, self.density.prior.vp
        rock, shape = Layer(*(x.from_normal(rng.normal(size=count)) for x in priors)), {}
        if self.flat:
            shape = shape_draws(crusts_from_prior(count, self.flat, rng), rock.thickness, rng)
        return Crust(rock, shape=shape | {"moho_width": widths_from_prior(count, rng)})

    def refitted(
        self, views: list[PhaseView], settings: HKSettings, rows: Any = slice(None)
    ) -> MohoDensity:
        """From `rows` of other `views` of the same rays, under the same cover and shape."""
        views = [view._replace(rfs=view.rfs[rows]) for view in views]
        case, weighting = self.seen._replace(views=views), self.weighting.of(rows)
        likelihood, prior = crust_likelihood(case, weighting, settings)
        likelihood, _ = _with_misfit(MohoDensity(likelihood, prior.for_others()))
        likelihood = self.shifts.applied_to(likelihood) if self.shifts else likelihood
        return MohoDensity(likelihood, prior, prior.for_others())


def _with_misfit(density: MohoDensity) -> tuple[MohoLikelihood, float]:
    """Its likelihood, with the error that a poor fit calls for; and the `misfit`."""
    likelihood = density.likelihood
    unexplained = misfit(likelihood.phases, *density.peak)
    is_poor = unexplained > calibration.POOR_FIT and density.log10_bayes_factor > 0
    return widened(likelihood, unexplained) if is_poor else likelihood, unexplained


def rock_model(
    cases: Sequence[Uncovered],
    weighting: Weighting,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
    unfit: float = 0.0,
) -> RockModel:
    """`unfit` is the probability that the cover is so wrong that the traces say nothing.

    The stacks say where the pulses are. How the traces change with back azimuth says how far dip
    and anisotropy have moved them. Neither step looks at the ranges of `settings`.
    """
    tables, priors = zip(
        *(crust_likelihood(x, weighting, settings, sp) for x in cases), strict=True
    )
    prior, usual = priors[0], priors[0].for_others()
    anywhere = uncorrected = MohoDensity(mean_of(tables), usual)
    clearest = int(np.argmax([table.moho[anywhere.peak_cell] for table in tables]))
    as_recorded, flat, shapes = cases[clearest], None, None
    if not settings.flat:
        flat, shapes = _shapes(as_recorded.views, weighting, anywhere, rng)
    if shapes and shapes.decisive:
        cases = [_corrected(case, weighting, shapes) for case in cases]
        tables = tuple(crust_likelihood(case, weighting, settings, sp)[0] for case in cases)
        anywhere = MohoDensity(mean_of(tables), usual)
    anywhere.likelihood = replace(anywhere.likelihood, phases=tables[clearest].phases)
    level, unexplained = _with_misfit(anywhere)
    shifts = Shifts.of(shapes, rng) if shapes else None
    shifted = shifts.applied_to if shifts else lambda likelihood: likelihood
    traces = len(weighting.weight)
    is_free = shapes and shapes.too_free_for(traces) and not _shown_already(uncorrected, anywhere)
    return RockModel(
        density=MohoDensity(shifted(level), prior, usual, unfit),
        level=level,
        shapes=shapes,
        shifts=shifts,
        flat=flat,
        cases=[shifted(table) for table in tables] if len(tables) > 1 else [level],
        seen=cases[clearest],
        uncorrected=as_recorded,
        weighting=weighting,
        unexplained=unexplained,
        too_few=traces if is_free else 0,
        usual_log10_bayes_factor=anywhere.log10_bayes_factor,
    )
