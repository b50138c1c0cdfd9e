"""Measuring the spectra of an S record, and those of the noise before it."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.record_spectra import FREQUENCIES, WINDOW, Spectra, empty_rows
from rfinvert.processing.filters import cosine_window

_RAMP = 4.0  # s
# In s from S: where the noise is measured, and the least that a record must hold.
_NOISE_WINDOW, _SHORTEST = (-95.0, -10.0), (-45.0, 15.0)
_NOISE_TAPERS = 5
# A power that is so far under the record's own, as in a synthetic, is raised to this share of it.
_QUIETEST = 1e-8


def _transform(rows: Floats, lag: Floats) -> Complexes:
    """At FREQUENCIES, along the last axis."""
    phase = 2 * np.pi * lag[:, None] * FREQUENCIES
    return rows @ np.cos(phase) - 1j * (rows @ np.sin(phase))


def record_spectra(vertical: Floats, radial: Floats, lag: Floats, span: Floats) -> Spectra:
    """One row, which is empty if the record is too short. Otherwise its signature is 0.

    `lag` is each sample's time in s since S, and `span` the first and last that were recorded.
    """
    row = empty_rows(1)
    if span[0] > _SHORTEST[0] or span[1] < _SHORTEST[1]:
        return row
    keep = np.flatnonzero((lag > _NOISE_WINDOW[0]) & (lag < WINDOW[1]))
    motion, lag = np.array([radial, vertical])[:, keep], lag[keep]
    start, end = np.clip(WINDOW, *span)
    window = cosine_window(lag, start, end, _RAMP)
    first, last = np.clip(_NOISE_WINDOW, span[0] + _RAMP, None)
    place = np.clip((lag - first) / (last - first), 0, 1)
    # Sine tapers, each with the energy of the window.
    tapers = np.sin(np.pi * np.arange(1, _NOISE_TAPERS + 1)[:, None] * place)
    tapers *= np.linalg.norm(window) / np.linalg.norm(tapers, axis=1, keepdims=True)
    spectra = _transform(motion[:, None] * np.vstack([window, tapers]), lag)
    spectra /= np.abs(spectra[:, 0]).max() + 1e-300
    noise = spectra[:, 1:]
    row["radial"], row["vertical"] = spectra[:, 0]
    row["radial_noise"], row["vertical_noise"] = np.mean(np.abs(noise) ** 2, axis=1) + _QUIETEST
    row["shared_noise"] = np.mean(noise[0].conj() * noise[1], axis=0)
    row["span"], row["signature"] = (start, end), 0
    return row
