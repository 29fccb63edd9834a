"""Swaps under counts, and coordinate descent in a box, against enumeration."""

from itertools import permutations, product

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.core.clock import Clock
from rankmin.core.structure.counts import find_counts
from rankmin.methods.starts.count_walks import BinaryQuadratic, CountWalks

CHOICES = np.array(list(product([0, 1], repeat=12)))
LINES, COLUMNS = np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))
ALL = np.ones((1, 12))
# Each has some rows, their right-hand sides, and whether they are equations.
RULES = {
    "count": [(3 * ALL, 15, True)],
    "range": [(ALL, 4, False), (-ALL, -2, False)],
    "one-hot and free entries": [(LINES[:2], 1, True)],
    "more sites than facilities": [(LINES, 1, True), (COLUMNS, 1, False)],
    "balanced parts": [(COLUMNS, 2, True), (LINES[:2], 3, True), (LINES[2:], 2, True)],
    "matching": [(LINES, 1, False), (COLUMNS, 1, False)],
    "groups and their total": [(LINES, 2, False), (ALL, 5, True)],
    "count and weight": [(ALL, 5, True), (np.arange(1.0, 13)[None], 22, False)],
}


@pytest.mark.parametrize("kind", RULES)
def test_walks_keep_the_rows_and_reach_the_best_choice(kind):
    rng, rules = np.random.default_rng(0), RULES[kind]
    A = np.vstack([rows for rows, _, _ in rules])
    b, equality = (np.concatenate([[rule[k]] * len(rule[0]) for rule in rules]) for k in (1, 2))
    pairs, c = np.triu(rng.normal(size=(12, 12)), 1), rng.normal(size=12)
    problem = BinaryQuadratic(c, pairs + pairs.T, A, b, equality)
    walks = CountWalks.at_random(problem, find_counts(A, b, equality), Clock(), rng)
    walks.advance(30, Clock(), rng)

    def cost(bits):
        holds = np.where(equality, bits @ A.T == b, bits @ A.T <= b).all(axis=1)
        return np.where(holds, bits @ c + ((bits @ pairs) * bits).sum(axis=1), np.inf)

    assert np.isfinite(cost(walks.best[np.isfinite(walks.lowest)])).all()
    assert cost(walks.best)[walks.lowest.argmin()] == pytest.approx(cost(CHOICES).min())


def test_counts_that_contradict_each_other_give_no_walks():
    A, b, equality = np.vstack([LINES, COLUMNS]), np.ones(7), np.ones(7, bool)
    problem = BinaryQuadratic(np.ones(12), np.zeros((12, 12)), A, b, equality)
    counts, rng = find_counts(A, b, equality), np.random.default_rng(0)
    assert CountWalks.at_random(problem, counts, Clock(), rng) is None


def test_a_quadratic_assignment():
    rng, lift = np.random.default_rng(0), rm.Lift(49, binary=True)
    flows, distances = (part + part.T for part in np.triu(rng.integers(1, 9, (2, 7, 7)), 1))
    X = cp.reshape(lift.x, (7, 7), order="C")
    cost = rm.Minimize(lift.quadratic(np.kron(flows, distances)))
    result = lift.problem(cost, [cp.sum(X, 0) == 1, cp.sum(X, 1) == 1]).solve()
    sites = np.array(list(permutations(range(7))))
    least = (flows * distances[sites[:, :, None], sites[:, None]]).sum(axis=(1, 2)).min()
    assert result.value == pytest.approx(least)
    assert result.history[0].stage == "count swaps"


def test_a_concave_cost_in_a_box_has_its_minimum_at_the_best_corner():
    rng, lift = np.random.default_rng(0), rm.Lift(12)
    root, c = rng.normal(size=(12, 12)), rng.normal(size=12)
    Q, corners = -root @ root.T, 3.0 * CHOICES - 1
    result = lift.problem(rm.Minimize(lift.quadratic(Q, c)), [lift.x >= -1, lift.x <= 2]).solve()
    assert result.value == pytest.approx(((corners @ Q + c) * corners).sum(axis=1).min())
