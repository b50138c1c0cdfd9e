"""The types of the public functions' keywords, and the text that several of them share.

A function's typed keywords and its docstring are the one declaration of a method's options. The
command's flags and the study file's keys are derived from them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypedDict

from rfinvert.core.earth_model import EarthModel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import SLOWNESS_UNITS
from rfinvert.io.paths import PathLike
from rfinvert.io.tables.reader import as_table
from rfinvert.io.traces.options import COMPONENTS, PRODUCERS
from rfinvert.io.traces.selection import as_selection_table
from rfinvert.stats.constraint import Constraint, as_constraints
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.priors import Normal, Prior
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.framework.sources import as_crusts, as_points

if TYPE_CHECKING:
    from obspy import Catalog, Inventory, Stream
    from pandas import DataFrame
    from xarray import Dataset
else:
    # Stand-ins, so that annotations can be read without these slow imports.
    Catalog, Inventory, Stream, DataFrame, Dataset = (
        type(name, (), {}) for name in ("Catalog", "Inventory", "Stream", "DataFrame", "Dataset")
    )

__all__ = ["DataFrame", "Dataset", "Stream"]


class CrustFolder:
    """Written as an output folder of `hk` on a command line, and as true or false in a study."""


class ModelName:
    """Written as the name of a reference model, or the path of a model's file."""


@dataclass(frozen=True)
class Text:
    """How a keyword is written on a command line and in a study file.

    Attributes:
        kind: Its type there, where that is narrower than in Python. `Normal` gives the two options
            NAME and NAME_sd.
        metavar: What stands for its value in the command's help.
        choices: The values that it may take.
        flag: Its name on the command line, if not its own.
        convert: From a user's value and the keyword's name, to what the settings hold.
        required: A command demands it, though the function has a default.
        python_only: It takes objects that have no written form.
        private: No manifest records it.
    """

    kind: Any = None
    metavar: str = ""
    choices: tuple[str, ...] = ()
    flag: str = ""
    convert: Callable[[Any, str], Any] | None = None
    required: bool = False
    python_only: bool = False
    private: bool = False


def one_of(choices: Iterable[str]) -> Text:
    return Text(choices=tuple(choices))


def named(metavar: str) -> Text:
    return Text(metavar=metavar)


def _lower_case(value: Any, _: str) -> Any:
    return value.lower() if isinstance(value, str) else value


PYTHON_ONLY = Text(python_only=True)
_FILES = Sequence[Path]
_Columns: TypeAlias = DataFrame | Mapping[str, Any]

Traces = Annotated[
    PathLike | ReceiverFunctions | Stream | Mapping[str, ReceiverFunctions] | Iterable[Any],
    Text(_FILES, "INPUT..."),
]
Records = Annotated[PathLike | Stream | Iterable[Any], Text(_FILES, "INPUT...")]
Events = Annotated[PathLike | Catalog | DataFrame | Iterable[Any], Text(_FILES, "FILE")]
Stations = Annotated[PathLike | Inventory | DataFrame | Iterable[Any], Text(_FILES, "FILE")]
Table = Annotated[PathLike | _Columns, Text(Path, "FILE", convert=as_table)]
Choices = Annotated[
    PathLike | _Columns | Sequence[Any], Text(Path, "FILE", convert=as_selection_table)
]
Points = Annotated[PathLike | _Columns | Dataset | Result, Text(Path, convert=as_points)]
Crusts = Annotated[
    PathLike | Posterior | Mapping[str, Posterior] | Sequence[Posterior],
    Text(CrustFolder, "DIR", convert=as_crusts),
]
Model = Annotated[PathLike | EarthModel | _Columns, Text(ModelName, "MODEL")]
Constraints = Annotated[
    Constraint | Mapping[str, Constraint], Text(python_only=True, convert=as_constraints)
]
SpeedPrior = Annotated[Prior | float, Text(Normal)]
Range = Annotated[tuple[float, float], named("LO HI")]
Line = Annotated[tuple[float, float, float, float], named("LON LAT LON LAT")]
Lines = Annotated[Sequence[tuple[float, float, float, float]], named("LON LAT LON LAT")]
Region = Annotated[tuple[float, float, float, float], named("WEST EAST SOUTH NORTH")]


