"""The numbers in the likelihood of a Moho under hard rock. docs/hk.md gives the equations.

Those of a single pulse are in `inversion.pulse.constants`.
"""

from typing import NamedTuple

import numpy as np

from rfinvert.inversion.pulse.rivals import RivalOdds


class Phase(NamedTuple):
    """How far a real phase strays from that of one flat, uniform layer."""

    strength: float  # mean amplitude, as a share of the predicted one
    scatter: float  # relative sd of the amplitude
    absence: float  # probability that it is not there
    timing: float  # sd in s
    timing_per_spread: float  # s per km
    timing_per_clutter: float  # s


# --- Physics

# The crust's Vp/Vs, where only moveout and amplitude depend on it.
NOMINAL_KAPPA = 1.77
# A pulse's a, in 1/s. Higher frequencies add clutter, not precision.
SHARPEST_PULSE = 3.0
# Arrivals are distinct when this far apart, in units of 1/a.
PULSE_LENGTH = 3

# --- Priors

# The time in s over which the noise of Ps traces is correlated.
NOISE_MEMORY = 4.0
# The Moho's spread in depth, from gradation and relief, as an sd in km, and its probability.
SPREADS = np.array([0, 0.3, 0.6, 1.0, 1.6])
SPREAD_PRIOR = np.array([0.25, 0.33, 0.27, 0.11, 0.04])
# Without a Moho, the chance that a weak interface lies in the range searched.
WEAK_INTERFACE = 0.7
# Odds that the Moho leaves no trace, in which case the posterior is the prior.
UNSEEN_ODDS = 0.1
# Odds of another interface as strong as a Moho.
SECOND_INTERFACE = RivalOdds(above=0.1, below=0.03, convincing=100)

# --- Fitted, so that intervals cover on synthetic Earths

PS = Phase(
    strength=1.0,
    scatter=0.2,
    absence=0.0,
    timing=0.003,
    timing_per_spread=0.02,
    timing_per_clutter=0.3,
)
PPPS = Phase(
    strength=0.85,
    scatter=0.35,
    absence=0.05,
    timing=0.005,
    timing_per_spread=0.21,
    timing_per_clutter=1.0,
)
PPSS = Phase(
    strength=0.8,
    scatter=0.35,
    absence=0.25,
    timing=0.01,
    timing_per_spread=0.27,
    timing_per_clutter=1.3,
)
# All three delays share a relative error of this many times the clutter level, up to a limit.
DEPTH_ERROR, LARGEST_DEPTH_ERROR = 1.45, 0.02

# --- Numerical

# The grid's cells, in both ln τ and ρ, and how many span the prior on Vp.
CELL, VP_CELLS = 0.003, 32
# Modes are sought on blocks of this many cells a side.
MODE_BLOCK = 4
