"""Directions in which a convex set has no end: `-A @ ray` lies in the cones.

A ray that breaks a constraint by 1e-9 only says that the optimum is far away. So each entry of
`A @ ray` is forgiven its own round-off and no more.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import Array, peak, unpack
from rankmin.core.program import gauges
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_NEARLY_ZERO = 1e-8


def exact_ray(convex: ConvexSet, cost: Array, guess: Array) -> Array | None:
    """A ray of falling cost near a guess, if one passes the test."""
    ray = np.where(np.abs(guess) > _NEARLY_ZERO * peak(guess), guess, 0)
    for candidate in (guess, ray, _on_tight_rows(convex, ray)):
        falls = cost @ candidate < min(cost @ guess / 2, -1e-10 * np.abs(cost) @ np.abs(candidate))
        slack = -(convex.A @ candidate)
        slack[np.abs(slack) <= 2 * PRODUCT_ROUND_OFF * (abs(convex.A) @ np.abs(candidate))] = 0
        if falls and _inside(convex.cones, slack):
            return candidate
    return None


def _on_tight_rows(convex: ConvexSet, ray: Array) -> Array:
    tight = convex.A[np.abs(convex.A @ ray) <= _NEARLY_ZERO * peak(ray)][:, ray != 0]
    moved = ray.copy()
    if tight.nnz:
        moved[ray != 0] -= lsqr(tight, tight @ ray[ray != 0], atol=1e-14, btol=1e-14)[0]
    return moved


def _inside(cones: Cones, slack: Array) -> bool:
    holds = not slack[: cones.zero].any() and (slack[cones.inward > 0] >= 0).all()
    for rows in (rows for rows in cones.soc_batches if rows.shape[1] > 1):
        # As a product, the test keeps its accuracy on the cones that stand for a square.
        head, first = slack[rows[:, 0]], np.abs(slack[rows[:, 1]])
        room = np.maximum(head - first, 0) * (head + first) * (1 + 2 * PRODUCT_ROUND_OFF)
        holds &= (first <= head * (1 + 2 * PRODUCT_ROUND_OFF)).all()
        holds &= (np.sum(slack[rows[:, 2:]] ** 2, axis=1) <= room).all()
    for side, rows in cones.psd_batches if holds else ():
        matrices = unpack(slack[rows], side)
        roots = np.sqrt(np.einsum("pii->pi", matrices)) + 1e-100
        lowest = np.linalg.eigvalsh(matrices / roots[:, :, None] / roots[:, None]).min()
        holds &= lowest >= -2 * PRODUCT_ROUND_OFF * side
    return bool(holds) and not gauges.outside(cones, slack[cones.triples])[0].any()
