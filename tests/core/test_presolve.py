"""Spellings of one program get the same rows, and values and multipliers find their way back."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import rankmin as rm
from rankmin.core.arrays import as_sparse, identity
from rankmin.core.presolve.elimination import presolve
from rankmin.core.presolve.far_rows import without_far_rows
from rankmin.core.presolve.prepare import prepare
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.model.building import build

RNG = np.random.default_rng(0)
M, DATA, ROW_UNITS = RNG.normal(size=(5, 6)), RNG.normal(size=5), 10 ** RNG.uniform(-3, 3, 5)


def program_of(A, b, equations=0, cost=None, counted=None):
    """`A @ x <= b`, the first rows as equations, with the first unknowns under `card`."""
    A = np.array(A, float)
    size = A.shape[1]
    F = np.eye(size)[:counted]
    blocks = (Block.of_entries((len(F), 1, 1), as_sparse(F), np.zeros(len(F)), 0),)
    cones, zero = Cones(equations, len(A) - equations), np.zeros(size)
    cost, b = zero if cost is None else np.array(cost, float), np.array(b, float)
    return Program(as_sparse(A), b, cones, blocks, np.ones(1), cost, identity(size), zero)


def lowered(objective, constraints):
    """With no help from the rewriting of expressions."""
    return build(rm.Minimize(objective), [], constraints).lowered


def table(program):
    """The linear rows in one order, with one sign for the equations."""
    rows, zero = np.column_stack([program.A.toarray(), program.b]), program.cones.zero
    rows[:zero] *= np.sign(rows[:zero, :1])
    return rows[np.argsort(rows[:, 0])]


def equations(x):
    s, t, e, w = cp.Variable(5), cp.Variable(5), M @ x, ROW_UNITS
    return {
        "two inequalities": [e <= DATA, e >= DATA],
        "scaled pair": [cp.multiply(w, e) <= w * DATA, 0.3 * e >= 0.3 * DATA],
        "repeated": [e == DATA, cp.multiply(w, e) == w * DATA, e <= DATA + 1],
        "slack": [e + s == DATA, s == 0],
        "pinched slack": [e + s == DATA, s <= 0, s >= 0],
        "no width": [cp.abs(e - DATA) <= 0],
        "two names": [t == e, s == 3 * t - 1, s == 3 * DATA - 1],
    }


def intervals(x):
    s, t, e, w = cp.Variable(5), cp.Variable(5), M @ x - DATA, ROW_UNITS
    return {
        "abs": [cp.abs(e) <= 0.1],
        "scaled": [cp.abs(cp.multiply(w, e)) <= 0.1 * w],
        "largest": [cp.norm_inf(e) <= 0.1],
        "loop": [cp.abs(e[i]) <= 0.1 for i in range(5)],
        "slack": [e + s == 0.1, s >= 0, s <= 0.2],
        "two slacks": [e + s == 0.1, e - t == -0.1, s >= 0, t >= 0],
        "name": [s == e, cp.abs(s) <= t, t <= 0.1],
        "hypograph": [cp.minimum(e, -e) >= t, t >= -0.1],
        "weaker rows": [cp.abs(e) <= 0.1, cp.abs(e) <= 1e4, 2 * e <= 7],
    }


SPELLINGS = [(kind, name) for kind in (equations, intervals) for name in kind(cp.Variable(6))]


@pytest.mark.parametrize(("kind", "name"), SPELLINGS)
@pytest.mark.parametrize("unit", [1.0, 1e3])
def test_spellings_give_the_same_scaled_rows(kind, name, unit):
    x = cp.Variable(6)
    e = M @ x - DATA
    plain = prepare(lowered(rm.card(x), [e == 0] if kind is equations else [e <= 0.1, e >= -0.1]))
    spelled = prepare(lowered(rm.card(unit * x), kind(unit * x)[name]))
    assert (spelled.size, spelled.cones) == (6, plain.cones)
    assert np.allclose(table(spelled), table(plain), 1e-9, 1e-12)
    assert np.allclose(spelled.blocks[0].F.toarray(), plain.blocks[0].F.toarray())


def test_an_epigraph_under_an_expression_goes():
    x = cp.Variable(6)
    program = presolve(lowered(rm.card(x), [cp.abs(M @ x) <= 1 + x[:5]]))
    assert (program.size, program.cones) == (6, Cones(nonneg=10))


@pytest.mark.parametrize(
    ("second", "level"), [([-1, -2 - 1e-12], -1), ([-1, -2], -1 + 1e-12), ([-1, -2], -1 - 1e-12)]
)
def test_a_nearly_opposite_pair_is_no_equation(second, level):
    program = presolve(program_of([[1, 2], second], [1, level]))
    assert (program.cones, program.contradiction) == (Cones(nonneg=2), "")


def test_a_narrow_interval_of_tiny_data_is_no_equation():
    assert presolve(program_of([[1, 2], [-1, -2]], [1e-20, 0])).cones == Cones(nonneg=2)


def test_rows_that_a_probe_cannot_tell_apart_both_stay():
    assert presolve(program_of([[1, 1e-17], [1, 2e-17]], [1, 2])).cones == Cones(nonneg=2)


def test_a_sum_defines_none_of_its_unknowns():
    A = np.vstack([[0, 1, 1, 1], -np.eye(4)[1:]])
    assert presolve(program_of(A, [1, 0, 0, 0], 1, cost=[0, 1, 2, 3], counted=1)).size == 4


def test_a_name_that_many_rows_read_stays():
    x, t = cp.Variable(40), cp.Variable()
    assert presolve(lowered(rm.card(x), [t == cp.sum(x), x <= t, x >= -t])).size == 41


def test_what_cancels_is_not_taken_for_data():
    A = [[0.1, 0.7, -0.3], [0.1 / 0.3, 0.7 / 0.3, -1], [1, 1, 0]]
    program = presolve(program_of(A, [0, 0, 1], 1, cost=[1 / 3, 7 / 3, -1], counted=2))
    assert (program.size, program.cones, program.has_cost) == (2, Cones(nonneg=1), False)


@pytest.mark.parametrize("name", ["permuted", "copy", "scaled copy", "flat", "square"])
def test_a_semidefinite_matrix_is_seen_in_any_spelling(name):
    G, Y, order = cp.Variable((5, 5), PSD=True), cp.Variable((5, 5)), [3, 0, 4, 1, 2]
    W = cp.reshape(cp.Variable(25), (5, 5), order="F")
    counted, held, rules = {
        "permuted": (G[order][:, order], G, []),
        "copy": (Y, G, [Y == G]),
        "scaled copy": (Y, G, [Y == 1e3 * G[order][:, order].T]),
        "flat": (W, W, [W == W.T, W >> 0]),
        "square": (Y, W, [Y == W, W >> 0]),
    }[name]
    program = prepare(lowered(rm.rank(counted), [*rules, cp.diag(held) == 1]))
    assert program.blocks[0].is_psd
    assert (program.size, program.cones) == (10, Cones())


def test_a_matrix_with_only_its_rows_permuted_is_not_semidefinite():
    G = cp.Variable((3, 3), PSD=True)
    program = prepare(lowered(rm.rank(G[[1, 2, 0]]), [cp.trace(G) == 1]))
    assert program.cones.psd == (3,)
    assert not program.blocks[0].is_psd


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_wide_box_sets_no_unit_and_can_be_left_out(is_complex):
    x = cp.Variable(6, complex=is_complex)
    rules = [M @ x == DATA, cp.abs(x[0]) <= 5]
    plain = prepare(lowered(rm.card(x), rules))
    near = without_far_rows(prepare(lowered(rm.card(x), [*rules, cp.abs(x) <= 1e4])))
    assert without_far_rows(plain) is None
    assert near.cones == plain.cones
    assert np.allclose(near.blocks[0].units, plain.blocks[0].units)


@pytest.mark.parametrize("name", ["trace", "simplex", "ball"])
def test_a_wide_box_sets_no_unit_where_zero_is_feasible(name):
    x, X = cp.Variable(5), cp.Variable((5, 5), PSD=True)
    held, counted, rules = {
        "trace": (X, rm.rank(X), [cp.trace(X) <= 2]),
        "simplex": (x, rm.card(x), [x >= 0, cp.sum(x) <= 2]),
        "ball": (x, rm.card(x), [cp.norm(M.T @ x) <= 2]),
    }[name]
    plain, boxed = (prepare(lowered(counted, rules + box)) for box in ([], [cp.abs(held) <= 1e6]))
    assert np.allclose(boxed.blocks[0].units, plain.blocks[0].units)


def random_linear_program(rng):
    """In x, names d, slacks s and an epigraph t; with a tie, a fixed unknown and parallel rows."""
    x, d, s, t = np.split(np.eye(13), [8, 10, 12])
    B, inside = rng.normal(size=(7, 8)) @ x, np.r_[0.3, 0.3, rng.uniform(-0.5, 0.5, 6), np.zeros(5)]
    at = B @ inside
    equal = [(x[0] - x[1], 0), (2 * x[2], 2 * inside[2]), (B[0] - d[0], 0), (B[1] - 3 * d[1], 0)]
    equal += [(B[2] + s[0], at[2] + 0.2), (B[3] + s[1], at[3])]
    below = [(sign * row, 1) for row in x for sign in (1, -1)]
    below += [(d[0], at[0] + 0.1), (-d[0], 0.1 - at[0]), (-s[0], 0), (s[1], 0), (-2 * s[1], 0)]
    below += [(B[4], at[4]), (-5 * B[4], -5 * at[4]), (B[5], at[5] + 2), (2 * B[5], 2 * at[5] + 1)]
    below += [(B[6] - t[0], at[6]), (-B[6] - t[0], -at[6]), (t[0] + 0.1 * x[3], 0.2)]
    A, b = map(np.array, zip(*equal, *below, strict=True))
    units, cost = 10 ** rng.uniform(-2, 2, len(b)), np.r_[rng.normal(size=10), np.zeros(3)]
    return replace(program_of(units[:, None] * A, units * b, len(equal), cost), blocks=())


def optimum(program):
    A, b, zero = program.A.toarray(), program.b, program.cones.zero
    found = linprog(program.cost, A[zero:], b[zero:], A[:zero], b[:zero], (None, None))
    return found.x, -np.r_[found.eqlin.marginals, found.ineqlin.marginals]


@pytest.mark.parametrize("seed", range(8))
def test_restored_values_and_multipliers_are_optimal(seed):
    stated = random_linear_program(np.random.default_rng(seed))
    program, zero = prepare(stated), stated.cones.zero
    assert (program.size, program.cones.zero) == (6, 2)
    x, y = optimum(program)
    x, y = program.restore(x), program.restore_multipliers(y, stated.cost)
    slack = stated.b - stated.A @ x
    assert np.allclose(stated.cost + stated.A.T @ y, 0, atol=1e-8)
    assert min(slack[zero:].min(), y[zero:].min(), -np.abs(slack[:zero]).max()) > -1e-8
    assert np.allclose(y * slack, 0, atol=1e-8)


def test_multipliers_of_a_square_come_back_in_its_cone():
    x, r, slope = cp.Variable(5), cp.Variable(5), M[:, 0]
    stated = lowered(slope @ x, [r == x - DATA, cp.sum_squares(r) <= 400])
    program = prepare(stated)
    z = cp.Variable(program.size)
    slack = program.b - program.A @ z
    cp.Problem(cp.Minimize(program.cost @ z), [cone := cp.SOC(slack[0], slack[1:])]).solve()
    y = program.restore_multipliers(np.concatenate(cone.dual_value, axis=None), stated.cost)
    head = stated.cones.linear
    assert np.allclose(stated.cost + stated.A.T @ y, 0, atol=1e-6)
    assert y[head] >= np.linalg.norm(y[head + 1 :]) - 1e-6
    assert -stated.b @ y == pytest.approx(slope @ DATA - 20 * np.linalg.norm(slope), 1e-6)


def test_multipliers_come_back_through_a_block_made_hermitian():
    W = cp.Variable((3, 3))
    rules = [W >> 0, W[0, 1] + W[2, 2] == 1, W[1, 0] + W[2, 2] == 1]
    stated = lowered(rm.rank(W), rules)
    program, gradient = prepare(stated), -stated.A[:2].sum(axis=0)
    assert (program.size, program.cones) == (6, Cones(zero=1))
    y = np.linalg.lstsq(program.A.toarray().T, -program.basis.T @ gradient)[0]
    assert np.allclose(program.restore_multipliers(y, gradient), [1, 1, 0, 0, 0, 0, 0, 0])


def test_round_off_at_a_good_point_sets_no_unit():
    A = [[0, 1, -1, 0], [0, -1, -1, 0], [0, 0, 1, -1], [-1, -1, 0, 0], [0, 0, -1, -1]]
    stated = program_of(A, [-2, 2, 0, 2, 1], cost=[0, 0, 0, 1], counted=1)
    program = prepare(stated, np.array([0, -2 + 4e-16, 3e-18, 0]))
    assert program.basis.data.min() > 1e-3


def test_explain_says_what_was_changed():
    x = cp.Variable(6)
    problem = rm.Problem(rm.Minimize(rm.card(x)), [M @ x <= DATA, 2 * M @ x >= 2 * DATA])
    assert "equations made of opposite inequalities: 5" in problem.explain().presolve


def test_equations_as_two_inequalities():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(20, 50)), cp.Variable(50)
    b = A[:, :6] @ rng.normal(size=6)
    problem = rm.Problem(rm.Minimize(rm.card(x)), [A @ x <= b, A @ x >= b])
    assert problem.solve(time_limit=10).rank == 6
    assert np.allclose(A @ x.value, b)


def test_distances_with_a_name():
    rng = np.random.default_rng(1)
    points = rng.random((100, 3))
    squares, near = ((points[:, None] - points) ** 2).sum(2), np.zeros((100, 100), bool)
    np.put_along_axis(near, np.argsort(squares)[:, 1:13], True, axis=1)
    i, j = np.nonzero(np.triu(near | near.T))
    measured = squares[i, j] * rng.uniform(0.985, 1.015, i.size)
    G, d = cp.Variable((100, 100), PSD=True), cp.Variable(i.size)
    rules = [d == G[i, i] + G[j, j] - 2 * G[i, j], d >= 0.98 * measured, d <= 1.02 * measured]
    problem = rm.Problem(rm.Minimize(rm.rank(G)), [*rules, cp.sum(G, axis=0) == 0])
    result = problem.solve(time_limit=10)
    assert (result.status, result.rank) == ("optimal", 3)
    assert np.abs(d.value / measured - 1).max() <= 0.02 + 1e-7
