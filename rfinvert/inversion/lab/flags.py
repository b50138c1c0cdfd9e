"""What a user should know about a LAB's posterior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag, passed_on
from rfinvert.inversion.lab.constants import MISFIT_LEVELS, STABLE_CRUST
from rfinvert.stats.diagnostics import LOOSE, Convergence, r_hat
from rfinvert.stats.posterior import Posterior, with_flags
from rfinvert.stats.predictive import PLAIN_MISFIT

# The Moho is clear if the 90 % range of its delay is under this many s.
_CLEAR_MOHO = 2.0
# Crust under land is hardly ever thinner than this many km, but a deep basin can look so.
_THIN_CRUST = 16.0
# Drops within the lithosphere are found at these depths in km, under stable continents.
_MLD_DEPTHS = 60.0, 160.0
# At this R-hat two runs are 0.8 sds apart, so that even their mean cannot be trusted.
_APART = 1.1


def hk_flags(moho: Posterior | None) -> list[Flag]:
    if not moho:
        return []
    doubt = Flag("crust-unresolved", f"the crust from hk is {moho.status}")
    return [*([] if moho.status == "resolved" else [doubt]), *passed_on(moho.flags, "hk")]


def moho_flags(h: Floats, delay: Floats, moho: Posterior | None, water: float) -> list[Flag]:
    """Why H is unresolved, from draws of it in km and of its delay in s. `moho` is from `hk`."""
    if moho and moho.status == "resolved":
        return []
    if not water and np.median(h) < _THIN_CRUST:
        sentence = "the Moho is so shallow that it may be the floor of a basin; see --crust"
        return [Flag("shallow-moho", sentence)]
    if np.ptp(np.quantile(delay, [0.05, 0.95])) > _CLEAR_MOHO:
        sentence = "the Sp Moho is unclear, which widens the LAB's error; see --crust"
        return [Flag("unclear-moho", sentence)]
    return []


def with_interface(posterior: Posterior) -> Posterior:
    """With what its drop may be called. Sp cannot tell a lone one in a continent from an MLD.

    A user who gives a range of depths has said where the LAB may lie.
    """
    draws, name, flags = posterior.draws, "LAB", []
    depth, moho = np.median(draws["lab_depth"]), np.median(draws["H"])
    is_lone = "mld_depth" not in draws and not posterior.settings["uniform_depths"]
    if posterior.status == "unresolved":
        name = "none"
    elif is_lone and _MLD_DEPTHS[0] < depth < _MLD_DEPTHS[1] and moho > STABLE_CRUST:
        sentence = (
            "under a stable continent, a lone drop at this depth may lie within the lithosphere; "
            "if you know where the LAB may be, give --depth-range"
        )
        name, flags = "LAB or MLD", [Flag("may-be-mld", sentence)]
    return replace(with_flags(posterior, flags), findings={"interface": name, **posterior.findings})


def two_drops_flags(draws: Mapping[str, Floats]) -> list[Flag]:
    if "mld_depth" not in draws:
        return []
    sentence = (
        f"there are two drops, and the lower was taken as the LAB; to take that at "
        f"{np.median(draws['mld_depth']):.0f} km, end --depth-range between them"
    )
    return [Flag("two-drops", sentence)]


def misfit_flags(level: Floats, p_value: float) -> list[Flag]:
    """`level` has draws of the crust's misfit, which at its largest may be larger still."""
    if p_value >= PLAIN_MISFIT and np.median(level) < max(MISFIT_LEVELS):
        return []
    sentence = (
        "no flat crust fits the Sp stack, so what it leaves may pass for a drop; check the "
        "sensor's gains and orientation"
    )
    return [Flag("poor-sp-fit", sentence, ("lab_depth", "H"))]


def agreement(runs: Mapping[str, Floats], crusts: float) -> tuple[Convergence, list[Flag]]:
    """Of independent runs of the crust and its drops. Each parameter is as run × draw.

    `crusts` is how many equal draws of the crust the weighted ones are worth.
    """
    r_hats = {name: r_hat(x) for name, x in runs.items()}
    found = Convergence(max(r_hats.values()), crusts, crusts, LOOSE)
    if found.converged:
        return found, []
    sentence = f"the fit of the crust did not converge ({found}); compare another --seed"
    apart = tuple(name for name, x in r_hats.items() if x >= _APART)
    return found, [Flag("not-converged", sentence, apart)]
