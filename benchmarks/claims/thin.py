"""Models with few unknowns, thin shapes and repeated patterns, around a planted point.

Generic data hide a proof that takes one matrix for another, or a single column for a whole table.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import rankmin as rm
from claims.checks import check_least_value, check_point
from claims.draws import ANSWERED, Rng, pick, solved, sometimes

_SHAPES = ((1, 1), (2, 2), (3, 3), (3, 3), (4, 4), (2, 1), (3, 1), (1, 3), (2, 3))


class Pencils:
    """Small integer matrices that move with a few unknowns, along the same few patterns."""

    def __init__(self, rng: Rng) -> None:
        self.rng, self.shape = rng, pick(rng, _SHAPES)
        self.symmetric = self.shape[0] == self.shape[1] and sometimes(rng, 0.8)
        self.x = cp.Variable(int(rng.integers(1, 5)))
        self.x.value = self.planted = rng.integers(-3, 4, self.x.size) * pick(rng, (1.0, 0.5))
        corner = np.zeros(self.shape)
        corner[0, 0] = 1
        patterns = [np.eye(*self.shape), np.ones(self.shape), corner]
        patterns += [self.integers(), self.integers()]
        self.patterns = [patterns[k] for k in rng.permutation(5)[: pick(rng, (1, 2, 4))]]

    def integers(self, rank: int = 4, definite: bool = False) -> np.ndarray:
        left, right = (self.rng.integers(-2, 3, (side, rank)) * 1.0 for side in self.shape)
        signs = 1 if definite else self.rng.choice([1, 1, -1], rank)
        return left * signs @ left.T if self.symmetric else left @ right.T

    def through(self, matrix: np.ndarray) -> cp.Expression:
        """A pencil that has this value at the planted point."""
        moving = self.rng.permutation(self.x.size)[: pick(self.rng, (1, 1, 2, 4))]
        steps = self.x - self.planted
        return matrix + sum(steps[k] * pick(self.rng, self.patterns) for k in moving)

    def term(self) -> tuple[Any, int]:
        """A count, and its value at the planted point."""
        M = self.through(self.integers(pick(self.rng, (0, 1, 1, 2))))
        M = 1j * M if not self.symmetric and sometimes(self.rng, 0.25) else M
        kind = pick(self.rng, ("rank", "rank", "rank", "entries", "rows", "negative"))
        if kind == "negative" and self.symmetric:
            return rm.negative_eigenvalues(M), int((np.linalg.eigvalsh(M.value) < -1e-9).sum())
        if kind == "entries":
            return rm.card(M), np.count_nonzero(M.value)
        if kind == "rows":
            return rm.card(M, axis=1), int(M.value.any(axis=1).sum())
        return rm.rank(M), int(np.linalg.matrix_rank(M.value))

    def convex(self) -> cp.Expression:
        M, slope = self.through(self.integers()), self.rng.integers(-2, 3, self.x.size)
        kinds = [cp.sum_squares(M), cp.sum_squares(M), cp.norm(M, "fro"), cp.sigma_max(M)]
        kinds += [cp.norm1(M), cp.max(cp.abs(M)), cp.sum(cp.huber(M)), slope @ self.x]
        return pick(self.rng, [*kinds, cp.lambda_max(M) if self.symmetric else cp.sum(M)])

    def constraint(self) -> cp.Constraint:
        if self.symmetric and sometimes(self.rng, 0.4):
            return self.through(self.integers(pick(self.rng, (1, 4)), definite=True)) >> 0
        side = self.convex()
        return side <= side.value + pick(self.rng, (0, 0.01, 1))


def _around_a_point(form: str) -> Callable[[Rng, float], None]:
    def family(rng: Rng, time_limit: float) -> None:
        pencils = Pencils(rng)
        constraints = [pencils.constraint() for _ in range(rng.integers(3))]
        if sometimes(rng, 0.7):
            constraints.append(cp.abs(pencils.x) <= pick(rng, (3, 100)))
        terms, ranks = zip(*(pencils.term() for _ in range(pick(rng, (1, 1, 2)))), strict=True)
        cost = pencils.convex() + pick(rng, (0, 1)) * cp.sum_squares(pencils.x - pencils.planted)
        objective, known = {
            "least": (sum(terms), sum(ranks)),
            "limit": (cost, cost.value),
            "price": (cost + sum(terms), cost.value + sum(ranks)),
        }[form]
        limits = [sum(terms) <= sum(ranks)] if form == "limit" else []
        result = solved(rm.Problem(rm.Minimize(objective), constraints + limits), rng, time_limit)
        assert result.lower_bound <= sum(ranks), f"rank {sum(ranks)} exists: {result}"
        if result.status in ANSWERED:
            check_point(result, constraints, 1e3 * max(np.abs(pencils.x.value).max(), 1) ** 2)
        if result.status != "unbounded" or form == "least":
            check_least_value(result, float(known), 1e-5)

    return family


FAMILIES = {form: _around_a_point(form) for form in ("least", "limit", "price")}
