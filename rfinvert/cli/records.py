"""rfinvert rf, fetch and delays: the commands that deal with seismograms."""

from __future__ import annotations

from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import choice, option, pair
from rfinvert.processing import settings as known
from rfinvert.processing.settings import RFSettings, Selection
from rfinvert.workflows.framework.options import rf_settings, settings_from


@click.command(short_help="Receiver functions from three-component seismograms.")
@options.inputs
@options.out
@options.selecting
@options.cutting
@pair("--window", "In s from the direct wave.  [default: P -30 90; S -100 30]", None)
@option("--rate", "Samples a second in the results.", default=RFSettings.rate)
@choice(
    "--rotation", "psv is the free-surface transform.  [default: P zrt; S psv]", known.ROTATIONS
)
@option(
    "--surface-velocities",
    "In km/s, for lqt and psv.  [default: from the data]",
    nargs=2,
    type=float,
    metavar="VS VP",
)
@choice("--method", "Of deconvolution.  [default: iterative]", known.METHODS)
@option("--gaussian", "The pulse's a, in 1/s.  [default: P 2.5; S 1; at sea 0.6]", type=float)
@option("--water-level", "As a share of the parent's peak power.", default=RFSettings.water_level)
@option("--spikes", "Most spikes of the iterative method.", default=RFSettings.spikes)
@option("--first-spike", "Its earliest lag, in s.  [default: P -1; S -10]", type=float)
@choice("--tapers", "The multitaper settings.", known.TAPERS, RFSettings.tapers)
@option("--slowness-bin", "In s/km, for simultaneous.", default=RFSettings.slowness_bin)
@options.screening
@option("--no-qc", "Keep every trace, whatever the four limits above.", is_flag=True)
@options.running
def rf(**given: Any) -> None:
    """Ps or Sp receiver functions from three-component seismograms.

    INPUT is waveforms in any format that ObsPy reads, with QuakeML and StationXML or tables of
    events and stations, unless SAC headers hold those.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.rf import run_rf
    from rfinvert.workflows.steps.records import Sources

    settings, output = rf_settings(given), options.output(given)
    rows, tally = run_rf(settings_from(Sources, given), settings, output, display.progress)
    display.show_rows(
        ["station", "records", "traces", "sensor north (°)", "surface Vs (km/s)"],
        [
            [
                *(row["station"], row["n_records"], row["n_traces"]),
                display.with_error(row, "sensor_azimuth", 0),
                display.number(row.get("surface_vs"), 2),
            ]
            for row in rows
        ],
    )
    display.show_ending(rows, tally, output.folder)
    display.say(f"The receiver functions are in {output.folder / 'traces'}")


@click.command(short_help="Station and event terms of travel-time residuals.")
@options.inputs
@options.out
@options.selecting
@options.cutting
@options.seed
@options.jobs
def delays(**given: Any) -> None:
    """Split travel-time residuals into station and event terms, by the L1 median iteration.

    INPUT is seismograms, as for rf, or tables with the columns station, event and residual, such
    as the picks.csv that rf writes.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.delays import run_delays
    from rfinvert.workflows.framework.results import Output
    from rfinvert.workflows.steps.records import Sources

    sources = settings_from(Sources, given)
    settings = settings_from(RFSettings, given)
    output = Output(given["out"], None, given["jobs"])
    rows, tally = run_delays(sources, settings, given["seed"], output, display.progress)
    display.show_rows(
        ["station", "events", "delay (s)"],
        [[row["station"], row["n_events"], display.with_error(row, "delay", 2)] for row in rows],
    )
    display.show_ending(rows, tally, output.folder)


@click.command(short_help="Download events and waveforms from an FDSN data centre.")
@options.out
@option("--service", "A name that ObsPy knows, such as GEOFON, or a URL.", required=True)
@option("--event-service", "Another centre for the events, such as USGS.")
@option("--network", "Network codes, with commas or wildcards.", required=True)
@option("--station", "Station codes, likewise.", default="*")
@option("--location", "Location codes, likewise.", default="*")
@option("--channels", "Channel codes, likewise.", default="BH?,HH?")
@option("--start", "First origin time, such as 2020-01-01.", required=True, metavar="TIME")
@option("--end", "Last origin time.", required=True, metavar="TIME")
@options.selecting
@option("--retries", "Further tries of a request that fails.", default=3)
@option("--timeout", "Seconds to wait for a reply.", default=60.0)
def fetch(**given: Any) -> None:
    """Download what rf needs: events, stations, and a window for each pair that suits.

    Run it again to resume. Windows that are there already are not asked for twice.
    """
    from rfinvert.cli import display
    from rfinvert.io.records.fdsn import Request
    from rfinvert.workflows.fetch import run_fetch
    from rfinvert.workflows.framework.results import Output

    request, selection = (
        settings_from(Request, given),
        settings_from(Selection, given),
    )
    counts, tally = run_fetch(request, selection, Output(given["out"]), display.progress)
    display.say(", ".join(f"{count} {what}" for what, count in counts.items()))
    display.show_ending([], tally, given["out"])
    if counts["failed"]:
        raise click.ClickException(f"{counts['failed']} windows failed; run again to resume")
