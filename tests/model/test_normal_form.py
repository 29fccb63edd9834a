"""The answer does not depend on how a model is spelled, and no rewriting changes the problem."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.model.normal_form.draft import Change


def columns(n, rows=100):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n)) @ (np.eye(n) + 0.4 * rng.normal(size=(n, n)))
    return A, A[:, :10] @ rng.normal(size=min(n, 10)) + 3 * rng.normal(size=rows)


def best_subset(A, b, count):
    subsets = itertools.combinations(range(A.shape[1]), count)
    return min(np.linalg.lstsq(A[:, chosen], b)[1][0] for chosen in subsets)


def removed(problem):
    return {id(variable) for variable, _ in problem._normal_form().draft.removed}


def test_distances_with_a_name():
    rng = np.random.default_rng(1)
    points = rng.random((100, 3))
    table, near = ((points[:, None] - points) ** 2).sum(2), np.zeros((100, 100), bool)
    np.put_along_axis(near, np.argsort(table)[:, 1:13], True, axis=1)
    i, j = np.nonzero(np.triu(near | near.T))
    measured = table[i, j] * rng.uniform(0.985, 1.015, i.size)
    G, d = cp.Variable((100, 100), PSD=True), cp.Variable(i.size)
    rules = [d == G[i, i] + G[j, j] - 2 * G[i, j], d >= 0.98 * measured, d <= 1.02 * measured]
    result = rm.Problem(rm.Minimize(rm.rank(G)), [*rules, cp.sum(G, axis=0) == 0]).solve()
    assert (result.status, result.rank) == ("optimal", 3)
    assert d.value == pytest.approx(rules[0].args[1].value)


def test_residuals_with_a_name():
    rng, X, R = np.random.default_rng(0), cp.Variable((15, 15)), cp.Variable((80, 15))
    W = rng.normal(size=(80, 15))
    Y = W @ rng.normal(size=(15, 3)) @ rng.normal(size=(3, 15)) + rng.normal(size=(80, 15))
    problem = rm.Problem(rm.Minimize(cp.sum_squares(R)), [W @ X - Y == R, rm.rank(X) <= 3])
    assert problem.solve().status == "optimal"
    assert R.value == pytest.approx(W @ X.value - Y)


def test_an_epigraph_is_proved_and_explained():
    (A, b), x, t = columns(30), cp.Variable(30), cp.Variable(name="level")
    problem = rm.Problem(rm.Minimize(t), [cp.sum_squares(A @ x - b) <= t, rm.card(x) <= 5])
    explanation = problem.explain()
    assert explanation.presolve == ("folded the epigraph of level",)
    assert "card" in str(explanation)
    assert x.value is None
    assert problem.solve().status == "optimal"
    assert t.value == pytest.approx(np.sum((A @ x.value - b) ** 2))


def named(rng, e, rules):
    """An affine vector, perhaps under a name."""
    d, k = cp.Variable(e.shape), e.size // 2
    spellings = [
        lambda: [d == e],
        lambda: [e - d == 0],
        lambda: [2 * d + 1 == 1 + e * 2],
        lambda: [d[i] == e[i] for i in rng.permutation(e.size)],
        lambda: [e[k:] == d[k:], d[:k] == e[:k]],
        lambda: [d[::-1] == e[::-1]],
        lambda: [d <= e, d >= e],
        lambda: [cp.multiply(w := rng.uniform(1, 2, e.size), d) == cp.multiply(w, e)],
    ]
    if rng.random() < 0.3:
        return e
    rules += spellings[rng.integers(len(spellings))]()
    return named(rng, d, rules) if rng.random() < 0.3 else d


def squares(rng, e, rules):
    """The sum of an affine vector's squares."""
    t = cp.Variable(e.size, nonneg=bool(rng.integers(2)))
    spellings = [
        lambda: (cp.sum_squares(e), []),
        lambda: (cp.sum(cp.square(e)), []),
        lambda: (cp.norm(e) ** 2, []),
        lambda: (sum(cp.square(e[i]) for i in range(e.size)), []),
        lambda: (cp.sum(cp.hstack([e[i] ** 2 for i in range(e.size)])), []),
        lambda: (cp.sum(t), [cp.square(e) <= t]),
        lambda: (cp.sum(t), [t[i] >= e[i] ** 2 for i in range(e.size)]),
        lambda: (cp.sum_squares(t), [e <= t, -t <= e]),
    ]
    cost, more = spellings[rng.integers(len(spellings))]()
    rules += more
    if rng.random() < 0.5:
        rules.append(3 * (level := cp.Variable()) >= 3 * cost)
        return level
    return cost


