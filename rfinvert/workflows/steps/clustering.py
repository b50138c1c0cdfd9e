"""From traces to the items that `cluster` compares, and from those to clusters."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.imaging import cluster_items
from rfinvert.imaging.cluster_items import Item
from rfinvert.imaging.cluster_settings import ClusterSettings
from rfinvert.imaging.harmonics import SMALLEST_GROUP, back_azimuth_groups, mean_azimuth
from rfinvert.imaging.map_settings import KINDS
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.stats import clusters
from rfinvert.stats.random import bootstrap_counts, named_generator
from rfinvert.workflows.executors.local import ordered_map
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import refuse_empty
from rfinvert.workflows.framework.sources import Part, crust_of


def _check_count(count: int, settings: ClusterSettings, rejected: list[Rejection]) -> None:
    if count < 3:
        cause = f"; {rejected[-1].source} was left out: {rejected[-1].reason}" if rejected else ""
        raise InputError(f"clustering needs at least three {settings.items}, not {count}{cause}")
    if count > clusters.MAX_ITEMS:
        raise InputError(
            f"{count:,} {settings.items} to cluster; the limit is {clusters.MAX_ITEMS:,}"
        )
    if (settings.clusters or 1) > count:
        raise InputError(f"{count} {settings.items} cannot form {settings.clusters} clusters")


def _station_items(
    rfs: ReceiverFunctions, time: Floats, settings: ClusterSettings, rejected: list[Rejection]
) -> Iterable[Item]:
    code, count = rfs.station.code, settings.bootstrap
    rng = named_generator(settings.seed, code, "cluster")
    if settings.items == "stations":
        return [cluster_items.stack_item(code, rfs, time, count, rng)]
    if settings.items == "posteriors":
        if posterior := crust_of(settings.crust, code):
            return [cluster_items.posterior_item(posterior, count, rng)]
        rejected.append(Rejection(str(settings.crust), "no posterior of the station", code))
        return []
    if settings.items == "traces":
        stretch = np.arange(time.size) // 6
        counts = bootstrap_counts(stretch[-1] + 1, count, named_generator(settings.seed, "cluster"))
        return cluster_items.trace_items(rfs, time, np.sqrt(counts[:, stretch]))
    groups = back_azimuth_groups(rfs.back_azimuth)
    alone = np.delete(rfs.source, np.concatenate([np.zeros(0, int), *groups]))
    reason = f"in no group of {SMALLEST_GROUP} back azimuths"
    rejected += [Rejection(str(source), reason, code) for source in alone]
    names = (f"{code} {mean_azimuth(rfs.back_azimuth[rows]):03.0f}°" for rows in groups)
    return [
        cluster_items.stack_item(name, rfs[rows], time, count, rng)
        for name, rows in zip(names, groups, strict=True)
    ]


def _contents(part: Part, pulse: float) -> dict[str, tuple[float, int]]:
    """For each kind that the part holds, the lowest a and the number of traces."""
    survey, found = part(), {}
    for kind in KINDS:
        if blocks := survey.fullest(kind[0]).values():
            widths = (rfs.gaussian or with_pulse_at_most(rfs, pulse)[1] for rfs in blocks)
            found[kind] = min(pulse, *widths), sum(map(len, blocks))
    return found


def _items(
    part: Part, settings: ClusterSettings, time: Floats
) -> tuple[list[Item], list[Rejection], dict[str, list[str]]]:
    """For settings with the kind and the pulse of all stations. Also each station's warnings."""
    survey, items = part(), []
    stations, rejected = survey.converted((settings.kind or "Ps")[0])
    for block in stations.values():
        rfs = with_pulse_at_most(block, settings.pulse)[0]
        # Filtering leaves rounding errors, and the removal of direct P a trace of it.
        least = 2e-3 * np.median(np.abs(rfs.data).max(axis=1))
        for item in _station_items(rfs, time, settings, rejected):
            if settings.items == "posteriors" or item.features.std() > least:
                items.append(item)
            else:
                reason = "flat stack: nothing from {:g} to {:g} s".format(*settings.window)
                rejected.append(Rejection(item.name, reason, item.station.code))
    return items, rejected, {code: survey.warnings[code] for code in stations}


def gather_items(
    parts: Sequence[Part], settings: ClusterSettings, context: Context, rejected: list[Rejection]
) -> tuple[list[Item], Floats, dict[str, list[str]]]:
    """The items, their lags in s, and the warnings of each station that has traces of the kind."""
    held = list(context.spread(functools.partial(_contents, pulse=settings.pulse), parts))
    kinds = [kind for kind in KINDS if any(kind in part for part in held)]
    if len(kinds) > 1 and not settings.kind:
        raise InputError("the input mixes Ps with Sp, which cannot be compared; choose with --kind")
    kind = settings.kind or [*kinds, "Ps"][0]
    own = [part[kind] for part in held if kind in part]
    if own and settings.items == "traces":
        _check_count(sum(count for _, count in own), settings, rejected)
    pulse = max(min((a for a, _ in own), default=settings.pulse), 0.2)
    time = np.arange(*settings.window, min(0.35 / pulse, np.ptp(settings.window) / 8))
    task = functools.partial(_items, settings=replace(settings, kind=kind, pulse=pulse), time=time)
    items, warnings = list[Item](), dict[str, list[str]]()
    for found, left_out, doubts in context.spread(task, parts):
        items, warnings = items + found, warnings | doubts
        rejected += left_out
    if not warnings:
        raise refuse_empty(rejected, "receiver functions", context)
    _check_count(len(items), settings, rejected)
    return items, time, warnings


def find_clusters(
    items: Sequence[Item], settings: ClusterSettings, context: Context
) -> clusters.Clusters:
    how, rng = (settings.measure, settings.linkage), named_generator(settings.seed, "clusters")
    features = np.array([item.features for item in items])

    def copy(i: int) -> Floats:
        return np.array([item.copies[i] for item in items], float)

    tree = clusters.build_tree(features, *how)
    noise = [copy(i) for i in range(min(settings.bootstrap, 30) * (settings.items != "traces"))]
    count = settings.clusters or clusters.count_clusters(features, noise, *how, rng)
    grow = functools.partial(clusters.build_tree, metric=how[0], linkage=how[1])
    jobs = context.jobs if len(items) > 200 else 1  # workers take longer to start than small trees
    trees = list(ordered_map(grow, map(copy, range(settings.bootstrap)), jobs))
    return clusters.assess(tree, count, trees.__getitem__, settings.bootstrap, rng)
