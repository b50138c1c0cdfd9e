"""Clusters of stations, traces, back azimuths or posteriors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.imaging import cluster_items
from rfinvert.imaging.cluster_items import Item
from rfinvert.imaging.cluster_settings import ClusterSettings
from rfinvert.imaging.harmonics import SMALLEST_GROUP, back_azimuth_groups, mean_azimuth
from rfinvert.imaging.map_settings import KINDS
from rfinvert.io.results.tables import write_columns, write_rejected, write_rows
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Progress, Survey, no_progress, read_survey
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.stats import clusters
from rfinvert.stats.random import bootstrap_counts, named_generator
from rfinvert.workflows.executors.local import one_thread, ordered_map
from rfinvert.workflows.framework.results import (
    Output,
    check_results_folder,
    refuse_empty,
    stored_posterior,
)
from rfinvert.workflows.steps import pooling

_MOST_FIGURES = 30

# Gives some of the stations, so that a study need not hold all their traces at once.
Part = Callable[[], Survey]


class ClusterRun(NamedTuple):
    rows: list[dict[str, Any]]
    groups: list[dict[str, Any]]
    rejected: list[Rejection]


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
        if posterior := stored_posterior(Path(settings.crust or ""), code, "hk"):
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


def _gather(
    parts: Sequence[Part], settings: ClusterSettings, output: Output, rejected: list[Rejection]
) -> tuple[list[Item], Floats, dict[str, list[str]]]:
    """The items, their lags in s, and the warnings of each station that has traces of the kind."""
    held = list(output.spread(functools.partial(_contents, pulse=settings.pulse), parts))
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
    for found, left_out, doubts in output.spread(task, parts):
        items, warnings = items + found, warnings | doubts
        rejected += left_out
    if not warnings:
        raise refuse_empty(rejected, "receiver functions", output)
    _check_count(len(items), settings, rejected)
    return items, time, warnings


def find_clusters(
    items: Sequence[Item], settings: ClusterSettings, output: Output
) -> clusters.Clusters:
    how, rng = (settings.measure, settings.linkage), named_generator(settings.seed, "clusters")
    features = np.array([item.features for item in items])

    def copy(i: int) -> Floats:
        return np.array([item.copies[i] for item in items], float)

    tree = clusters.build_tree(features, *how)
    noise = [copy(i) for i in range(min(settings.bootstrap, 30) * (settings.items != "traces"))]
    count = settings.clusters or clusters.count_clusters(features, noise, *how, rng)
    grow = functools.partial(clusters.build_tree, metric=how[0], linkage=how[1])
    jobs = output.jobs if len(items) > 200 else 1  # workers take longer to start than small trees
    trees = list(ordered_map(grow, map(copy, range(settings.bootstrap)), jobs))
    return clusters.assess(tree, count, trees.__getitem__, settings.bootstrap, rng)


def _draw(
    items: Sequence[Item],
    found: clusters.Clusters,
    time: Floats,
    settings: ClusterSettings,
    output: Output,
) -> None:
    from rfinvert.plotting import clusters as plots

    names = [item.name for item in items]
    output.save(plots.tree_figure(found, names, settings.measure), "dendrogram")
    if settings.bootstrap:
        output.save(plots.together_figure(found, names), "co_assignment")
    if any(np.isfinite(item.station.latitude + item.station.longitude) for item in items):
        output.save(plots.map_figure(found, items), "map")
    if settings.items == "posteriors":
        output.save(plots.posteriors_figure(found, items), "cluster_posteriors")
        return
    for label in range(min(found.labels.max() + 1, _MOST_FIGURES)):
        output.save(plots.traces_figure(found, items, label, time), f"cluster_{label + 1}")


def cluster_parts(
    parts: Sequence[Part], settings: ClusterSettings, output: Output, rejected: list[Rejection]
) -> ClusterRun:
    """`rejected` has what is in no part, and gains the rest that is left out."""
    regions = pooling.read_regions(Path(settings.regions)) if settings.regions else None
    items, time, stations = _gather(parts, settings, output, rejected)
    with one_thread():
        found = find_clusters(items, settings, output)
    rows: list[dict[str, Any]] = [
        {"station": item.station.code, "cluster": int(label) + 1, "probability": float(chance)}
        | {
            "item": item.name,
            "latitude": item.station.latitude,
            "longitude": item.station.longitude,
        }
        | {"n_traces": item.n_traces, "warnings": " | ".join(stations[item.station.code])}
        for item, label, chance in zip(items, found.labels, found.probability, strict=True)
    ]
    output.clear(*pooling.TABLES, "figures/cluster_*", "figures/co_assignment.*", "figures/map.*")
    write_rows(output.folder / "clusters.csv", rows)
    names = [item.name for item in items]
    together = {f"{i + 1}": column for i, column in enumerate(found.together)}
    write_columns(output.folder / "co_assignment.csv", {"item": np.array(names)} | together)
    with atomic_path(output.folder / "tree.nwk") as scratch:
        scratch.write_text(clusters.newick(found, names), "utf-8", "backslashreplace")
    groups: list[dict[str, Any]] = []
    if settings.crust and settings.items in ("stations", "posteriors"):
        own = {row["station"]: (str(row["cluster"]), row["probability"]) for row in rows}
        if regions:  # a table may leave out the network
            full = {code.partition(".")[2]: code for code in stations} | {x: x for x in stations}
            own = {full.get(code, code): region for code, region in regions.items()}
        groups, missing = pooling.pool_groups(own, Path(settings.crust), settings.seed, output)
        rejected += missing
    write_rejected(output.folder, rejected)
    if output.figures:
        _draw(items, found, time, settings, output)
    return ClusterRun(rows, groups, rejected)


def run_cluster(
    inputs: Any,
    reading: ReadOptions,
    settings: ClusterSettings,
    output: Output,
    progress: Progress = no_progress,
) -> ClusterRun:
    if settings.crust:
        check_results_folder(Path(settings.crust), "hk", output)
    output.prepare()
    survey = read_survey(inputs, reading, output.folder, progress)
    return cluster_parts([lambda: survey], settings, output, [])
