"""Steps in ln Vs, and their priors at a Moho and at an interface within the crust."""

import numpy as np

CONTRASTS = np.array([0.015, 0.035, 0.06, 0.085, 0.11, 0.14, 0.18, 0.23, 0.3, 0.4])

_WIDTHS = np.gradient(np.log(CONTRASTS))
MOHO_PRIOR = np.exp(-0.5 * (np.log(CONTRASTS / 0.17) / 0.35) ** 2) * _WIDTHS
MOHO_PRIOR /= MOHO_PRIOR.sum()
WEAK_PRIOR = np.exp(-0.5 * (CONTRASTS / 0.035) ** 2) * CONTRASTS * _WIDTHS
WEAK_PRIOR /= WEAK_PRIOR.sum()
