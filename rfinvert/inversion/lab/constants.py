"""The numbers in the posterior of a LAB. docs/lab.md gives the equations.

Amplitudes are shares of the direct wave. The priors of the crust are in `overburden`, and those of
the pulse's shape in `shapes`.
"""

# --- Physics

# The sd of the ln of a LAB's height for its drop in Vs. A change in density of a tenth of that in
# Vs, a dip of a degree, or a lid whose Vp is 1 % off, does half as much.
GAIN_SD = 0.1
# The sd of the ln of the lid's delay per km, which is that of Vp/Vs = 1.79 ± 0.03.
LID_DELAY_SD = 0.03
# A LAB's pulse may be wider than the crust's, since its depth varies among the conversion points.
# It is smeared by a Gaussian whose sd is half-normal, with this scale in s.
SMEAR = 0.35
# The stack begins from this many s after direct S, which holds SsPmp under 55 km of crust, to this
# many under the thickest. SsPmp comes up to so many times as far from S as the Moho's conversion.
LATEST_ECHOES, ECHO_RATIO = (14.0, 24.0), 2.2
# The largest product of a slowness and a Vp. Nearer to 1, a plane wave is no guide to amplitudes.
STEEPEST = 0.96

# --- Priors on the drops

# In km: where a LAB may lie, from under thin crust to under a craton; and where most do. Outside
# the second range the density is this share of that within it.
WIDEST_DEPTHS, USUAL_DEPTHS, RARE_DEPTHS = (15.0, 250.0), (40.0, 130.0), 0.1
# What the default range of the drop may widen to: from the least that shows to one with much melt.
WIDEST_DROPS = 0.005, 0.25
# The top of the LAB lies at least this many km below the Moho.
THINNEST_LID = 5.0
# Odds that the LAB leaves no trace, in which case the posterior is the prior.
UNSEEN_ODDS = 0.03
# Over a LAB at these depths in km, the chances of another drop as clear within the lithosphere.
MLD_CHANCE = (110.0, 150.0), (0.02, 0.15)
# The larger holds only under stable continents, whose crust is at least this many km thick.
STABLE_CRUST = 32.0
# Odds of such a drop in the asthenosphere, which flows.
LOWER_DROP = 0.001
# Two drops lie at least this many km apart, and any nearer are one.
APART = 15.0

# --- Priors on what the model leaves

# The sds of the pulses from weak interfaces in the mantle, and their probabilities.
CLUTTER_LEVELS, CLUTTER_PRIOR = (0.002, 0.005, 0.011, 0.025), (0.3, 0.45, 0.21, 0.04)
# Their relative power at these frequencies in Hz. A thin layer's top and base cancel at long
# periods, as those of a LAB do not.
CLUTTER_SPECTRUM = (0.0, 0.25), (0.55, 2.2)
# The sd of the pulses that the model lacks: from layering in the crust, from what is left of
# direct S, and from the echoes that follow it.
CRUST_SD, DIRECT_S_SD, ECHO_SD = 0.01, 0.02, 0.02
# That misfit is these times as large as usual, with these probabilities.
MISFIT_LEVELS = 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0
MISFIT_PRIOR = 0.08, 0.12, 0.2, 0.25, 0.17, 0.1, 0.05, 0.03
# These shares of the crust's misfit and of the mantle's clutter differ between groups of slowness.
OWN_MISFIT, OWN_CLUTTER = 0.3, 0.1
# Spikes fitted to high-passed records make up periods that the records lack, alike in all traces.
# These are the equally probable sds of that drift. It changes over this many s, which is about a
# usual corner's period over 2π, and fades this many s from direct S.
DRIFT_LEVELS, DRIFT_LENGTH, DRIFT_REACH = (0.0, 0.015), 6.0, 12.0
# The sd of direct S itself, which no rotation removes where the ground slopes.
LEAK_SD = 0.03
# Traces without echoes do not show what direct S left, and so this is the sd of their first s.
UNSEEN_DIRECT_SD, UNSEEN_DIRECT_LENGTH = 0.06, 2.0
# A crust that fits badly also passes the LAB's pulse wrongly. Above this level of misfit, the sd
# of the ln of the pulse's height grows at this rate, up to this limit.
FITS_WELL, WAVELET_ERROR, LARGEST_WAVELET_ERROR = 0.7, 0.4, 0.4
# The odds that Sp alone knows better than hk: where that did not resolve the crust, and where it
# did. Then the odds of a Moho outside the usual range.
HK_IS_WRONG, RESOLVED_HK_IS_WRONG, RARE_CRUST = 0.3, 0.03, 0.02
# The echoes keep this share of their height in a stack, as relief and moveout scatter them.
ECHO_RANGE = 0.2, 1.2
# The sd of a constant offset, which a missing zero frequency leaves.
OFFSET = 0.02

# --- Fitted, so that intervals cover on synthetic Earths

# The real pulse's spectrum may differ from the modelled one by these shares, at these frequencies
# in Hz: most where a high-pass filter or a water level has bitten.
DISTORTION = (0.3, 0.2, 0.08, 0.07, 0.12)
DISTORTION_FREQUENCIES = (0, 0.04, 0.08, 0.2, 0.3)
# A pulse that was measured differs by this share of those.
MEASURED_DISTORTION = 0.7
# The width in Hz of the bands that are distorted independently.
DISTORTION_STEP = 0.04
# The kurtosis of a short trace is under the first of these if it is normal noise, and over the
# second if it is made of spikes.
SPIKY_KURTOSIS = 2.65, 3.0
# Spikes are placed by the long periods of S, so that two arrivals under 4 s apart become one
# between them. Between these frequencies in Hz their error rises, to this share of the arrivals.
MADE_UP_FREQUENCIES, MADE_UP = (0.1, 0.22), 1.0
# A basin's conversion and the Moho's merge before the first of these lags in s, and never after
# the second.
MERGED_LAGS = 3.8, 4.8
# White floors, as shares of the variance of the noise and of the misfit. Without them the
# frequencies that a filter removed would seem free of error. Records have passed no unknown one.
WHITE_NOISE, WHITE_MISFIT, WHITE_RECORDS = 0.01, 0.03, 0.003
# Noise that n events measure is taken to have 1 + this / n times the variance.
FEW_TRACES = 1.0

# --- Numerical

# Events are stacked in at most so many groups of slowness, of at least so many each.
MOST_GROUPS, FEWEST_IN_GROUP = 3, 8
# The cells of a drop's depth in km, and how many there are of its width.
LID_CELL, WIDTH_CELLS = 1.25, 7
# Modes are told apart in the density of depth, smoothed over this many km.
MODE_BLUR = 3.0
# The crust is drawn in so many independent runs, of so many particles, with so many moves a stage.
RUNS, PARTICLES, MOVES = 2, 256, 10
# The sd of the pulses from the mantle while the crust is first drawn, which is that of a usual LAB.
ANY_LAB_SD = 0.015