@pytest.mark.parametrize("seed", range(24))
def test_a_respelled_regression_keeps_its_answer_and_its_proof(seed):
    rng, x, rules = np.random.default_rng(seed), cp.Variable(6), []
    A, b = rng.normal(size=(10, 6)), rng.normal(size=10)
    cost = squares(rng, named(rng, A @ named(rng, x, rules) - b, rules), rules)
    count, least = rm.card(named(rng, x, rules)), best_subset(A, b, 2)
    objective, rule, expected = [
        (rm.Minimize(cost), count <= 2, least),
        (rm.Maximize(1 - cost), count <= 2, 1 - least),
        (rm.Minimize(count), cost <= 1.0001 * least, 2),
    ][seed % 3]
    result = rm.Problem(objective, [*rules, rule]).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(expected))
    assert all(np.max(rule.violation()) < 1e-7 for rule in rules)


x, t, v = cp.Variable(3), cp.Variable(), cp.Variable(3)
positive, boxed = cp.Variable(3, nonneg=True), cp.Variable(3, bounds=[-1, 0.5])
S, M = cp.Variable((2, 2), PSD=True), cp.Variable((2, 2))
z, c, sign = cp.Variable(3, complex=True), np.array([1.0, -2, 3]), cp.Parameter(value=-1.0)
fit = cp.sum_squares(x - c)
CONVEX = {
    "a sign": (fit, [positive == x], x),
    "bounds": (cp.sum_squares(boxed - c), [2 * boxed == x, x >= -1.5], None),
    "a sign that a weight mixes": (fit, [cp.multiply(c, positive) == x + 1], None),
    "no symmetry": (cp.sum_squares(M - np.array([[1, 2], [0, -1]])), [S == M], M),
    "symmetry": (cp.sum_squares(M - np.array([[1, 2], [0, -1]])), [S == M + M.T], S),
    "a real name": (cp.sum_squares(z - 1j - c), [v == z], None),
    "a broadcast name": (fit, [t == x], x),
    "a repeated entry": (fit + cp.sum_squares(v - 1), [v[[0, 0, 1]] == 2 * x], None),
    "both sides": (cp.sum_squares(v - c), [v == v[::-1] / 2 + 1], None),
    "cones": (fit + t, [cp.SOC(t, v), cp.Zero(v - x), cp.NonNeg(x[1] + 1)], t),
    "a floor": (fit + t, [cp.norm(x) <= t, t >= 3], t),
    "a floor of zero": (fit + cp.sum(positive), [x <= positive], positive),
    "weights of both signs": (fit + c @ v, [cp.abs(x) <= v, v <= 4], None),
    "a negative Parameter": (fit + sign * t, [cp.norm(x) <= t, t <= 2], None),
    "a square that falls": (fit + cp.square(t - 9), [cp.norm(x) <= t], None),
    "a square of a free level": (fit + cp.square(t), [-cp.sum(x) <= t], None),
    "a level in an equation": (fit + t, [cp.norm(x) <= t, cp.square(t - 5) <= 1], None),
    "a scalar level": (fit + t, [cp.abs(x) <= t], None),
    "a hypograph": (fit - cp.log(t), [t <= cp.min(x)], t),
    "a hypograph with a sign": (fit - cp.sum(positive), [positive <= x], positive),
    "a domain": (fit + 0 * t, [cp.power(x[1], 3) <= t], None),
    "a slack": (fit, [x + positive == 1, positive <= 2], x),
    "squares by entry": (fit, [2 * cp.square(x) - 1 <= c**2 / 4], None),
    "squares by column": (cp.sum_squares(M - 3), [cp.sum(M**2, axis=0) <= c[::2]], None),
    "nearly opposite": (fit, [x <= 1, x >= 1 - c**2 / 10], None),
    "weighted terms": (
        sum(k * cp.abs(x[k % 3] - k) + k * (x[0] - k) ** 2 for k in range(6)),
        [],
        None,
    ),
    "a loop": (fit, [np.cos(k * c) @ x + x[k % 3] <= k / 9 for k in range(9)], None),
}


