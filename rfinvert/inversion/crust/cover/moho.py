"""The Moho under sediment or ice."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import Crust, Layer
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion import calibration
from rfinvert.inversion.crust.cover.columns import Columns, rock
from rfinvert.inversion.crust.cover.sediment import CoverDraws, weigh_uncovered, without_cover
from rfinvert.inversion.crust.cover.waveform_fit import LEAST_EXPLAINED, WaveformFit
from rfinvert.inversion.crust.interface import choose_cases
from rfinvert.inversion.crust.result import PREDICTIONS, CrustResult, covered
from rfinvert.inversion.crust.rock import RockModel, Uncovered, rock_model
from rfinvert.inversion.crust.settings import HKSettings

# Physics: the mantle under the crust whose waveform is predicted.
_MANTLE_VP = 8.0  # km/s
_MANTLE_KAPPA = 1.79
_STEEPEST = 0.9  # the largest product of a slowness and a Vp; at 1, P no longer travels

# Numerical choices.
_THINNEST_ROCK = 0.1  # km
# The Moho is sought under this many different draws of the cover, and fewer where they are alike.
_CASES, _CASES_IF_SHARP = 4, 2
_EXCHANGES = 12  # Metropolis steps that put other draws of the cover over each Moho


@dataclass(frozen=True, eq=False)
class CoveredModel:
    """A `GroundModel` in which the cover's draws are weighted by how well a Moho shows under each.

    The pulses fix the times of P and S from the Moho to the surface. So the likelihood is worked
    out under a few typical covers, and under any other the rock takes up the difference.

    Attributes:
        rock: Under the typical covers, which are its cases.
        cover: As the traces show it.
        layers: Its draws, each with a draw of the factor on its scale that the traces cannot see.
        members: As case × member, the rows of the cover.
        typical: The row of each case.
    """

    rock: RockModel
    cover: CoverDraws
    layers: Columns
    members: Integers
    typical: Integers
    settings: HKSettings

    @functools.cached_property
    def covers(self) -> Layer:
        """In the order of `members`."""
        return Layer.of_speeds(*self.layers.rows(self.members.ravel()).means())

    @functools.cached_property
    def _lateness(self) -> Floats:
        """In the same order, how much longer P and S take in each than in its typical cover."""
        times = np.array(self.cover.times)
        return (times[:, self.members] - times[:, self.typical, None]).reshape(2, -1)

    @property
    def evidence(self) -> tuple[float, float]:
        return self.rock.evidence

    def log_likelihood(self, rock: Layer, cover: Integers) -> Floats:
        p_time, s_time = rock.vertical_times(self.rock.level.slowness)
        p_late, s_late = self._lateness[:, cover]
        case = cover // self.members.shape[1]
        return self.rock.log_ratio(p_time + p_late, s_time + s_late, case)

    def _under_any(self, found: Layer, rng: np.random.Generator) -> tuple[Integers, Layer]:
        """For draws of the rock under the typical covers: a row of `covers`, and the rock then."""
        p, size, settings = self.rock.level.slowness, self.members.shape[1], self.settings
        p_time, s_time = found.vertical_times(p)
        row, column, _ = self.rock.density.cells_of_times(p_time, s_time)
        first = size * choose_cases(self.rock.cases, row, column, rng)

        def rock_under(cover: Integers) -> tuple[Layer, Floats]:
            p_late, s_late = self._lateness[:, cover]
            h = np.maximum((p_time - p_late) / vertical_slowness(found.vp, p), _THINNEST_ROCK)
            kappa = found.vp * np.hypot((s_time - s_late) / h, p)
            density = settings.h_prior.log_density(h + self.covers.thickness[cover])
            density += settings.kappa_prior.log_density(kappa)
            return Layer(h, kappa, found.vp), np.maximum(density, -1e30)

        chosen = first + np.argmax(self.members == self.typical[:, None], axis=1)[first // size]
        density = rock_under(chosen)[1]
        for _ in range(_EXCHANGES):
            rival = first + rng.integers(size, size=first.size)
            rival_density = rock_under(rival)[1]
            accept = rival_density + rng.exponential(size=first.size) > density
            chosen = np.where(accept, rival, chosen)
            density = np.where(accept, rival_density, density)
        return chosen, rock_under(chosen)[0]

    def _waveform(self, rows: Integers, below: Layer) -> WaveformFit:
        fastest = _STEEPEST / self.rock.seen.views[0].rfs.slowness.max()
        mantle_vp = np.full(rows.size, min(_MANTLE_VP, fastest))
        earths = self.cover.layers.rows(rows).over(rock(below.thickness, below.vp, below.vs))
        earths = earths.over(rock(0, mantle_vp, mantle_vp / _MANTLE_KAPPA))
        return self.cover.fit.predict(earths, self.cover.errors.rows(rows))

    def _over(self, above: Columns, crust: Crust) -> Crust:
        below = rock(crust.rock.thickness, crust.rock.vp, crust.rock.vs)
        return replace(covered(above, below, icy=self.cover.kind.name == "ice"), shape=crust.shape)

    def sample(self, sampler: str, count: int, rng: np.random.Generator) -> CrustResult:
        result = self.rock.sample(sampler, count, rng)
        chosen, below = self._under_any(result.crust.rock, rng)
        rows, shown = self.members.ravel()[chosen], rng.integers(chosen.size, size=PREDICTIONS)
        result.crust = self._over(self.layers.rows(rows), replace(result.crust, rock=below))
        result.fit = self._waveform(rows[shown], below.rows(shown))
        result.findings["model"] = self.cover.kind.name
        return result

    def from_prior(self, count: int, rng: np.random.Generator) -> Crust:
        kind, bare = self.cover.kind, self.rock.from_prior(count, rng)
        above = kind.layers(rng.normal(size=(count, kind.size)))
        depth = self.settings.h_prior.from_normal(rng.normal(size=count))
        thickness = np.maximum(depth - above.means()[0], _THINNEST_ROCK)
        return self._over(above, replace(bare, rock=bare.rock._replace(thickness=thickness)))


def covered_model(
    rfs: ReceiverFunctions,
    cover: CoverDraws,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> CoveredModel:
    members, typical = cover.groups(_CASES_IF_SHARP if cover.sharp else _CASES)
    thickness = float(np.median(cover.thickness))
    cases = [
        Uncovered(without_cover(rfs, cover, index), thickness, cover.delay[index])
        for index in typical
    ]
    weighting = weigh_uncovered(cases[0].views[0].rfs, cover.fit.gaussian)
    unfit = min(cover.unexplained, 1) if cover.unexplained > 1 - LEAST_EXPLAINED else 0.0
    below = rock_model(cases, weighting, settings, sp, rng, unfit)
    scale_sd = 0 if cover.kind.name == "ice" else calibration.COVER_SCALE_SD
    layers = cover.layers.scaled(rng.lognormal(0, scale_sd, members.size))
    return CoveredModel(below, cover, layers, members, typical, settings)
