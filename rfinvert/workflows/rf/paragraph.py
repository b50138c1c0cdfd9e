"""What `rf` did, in a paper's words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rfinvert.core.station import Station
from rfinvert.processing.settings import RFSettings
from rfinvert.workflows.framework.account import Account, Row, has_flag, listed, span, total, value

_ROTATIONS = {
    "zrt": "rotated to vertical, radial and transverse components",
    "lqt": "rotated to the ray's L, Q and T components",
    "psv": "separated into P, SV and SH by the free-surface transform",
}
_DECONVOLUTIONS = {
    "weighted": "by the iterative method of Ligorría and Ammon (1999), with each frequency "
    "weighted by its errors",
    "iterative": "by the iterative method of Ligorría and Ammon (1999)",
    "waterlevel": "by spectral division after Clayton and Wiggins (1976), at a water level of "
    "{0.water_level:g}",
    "multitaper": "by the multitaper method of Helffrich (2006)",
    "simultaneous": "simultaneously, in slowness bins of {0.slowness_bin:g} s/km",
}


def _processing(settings: RFSettings, rows: Sequence[Row]) -> str:
    def setting(name: str) -> str:
        places = [Station("", elevation=value(row, "elevation_km")) for row in rows]
        found = sorted({settings.value(name, place) for place in places})
        return listed([f"{x:g}" if isinstance(x, int | float) else span(x) for x in found], "or")

    def chosen(words: str, lacking: str) -> list[str]:
        """A limit, unless every station had events to which it could not be applied."""
        unknown = [has_flag(row, lacking) for row in rows]
        return [] if all(unknown) else [words + " where that was known" * any(unknown)]

    ranges = settings.ranges()
    distances = [span(x, "°") + f" for {wave}" * (len(ranges) > 1) for wave, x in ranges.items()]
    limits = chosen(f"{listed(distances, 'or')} away", "no-distance")
    limits += chosen(f"of magnitude {settings.min_magnitude:g} or more", "no-magnitude")
    if (depth := settings.value("max_depth")) < 800:
        limits += chosen(f"no deeper than {depth:g} km", "no-event-depth")
    earthquakes = f" from earthquakes {listed(limits)}" if limits else ""
    method = settings.value("method")
    if method == "weighted" and (settings.no_whitening or settings.phase == "S"):
        method = "iterative"
    rotation = _ROTATIONS[settings.value("rotation")]
    came_rotated = [has_flag(row, "came-as-lqt") for row in rows]
    if any(came_rotated):
        rotation += " unless they came as L and Q"
        rotation = "taken as the L and Q that they came as" if all(came_rotated) else rotation
    return (
        f"records of {listed(list(ranges))} waves{earthquakes} were filtered from "
        f"{setting('band')} Hz, {rotation}, and deconvolved "
        f"{_DECONVOLUTIONS[method].format(settings)}, with a Gaussian parameter "
        f"of {setting('gaussian')}"
    )


def rf_paragraph(account: Account) -> str:
    settings: RFSettings = account.settings
    land, sea = ([x for x in account.rows if x["site"] == site] for site in ("land", "ocean"))
    sentences = account.at(land, _processing(replace(settings, site="land"), land))
    at_sea = replace(settings, site="ocean")
    sentences += account.at(sea, f"on the sea floor, {_processing(at_sea, sea)}")
    losses = []
    is_tested = not all(has_flag(row, "noise-untested") for row in account.rows)
    if (least := settings.quality.min_snr) and is_tested:
        losses.append(f"any records with a signal-to-noise ratio under {least:g}")
    if limits := settings.quality.in_words(settings.phase):
        losses.append(f"any receiver functions with {listed(limits, 'or')}")
    if losses:
        removed = ", and ".join(losses)
        sentences.append(f"Quality control removed {removed}, as far as those could be measured.")
    kind = "Ps" if settings.phase == "P" else "Sp"
    counts = {wave: total(account.rows, f"n_{wave.lower()}") for wave in ("PP", "PKP")}
    others = listed([f"{count:,} of {wave}" for wave, count in counts.items() if count])
    ending = f", from records that include {others}" * bool(others and len(settings.ranges()) > 1)
    return " ".join([*sentences, f"This gave {account.traces(kind)}{ending}."])
