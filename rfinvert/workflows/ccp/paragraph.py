"""What `ccp` did, for a paper's methods section."""

from __future__ import annotations

from rfinvert.imaging.ccp.settings import CCPSettings
from rfinvert.workflows.framework.account import Account, counted, span, value
from rfinvert.workflows.framework.options import name_of


def _stacking(account: Account, kind: str) -> list[str]:
    settings: CCPSettings = account.settings
    zone = (
        f"for a period of {settings.period:g} s"
        if settings.period
        else "in bins that were widened for any sparse or noisy stations"
    )
    grid = f"a grid of {settings.spacing:g}° and " if settings.spacing else ""
    sentences = [
        f"The image stacks {account.traces(kind)} by common conversion point, with the Fresnel "
        f"weights of Lekić et al. (2011) {zone}, on {grid}depth steps of "
        f"{settings.depth_step:g} km."
    ]
    if any(value(row, "mean_weight") < 1 for row in account.rows):
        sentences.append("Traces with a noisy coda had less weight, in proportion to its power.")
    if settings.phase_weighted:
        sentences.append(
            "The sections are phase-weighted stacks (Schimmel and Paulssen 1997), and the depths "
            "come from the linear stack."
        )
    return sentences


def _migration(account: Account) -> list[str]:
    settings, rows = account
    model = "the mantle of ak135, under the crust that the traces' own Moho pulse implies"
    if settings.model is not None:
        model = f"the model {name_of(settings.model)}"
    own = [row for row in rows if row.get("crust_from") == "own"]
    covers = "sediment_thickness", "ice_thickness"
    covered = [row for row in rows if any(value(row, name) > 0 for name in covers)]
    ringing = [row for row in rows if str(row.get("ringing_removed")).lower() == "true"]
    return [
        f"Rays were traced in a spherical Earth through {model}.",
        *account.at(own, "the crust was instead that of the posterior of H and Vp/Vs"),
        *account.at(covered, "the traces were migrated through sediment or ice"),
        *account.at(ringing, "the cover's modelled reverberations were subtracted"),
    ]


def _depths(settings: CCPSettings, kind: str) -> list[str]:
    moho = f"from {span(settings.moho_range, ' km')}" if settings.moho_range else "around its pulse"
    lab = f", and the LAB from {span(settings.lab_range, ' km')}" * (kind == "Sp")
    sentences = [f"In each column the Moho was sought {moho}{lab}."]
    if kind == "Sp":
        sentences.append("The LAB was also picked by the rules of Lekić et al. (2011).")
    if settings.bootstrap:
        speeds = "" if settings.exact_velocities else ", each with its own draw of the velocities"
        sentences.append(
            f"Errors are from {counted(settings.bootstrap, 'bootstrap replicate')} of the "
            f"{settings.resample}{speeds}. A depth's posterior weighs a pulse against that noise "
            "and the column's own clutter, and counts as resolved where one depth has a Bayes "
            "factor of 10 and three quarters of the probability."
        )
    return sentences


def paragraph(account: Account) -> str:
    kind = "Sp" if any(row.get("phase") == "S" for row in account.rows) else "Ps"
    parts = _stacking(account, kind), _migration(account), _depths(account.settings, kind)
    return " ".join(sentence for part in parts for sentence in part)