@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.filterwarnings("ignore::rankmin.errors.DomainWarning")
def test_a_rewriting_keeps_the_optimum_that_cvxpy_finds(name):
    cost, rules, gone = CONVEX[name]
    expected = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL, ignore_dpp=True)
    problem = rm.Problem(rm.Minimize(cost), rules)
    result = problem.solve()
    assert result.value == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert (result.value_bound or -np.inf) <= expected + 1e-5
    assert gone is None or id(gone) in removed(problem)


def test_a_second_solve_reads_the_parameters_again():
    (A, b), x, r, t = columns(6, 12), cp.Variable(6), cp.Variable(12), cp.Variable()
    target, weight = cp.Parameter(12), cp.Parameter(value=1.0)
    rules = [r == A @ x - target, cp.sum_squares(r) <= t, t <= 1e4, rm.card(x) <= 2]
    problem = rm.Problem(rm.Minimize(weight * t), rules)
    for target.value in (b, b[::-1]):
        assert problem.solve().value == pytest.approx(best_subset(A, target.value, 2))
    weight.value = -1.0
    assert problem.solve().value == pytest.approx(-1e4)


def test_a_named_vector_under_card_has_exact_zeros_and_takes_a_start():
    rng, x, y, seen = np.random.default_rng(0), cp.Variable(4), cp.Variable(9), []
    A, start = rng.normal(size=(9, 4)), rng.normal(size=4)
    b = A @ start + np.eye(9)[3]
    problem = rm.Problem(rm.Minimize(rm.card(y)), [y == A @ x - b])
    hooks = rm.Hooks([{y: A @ start - b}], accept=lambda _: not seen.append(y.value))
    assert problem.solve(hooks=hooks).rank == np.count_nonzero(y.value) == 1
    assert seen[-1] == pytest.approx(y.value)


def test_two_names_of_one_matrix_stay_two_terms():
    X, Y, Z = (cp.Variable((3, 3)) for _ in range(3))
    problem = rm.Problem(rm.Minimize(rm.rank(Y) + rm.rank(Z)), [Y == X, Z == X, cp.diag(X) == 1])
    assert problem.solve().ranks == (1, 1)


def test_without_a_point_removed_variables_have_no_value():
    d = cp.Variable(3, nonneg=True, value=np.ones(3))
    assert rm.Problem(rm.Minimize(rm.card(x)), [d == x - 1, x <= 0]).solve().status == "infeasible"
    assert d.value is None


def test_a_definition_that_would_fill_the_rows_is_kept():
    rng, w, factors = np.random.default_rng(0), cp.Variable(200), cp.Variable(2)
    rules = [factors == rng.random((2, 200)) @ w, rng.random((200, 2)) @ factors <= w]
    assert not removed(rm.Problem(rm.Minimize(rm.card(w)), rules))


def test_a_definition_is_kept_where_a_row_would_cancel_to_round_off():
    P, w, d = np.random.default_rng(0).normal(size=(5, 3)), cp.Variable(3), cp.Variable(5)
    rules = [d == (P - P.mean(axis=0)) @ w, cp.sum(d) == 0, w[0] == 1]
    problem = rm.Problem(rm.Minimize(rm.card(w)), rules)
    assert not removed(problem)
    assert problem.solve().rank == 1


def test_the_record_follows_a_constraint():
    cap, other = cp.sum_squares(v) <= 1, x >= 0
    form = rm.Problem(rm.Minimize(rm.card(x)), [v == x - c, cap, other])._normal_form()
    path = form.became(cap)
    assert [step.change for step in path] == [Change.SUBSTITUTED, Change.ROOTED]
    assert path[-1].after[0] is form.constraints[0]
    assert not form.became(other)
