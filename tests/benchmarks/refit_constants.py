"""Refit the fitted constants of the hard-rock Moho, on the package's own Earths.

Each constant is tried at a few multiples of its value, one at a time, on the same random stations.
The loss is the mean interval score of H and κ, each as a share of its value with the constants as
they are. It is lowest where intervals are honest and narrow. Nothing is written.
"""

import argparse
import contextlib
import sys
from pathlib import Path
from unittest import mock

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
from rfinvert.inversion.crust import moho_constants as moho
from rfinvert.inversion.oblique import constants as oblique
from rfinvert.inversion.pulse import constants as pulse
from tests.oblique_earths import invert_oblique_earth, invert_uneven_earth
from tests.random_earths import coverage

FAMILIES = {
    "sharp": {"invert": invert_uneven_earth},
    "sparse": {"invert": invert_uneven_earth, "count": 5},
    "thick": {"invert": invert_uneven_earth, "transition": (5, 15)},
    "basal": {"invert": invert_uneven_earth, "basal": (3, 15)},
    "dipping": {"invert": invert_oblique_earth, "dip": (4, 25)},
    "anisotropic": {"invert": invert_oblique_earth, "anisotropy": (0.02, 0.12)},
}
FLAT = ("sharp", "sparse", "thick", "basal")
PHASE_FIELDS = (
    *("strength", "scatter", "timing_per_spread", "timing_per_stepped_spread"),
    *("timing_per_clutter", "step_offset"),
)
# Each constant's module, and the families that it bears on.
CONSTANTS = {
    **{f"{x}.{field}": (moho, FLAT) for x in ("PS", "PPPS", "PPSS") for field in PHASE_FIELDS},
    **dict.fromkeys(("DEPTH_ERROR", "LARGEST_DEPTH_ERROR", "THICK_RIVAL"), (moho, FLAT)),
    **dict.fromkeys(("BASAL_CONVINCING", "DEEPER_CONVINCING", "BASAL_RHO_ERROR"), (moho, FLAT)),
    **dict.fromkeys(("CLUTTER_BIAS", "PULSE_TAILS", "MOST_EVIDENCE"), (pulse, FLAT)),
    **dict.fromkeys(("WHITE_CLUTTER", "SIDE_LOBE"), (pulse, FLAT)),
    "LEAST_CLUTTER": (oblique, ("sharp", "dipping", "anisotropic")),
    "SLOPE_ERROR": (oblique, ("dipping",)),
    **dict.fromkeys(("P_OVER_S_ERROR", "AMPLITUDE_WORTH"), (oblique, ("anisotropic",))),
}


@contextlib.contextmanager
def scaled(name, factor):
    """Multiply one constant for a while, and give its new value."""
    module, (attribute, _, field) = CONSTANTS[name][0], name.partition(".")
    old = getattr(module, attribute)
    value = factor * (getattr(old, field) if field else old)
    changes = {attribute: old._replace(**{field: value}) if field else value}
    if field:
        changes["PHASES"] = tuple(changes[attribute] if x is old else x for x in moho.PHASES)
    with mock.patch.multiple(module, **changes):
        yield value


def measure(families, stations, seed):
    return pd.DataFrame({name: coverage(stations, seed, **FAMILIES[name]) for name in families}).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constants", nargs="+", choices=CONSTANTS, metavar="NAME")
    parser.add_argument("--factors", type=float, nargs="+", default=[0.5, 0.7, 1.4, 2])
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    names, scores = given.constants or list(CONSTANTS), ["H_score", "kappa_score"]
    needed = dict.fromkeys(family for name in names for family in CONSTANTS[name][1])
    today = measure(needed, given.stations, given.seed)
    print(today.round(3).to_string())
    for name in names:
        rows = []
        for factor in sorted({1, *given.factors}):
            families = list(CONSTANTS[name][1])
            with scaled(name, factor) as value:
                found = today.loc[families]
                if factor != 1:
                    found = measure(families, given.stations, given.seed)
            loss = (found[scores] / today.loc[families, scores]).mean(axis=None)
            worst = found[["H_coverage", "kappa_coverage"]].min(axis=None)
            rows.append({name: value, "loss": loss, "worst coverage": worst})
        table = pd.DataFrame(rows)
        print(f"\n{table.round(4).to_string(index=False)}")
        print(f"best: {name} = {table[name][table.loss.idxmin()]:.3g}", flush=True)
