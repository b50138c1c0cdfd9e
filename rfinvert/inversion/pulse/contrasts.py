"""Steps in ln Vs, and their priors at a Moho and at an interface within the crust."""

import numpy as np

from rfinvert.core.arrays import Floats

CONTRASTS = np.array([0.015, 0.035, 0.06, 0.085, 0.11, 0.14, 0.18, 0.23, 0.3, 0.4])

_WIDTHS = np.gradient(np.log(CONTRASTS))


def _log_normal(median: float, spread: float) -> Floats:
    prior = np.exp(-0.5 * (np.log(CONTRASTS / median) / spread) ** 2) * _WIDTHS
    return prior / prior.sum()


MOHO_PRIOR, MID_CRUST_PRIOR = _log_normal(0.17, 0.35), _log_normal(0.1, 0.45)
WEAK_PRIOR = np.exp(-0.5 * (CONTRASTS / 0.035) ** 2) * CONTRASTS * _WIDTHS
WEAK_PRIOR /= WEAK_PRIOR.sum()
