"""Hierarchical clusters of feature vectors, how many there are, and how sure each is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers

MAX_ITEMS = 5000
_ANGULAR = ("correlation", "cosine")
_MOST_CLUSTERS, _LEAST_SPLIT, _NULL_DRAWS = 20, 8, 60
# More than one cluster must beat one diffuse cloud by this many of that cloud's sds.
# Parts get many tries, and so need more.
_SIGNIFICANT, _SIGNIFICANT_PART = 3.0, 4.0


class Clusters(NamedTuple):
    """`tree` is in SciPy's form, and `support` has a value for each of its rows.

    `labels` count from 0, for the largest cluster. `together` is item × item.
    """

    tree: Floats
    support: Floats
    labels: Integers
    probability: Floats
    together: Floats


def standardised(features: Floats, metric: str) -> Floats:
    """Rows whose Euclidean distances rank as the metric does."""
    if metric == "correlation":
        features = features - features.mean(axis=-1, keepdims=True)
    if metric in _ANGULAR:
        return features / np.maximum(np.linalg.norm(features, axis=-1, keepdims=True), 1e-300)
    return features


def _distance_matrix(points: Floats, metric: str) -> Floats:
    """From one matrix product, for standardised points. `metric` is angular or "sqeuclidean"."""
    products = points @ points.T
    if metric in _ANGULAR:
        return np.maximum(1 - products, 0)
    squared_lengths = np.einsum("ij,ij->i", points, points)
    return np.maximum(-2 * products + squared_lengths[:, None] + squared_lengths, 0)


def build_tree(features: Floats, metric: str, linkage: str) -> Floats:
    """SciPy's linkage of the rows of `features`.

    Where a matrix product gives the distances it does, since SciPy takes one pair at a time.
    `tests/benchmarks/tree_speed.py` compares the two.
    """
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import pdist, squareform

    points = standardised(features, metric)
    if linkage == "ward" or metric == "euclidean":
        distances = pdist(points, "euclidean")
    elif metric == "manhattan":
        distances = pdist(points, "cityblock")
    else:
        distances = squareform(_distance_matrix(points, metric), checks=False)
    tree: Floats = hierarchy.linkage(distances, linkage)
    return tree


def _summed(tree: Floats, values: Any) -> Any:
    """The leaves' `values`, followed by their sum under each branch."""
    sums = np.concatenate([values, values[1:]])
    for node, (left, right) in enumerate(tree[:, :2].astype(int).tolist(), len(values)):
        sums[node] = sums[left] + sums[right]
    return sums


def cut(tree: Floats, count: int) -> Integers:
    """Each leaf's cluster among exactly `count`, even where heights tie. 0 is the largest."""
    size = len(tree) + 1
    owner = np.arange(2 * size - 1)
    for row in range(size - count - 1, -1, -1):
        owner[tree[row, :2].astype(int)] = owner[size + row]
    _, first, labels, sizes = np.unique(
        owner[:size], return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort([first, -sizes]))[labels]


def _log_scatter(points: Floats, tree: Floats, most: int) -> Floats:
    """ln of the share of the variance that is left within 1 to `most` clusters."""
    sums, sizes = _summed(tree, points), np.append(np.ones(len(points)), tree[:, 3])
    left, right = tree[::-1, :2][: most - 1].astype(int).T
    gaps = np.sum((sums[left] / sizes[left, None] - sums[right] / sizes[right, None]) ** 2, axis=1)
    explained = np.cumsum(gaps / (1 / sizes[left] + 1 / sizes[right]))
    total = max(len(points) * points.var(axis=0).sum(), 1e-300)
    return np.log(np.maximum(1 - np.append(0, explained) / total, 1e-9))


def _log_overlap(points: Floats, tree: Floats) -> float:
    """ln of the share of the variance that two clusters leave, along the line between them."""
    labels = cut(tree, 2)
    means = np.array([points[labels == label].mean(axis=0) for label in (0, 1)])
    axis = means[1] - means[0]
    return math.log(
        (np.var((points - means[labels]) @ axis) + 1e-300) / (np.var(points @ axis) + 1e-300)
    )


