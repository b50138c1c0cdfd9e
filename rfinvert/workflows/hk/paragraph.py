"""The methods paragraph of `hk`. It says what was done, and nothing of what did not apply."""

from __future__ import annotations

from collections.abc import Sequence

from rfinvert.imaging.settings import default_h_range
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.stats.priors import Normal, Prior, Uniform, WithTail
from rfinvert.workflows.framework.account import (
    SAMPLED,
    Account,
    Row,
    counted,
    has_flag,
    listed,
    span,
    total,
    value,
)

_COVERS = {
    "sediment": "a layer of sediment was fitted to the stacked waveform, and allowed for",
    "ice": "a layer of ice was fitted to the stacked waveform, and allowed for",
    "sea floor": "the crust was fitted to the stacked waveform, under water and any sediment",
}


def _prior(name: str, prior: Prior | None, limits: str, unit: str = "") -> str:
    """`limits` are in words, with their unit, or ""."""
    if prior is None or (isinstance(prior, Uniform) and limits):
        return f"uniform from {limits} for {name}"
    if isinstance(prior, Normal) and not prior.sd:
        return f"a fixed {prior.mean:g}{unit} for {name}"
    if isinstance(prior, WithTail):
        core, tail = f"{prior.mean:g} ± {prior.sd:g}{unit}", f"{prior.mean + prior.offset:g}{unit}"
        return f"normal at {core} for {name}, with {100 * prior.share:g} % of it moved to {tail}"
    shape = f"normal at {prior}" if isinstance(prior, Normal) else str(prior)
    return f"{shape}{unit}{f' within {limits}' if limits else ''} for {name}"


def _crust_priors(settings: HKSettings, rows: Sequence[Row]) -> str:
    waters = (max(0, value(row, "water_depth")) for row in rows)  # NaN gives 0
    ranges = sorted({settings.h_range or default_h_range(x) for x in waters}, reverse=True)
    h_limits = listed([span(x, " km") for x in ranges], "or")
    h_limits += ", by the depth of water," * (len(ranges) > 1)
    priors = [
        _prior("H", settings.h, h_limits, " km"),
        _prior("Vp/Vs", settings.kappa, span(settings.kappa_range)),
        _prior("Vp", settings.vp, "", " km/s"),
    ]
    return f"The priors were {listed(priors)}"


def prior_sentences(account: Account) -> list[str]:
    job, rows = account
    own = ", except where a station was given its own" if job.priors else ""
    sentences = [f"{_crust_priors(job.settings, rows)}{own}."]
    if any(value(row, "sediment_thickness_q95") > 0 for row in rows):
        sentences.append(
            "Those on Vp/Vs and Vp apply to the rock. The values reported are for the whole crust "
            "with its sediment, and so may lie outside them."
        )
    constrained = [row for row in rows if job.constraint and job.constraint_at(row["station"])]
    sentences += account.at(constrained, "the likelihood was multiplied by a further constraint")
    return sentences + account.widened()


def _earths(account: Account) -> list[str]:
    """Which kinds of Earth were tried."""
    on_land = [row for row in account.rows if row.get("model") != "sea floor"]
    weighed = [row for row in on_land if value(row, "p_dip") >= 0]
    flat = [row for row in on_land if not value(row, "p_dip") >= 0]
    clause = (
        "a dipping Moho, a step in it and an anisotropic layer were weighed against a flat, "
        "isotropic crust"
    )
    if transverse := total(weighed, "n_transverse"):
        clause += f", with the help of {counted(transverse, 'transverse component')}"
    sentences = account.at(weighed, clause)
    sentences += account.at(flat, "the Moho was taken as flat and the crust as isotropic")
    for model, clause in _COVERS.items():
        sentences += account.at([row for row in account.rows if row.get("model") == model], clause)
    shifted = [row for row in account.rows if has_flag(row, "time-shifted")]
    return sentences + account.at(shifted, "the traces were moved to put direct P at time zero")


def _with_curves(account: Account) -> list[str]:
    rows = [row for row in account.rows if value(row, "n_dispersion") > 0]
    speeds = counted(total(rows, "n_dispersion"), "surface-wave speed")
    return account.at(
        rows,
        f"the crust's speed was constrained by {speeds}, whose likelihood was combined with that "
        "of the receiver functions and integrated over the crust's gradient and the mantle",
    )


def hk_paragraph(account: Account) -> str:
    job, rows = account
    settings: HKSettings = job.settings
    sentences = []
    if quality := job.quality:
        limits = [f"a signal-to-noise ratio under {quality.min_snr:g}"] * bool(quality.min_snr)
        if limits := [*limits, *quality.in_words("P")]:
            sentences.append(
                f"Ps receiver functions with {listed(limits, 'or')} were left out, as far as "
                "those could be measured."
            )
    sp = total(rows, "n_sp")
    sentences.append(
        f"Crustal thickness H, Vp/Vs and Vp were inferred from {account.traces('' if sp else 'Ps')}"
        ", by the Ps, PpPs and PpSs+PsPs phases of Zhu and Kanamori (2000)"
        + (f" and the Moho's Sp in {sp:,} of them." if sp else ".")
    )
    sentences.append(
        "The likelihood allowed for noise and for arrivals from other layers, both measured from "
        "the traces."
    )
    sentences += _earths(account) + _with_curves(account)
    sought = [x for x in rows if settings.mid_crust and not has_flag(x, "no-mid-crust")]
    sentences += account.at(sought, "an interface within the crust was also sought")
    grouped = [row for row in rows if value(row, "n_groups") > 0]
    sentences += account.at(grouped, "the inversion was repeated for groups of back azimuths")
    sentences += prior_sentences(account)
    for name, words in SAMPLED.items():
        sampled = [row for row in rows if row.get("sampler") == name]
        sentences += account.at(sampled, f"the posterior was sampled {words}")
    sentences.append(
        "A Moho counts as resolved where its Bayes factor against no Moho is at least 10, and one "
        "compact mode holds at least 75 % of the probability, with no other holding 10 %. "
        "The traces must also have passed posterior predictive checks, and agree with the priors."
    )
    return " ".join(sentences)
