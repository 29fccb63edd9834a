"""Each part of the structure is read off a small model, and no proof depends on a line's place."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.core.clock import Clock
from rankmin.core.proofs import patterns
from rankmin.core.proofs.ranks import rank_bounds_of
from rankmin.core.structure import Structure
from rankmin.core.structure.measurements import range_along


def structure_of(objective, constraints):
    return Structure(rm.Problem(rm.Minimize(objective), constraints)._build(True).program)


def words(structure):
    return "; ".join(structure.described())


def least_rank(matrix, constraints):
    return rank_bounds_of(structure_of(rm.rank(matrix), constraints), Clock()).total


def test_a_model_without_structure_has_no_parts():
    X, rng = cp.Variable((4, 5)), np.random.default_rng(0)
    structure = structure_of(rm.rank(X), [cp.sum(cp.multiply(rng.normal(size=(4, 5)), X)) >= 1])
    assert words(structure) == ""


def test_distances_are_found_once_with_their_bounds():
    points, G = np.random.default_rng(0).random((6, 2)), cp.Variable((6, 6), PSD=True)
    i, j = np.triu_indices(6, 1)
    squares, stated = ((points[i] - points[j]) ** 2).sum(1), G[i, i] + G[j, j] - 2 * G[i, j]
    structure = structure_of(rm.rank(G), [stated >= 0.9 * squares, stated <= 1.1 * squares])
    distances, unit = structure.distances, structure.program.blocks[0].units[0]
    assert distances is structure.distances
    assert unit * distances.lower == pytest.approx(0.9 * squares)
    assert unit * distances.upper == pytest.approx(1.1 * squares)
    assert "15 distances among 6 points" in words(structure)


def test_distances_in_a_cost_bound_nothing():
    G, (i, j) = cp.Variable((5, 5), PSD=True), np.triu_indices(5, 1)
    misfit = cp.sum_squares(G[i, i] + G[j, j] - 2 * G[i, j] - (i - j) ** 2)
    structure = structure_of(misfit, [rm.rank(G) <= 2])
    assert structure.distances is None
    assert "a cost that fits 10 distances" in words(structure)


def test_entry_bounds_give_ranges_an_enclosure_and_a_ceiling():
    X = cp.Variable((3, 4))
    structure = structure_of(rm.rank(X), [X >= 1, X <= 2])
    (ranges,), (block,) = structure.entry_ranges, structure.program.blocks
    unit = block.units[0]
    assert unit * ranges.low == pytest.approx(1, rel=1e-5)
    assert unit * ranges.high == pytest.approx(2, rel=1e-5)
    assert unit * block.matrices(structure.enclosure.centre) == pytest.approx(1.5)
    assert unit * structure.ceilings == pytest.approx(2 * np.sqrt(12))
    assert "12 entries of known sign" in words(structure)


def test_a_sum_is_bounded_only_by_its_multiples():
    X = cp.Variable((3, 3))
    rules = [2 * cp.trace(X) <= 8, cp.trace(X) >= 1, X[0, 0] + X[1, 1] + 1.001 * X[2, 2] <= 2]
    program = structure_of(rm.rank(X), rules).program
    block = program.blocks[0]
    slopes = block.units[0] * block.F[block.places[1] == block.places[2]].sum(axis=0)
    assert range_along(program, slopes) == pytest.approx((1, 4))


def test_norm_bounds_give_a_ball_and_an_ellipsoid():
    X, data = cp.Variable((3, 4)), np.random.default_rng(0).normal(size=(3, 4))
    structure = structure_of(rm.rank(X), [cp.norm(X[k] - data[k]) <= 0.1 for k in range(3)])
    block = structure.program.blocks[0]
    assert block.units[0] * block.matrices(structure.ellipsoid.fit)[0] == pytest.approx(data)
    assert "a ball on 4 measurements" in words(structure)


@pytest.mark.parametrize("separable", [True, False])
def test_a_cost_is_separable_only_with_weights_of_rank_one(separable):
    X, rng = cp.Variable((4, 3)), np.random.default_rng(0)
    weights = np.outer([1, 2, 3, 4], [1, 2, 3]) if separable else rng.uniform(1, 2, (4, 3))
    cost = cp.sum_squares(cp.multiply(weights, X - rng.normal(size=(4, 3))))
    assert ("separable" in words(structure_of(cost, [rm.rank(X) <= 1]))) == separable


def test_a_regression_and_sparse_equations_are_told_apart():
    x, A = cp.Variable(8), np.random.default_rng(0).normal(size=(5, 8))
    regression = structure_of(cp.sum_squares(A @ x - 1), [rm.card(x) <= 2])
    equations = structure_of(rm.card(x), [A @ x == 1])
    assert words(regression) == "a regression on 8 counted columns"
    assert "5 equations in 8 counted entries" in words(equations)
    assert equations.design is None
    assert equations.stated_equations.A.shape == (5, 8)


def test_lifts_show_their_two_values_pairs_and_circles():
    X, Z = cp.Variable((5, 5), PSD=True), cp.Variable((4, 4), hermitian=True)
    lift = [X[0, 0] == 1, rm.rank(X) <= 1, np.arange(1, 5) @ X[0, 1:] == 4]
    assert "4 two-valued" in words(structure_of(0, [*lift, cp.diag(X)[1:] == X[0, 1:]]))
    pairs = [X[0, 1:] >= 0, X[1, 2] + X[3, 4] == 0]
    assert "2 complementary pairs" in words(structure_of(0, [*lift, *pairs]))
    circles = [Z >> 0, cp.diag(Z) == 1, cp.sum(Z[0, 1:]) == 1 + 1j, rm.rank(Z) <= 1]
    assert "3 entries on circles" in words(structure_of(0, circles))


def moment_matrix(dimension, degree, rows_seed, columns_seed):
    """Of the cube, with its moments known up to an odd degree, and its lines shuffled."""
    powers = [p for p in product(range(degree + 2), repeat=dimension) if sum(p) <= degree + 1]
    basis, y = [p for p in powers if 2 * sum(p) <= degree + 1], cp.Variable(len(powers))
    rows, columns = (np.random.default_rng(s).permutation(basis) for s in (rows_seed, columns_seed))
    known = [k for k, p in enumerate(powers) if sum(p) <= degree]
    exact = [np.prod([0 if a % 2 else 1 / (a + 1) for a in powers[k]]) for k in known]
    M = y[np.array([[powers.index(tuple(p + q)) for q in columns] for p in rows])]
    return M, [y[known] == np.array(exact)]


def test_a_moment_matrix_in_any_order():
    """A cubature rule of degree 7 on the square needs 12 points."""
    M, moments = moment_matrix(2, 7, 0, 0)
    problem = rm.Problem(rm.Minimize(rm.rank(M)), [M >> 0, *moments, rm.rank(M) <= 11])
    assert problem.solve().status == "infeasible"
    assert least_rank(M, [M >> 0, *moments]) == 12


@pytest.mark.parametrize(("dimension", "degree", "nodes"), [(2, 5, 7), (2, 9, 17), (3, 3, 5)])
def test_rows_and_columns_of_moments_may_be_in_different_orders(dimension, degree, nodes):
    assert {least_rank(*moment_matrix(dimension, degree, s, s + 1)) for s in range(3)} == {nodes}


@pytest.mark.parametrize("kind", ["fixed", "near", "signs", "triangle"])
def test_a_bound_survives_shuffling_and_transposing(kind):
    rng = np.random.default_rng(1)
    data, known = rng.normal(size=(14, 9)), rng.random((14, 9)) < 0.6
    if kind == "triangle":
        data[rng.random(data.shape) < 0.7] = 0

    def bound(data, known):
        X = cp.Variable(data.shape)
        rules = {
            "near": [cp.abs(X[known] - data[known]) <= 0.01],
            "signs": [cp.multiply(np.sign(data[known]), X[known]) >= 1],
        }
        return least_rank(X, rules.get(kind, [X[known] == data[known]]))

    shuffles = [np.ix_(rng.permutation(14), rng.permutation(9)) for _ in range(3)]
    found = {bound(data[lines], known[lines]) for lines in shuffles} | {bound(data.T, known.T)}
    assert found == {bound(data, known)}
    assert min(found) > 1


@pytest.mark.parametrize("seed", range(3))
def test_the_patterns_hold_only_known_entries(seed):
    known = np.random.default_rng(seed).random((30, 30)) < 0.7
    disjoint = list(patterns.disjoint_submatrices(known, 3, 4))
    principal = patterns.principal_submatrix(known)
    for rows, columns in [*disjoint, *patterns.full_submatrices(known), (principal, principal)]:
        assert len(rows) > 2
        assert known[np.ix_(rows, columns)].all()
    taken = np.concatenate([rows for rows, _ in disjoint])
    assert len(set(taken)) == len(taken) > 20


def test_matrix_inequalities_may_hold_the_lines_in_any_order():
    rng, X, S = np.random.default_rng(0), cp.Variable((5, 4)), cp.Variable((5, 5), symmetric=True)
    left, right = (np.linalg.qr(rng.normal(size=(side, 4)))[0] for side in (5, 4))
    data, rows, columns = left * [3, 1.1, 1.05, 0.9] @ right, [3, 0, 4, 1, 2], [2, 0, 3, 1]
    shuffled = [cp.sigma_max((X - data)[rows][:, columns].T) <= 1]
    assert least_rank(X, shuffled) == 3
    structure = structure_of(rm.rank(X), shuffled)
    assert structure.program.blocks[0].units * structure.ceilings == pytest.approx(4)
    assert least_rank(S, [S[rows][:, rows] >> left * [2, 1, -1, -1] @ left.T]) == 2
