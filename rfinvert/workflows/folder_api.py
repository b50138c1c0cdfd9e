"""The public functions that fill an output folder, as their commands do.

Each takes its command's options, spelled with underscores. No figures are made unless
`figure_format` is given.
"""

from __future__ import annotations

import functools
import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rfinvert.core.checks import check_choice
from rfinvert.core.errors import InputError
from rfinvert.imaging.cluster_settings import ClusterSettings
from rfinvert.imaging.map_settings import CCPSettings, MapSettings
from rfinvert.inversion.section_settings import (
    GeometrySettings,
    RefractionSettings,
    ResolutionSettings,
)
from rfinvert.io.traces.options import ReadOptions
from rfinvert.processing.settings import QualitySettings, RFSettings
from rfinvert.stats.posterior import Posterior
from rfinvert.tectonics.settings import AgeSettings, FlexureSettings, StretchSettings
from rfinvert.workflows import tectonics
from rfinvert.workflows.api import settings_of, warn_of
from rfinvert.workflows.ccp import run_ccp
from rfinvert.workflows.cluster import run_cluster
from rfinvert.workflows.framework.options import rf_settings
from rfinvert.workflows.framework.results import Output
from rfinvert.workflows.geometry import run_geometry
from rfinvert.workflows.maps import run_map
from rfinvert.workflows.refraction import run_refraction
from rfinvert.workflows.resolution import run_resolution
from rfinvert.workflows.rf import run_rf
from rfinvert.workflows.steps.records import Sources

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PathLike = str | os.PathLike[str]


def _output(out: PathLike, options: dict[str, Any]) -> Output:
    return Output(Path(out), options.pop("figure_format", None), options.pop("jobs", 1))


def _taken(kind: Any, options: dict[str, Any]) -> Any:
    """Settings of `kind`, whose options leave `options`."""
    return kind(**{f.name: options.pop(f.name) for f in fields(kind) if f.name in options})


def _doubts(rows: list[dict[str, Any]]) -> set[str]:
    return {f"{row['station']}: {row['warnings']}" for row in rows if row["warnings"]}


def compute_rf(inputs: Any, out: PathLike, **options: Any) -> pd.DataFrame:
    """Make receiver functions from three-component seismograms, as `rfinvert rf` does.

    Args:
        inputs: A file, folder or glob, or a list of these.
        out: The folder for the results. `read_stations(out / "traces")` reads them.
        **options: The command's, spelled with underscores, such as `phase="S"`,
            `distance=(55, 85)` or `events="events.xml"`.

    Returns:
        The table summary.csv, indexed by station.
    """
    import pandas as pd

    def paths(given: Any) -> list[Any]:
        return [given] if isinstance(given, str | os.PathLike) else list(given or ())

    listed = (paths(options.pop(name, ())) for name in ("events", "stations"))
    sources = Sources(paths(inputs), *listed)
    if not all(isinstance(x, str | os.PathLike) for x in sources.inputs):
        raise InputError("compute_rf reads files; write a Stream to miniSEED or SAC first")
    output, known = _output(out, options), (*fields(RFSettings), *fields(QualitySettings))
    for name in options:
        check_choice(
            "each keyword", name, [x.name for x in known if x.name != "quality"] + ["no_qc"]
        )
    rows, _ = run_rf(sources, rf_settings(options), output)
    return pd.DataFrame(rows).set_index("station")


def stack_ccp(inputs: Any, out: PathLike, **options: Any) -> xr.Dataset:
    """Image many stations by their common conversion points, as `rfinvert ccp` does.

    Args:
        inputs: What `read` takes, or a list of `ReceiverFunctions`.
        out: The folder for the results.
        **options: The command's, spelled with underscores, in degrees, km and s.

    Returns:
        The volume ccp.nc, over depth in km below sea level, latitude and longitude.
    """
    output, reading = _output(out, options), _taken(ReadOptions, options)
    run = run_ccp(inputs, reading, settings_of(CCPSettings, options), output)
    warn_of(run.rejected, _doubts(run.stations))
    return run.volume


def make_map(table: PathLike, out: PathLike, **options: Any) -> xr.Dataset:
    """Map a table of points or of Ps delays, as `rfinvert map` does.

    Args:
        table: A file, or an output folder.
        out: The folder for the results.
        **options: The command's, spelled with underscores, in degrees and km.

    Returns:
        The grid map.nc, over latitude and longitude.
    """
    output = _output(out, options)
    run = run_map(Path(table), settings_of(MapSettings, options), output)
    warn_of(run.rejected, run.warnings)
    return run.grid


