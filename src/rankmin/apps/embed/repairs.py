"""Moves of whole groups of points, out of local minima in which a part of the map is mirrored."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from rankmin.apps.embed.beam import by_beam
from rankmin.apps.embed.flaps import flaps, neighbours
from rankmin.apps.embed.ranges import Ranges
from rankmin.apps.embed.robust import Crowding

_SUSPECTS, _HINGE_PER_AXIS, _TRIALS = 40, 4, 25
_MOST_ADDED = 60  # to those counts, for a large map
_TIE = 6.0  # a difference in loss that noise can make
_LARGEST_PATCH, _PATCHES = 80, 12


def unfolded(fit: Ranges, rng: np.random.Generator) -> Ranges:
    """Mirror groups about the few points that they hang on, wherever that fits better.

    Where the data hardly tell the two images apart, the map that fills less room is taken.
    """
    pairs, crowding = fit.pairs, Crowding.of(fit)
    links = pairs.table(np.where(fit.trust > 0, 1.0, np.nan))
    count = _SUSPECTS + min(pairs.count // 50, _MOST_ADDED)
    strain = crowding.costs(fit) * rng.uniform(0.5, 1, pairs.count)
    seeds = np.r_[np.argsort(-strain)[:count], np.argsort(np.diff(links.indptr))[:count]]
    near, fixed = neighbours(links), set(fit.fixed.tolist())
    hinges = flaps(near, seeds, fixed, _HINGE_PER_AXIS * fit.points.shape[1])

    def change(part: Ranges, other: Ranges, within: np.ndarray, outside: KDTree) -> float:
        costs = []
        for layout in (part, other):
            tree = KDTree(layout.points)
            close = tree.count_neighbors(outside, crowding.radius)
            close += tree.count_neighbors(tree, crowding.radius) / 2
            strangers = close - np.count_nonzero(layout.lengths <= crowding.radius)
            costs.append(layout.misfit**2 + crowding.price * strangers)
        return costs[1] - costs[0]

    def mirrored(flap: frozenset[int]) -> tuple[np.ndarray, Ranges, Ranges, KDTree]:
        within = np.array(sorted(set().union(*(near[k] for k in flap | hinges[flap]))))
        part, inner = fit.part(within), np.isin(within, list(flap))
        held = ~inner & ~np.isin(within, list(hinges[flap] - fixed))
        part, hinge = replace(part, fixed=np.flatnonzero(held)), fit.points[list(hinges[flap])]
        arms = (
            hinge - hinge.mean(axis=0) + 1e-6 * crowding.radius * rng.standard_normal(hinge.shape)
        )
        normal = np.linalg.eigh(arms.T @ arms)[1][:, 0]
        heights = inner * ((part.points - hinge.mean(axis=0)) @ normal)
        other = replace(part, points=part.points - 2 * np.outer(heights, normal))
        return within, part, other, KDTree(np.delete(fit.points, within, axis=0))

    def promise(flap: frozenset[int]) -> float:
        fit.clock.check()
        within, part, other, outside = mirrored(flap)
        part, other = (replace(layout, trust=layout.trust / 3) for layout in (part, other))
        return change(part, other, within, outside)

    for flap in sorted(hinges, key=promise)[: _TRIALS + min(pairs.count // 50, _MOST_ADDED)]:
        within, part, other, outside = mirrored(flap)
        other = other.descended(8, 1e-2)
        points = fit.points.copy()
        points[within] = other.points
        growth = np.clip(_room(points) - _room(fit.points), -_TIE, _TIE)
        if change(part, other, within, outside) + growth < -0.1:
            fit = replace(fit, points=points)
    return fit


def _room(points: np.ndarray) -> float:
    """Minus twice the log-likelihood of points that are spread evenly over their convex hull."""
    try:
        size = np.ptp(points) if points.shape[1] == 1 else ConvexHull(points - points[0]).volume
    except QhullError:  # the points are flat
        size = 0.0
    return float(2 * len(points) * np.log(size + 1e-300))


def patched(fit: Ranges, rng: np.random.Generator) -> Ranges:
    """Build the surroundings of a strained pair anew, and hang the other parts back on them.

    Those parts may turn or be mirrored as wholes, which no small move would do to a chain's tail.
    """
    pairs, links = fit.pairs, fit.pairs.table(np.ones(len(fit.low)))
    strain = (fit.trust * fit.excess) ** 2
    pair = rng.choice(len(strain), p=strain / strain.sum())
    core = links[[pairs.first[pair], pairs.second[pair]]].sum(axis=0) > 0
    within = links @ core > 0
    part = fit.part(np.flatnonzero(within))
    if within.sum() > _LARGEST_PATCH or np.isinf(part.high).all():
        return fit
    for _ in range(_PATCHES):
        start = by_beam(part.pairs, part.low, part.high, fit.points.shape[1], fit.clock, rng)
        start += 0.07 * np.median(part.lengths) * rng.standard_normal(start.shape)
        patch = replace(part, points=start).descended(80, 1e-2)
        if patch.misfit < 0.1 * part.misfit:
            break
    else:
        return fit
    old, new = fit.points, fit.points.copy()
    new[within] = patch.points
    apart = np.where(core[pairs.first] | core[pairs.second], np.nan, 1.0)
    groups = connected_components(pairs.table(apart))[1]
    for group in np.unique(groups[within & ~core]):
        seam, rest = (groups == group) & within, (groups == group) & ~within
        before, after = old[seam].mean(axis=0), new[seam].mean(axis=0)
        turn = orthogonal_procrustes(old[seam] - before, new[seam] - after)[0]
        new[rest] = (old[rest] - before) @ turn + after
    return min(fit, replace(fit, points=new).descended(300), key=lambda layout: layout.misfit)
