"""Keeping the chains of `layers` in a file, so that a stopped run goes on to the same draws."""

from __future__ import annotations

import itertools
import time
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.files import atomic_path
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.layered.sampler import Sampler
from rfinvert.inversion.layered.settings import LayerSettings

_CHECKPOINT_SECONDS = 20.0
# The release in which the chains last changed. Checkpoints from before it cannot be resumed.
_CHAINS_SINCE = "0.2.0"
# Stored keys rest on these fields of the traces, and on `pulse` and `snr` where those are known.
_KEYED_FIELDS = (
    *("data", "delta", "start", "slowness", "gaussian", "phase", "component"),
    *("back_azimuth", "distance", "event_time", "fit", "span", "moveout"),
)


def _keyed(rfs: ReceiverFunctions) -> dict[str, Any]:
    names = list(_KEYED_FIELDS)
    names += ["pulse"] if rfs.pulse is not None else []
    names += ["snr"] if not np.isnan(rfs.snr).all() else []
    place = {x: getattr(rfs.station, x) for x in ("code", "latitude", "longitude", "elevation")}
    return {name: getattr(rfs, name) for name in names} | {"station": place}


def checkpoint_key(
    blocks: Sequence[ReceiverFunctions], curves: Dispersion | None, settings: LayerSettings
) -> str:
    """A run that ran out of time goes on when it is given more."""
    observed = list(map(_keyed, blocks)), curves
    return fingerprint(observed, replace(settings, time_limit=None), code=_CHAINS_SINCE)


def _saved_in(path: Path) -> dict[str, Any]:
    try:
        with np.load(path) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}


def _run(sampler: Sampler, path: Path, key: str) -> None:
    """A checkpoint of other data or settings, or a damaged one, is replaced."""
    saved = _saved_in(path)
    if saved.get("key") == key:
        sampler.restore(saved)
    last_saved = time.monotonic()

    def save(is_last: bool = False) -> None:
        nonlocal last_saved
        if is_last or time.monotonic() - last_saved >= _CHECKPOINT_SECONDS:
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                np.savez_compressed(file, key=key, **sampler.state())
            last_saved = time.monotonic()

    sampler.run(save)
    save(is_last=True)


def with_checkpoints(path: Path, key: str) -> Callable[[Sampler], None]:
    """Runs one station's samplers. Any after the first has wider ranges, and a file of its own."""
    paths = (path.with_stem(f"{path.stem}.wider{n}") if n else path for n in itertools.count())
    return lambda sampler: _run(sampler, next(paths), key)
