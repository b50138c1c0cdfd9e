"""A digest of data and settings, by which stored work is recognised."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from rfinvert.core.version import __version__


def _feed(digest: Any, value: Any) -> None:
    if dataclasses.is_dataclass(value):
        # Where a trace was read from does not change what follows from it.
        value = {name: x for name, x in vars(value).items() if name != "source"}
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: item[0])
    if isinstance(value, list | tuple):
        digest.update(b"[%d" % len(value))
        for item in value:
            _feed(digest, item)
    elif isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).view(np.uint8))
    else:
        digest.update(ascii(value).encode() + b"\0")


def fingerprint(*values: Any, code: str = __version__) -> str:
    """Of plain values, arrays, containers and dataclasses, and of the `code` that acts on them."""
    digest = hashlib.sha256(code.encode())
    _feed(digest, values)
    return digest.hexdigest()[:32]