def _first_split(
    features: Floats,
    tree: Floats,
    noise: Sequence[Floats],
    metric: str,
    linkage: str,
    significant: float,
    rng: np.random.Generator,
) -> int:
    """The first count to peak in the gap between the scatter left in clusters and in an even cloud.

    The cloud has the features' own covariance. `noise` holds noisy copies of the features, so that
    a station which is only noisy stands as far out from the cloud as from its neighbours.
    """
    points = standardised(features, metric)
    most = min(_MOST_CLUSTERS, max(len(points) // 2, 2))
    centred = points - points.mean(axis=0)
    errors = np.array([standardised(copy, metric) - points for copy in noise or [features]])
    if metric in _ANGULAR:  # a stack that is mostly noise is further from the truth than its copies
        chord = np.sqrt(np.mean(np.sum(errors**2, axis=2), axis=0)) + 1e-12
        angle = np.arcsin(np.minimum(np.tan(2 * np.arcsin(np.minimum(chord, 1) / 2)), 1))
        errors *= (2 * np.sin(angle / 2) / chord)[:, None]
    covariance = centred.T @ centred / (len(points) - 1)
    covariance -= np.mean([error.T @ error for error in errors], axis=0) / len(points)
    variances, axes = np.linalg.eigh(covariance)
    reach = np.sqrt(3 * np.maximum(variances, 0))  # of a uniform cloud with those variances
    null, overlaps = [], []
    for i in range(_NULL_DRAWS):
        cloud = points.mean(axis=0) + rng.uniform(-reach, reach, points.shape) @ axes.T
        cloud += errors[i % len(errors)]
        # Put back on the unit sphere, a cloud would gather at its two ends.
        measure = "sqeuclidean" if metric in _ANGULAR else metric
        grown = build_tree(cloud, measure, linkage)
        null.append(_log_scatter(cloud, grown, most))
        overlaps.append(_log_overlap(cloud, grown))
    gap = np.mean(null, axis=0) - _log_scatter(points, tree, most)
    # With many items the sd vanishes, and any unevenness at all would count.
    sd = np.maximum(np.std(null, axis=0), 0.06)
    peaks = (gap > significant * sd) & (np.append(gap[1:], -np.inf) < gap + sd)
    # Halving any long cloud removes most of its scatter, so two clusters need a test of their own.
    spread = max(float(np.std(overlaps)), 0.3)
    apart = np.mean(overlaps) - _log_overlap(points, tree) > significant * spread
    if peaks.any():
        return 1 + int(peaks.argmax())
    smaller_part = cut(tree, 2).sum()
    return 2 if apart and smaller_part > 1 else 1


def count_clusters(
    features: Floats, noise: Sequence[Floats], metric: str, linkage: str, rng: np.random.Generator
) -> int:
    """Split, and split the parts in turn, for as long as any part is more than one cloud."""
    count, waiting = 0, [np.arange(len(features))]
    while waiting:
        rows, parts = waiting.pop(), 1
        if (whole := rows.size == len(features)) or rows.size >= _LEAST_SPLIT:
            tree = build_tree(features[rows], metric, linkage)
            significant = _SIGNIFICANT if whole else _SIGNIFICANT_PART
            copies = [copy[rows] for copy in noise]
            parts = _first_split(features[rows], tree, copies, metric, linkage, significant, rng)
        if parts == 1 or count + len(waiting) >= _MOST_CLUSTERS:
            count += 1
        else:
            waiting += [rows[cut(tree, parts) == label] for label in range(parts)]
    return count


def assess(
    tree: Floats,
    count: int,
    resampled: Callable[[int], Floats],
    resamples: int,
    rng: np.random.Generator,
) -> Clusters:
    """Cut `tree` into `count` clusters, and compare it with each `resampled` tree."""
    labels, size = cut(tree, count), len(tree) + 1
    marks = rng.integers(2**48, size=size)  # a branch is known by the sum of its leaves' marks
    branches = _summed(tree, marks)[size:]
    members = np.bincount(labels)[labels]  # of each leaf's own cluster
    support, stays, together = np.zeros(size - 1), np.zeros(size), np.zeros((size, size), "f4")
    for i in range(resamples):
        other = resampled(i)
        support += np.isin(branches, _summed(other, marks)[size:])
        found = cut(other, count)
        together += found == found[:, None]
        pairs = labels * count + found
        companions = np.bincount(pairs)[pairs] - 1
        alone = np.bincount(found)[found] == 1
        stays += np.where(members > 1, 2 * companions >= members - 1, alone)
    share = 1 / resamples if resamples else np.nan
    return Clusters(tree, support * share, labels, stays * share, together * share)


def newick(clusters: Clusters, names: Sequence[str]) -> str:
    """Branches are labelled with their support in per cent."""
    texts = ["'" + name.replace("'", "''") + "'" for name in names]
    heights = [0.0] * len(names)
    for (*children, height, _), support in zip(clusters.tree, clusters.support, strict=True):
        parts = [f"{texts[i]}:{height - heights[i]:.6g}" for i in map(int, children)]
        for i in map(int, children):
            texts[i] = ""
        texts.append(f"({','.join(parts)})" + (f"{100 * support:.0f}" if support >= 0 else ""))
        heights.append(height)
    return texts[-1] + ";\n"
