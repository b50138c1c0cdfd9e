"""From options by name to settings, for the commands, the API and the study file alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from rfinvert.core.checks import check_number
from rfinvert.imaging.settings import VP_LIMITS, StackSettings
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.settings import VP_PRIOR
from rfinvert.processing.settings import NO_QUALITY_CONTROL, QualitySettings, RFSettings
from rfinvert.stats.priors import Normal

Settings = TypeVar("Settings")


def settings_from(kind: type[Settings], given: Mapping[str, Any]) -> Settings:
    """A settings object from the options that share its fields' names."""
    own = {f.name: given[f.name] for f in fields(kind) if f.name in given}  # type: ignore[arg-type]
    if isinstance(getattr(kind, "vp", None), Normal):
        mean, sd = given.get("vp", VP_PRIOR.mean), given.get("vp_sd", VP_PRIOR.sd)
        check_number("vp", mean, *VP_LIMITS, "km/s")
        own["vp"] = Normal(mean, sd)
    return kind(**own)


def hk_settings(
    given: Mapping[str, Any],
) -> tuple[HKSettings, StackSettings, QualitySettings | None]:
    """Setting any limit of quality control switches it on."""
    stacking = {**given, "method": given.get("stack", StackSettings.method)}
    quality = settings_from(QualitySettings, given)
    return (
        settings_from(HKSettings, given),
        settings_from(StackSettings, stacking),
        quality if given.get("qc") or quality != QualitySettings() else None,
    )


def rf_settings(given: Mapping[str, Any]) -> RFSettings:
    quality = settings_from(QualitySettings, given)
    quality = NO_QUALITY_CONTROL if given.get("no_qc") else quality
    return settings_from(RFSettings, {**given, "quality": quality})
