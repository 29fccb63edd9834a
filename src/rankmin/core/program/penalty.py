"""Half the squared distance from a slack vector to a product of cones, and its derivatives."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rankmin.core.arrays import (
    Array,
    Matrix,
    adjoint,
    dense,
    pack,
    scaled,
    triangle_positions,
    unpack,
)
from rankmin.core.program import gauges
from rankmin.core.program.cones import Cones
from rankmin.core.program.repeats import Repeats

# A Hessian as signed squares: the sum of sign * B.T @ B.
Squares = list[tuple[float, Matrix]]

_MOST_DENSE_ENTRIES = 3e7
_MOST_GATHERED = 5e4
_NEGLIGIBLE_WEIGHT = 1e-3
_WARINESS = 0.3


class Penalty:
    """The penalty at one slack vector.

    `outside` is what the slack must lose to lie in the cones. It is also the `gradient`, except
    on exponential and power cones. A linear row or an eigenvalue that is below `tight` counts as an
    equality.
    """

    def __init__(self, cones: Cones, slack: Array, tight: float = 0.0) -> None:
        self.cones, self.slack, self.tight = cones, slack, tight
        self.gradient = np.zeros_like(slack)
        self.gradient[: cones.zero] = slack[: cones.zero]
        self.gradient[cones.zero : cones.linear] = self._broken(slack[cones.zero : cones.linear])
        for rows in cones.soc_batches:
            self._second_order(rows)
        self._spectra = [self._semidefinite(side, rows) for side, rows in cones.psd_batches]
        self.value = 0.5 * float(self.gradient @ self.gradient)
        self.outside = self.gradient
        if cones.triples.size:
            distance, normal = gauges.outside(cones, slack[cones.triples])
            self.outside = self.gradient.copy()
            self.outside[cones.triples] = -distance[:, None] * cones.inward[cones.triples]
            self.gradient[cones.triples] = distance[:, None] * normal
            self.value += 0.5 * float(distance @ distance)

    def _broken(self, slack: Array) -> Array:
        return np.where(slack < self.tight, slack, 0.0) if self.tight else np.minimum(slack, 0)

    def _second_order(self, rows: Array) -> None:
        head, tail = self.slack[rows[:, 0]], self.slack[rows[:, 1:]]
        length = np.linalg.norm(tail, axis=1)
        polar = rows[(length <= -head) & (head < 0)]
        beside = length > np.abs(head)
        self.gradient[polar] = self.slack[polar]
        excess = (length - head)[beside] / 2
        self.gradient[rows[beside, 0]] = -excess
        self.gradient[rows[beside, 1:]] = (excess / length[beside])[:, None] * tail[beside]

    def _semidefinite(self, side: int, rows: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(unpack(self.slack[rows], side))
        self.gradient[rows] = pack((vectors * self._broken(values)[:, None]) @ adjoint(vectors))
        return values, vectors

    def _reach(self, elsewhere: float) -> float:
        typical = np.sqrt(2 * self.value / max(int(np.count_nonzero(self.gradient)), 1))
        return _WARINESS * max(typical, elsewhere)

    def _weights(self, slack: Array, reach: float) -> Array:
        return np.where(slack < self.tight, 1.0, 0.0) if self.tight else _nearness(slack, reach)

    def linear_weights(self, elsewhere: float = 0.0) -> Array:
        """The weight of each linear row in the Hessian, and zero for the other rows."""
        cones, weights = self.cones, np.zeros(self.cones.size)
        weights[: cones.zero] = 1
        inequalities = slice(cones.zero, cones.linear)
        weights[inequalities] = self._weights(self.slack[inequalities], self._reach(elsewhere))
        return weights

    def hessian(
        self, jacobian: Matrix, elsewhere: float = 0.0, repeats: Sequence[Repeats | None] = ()
    ) -> Squares:
        """The Gauss-Newton Hessian in unknowns that move the slack by `jacobian`.

        A constraint that holds by little more than the typical residual keeps some weight, or
        steps would zigzag across it. `elsewhere` is a typical residual outside the cones.
        """
        cones, reach, weights = self.cones, self._reach(elsewhere), self.linear_weights(elsewhere)
        squares: Squares = []
        for rows in cones.soc_batches:
            head, tail = self.slack[rows[:, 0]], self.slack[rows[:, 1:]]
            length = np.linalg.norm(tail, axis=1)
            polar = (length <= -head) & (head < 0)
            weights[rows[polar]] = 1
            near = np.where(~polar & (length > 0), _nearness(head - length, reach), 0.0)
            if near.any():
                rows, head, tail, length, near = (
                    a[near > 0] for a in (rows, head, tail, length, near)
                )
                direction = tail / length[:, None]
                bend = np.maximum(length - head, near * np.maximum(head - length, 0)) / (
                    2 * np.maximum(length, head)
                )
                weights[rows[:, 1:]] = bend[:, None]
                normal = (
                    np.column_stack([-np.ones(len(rows)), direction]) * np.sqrt(near / 2)[:, None]
                )
                radial = np.sqrt(bend)[:, None] * direction
                squares.append((1, _combine(normal, rows, jacobian)))
                squares.append((-1, _combine(radial, rows[:, 1:], jacobian)))
        batches = zip_longest(cones.psd_batches, self._spectra, repeats)
        for (_, rows), (values, vectors), repeated in batches:
            if (near := self._weights(values, reach)).any():
                of_cones = _semidefinite_rows(rows, values, vectors, near, jacobian, repeated)
                squares.append((1, of_cones))
        if cones.triples.size:
            squares += self._gauge_rows(jacobian)
        active = np.flatnonzero(weights)
        if len(active) < cones.size:
            jacobian = jacobian[active]
        if cones.size > cones.zero:
            jacobian = scaled(jacobian, np.sqrt(weights[active]))
        return [(1, jacobian), *squares]

    def _gauge_rows(self, jacobian: Matrix) -> Squares:
        points = self.slack[self.cones.triples]
        step = 1e-5 * np.abs(points).max(axis=1, keepdims=True) + 1e-100
        probes = points + np.vstack([np.zeros(3), np.eye(3)])[:, None] * step
        distance, normal = gauges.outside(self.cones, probes)
        out = distance[0] > 0
        gradient = distance[..., None] * normal
        bend = ((gradient[1:] - gradient[0]) / step).transpose(1, 0, 2)[out]
        # Differences across the boundary miss the normal's own square, which is always there.
        square = normal[0, out, :, None] * normal[0, out, None, :]
        bend = np.where(distance[:, out].min(axis=0)[:, None, None] > 0, bend, square)
        values, vectors = np.linalg.eigh((bend + adjoint(bend)) / 2)
        roots = adjoint(vectors * np.sqrt(np.clip(values, 0, 1e3))[:, None]).reshape(-1, 3)
        return [(1, _combine(roots, np.repeat(self.cones.triples[out], 3, axis=0), jacobian))]


def _combine(coefficients: Array, rows: Array, jacobian: Matrix) -> Matrix:
    """One linear combination of the Jacobian's rows per line of the two tables."""
    count, length = rows.shape
    if isinstance(jacobian, np.ndarray) and rows.size * jacobian.shape[1] <= _MOST_GATHERED:
        return (coefficients[:, None] @ jacobian[rows])[:, 0]
    pattern = (coefficients.ravel(), rows.ravel(), length * np.arange(count + 1))
    combined = sparse.csr_array(pattern, shape=(count, jacobian.shape[0])) @ jacobian
    return dense(combined) if count <= 4 else combined


