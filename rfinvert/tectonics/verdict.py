"""Ranking models by their evidence, and saying what comes of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# Factors on the sd of every prior.
WIDTHS = {"narrow": 0.5, "wide": 2.0}
WEAK, _STRONG, _DECISIVE = math.log10(3), 1.0, 2.0  # log10 of the Bayes factor


def ranked_rows(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The best first. Each row gains its Bayes factors against the best, and its probability."""
    order = sorted(rows, key=lambda row: -row["log10_evidence"])
    best = order[0]
    for row in order:
        for key in [x for x in row if x.startswith("log10_evidence") and x != "log10_evidence_sd"]:
            row[key.replace("evidence", "bayes_factor")] = row[key] - best[key]
        error = math.hypot(row["log10_evidence_sd"], best["log10_evidence_sd"])
        row["log10_bayes_factor_sd"] = error * (row is not best)
    total = sum(10 ** row["log10_bayes_factor"] for row in order)
    for row in order:
        row["probability"] = 10 ** row["log10_bayes_factor"] / total
    return order


def still_open(rows: Sequence[Mapping[str, Any]]) -> int:
    """How many of the first `ranked_rows` cannot be told apart; 1 if the best is favoured."""
    is_close = [x["log10_bayes_factor"] + x["log10_bayes_factor_sd"] > -WEAK for x in rows]
    return int(np.flatnonzero(is_close)[-1]) + 1


def listed(titles: Sequence[str], last: str) -> str:
    return titles[0] if len(titles) == 1 else f"{', '.join(titles[:-1])} {last} {titles[-1]}"


def odds(log10: float) -> str:
    return "over 1,000" if log10 >= 3 else f"{float(f'{10**log10:.2g}'):g}"


def verdict_on(rows: Sequence[Mapping[str, Any]], titles: Sequence[str]) -> str:
    """In plain words, for rows from `ranked_rows`."""
    gaps = np.array([-row["log10_bayes_factor"] for row in rows])
    others = -np.array([[row[f"log10_bayes_factor_{name}"] for name in WIDTHS] for row in rows])
    count = still_open(rows)
    close = titles[:count]
    if count > 1:
        text = f"The data cannot tell between {listed(close, 'and')}."
        if out := [titles[i] for i in range(count, len(rows)) if gaps[i] >= _STRONG]:
            text += f" They speak strongly against {listed(out, 'and')}."
        changed = np.any(np.ptp(others[:count], axis=0) >= _STRONG)
        changed |= np.any(others[gaps >= _STRONG] < WEAK)
    else:
        how = "weakly" if gaps[1] < _STRONG else "strongly" if gaps[1] < _DECISIVE else "decisively"
        text = (
            f"The data {how} favour {titles[0]}, at odds of {odds(gaps[1])} to 1 over {titles[1]}."
        )
        changed = np.any(others[1:] < WEAK)
    return text + (
        " That changes with the priors' width, so it rests on them."
        if changed
        else " That holds with priors half and twice as wide."
    )
