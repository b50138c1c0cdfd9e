"""The result of every inversion, and its netCDF form."""

from __future__ import annotations

import io
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import Crust
from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.core.flags import Flag, distinct, flag_columns, stored_flags
from rfinvert.core.notebook import html_table
from rfinvert.core.station import Station, station_columns, water_over
from rfinvert.core.text import printable
from rfinvert.core.version import __version__
from rfinvert.stats import arviz_adapter
from rfinvert.stats.model import Model
from rfinvert.stats.modes import mode_probabilities
from rfinvert.stats.netcdf import Groups, Variable, netcdf_bytes, read_netcdf
from rfinvert.stats.predictive import Predictive
from rfinvert.stats.status import unless_barred

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
UNITS = dict.fromkeys(("H", "moho_depth", "lab_depth", "lab_width", "lab_below_sea_level"), "km")
UNITS |= dict.fromkeys(("sediment_thickness", "ice_thickness", "mid_depth", "layer_top"), "km")
UNITS |= dict.fromkeys(("vp", "sediment_vp", "sediment_vs", "basement_vp"), "km/s")
UNITS |= dict.fromkeys(("layer_vs", "layer_vp"), "km/s")
UNITS |= dict.fromkeys(("Te", "Te_beyond", "reference_depth", "rift_uplift", "surface_depth"), "km")
UNITS |= dict.fromkeys(("crust_thickness", "mantle_thickness", "plate_thickness", "depth"), "km")
UNITS |= dict.fromkeys(("common_error", "correlation_length", "misfit"), "km")
UNITS |= dict.fromkeys(("density_contrast", "density_deficit"), "kg/m3")
UNITS |= {"crust_density": "g/cm3", "fill_density": "g/cm3", "isotherm": "degC"}
UNITS |= {"diffusivity": "mm2/s", "velocity": "km/s", "fault_dip": "degree"}
UNITS |= dict.fromkeys(("fault_x", "surface_x", "throw", "thickness", "base_depth"), "km")
UNITS |= dict.fromkeys(("moho_dip", "dip_direction", "fast_axis"), "degree")
UNITS |= {"moho_width": "km", "split_time": "s"}
# The half width of a normal 90 % interval, in standard deviations.
Z90 = 1.645
STATISTICS = ("", "_q05", "_q95", "_sd")
# Parameters of a feature that may not exist, and the finding that says how probable it is.
DEPENDS_ON = dict.fromkeys(("moho_dip", "dip_direction"), "p_dip")
DEPENDS_ON |= dict.fromkeys(("fast_axis", "split_time"), "p_anisotropy")
# Parameters that are judged apart from the rest, and the finding that holds their status.
OWN_STATUS = dict.fromkeys(("lab_depth", "vs_drop"), "lab_status")
OWN_STATUS |= dict.fromkeys(("mid_depth", "mid_kappa"), "mid_status")
OWN_STATUS |= {name: f"{name}_status" for name in ("H", "dip_direction", "fast_axis")}
# Moving a normal prior by half an sd, or narrowing it to 0.4 of its width, changes it by this much.
_UNMOVED = 0.2
_AXES = ("chain", "draw", "layer")


def unit_of(name: str) -> str:
    """A parameter's name may end in the numbers of its fault, layer or block."""
    return UNITS.get(name.rstrip("_0123456789"), "")


def describe(draws: Mapping[str, Floats]) -> dict[str, float]:
    """The table columns X (median), X_q05, X_q95 and X_sd of each parameter X."""
    row: dict[str, float] = {}
    for name, values in draws.items():
        spread = values.std() if np.ptp(values) else 0.0
        numbers = (*np.quantile(values, [0.5, 0.05, 0.95]), spread)
        row |= {name + end: float(x) for end, x in zip(STATISTICS, numbers, strict=True)}
    return row


