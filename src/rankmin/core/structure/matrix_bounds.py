"""The semidefinite cones that hold a matrix above or below a constant, or in a spectral ball.

A cone may hold the matrix transposed, or with its lines in another order. The constants are then
given in the cone's order, which changes no rank, inertia or norm.
"""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Program
from rankmin.core.program.pencils import Pencil, cone_pencils


def one_sided_bounds(program: Program, view: Pencil) -> Iterator[tuple[float, Array]]:
    """Each sign and constant C with `sign * (M - C) >> 0`, for a symmetric M."""
    for cone in cone_pencils(program, len(view.constant)).values():
        for ordered in orderings(view, cone.sample, symmetric=True):
            if factor := cone.ratio(ordered):
                yield float(np.sign(factor)), ordered.constant - cone.constant / factor
                break


def spectral_balls(program: Program, view: Pencil) -> Iterator[tuple[Array, Array, Array]]:
    """Each constant P, Q and C with `[[P, M - C], [., Q]] >> 0`."""
    for cone in cone_pencils(program, sum(view.constant.shape)).values():
        for turned in (view, view.T):
            first, last = slice(len(turned.constant)), slice(len(turned.constant), None)
            for ordered in orderings(turned, cone.sample[first, last], symmetric=False):
                if factor := cone.corner_ratio(ordered):
                    P, Q = (cone.constant[part, part] / abs(factor) for part in (first, last))
                    yield P, Q, ordered.constant - cone.constant[first, last] / factor
                    break


def orderings(view: Pencil, sample: Array, symmetric: bool) -> Iterator[Pencil]:
    """The matrix as it is, and with its lines ranked by length as those of a sample are.

    The second is only a guess at the sample's order, which the caller checks on the coefficients.
    """
    yield view
    rows, columns = (_by_length(view.sample, k)[_by_length(sample, k).argsort()] for k in (1, 0))
    lines = np.ix_(rows, rows if symmetric else columns)
    yield Pencil(
        view.constant[lines], view.source, view.rows[lines], view.weights[lines], view.sample[lines]
    )


def _by_length(sample: Array, axis: int) -> Array:
    return np.argsort(np.linalg.norm(sample, axis=axis))
