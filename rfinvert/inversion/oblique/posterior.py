"""Draws of the crust's shape: flat, dipping, anisotropic or stepped, each by its evidence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import PERIODS
from rfinvert.core.delays import vertical_slowness
from rfinvert.inversion import calibration
from rfinvert.inversion.oblique import constants
from rfinvert.inversion.oblique.likelihood import Fit, fit_crusts
from rfinvert.inversion.oblique.sectors import Sectors
from rfinvert.physics.oblique_rays import ObliqueCrust, vertical_splitting
from rfinvert.stats.tempering import sample_tempered, uniform

# Columns of standard normal values, which a model has as many of as it needs.
_SLOPE, _MANTLE, _RELIEF, _FABRIC = slice(0, 2), 2, slice(3, 5), slice(5, 13)
_AXIS, _P_PART = slice(5, 8), 9
_STEP = slice(5, 9)  # in the place of the fabric


class _Model(NamedTuple):
    steep: bool
    anisotropic: bool
    sign: int = 0  # 1 for a fast axis, -1 for a slow one, and 0 for either
    stepped: bool = False

    @property
    def name(self) -> str:
        if self.stepped:
            return "stepped"
        return "anisotropic" if self.anisotropic else "dipping" if self.steep else "flat"

    @property
    def size(self) -> int:
        if self.stepped:
            return _STEP.stop
        return _FABRIC.stop if self.anisotropic else _RELIEF.start if self.steep else _RELIEF.stop


_FLAT, _DIPPING = _Model(steep=False, anisotropic=False), _Model(steep=True, anisotropic=False)
_STEPPED = _Model(steep=False, anisotropic=False, stepped=True)


def step_factors(steps: Floats, back_azimuth: Floats) -> Floats:
    """How much deeper the Moho is, as step × back azimuth in radians.

    `steps` are rows of the ln of the far side's factor, its direction, and the cosine at its edge.
    """
    size, direction, edge = steps.T[..., None]
    return np.exp(size * (np.cos(back_azimuth - direction) > edge))


def _steps(model: _Model, normal: Floats) -> Floats:
    if not model.stepped:
        return np.zeros((len(normal), 3))
    north, east, size, edge = normal[:, _STEP].T
    size = np.copysign(
        np.interp(special.erf(abs(size) / 2**0.5), (0, 1), constants.STEP_SIZES), size
    )
    return np.column_stack([size, np.arctan2(east, north), uniform(edge, *constants.STEP_REACH)])


class FlatMoho(NamedTuple):
    """What the posterior of a flat Moho says, at `slowness` s/km under a crust of `vp` km/s."""

    slowness: float
    vp: float
    gaussian: float
    delays: Floats  # rows of Ps and PpPs in s, drawn from it
    log_ps: Floats  # an even axis of the logarithm of Ps's delay
    mass: Floats  # the probability at each of those
    rho_range: tuple[float, float]


class Shapes(NamedTuple):
    """Weighted draws of the crust's shape. Each field has a row for each draw."""

    weight: Floats
    model: Integers  # counted as in `constants.MODELS`
    crusts: Floats  # the fields of an `ObliqueCrust`
    steps: Floats  # as `step_factors` takes them
    delays: Floats  # the mean delays of Ps and PpPs, in s; beside a step, those of the near side
    fit: Fit

    @property
    def probabilities(self) -> Floats:
        return np.bincount(self.model, self.weight, len(constants.MODELS)).astype(float)

    @property
    def decisive(self) -> bool:
        """Whether the traces should be corrected before they are stacked."""
        return bool(1 - self.probabilities[0] > constants.RESTACK)

    @property
    def best(self) -> int:
        """The draw that fits best, of the most probable model."""
        chosen = self.model == self.probabilities.argmax()
        return int(np.where(chosen, self.fit.log_likelihood, -np.inf).argmax())

    def too_free_for(self, traces: int) -> bool:
        """Whether the traces are to be corrected by a shape that has more parameters than they."""
        name = constants.MODELS[self.probabilities.argmax()]
        return self.decisive and traces < calibration.FEWEST_TRACES[name]

    def crust(self, row: int) -> ObliqueCrust:
        return ObliqueCrust(*self.crusts[row].tolist())