def _is_unmoved(draws: Floats, prior: Floats) -> bool:
    """Whether their cumulative distributions are everywhere close (Kolmogorov's distance)."""
    own, before = np.sort(draws, axis=None), np.sort(prior, axis=None)
    shares = (np.searchsorted(x, before, side="right") / x.size for x in (own, before))
    return bool(np.abs(np.subtract(*shares)).max() < _UNMOVED)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """Draws from a posterior distribution, with what is needed to judge them.

    Attributes:
        kind: The command that makes such posteriors, such as "hk".
        station: The `Station`.
        draws: For each parameter, an array of chains × draws. Depths are in km, speeds in km/s.
        mode: For each draw, its mode: 0 is the most probable, and -1 is none.
        status: "resolved", "multimodal" or "unresolved", for the first of the parameters.
        log10_bayes_factor: The evidence for the interface, against its absence.
        n_traces: How many receiver functions were used.
        diagnostics: The worst `r_hat`, `ess_bulk` and `ess_tail`, and `converged`.
        flags: Reasons for care, each a `Flag`, with those of earlier stages.
        settings: The priors, sampler and seed.
        findings: Further results that are no parameters, by their columns in summary.csv.
        layers: From `invert_layers`: `layer_top` in km below the station, and `layer_vs` and
            `layer_vp` in km/s, each as chains × draws × layers. Absent layers are NaN.
        units: Of any parameters beyond the usual. `summary()` gives the units of all.
        prior: For each parameter, draws from its prior.
        log_density: For each draw, the `log_posterior` of its `Model`, or None.
        predictive: By name, such as "stack": data, and what the posterior predicts for them.

    Example:
        >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
        >>> moho = ri.invert_hk(rfs, sampler="grid")
        >>> moho.status, bool(np.mean(moho.draws["H"] > 30) > 0.95)
        ('resolved', True)
    """

    kind: str
    station: Station
    draws: Mapping[str, Floats]
    mode: Integers
    status: str
    log10_bayes_factor: float
    n_traces: int
    diagnostics: Mapping[str, Any]
    settings: Mapping[str, Any]
    flags: Sequence[Flag] = ()
    findings: Mapping[str, Any] = field(default_factory=dict)
    layers: Mapping[str, Floats] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    prior: Mapping[str, Floats] = field(default_factory=dict)
    log_density: Floats | None = None
    predictive: Mapping[str, Predictive] = field(default_factory=dict)
    # Figures belong to a later layer, which hands its function in here. It takes `ax`.
    _plotter: Callable[..., Figure] | None = field(default=None)
    _methods: str = ""
    _model: Model | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "flags", distinct(self.flags))
        status = unless_barred(self.status, next(iter(self.draws)), self.flags)
        object.__setattr__(self, "status", status)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sentences of its `flags`."""
        return tuple(map(str, self.flags))

    @property
    def unmeasured(self) -> tuple[str, ...]:
        """The parameters that the data have hardly moved from their priors."""
        known = (name for name in self.draws if name in self.prior)
        return tuple(name for name in known if _is_unmoved(self.draws[name], self.prior[name]))

    def _unit(self, name: str) -> str:
        unit = self.units.get(name) or unit_of(name)
        return "degree" if unit == "°" else unit

    def __repr__(self) -> str:
        row, first = describe(self.draws), next(iter(self.draws))
        return (
            f"<Posterior {self.station.code}: {self.status}, {first} = {row[first]:.4g} "
            f"[{row[first + '_q05']:.4g}, {row[first + '_q95']:.4g}] {self._unit(first)}>"
        )

    def _repr_html_(self) -> str:
        row = describe(self.draws)
        rows = [
            [name, *(f"{row[name + end]:.4g}" for end in STATISTICS), self._unit(name)]
            for name in self.draws
        ]
        title = (
            f"Posterior of {self.station.code} from {self.kind}: {self.status}, "
            f"log₁₀ Bayes factor {self.log10_bayes_factor:.1f}, {self.n_traces} traces"
        )
        notes = [f"Note: {warning}" for warning in self.warnings]
        if unmeasured := self.unmeasured:
            notes.append(f"Not measured, but as in the prior: {', '.join(unmeasured)}.")
        headings = ["", "median", "5 %", "95 %", "sd", "unit"]
        odds = {name: x for name, x in DEPENDS_ON.items() if x in self.findings}
        if odds.keys() & self.draws.keys():
            headings.append("probability")
            for name, cells in zip(self.draws, rows, strict=True):
                cells.append(
                    f"{odds[name]} = {self.findings[odds[name]]:.2f}" if name in odds else ""
                )
            notes.append(
                f"The model is {self.findings.get('model')}. A dip, a split time or a direction "
                "means something only where the probability beside it is high."
            )
        return html_table(title, headings, rows, notes)

    def summary(self) -> pd.DataFrame:
        """Describe each parameter.

        Returns:
            A table with a row for each parameter: `median`, the 5 % and 95 % quantiles `q05` and
            `q95`, the standard deviation `sd`, their `unit`, and whether it is `unmeasured`.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> moho = ri.invert_hk(rfs, sampler="grid")
            >>> h = moho.summary().loc["H"]
            >>> bool(h["q05"] < 35 < h["q95"]), h["unit"]
            (True, 'km')
        """
        import pandas as pd

        row = describe(self.draws)
        return pd.DataFrame(
            [[*(row[name + end] for end in STATISTICS), self._unit(name)] for name in self.draws],
            index=list(self.draws),
            columns=["median", "q05", "q95", "sd", "unit"],
        ).assign(unmeasured=np.isin(list(self.draws), self.unmeasured))

    def modes(self) -> pd.DataFrame:
        """Describe each separate solution that the data allow.

        Returns:
            A table with a row for each mode, the most probable first: its `probability`, and for
            each parameter X its median `X`, `X_q05`, `X_q95` and `X_sd`.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> moho = ri.invert_hk(rfs, sampler="grid")
            >>> bool(moho.modes().loc[0, "probability"] > 0.9)
            True
        """
        import pandas as pd

        return pd.DataFrame(mode_rows(self)).set_index("mode")

    def methods(self) -> str:
        """Say how it was made, for a paper's methods section.

        Returns:
            A paragraph that names every option that was changed, and the works that it cites.

        Example:
            >>> moho = ri.invert_hk(ri.synthesize("ak135"), sampler="grid")
            >>> "grid" in moho.methods()
            True
        """
        if not self._methods:
            raise InputError(
                "this posterior holds only its `settings`; the paragraph is in methods.txt in "
                "the command's folder, or in the study's report"
            )
        return self._methods

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the station's figure, or the marginals for a kind that has no figure of its own.

        Args:
            ax: Matplotlib Axes, which get the main panel alone. By default a new figure is made.

        Returns:
            The matplotlib Figure.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> moho = ri.invert_hk(rfs, sampler="grid")
            >>> moho.plot().savefig("moho.png")
        """
        from rfinvert.plotting.overview import draws_figure

        plotter = self._plotter or draws_figure
        return plotter(self) if ax is None else plotter(self, ax=ax)

    def to_arviz(self) -> Any:
        """Convert it for ArviZ (Kumar et al. 2019), with its prior, data and predictions.

        Returns:
            InferenceData under ArviZ 0.x, or a DataTree under ArviZ 1.x.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> moho = ri.invert_hk(rfs, sampler="grid")
            >>> moho.to_arviz().posterior["H"].dims
            ('chain', 'draw')
        """
        import xarray as xr

        with xr.open_datatree(io.BytesIO(_to_netcdf(self)), engine="h5netcdf") as tree:
            return arviz_adapter.to_arviz(tree.load())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `rfinvert.load` and `arviz.from_netcdf` open.

        Args:
            path: The file. One that exists is replaced whole, or else left as it was.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> moho = ri.invert_hk(rfs, sampler="grid")
            >>> moho.save("moho.nc")
            >>> ri.load("moho.nc").status
            'resolved'
        """
        content = _to_netcdf(self)
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)


def with_flags(posterior: Posterior, flags: Iterable[Flag]) -> Posterior:
    return replace(posterior, flags=(*posterior.flags, *flags))


def parameter_status(posterior: Posterior, parameter: str) -> str:
    """No parameter is resolved unless the posterior is."""
    status = posterior.status
    if status == "resolved" and parameter in OWN_STATUS:
        status = posterior.findings.get(OWN_STATUS[parameter], status)
    return unless_barred(status, parameter, posterior.flags)


def crust_of(posterior: Posterior) -> Crust:
    """Its draws, one to a row."""
    water = posterior.settings.get("water_depth")
    return Crust.of(posterior.draws, water_over(posterior.station) if water is None else water)


def summary_row(posterior: Posterior) -> dict[str, Any]:
    """Its row of summary.csv."""
    return {
        **station_columns(posterior.station),
        **describe(posterior.draws),
        **posterior.diagnostics,
        **posterior.findings,
        "n_traces": posterior.n_traces,
        "status": posterior.status,
        "log10_bayes_factor": posterior.log10_bayes_factor,
        "n_modes": mode_probabilities(posterior.mode).size,
        **flag_columns(posterior.flags),
        "unmeasured": " ".join(posterior.unmeasured),
    }


def mode_rows(posterior: Posterior) -> list[dict[str, float]]:
    return [
        {"mode": mode, "probability": float(probability)}
        | describe({name: x[posterior.mode == mode] for name, x in posterior.draws.items()})
        for mode, probability in enumerate(mode_probabilities(posterior.mode))
    ]


def _groups(posterior: Posterior) -> Groups:
    def variables(draws: Mapping[str, Floats]) -> dict[str, Variable]:
        return {
            x: Variable(y, _AXES[: y.ndim], posterior._unit(x) or "1") for x, y in draws.items()
        }

    statistics: dict[str, Any] = {"mode": posterior.mode.astype("i1")}
    if posterior.log_density is not None:
        statistics["lp"] = posterior.log_density.astype("f4")
    observed, replicated = {}, {}
    for name, (axis, values, replicates, dimension, unit) in posterior.predictive.items():
        observed[dimension] = replicated[dimension] = Variable(axis, (dimension,), unit)
        observed[name] = Variable(values, (dimension,))
        chains = math.gcd(len(posterior.mode), len(replicates))
        replicates = replicates.reshape(chains, -1, axis.size).astype("f4")
        replicated[name] = Variable(replicates, (*_AXES[:2], dimension))
    return {
        "posterior": variables({**posterior.draws, **posterior.layers}),
        "sample_stats": variables(statistics),
        "prior": variables({x: y.reshape(1, -1).astype("f4") for x, y in posterior.prior.items()}),
        "observed_data": observed,
        "posterior_predictive": replicated,
    }


def _predictive_in(groups: Groups) -> dict[str, Predictive]:
    observed, found = groups.get("observed_data", {}), {}
    for name, (values, (dimension,), _) in observed.items():
        if name != dimension:
            axis, _, unit = observed[dimension]
            replicates = groups["posterior_predictive"][name].values.reshape(-1, axis.size)
            found[name] = Predictive(axis, values, replicates.astype(float), dimension, unit)
    return found


def _to_netcdf(posterior: Posterior) -> bytes:
    station = posterior.station
    attributes = {
        "format_version": FORMAT_VERSION,
        "rfinvert_version": __version__,
        "kind": posterior.kind,
        "station": printable(station.code),
        "latitude": station.latitude,
        "longitude": station.longitude,
        "elevation_km": station.elevation,
        "status": posterior.status,
        "log10_bayes_factor": posterior.log10_bayes_factor,
        "n_traces": posterior.n_traces,
        "seed": posterior.settings["seed"],
        "settings": json.dumps(dict(posterior.settings), default=np.generic.item),
        "diagnostics": json.dumps(dict(posterior.diagnostics)),
        "findings": json.dumps(dict(posterior.findings), default=np.generic.item),
        "warnings": json.dumps(posterior.warnings),
        "flags": json.dumps(posterior.flags),
        "methods": posterior._methods,
    }
    return netcdf_bytes(_groups(posterior), attributes)


def _flags_in(saved: Mapping[str, str]) -> tuple[Flag, ...]:
    """A file may hold only sentences. Its stored status has already allowed for them."""
    if "flags" in saved:
        return stored_flags(json.loads(saved["flags"]))
    return tuple(Flag("warning", sentence) for sentence in json.loads(saved["warnings"]))


def read_posterior(path: str | os.PathLike[str]) -> Posterior:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        # Given a name, HDF5 refuses a file that this process holds open with other options.
        with stream:
            groups, saved = read_netcdf(stream, "posterior")
        draws = {name: x.values for name, x in groups["posterior"].items()}
        statistics = {name: x.values for name, x in groups["sample_stats"].items()}
        mode, predictive = statistics["mode"].astype(int), _predictive_in(groups)
        version = int(saved["format_version"])
    except (OSError, KeyError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a posterior written by rfinvert") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} needs a newer rfinvert")
    position = (float(saved[key]) for key in ("latitude", "longitude", "elevation_km"))
    return Posterior(
        kind=saved["kind"],
        station=Station(saved["station"], *position),
        draws={name: values for name, values in draws.items() if values.ndim == 2},
        layers={name: values for name, values in draws.items() if values.ndim == 3},
        units={name: x.unit for name, x in groups["posterior"].items() if x.unit not in ("", "1")},
        prior={
            name: x.values.ravel().astype(float)
            for name, x in groups.get("prior", {}).items()
            if name in draws and name not in _AXES
        },
        log_density=statistics.get("lp"),
        predictive=predictive,
        _methods=saved.get("methods", ""),
        mode=mode,
        status=saved["status"],
        log10_bayes_factor=float(saved["log10_bayes_factor"]),
        n_traces=int(saved["n_traces"]),
        diagnostics=json.loads(saved["diagnostics"]),
        flags=_flags_in(saved),
        settings=json.loads(saved["settings"]),
        findings=json.loads(saved.get("findings", "{}")),
    )
