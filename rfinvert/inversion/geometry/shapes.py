"""The shapes that a Moho may have: their priors, and the traces that they predict.

No Moho has two of them. A change of depth too small to count is flat, a smooth notch is a notch
with gentle flanks, and a notch with one flank is a step.
"""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.earth_model import density_from_vp
from rfinvert.core.section_model import SectionModel
from rfinvert.inversion.geometry.stacks import Profile
from rfinvert.inversion.section_settings import GeometrySettings
from rfinvert.physics.waves.grid import make_grid
from rfinvert.physics.waves.incident import Wave
from rfinvert.physics.waves.kirchhoff import Kirchhoff, Rocks
from rfinvert.physics.waves.solver import solve
from rfinvert.processing.weights import NOMINAL_VS
from rfinvert.stats.model import Model, normal_nodes
from rfinvert.stats.priors import Bounded, LogNormal, Normal, Uniform

# Priors.
_DEPTH_SD, _DEPTH_RANGE = 0.17, (0.5, 1.7)  # of a depth's ln; and over the line's usual depth
_LEAST_THROW = 0.06  # in ln depth: three times what a station's own crust adds to its delays
_FLANK_DIPS = (20.0, 120.0)  # degrees; over 90 a flank overhangs
_NARROWEST = 4.0  # km between two edges
# The sds of the ln of two factors: on the delay of each km of crust, which is that of a Vp/Vs
# within 0.04 and a Vp within 0.15 km/s; and on the speeds that decide how far a ray leans. They are
# kept apart because, with no multiples to fit, only the model's own errors would seem to tie them.
DELAY_SD, _SPEED_SD = 0.055, 0.04
_GAIN_SD = 0.35  # of the ln of a factor on the conversions, for the size of the Moho's step
_WIDEST_MOHO = 5.0  # km over which the speeds rise
# The sd of the ln of a factor on the delays of a user's model. Flat layers have only that freedom.
_STRETCH_SD, _FLAT_STRETCH_SD = 0.05, 0.12
# Means and sds in km/s. The sds also allow for a lower crust that is faster than the rest.
_MANTLE_VP, _MANTLE_VS = (8.05, 0.25), (4.5, 0.15)
_RAMP = 40.0  # km that a dipping Moho goes on beyond where it is sampled, if its depth allows

# Fitted to finite differences: the sds of what the errors of the stacks and of the fast traces do
# to an edge in km, and to a flank's dip in degrees. More stations do not lessen them.
_EDGE_ERROR, _DIP_ERROR = 0.3, 7.0

_BLUR = 0.125 / math.sqrt(12)  # the sd in s of the delays from each km of a gradual Moho
_TRACES_AT_ONCE = 500  # which stay in the processor's cache
# Behind a steep flank P has holes in its spectrum, which the noise of real records fills.
_WATER_LEVEL = 0.5
_CODA = 12.0  # s that the finite differences run past the stacks' end, for the deconvolution

Values = Mapping[str, Floats]


class Shape(NamedTuple):
    """Its parameters' names, from the left. Its second throw has the first's sign × `turn`."""

    title: str
    depths: tuple[str, ...]
    edges: tuple[str, ...] = ()
    turn: int = 0

    @property
    def dips(self) -> tuple[str, ...]:
        return tuple(name.replace("edge", "flank_dip") for name in self.edges)


_TWO, _THREE = ("depth_left", "depth_right"), ("depth_left", "depth_middle", "depth_right")
SHAPES = {
    "flat": Shape("a flat Moho", ("depth",)),
    "dip": Shape("a dipping Moho", _TWO),
    "step": Shape("a step", _TWO, ("edge",)),
    "notch": Shape("a notch", _THREE, ("edge_left", "edge_right"), turn=-1),
    "two-steps": Shape("two steps", _THREE, ("edge_left", "edge_right"), turn=1),
}


def _between(low: float, high: float) -> Bounded:
    return Bounded.within(Uniform(low, high), (low, high))


def _about(mean: float, sd: float) -> Bounded:
    return Bounded.within(Normal(mean, sd), (mean - 4 * sd, mean + 4 * sd))


