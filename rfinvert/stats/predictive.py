"""Data beside what a fitted model would make instead, and whether it could have made them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats

# How many data sets are replicated. A multiple of 4, so that they can be stored as chains.
REPLICATES = 200
# Under this p-value, a model plainly could not have made the data.
PLAIN_MISFIT = 0.001


class Predictive(NamedTuple):
    """Observed values, and as many again from each of some draws, with noise and model error.

    Attributes:
        axis: Where the values lie: lags in s, or as `axis_name` and `axis_unit` say.
        observed: One value at each of `axis`.
        replicates: Draws × values.
        axis_name: Its dimension in ArviZ. Data with different axes need different names.
        axis_unit: Of `axis`.

    Example:
        >>> stack = ri.invert_hk(ri.synthesize("ak135", snr=10), sampler="grid").predictive["stack"]
        >>> stack.coverage > 0.8
        True
    """

    axis: Floats
    observed: Floats
    replicates: Floats
    axis_name: str = "lag"
    axis_unit: str = "s"

    @property
    def band(self) -> Floats:
        """The 5 % and 95 % quantiles of the replicates, as two rows."""
        return np.quantile(self.replicates, [0.05, 0.95], axis=0)

    @property
    def coverage(self) -> float:
        """The share of the observed values that lie in the `band`."""
        low, high = self.band
        return float(np.mean((low <= self.observed) & (self.observed <= high)))

    @property
    def p_value(self) -> float:
        """The chance that a replicate lies as far from their mean as the data do, by χ².

        A few hundred replicates cannot count a small chance, so their χ² is fitted by a gamma
        distribution of the same mean and variance.
        """
        mean, sd = self.replicates.mean(axis=0), self.replicates.std(axis=0) + 1e-30
        own = np.sum(((self.observed - mean) / sd) ** 2)
        others = np.sum(((self.replicates - mean) / sd) ** 2, axis=1)
        scale = others.var() / others.mean()
        return float(special.gammaincc(others.mean() / scale, own / scale))


def least_of(p_values: list[float]) -> float:
    """One p-value for several tests, by Bonferroni's rule. Those that are NaN were not made."""
    made = [p for p in p_values if not np.isnan(p)]
    return min(len(made) * min(made), 1.0) if made else np.nan
