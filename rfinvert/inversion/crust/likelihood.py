"""The likelihood of a Moho, from Ps and its two multiples.

At one slowness the three delays depend only on the crust's one-way P time τ = H qp and on the
ratio ρ = qs / qp. So the likelihood is a table over (ln τ, ρ), whatever Vp is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.moho_constants import CELL
from rfinvert.inversion.crust.moho_constants import SHARPEST_PULSE as SHARPEST_PULSE
from rfinvert.inversion.pulse.contrasts import CONTRASTS, MOHO_PRIOR, WEAK_PRIOR
from rfinvert.inversion.pulse.search import StackAxis, pulse_ratios, whiten
from rfinvert.inversion.pulse.sp_moho import sp_moho
from rfinvert.physics.rays import (
    conversion_amplitudes,
    delays_per_km,
    direct_amplitude,
    vertical_slowness,
)
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import NOMINAL_VS, Weighting
from rfinvert.stats.noise import NoisyStack, stack_with_noise


class PhaseView(NamedTuple):
    """The traces in which to seek one phase, and its amplitude there over that on bare rock.

    `doubt` is the sd, at each of the traces' lags, of an error that they all share.
    """

    rfs: ReceiverFunctions
    strength: float = 1.0
    doubt: Floats | None = None


@dataclass(frozen=True)
class MohoLikelihood:
    """Likelihood ratios against no interface, at the cell centres `log_tau` × `rho`.

    `moho` is for an interface as strong as a Moho and `weak` for one within the crust. `slowness`
    (s/km) is the one at which τ and ρ are defined. Arrivals `pulse_length` s apart are
    distinct.
    """

    slowness: float
    pulse_length: float
    log_tau: Floats
    rho: Floats
    moho: Floats
    weak: Floats


@kernel
def _combine_phases(
    ps: Floats, ppps: Floats, ppss: Floats, priors: Floats, first: Integers, last: Integers
) -> Floats:
    """Sum the product of the three tables (time × case) over the cases, under two priors.

    The result is indexed by the delays of Ps and, from `first`, PpPs. They sum to that of PpSs.
    """
    plane = np.zeros((len(ps), np.max(last - first), 2))
    for i in range(len(ps)):
        strong, weak = ps[i] * priors[0], ps[i] * priors[1]
        for j in range(first[i], last[i]):
            second, third = ppps[j], ppss[min(i + j, len(ppss) - 1)]
            strong_sum = weak_sum = 0.0
            for case in range(len(strong)):
                both = second[case] * third[case]
                strong_sum += strong[case] * both
                weak_sum += weak[case] * both
            plane[i, j - first[i], 0], plane[i, j - first[i], 1] = strong_sum, weak_sum
    return plane


@kernel
def _to_cells(plane: Floats, first: Integers, tau: Floats, rho: Floats, cell: float) -> Floats:
    """Average bilinear readings of the plane over two points a cell. `tau` is in table steps."""
    cells = np.zeros((2, len(rho), len(tau)))
    for j in range(len(rho)):
        for i in range(len(tau)):
            for stretch in (1 - cell / 4, 1 + cell / 4):
                x, y = tau[i] * stretch * (rho[j] - 1), tau[i] * stretch * (rho[j] + 1)
                row, column = int(x), int(y)
                down, across = x - row, y - column
                upper, lower = column - first[row], column - first[row + 1]
                for prior in range(2):
                    a, b = plane[row, upper, prior], plane[row, upper + 1, prior]
                    c, d = plane[row + 1, lower, prior], plane[row + 1, lower + 1, prior]
                    top, bottom = a + across * (b - a), c + across * (d - c)
                    cells[prior, j, i] += 0.5 * (top + down * (bottom - top))
    return cells


def reference_slowness(rfs: ReceiverFunctions, weighting: Weighting) -> float:
    """Delays are nearly linear in p², so errors of moveout cancel about its weighted mean."""
    return math.sqrt(weighting.weight @ rfs.slowness**2)


def _with_doubt(
    stack: NoisyStack, view: PhaseView, weighting: Weighting, axis: StackAxis
) -> NoisyStack:
    """Add the error that the traces share, which their scatter does not show."""
    if view.doubt is None:
        return stack
    size = len(stack.values)
    sd = np.interp(axis.time[:size], view.rfs.time, view.doubt)
    sd /= weighting.weight @ weighting.gain
    overlap = axis.clutter[0, :size, :size]
    return stack._replace(covariance=stack.covariance + overlap * sd * sd[:, None])


def _phase_tables(
    views: Sequence[PhaseView], weighting: Weighting, vp: float, axis: StackAxis, counts: list[int]
) -> tuple[list[Floats], float]:
    """Each phase's likelihood ratios as time × (spread, contrast), and the mean clutter level."""
    rfs = views[0].rfs
    reference = delays_per_km(constants.NOMINAL_KAPPA, vp, reference_slowness(rfs, weighting))
    stretches = delays_per_km(constants.NOMINAL_KAPPA, vp, rfs.slowness) / reference[:, None]
    nodes = np.linspace(rfs.slowness.min(), rfs.slowness.max(), 9)
    relative = conversion_amplitudes(constants.NOMINAL_KAPPA, vp, nodes)
    relative /= direct_amplitude(NOMINAL_VS, nodes)
    tables, levels = [], []
    for k, phase in enumerate((constants.PS, constants.PPPS, constants.PPSS)):
        traces, recorded = sample(views[k].rfs, stretches[k, :, None] * axis.time)
        traces /= weighting.gain[:, None]
        noisy = stack_with_noise(
            traces, recorded, weighting.weight, axis.step, constants.NOISE_MEMORY
        )
        stack = whiten(axis, _with_doubt(noisy, views[k], weighting, axis))
        amplitude = weighting.weight @ np.interp(rfs.slowness, nodes, relative[k])
        own_error = math.hypot(phase.timing, phase.timing_per_clutter * stack.clutter)
        ratios = pulse_ratios(
            axis,
            stack,
            counts[k],
            amplitudes=CONTRASTS * amplitude * phase.strength * views[k].strength,
            scatter=phase.scatter,
            smears=constants.SPREADS * reference[k],
            timing_errors=np.hypot(own_error, phase.timing_per_spread * constants.SPREADS),
        )
        ratios = phase.absence + (1 - phase.absence) * ratios.reshape(-1, counts[k])
        tables.append(np.ascontiguousarray(ratios.T))
        levels.append(stack.clutter)
    return tables, float(np.mean(levels))