def _factor(median: float, sd: float, limits: tuple[float, float]) -> Bounded:
    return Bounded.within(LogNormal(median, sd), (median * limits[0], median * limits[1]))


class ProfileModel(Model):
    """One candidate for the Moho under a `profile`.

    `sized` are the parameters whose priors are made narrower and wider, to test a verdict, and
    `remedy` is what to do if one of those priors is too narrow. A parameter in `errors` differs by
    that sd from the value that makes the traces.
    """

    remedy: str

    def __init__(self, name: str, title: str, profile: Profile, settings: GeometrySettings) -> None:
        self.name, self.title, self.profile, self.settings = name, title, profile, settings
        self.sized: tuple[str, ...] = ()
        self.errors: dict[str, float] = {}
        self._priors = {"gain": _factor(1, _GAIN_SD, (0.25, 2.5))}

    @property
    def priors(self) -> Mapping[str, Bounded]:
        return self._priors

    @abstractmethod
    def _conversions(self, values: Values) -> Floats:
        """As model × trace × time, for a gain of 1."""

    @abstractmethod
    def interfaces(self, values: Values) -> list[Floats]:
        """Each as model × vertex × (x, depth), in km."""

    def holds(self, values: Values) -> Booleans:
        """Which models are of this shape."""
        return np.ones(len(values["gain"]), bool)

    def anchor(self, values: Values) -> None:
        """Make the traces exact at one model, if they are not so everywhere."""

    def values(self, normal: Floats) -> dict[str, Floats]:
        """From rows of standard normal values, which stand for the priors."""
        pairs = zip(self.priors.items(), normal.T, strict=True)
        return {name: prior.from_normal(scores) for (name, prior), scores in pairs}

    def reported(self, values: Values, rng: np.random.Generator) -> dict[str, Floats]:
        """The parameters, from the values that make the traces."""
        return {**values} | {x: rng.normal(values[x], sd) for x, sd in self.errors.items()}

    @functools.cache  # noqa: B019
    def log_share(self, width: float = 1.0) -> float:
        """The ln of the share of the priors that is of this shape, with the sized ones widened."""
        nodes = normal_nodes(len(self.priors), 2**14).T
        widened = nodes * np.where(np.isin(self.parameters, self.sized), width, 1)
        return math.log(self.holds(self.values(widened)).mean())

    def traces(self, values: Values) -> Floats:
        """As model × trace × time."""
        return self._conversions(values) * values["gain"][:, None, None].astype("f4")

    def log_likelihood_at(self, values: Values) -> Floats:
        """It is -inf for models of another shape."""
        found, held = np.full(len(values["gain"]), -np.inf), np.flatnonzero(self.holds(values))
        for start in range(
            0, held.size, batch := max(8 * _TRACES_AT_ONCE // self.profile.x.size, 1)
        ):
            rows = held[start : start + batch]
            traces = self.traces({name: x[rows] for name, x in values.items()})
            found[rows] = self.profile.log_likelihood(traces)
        return found

    def _log_densities(self, given: Values) -> tuple[Floats, Floats]:
        nodes, scores = self._completed(given, len(self.errors))
        errors = zip(self.errors.items(), scores, strict=True)
        nodes |= {name: nodes[name] + sd * x for (name, sd), x in errors if name in given}
        columns = np.broadcast_arrays(*nodes.values())
        values = {name: x.ravel() for name, x in zip(nodes, columns, strict=True)}
        prior = sum(self.priors[name].log_pdf(values[name]) for name in given) - self.log_share()
        possible = np.isfinite(prior) & self.holds(values)
        likelihood = np.full(possible.size, -np.inf)
        likelihood[possible] = self.log_likelihood_at({x: y[possible] for x, y in values.items()})
        shape = columns[0].shape
        return np.where(possible, prior, -np.inf).reshape(shape), likelihood.reshape(shape)

    def predict(self, **parameters: float) -> Floats:
        """The stacks as group × lag. A parameter that is left out has its prior's median."""
        self._check_names(parameters)
        medians = self.values(np.zeros((1, len(self.priors))))
        return self.traces(medians | {x: np.array([y], float) for x, y in parameters.items()})[0]

    def _exact(self, earth: SectionModel, x: Floats, time: Floats) -> dict[float, Floats]:
        """By finite differences, for each slowness: position × lag, with a direct P of 1."""
        settings, gaussian = self.settings, self.profile.gaussian
        grid = make_grid(earth, x, gaussian, settings.grid_spacing, settings.time_step)
        waves = [Wave("P", p) for p in np.unique(self.profile.slowness).tolist()]
        found: dict[float, Floats] = {}
        for motion in solve(grid, waves, x, time[-1] + _CODA):
            traces = motion.receiver_functions("zrt", np.append(0, time), _WATER_LEVEL)
            found[motion.wave.slowness] = traces[:, 1:] / traces[:, :1]
        return found


class ShapeModel(ProfileModel):
    """One of SHAPES.

    Its traces are a Kirchhoff integral's, plus what the finite differences add at the anchor.
    """

    remedy = "give --depths that are nearer the truth"

    def __init__(self, name: str, profile: Profile, settings: GeometrySettings) -> None:
        self.shape = shape = SHAPES[name]
        super().__init__(name, shape.title, profile, settings)
        converted = profile.x - profile.depth * np.tan(np.arcsin(NOMINAL_VS * profile.slowness))
        room = max(_NARROWEST, 2 * _NARROWEST - np.ptp(converted) / 2)
        self.ends = float(converted.min() - room), float(converted.max() + room)
        self._priors = {
            **dict.fromkeys(shape.depths, _factor(profile.depth, _DEPTH_SD, _DEPTH_RANGE)),
            **dict.fromkeys(shape.edges, _between(*self.ends)),
            **dict.fromkeys(shape.dips, _between(*_FLANK_DIPS)),
            "delay_factor": _factor(1, DELAY_SD, (0.8, 1.25)),
            "speed_factor": _factor(1, _SPEED_SD, (0.85, 1.15)),
            "mantle_vp": _about(*_MANTLE_VP),
            "mantle_vs": _about(*_MANTLE_VS),
            "moho_width": _between(0, _WIDEST_MOHO),
            **self._priors,
        }
        self.sized, self._error = shape.depths, np.zeros(profile.stacks.shape, "f4")
        self.errors = dict.fromkeys(shape.edges, _EDGE_ERROR) | dict.fromkeys(
            shape.dips, _DIP_ERROR
        )
        self._kirchhoff = Kirchhoff(
            profile.x, profile.slowness, profile.time, profile.gaussian, settings.kappa
        )

    def interfaces(self, values: Values) -> list[Floats]:
        depth = np.column_stack([values[name] for name in self.shape.depths])
        if self.shape.edges:
            edge, dip = (
                np.column_stack([values[name] for name in names])
                for names in (self.shape.edges, self.shape.dips)
            )
            run = np.abs(np.diff(depth)) / 2 / np.tan(np.radians(dip))
            x = np.stack([edge - run, edge + run], axis=2).reshape(len(depth), -1)
            return [np.stack([x, np.repeat(depth, 2, axis=1)[:, 1:-1]], axis=2)]
        slope = (depth[:, -1:] - depth[:, :1]) / np.ptp(self.ends)
        beyond = np.minimum(_RAMP, 0.5 * depth.min(axis=1, keepdims=True) / (np.abs(slope) + 1e-9))
        beyond = beyond * np.array([-1, 1])
        return [np.stack([self.ends + beyond, depth + slope * beyond], axis=2)]

    def holds(self, values: Values) -> Booleans:
        throws = np.diff(np.log([values[name] for name in self.shape.depths]), axis=0)
        held = np.all(np.abs(throws) > _LEAST_THROW, axis=0)
        if self.shape.turn:
            x = self.interfaces(values)[0][..., 0]
            held &= np.sign(throws[0] * throws[1]) == self.shape.turn
            held &= (x[:, 1] < x[:, 2]) & (values["edge_right"] > values["edge_left"] + _NARROWEST)
        return held

    def reported(self, values: Values, rng: np.random.Generator) -> dict[str, Floats]:
        found = super().reported(values, rng)
        if self.name == "dip":
            drop = np.abs(values["depth_right"] - values["depth_left"])
            found["moho_dip"] = np.degrees(np.arctan(drop / np.ptp(self.ends)))
        return found

    def _earths(self, values: Values) -> tuple[Floats, Rocks]:
        """Mohos and uniform crusts that have the delays and the rays of these models."""
        factor = values["speed_factor"][:, None]
        vp = np.column_stack(np.broadcast_arrays(self.settings.vp, values["mantle_vp"]))
        vs = np.column_stack(
            np.broadcast_arrays(vp[:, 0] / self.settings.kappa, values["mantle_vs"])
        )
        lines = self.interfaces(values)[0]
        lines[..., 1] *= factor * values["delay_factor"][:, None]
        return lines, Rocks(factor * vp, factor * vs, density_from_vp(vp))

    def _conversions(self, values: Values) -> Floats:
        (lines, rocks), blur = self._earths(values), _BLUR * values["moho_width"]
        batch, parts = max(_TRACES_AT_ONCE // self.profile.x.size, 1), []
        for rows in (slice(start, start + batch) for start in range(0, len(lines), batch)):
            own = Rocks(*(x[rows] for x in rocks))
            parts.append(self._kirchhoff.traces(lines[rows], own, blur[rows]))
        return np.concatenate(parts) + self._error

    def anchor(self, values: Values) -> None:
        profile, (lines, rocks) = self.profile, self._earths(values)
        earth = SectionModel(rocks.vp[0], rocks.vs[0], rocks.density[0], [lines[0]])
        # Over flat layers, one place stands for all.
        x = profile.x if earth.extent else 0 * profile.x
        tables = self._exact(earth, x, profile.time)
        exact = np.array([tables[p][i] for i, p in enumerate(profile.slowness)], "f4")
        self._error += exact - self._conversions({**values, "moho_width": np.zeros(1)})[0]


class OwnModel(ProfileModel):
    """A user's `earth`, which may be moved sideways and stretched in depth."""

    remedy = "revise the model"

    def __init__(
        self,
        name: str,
        title: str,
        earth: SectionModel,
        profile: Profile,
        settings: GeometrySettings,
    ) -> None:
        super().__init__(name, title, profile, settings)
        stretch_sd = _STRETCH_SD if earth.extent else _FLAT_STRETCH_SD
        shift = (
            {"shift": _about(0, settings.shift_sd)} if settings.shift_sd and earth.extent else {}
        )
        self._priors = {"depth_factor": _factor(1, stretch_sd, (0.7, 1.4)), **shift, **self._priors}
        self.earth, self.sized = earth, ("depth_factor", *shift)

    @functools.cached_property
    def _tables(self) -> dict[float, interpolate.RectBivariateSpline]:
        profile, reach = self.profile, 4 * self.settings.shift_sd + 2
        x = np.arange(profile.x.min() - reach, profile.x.max() + reach, 0.5)
        time = np.arange(0, 1.5 * profile.time[-1], 0.25 / profile.gaussian)
        exact = self._exact(self.earth, x, time)
        return {p: interpolate.RectBivariateSpline(x, time, y, kx=1) for p, y in exact.items()}

    def _conversions(self, values: Values) -> Floats:
        lags = self.profile.time / values["depth_factor"][:, None]
        shift = values.get("shift", np.zeros(1))[:, None]
        groups = zip(self.profile.x, self.profile.slowness, strict=True)
        return np.stack([self._tables[p].ev(x - shift, lags) for x, p in groups], axis=1)

    def interfaces(self, values: Values) -> list[Floats]:
        factor = values["depth_factor"]
        scale = np.column_stack([np.ones_like(factor), factor])[:, None]
        move = np.column_stack([values.get("shift", 0 * factor), 0 * factor])[:, None]
        return [line * scale + move for line in self.earth.interfaces]
