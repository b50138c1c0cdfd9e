"""The numbers in the posterior of dip and anisotropy. docs/hk-model.md gives the model.

Amplitudes are shares of direct P on the radial component.
"""

import numpy as np

# --- Physics

# The mantle's Vp over the crust's: the mean and sd of its logarithm. 8.0 over 6.35 km/s is 0.23.
MANTLE_STEP, MANTLE_STEP_SD = 0.22, 0.05
# Under a steeper Moho, in degrees, the multiples graze it or never come back.
STEEPEST = 30.0
# Vp times slowness is held below this, so that P still travels in the mantle.
FASTEST_CRUST = 0.75

# --- Priors

MODELS = ("flat", "dipping", "anisotropic", "stepped")
MODEL_PRIOR = np.array([0.74, 0.12, 0.12, 0.02])
# The sd in degrees of the Moho's slope to the north, and to the east. The gentle one is the relief
# of any Moho, and the steep one is that of a rift's flank or a mountain root.
GENTLE_SLOPE, STEEP_SLOPE = 2.0, 9.0
# Either, in about the shares of their models: lengths of a standard normal vector, and their dips.
ANY_SLOPE = (0, 1.2, 1.8, 2.2, 2.7, 3.6), (0, 2.6, 4.6, 9, 15, 26)
# An uneven Moho makes the crust seem thicker to one side, with no tilt where Ps is made: the sd of
# that share, to the north and to the east.
RELIEF = 0.015
# A step in the Moho, beside the station: the range of the ln of one side's depth over the other's.
# The far side lies where the cosine of the angle from its direction exceeds a limit in this range.
STEP_SIZES, STEP_REACH = (0.1, 0.4), (-0.5, 0.5)
# S anisotropy is the length of a vector along the axis, whose three parts have this sd. Nine in ten
# values lie from 2 to 11 %, as in crustal rocks.
ANISOTROPY = 0.04
# P anisotropy over S anisotropy, and the departure from an ellipse: mean and sd.
P_OVER_S, P_OVER_S_SD = 1.0, 0.1
OFF_AXIS, OFF_AXIS_SD = 0.4, 0.5
# The layer's top as a share of the crust is normal, and held at the surface; likewise its base,
# from the Moho up. It takes up at least THINNEST_LAYER.
LAYER_MARGIN, LAYER_MARGIN_SD, THINNEST_LAYER = 0.1, 0.4, 0.15
# The step in ln Vs that Ps, PpPs, PpSs and PpPp each seem to come from: mean and sd.
STEPS, STEP_SD = np.array([0.18, 0.15, 0.13, 0.13]), 0.07
# The pulses of the anisotropic layer's own top and base, as shares of theory, by phase.
LAYER_STRENGTH = np.array([0.9, 0.7, 0.7, 0.7])
# The sd of the transverse direct P that a turned sensor gives at every back azimuth.
TURNED_SENSOR = 0.15
# The sd of what the ground near the station adds to it in each direction.
NEAR_STATION = 0.04
# Producers differ in which way the transverse points. The probability of the unusual way.
REVERSED_TRANSVERSE = 0.1
# Clutter is alike at back azimuths within about this many degrees.
CLUTTER_WIDTH = 15.0
# Where no back azimuth is known, the events are taken to span this many degrees.
UNKNOWN_SPAN = 180.0
# A dip of over this many degrees, or anisotropy, is reported as found from this probability.
CLAIMED_DIP, CLAIM = 4.0, 0.95

# --- Numerical

# Traces are stacked in sectors this many degrees wide, each split at the median slowness.
SECTOR = 20.0
# Periods longer than a Gaussian of this sd, in units of 1/a, are taken out.
LONG_PERIOD = 3.0
# Clutter is measured before and after this lag in s, and up to the last.
EARLY, LATEST = 9.0, 32.0
# Draws of each model's prior in the first look, and particles and moves in a full search.
FIRST_LOOK = {"flat": 64, "dipping": 192, "anisotropic": 96, "stepped": 128}
PARTICLES = {"flat": 100, "dipping": 240, "anisotropic": 200, "stepped": 160}
MOVES = {"flat": 4, "dipping": 6, "anisotropic": 6, "stepped": 4}
# The first look at a flat Moho takes so many rounds.
ROUNDS = 4
# A model is searched in full when the first look gives it this ln Bayes factor, from too few draws.
WORTH_A_SEARCH, ENOUGH_DRAWS = 4.0, 12
# So is a dip, when even the gentle prior gives this many degrees.
TILT_TO_SEARCH = 3.6
# The first look for anisotropy is repeated at this share of its strength.
WEAKENED = 0.35
# Beyond this probability of dip or anisotropy, the traces are corrected and stacked again.
RESTACK = 0.9
