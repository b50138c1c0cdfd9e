"""The spectra of the S record behind each Sp trace, and of its noise.

They are kept because no deconvolution is neutral: under a basin, each leaves the same false pulses
in all traces. A flat Earth predicts the vertical from the radial, with no deconvolution at all.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfinvert.core.arrays import Booleans, Floats

Spectra = NDArray[np.void]

# In s from S. The frequencies are this window's harmonics, in Hz. Stored files depend on both.
WINDOW = (-50.0, 30.0)
FREQUENCIES = np.arange(48) / (WINDOW[1] - WINDOW[0])

# A row for each trace. The noise is the power that it adds to each spectrum, and to the product of
# the radial's conjugate and the vertical. `span` is the part of WINDOW that was recorded.
# `signature` ties a row to its trace, and is NaN in a row that is empty.
ROW: np.dtype[Any] = np.dtype(
    [(name, "<c8", FREQUENCIES.size) for name in ("radial", "vertical", "shared_noise")]
    + [(name, "<f4", FREQUENCIES.size) for name in ("radial_noise", "vertical_noise")]
    + [("span", "<f4", 2), ("signature", "<f8", 3)]
)
_SIGNATURE_RATES = np.array([0.31, 0.83, 1.57])  # rad/s, within the band of Sp
# Single precision, as in a SAC file, changes a signature by far less than this share.
_SAME = 1e-4


def empty_rows(count: int) -> Spectra:
    rows = np.zeros(count, ROW)
    rows["signature"] = np.nan
    return rows


def is_known(rows: Spectra) -> Booleans:
    return np.isfinite(rows["signature"][:, 0])


def signatures(data: Floats, time: Floats) -> Floats:
    """A few numbers for each trace, which any filter, stretch or change of sign alters."""
    return data @ np.sin(time[:, None] * _SIGNATURE_RATES + 1)


def _agree(one: Floats, other: Floats) -> Booleans:
    return np.linalg.norm(one - other, axis=-1) <= _SAME * np.linalg.norm(one, axis=-1)


def rows_of_traces(rows: Spectra, data: Floats, time: Floats) -> Spectra | None:
    """For each trace, the one of `rows` that it was made from, or an empty row.

    A trace that was changed since has none, so that the change is never passed over. Without any
    match the result is None.
    """
    own, found = signatures(data, time), empty_rows(len(data))
    if len(rows) == len(data) and _agree(own, rows["signature"]).all():
        return rows
    for i, signature in enumerate(own):
        if (matches := np.flatnonzero(_agree(signature, rows["signature"]))).size:
            found[i] = rows[matches[0]]
    return found if is_known(found).any() else None
