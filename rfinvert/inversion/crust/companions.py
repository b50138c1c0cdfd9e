"""The crust's other strong interfaces, any of which could be taken for the Moho.

They are the top of a fast layer at its base, the base of a slow zone within it, and any other.
"""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.inversion import calibration
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.basal_layer import with_basal_layer
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.pulse.contrasts import MOHO_PRIOR
from rfinvert.inversion.pulse.rivals import rival_factor

_THIN = [profile.spread <= calibration.THIN_SPREAD for profile in constants.PROFILES]


def null_evidence(weak: float) -> float:
    """Of a crust without a Moho, from the evidence for a `weak` interface in it."""
    return 1 - constants.WEAK_INTERFACE + constants.WEAK_INTERFACE * weak


def _apart(likelihood: MohoLikelihood, row: int, column: int) -> Booleans:
    """The cells that share no pulse with this one."""
    tau, rho = np.exp(likelihood.log_tau), likelihood.rho
    factors = np.stack([rho - 1, rho + 1, 2 * rho])
    # Each of its pulses rules out one run of τ for each phase and ρ.
    marks = np.zeros((tau.size + 1, rho.size), np.int8)
    for delay in tau[row] * factors[:, column]:
        for factor in factors:
            for side in (-1, 1):
                edge = np.searchsorted(tau, (delay + side * likelihood.pulse_length) / factor)
                marks[edge, np.arange(rho.size)] -= side
    return np.cumsum(marks[:-1], axis=0, dtype=np.int8) == 0


def _drop_above(likelihood: MohoLikelihood, rho: float) -> Floats:
    """For an interface at each τ, the evidence for the top of a slow zone that ends there."""
    phases, tau = likelihood.phases, np.exp(likelihood.log_tau)
    step = constants.DROP_SPREAD / phases.km_per_tau
    tops = np.arange(1, tau[-1] / step) * step
    rows = phases.rows(tops[:, None], rho + constants.DROP_RHO_RANGE * np.linspace(-1, 1, 31))
    ps, ppps, ppss = (table[row] for table, row in zip(phases.drop_ratios(), rows, strict=True))
    evidence = (ps * ppps * ppss).mean(axis=(1, 2))
    gap = (tau[:, None] - tops) * phases.km_per_tau
    thinnest, thickest = constants.SLOW_ZONE_THICKNESS
    return (
        ((gap >= thinnest) & (gap <= thickest))
        @ evidence
        * constants.DROP_SPREAD
        / (thickest - thinnest)
    )


def with_companions(likelihood: MohoLikelihood, prior_mass: Floats) -> Floats:
    """The Moho's likelihood, allowing for one more strong interface."""
    moho = with_basal_layer(likelihood, prior_mass)
    mass = moho * prior_mass
    row, column = map(int, np.unravel_index(mass.argmax(), mass.shape))
    apart = _apart(likelihood, row, column)
    rivals, best = mass.sum(axis=1, where=apart), mass.sum(where=~apart)
    null = null_evidence(np.sum(likelihood.weak * prior_mass, where=apart))
    tau, odds = np.exp(likelihood.log_tau), constants.SECOND_INTERFACE
    deeper = tau > tau[row]
    # A thick interface has broad, low pulses, which the flanks of others can pass for.
    rival_row = int(rivals.argmax())
    rival_rho = likelihood.rho[np.argmax(mass[rival_row] * apart[rival_row])]
    profiles = likelihood.phases.profile_odds(tau[[rival_row]], np.array([rival_rho]), MOHO_PRIOR)[
        0
    ]
    thin = max(profiles[_THIN].sum() / (profiles.sum() + 1e-300), calibration.THICK_RIVAL)

    # The upper of two interfaces is more surely within the crust if a basal layer can lie between
    # them, or if it brings velocity back from a drop.
    gap = np.abs(tau - tau[row]) * likelihood.phases.km_per_tau
    surer = np.where(gap <= constants.BASAL_THICKNESS[1], constants.CLOSE_ABOVE, 0.0)
    expected = 1.0
    if rivals.sum() > null:
        drop = _drop_above(likelihood, float(likelihood.rho[column]))
        if deeper[rival_row]:  # under a slow zone, a Moho is no longer a surprise
            expected = 1 + drop[row] / calibration.DROP_CONVINCING
        drop = np.where(deeper, drop[row], drop)
        surer += constants.SLOW_ZONE_ODDS * drop / (drop + calibration.DROP_CONVINCING)
    # Later reverberations imitate a deeper interface, which must be plain to gain from this.
    below = rivals[deeper].sum()
    surer[deeper] *= below / (below + calibration.DEEPER_CONVINCING * null / thin / expected)
    odds = odds._replace(above=odds.above + surer, convincing=odds.convincing / thin / expected)
    factor = rival_factor(best, rivals, deeper, null, odds)
    return moho * np.where(apart, factor[:, None], 1)
