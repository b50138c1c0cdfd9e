"""The numbers in the likelihood of one pulse. docs/hk-model.md gives the equations.

Amplitudes are shares of direct P. A pulse is exp(-a²t²), and `a` is in 1/s.
"""

import numpy as np

# --- Physics

# The sd of a constant offset, which a missing zero frequency leaves.
OFFSET = 0.05
# The sd of arrivals from the weathered top of the crust, and the time in s over which they fade.
NEAR_SURFACE, NEAR_SURFACE_FADE = 0.15, 1.2
# The pulse's own width adds this, over a, to that time.
NEAR_SURFACE_FADE_PER_WIDTH = 2.65
# Filters and deconvolution give a pulse side lobes, within this sd in units of 1/a.
LOBES = 6.0
# Direct P on the radial component is about this large. It is the unit of Sp amplitudes here.
AMPLITUDE_UNIT = 0.45
# The amplitude of a Moho's Sp, per unit step in ln Vs and per s/km of slowness.
SP_STRENGTH = 5.0
# S carries no higher frequencies than a pulse with this a.
SHARPEST_SP_PULSE = 1.5

# --- Priors

# The lasting clutter from other interfaces: its median sd, and the values tried.
TYPICAL_CLUTTER, CLUTTER_LEVELS = 0.02, np.geomspace(0.002, 0.3, 24)
# The variance of early clutter at lag 0 over that of the lasting part: median, sd of its
# logarithm, and the values tried.
TYPICAL_EARLY, EARLY_SPREAD, EARLY_FACTORS = 4.0, 1.5, np.geomspace(1, 256, 9)
# The time in s over which early clutter decays.
EARLY_DECAY = 8.0
# The time in s over which the noise of Sp traces is correlated.
SP_NOISE_MEMORY = 6.0
# Equally probable sds in s by which a Moho's Sp is smeared, and the timing error with each.
SP_SMEARS, SP_TIMING_ERRORS = np.array([0, 0.3, 0.7]), np.array([0.1, 0.2, 0.35])
# The relative sd of its amplitude, and the probability that it is absent.
SP_SCATTER, SP_ABSENCE = 0.3, 0.03

# --- Numerical

# The likelihood is tabulated this many times as finely as the stack is sampled.
REFINEMENT = 8
# Clutter is measured up to this lag in s, after so many of the largest pulses are taken out.
CLUTTER_WINDOW, PULSES_TAKEN_OUT = 30, 3
# The a of those pulses, as shares of the traces' own.
WIDTHS_TAKEN_OUT = (1, 0.65)
