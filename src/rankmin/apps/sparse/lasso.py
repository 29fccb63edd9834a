"""The path of `minimize norm(A @ x - b)^2 / 2 + penalty * norm1(x)`, as the penalty falls.

It is piecewise linear, and is followed from kink to kink (Osborne, Presnell and Turlach, 2000).
"""

from collections.abc import Iterator

import numpy as np

from rankmin.apps.sparse.model import Equations
from rankmin.core.clock import Clock

_DEPENDENT = 1e-10  # of a column's square, outside the active ones


def lasso_path(
    equations: Equations, clock: Clock
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For 1, 2, ... active columns: those columns, the lasso's weights on them just before the next
    joins, and their least-squares weights. The data must be real."""
    A, moments = equations.A, equations.A.T @ equations.b
    active, signs, grams = list[int](), list[float](), np.zeros((0, A.shape[1]))
    penalty, most, last = np.inf, 0, -1
    for _ in range(4 * min(A.shape) + 1):
        clock.check()
        solved = np.linalg.solve(grams[:, active], np.column_stack([moments[active], signs, grams]))
        plain, shrinking = solved[:, 0], solved[:, 1]
        rest, pull = moments - plain @ grams, shrinking @ grams
        free = 1 - np.sum(grams * solved[:, 2:], axis=0) > _DEPENDENT
        with np.errstate(divide="ignore", invalid="ignore"):
            joining = np.where(free, np.abs(rest) / (1 - np.sign(rest) * pull), 0)
            leaving = np.where(np.array(active) != last, plain / shrinking, 0)
        joining, leaving = (np.where(t < penalty * (1 + 1e-9), t, 0) for t in (joining, leaving))
        penalty = max(joining.max(), leaving.max(initial=0))
        if len(active) > most:
            most = len(active)
            yield np.array(active), plain - penalty * shrinking, plain
        if penalty <= 1e-13 * np.abs(moments).max():
            return
        if penalty == joining.max():
            active.append(last := int(joining.argmax()))
            signs.append(np.sign(rest[last]))
            grams = np.vstack([grams, A[:, last] @ A])
        else:
            place, last = int(leaving.argmax()), -1
            del active[place], signs[place]
            grams = np.delete(grams, place, axis=0)
