"""The stacks behind a CCP image: its own, those of the multiples, and those that judge it."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.imaging import ccp
from rfinvert.imaging.ccp import Image, Layout, Source
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.imaging.regional_moho import ringing_sd
from rfinvert.io.results.grids import Variable
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.steps.ccp import layout as ccp_layout
from rfinvert.workflows.steps.ccp.maps import (
    Coverage,
)
from rfinvert.workflows.steps.ccp.stations import Site

# A multiple is three or four times as sharp in depth as Ps. With a pulse this much wider it still
# overlaps Ps where Vp/Vs is a little wrong.
_MULTIPLES_WIDER = 2.5
_PHASE_WEIGHTS = 0.5, 0.25, 0.25  # of Ps, PpPs and PpSs+PsPs in the combined image
_FRINGE = 0.025  # a node whose traces have a lower mean spline weight lies beyond them


def stack(sources: Sequence[Source], layout: Layout, context: Context) -> Image:
    parts = ccp.partitions(sources)
    task = functools.partial(ccp.partial_sums, layout=layout, threads=context.threads)
    sums = context.progress(context.spread(task, parts, threaded=True), len(parts), "Stacking")
    return ccp.combine(sums, len(sources[0].mantle))


def multiples(
    sources: Sequence[Source], direct: Floats, layout: Layout, context: Context
) -> dict[str, Variable]:
    """The same traces migrated as each multiple, and the weighted mean with the `direct` image."""
    smooth = []
    for source in sources:
        rfs = with_pulse_at_most(source.rfs, (source.rfs.gaussian or 1) / _MULTIPLES_WIDER)[0]
        smooth.append(source.alone()._replace(rfs=rfs))
    first, second = (
        sign * stack([x._replace(phase=phase) for x in smooth], layout, context).amplitude
        for phase, sign in (("PpPs", 1), ("PpSs", -1))
    )
    parts = list(zip(_PHASE_WEIGHTS, (direct, first, second), strict=True))
    total = sum(weight * np.nan_to_num(image) for weight, image in parts)
    share = sum(weight * np.isfinite(image) for weight, image in parts)
    combined = np.where(np.isfinite(direct), total / np.maximum(share, 1e-9), np.nan)
    return {
        "amplitude_ppps": (first, "1", "stack migrated as PpPs"),
        "amplitude_ppss": (second, "1", "stack migrated as PpSs+PsPs, with its sign reversed"),
        "amplitude_combined": (combined, "1", "weighted mean of Ps and both multiples"),
    }


def ringing_doubt(
    sites: Sequence[Site], sources: Sequence[Source], image: Image, layout: Layout, context: Context
) -> Floats | None:
    """The sd of what may be left of the basins' ringing, at each node."""
    leftovers = [
        source.alone()._replace(rfs=site.leftover)
        for site, source in zip(sites, sources, strict=True)
        if site.leftover
    ]
    if not (leftovers and len(image.replicates)):
        return None
    ringing = stack(leftovers, layout, context)
    share = ringing.weight / np.maximum(image.weight, 1e-30)
    return ringing_sd(share * np.nan_to_num(ringing.amplitude), layout.depth)


def coverage(
    sources: Sequence[Source], image: Image, layout: Layout, settings: CCPSettings, context: Context
) -> Coverage:
    """Which nodes have traces enough."""
    if settings.min_hits:
        return Coverage(image.hits, settings.min_hits)
    phase, hits = sources[0].rfs.phase, image.hits
    if phase == "P":  # its bins may be wide, and the image must not reach far beyond the data
        equal = [x.alone()._replace(counts=np.ones((len(x.rfs), 1))) for x in sources]
        hits = np.where(stack(equal, layout, context).weight < _FRINGE * hits, 0, hits)
    return Coverage(hits, ccp_layout.least_hits(image.hits, layout.depth, phase, settings))
