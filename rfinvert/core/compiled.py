"""The one place that sets numba's options.

A kernel calls only kernels of its own file, because numba's cache does not notice changes in
other files.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# These let loops vectorise, and unlike full fastmath they keep NaN and infinity meaningful.
_SAFE_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def _compile(function: Callable[..., Any]) -> Any:
    import numba

    options: dict[str, Any] = {"nogil": True, "fastmath": _SAFE_FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in every process
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, so that importing a module does not load numba."""
    compiled = functools.cache(lambda: _compile(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    return cast(Function, call)