def _nearness(slack: Array, reach: float) -> Array:
    """1 for a violated constraint, falling to 0 for one that holds by many times `reach`."""
    if not reach:
        return np.where(slack < 0, 1.0, 0.0)
    weights = 1 / (1 + (np.clip(slack, 0, 1e3 * reach) / reach) ** 2)
    return np.where(weights > _NEGLIGIBLE_WEIGHT, weights, 0.0)


def _semidefinite_rows(
    rows: Array,
    values: Array,
    vectors: Array,
    near: Array,
    jacobian: Matrix,
    repeats: Repeats | None,
) -> Matrix:
    """Rows `sqrt(weight) * v_i' dS v_j`, for each eigenvalue i near zero or below, and all j."""
    cone, which = np.nonzero(near)
    side, unknowns = values.shape[1], jacobian.shape[1]
    chosen, others = values[cone, which, None], values[cone]
    low, high = np.minimum(chosen, others), np.maximum(chosen, others)
    weight = np.minimum(low, 0) / (np.minimum(low, -1e-300) - np.maximum(high, 0))
    weight = np.maximum(weight, np.sqrt(near[cone, which, None] * near[cone]))
    weight *= np.where(near[cone] == 0, 2, 1)  # the entry (j, i) has no row of its own
    active = near.any(axis=1)
    if repeats is not None and active.sum() * len(repeats.firsts) < len(cone) * side:
        table = np.zeros(vectors.shape)
        table[cone, which] = weight
        return repeats.rows(rows[active], vectors[active], table[active], jacobian)
    if len(cone) * side * max(side, unknowns) > _MOST_DENSE_ENTRIES:
        return _semidefinite_operator(rows, vectors, (cone, which), np.sqrt(weight), jacobian)
    position, scale = triangle_positions(side)
    coefficients = vectors[cone, :, which][:, None, :] * scale
    touched = rows[cone, :1, None] + position
    halves = _combine(coefficients.reshape(-1, side), touched.reshape(-1, side), jacobian)
    turn = adjoint(vectors[cone]) * np.sqrt(weight)[:, :, None]
    turned = turn @ dense(halves).reshape(len(cone), side, unknowns)
    return turned[weight > _NEGLIGIBLE_WEIGHT]


def _semidefinite_operator(
    rows: Array, vectors: Array, negative: tuple[Array, Array], roots: Array, jacobian: Matrix
) -> LinearOperator:
    side = vectors.shape[1]
    moved = jacobian[rows.ravel()]

    def forward(step: Array) -> Array:
        change = unpack((moved @ step).reshape(rows.shape), side)
        return ((adjoint(vectors) @ change @ vectors)[negative] * roots).ravel()

    def backward(image: Array) -> Array:
        inner = np.zeros_like(vectors)
        inner[negative] = image.reshape(roots.shape) * roots
        return moved.T @ pack(vectors @ (inner + adjoint(inner)) @ adjoint(vectors) / 2).ravel()

    return LinearOperator((roots.size, jacobian.shape[1]), forward, backward, dtype=float)
