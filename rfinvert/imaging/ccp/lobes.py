"""The troughs that an imperfect filter puts beside the Moho's pulse, where a shallow LAB would be.

They are symmetric, so those above the Moho warn of those below it. All stations share the filter,
so they are measured at all together: under thin crust, the mirror image of a LAB lies in direct S.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import delays_per_km
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.imaging.ccp.stations import Site
from rfinvert.processing.resample import sample

_OFFSET = np.arange(0, 61.0)  # km of a usual crust
_OWN_PEAK = 6  # km from its neighbours' Moho, within which a station's own is sought
_DIRECT = 1.0  # direct S reaches this far, in s times the pulse's a
_SEEN_BY = 0.25  # the share of the traces that must see an offset


class Lobes(NamedTuple):
    """The depth of the trough at each `offset` in km, as a `share` of the Moho's pulse."""

    offset: Floats
    share: Floats

    def at(self, offset: Floats) -> Floats:
        """Beyond the farthest that the crust has room to show, they are as deep as there."""
        return np.interp(offset, self.offset, self.share)


def side_lobes(sites: Sequence[Site]) -> Lobes:
    troughs, heights, counts = np.zeros((3, _OFFSET.size))
    for site in (site for site in sites if np.isfinite(site.pulses.main)):
        rfs = site.rfs
        per_km = delays_per_km(*NOMINAL_CRUST[1:], np.minimum(rfs.slowness, 0.12))[0][:, None]
        near = site.pulses.main + np.arange(-_OWN_PEAK, _OWN_PEAK + 1)
        depth = near[sample(rfs, per_km * near)[0].sum(axis=0).argmax()] - _OFFSET
        above = sample(rfs, per_km * depth)[0].sum(axis=0)
        is_clear = per_km.mean() * depth * (rfs.gaussian or 1) > _DIRECT
        troughs -= above * is_clear
        heights += above[0] * is_clear
        counts += len(rfs) * is_clear
    if not (seen := (counts >= _SEEN_BY * counts[0]) & (heights > 0)).any():
        return Lobes(_OFFSET, 0 * _OFFSET)
    return Lobes(_OFFSET[seen], np.maximum(troughs[seen] / heights[seen], 0))
