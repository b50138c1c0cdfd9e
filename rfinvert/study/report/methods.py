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
_EVIDENCE = " Evidences are from sequential Monte Carlo, with spatially correlated errors."
_METHODS = {
    "rf": "{phase} waves of events from {distance} degrees, of magnitude {min_magnitude} or more, "
    "were filtered from {band} Hz, rotated ({rotation}) and deconvolved ({method}), with a "
    "Gaussian a of {gaussian}. Stations on the sea floor have their own defaults.",
    "hk": "The posterior of crustal thickness, Vp/Vs and Vp comes from the Ps, PpPs and PpSs+PsPs "
    "phases of Zhu and Kanamori (2000), under a measured covariance of noise and clutter. The "
    "priors were {vp} km/s on Vp, and {kappa_range} on Vp/Vs. A station counts as resolved where "
    "the Bayes factor against no Moho is at least 10, and one compact mode holds at least 75 %.",
    "lab": "The posterior of the LAB comes from each station's Sp stack, as used by Lekić et al. "
    "(2011), with the velocities uncertain. The priors were uniform, from {depth_range} km on its "
    "depth and from {drop_range} on the drop in Vs.",
    "layers": "Vs against depth was sampled by reversible jumps with parallel tempering, in {runs} "
    "runs of {steps} steps, with up to {max_layers} layers.",
    "cluster": "The {items} were clustered after Reeves et al. (2015), by {linkage} linkage, with "
    "support from {bootstrap} resamples.",
    "ccp": "Traces were stacked by common conversion point with the Fresnel weights of Lekić et "
    "al. (2011), on a grid of {spacing}° by {depth_step} km, with {bootstrap} replicates.",
    "map": "The map is a Gaussian process, beside the inverse-distance mean of Yan (2007).",
    "stretch": "Stretching factors follow Lekić et al. (2011), for an unstretched crust of "
    "{crust_thickness} ± {crust_thickness_sd} km over {mantle_thickness} ± {mantle_thickness_sd} "
    "km of mantle lithosphere." + _EVIDENCE,
    "flexure": "Flexure of a thin plate follows Lewis et al. (2001)." + _EVIDENCE,
    "age": "LAB depths were compared with cooling models after Reeves et al. (2015)." + _EVIDENCE,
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
        elif isinstance(value, Normal) or not (dataclasses.is_dataclass(value) or name == "curves"):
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


def paragraph(stage: str, settings: Any) -> str:
    return _METHODS[stage.partition(".")[0]].format_map(settings_text(settings))


def citations(paragraphs: Iterable[str]) -> list[str]:
    text = " ".join(paragraphs)
    return [full for short, full in _CITATIONS.items() if short in text]


def versions() -> str:
    found = [f"rfinvert {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join(found)
