"""The tables of provinces: their means and spreads, their differences, and pooled stations."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from rfinvert.core.rejections import Rejection
from rfinvert.inversion.spatial.pooling import pool
from rfinvert.io.tables.reader import TableSource, naming, read_table
from rfinvert.stats.posterior import describe
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.sources import CrustSource, crust_of, only_crusts_of

TABLES = ("groups", "differences", "pooled")

# For each station, its group and the probability that it belongs there.
Membership = Mapping[str, tuple[str, float]]


def read_regions(path: TableSource) -> Membership:
    headings = {"station": ("station", "sta"), "region": ("region", "province", "group")}
    regions: dict[str, tuple[str, float]] = {}
    with naming(path):
        for record in read_table(path, headings, tuple(headings)):
            if record.name("station") in regions:
                raise record.fault("station", "is listed twice")
            regions[record.name("station")] = record.name("region"), 1.0
    return regions


def _pool_group(work: tuple[str, Membership, CrustSource, int]) -> Any:
    name, members, crust, seed = work
    found = {code: crust_of(crust, code) for code in members}
    known = {code: posterior for code, posterior in found.items() if posterior}
    missing = [
        Rejection(str(crust), "not pooled, for lack of a posterior", x)
        for x in found
        if not found[x]
    ]
    if not known:
        return None, [], missing
    belonging = np.nan_to_num([members[code][1] for code in known], nan=1)
    pooled = pool(list(known.values()), belonging, named_generator(seed, "pool", *known))
    rows = [
        {"station": code, "group": name, "status": own.status, "p_unlike": float(unlike)}
        | describe({x: own.draws.get(f"basement_{x}", own.draws[x]) for x in ("H", "kappa")})
        | describe(draws)
        for (code, own), draws, unlike in zip(
            known.items(), pooled.stations, pooled.unlike, strict=True
        )
    ]
    return pooled._replace(stations=[]), rows, missing


def pool_groups(
    membership: Membership, crust: CrustSource, seed: int, context: Context
) -> tuple[dict[str, list[Row]], list[Rejection]]:
    """The rows of each of TABLES, and the stations without a posterior."""
    members: dict[str, dict[str, tuple[str, float]]] = defaultdict(dict)
    for code in sorted(membership):
        members[membership[code][0]][code] = membership[code]
    work = [
        (name, members[name], only_crusts_of(crust, list(members[name])), seed)
        for name in sorted(members, key=lambda x: (len(x), x))
    ]
    groups, stations, rejected, provinces = [], list[Any](), list[Rejection](), {}
    for (name, *_), (pooled, rows, missing) in zip(
        work, context.spread(_pool_group, work), strict=True
    ):
        stations, rejected = stations + rows, rejected + missing
        if pooled:
            provinces[name] = pooled.province
            row = {"group": name, "n_stations": len(rows), **describe(pooled.province)}
            groups.append(row | {"r_hat": pooled.r_hat, "converged": pooled.r_hat < 1.1})
    differences = []
    for first, second in itertools.combinations(provinces, 2):
        gaps = {
            x: provinces[first][f"mean_{x}"] - provinces[second][f"mean_{x}"]
            for x in ("H", "kappa")
        }
        row = {"first": first, "second": second}
        row |= describe({f"{name}_difference": gap for name, gap in gaps.items()})
        differences.append(row | {f"p_{x}_greater": float(np.mean(gaps[x] > 0)) for x in gaps})
    return dict(zip(TABLES, (groups, differences, stations), strict=True)), rejected