class _Draws(NamedTuple):
    """Of one model. The weights sum to 1."""

    log_evidence: float
    weight: Floats
    normal: Floats
    crusts: Floats
    steps: Floats
    delays: Floats
    fit: Fit

    @property
    def best(self) -> int:
        return int(self.fit.log_likelihood.argmax())

    @property
    def few(self) -> bool:
        return bool(1 / np.sum(self.weight**2) < constants.ENOUGH_DRAWS)

    def trusted(self, log_bayes_factor: float) -> float:
        """A first look that rests on a few lucky draws cannot speak for its model."""
        return min(log_bayes_factor, 0) if self.few else log_bayes_factor


def _either(fast: _Draws, slow: _Draws) -> _Draws:
    """A fast axis splits S as a slow one across it does, but moves P the other way.

    Only amplitudes tell them apart, so neither is ruled out lightly.
    """
    lead = calibration.AMPLITUDE_WORTH * (fast.log_evidence - slow.log_evidence)
    return _Draws(
        log_evidence=float(np.logaddexp(fast.log_evidence, slow.log_evidence)) - math.log(2),
        weight=np.append(special.expit(lead) * fast.weight, special.expit(-lead) * slow.weight),
        normal=np.vstack([fast.normal, slow.normal]),
        crusts=np.vstack([fast.crusts, slow.crusts]),
        steps=np.vstack([fast.steps, slow.steps]),
        delays=np.vstack([fast.delays, slow.delays]),
        fit=Fit(*map(np.concatenate, zip(fast.fit, slow.fit, strict=True))),
    )


def _discounted(log_bayes_factor: float, worth: float) -> float:
    return min(log_bayes_factor, worth * log_bayes_factor)


def _crusts(model: _Model, normal: Floats, delays: Floats, flat: FlatMoho) -> Floats:
    """Map rows of standard normal values to crusts that have about these `delays`."""
    (north, east), mantle = normal[:, _SLOPE].T, normal[:, _MANTLE]
    slope = constants.STEEP_SLOPE if model.steep else constants.GENTLE_SLOPE
    dip = np.minimum(slope * np.hypot(north, east), constants.STEEPEST)
    if model.anisotropic and not model.steep:  # anisotropy may have hidden a dip
        dip = np.interp(np.hypot(north, east), *constants.ANY_SLOPE)
    ps, ppps = delays.T
    qs = vertical_slowness(flat.vp, flat.slowness) * (ppps + ps) / (ppps - ps)
    none = np.zeros(len(normal))
    fields = dict.fromkeys(ObliqueCrust._fields, none) | {
        "vp": none + flat.vp,
        "vs": 1 / np.hypot(qs, flat.slowness),
        "mantle_vp": flat.vp * np.exp(constants.MANTLE_STEP + constants.MANTLE_STEP_SD * mantle),
        "dip": np.radians(dip),
        "dip_direction": np.arctan2(east, north),
    }
    if model.anisotropic:
        north, east, down, fast, p_part, off_axis, top, base = normal[:, _FABRIC].T
        level = np.hypot(north, east)
        strength = np.copysign(constants.ANISOTROPY * np.hypot(level, down), model.sign or fast)
        margins = constants.LAYER_MARGIN + constants.LAYER_MARGIN_SD * np.array([top, base])
        margins = np.maximum(margins, 0)
        margins /= np.maximum(margins.sum(axis=0) / (1 - constants.THINNEST_LAYER), 1)
        fields |= {
            "p_anisotropy": strength * (constants.P_OVER_S + constants.P_OVER_S_SD * p_part),
            "s_anisotropy": strength,
            "off_axis": constants.OFF_AXIS + constants.OFF_AXIS_SD * off_axis,
            "trend": np.arctan2(east, north),
            "plunge": np.arctan2(down, level),
            "top": margins[0],
            "base": 1 - margins[1],
        }
    return np.column_stack(list(fields.values()))


