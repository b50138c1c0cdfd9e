"""What `cluster` says of its result: at the terminal, in a report, and for a paper."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rfinvert.clustering.settings import ClusterSettings
from rfinvert.io.results.tables import read_own_table
from rfinvert.workflows.framework.account import Account, counted, listed, span, total, value
from rfinvert.workflows.framework.digest import Row, TextTable, number, some
from rfinvert.workflows.framework.method import Findings

_WORTH_NAMING = 0.1  # the least probability of another number of clusters that is mentioned
_METRICS = {"correlation": "one minus the correlation", "cosine": "one minus the cosine"}


def _chance(probability: float) -> str:
    """No finite number of draws shows that a thing is certain, or impossible."""
    if probability > 0.99:
        return "over 0.99"
    return "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def verdict(numbers: Sequence[Row], portraits: Sequence[Row]) -> str:
    """How many clusters there are, how sure that is, and whether they are groups or gradients."""
    chances = {int(row["n_clusters"]): value(row, "probability") for row in numbers}
    count = len(portraits)
    text = f"{counted(count, 'cluster')}, a number whose probability is {_chance(chances[count])}"
    others = [
        f"{k} has {_chance(p)}" for k, p in chances.items() if k != count and p >= _WORTH_NAMING
    ]
    text += f" ({listed(others)})." if others else "."
    graded = [str(row["cluster"]) for row in portraits if row["kind"] == "gradient"]
    gradient, chance = "a range of crusts with no clear gap", value(portraits[0], "p_gradient")
    if count == 1:
        kind = f"a gradient, {gradient}" if graded else "one kind of crust, and no gradient"
        return f"{text} It is {kind} (probability {_chance(max(chance, 1 - chance))})."
    if graded:
        kind = "are probably gradients" if graded[1:] else "is probably a gradient"
        return f"{text} Of these, {listed(graded)} {kind} ({gradient})."
    return f"{text} Each is probably a group, and no gradient."


def _members(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """By their cluster's name, with those that are set aside last, by their reasons."""
    members: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: (row["reason"], int(row["cluster"]))):
        name = f"0: {row['reason']}" if row["reason"] else str(row["cluster"])
        members.setdefault(name, []).append(row)
    return members


def members_table(rows: Sequence[Row], items: str) -> TextTable:
    lines = []
    for name, own in _members(rows).items():
        mean = number(sum(row["probability"] for row in own) / len(own), 2) * bool(
            own[0]["cluster"]
        )
        lines.append([name, len(own), mean, some([row["item"] for row in own])])
    return TextTable(["cluster", items, "mean probability", "members"], lines)


def findings(folder: Path) -> Findings:
    items, numbers, portraits = (
        list(read_own_table(folder / f"{name}.csv")) for name in ("clusters", "number", "portraits")
    )
    rows = [
        {"cluster": name, "size": str(len(own)), "members": some([x["item"] for x in own], 12)}
        for name, own in _members(items).items()
    ]
    return Findings(verdict(numbers, portraits), rows)


def _distance(settings: ClusterSettings) -> str:
    stacks = (
        f"{'traces' if settings.items == 'traces' else 'stacks'} at lags of "
        f"{span(settings.window, ' s')}, corrected for moveout and low-passed to a Gaussian "
        f"parameter of at most {settings.gaussian:g}"
    )
    if settings.metric:
        measure = _METRICS.get(settings.metric, f"the {settings.metric.title()} distance")
        if settings.items == "posteriors":
            return f"{measure} between the medians of H and κ, in units of 3 km and 0.08"
        return f"{measure} between {stacks}, after Reeves et al. (2015)"
    features = f"ln H, κ and two principal components of the remaining waveform, from the {stacks}"
    if settings.items == "posteriors":
        features = "ln H and κ at one Vp, from the whole posteriors"
    return (
        f"Euclidean in {features}. Each was its posterior mean given its noise, in units of the "
        "scatter within clusters"
    )


def paragraph(account: Account) -> str:
    settings: ClusterSettings = account.settings
    count = counted(len({value(row, "cluster") for row in account.rows} - {0}), "cluster")
    stations = counted(len({row["station"] for row in account.rows}), "station")
    mixture = "a mixture of groups, gradients and strays, sampled as by Green (1995)"
    sentences = [
        f"The {settings.items.replace('back-azimuths', 'groups of back azimuth')} were clustered "
        f"hierarchically, by {settings.linkage} linkage, from "
        f"{counted(total(account.rows, 'n_traces'), 'receiver function')} at {stations}.",
        f"The distance was {_distance(settings)}.",
        f"The number was forced to {count}, and probabilities of membership came from {mixture}."
        if settings.clusters
        else f"The tree was cut into {count}, the most probable number under {mixture}, which also "
        "gave the probabilities of membership.",
    ]
    if not settings.metric:
        sentences.append("Each item then went to its most probable cluster.")
    if reasons := Counter(row["reason"] for row in account.rows if row.get("reason")):
        why = "; ".join(f"{n}: {reason}" for reason, n in reasons.most_common())
        sentences.append(f"Of {len(account.rows):,} items, {reasons.total()} went to none ({why}).")
    if settings.bootstrap:
        resamples = counted(settings.bootstrap, "resample")
        sentences.append(f"Support for branches is from {resamples}.")
    sizes = Counter(value(row, "cluster") for row in account.rows if value(row, "cluster") > 0)
    if len(sizes) > 1:
        members = listed([f"{sizes[label]:,}" for label in sorted(sizes)])
        sentences.append(f"The clusters have {members} members.")
    if settings.crust and settings.items_are_stations:
        sentences.append(
            f"In each {'region' if settings.regions else 'cluster'}, the mean and spread of H and "
            "Vp/Vs were inferred from its stations' whole posteriors, by a hierarchical model that "
            "allowed for a shared error in Vp and for members unlike the rest."
        )
    return " ".join(sentences)
