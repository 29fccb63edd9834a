"""The steps of a fit that resists wrong distances: a clean start, the noise's scale, and jumps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from rankmin.apps.embed.pairs import Pairs
from rankmin.apps.embed.ranges import Ranges

KNEE = 2.4  # 95% as efficient as least squares under normal noise
_MEDIAN_TO_DEVIATION = 1.4826
_WITNESSES, _MOST_JUMPS, _LANDINGS = 16, 20, 24
# Below this share of unknown close pairs, each of them adds the price to the loss.
_RANGED, _PRICE = 0.1, 4.0


def broken_shares(pairs: Pairs, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each pair, the share of some of its triangles in which one side is far too long.

    A pair with no triangle, where nearly all have one, joins distant parts and counts as broken.
    """
    table = pairs.table(lengths + 1e-300)
    degrees = np.diff(table.indptr)
    broken, seen = np.zeros((2, len(lengths)))
    for turn in range(_WITNESSES):
        end, other = (pairs.first, pairs.second)[:: (-1) ** turn]
        places = table.indptr[end] + (rng.random(len(end)) * degrees[end]).astype(int)
        places = places.clip(max=table.nnz - 1)
        sides = np.array([lengths, table.data[places], table[other, table.indices[places]]])
        closed = sides[2] > 0
        seen += closed
        broken += closed & (2.15 * sides.max(axis=0) > 1.15 * sides.sum(axis=0))
    return np.where(seen > 0, broken / (seen + 1), float(np.mean(seen > 0) > 0.9))


def rescaled(fit: Ranges, roots: np.ndarray, by_length: bool = True) -> Ranges:
    """With the scale of noise that the misfits show, which may grow as a power of the distance."""
    lengths, used = fit.lengths, roots > 0
    typical = float(np.median(lengths[used])) or float(lengths.max()) or 1.0
    misfits, shape = np.abs(roots * fit.excess), np.ones(len(roots))
    if by_length and used.sum() >= 60:
        reach = np.maximum(lengths / typical, 0.2)
        thirds = np.array_split(np.flatnonzero(used)[np.argsort(reach[used])], 3)
        noise, size = (
            np.log((np.median(x[thirds[2]]) + 1e-300) / (np.median(x[thirds[0]]) + 1e-300))
            for x in (misfits, reach)
        )
        shape = reach ** np.clip(noise / max(size, 0.1), 0, 1)
    # The fit has absorbed as many misfits as it has unknowns.
    spare = max(1 - fit.points.size / used.sum(), 0.1)
    scale = _MEDIAN_TO_DEVIATION * np.median((misfits / shape)[used]) / spare
    return replace(fit, trust=roots / (shape * max(scale, 1e-9 * typical * roots.max())))


@dataclass(frozen=True)
class Crowding:
    """A radius within which most pairs are known, the others within it, and the count of all.

    Where nearly all close pairs are known, as within a radio's range, a place among points with
    no known distance is a worse one. That tells mirror images apart.
    """

    radius: float
    strangers: np.ndarray
    close: int

    @classmethod
    def of(cls, fit: Ranges) -> Self:
        pairs, tree = fit.pairs, KDTree(fit.points)
        radius = 0.9 * float(np.quantile(fit.lengths[fit.trust > 0], 0.9))
        if (tree.count_neighbors(tree, radius) - pairs.count) // 2 > 3 * len(pairs.first):
            return cls(radius, np.zeros((0, 2), int), 0)
        close = tree.query_pairs(radius, output_type="ndarray")
        known = np.isin(close @ [pairs.count, 1], pairs.first * pairs.count + pairs.second)
        return cls(radius, close[~known], len(close))

    @property
    def price(self) -> float:
        """What each close pair with no known distance adds to the loss."""
        return _PRICE * (len(self.strangers) < _RANGED * self.close)

    def costs(self, fit: Ranges) -> np.ndarray:
        """Each point's loss, per pair that it is in."""
        pairs, losses = fit.pairs, np.tile(fit.loss(fit.trust * fit.excess), 2)
        ends = np.r_[pairs.first, pairs.second]
        strangers = np.bincount(self.strangers.ravel(), minlength=pairs.count)
        costs = np.bincount(ends, losses, pairs.count) + self.price * strangers
        costs[fit.fixed] = 0
        return costs / np.bincount(ends, np.tile(fit.trust > 0, 2), pairs.count).clip(1)