@dataclass(frozen=True)
class _Search:
    """The models' posteriors at one station."""

    flat: FlatMoho
    sectors: Sectors
    rng: np.random.Generator

    def weigh(self, model: _Model, normal: Floats, delays: Floats) -> _Draws:
        """Rows of standard normal values, by their likelihood. `delays` may be one row for all."""
        flat, sectors = self.flat, self.sectors
        delays = np.array(np.broadcast_to(delays, (len(normal), 2)), order="C")
        crusts = _crusts(model, normal, delays, flat)
        relief = np.ones((len(normal), sectors.share.size))
        if not model.steep:
            swell = np.array([np.cos(sectors.back_azimuth), np.sin(sectors.back_azimuth)])
            swell -= (swell @ sectors.share)[:, None]
            relief += constants.RELIEF * normal[:, _RELIEF] @ swell
        steps = _steps(model, normal)
        relief *= step_factors(steps, sectors.back_azimuth)
        fit = fit_crusts(crusts, delays, relief, flat.slowness, sectors, flat.gaussian)
        peak = fit.log_likelihood.max()
        ratio = np.exp(fit.log_likelihood - peak)
        return _Draws(
            peak + math.log(ratio.mean()), ratio / ratio.sum(), normal, crusts, steps, delays, fit
        )

    def from_prior(self, model: _Model) -> Floats:
        return self.rng.normal(size=(constants.FIRST_LOOK[model.name], model.size))

    def near_the_prior(self, model: _Model, delays: Floats) -> _Draws:
        """Importance sampling, from a normal distribution that is refitted to each round."""
        mean, factor = np.zeros(model.size), np.eye(model.size)
        for _ in range(constants.ROUNDS):
            unit = self.from_prior(model)
            draws = self.weigh(model, mean + unit @ factor.T, delays)
            log_weight = draws.fit.log_likelihood + np.log(np.diag(factor)).sum()
            log_weight += 0.5 * np.sum(unit**2 - draws.normal**2, axis=1)
            # Flattened weights keep enough draws for a covariance.
            spread = log_weight.max() - np.median(log_weight)
            kept = np.exp((log_weight - log_weight.max()) / max(spread / 2.5, 1))
            mean = np.average(draws.normal, axis=0, weights=kept)
            factor = np.linalg.cholesky(1.2 * np.cov(draws.normal.T, aweights=kept))
        ratio = np.exp(log_weight - log_weight.max())
        log_evidence = log_weight.max() + math.log(ratio.mean())
        return draws._replace(log_evidence=log_evidence, weight=ratio / ratio.sum())

    def in_full(self, model: _Model) -> _Draws:
        """Seek the delays too, since a flat Moho may have mistaken the multiples."""
        flat = self.flat
        blur = calibration.GUIDE_BLUR / (flat.log_ps[1] - flat.log_ps[0])
        guide = (
            ndimage.gaussian_filter1d(flat.mass, blur, mode="constant") ** calibration.GUIDE_POWER
        )
        cumulative = (np.cumsum(guide) - guide / 2) / guide.sum()

        def weigh(points: Floats) -> _Draws:
            ps = np.exp(np.interp(special.ndtr(points[:, -2]), cumulative, flat.log_ps))
            rho = uniform(points[:, -1], *flat.rho_range)
            return self.weigh(
                model, points[:, :-2], np.column_stack([ps, ps * (rho + 1) / (rho - 1)])
            )

        found = sample_tempered(
            lambda points: weigh(points).fit.log_likelihood,
            model.size + 2,
            self.rng,
            count=constants.PARTICLES[model.name],
            moves=constants.MOVES[model.name],
        )
        # All but the best draw take on the error of the rays, and of layers that are no planes.
        error = np.zeros(found.points.shape)
        tilt = np.linalg.norm(found.points[:, _SLOPE], axis=1, keepdims=True)
        error[:, _SLOPE] = calibration.SLOPE_ERROR * tilt
        if model.anisotropic:
            error[:, _P_PART] = calibration.P_OVER_S_ERROR / constants.P_OVER_S_SD
        error[found.log_likelihood.argmax()] = 0
        draws = weigh(found.points + error * self.rng.normal(size=error.shape))
        return draws._replace(
            log_evidence=found.log_evidence,
            weight=np.full(len(error), 1 / len(error)),
            fit=draws.fit._replace(log_likelihood=found.log_likelihood),
        )

    def isotropic(self) -> tuple[_Draws, _Draws, bool]:
        """Of a flat and a dipping Moho, and whether they were searched in full."""
        level = self.weigh(_FLAT, np.zeros((len(self.flat.delays), _FLAT.size)), self.flat.delays)
        delays = level.delays[level.best]
        flat = self.near_the_prior(_FLAT, delays)
        dipping = self.weigh(_DIPPING, self.from_prior(_DIPPING), delays)
        tilt = constants.GENTLE_SLOPE * np.linalg.norm(flat.weight @ flat.normal[:, _SLOPE])
        gain = dipping.log_evidence - flat.log_evidence
        if dipping.few and (gain > constants.WORTH_A_SEARCH or tilt > constants.TILT_TO_SEARCH):
            return self.in_full(_FLAT), self.in_full(_DIPPING), True
        return flat, dipping._replace(log_evidence=flat.log_evidence + dipping.trusted(gain)), False

    def stepped(self, flat: _Draws, searched: bool) -> tuple[_Draws, float]:
        """Draws with a step, and the ln of their evidence over that of a `flat` Moho."""
        normal, delays = self.from_prior(_STEPPED), flat.delays[flat.best]
        normal[:, : _FLAT.size] = flat.normal[flat.best]
        draws = self.weigh(_STEPPED, normal, delays)
        gain = draws.log_evidence - self.weigh(_FLAT, normal[:1], delays).log_evidence
        if not (searched or (draws.few and gain > constants.WORTH_A_SEARCH)):
            return draws, draws.trusted(gain)
        draws = self.in_full(_STEPPED)
        return draws, draws.log_evidence - (flat if searched else self.in_full(_FLAT)).log_evidence

    def anisotropic(self, model: _Model, base: _Draws, searched: bool) -> tuple[_Draws, float]:
        """Draws with anisotropy, and the ln of their evidence over that of `base`, without."""
        normal, delays = self.from_prior(model), base.delays[base.best]
        normal[:, : base.normal.shape[1]] = base.normal[base.best]
        without = self.weigh(model._replace(anisotropic=False), normal[:1], delays).log_evidence
        if not model.steep:  # the same dip, which this model's prior reaches by another vector
            length = np.linalg.norm(normal[0, _SLOPE])
            dip = constants.GENTLE_SLOPE * length
            normal[:, _SLOPE] *= np.interp(dip, *constants.ANY_SLOPE[::-1]) / length
        draws = self.weigh(model, normal, delays)
        # Few draws come near a strong anisotropy, but many weak ones lean towards it.
        weak = normal.copy()
        weak[:, _AXIS] *= constants.WEAKENED
        leaning = self.weigh(model, weak, delays)
        hint = max(draws.log_evidence, leaning.log_evidence) - without
        worth = 1.0 if self.sectors.precision[..., 1].any() else calibration.RADIAL_WORTH
        if not (draws.few and worth * hint > constants.WORTH_A_SEARCH):
            return draws, draws.trusted(_discounted(draws.log_evidence - without, worth))
        if not searched:
            base = self.in_full(_FLAT)
        draws = _either(*(self.in_full(model._replace(sign=sign)) for sign in (1, -1)))
        return draws, _discounted(draws.log_evidence - base.log_evidence, worth)


