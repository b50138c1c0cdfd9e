"""A common-conversion-point image of many stations, with maps of the LAB and Moho."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Unpack

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.imaging.ccp.layout import check_region
from rfinvert.imaging.ccp.settings import RESAMPLING, CCPSettings
from rfinvert.imaging.ccp.stations import placed
from rfinvert.imaging.map_settings import KINDS
from rfinvert.inversion.ccp.image import CCPImage
from rfinvert.io.paths import PathLike
from rfinvert.io.results.tables import read_own_table
from rfinvert.processing.appearance import SEVERAL
from rfinvert.processing.sp_sense import sense_flags
from rfinvert.workflows.ccp.paragraph import paragraph
from rfinvert.workflows.ccp.product import NAMES, image_stations
from rfinvert.workflows.framework.digest import Column, Digest, interval
from rfinvert.workflows.framework.keywords import (
    THREADS_HELP,
    Crusts,
    Lines,
    Model,
    Range,
    Reading,
    Region,
    Table,
    Traces,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Findings, Method, Stage, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, refuse_empty
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.framework.sources import TraceSource

# The options of the image, which `resolution` has too.
IMAGING_HELP = THREADS_HELP | {
    "spacing": "Of the grid, in degrees. By default 0.1; for Ps 0.05 to 0.2, to suit the array.",
    "max_depth": "Of the image, in km. By default 150 for Sp, and at least 80 for Ps.",
    "depth_step": "Of the image, in km.",
    "period": "It sets the Fresnel zone, in s. By default 4 for Ps and 11 for Sp, with bins "
    "that are widened to reach from one station to the next.",
    "bootstrap": "Replicates of the image; 0 gives picks but no posterior.",
    "resample": "What the bootstrap draws whole.",
    "exact_velocities": "Leave the velocities' errors out of the replicates.",
    "min_hits": "The traces that a node needs. By default 5 to 35, as the coverage allows.",
    "plain_stack": "Give noisy Ps traces their full weight, and leave the ringing of basins in.",
    "phase_weighted": "Draw the sections from a phase-weighted stack, and add it to ccp.nc.",
    "lab_range": "Where to seek the LAB, in km below sea level.",
    "moho_range": "Where to seek the Moho, in km below sea level. By default around the pulses "
    "that the stations show.",
    "compare_model": "Stack through this model too, without the stations' own crusts.",
    "topography": "A table of elevations, for the sections.",
    "thin": "Lithosphere counts as thin down to this depth of the LAB, in km.",
    "leave_out": "Pick the column at this place without each station in turn.",
}
Place = Annotated[tuple[float, float], named("LON LAT")]


@runs_method(IMAGING_HELP)
def stack_ccp(
    inputs: Traces,
    out: PathLike | None = None,
    *,
    kind: Annotated[str, one_of(KINDS)] | None = None,
    crust: Crusts | None = None,
    model: Model | None = None,
    compare_model: Model | None = None,
    region: Region | None = None,
    section: Lines = (),
    spacing: float | None = None,
    max_depth: float | None = None,
    depth_step: float = CCPSettings.depth_step,
    period: float | None = None,
    bootstrap: int = CCPSettings.bootstrap,
    resample: Annotated[str, one_of(RESAMPLING)] = CCPSettings.resample,
    exact_velocities: bool = False,
    plain_stack: bool = False,
    phase_weighted: bool = False,
    min_hits: int | None = None,
    lab_range: Range = CCPSettings.lab_range,
    moho_range: Range | None = None,
    topography: Table | None = None,
    thin: float = CCPSettings.thin,
    leave_out: Place | None = None,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 0,
    **reading: Unpack[Reading],
) -> Result:
    """Migrate and stack many stations, and give the LAB's and Moho's posterior in each column.

    Traces are stacked by common conversion point, with the Fresnel weights of Lekić et al. (2011).

    Args:
        inputs: Sp or Ps receiver functions. In Python, files, Streams or `ReceiverFunctions`, or a
            list or dict of these.
        kind: Which traces to stack. By default Sp, if there are any.
        model: ak135, iasp91, a model file, or a 3-D npz. By default the mantle of ak135, under a
            crust and any basins that the traces show. In Python, also an `EarthModel`.
        section: The ends of a section, in degrees; there may be several. By default one follows
            the stations.

    Returns:
        A `Result` whose `data` is the volume ccp.nc, over depth in km below sea level, latitude
        and longitude, and whose summary is the map of the deepest interface.

    Example:
        >>> line = [
        ...     ri.synthesize("ak135", station=f"XX.S{i}", location=(0, 0.1 * i)) for i in range(3)
        ... ]
        >>> image = ri.stack_ccp(line, bootstrap=10, min_hits=10)
        >>> image.data["amplitude"].dims
        ('depth', 'latitude', 'longitude')
    """


def _choices(chosen: Mapping[str, float]) -> str:
    return (
        "The Moho was sought from {moho_from:g} to {moho_to:g} km, on a grid of {spacing:g}°. Bins "
        "there are {smoothing_width:.0f} km wide at half weight, and need {min_hits:g} traces."
    ).format_map(chosen)


def _treatment(stations: Sequence[Mapping[str, Any]]) -> list[str]:
    """What was done to the traces, from the rows of stations.csv as numbers or as text."""
    sentences = []
    if any(float(row["mean_weight"]) < 1 for row in stations):
        sentences.append("Noisy traces have less weight.")
    covers = "sediment_thickness", "ice_thickness"
    covered = sum(any(float(row.get(x) or 0) > 0 for x in covers) for row in stations)
    ringing = sum(str(row["ringing_removed"]).lower() == "true" for row in stations)
    if covered or ringing:
        sentences.append(
            f"Of {len(stations)} stations, {covered} were migrated through sediment or ice, and "
            f"{ringing} had its ringing taken out."
        )
    return sentences


def _digest(image: CCPImage, product: Product, settings: CCPSettings) -> Digest:
    lines: Digest = [_choices(row) for row in product.rows("image")]
    lines += _treatment(list(product.rows("stations")))
    for name, found in image.maps.items():
        counts = Counter(found.table["status"].tolist() if settings.bootstrap else [])
        counts["picked"] = int(np.isfinite(found.table[f"{name}_pick"]).sum())
        lines.append(f"{name}_map.csv: " + ", ".join(f"{n} {x}" for x, n in counts.items()))
        if np.mean(np.char.find(found.table["pick_rejected"], "fewer") >= 0) > 0.97:
            lines.append("  Few columns have enough traces; see --min-hits and --period.")
        moved = found.table.get(f"{name}_pick_difference", np.zeros(0))
        if (moved := moved[np.isfinite(moved)]).size:
            within = np.mean(np.abs(moved - moved.mean()) <= 5)
            lines.append(
                f"  The other model moves picks by {moved.mean():+.1f} km on average, and "
                f"{100 * within:.0f} % lie within 5 km of that."
            )
    for n, section in enumerate(image.sections, 1):
        if section.width:
            width = interval(section.width, "thin_width", 0)
            more = " or more" if section.width["lower_bound"] else ""
            lines.append(f"Section {n}: the LAB is above {settings.thin:g} km for {width} km{more}")
    return lines


def _run(traces: TraceSource, settings: CCPSettings, context: Context) -> Product:
    check_region(settings)
    survey = traces.survey(context)
    kind = settings.kind or ("Sp" if survey.fullest("S") else "Ps")
    survey.leave_out(kind[0])
    stations, rejected = survey.converted(kind[0])
    if not (blocks := placed(stations.values(), rejected)):
        raise refuse_empty(rejected, f"{kind} receiver functions", context)
    for flag in sense_flags(blocks, SEVERAL):  # stations that are too poor to show it alone
        raise InputError(f"at all stations together, {flag}")
    image, product = image_stations(blocks, settings, survey.flags, context)
    product.add_rejected(rejected)
    shape = " × ".join(str(product.value.sizes[x]) for x in ("longitude", "latitude", "depth"))
    size = f"{sum(map(len, blocks)):,} traces of {len(blocks)} stations, on {shape} nodes"
    product.digest = [size, *_digest(image, product, settings)]
    return product


def _findings(folder: Path) -> Findings:
    rows = read_own_table(folder / "image.csv")
    sentences = [_choices({name: float(x) for name, x in row.items()}) for row in rows]
    sentences += _treatment(list(read_own_table(folder / "stations.csv")))
    for name, title in NAMES.items():
        if found := Counter(row["status"] for row in read_own_table(folder / f"{name}_map.csv")):
            share = f"{found['resolved']:,} of {found.total():,}"
            sentences.append(f"The {title} is resolved in {share} columns.")
    return Findings(" ".join(sentences))


METHOD = Method(
    name="ccp",
    title="Sections",
    function=stack_ccp,
    takes=Takes.TRACES,
    settings=functools.partial(settings_from, CCPSettings),
    run=_run,
    columns={
        "length": Column("Length", "km", 0),
        "thin_width": Column("Thin lithosphere", "km", 0),
        "lower_bound": Column("That is a lower bound", decimals=0),
    },
    stage=Stage(
        paragraph=paragraph,
        account_table="stations",
        station_table=lambda _: "stations",
        tables={"sections": ("section", "length", "thin_width", "lower_bound")},
        findings=_findings,
    ),
)
