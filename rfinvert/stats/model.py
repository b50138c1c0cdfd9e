"""The density that an inversion samples, open to any other sampler."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import SettingsError
from rfinvert.stats.priors import Bounded

# An average over one unknown takes this many nodes, and none takes more than the second number.
_NODES, _MOST_NODES = 128, 2**14
_BATCH = 2**18  # points times nodes, which bounds the memory
# Outside the priors, every node counts alike in the likelihood's average.
_LEAST_LOG_PRIOR = -600.0


@functools.cache
def normal_nodes(unknowns: int, count: int) -> Floats:
    """As unknowns × count: standard normal values that fill their space evenly."""
    root = 2.0
    for _ in range(50):  # solves x^unknowns = x + 1, whose powers step through a cube most evenly
        root = (1 + root) ** (1 / max(unknowns, 2))
    steps = np.append(1 / count, root ** -np.arange(1.0, unknowns))[:unknowns]
    return special.ndtri(np.outer(steps, np.arange(count) + 0.5) % 1)


class Model(ABC):
    """The prior and likelihood of one station, as `hk_model` and `lab_model` give them.

    Parameters are passed by name, as numbers or as arrays that broadcast. One that is left out is
    averaged over its prior. So `log_prior + log_likelihood` is the ln of the marginal posterior of
    those that are given, up to a constant.

    Example:
        >>> model = ri.hk_model(ri.synthesize("ak135"))
        >>> model.parameters
        ('H', 'kappa', 'vp')
        >>> H = np.arange(20, 50, 0.1)
        >>> log_posterior = model.log_prior(H=H) + model.log_likelihood(H=H)
        >>> bool(33 < H[log_posterior.argmax()] < 37)
        True
    """

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Bounded]:
        """Each parameter's prior, whose `bounds` are its limits."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """Their names, as in the posterior's `draws`."""
        return tuple(self.priors)

    @abstractmethod
    def _log_densities(self, given: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The ln prior and ln likelihood of the `given` columns, each as points × nodes.

        The nodes stand for all that is not given, and are equally probable. See `_completed`.
        """

    @abstractmethod
    def predict(self, **parameters: float) -> Any:
        """The data that one set of parameters would give, without noise."""

    def _completed(
        self, given: Mapping[str, Floats], nuisances: int = 0
    ) -> tuple[dict[str, Floats], Floats]:
        """`given`, with a row of nodes for each other parameter; and normal ones of `nuisances`."""
        free = [x for x, prior in self.priors.items() if x not in given and not prior.fixed]
        count = min(_NODES ** max(len(free), bool(nuisances)), _MOST_NODES)
        scores = normal_nodes(len(free) + nuisances, count)
        own = dict(zip(free, scores, strict=False))
        nodes = {x: prior.from_normal(own.get(x, np.zeros(1))) for x, prior in self.priors.items()}
        return nodes | dict(given), scores[len(free) :]

    def _check_names(self, parameters: Mapping[str, Any]) -> None:
        if unknown := [name for name in parameters if name not in self.parameters]:
            known = ", ".join(self.parameters)
            raise SettingsError(f"the model has no parameter {unknown[0]!r}; it has {known}")

    def _averaged(self, parameters: Mapping[str, ArrayLike]) -> Any:
        """The ln prior and the ln likelihood, along the first axis."""
        self._check_names(parameters)
        arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in parameters.values()))
        shape = arrays[0].shape if arrays else ()
        columns = {name: x.reshape(-1, 1) for name, x in zip(parameters, arrays, strict=True)}
        found, start, batch = np.empty((2, int(np.prod(shape)))), 0, _BATCH // _MOST_NODES
        while start < found.shape[1]:
            rows = slice(start, start + batch)
            with np.errstate(invalid="ignore", divide="ignore"):
                densities = self._log_densities({name: x[rows] for name, x in columns.items()})
                prior, likelihood = map(np.atleast_2d, np.broadcast_arrays(*densities))
                weight = special.log_softmax(np.fmax(prior, _LEAST_LOG_PRIOR), axis=1)
                found[0, rows] = special.logsumexp(prior, axis=1, b=1 / prior.shape[1])
                found[1, rows] = special.logsumexp(weight + likelihood, axis=1)
            start, batch = start + batch, max(_BATCH // prior.shape[1], 1)
        return np.where(np.isnan(found), -np.inf, found).reshape(2, *shape)

    def log_prior(self, **parameters: ArrayLike) -> Any:
        """The ln of the prior's density, which integrates to 1.

        Args:
            parameters: Any of them, by name. Depths are in km, and speeds in km/s.

        Returns:
            A number, or an array of their broadcast shape. It is -inf outside the prior.

        Example:
            >>> model = ri.hk_model(ri.synthesize("ak135"), h_range=(20, 60))
            >>> float(np.exp(model.log_prior(H=35)).round(3))
            0.025
        """
        return self._averaged(parameters)[0]

    def log_likelihood(self, **parameters: ArrayLike) -> Any:
        """The ln of how much likelier the traces are with such an interface than with none.

        Args:
            parameters: Any of them, by name. Depths are in km, and speeds in km/s.

        Returns:
            A number, or an array of their broadcast shape. Far outside the ranges that the model
            was built for, it is not known, and is -inf.

        Example:
            >>> model = ri.hk_model(ri.synthesize("ak135"))
            >>> bool(model.log_likelihood(H=35) > model.log_likelihood(H=50) + 5)
            True
        """
        return self._averaged(parameters)[1]

    def log_posterior(self, **parameters: ArrayLike) -> Any:
        """The sum of `log_prior` and `log_likelihood`, in half the time.

        Args:
            parameters: Any of them, by name. Depths are in km, and speeds in km/s.

        Returns:
            A number, or an array of their broadcast shape.

        Example:
            >>> model = ri.hk_model(ri.synthesize("ak135"))
            >>> model.log_posterior(H=[[30], [35]], kappa=[1.7, 1.75, 1.8]).shape
            (2, 3)
        """
        return self._averaged(parameters).sum(axis=0)