def sample_shapes(flat_moho: FlatMoho, sectors: Sectors, rng: np.random.Generator) -> Shapes:
    """Most stations need only a first look. A model that shows promise is searched in full."""
    search, prior = _Search(flat_moho, sectors, rng), constants.MODEL_PRIOR
    flat, dipping, searched = search.isotropic()
    log_odds = np.log(prior)
    log_odds[1] += dipping.log_evidence - flat.log_evidence
    steep = bool(searched and log_odds[1] > log_odds[0])
    model = _Model(steep=steep, anisotropic=True)
    anisotropic, gain = search.anisotropic(model, dipping if steep else flat, searched)
    log_odds[2] += gain - math.log(prior[0]) + log_odds[1 if steep else 0]
    stepped, gain = search.stepped(flat, searched)
    log_odds[3] += gain
    models = flat, dipping, anisotropic, stepped
    probabilities = special.softmax(log_odds)
    return Shapes(
        weight=np.concatenate([p * x.weight for p, x in zip(probabilities, models, strict=True)]),
        model=np.repeat(np.arange(len(models)), [x.weight.size for x in models]),
        crusts=np.vstack([x.crusts for x in models]),
        steps=np.vstack([x.steps for x in models]),
        delays=np.vstack([x.delays for x in models]),
        fit=Fit(*map(np.concatenate, zip(*(x.fit for x in models), strict=True))),
    )