def moho_likelihood(
    views: Sequence[PhaseView],
    gaussian: float,
    weighting: Weighting,
    vp: float,
    tau_range: tuple[float, float],
    rho_range: tuple[float, float],
    contrast_prior: Floats = MOHO_PRIOR,
) -> MohoLikelihood:
    """Tabulate the likelihood over at least `tau_range` (s) and `rho_range`, near `vp` km/s."""
    margin = 2 * constants.LARGEST_DEPTH_ERROR
    log_tau = np.arange(math.log(tau_range[0]) - margin, math.log(tau_range[1]) + margin, CELL)
    rho = np.arange(rho_range[0] - CELL, rho_range[1] + 2 * CELL, CELL)
    longest = math.exp(log_tau[-1] + CELL)
    axis = StackAxis(gaussian, max(2 * rho[-1] * longest, 30))
    latest = longest * np.array([rho[-1] - 1, rho[-1] + 1, 2 * rho[-1]])
    counts = [int(delay / axis.table_step) + 3 for delay in latest]
    (ps, ppps, ppss), clutter = _phase_tables(views, weighting, vp, axis, counts)

    # Only a wedge of the plane belongs to a ρ in range.
    rows = np.arange(counts[0])
    first = np.clip((rows - 1) * (rho[-1] + 1) / (rho[-1] - 1) - 1, 0, counts[1]).astype(int)
    last = np.clip((rows + 1) * (rho[0] + 1) / (rho[0] - 1) + 3, 0, counts[1]).astype(int)
    priors = np.stack(
        [np.outer(constants.SPREAD_PRIOR, p).ravel() for p in (contrast_prior, WEAK_PRIOR)]
    )
    plane = _combine_phases(ps, ppps, ppss, priors, first, last)
    moho, weak = _to_cells(plane, first, np.exp(log_tau) / axis.table_step, rho, CELL)
    depth_error = min(constants.DEPTH_ERROR * clutter, constants.LARGEST_DEPTH_ERROR)
    moho = ndimage.gaussian_filter1d(moho, depth_error / CELL, mode="nearest")
    return MohoLikelihood(
        slowness=reference_slowness(views[0].rfs, weighting),
        pulse_length=constants.PULSE_LENGTH / gaussian,
        log_tau=log_tau,
        rho=rho,
        moho=moho.T,
        weak=weak.T,
    )


def with_sp(
    likelihood: MohoLikelihood, sp: ReceiverFunctions, vp: float, cover_delay: float = 0.0
) -> MohoLikelihood:
    """Multiply in the Moho's Sp pulse, which sediment makes `cover_delay` s later.

    At fixed τ and ρ its delay changes with Vp by far less than its error, so `vp` km/s serves.
    """
    qp = vertical_slowness(vp, likelihood.slowness)
    h = np.exp(likelihood.log_tau)[:, None] / qp
    kappa = vp * np.hypot(likelihood.rho * qp, likelihood.slowness)
    longest = h[-1, 0] * delays_per_km(kappa[-1], vp, sp.slowness.max())[0]
    seen = sp_moho(sp, vp, float(longest + cover_delay))
    delay = h * delays_per_km(kappa, vp, seen.slowness)[0] + cover_delay
    return replace(
        likelihood,
        moho=likelihood.moho * np.interp(delay, seen.delay, seen.moho),
        weak=likelihood.weak * np.interp(delay, seen.delay, seen.weak),
    )