class Reading(TypedDict, total=False):
    """The fields of `ReadOptions`, as keywords of every function that reads receiver functions."""

    producer: Annotated[str, one_of(PRODUCERS)] | None
    slowness_header: Annotated[str, Text(metavar="NAME", convert=_lower_case)] | None
    slowness: float | None
    slowness_unit: Annotated[str, one_of(SLOWNESS_UNITS)] | None
    onset: Annotated[str | float, named("NAME|SECONDS")] | None
    gaussian: float | None
    phase: Annotated[str, one_of("PS")] | None
    component: Annotated[str, one_of(COMPONENTS)] | None
    in_depth: bool
    flip_polarity: bool
    allow_pickle: bool
    reverse_time: bool
    slowness_table: Table | None
    selection: Choices | None


READING_HELP = {
    "producer": "Read SAC headers as this program writes them.",
    "slowness_header": "The SAC header that holds the slowness.",
    "slowness": "One slowness for every trace.",
    "slowness_unit": "The unit of the slowness read or given.",
    "onset": "The SAC header of the direct wave, or its time in s after the first sample.",
    "gaussian": "The a of the traces' pulse exp(-a²t²), in 1/s.",
    "phase": "Take every trace for this incident wave.",
    "component": "Take every trace for this component.",
    "in_depth": "The traces are Sp against depth in km, not time.",
    "flip_polarity": "Negate every trace.",
    "allow_pickle": "Load RfPy's pickles, which can run any code.",
    "reverse_time": "Reverse every trace in time, about its direct wave.",
    "slowness_table": "A table with the columns file and slowness, for traces in text or SAC "
    "files. It may also give their station, back azimuth and more.",
    "selection": "A table of traces to drop or keep, as `review` saves it. In Python, also a "
    "DataFrame, or a list of (station, phase, trace, action).",
}
# For keywords that mean the same wherever they occur. A docstring's own entry replaces these.
SHARED_HELP = {
    "out": "A folder for the results. In Python, nothing is written without one.",
    "figure_format": 'In Python, "png", "pdf" or "svg" writes figures into `out` too.',
    "jobs": "Worker processes; 0 uses the allowed cores, once there is enough work.",
    "seed": "The seed of the random draws.",
    "constraint": "What else you know: a function that takes arrays of the parameters by name, and "
    "gives their ln likelihood. Or a dict of such functions, by station.",
    "sampler": "grid is faster than emcee, and draws from the same density.",
    "vp": "The prior on the crust's mean P velocity, in km/s. In Python, a `Normal`, a `Uniform` "
    "or a frozen scipy.stats distribution; a number fixes it.",
    "water_depth": "In km; 0 for land. By default, that of a station at sea below -100 m.",
    "crust": "An output folder of hk or array, for each station's crust. In Python, also the "
    "posteriors from `invert_hk` or `invert_array`.",
    "keep_unresolved": "Use stations of any status, and not only the resolved.",
    "min_snr": "Quality control: the least signal-to-noise ratio.",
    "min_fit": "Quality control: the least share of energy explained. By default 0.5 for P.",
    "max_transverse": "Quality control: the largest rms of T over that of R. By default 1.5 for P.",
    "min_correlation": "Quality control: the least correlation with the station's stack. "
    "By default 0.3 for P.",
    "region": "The grid's limits in degrees. By default it surrounds the data.",
    "spacing": "Of the grid, in degrees.",
    "grid_spacing": "Of the two-dimensional waves, in km. By default it follows from the pulse.",
    "time_step": "Of the two-dimensional waves, in s. By default it follows from the grid.",
    "max_offset": "The furthest that a station may lie from the section, in km.",
}
THREADS_HELP = {"jobs": "Threads; 0 is one for each allowed core."}
