"""Checks on settings, each of which names the setting in its message."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real

from rfinvert.core.errors import SettingsError


def check_number(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        span = f"{low:g} to {high:g} {unit}".strip()
        raise SettingsError(f"{name} must be a number from {span}, not {value}")


def check_integer(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SettingsError(f"{name} must be a whole number from {low} to {high}, not {value}")


def check_range(
    name: str, value: object, low: float, high: float, unit: str = "", width: float = 0
) -> None:
    """`value` must be an increasing pair inside [low, high], at least `width` apart."""
    if not isinstance(value, Collection) or len(value) != 2:
        raise SettingsError(f"{name} must be two numbers, low and high, not {value}")
    start, stop = value
    for end in (start, stop):
        check_number(f"each end of {name}", end, low, high, unit)
    if stop <= start:
        raise SettingsError(f"{name} must go from low to high, not from {start:g} to {stop:g}")
    if stop - start < width - 1e-9:
        raise SettingsError(f"{name} must be at least {width:g} {unit}".strip() + " wide")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_numbers(name: str, value: object, meaning: str, limits: Collection[float]) -> None:
    """`value` must hold one number for each of `limits`, and none larger in size."""
    if not isinstance(value, Collection) or len(value) != len(limits):
        raise SettingsError(f"{name} must be {len(limits)} numbers ({meaning}), not {value}")
    for number, limit, part in zip(value, limits, meaning.split(", "), strict=True):
        check_number(f"the {part} of {name}", number, -limit, limit)


def check_seed(value: object) -> None:
    check_integer("seed", value, 0, 2**63 - 1)
