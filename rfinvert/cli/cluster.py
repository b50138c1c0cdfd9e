"""rfinvert cluster"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import choice, option, pair
from rfinvert.imaging.cluster_settings import ITEMS, LINKAGES, METRICS, ClusterSettings
from rfinvert.imaging.map_settings import KINDS
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from


@click.command(short_help="Which stations sit on the same kind of crust, and how surely.")
@options.inputs
@options.out
@choice("--kind", "Which traces to use, where the input has both.", KINDS)
@choice("--items", "What to cluster.", ITEMS, ClusterSettings.items)
@option("--clusters", "How many.  [default: from the data]", type=int)
@pair("--window", "Lags to compare, in s.", ClusterSettings.window)
@option("--pulse", "Low-pass to this a, or to the lowest station's.", default=ClusterSettings.pulse)
@choice("--metric", "[default: correlation; euclidean for posteriors]", METRICS)
@choice("--linkage", "How far apart two clusters are.", LINKAGES, ClusterSettings.linkage)
@option("--bootstrap", "Resamples of each station's traces.", default=ClusterSettings.bootstrap)
@options.crust
@option("--regions", "A table of station and region, to pool by.", type=Path, metavar="FILE")
@options.seed
@options.running
@options.reading
def cluster(**given: Any) -> None:
    """Cluster stations by their stacks. With --crust, also pool H and Vp/Vs within each cluster.

    INPUT is receiver functions: files, folders or globs.
    """
    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.workflows.cluster import run_cluster

    settings, output = settings_from(ClusterSettings, given), options.output(given)
    reading = settings_from(ReadOptions, given)
    run = run_cluster(given["inputs"], reading, settings, output, display.progress)
    rows = []
    for label in sorted({row["cluster"] for row in run.rows}):
        own = [row for row in run.rows if row["cluster"] == label]
        mean = display.number(sum(row["probability"] for row in own) / len(own), 2)
        rows.append([label, len(own), mean, display.some([row["item"] for row in own])])
    display.show_table(["cluster", settings.items, "mean probability", "members"], rows)
    if run.groups:
        shown = {"mean_H": 1, "spread_H": 1, "mean_kappa": 3, "spread_kappa": 3}
        display.say()
        display.show_table(
            ["group", "stations", "mean H (km)", "spread (km)", "mean Vp/Vs", "spread"],
            [
                [
                    row["group"],
                    row["n_stations"],
                    *(display.interval(row, *x) for x in shown.items()),
                ]
                for row in run.groups
            ],
        )
    for row in (row for row in run.groups if not row["converged"]):
        display.say(f"Note: the chains of group {row['group']} disagree; compare another seed")
    stations = {row["station"]: row for row in run.rows}
    display.show_ending(stations.values(), Tally(run.rejected), output.folder)
