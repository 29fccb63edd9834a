"""Groups of points that hang on a few others, their hinge, and so may be mirrored about those."""

from collections.abc import Iterable
from typing import Any

import numpy as np

_LARGEST, _MOST_SEEDS = 30, 300


def neighbours(links: Any) -> list[set[int]]:
    """Those of each point, from a symmetric sparse table."""
    return [set(row.tolist()) for row in np.split(links.indices, links.indptr[1:-1])]


def flaps(
    near: list[set[int]], seeds: Iterable[int], fixed: set[int], widest: int
) -> dict[frozenset[int], set[int]]:
    """The groups that grow from the seeds, each with its hinge of at most `widest` points."""
    found = {}
    for new in map(int, seeds):
        flap, hinge = set[int](), set[int]()
        while new not in fixed and len(flap) < min(_LARGEST, len(near) // 2):
            flap.add(new)
            hinge = (hinge | near[new]) - flap
            if not hinge or len(hinge) > _LARGEST + widest:
                break
            if len(hinge) <= widest:
                found[frozenset(flap)] = hinge
            reached = flap | hinge
            new = min(hinge, key=lambda k: (k in fixed, len(near[k] - reached), k))
    return found


def loose_points(links: Any, fixed: np.ndarray, width: int) -> list[int]:
    """Points that hang, alone or in a small group, on no more others than there are dimensions."""
    degrees, held = np.diff(links.indptr), set(fixed.tolist())
    loose = set(np.flatnonzero(degrees <= width).tolist()) - held
    if width <= 3 and degrees.min() < _LARGEST and degrees.mean() < 3 * _LARGEST:
        loose.update(*flaps(neighbours(links), np.argsort(degrees)[:_MOST_SEEDS], held, width))
    return sorted(loose)