def best_of(fits: list[Ranges]) -> Ranges:
    """The least loss on a common scale. Crowding counts if some fit is nearly free of it."""
    strictest = max(fits, key=lambda fit: float(np.median(fit.trust))).trust
    losses = np.array([replace(fit, trust=strictest).misfit ** 2 for fit in fits])
    crowds = [Crowding.of(fit) for fit in fits]
    if any(crowd.price for crowd in crowds):
        losses += [_PRICE * len(crowd.strangers) if crowd.close else np.inf for crowd in crowds]
    return fits[int(losses.argmin())]


def jumped(fit: Ranges, rng: np.random.Generator) -> Ranges:
    """Move the worst points, one at a time, to better places that no descent leads to."""
    pairs, points = fit.pairs, fit.points.copy()
    used = np.flatnonzero(fit.trust)
    ends = np.r_[pairs.first[used], pairs.second[used]]
    others, numbers = np.r_[pairs.second[used], pairs.first[used]], np.tile(used, 2)
    crowding, tree = Crowding.of(fit), KDTree(fit.points)
    radius, price, costs = crowding.radius, crowding.price, crowding.costs(fit)
    for point in np.argsort(-costs)[: min(_MOST_JUMPS + pairs.count // 20, (costs > 0).sum())]:
        fit.clock.check()
        links, near = numbers[ends == point], others[ends == point]
        if not len(links):
            continue
        low, high, trust, centres = fit.low[links], fit.high[links], fit.trust[links], points[near]
        ways = rng.standard_normal((_LANDINGS, points.shape[1]))
        about = rng.integers(len(links), size=_LANDINGS)
        radii = fit.lengths[links].clip(low, high)[about] / np.linalg.norm(ways, axis=1)
        places = centres[about] + radii[:, None] * ways
        for ease in (8, 8, 4, 4, 2, 2, 1, 1, 1, 1, 1, 1, 0):
            places[0] = points[point]
            offsets = places[:, None] - centres
            lengths = np.linalg.norm(offsets, axis=2) + 1e-9 * radius + 1e-300
            excess = lengths - lengths.clip(low, high)
            if ease:
                pulls = trust**2 / (1 + (trust * excess / (ease * fit.knee)) ** 2)
                pulls /= pulls.sum(axis=1, keepdims=True)
                places -= 1.5 * np.einsum("kp,kpd->kd", pulls * excess / lengths, offsets)
        apart = np.setdiff1d(np.concatenate(tree.query_ball_point(places, radius)), [point, *near])
        crowd = np.linalg.norm(places[:, None] - points[apart.astype(int)], axis=2) < radius
        points[point] = places[np.argmin(fit.loss(trust * excess).sum(1) + price * crowd.sum(1))]
    return replace(fit, points=points)


def concentration(pairs: Pairs, roots: np.ndarray, points: np.ndarray) -> tuple[int, float] | None:
    """How few pairs hold what share of the squared error, if noise is no likely cause of that."""
    used = roots > 0
    given, found = pairs.distance[used], np.sqrt(pairs.squares(points))[used]
    errors, few = (roots[used] * (given**2 - found**2)) ** 2, int(np.ceil(0.03 * used.sum()))
    if used.sum() < 20 + points.size or errors.sum() <= 1e-10 * np.sum(roots[used] ** 2 * given**4):
        return None
    # Noise that grows with the distance also puts much of the error in a few long pairs.
    relative = ((given - found) / (found + (np.median(found) or given.max()))) ** 2
    share, relative_share = (np.sort(x)[-few:].sum() / x.sum() for x in (errors, relative))
    return (few, float(share)) if share > 0.5 and relative_share > 0.4 else None
