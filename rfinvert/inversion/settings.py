"""Defaults and choices that several inversions share."""

from rfinvert.imaging.settings import VP
from rfinvert.stats.priors import Normal

SAMPLERS = ("emcee", "grid")
VP_PRIOR = Normal(VP, 0.2)
