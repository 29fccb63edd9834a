"""A layout that places one point at a time, and keeps the best choices of mirror images.

This is branch and prune (Liberti, Lavor and Maculan, 2008), cut to a beam and eased for intervals.
"""

import numpy as np

from rankmin.apps.embed.pairs import Pairs
from rankmin.core.clock import Clock

MOST_BEAM_POINTS = 5000


def by_beam(
    pairs: Pairs,
    low: np.ndarray,
    high: np.ndarray,
    width: int,
    clock: Clock,
    rng: np.random.Generator,
) -> np.ndarray:
    """Points whose distances are near their intervals. Those without an upper end are left out."""
    closed, count = np.isfinite(high), pairs.count
    middle, half = (high + low) / 2, (high - low) / 2
    unit = float(np.median(middle[closed])) or 1.0
    weights = 1 / (half + 0.01 * unit)
    table = pairs.table(np.where(closed, np.arange(1.0, len(low) + 1), np.nan))
    beam = int(np.clip(1e8 / count**2, 4, 100))
    layouts, costs = np.zeros((1, count, width)), np.zeros(1)
    readiness, placed = 1e-3 * rng.random(count), np.zeros(count, bool)
    for _ in range(count):
        clock.check()
        new = int(np.argmax(np.where(placed, -1, readiness)))
        stored = slice(*table.indptr[new : new + 2])
        near, links = table.indices[stored], table.data[stored].astype(int) - 1
        readiness[near] += 1 + 0.5 * weights[links] / weights.max()
        near, links = near[placed[near]], links[placed[near]]
        placed[new] = True
        if not len(near):
            layouts[:, new] = unit * rng.standard_normal(width)
            continue
        places, misfits = _images(layouts[:, near], middle[links], weights[links], unit, rng)
        totals = (costs + np.log1p((misfits * weights[links]) ** 2).sum(axis=-1)).ravel()
        totals[len(costs) :][np.linalg.norm(places[0] - places[1], axis=1) < 0.02 * unit] = np.inf
        kept = np.argsort(totals)[: min(beam, np.isfinite(totals).sum())]
        layouts, costs = layouts[kept % len(costs)], totals[kept]
        layouts[:, new] = places.reshape(-1, width)[kept]
    return layouts[0]


def _images(
    centres: np.ndarray,
    radii: np.ndarray,
    weights: np.ndarray,
    unit: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """In each layout, the two places at these distances from the centres, and their misfits."""
    shares, width = weights**2 / np.sum(weights**2), centres.shape[2]
    middle = shares @ centres
    arms = centres - middle[:, None]
    blurred = arms + 1e-6 * unit * rng.standard_normal(arms.shape)
    normal = np.linalg.eigh((blurred.mT * shares) @ blurred)[1][:, :, 0]
    height = np.sqrt(np.maximum((radii**2 - np.sum(arms**2, axis=2)) @ shares, 0.01 * unit**2))
    places = np.multiply.outer([1, -1], height[:, None] * normal)
    for damping in (0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-4, 1e-5):
        offsets = places[:, :, None] - arms
        reach = np.linalg.norm(offsets, axis=3, keepdims=True) + 1e-12 * unit
        pulls = (offsets / reach).mT * shares
        hessian = pulls @ (offsets / reach) + damping * np.eye(width)
        places -= np.linalg.solve(hessian, pulls @ (reach - radii[:, None]))[..., 0]
    return middle + places, np.linalg.norm(places[:, :, None] - arms, axis=3) - radii
