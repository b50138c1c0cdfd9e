"""Receiver functions from raw seismograms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import SLOWNESS_UNITS
from rfinvert.io.paths import PathLike
from rfinvert.io.results.tables import Table
from rfinvert.processing.quality import Quality
from rfinvert.processing.settings import (
    METHODS,
    NO_QUALITY_CONTROL,
    ORIENTING,
    PHASES,
    PICKERS,
    Q_DIRECTIONS,
    ROTATIONS,
    SITES,
    TAPERS,
    QualitySettings,
    RFSettings,
)
from rfinvert.workflows.framework.digest import Row, TextTable, first_rows, number, with_error
from rfinvert.workflows.framework.keywords import (
    Events,
    Range,
    Records,
    Stations,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationTraces
from rfinvert.workflows.rf.paragraph import rf_paragraph
from rfinvert.workflows.rf.stations import deconvolve_all
from rfinvert.workflows.seismograms.cutting import PICK_COLUMNS, Sources, picked_records
from rfinvert.workflows.seismograms.losses import Losses
from rfinvert.workflows.seismograms.options import CUTTING_HELP, SELECTION_HELP

_SUMMARY_COLUMNS = [
    *("station", "latitude", "longitude", "elevation_km", "n_traces", "n_records", "site"),
    *("sensor_azimuth", "sensor_azimuth_sd", "surface_vs", "surface_vp", "warnings"),
    *("n_periods", "flags", "n_pp", "n_pkp"),
]
_PERIOD_COLUMNS = [
    *("station", "instrument", "first_event", "last_event", "begun_by", "n_records", "n_clear"),
    *("stated_azimuth", "sensor_azimuth", "sensor_azimuth_sd", "polarity", "turned"),
]


@runs_method(SELECTION_HELP, CUTTING_HELP)
def compute_rf(
    inputs: Records,
    out: PathLike | None = None,
    *,
    phase: Annotated[str, one_of(PHASES)] = RFSettings.phase,
    waves: Annotated[str, named("P,PP,PKP")] | None = None,
    site: Annotated[str, one_of(SITES)] = RFSettings.site,
    distance: Range | None = None,
    max_depth: float | None = None,
    min_magnitude: float = RFSettings.min_magnitude,
    events: Events = (),
    stations: Stations = (),
    channels: str = RFSettings.channels,
    onset: Annotated[str | float, named("NAME|SECONDS")] | None = None,
    slowness: float | None = None,
    slowness_header: Annotated[str, named("NAME")] | None = None,
    slowness_unit: Annotated[str, one_of(SLOWNESS_UNITS)] | None = None,
    origin_shift: float = RFSettings.origin_shift,
    q_direction: Annotated[str, one_of(Q_DIRECTIONS)] = RFSettings.q_direction,
    band: Range | None = None,
    picker: Annotated[str, one_of(PICKERS)] = RFSettings.picker,
    orient: Annotated[str, one_of(ORIENTING)] = RFSettings.orient,
    window: Range | None = None,
    rate: float = RFSettings.rate,
    rotation: Annotated[str, one_of(ROTATIONS)] | None = None,
    surface_velocities: Annotated[tuple[float, float], named("VS VP")] | None = None,
    method: Annotated[str, one_of(METHODS)] | None = None,
    gaussian: float | None = None,
    water_level: float = RFSettings.water_level,
    spikes: int = RFSettings.spikes,
    first_spike: float | None = None,
    no_whitening: bool = False,
    tapers: Annotated[str, one_of(TAPERS)] = RFSettings.tapers,
    slowness_bin: float = RFSettings.slowness_bin,
    min_snr: float = QualitySettings.min_snr,
    min_fit: float | None = None,
    max_transverse: float | None = None,
    min_correlation: float | None = None,
    no_qc: bool = False,
    figure_format: str | None = None,
    jobs: int = 1,
) -> StationTraces:
    """Ps or Sp receiver functions from seismograms, as recorded or already rotated.

    Records are selected as by Reeves et al. (2015), and by default deconvolved by the iterative
    method of Ligorría and Ammon (1999).

    Args:
        inputs: Waveforms in any format that ObsPy reads, with QuakeML and StationXML or tables of
            events and stations, unless SAC headers hold those. In Python, also Streams.
        onset: The SAC header of the direct wave, or its time in s after each record's first
            sample. By default it is predicted, or else taken from a pick in the headers.
        slowness: One slowness for every record. By default each one's distance gives it.
        slowness_header: The SAC header that holds the slowness, or gcarc to go by the distance
            whatever the other headers say.
        q_direction: For records that come as L and Q: whether Q points away from the source, or
            towards it as ObsPy's does. By default the crust's conversions decide.
        window: In s from the direct wave. By default -30 to 90 for P, and -100 to 30 for S.
        rate: Samples a second in the results.
        rotation: psv is the free-surface transform. By default zrt for P, and psv for S.
        surface_velocities: In km/s, for lqt and psv. By default they come from the data.
        method: Of deconvolution. By default weighted for P, and iterative for S.
        gaussian: The a of the pulse exp(-a²t²), in 1/s. By default 2.5 for P, 1 for S, and 0.6 at
            sea.
        water_level: As a share of the parent's peak power.
        spikes: The most spikes of the iterative method.
        first_spike: Its earliest lag, in s. By default 0 for P, and -25 for S.
        no_whitening: Do not weight the frequencies of P by their errors when fitting the spikes.
        tapers: The settings of the multitaper method.
        slowness_bin: In s/km, for the simultaneous method.
        no_qc: Keep every trace, whatever the limits of quality control.

    Returns:
        `StationTraces`: each station's `ReceiverFunctions`, by NET.STA.

    Example:
        >>> stream = ri.synthesize("ak135", kind="records", events=5, snr=50)
        >>> made = ri.compute_rf(stream, gaussian=2)
        >>> len(made["XX.SYN"]), made["XX.SYN"].gaussian
        (5, 2)
    """


def _settings(given: Options) -> RFSettings:
    quality = settings_from(QualitySettings, given)
    return settings_from(
        RFSettings, given, quality=NO_QUALITY_CONTROL if given["no_qc"] else quality
    )


def _digest(summary: Sequence[Row]) -> TextTable:
    return TextTable(
        ["station", "records", "traces", "sensor north (°)", "surface Vs (km/s)"],
        [
            [
                *(row["station"], row["n_records"], row["n_traces"]),
                with_error(row, "sensor_azimuth", 0),
                number(row.get("surface_vs"), 2),
            ]
            for row in summary
        ],
    )


def _run(sources: Sources, settings: RFSettings, context: Context) -> Product:
    product, summary, periods, losses = Product(), [], list[Row](), Losses()
    columns = [*PICK_COLUMNS, *Quality._fields, "used", "turned_by"]
    with (
        product.rejection_log(context) as log,
        picked_records(sources, settings, context, log, losses) as stations,
        product.growing_table("picks", columns, context) as write_picks,
    ):
        results = context.progress(deconvolve_all(stations, context), len(stations), "Deconvolving")
        for station, result in zip(stations, results, strict=True):
            summary.append(result.summary)
            periods += [{"station": station.station.code} | x for x in station.history.periods]
            write_picks(result.picks)
            log.extend(result.rejected)
            losses.finish_station(result.rejected, sum(x["used"] for x in result.picks))
            product.parts += [result.files] if result.files else []
    product.tables["summary"] = Table.of_rows(summary, _SUMMARY_COLUMNS)
    product.tables["orientation"] = Table.of_rows(periods, _PERIOD_COLUMNS)
    cause = losses.explanation(settings)
    if not any(row["n_traces"] for row in summary):
        if context.output:  # the summary may say why
            product.write(context.output)
        doubt = next((f" ({row['warnings']})" for row in summary if row["warnings"]), "")
        error = f"no usable seismograms: {cause}" if cause else log.nothing_usable("seismograms")
        raise InputError(f"{error}{doubt}")
    blocks = [x for part in product.parts for x in part.value if isinstance(x, ReceiverFunctions)]
    transverse = {rfs.station.code: rfs for rfs in blocks if rfs.component == "T"}
    product.value = {
        rfs.station.code: replace(rfs, transverse=transverse.get(rfs.station.code))
        for rfs in blocks
        if rfs.component != "T"
    }
    product.digest = first_rows(_digest(summary))
    if cause:
        headline = f"Most records were lost: {cause}"
        product.digest[:0] = [headline, ""]
        product.notes += [headline] * context.for_python  # so that it is raised as a warning
    product.add_doubts(summary)
    if context.home:
        product.conclusion = f"The receiver functions are in {context.home / 'traces'}"
    return product


METHOD = Method(
    name="rf",
    title="Receiver functions",
    function=compute_rf,
    takes=Takes.RECORDS,
    settings=_settings,
    run=_run,
    result=StationTraces,
    label=lambda given: given["phase"],
    early_names=("summary.csv", "picks.csv", "rejected.csv", "orientation.csv"),
    stage=Stage(
        paragraph=rf_paragraph,
        station_table=lambda _: "summary",
    ),
)
