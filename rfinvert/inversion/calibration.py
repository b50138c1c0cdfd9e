"""Every number in `hk` that was fitted, so that intervals cover on synthetic Earths.

Priors, physics and numerical choices stand beside the code that uses them. docs/hk-model.md gives
the equations, and tests/benchmarks/refit_constants.py fits these again.
"""

from typing import NamedTuple


class Phase(NamedTuple):
    """How far a real phase strays from that of one flat, uniform layer."""

    strength: float  # mean amplitude, as a share of the predicted one
    scatter: float  # relative sd of the amplitude
    absence: float  # probability that it is not there
    timing: float  # sd in s
    timing_per_spread: float  # s per km
    timing_per_stepped_spread: float  # s per km
    timing_per_clutter: float  # s
    step_offset: float  # how far below a stepped Moho's middle it seems to come from, in spreads


# --- One pulse

# Taking out the largest pulses first makes the measured clutter low by about this factor.
CLUTTER_BIAS = 1.2
# Neighbouring probes of the clutter overlap, so each counts as this share of a measurement.
PROBE_INDEPENDENCE = 0.7
# Degrees of freedom of the tails of clutter, and of the evidence from a single pulse.
CLUTTER_TAILS, PULSE_TAILS = 6, 20
# White floors as shares of the variance. Without them the frequencies that the filter removed
# would seem free of error.
WHITE_NOISE, WHITE_CLUTTER = 0.005, 0.15
# The error of a stack is at least this share of its own rms nearby.
LOBE_SHARE = 0.2
# No side lobe has more than this share of its pulse's evidence.
SIDE_LOBE = 0.6
# In ln units. No single pulse can outweigh a Ps that is plainly missing.
MOST_EVIDENCE = 12.0

# --- The Moho

PS = Phase(
    strength=1.0,
    scatter=0.2,
    absence=0.0,
    timing=0.003,
    timing_per_spread=0.02,
    timing_per_stepped_spread=0.02,
    timing_per_clutter=0.3,
    step_offset=0.1,
)
PPPS = Phase(
    strength=0.85,
    scatter=0.35,
    absence=0.05,
    timing=0.005,
    timing_per_spread=0.21,
    timing_per_stepped_spread=0.11,
    timing_per_clutter=1.0,
    step_offset=0.2,
)
PPSS = Phase(
    strength=0.8,
    scatter=0.35,
    absence=0.25,
    timing=0.01,
    timing_per_spread=0.27,
    timing_per_stepped_spread=0.15,
    timing_per_clutter=1.3,
    step_offset=0.2,
)
PHASES = PS, PPPS, PPSS
# What destroys PpPs is harder still on PpSs, which has two legs as S. So this share of the
# absences of PpPs leaves no multiple at all.
BOTH_ABSENT = 0.9
# The sd of each phase's delay in traces of a few spikes, in units of 1/a.
SPIKY_TIMING = 0.09
# The same, of multiples that lie closer than the first of these. Beyond the second they are clear.
NEIGHBOUR_TIMING, CLOSE_MULTIPLES = 0.25, (2.7, 3.5)
# Beyond this lag in s, normal noise is within a tenth of its rms for 8 % of the time. From the
# first of these shares to the second, traces go from smooth to spiky.
QUIET_AFTER, QUIET_SHARES = 6.0, (0.11, 0.22)
# The top of a basal layer, and a drop in velocity, must have about these Bayes factors to count.
BASAL_CONVINCING, DROP_CONVINCING = 5, 10
# So must a deeper interface, for either to make it the Moho.
DEEPER_CONVINCING = 1000
# The sd of ρ under a basal layer, whose two Ps overlap and so mistime each other.
BASAL_RHO_ERROR = 0.012
# The evidence for a rival of more than this spread in km counts at this share.
THIN_SPREAD, THICK_RIVAL = 1.2, 0.01
# Beyond this `misfit` the model does not explain a station. The errors of ln τ and ρ that are then
# added, for each multiple of it, and the most multiples that they can make up for.
POOR_FIT, MISFIT_ERRORS, MOST_POOR_FITS = 0.35, (0.035, 0.04), 2
# All three delays share a relative error of this many times the clutter level, up to a limit.
DEPTH_ERROR, LARGEST_DEPTH_ERROR = 1.45, 0.02

# --- Its shape

# The least clutter. It stands for the error of the rays, and of the crust's unmodelled layering.
LEAST_CLUTTER = 0.025
# The error of a dip, as a share of it, from weak-contrast rays and from a Moho that is no plane.
SLOPE_ERROR = 0.1
# The error of P anisotropy over S anisotropy, which the pulses' amplitudes cannot be trusted with.
P_OVER_S_ERROR = 0.25
# On the radial alone, split pulses can imitate an uneven or layered Moho. The ln Bayes factor for
# anisotropy then counts at this share.
RADIAL_WORTH = 0.4
# Likewise for a fast axis against a slow one.
AMPLITUDE_WORTH = 0.15
# The power of the flat Moho's posterior that guides the search for Ps, and its blur in ln s.
GUIDE_POWER, GUIDE_BLUR = 0.3, 0.04

# A shape and its two delays have this many parameters, and can make a Moho of the noise of fewer
# traces. So with fewer, the uncorrected stacks must already show that Moho.
FEWEST_TRACES = {"dipping": 10, "anisotropic": 15, "stepped": 10}
UNCORRECTED_EVIDENCE = 2.0  # log10 of their Bayes factor
SAME_PULSE = 0.1  # the most by which the correction may move the ln of Ps's delay

# --- The cover

# The odds of sediment, and of a firm layer, against bare rock. Covers are far commoner than this,
# but one also fits some of the clutter of any real stack.
COVER_ODDS = 0.005
# The sd of the delay that unseen soil hides from Ps: as a multiple of the lag of direct P, and at
# most, in units of 1/a. Then its mean, as a share of that sd.
SOIL_PER_LAG, MOST_SOIL, SOIL_MEAN = 3.0, 0.15, 0.5
# On land, what the layers cannot fit is alike at neighbouring frequencies, so each counts as this
# share of a datum. At sea the layers are the whole crust, and each counts whole.
COVER_INDEPENDENCE = 0.5
# Each frequency's error is like Student's t with twice as many degrees of freedom.
COVER_TAILS = 8.0
RINGING_ERROR = 1.0  # the error of the ringing that is taken out, over that of the whole fit
RINGING_SPREAD = 1.5  # s, the sd by which that error strays from the ringing itself
# The sd in s by which the layers that it lacks move Ps and each multiple. Traces of a few spikes
# also misplace its ringing, and add this many times as much.
MISTIMING, SPIKY_MISTIMING = (0.02, 0.04, 0.04), 3.0
WAVELET_FLOOR = 0.05  # where a multiple's wavelet has less power than this, its filter fades out
# The traces fix the times through sediment. Its thickness and speeds share a factor, which rests on
# amplitudes that uneven layering also changes. This is the sd of the ln of that factor's error.
COVER_SCALE_SD = 0.15
