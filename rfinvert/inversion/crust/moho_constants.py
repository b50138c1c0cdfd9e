"""The numbers in the likelihood of a Moho under hard rock. docs/hk-model.md gives the equations.

Those of a single pulse are in `inversion.pulse.constants`.
"""

from typing import NamedTuple

import numpy as np

from rfinvert.inversion.pulse.rivals import RivalOdds


class Profile(NamedTuple):
    """How velocity rises through the Moho."""

    spread: float  # in depth, from gradation and relief, as an sd in km
    probability: float
    stepped: bool = False  # part of the rise is one sharp step, as where the rock type changes


# --- Physics

# The crust's Vp/Vs, where only moveout and amplitude depend on it.
NOMINAL_KAPPA = 1.77
# A pulse's a, in 1/s. Higher frequencies add clutter, not precision.
SHARPEST_PULSE = 3.0
# Arrivals are distinct when this far apart, in units of 1/a.
PULSE_LENGTH = 3
# Two Ps of like size show as two when this far apart, in the same units.
DISTINCT_PS = 2.2

# As shares of direct P: a typical Moho's Ps, the range of the largest pulse in a stack that shows
# a Moho, and the range of the rms of single traces.
MOHO_PS, LARGEST_PULSE, TRACE_RMS = 0.28, (0.11, 0.5), (0.025, 0.25)

# --- Priors

# The time in s over which the noise of Ps traces is correlated.
NOISE_MEMORY = 4.0
# Most Mohos are sharp at these wavelengths. Under cratons many take 10 km or more.
PROFILES = (
    Profile(spread=0.0, probability=0.22),
    Profile(spread=0.3, probability=0.28),
    Profile(spread=0.6, probability=0.22),
    Profile(spread=1.1, probability=0.11),
    Profile(spread=2.0, probability=0.04),
    Profile(spread=3.6, probability=0.02),
    Profile(spread=1.5, probability=0.04, stepped=True),
    Profile(spread=2.5, probability=0.04, stepped=True),
    Profile(spread=3.8, probability=0.03, stepped=True),
)
# For checks of the fit: the relative sds of the size of a Moho's pulses, and of their delays.
STEP_SCATTER, DELAY_SCATTER = 0.3, 0.02
# The widest Moho, in km. A ramp is √12 times as wide as its spread.
WIDEST_MOHO = 15.0
# The step in a thick Moho: its spread in km, and its share of what the multiples reflect.
STEP_SPREAD, STEP_SHARE = 0.5, 0.55
# Without a Moho, the chance that a weak interface lies in the range searched.
WEAK_INTERFACE = 0.7
# Each so many km of its spread take in another layer of the crust, which is about 2 km thick.
LAYER_SPREAD = 0.6
# Odds that the Moho leaves no trace, in which case the posterior is the prior.
UNSEEN_ODDS = 0.1
# Odds of another interface as strong as a Moho.
SECOND_INTERFACE = RivalOdds(above=0.1, below=0.03, convincing=100)
# A fast layer at the base of the crust, as magma leaves it: its odds, and its thickness in km.
BASAL_ODDS, BASAL_THICKNESS = 0.25, (3.0, 15.0)
# The largest spread of either of its sides, in km.
SHARP_SPREAD = 0.6
# The odds of a strong interface above the Moho, where such a layer could lie between them.
CLOSE_ABOVE = 1.0
# A slow zone, as of melt or fluids: the odds that a drop in velocity is made good by a strong
# interface within the crust, and the zone's thickness in km.
SLOW_ZONE_ODDS, SLOW_ZONE_THICKNESS = 3.0, (3.0, 20.0)
# At its top: the drops in ln Vs, their spread in km, and how far ρ may be from the Moho's.
DROPS, DROP_SPREAD, DROP_RHO_RANGE = np.array([0.09, 0.18]), 0.3, 0.15

# --- Numerical

# The grid's cells, in both ln τ and ρ, and how many span the prior on Vp.
CELL, VP_CELLS = 0.003, 32
# Modes are sought on blocks of this many cells a side.
MODE_BLOCK = 4
# Thicknesses of a basal layer are tried this many km apart.
BASAL_STEP = 0.25
# So many draws of dip and anisotropy are used, in at most so many groups of like effect.
SHAPE_DRAWS, MOST_SHIFTS = 1000, 40