def about_their_middle(angles: Floats, period: float) -> Floats:
    """Angles moved by whole periods to lie round their mean, so that quantiles make sense.

    The median is from 0 to `period`. The ends of an interval may lie outside that.
    """
    middle = np.angle(np.mean(np.exp(2j * np.pi * angles / period))) * period / (2 * np.pi)
    angles = middle + (angles - middle + period / 2) % period - period / 2
    return angles - np.median(angles) // period * period


def beside(draws: Mapping[str, Floats], prior: Mapping[str, Floats]) -> dict[str, Floats]:
    """The `prior`, with its angles moved by whole periods to lie round those of the `draws`."""
    moved = dict(prior)
    for name in PERIODS.keys() & moved.keys():
        start = np.median(draws[name]) - PERIODS[name] / 2
        moved[name] = start + (prior[name] - start) % PERIODS[name]
    return moved


def crusts_from_prior(count: int, flat: FlatMoho, rng: np.random.Generator) -> Floats:
    """Rows like those of `Shapes.crusts`."""
    models = _FLAT, _DIPPING, _Model(steep=False, anisotropic=True), _STEPPED
    normal, delays = rng.normal(size=(count, _FABRIC.stop)), flat.delays[[0] * count]
    choice = rng.choice(len(models), count, p=constants.MODEL_PRIOR)
    return np.choose(choice[:, None], [_crusts(model, normal, delays, flat) for model in models])


def shape_draws(rows: Floats, thickness: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """The reported parameters of `rows` of `Shapes.crusts`, in crusts of `thickness` km."""
    crusts = dict(zip(ObliqueCrust._fields, np.moveaxis(rows, -1, 0), strict=True))
    per_km = vertical_splitting(ObliqueCrust(**crusts))
    fast = np.degrees(crusts["trend"]) + np.where(per_km < 0, 90, 0)
    fast = np.where(per_km == 0, rng.uniform(0, 180, fast.shape), fast)
    return {
        "moho_dip": np.degrees(crusts["dip"]),
        "dip_direction": about_their_middle(np.degrees(crusts["dip_direction"]), 360),
        "fast_axis": about_their_middle(fast, 180),
        "split_time": np.abs(per_km) * thickness,
    }


def shape_findings(shapes: Shapes, rows: Integers) -> dict[str, str | float]:
    """The probabilities of dip and anisotropy among those `rows`, and the model that they favour.

    The Moho dips where it is steeper than its usual relief.
    """
    anisotropic = shapes.model[rows] == constants.MODELS.index("anisotropic")
    dip = np.degrees(shapes.crusts[rows, ObliqueCrust._fields.index("dip")])
    p_dip, p_anisotropy = float(np.mean(dip > constants.CLAIMED_DIP)), float(np.mean(anisotropic))
    p_step = float(np.mean(shapes.model[rows] == constants.MODELS.index("stepped")))
    model = "dipping" if p_dip >= constants.CLAIM else "flat"
    model = "stepped" if p_step >= constants.CLAIM else model
    return {
        "model": "anisotropic" if p_anisotropy >= constants.CLAIM else model,
        "p_dip": p_dip,
        "p_anisotropy": p_anisotropy,
        "p_step": p_step,
    }
