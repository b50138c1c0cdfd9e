"""What a paper's methods section needs: what was done, after whom, and with which settings."""

from __future__ import annotations

import contextlib
import dataclasses
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from rfinvert.core.version import __version__
from rfinvert.processing.settings import RFSettings
from rfinvert.stats.priors import Normal
from rfinvert.workflows.framework.method import Stage

_CITATIONS = {
    "Lekić et al. (2011)": "Lekić, V., S. W. French and K. M. Fischer (2011). Lithospheric "
    "thinning beneath rifted regions of southern California. Science, doi:10.1126/science.1208898.",
    "Lewis et al. (2001)": "Lewis, J. L. et al. (2001). Crustal thickness of the Peninsular Ranges "
    "and Gulf Extensional Province in the Californias. J. Geophys. Res. 106.",
    "Reeves et al. (2015)": "Reeves, Z., V. Lekić, N. Schmerr, M. Kohler and D. Weeraratne (2015). "
    "Lithospheric structure across the California Continental Borderland from receiver functions. "
    "Geochem. Geophys. Geosyst. 16, doi:10.1002/2014GC005617.",
    "Yan (2007)": "Yan, Z. (2007). Regional mapping of the crustal structure in southern "
    "California. PhD thesis, California Institute of Technology.",
    "Zhu and Kanamori (2000)": "Zhu, L. and H. Kanamori (2000). Moho depth variation in southern "
    "California from teleseismic receiver functions. J. Geophys. Res. 105.",
}
_PACKAGES = ("numpy", "scipy", "numba", "obspy", "emcee", "arviz", "scikit-learn", "disba")


def _text(value: Any) -> str:
    if isinstance(value, Normal):
        return f"{value.mean:g} ± {value.sd:g}"
    if isinstance(value, tuple):
        is_range = len(value) == 2 and isinstance(value[0], int | float)
        return (" to " if is_range else ", ").join(map(_text, value)) or "none"
    return f"{value:g}" if isinstance(value, float) else "default" if value is None else str(value)


def _values(settings: Any) -> Iterator[tuple[str, str]]:
    for name, value in vars(settings).items():
        if type(value).__name__.endswith("Settings"):
            yield from _values(value)
        elif isinstance(value, Normal) or not (
            dataclasses.is_dataclass(value) or isinstance(value, dict)
        ):
            if isinstance(settings, RFSettings):
                with contextlib.suppress(KeyError):
                    value = settings.value(name)
            yield name, "off" if name == "quality" else _text(value)


def settings_text(settings: Any) -> dict[str, str]:
    """Every setting of a stage, the defaults too."""
    found: dict[str, str] = {}
    for name, text in _values(settings):
        found.setdefault(name, text)
    return found


def paragraph(stage: Stage, settings: Any) -> str:
    return stage.paragraph.format_map(settings_text(settings))


def citations(paragraphs: Iterable[str]) -> list[str]:
    text = " ".join(paragraphs)
    return [full for short, full in _CITATIONS.items() if short in text]


def versions() -> str:
    found = [f"rfinvert {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join(found)
