"""The numbers in the posterior of a LAB. docs/lab.md gives the equations.

Those of a single pulse are in `inversion.pulse.constants`.
"""

from typing import NamedTuple

from rfinvert.inversion.pulse.rivals import RivalOdds


class HighPass(NamedTuple):
    """A zero-phase Butterworth filter."""

    corner: float  # Hz
    poles: int


class Shape(NamedTuple):
    """What filters and damping may have made of the pulse."""

    probability: float
    distortion: float  # as a share of DISTORTION
    high_pass: HighPass | None = None
    flat_top: bool = False  # a Butterworth low-pass, of the Gaussian's width
    blur: float = 1.0  # noise in the parent widens the pulse by this factor
    overshoot: float = 0.0  # the gain above the corner that a multitaper's smoothing leaves


# --- Physics

# The relative sd of the mantle's delay per km, which is that of Vp/Vs = 1.8 ± 0.02.
MANTLE_SD = 0.02
# The mantle scatters less than the crust. In units of `pulse.constants.AMPLITUDE_UNIT`.
MANTLE_CLUTTER = 0.005
# What is left of direct S, and its strong reflections, lie within this many s of it.
DIRECT_S_LENGTH = 10

# --- Priors

# The sd of the crust's Vp/Vs, where no posterior of the crust is given.
KAPPA_SD = 0.06
# The top of the LAB lies at least this many km below the Moho.
THINNEST_LID = 5.0
# Odds that the LAB leaves no trace, in which case the posterior is the prior.
UNSEEN_ODDS = 0.03
# Odds of another drop in velocity.
SECOND_DROP = RivalOdds(above=0.5, below=0.2, convincing=30)
# The sd of what the crust, direct S and the Moho may each add to the stack, as a share of S.
CRUST_SD, DIRECT_S_SD, MOHO_SD = 0.03, 0.06, 0.15
# The sd of the Moho's timing, and the durations that its pulse may have, in s.
MOHO_TIMING, MOHO_DURATIONS = 0.25, (0, 1.5)
# The processing that the traces may have been through.
_FILTERS = [HighPass(corner, poles=2) for corner in (0.02, 0.03, 0.045, 0.07)]
_FILTERS += [HighPass(corner, poles=4) for corner in (0.035, 0.05)]
_MULTITAPERS = [HighPass(corner, poles=2) for corner in (0.025, 0.035, 0.05)]
SHAPES = (
    Shape(probability=0.15, distortion=0.15),
    Shape(probability=0.15, distortion=0.15, blur=1.25),
    Shape(probability=0.06, distortion=0.15, blur=1.6),
    Shape(probability=0.1, distortion=1.2),
    Shape(probability=0.04, distortion=0.3, flat_top=True),
    *(
        Shape(probability=0.02, distortion=0.3, high_pass=high_pass, flat_top=flat_top)
        for high_pass in _FILTERS
        for flat_top in (False, True)
    ),
    *(
        Shape(probability=0.26 / 6, distortion=0.5, high_pass=high_pass, blur=blur, overshoot=0.7)
        for high_pass in _MULTITAPERS
        for blur in (1, 1.3)
    ),
)

# --- Fitted, so that intervals cover on synthetic Earths

# Noise in the parent and damping lower real amplitudes: the median and log-sd of that factor.
GAIN, GAIN_SD = 0.85, 0.2
# The real pulse's spectrum may differ from the Gaussian's by these shares, at these frequencies
# in Hz: most where a high-pass filter or a water level has bitten.
DISTORTION = (0.9, 0.6, 0.25, 0.2, 0.4)
DISTORTION_FREQUENCIES = (0, 0.04, 0.08, 0.2, 0.3)
# The width in Hz of the bands that are distorted independently.
DISTORTION_STEP = 0.04

# --- Numerical

# Cells of the pulse's height and duration, and the width in s of those of its delay.
HEIGHT_CELLS, DURATION_CELLS, DELAY_CELL = 72, 16, 0.1
# How many draws stand for the whole prior, and for the crust.
PRIOR_DRAWS, CRUST_DRAWS = 40_000, 2000
# Standard normal parameters are cut at this size.
REACH = 4
# The length of a tabulated pulse, and how many of its samples make one of the stack.
TABLE_SIZE, TABLE_REFINEMENT = 4096, 10
