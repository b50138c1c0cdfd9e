"""A crust whose likelihood has too many nuisances to be tabulated, and is known by its draws.

That is so on the sea floor, and with surface waves.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import NO_COVER, Crust, Layer
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings

# The draws are counted in cells of this many sds of the main mode, and smoothed over one cell.
_CELL, _MOST_CELLS, _MARGIN = 0.2, 150, 4


@dataclass(frozen=True, eq=False)
class DrawnModel:
    """A `GroundModel` whose likelihood is the density of its draws, over that of the prior."""

    result: CrustResult
    settings: HKSettings
    from_prior: Callable[[int, np.random.Generator], Crust]
    evidence = 1.0, 1.0

    @property
    def covers(self) -> Layer:
        return self.result.crust.cover or NO_COVER

    def sample(self, sampler: str, count: int, rng: np.random.Generator) -> CrustResult:
        return copy.copy(self.result)

    @staticmethod
    def _coordinates(depth: Floats, rock: Layer) -> Floats:
        """The traces fix the time through the crust far better than its thickness."""
        return np.array(np.broadcast_arrays(np.log(depth / rock.vp), rock.kappa, rock.vp))

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The mean likelihood in each cell, the corner of the first, and their sides."""
        crust, own = self.result.crust, self.settings
        points = self._coordinates(crust.thickness, crust.rock)
        side = _CELL * points[:, self.result.mode.ravel() == 0].std(axis=1)
        side = np.maximum(side, np.ptp(points, axis=1) / _MOST_CELLS)
        is_fixed = side < 1e-9
        side[is_fixed] = 1.0
        corner = points.min(axis=1) - (_MARGIN + 0.5) * side
        cells = ((points.T - corner) / side).astype(int)
        log_prior = own.h_prior.log_pdf(np.clip(crust.thickness, *own.h_prior.bounds))
        log_prior += own.kappa_prior.log_pdf(np.clip(crust.rock.kappa, *own.kappa_range))
        log_prior += own.vp_prior(0.06).log_pdf(np.clip(crust.rock.vp, *own.vp_prior(0.06).bounds))
        table = np.zeros(cells.max(axis=0) + _MARGIN + 1)
        np.add.at(table, tuple(cells.T), np.exp(-log_prior) / crust.thickness)
        table *= 10 ** min(self.result.log10_bayes_factor, 200) / (len(cells) * side.prod())
        return ndimage.gaussian_filter(table, 1.0 * ~is_fixed, mode="constant"), corner, side

    def log_likelihood(self, rock: Layer, cover: Integers) -> Floats:
        table, corner, side = self._table
        points = self._coordinates(rock.thickness + self.covers.thickness[cover], rock)
        cells = np.moveaxis((np.moveaxis(points, 0, -1) - corner) / side - 0.5, -1, 0)
        return np.log(ndimage.map_coordinates(table, np.nan_to_num(cells, nan=-1), order=1))
