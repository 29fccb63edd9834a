"""Products of variables in plain CVXPY, against closed forms; and what is refused."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg

import rankmin as rm
from rankmin.errors import DomainWarning

RNG = np.random.default_rng(0)
SQUARE = RNG.normal(size=(4, 4))
SYMMETRIC = SQUARE + SQUARE.T
COMPLEX = RNG.normal(size=(5, 3)) + 1j * RNG.normal(size=(5, 3))


def solved(objective, *rules):
    result = rm.Problem(objective, rules).solve()
    assert result.status in ("optimal", "feasible")
    assert result.value == pytest.approx(float(np.real(objective.args[0].value)))
    assert (result.rank, result.ranks) == (0, ())
    return result.value


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x @ SYMMETRIC @ x,
        lambda x: cp.quad_form(x, SYMMETRIC),
        lambda x: cp.sum(cp.multiply(SYMMETRIC, cp.outer(x, x))),
        lambda x: sum(SYMMETRIC[i, j] * x[i] * x[j] for i, j in np.ndindex(4, 4)),
    ],
)
@pytest.mark.parametrize(
    "sphere", [lambda x: cp.norm(x) == 3, lambda x: cp.sum_squares(x) == 9, lambda x: x @ x <= 9]
)
def test_an_eigenvalue_in_any_spelling(form, sphere):
    x = cp.Variable(4)
    assert solved(cp.Minimize(form(x)), sphere(x)) == pytest.approx(
        9 * linalg.eigvalsh(SYMMETRIC)[0]
    )


@pytest.mark.parametrize("length", [cp.norm, lambda e: cp.sqrt(cp.sum(cp.square(cp.abs(e))))])
def test_a_complex_norm_is_maximized(length):
    x = cp.Variable(3, complex=True)
    largest = solved(cp.Maximize(length(COMPLEX @ x)), cp.norm(x) <= 1)
    assert largest == pytest.approx(np.linalg.norm(COMPLEX, 2), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e6])
def test_two_factors_in_any_units(unit):
    L, R = cp.Variable((5, 2), complex=True), cp.Variable((2, 3), complex=True)
    least = solved(cp.Minimize(cp.sum_squares(L @ R - unit * COMPLEX)))
    assert least == pytest.approx((unit * linalg.svdvals(COMPLEX)[2]) ** 2, rel=1e-6)


def test_the_box_of_least_surface():
    a, b, c = (cp.Variable(nonneg=True) for _ in range(3))
    assert solved(cp.Minimize(a * b + b * c + c * a), a * b * c >= 8e-9) == pytest.approx(12e-6)


def test_orthonormal_columns():
    X, target = cp.Variable((4, 2)), SQUARE[:, :2]
    solved(cp.Minimize(cp.sum_squares(X - target)), np.eye(2) == X.T @ X)
    assert X.value == pytest.approx(linalg.polar(target)[0], abs=1e-6)


def test_a_product_in_a_matrix_inequality():
    A, B, eye = np.array([[0.0, 1], [-2, 0]]), np.array([[0.0], [1]]), np.eye(2)
    K, P = cp.Variable((1, 2)), cp.Variable((2, 2), PSD=True)
    flow = (A - B @ K) @ P
    least = solved(cp.Minimize(cp.trace(P) + cp.trace(K @ P @ K.T)), flow + flow.T + eye << 0)
    assert least == pytest.approx(np.trace(linalg.solve_continuous_are(A, B, eye, 1)), rel=1e-5)


def test_a_product_under_a_rank_and_a_parameter_in_it():
    gains, table, size = cp.Variable(3), cp.Parameter((4, 3)), cp.Variable((4, 3))
    scaled = cp.multiply(size, cp.reshape(gains, (1, 3), order="C"))
    rules = [rm.rank(scaled) <= 1, gains >= 1, gains <= 2]
    problem = rm.Problem(rm.Minimize(cp.sum_squares(scaled - table)), rules)
    for first in (0, 1):
        table.value = SQUARE[:, first : first + 3]
        result = problem.solve()
        assert result.ranks == (1,)
        assert result.value == pytest.approx((linalg.svdvals(table.value)[1:] ** 2).sum(), rel=1e-6)


def test_equations_with_no_cost():
    x = cp.Variable(2)
    rules = [cp.sum_squares(x) == 25, x[0] * x[1] == 12, x[0] >= x[1], x >= 0]
    assert rm.Problem(rm.Minimize(0), rules).solve().status == "optimal"
    assert x.value == pytest.approx([4, 3])


def test_a_cost_without_a_bound_is_never_optimal():
    x = cp.Variable(2)
    assert rm.Problem(rm.Minimize(x[0] * x[1]), [x[0] >= 1]).solve().status != "optimal"


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda x: x[0] / x[1] <= 2, r"t \* d <= n"),
        (lambda x: cp.exp(x[0]) >= 2, "only products"),
        (lambda x: cp.sqrt(x[0]) <= 2, r"t \* t == x"),
        (lambda x: cp.max(x) >= 2, "boolean"),
    ],
)
def test_other_nonconvex_expressions_are_shown_with_advice(rule, advice):
    with pytest.raises(rm.InputError, match=f"gain.*{advice}"):
        rm.Problem(rm.Minimize(0), [rule(cp.Variable(2, name="gain"))])


def test_too_many_products_are_refused():
    X = cp.Variable((400, 400))
    with pytest.raises(rm.InputError, match="20,000,000"):
        rm.Problem(rm.Minimize(cp.sum(X @ X)))


def test_a_published_method_refuses_products():
    x = cp.Variable(2)
    with pytest.raises(rm.InputError, match="takes no products"):
        rm.Problem(rm.Minimize(x[0] * x[1]), [cp.abs(x) <= 1]).solve("logdet")


def test_a_cube_warns_where_its_sign_binds(recwarn):
    x = cp.Variable()
    rm.Problem(rm.Minimize(x**3 - 3 * x), [x >= -2]).solve()
    assert not recwarn.list
    for rule in (x >= -2, x * x <= 4):
        with pytest.warns(DomainWarning, match="x \\* x"):
            rm.Problem(rm.Minimize(x**3 + x), [rule]).solve()


def two_wells():
    x, size = cp.Variable(2), cp.Parameter(nonneg=True, value=1.0)
    return x, size, rm.Problem(rm.Minimize(cp.sum_squares(x)), [x[0] * x[1] == size])


def test_a_sweep_and_copies_of_a_model_with_products():
    _, size, problem = two_wells()
    assert not problem.is_dcp()
    assert "product" in str(problem.explain())
    values = [result.value for result in problem.sweep(size, [1, 2, 3]).results]
    assert values == pytest.approx([2, 4, 6], rel=1e-6)
    problem.solve()
    for other in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        other.parameters()[0].value = 4.0
        assert other.solve().value == pytest.approx(8, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_starts_and_tests_choose_among_minima(sign):
    x, _, problem = two_wells()
    x.value = sign * np.array([1.0, 1.0])
    problem.solve(warm_start=True)
    assert x.value == pytest.approx([sign, sign], abs=1e-4)
    problem.solve(
        hooks=rm.Hooks(starts=[{x: [-2 * sign, -sign]}], accept=lambda _: sign * x.value[0] < 0)
    )
    assert x.value == pytest.approx([-sign, -sign], abs=1e-4)


def test_later_solves_keep_only_what_new_parameters_leave_true():
    x, shift, last = cp.Variable(3), cp.Parameter(3), cp.Parameter(value=1.0)
    slope, rng = cp.Parameter(3), np.random.default_rng(0)
    rules = [cp.sum_squares(x[:2]) == 1, x[2] == last]
    problem = rm.Problem(rm.Minimize(cp.sum_squares(x - shift) + slope @ x), rules)
    for last.value, weight in ((1.0, 0), (1.0, 1), (-2.0, 1), (-2.0, 3)):
        shift.value, slope.value = rng.normal(size=3), weight * rng.normal(size=3)
        centre = (shift.value - slope.value / 2)[:2]
        best = np.r_[centre / np.linalg.norm(centre), last.value]
        least = ((best - shift.value) ** 2).sum() + slope.value @ best
        assert problem.solve().value == pytest.approx(least, rel=1e-6)
