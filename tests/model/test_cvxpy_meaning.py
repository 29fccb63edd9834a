"""A model means what CVXPY defines, whatever CVXPY's signs, shapes and attributes suggest."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import rankmin as rm
from rankmin.model import signs

pytestmark = pytest.mark.filterwarnings("error::rankmin.errors.RefutedProofWarning")


def solve(cost, constraints=(), **options):
    return rm.Problem(rm.Minimize(cost), constraints).solve(**options)


def assert_least(result, least):
    assert result.value == pytest.approx(least, rel=1e-4, abs=1e-6)
    assert result.value_bound is None or result.value_bound <= least + 1e-6


def variable(shape, **attributes):
    try:
        return cp.Variable(shape, **attributes)
    except ValueError:
        pytest.skip("this CVXPY allows one attribute")


def test_the_trace_of_a_corner_of_a_psd_matrix_has_no_sign():
    X = cp.Variable((4, 4), PSD=True)
    assert_least(solve(cp.trace(X[:2, 2:]), [rm.card(X) <= 16, cp.diag(X) <= 1]), -2)


def test_signs_follow_from_the_form():
    X, x, up = cp.Variable((4, 4), PSD=True), cp.Variable(2), cp.Variable(2, nonneg=True)
    known = [cp.trace(X), 2 * cp.norm(x) + cp.sum(up) / 3, cp.pos(x), -cp.minimum(x, 0), x**2]
    assert all(map(signs.is_nonneg, [*known, cp.quad_form(x, np.eye(2)), cp.max(cp.abs(x))]))
    unknown = [cp.trace(X[:2, 2:]), cp.trace(X[::-1]), cp.norm(x) - 1, [1, -1] @ up, cp.log(up)]
    assert not any(map(signs.is_nonneg, [*unknown, cp.maximum(x, -1), cp.minimum(x, 1), x**1]))


def test_a_form_whose_matrix_is_only_inferred_to_be_psd_is_refused():
    P, x = cp.Parameter((2, 2), PSD=True, value=np.array([[1, -1], [-1, 1]])), cp.Variable(1)
    form = cp.quad_form(x, P[:1, 1:])
    with pytest.raises(rm.InputError, match="not semidefinite"):
        solve(form, [rm.card(x) <= 2, cp.abs(x) <= 1])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("in_cost", [False, True])
@pytest.mark.parametrize(
    ("norm", "factor"), [(cp.norm1, 2), (cp.norm_inf, 1), (cp.pnorm, np.sqrt(2))]
)
def test_row_norms_keep_their_dimension(norm, factor, in_cost, is_complex):
    X, weights = cp.Variable((2, 2), complex=is_complex), np.array([[0.4], [0.8]])
    norms, cost = norm(X, axis=1, keepdims=True), cp.sum_squares(X - 1)
    compiled = [cp.exp(cp.Variable()) <= 2, rm.rank(X) <= 2]
    if in_cost:
        result = solve(cost + cp.sum(cp.multiply(weights, norms)), compiled)
        best = 1 - factor * weights / 4
        assert_least(result, np.sum(2 * (best - 1) ** 2 + factor * weights * best))
    else:
        result = solve(cost, [norms <= weights, *compiled])
        assert_least(result, np.sum(2 * (weights / factor - 1) ** 2))


def test_complex_squares_are_summed_along_their_axis():
    Z, target = cp.Variable((2, 2), complex=True), np.array([[3, 4j], [0, 2j]])
    try:
        rows = cp.sum_squares(Z, axis=1)
    except TypeError:
        pytest.skip("this CVXPY sums all squares")
    assert_least(solve(cp.sum_squares(Z - target), [rows <= [1, 4], rm.rank(Z) <= 2]), 16)


def test_norms_along_the_middle_axis_keep_their_order():
    X, limits = cp.Variable((2, 2, 2)), np.array([[1, 2], [3, 4]])
    try:
        norms = cp.pnorm(X, 2, axis=1)
    except (ValueError, NotImplementedError):
        pytest.skip("this CVXPY has no norms of stacks")
    assert_least(solve(-cp.sum(X[0, :, 1]), [norms <= limits, rm.card(X) <= 8]), -2 * np.sqrt(2))


def test_log_det_reads_the_symmetric_part():
    X, skew = cp.Variable((2, 2)), np.array([[0, 1], [-1, 0]])
    cost = cp.sum_squares(X - skew) / 2 - cp.log_det(X)
    assert_least(solve(cost, [rm.rank(X) <= 2]), 1)


@pytest.mark.parametrize(("power", "least"), [(2, 1), (3, 4), (4, 1), (6, 4), (8, 1), (10, 4)])
def test_only_powers_of_two_take_negative_arguments(power, least):
    x = cp.Variable(2)
    cost = cp.sum_squares(x - np.array([-2, 0]))
    assert_least(solve(cost, [x[0] ** power <= 1, rm.card(x) <= 1]), least)
    result = solve(rm.card(x), [x[0] ** power <= 2, x[0] == -1])
    assert result.status == ("optimal" if least == 1 else "infeasible")


def test_a_sixth_power_in_the_cost_has_that_domain_too():
    x = cp.Variable(2)
    pull = cp.sum_squares(x + 2)
    assert_least(solve(cp.sum(x**6) + pull, [rm.card(x) <= 2]), 8)
    assert_least(solve(cp.sum(cp.abs(x) ** 6) / 3 + pull, [rm.card(x) <= 2]), 8 / 3)


@pytest.mark.skipif(not hasattr(cp, "PowerApprox"), reason="this CVXPY rounds every exponent")
def test_an_exponent_is_not_rounded():
    x = cp.Variable(2)
    constraints = [cp.power(x, 2.4, max_denom=4) <= 9, rm.card(x) <= 1]
    assert_least(solve(-cp.sum(x), constraints), -(9 ** (1 / 2.4)))


def test_the_exponent_of_a_cone_is_a_parameter_like_any_other():
    alpha, z = cp.Parameter(value=0.5), cp.Variable(3)
    cone = cp.PowCone3D(z[0], z[1], z[2], alpha)
    problem = rm.Problem(rm.Minimize(-z[2]), [cone, z[0] <= 1, z[1] <= 4, rm.card(z) <= 3])
    assert_least(problem.solve(), -2)
    alpha.value = 0.25
    assert_least(problem.solve(), -(4**0.75))
    swept = problem.sweep(alpha, [0.5, 0.75]).results
    assert [result.value for result in swept] == pytest.approx([-2, -(4**0.25)], rel=1e-4)
    for value, cause in ((None, "no value"), (1.5, "between 0 and 1")):
        alpha.value = value
        with pytest.raises(rm.InputError, match=cause):
            problem.solve()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_complex_symmetric_variable_equals_its_transpose(compiled):
    X, target = variable((2, 2), symmetric=True, complex=True), np.array([[1j, 2j], [0, 1]])
    others = [cp.exp(cp.Variable()) <= 2] if compiled else []
    assert_least(solve(cp.sum_squares(X - target), [rm.rank(X) <= 2, *others]), 2)
    assert X.value == pytest.approx((target + target.T) / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("attributes", "least"),
    [
        ("PSD nonpos", 28),
        ("NSD nonneg", 28),
        ("nonneg nonpos", 28),
        ("PSD nonneg", 19),
        ("NSD nonpos", 27),
    ],
)
def test_each_attribute_of_a_variable_holds(attributes, least):
    X = variable((2, 2), **dict.fromkeys(attributes.split(), True))
    target = np.array([[3, 3], [-3, -1]])
    assert_least(solve(cp.sum_squares(X - target), [rm.rank(X) <= 2]), least)


def test_a_hermitian_variable_has_no_sign():
    X = variable((2, 2), hermitian=True, nonneg=True)
    with pytest.raises(rm.InputError, match="hermitian and nonneg"):
        solve(rm.rank(X))


def test_the_imaginary_part_of_a_hermitian_parameter_is_skew():
    H = cp.Parameter((2, 2), hermitian=True, value=np.array([[1, 1j], [-1j, 1]]))
    X = cp.Variable((2, 2))
    constraints = [cp.imag(H) == X, cp.exp(X) <= 9, rm.rank(X) <= 2]
    assert_least(solve(X[0, 1], constraints), 1)


def test_a_form_in_a_column_is_a_scalar():
    x = cp.Variable((2, 1))
    form = cp.quad_form(x, np.eye(2))
    assert_least(solve(form, [cp.sum(x) == 1, rm.card(x) <= 1]), 1)
    assert_least(solve(-cp.sum(x), [cp.hstack([form, x[0, 0]]) <= 4, rm.card(x) <= 1]), -2)


def test_a_perspective_is_solved_at_each_value_of_its_parameter():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    weight, total = cp.Parameter(nonneg=True, value=1), cp.Parameter(value=1)
    cost = cp.perspective(weight * cp.sum_squares(x), s) + s
    problem = rm.Problem(rm.Minimize(cost), [cp.sum(x) == total, rm.card(x) <= 1])
    assert_least(problem.solve(), 2)
    weight.value = 4
    assert_least(problem.solve(), 4)
    total.value = 0
    assert_least(problem.solve(), 0)


def test_the_variables_values_do_not_affect_compilation():
    x = cp.Variable(2, value=np.array([-1.0, 5.0]))
    cost = cp.sum_largest(x, 1) + cp.pnorm(x, 2, keepdims=True)[0]
    assert_least(solve(cost, [x >= [0, 1], rm.card(x) <= 1]), 2)


def test_an_upper_triangle_is_a_column():
    X, limits = cp.Variable((3, 3)), np.array([[0.0], [1], [2]])
    constraints = [cp.upper_tri(X) <= limits, rm.rank(cp.upper_tri(X)) <= 1]
    assert_least(solve(cp.sum_squares(X - 2), constraints), 5)


def test_a_hinge_needs_only_names_that_every_cvxpy_has(monkeypatch):
    monkeypatch.delattr(cp, "AddExpression", raising=False)
    x = cp.Variable(2)
    assert_least(solve(cp.sum(cp.pos(1 - x)) + cp.sum_squares(x) / 10, [rm.card(x) <= 1]), 1.1)


def test_sparse_values_may_be_stacked():
    D = cp.Variable((2, 2), diag=True)
    stack = cp.hstack([D, sparse.eye_array(2, format="csr")])
    cost = cp.sum_squares(stack - np.eye(2, 4))
    assert_least(solve(cost, [cp.sum(stack) <= 5, rm.rank(D) <= 1, rm.rank(stack) <= 2]), 3)
    assert sparse.issparse(D.value)


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
def test_a_variable_keeps_its_pattern():
    X = cp.Variable((2, 2), sparsity=([0, 1], [1, 0]))
    problem = rm.Problem(rm.Minimize(cp.sum_squares(X - 1)), [rm.rank(X) <= 1])
    assert_least(problem.solve(), 3)
    assert_least(problem.solve(warm_start=True), 3)


def test_a_skew_part_in_small_units_is_noticed():
    x, skew = cp.Variable(2), np.array([[0, 1], [-1, 0]])
    with pytest.raises(rm.InputError, match="symmetric or Hermitian"):
        solve(rm.negative_eigenvalues(x[0] * np.eye(2) + 1e-10 * x[1] * skew))


def test_a_lift_multiplies_only_equations_that_are_complex_linear():
    lift = rm.Lift(2, complex=True)
    x = lift.x
    linear, conjugated = 2 * x[0] + 1j * x[1] == 3, 2 * cp.conj(x[0]) - cp.conj(x[1]) == 1
    rows = lift._rows([linear, conjugated, cp.real(x[0]) == 1], "Equality")
    assert rows.tolist() == [[3, -2, -1j]]


def test_an_eigenvalue_of_a_matrix_times_a_sum_of_scalars():
    x, B = cp.Variable(2), np.array([[2.0, 1], [1, 2]])
    cost = cp.lambda_max((x[0] - 1) * B + (x[1] + 2) * np.eye(2))
    result = rm.Problem(rm.Minimize(cost), [x >= 0, x[0] >= 2, rm.card(x) <= 1]).solve()
    assert result.value == pytest.approx(5)


def test_a_sparse_constant_in_a_maximum():
    X, floor = cp.Variable((2, 2)), sparse.csr_array([[0.0, 2], [0, 0]])
    cost = cp.sum(cp.maximum(X, floor)) + cp.sum_squares(X - 1)
    assert rm.Problem(rm.Minimize(cost), [rm.rank(X) <= 2]).solve().value == pytest.approx(
        4.25, 1e-4
    )


def test_a_sparse_constant_stacked_under_card():
    x = cp.Variable((1, 2))
    stacked = cp.hstack([x, sparse.csr_array([[0.0, 2]])])
    cost = cp.sum_squares(x - np.array([[1, 3]]))
    result = rm.Problem(rm.Minimize(cost), [rm.card(stacked) <= 2]).solve()
    assert result.value == pytest.approx(1)
