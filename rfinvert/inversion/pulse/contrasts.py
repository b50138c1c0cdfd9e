"""Steps in ln Vs, and their priors at a Moho and at an interface within the crust."""

import numpy as np

from rfinvert.core.arrays import Floats

CONTRASTS = np.array([0.015, 0.035, 0.06, 0.085, 0.11, 0.14, 0.18, 0.23, 0.3, 0.4])

_WIDTHS = np.gradient(np.log(CONTRASTS))


def _log_normal(median: float, spread: float) -> Floats:
    prior = np.exp(-0.5 * (np.log(CONTRASTS / median) / spread) ** 2) * _WIDTHS
    return prior / prior.sum()


# All are priors. From 3.75 to 4.45 km/s, as at a typical Moho, is a step of 0.17.
MOHO_PRIOR = _log_normal(median=0.17, spread=0.35)
MID_CRUST_PRIOR = _log_normal(median=0.1, spread=0.45)
# The top of a fast layer at the base of the crust, and the Moho under it, share that step.
BASAL_PRIOR = _log_normal(median=0.11, spread=0.3)
# The layering of any crust: half-normal, with this sd.
_WEAK_STEP = 0.035


def weak_prior(layers: float = 1.0) -> Floats:
    """For the sum of the steps between this many layers."""
    prior = np.exp(-0.5 * (CONTRASTS / _WEAK_STEP) ** 2 / layers) * CONTRASTS * _WIDTHS
    return prior / prior.sum()


WEAK_PRIOR = weak_prior()
