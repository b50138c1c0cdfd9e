"""Random streams that depend on the seed and a name, not on the order of work."""

from __future__ import annotations

import hashlib

import numpy as np

from rfinvert.core.arrays import Floats


def named_generator(seed: int, *names: str) -> np.random.Generator:
    digest = hashlib.sha256("\0".join(names).encode(errors="backslashreplace")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])


def bootstrap_counts(size: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of `size` items occurs in each resample, as resamples × size."""
    picks = rng.integers(size, size=(resamples, size)) + size * np.arange(resamples)[:, None]
    return np.bincount(picks.ravel(), minlength=resamples * size).reshape(resamples, size)


def stratified(count: int, rng: np.random.Generator) -> Floats:
    """Uniform values from 0 to 1, one in each of `count` equal parts, which steadies quantiles."""
    return (rng.permutation(count) + rng.random(count)) / count