def cluster_stations(inputs: Any, out: PathLike, **options: Any) -> pd.DataFrame:
    """Cluster stations by their stacks, as `rfinvert cluster` does.

    Args:
        inputs: What `read` takes, or a list of `ReceiverFunctions`.
        out: The folder for the results.
        **options: The command's, spelled with underscores. `window` is in s.

    Returns:
        The table clusters.csv, indexed by station.
    """
    import pandas as pd

    output, reading = _output(out, options), _taken(ReadOptions, options)
    run = run_cluster(inputs, reading, settings_of(ClusterSettings, options), output)
    warn_of(run.rejected, _doubts(run.rows))
    return pd.DataFrame(run.rows).set_index("station")


class Verdict(NamedTuple):
    """What a tectonic test found.

    Attributes:
        text: What is favoured and how strongly, in plain words.
        summary: The table summary.csv.
        models: The table models.csv, indexed by model, with the best first.
    """

    text: str
    summary: pd.DataFrame
    models: pd.DataFrame


def _verdict(run: Any, kind: Any, table: PathLike, out: PathLike, options: Any) -> Verdict:
    import pandas as pd

    output = _output(out, options)
    found = run(Path(table), settings_of(kind, options), output)
    warn_of(found.rejected, found.warnings, 4)
    models = pd.DataFrame(found.models, index=[row["model"] for row in found.models])
    return Verdict(found.verdict, pd.DataFrame(found.summary), models)


def compare_stretching(table: PathLike, out: PathLike, **options: Any) -> Verdict:
    """`rfinvert stretch`, with its options spelled with underscores. Depths are in km."""
    return _verdict(tectonics.run_stretch, StretchSettings, table, out, options)


def compare_flexure(moho: PathLike, out: PathLike, **options: Any) -> Verdict:
    """`rfinvert flexure`, with its options spelled with underscores. It needs `topography`."""
    return _verdict(tectonics.run_flexure, FlexureSettings, moho, out, options)


def compare_cooling(table: PathLike, out: PathLike, **options: Any) -> Verdict:
    """`rfinvert age`, with its options spelled with underscores. Ages are in Myr, depths in km."""
    return _verdict(tectonics.run_age, AgeSettings, table, out, options)


def recover_model(model: PathLike, inputs: Any, out: PathLike, **options: Any) -> pd.DataFrame:
    """Test an array's resolution, as `rfinvert resolution` does.

    Args:
        model: A two-dimensional model's file, or "dip", "step", "notch" or "rift".
        inputs: What `read` takes, or a list of `ReceiverFunctions`.
        out: The folder for the results.
        **options: The command's, spelled with underscores. Its --model is `migration_model`.

    Returns:
        The table recovery.csv: true and recovered depths in km, along the section.
    """
    import pandas as pd

    output, reading = _output(out, options), _taken(ReadOptions, options)
    settings = _taken(ResolutionSettings, options)
    shared = {"model": os.fspath(options.pop("migration_model", "")), "seed": settings.seed}
    imaging = settings_of(CCPSettings, options | shared)
    run = run_resolution(os.fspath(model), inputs, reading, settings, imaging, output)
    warn_of(run.rejected, _doubts(run.stations))
    return pd.DataFrame(run.recovery)


def compare_geometries(inputs: Any, out: PathLike, **options: Any) -> Verdict:
    """`rfinvert geometry`, with its options spelled with underscores. Lengths are in km."""
    reading = _taken(ReadOptions, options)
    run = functools.partial(run_geometry, inputs, reading)
    return _verdict(lambda _, *rest: run(*rest), GeometrySettings, "", out, options)


def invert_refraction(picks: PathLike, out: PathLike, **options: Any) -> Posterior:
    """`rfinvert refraction`, with its options spelled with underscores.

    The parameters are numbered: `fault_x_1` in km, `fault_dip_1` in degrees, `velocity_2` in km/s,
    and `thickness_1_2` in km for the first layer in the second block.
    """
    output = _output(out, options)
    run = run_refraction(Path(picks), settings_of(RefractionSettings, options), output)
    warn_of(run.rejected, run.posterior.warnings)
    return run.posterior
