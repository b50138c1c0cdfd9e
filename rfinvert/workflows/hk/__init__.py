"""The Moho under each station: the posterior of H and κ, and the classical stack."""

from __future__ import annotations

from typing import Annotated, Unpack

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.settings import STACK_METHODS, StackSettings
from rfinvert.inversion.crust.settings import SEDIMENT_CHOICES, HKSettings
from rfinvert.inversion.oblique.constants import CLAIM
from rfinvert.inversion.settings import SAMPLERS, WORLD_VP_PRIOR
from rfinvert.io.paths import PathLike
from rfinvert.io.tables.dispersion import read_dispersion
from rfinvert.io.tables.priors import read_priors
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.priors import Prior
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.framework.keywords import (
    PYTHON_ONLY,
    Constraints,
    Range,
    Reading,
    SpeedPrior,
    Table,
    Traces,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Method
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.product import drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.stations import (
    invert_stations,
    station_method,
)
from rfinvert.workflows.hk.job import HKJob, screening
from rfinvert.workflows.hk.paragraph import hk_paragraph


@runs_method()
def invert_hk(
    rfs: Traces,
    *,
    sp: Annotated[Traces, PYTHON_ONLY] | None = None,
    vp: SpeedPrior = WORLD_VP_PRIOR,
    h: Annotated[Prior, PYTHON_ONLY] | None = None,
    kappa: Annotated[Prior, PYTHON_ONLY] | None = None,
    h_range: Range | None = HKSettings.h_range,
    kappa_range: Range = HKSettings.kappa_range,
    priors: Table | None = None,
    constraint: Constraints | None = None,
    dispersion: Table | None = None,
    sediment: Annotated[str, one_of(SEDIMENT_CHOICES)] = HKSettings.sediment,
    ice: bool = False,
    ice_thickness: float | None = None,
    water_depth: float | None = None,
    mid_crust: bool = False,
    flat: bool = False,
    by_back_azimuth: bool = False,
    sampler: Annotated[str, one_of(SAMPLERS)] = HKSettings.sampler,
    stack: Annotated[str, one_of(STACK_METHODS)] = StackSettings.method,
    weights: Annotated[tuple[float, float, float], named("W1 W2 W3")] = StackSettings.weights,
    bootstrap: int = StackSettings.bootstrap,
    qc: bool = False,
    min_snr: float = QualitySettings.min_snr,
    min_fit: float | None = None,
    max_transverse: float | None = None,
    min_correlation: float | None = None,
    seed: int = HKSettings.seed,
    out: PathLike | None = None,
    figure_format: str | None = None,
    jobs: int = 1,
    **reading: Unpack[Reading],
) -> Posterior | StationPosteriors:
    """The posterior of crustal thickness H, Vp/Vs and Vp under each station.

    It weighs the Moho's Ps, PpPs and PpSs+PsPs of Zhu and Kanamori (2000) against the noise and
    clutter that the traces themselves show. On hard rock the Moho may dip and the crust may be
    anisotropic, as far as the traces' changes with back azimuth say so.

    Args:
        rfs: Ps receiver functions without moveout correction, of any number of stations. A
            station's transverse and Sp traces are used too. In Python, files, Streams or
            `ReceiverFunctions`, or a list or dict of these.
        sp: The same stations' Sp receiver functions, if they are not among `rfs`.
        h: A prior on H in km, within `h_range`: a `Normal`, a `Uniform` or a frozen scipy.stats
            distribution. By default it is uniform.
        kappa: Likewise on Vp/Vs, within `kappa_range`.
        h_range: The limits of H, in km below the station. By default 10 to 70; under water 3 to
            40, or 3 to 20 under more than 3.5 km of it.
        kappa_range: The limits of Vp/Vs.
        priors: A table of stations' own priors, with the column station and any of vp, vp_sd,
            h_min, h_max, kappa_min and kappa_max; and H with H_sd, or moho_depth with
            moho_depth_sd, as from refraction. An empty cell keeps the value given here.
        dispersion: A table of surface-wave speeds in km/s against period in s. They measure the
            crust's speed, so that H rests less on the prior on Vp.
        sediment: Whether to model sediment; auto follows the evidence.
        ice: The station stands on ice. Without this, ice is modelled only on very strong evidence.
        ice_thickness: The thickness of that ice in km, as radar gives it. It implies `ice`.
        mid_crust: Also seek an interface within the crust.
        flat: Take the Moho as flat and the crust as isotropic.
        by_back_azimuth: Also give the Moho in each direction, any step in it, and the harmonics.
        stack: The kind of classical stack; pws is phase-weighted.
        weights: Of the three phases in the classical stack.
        bootstrap: Resamples of the classical stack.
        qc: Leave out traces that fail quality control. Setting any of its limits does so too.
        seed: With a station's name, it sets that station's random draws.

    Returns:
        One station's `Posterior`, or `StationPosteriors` for a dict or for several stations. `H` is
        in km below the station, `moho_depth` in km below sea level, and `vp` in km/s.

    Example:
        >>> model = ri.EarthModel.from_layers(thickness=[35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 20), snr=20, seed=0)
        >>> moho = ri.invert_hk(rfs, vp=ri.Normal(6.3, 0.1), kappa=ri.Normal(1.75, 0.05))
        >>> moho.status, round(moho.summary().loc["H", "median"])
        ('resolved', 35)
    """


def _job(given: Options) -> HKJob:
    settings = settings_from(HKSettings, given)
    stacking = settings_from(
        StackSettings, given | vars(settings), vp=settings.vp.mean, method=given["stack"]
    )
    priors = read_priors(given["priors"]) if given["priors"] else None
    curves = read_dispersion(given["dispersion"]) if given.get("dispersion") else None
    return HKJob(
        settings,
        stacking,
        screening(given),
        priors,
        curves=curves,
        constraint=given.get("constraint"),
    )


def _from_python(method: Method, given: Options) -> Posterior | StationPosteriors:
    if isinstance(given["rfs"], ReceiverFunctions) and given["out"] is None:
        given = given | {"bootstrap": 0}  # a Posterior has no place for the classical errors
    return invert_stations(method, given)


METHOD = station_method(
    name="hk",
    title="H-κ",
    function=invert_hk,
    job=_job,
    from_python=_from_python,
    columns={
        "H": Column("H", "km"),
        "kappa": Column("Vp/Vs", decimals=3),
        "sediment_thickness": Column("Sediment", "km"),
        "ice_thickness": Column("Ice", "km"),
        "mid_depth": Column("Mid-crust", "km"),
        "p_moho_step": Column("P(step)", decimals=2),
        "moho_dip": Column("Dip", "°", 0, shown_from=("p_dip", CLAIM)),
        "split_time": Column("Split", "s", 2, shown_from=("p_anisotropy", CLAIM)),
    },
    station_columns=("status", "n_traces", "H", "kappa"),
    figure=drawing("hk.hk_figure"),
    paragraph=hk_paragraph,
)
