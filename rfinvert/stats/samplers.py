"""Two ways to draw from a density that comes with a gridded approximation of itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.stats.diagnostics import Convergence, diagnose, r_hat
from rfinvert.stats.modes import ranked_modes
from rfinvert.stats.moves import DifferenceMove, LeapMove

CHAINS = 4
WALKERS = 32
GRID_DRAWS = 4000

# emcee goes on to this bulk ESS, which is more than convergence asks and costs little.
_WANTED_ESS = 1000
# A grid that needs no more corrections than this is almost the density itself.
_CLOSE_GRID = 2


class GriddedDensity(Protocol):
    """A density over points × parameters, and a proposal that covers all of it."""

    # How many Metropolis steps make up for the difference between the two.
    corrections: int

    def log_density(self, points: Floats) -> Floats: ...

    def propose(self, count: int, rng: np.random.Generator) -> Floats: ...

    def log_proposal(self, points: Floats) -> Floats: ...


@dataclass(frozen=True)
class Chains:
    """Draws as chains × draws × parameters, with their worst diagnostics."""

    draws: Floats
    convergence: Convergence


def independent_draws(density: GriddedDensity, count: int, rng: np.random.Generator) -> Floats:
    """Draws from the grid, with the error of its cells removed by Metropolis steps."""
    points = density.propose(count, rng)
    with np.errstate(invalid="ignore"):
        weight = density.log_density(points) - density.log_proposal(points)
        steps = 0
        while steps < density.corrections or not np.isfinite(weight).all():
            rows = (
                np.arange(count)
                if steps < density.corrections
                else np.flatnonzero(~np.isfinite(weight))
            )
            rivals = density.propose(rows.size, rng)
            rival_weight = density.log_density(rivals) - density.log_proposal(rivals)
            accept = ~(rival_weight + rng.exponential(size=rows.size) <= weight[rows])
            points[rows[accept]], weight[rows[accept]] = rivals[accept], rival_weight[accept]
            steps += 1
    return points


def sample_grid(
    density: GriddedDensity, rng: np.random.Generator, count: int = GRID_DRAWS
) -> Chains:
    """Independent draws, to which R-hat does not apply."""
    draws = independent_draws(density, count, rng).reshape(CHAINS, count // CHAINS, -1)
    return Chains(draws, Convergence(math.nan, count, count))


def _ensembles(density: GriddedDensity, size: int, leap: float, rng: np.random.Generator) -> Any:
    """One emcee sampler that holds CHAINS ensembles, of points with `size` parameters."""
    import emcee

    # emcee's default stretch move never crosses between modes; the last two of these do.
    moves = [
        (DifferenceMove(CHAINS, 2.38 / math.sqrt(2 * size), rng), 0.8 * (1 - leap)),
        (DifferenceMove(CHAINS, 1.0, rng), 0.2 * (1 - leap)),
        (LeapMove(density.propose, density.log_proposal, rng), leap),
    ]
    sampler = emcee.EnsembleSampler(
        CHAINS * WALKERS, size, density.log_density, moves=moves, vectorize=True
    )
    # This chooses each step's move. emcee silently ignores a Generator here.
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return sampler


def _diagnose(history: Floats) -> Chains:
    """`history` is ensembles × steps × walkers × parameters. An ensemble is one chain."""
    shape = len(history), -1, history.shape[-1]
    # Walker after walker shows the autocorrelation; step after step shows a drift.
    by_walker, by_step = history.transpose(0, 2, 1, 3).reshape(shape), history.reshape(shape)
    found = diagnose(list(np.moveaxis(by_walker, -1, 0)))
    worst = np.max([found.r_hat, *map(r_hat, np.moveaxis(by_step, -1, 0))])
    return Chains(by_walker, found._replace(r_hat=float(worst)))


def sample_ensembles(
    density: GriddedDensity,
    modes: Sequence[Floats],
    rng: np.random.Generator,
    *,
    first_steps: int = 200,
    max_steps: int = 5000,
    leap: float = 0.25,
) -> Chains:
    """Run separate emcee ensembles until they agree, or for at most `max_steps` steps.

    Each starts in one of `modes`, which are arrays of at least WALKERS points. A share `leap` of
    the steps proposes from the grid. They are judged after `first_steps` steps, and whenever that
    number has doubled. The first quarter of the steps is discarded.
    """
    starts = [rng.choice(modes[i % len(modes)], WALKERS, replace=False) for i in range(CHAINS)]
    size = starts[0].shape[1]
    sampler, state = _ensembles(density, size, leap, rng), np.concatenate(starts)
    done, steps = 0, min(first_steps, max_steps)
    while True:
        state = sampler.run_mcmc(state, steps - done, skip_initial_state_check=True)
        thin = max(round(math.sqrt(steps) / 3), 1)
        history = sampler.get_chain(discard=steps // 4, thin=thin)
        chains = _diagnose(history.reshape(-1, CHAINS, WALKERS, size).swapaxes(0, 1))
        found = chains.convergence
        if (found.converged and found.ess_bulk >= _WANTED_ESS) or steps >= max_steps:
            return chains
        done, steps = steps, min(2 * steps, max_steps)


def sample(
    density: GriddedDensity,
    mode_of: Callable[[Floats], Integers],
    sampler: str,
    rng: np.random.Generator,
    count: int = GRID_DRAWS,
) -> tuple[Chains, Integers]:
    """Draws by "grid" or "emcee", and the mode of each, numbered from the most probable."""
    chains = sample_grid(density, rng, count)
    mode = ranked_modes(mode_of(chains.draws))
    if sampler == "emcee":
        starts = [chains.draws[mode == i] for i in range(mode.max() + 1)]
        if density.corrections <= _CLOSE_GRID:
            # Nearly every leap is taken, so twice as many mix as well in half the steps.
            chains = sample_ensembles(density, starts, rng, first_steps=110, leap=0.5)
        else:
            chains = sample_ensembles(density, starts, rng)
        mode = ranked_modes(mode_of(chains.draws))
    return chains, mode
