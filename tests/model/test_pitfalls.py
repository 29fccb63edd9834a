"""What users of other tools run into."""

import cvxpy as cp
import numpy as np
import planted
import pytest
from numpy.testing import assert_allclose
from planted import svd_rank

import rankmin as rm

both = pytest.mark.parametrize("method", ["auto", "logdet"])


def least(matrix, constraints, *method, **options):
    return rm.Problem(rm.Minimize(rm.rank(matrix)), constraints).solve(*method, **options)


def completion(factor=1.0):
    rng = np.random.default_rng(0)
    truth = factor * np.outer(rng.uniform(1, 2, 10), rng.uniform(1, 2, 10))
    X, known = cp.Variable((10, 10)), np.nonzero(rng.random((10, 10)) < 0.6)
    return X, truth, X[known] - truth[known]


@both
def test_solver_noise_is_not_counted_as_rank(method):
    X, truth, misfit = completion()
    result = least(X, [misfit == 0], method)
    assert result.rank == svd_rank(X.value) == 1
    assert_allclose(X.value, truth, rtol=1e-7)
    assert_allclose(result.singular_values[0], np.linalg.svd(X.value)[1], atol=1e-12)


@both
@pytest.mark.parametrize(("data", "row"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
def test_units_do_not_matter(method, data, row):
    X, truth, misfit = completion(data)
    assert least(X, [misfit[:20] == 0, row * misfit[20:] == 0], method).rank == 1
    assert_allclose(X.value, truth, rtol=1e-6)


@both
def test_constants_from_1e_minus_13_to_1(method):
    X, truth, misfit = completion()
    Y, small, other = completion(1e-13)
    problem = rm.Problem(rm.Minimize(rm.rank(X) + rm.rank(Y)), [misfit == 0, other == 0])
    assert problem.solve(method).ranks == (1, 1)
    assert_allclose([X.value, 1e13 * Y.value], [truth, 1e13 * small], rtol=1e-6)


def test_a_later_and_worse_iterate_is_not_returned():
    class Wandering:
        name = "wandering"

        def run(self, search):
            from rankmin.core.program import Point

            for nonzeros in (3, 2, 4):
                direction = 1.0 * (np.arange(5) < nonzeros)
                x = direction * search.program.b[0] / (search.program.A @ direction)[0]
                search.offer(Point(x), self.name)

    x = cp.Variable(5)
    result = rm.Problem(rm.Minimize(rm.card(x)), [cp.sum(x) == 1]).solve(Wandering())
    assert [step.rank for step in result.history] == [3, 2, 4]
    assert result.rank == np.count_nonzero(x.value) == 2


@both
def test_redundant_constraints_change_nothing(method):
    problem = planted.measured(0, 6, 6, 1, 13, psd=True)
    problem.solve(method)
    X, before = problem.matrix, problem.matrix.value
    assert least(X, [*problem.constraints * 2, X == X.T], method).rank == 1
    assert_allclose(X.value, before, atol=1e-7)


@both
@pytest.mark.parametrize(("bound", "value"), [(0, 0), (5, 3), (6, 3)])
def test_bounds_at_the_edge_of_the_range(method, bound, value):
    X = cp.Variable((10, 5))
    constraints = [cp.diag(X[:5]) == value, rm.rank(X) <= bound]
    assert rm.Problem(rm.Minimize(0), constraints).solve(method).status == "optimal"
    assert np.linalg.matrix_rank(X.value, 1e-9) <= bound
    assert_allclose(X.value.diagonal(), value, atol=1e-7)


@both
def test_a_scalar_and_a_constant_matrix(method):
    x = cp.Variable((1, 1))
    assert least(x, [x >= 2], method).rank == 1
    assert least(x, [x <= 2], method).rank == 0
    result = least(np.ones((3, 3)), [], method)
    assert (result.status, result.rank) == ("optimal", 1)


@pytest.mark.parametrize(
    ("write", "remedy"),
    [
        (lambda X: rm.rank(X) >= 2, r"rank\(X\) <= r"),
        (lambda X: rm.rank(X) == 2, r"rank\(X\) <= r"),
        (lambda X: rm.rank(X) < 2, "r - 1"),
        (lambda X: rm.Maximize(rm.rank(X)), "pushed down"),
        (lambda X: rm.Minimize(-2 * rm.rank(X)), "positive"),
        (lambda X: least(cp.exp(X), []), "only products"),
        (lambda X: rm.rank(X[0]), "card"),
        (lambda X: rm.Minimize(cp.square(rm.rank(X))), "inside"),
        (lambda X: rm.Problem(rm.Minimize(rm.rank(X) - cp.norm(X))), "convex"),
        (lambda X: rm.Problem(rm.Minimize(0), [cp.norm(X) >= 1]), "DCP"),
        (lambda X: rm.Problem(rm.Minimize(0), [X[0, 0] == cp.Parameter()]).solve(), "no value"),
        (lambda X: least(X, [X[0] == cp.Variable(2, integer=True)]), "boolean"),
        (lambda X: least(X, [np.nan == X]), "NaN"),
        (lambda X: least(X, [], "logdett"), "logdet"),
        (lambda X: least(X, [], solver="NONE"), "not installed"),
    ],
)
def test_a_mistake_is_told_what_to_write(write, remedy):
    with pytest.raises(rm.InputError, match=remedy):
        write(cp.Variable((2, 2)))


@both
def test_a_hermitian_rank_is_not_doubled(method):
    v = np.exp(1j * np.arange(4.0) ** 2)
    X, truth = cp.Variable((4, 4), hermitian=True), np.outer(v, v.conj())
    assert least(X, [X >> 0, X[0] == truth[0]], method).rank == 1
    assert_allclose(X.value, truth, atol=1e-7)


def test_only_the_real_part_is_constrained():
    X, target = cp.Variable((2, 2), hermitian=True), np.array([[1.0, 0.6], [0.6, 1.0]])
    assert least(X, [X >> 0, cp.real(X) == target]).rank == 1
    assert abs(X.value[0, 1].imag) == pytest.approx(0.8)


@pytest.mark.parametrize("solver", ["SCS", "CLARABEL"])
def test_every_solver_reads_the_triangle_alike(solver):
    factor = np.random.default_rng(0).standard_normal((4, 2))
    X, floor = cp.Variable((4, 4), symmetric=True), factor @ factor.T
    assert least(X, [X >> floor], "nuclear", solver=solver).rank == 2
    assert_allclose(X.value, floor, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "logdet", "newton"])
def test_a_diverging_entry_hides_no_singular_value(method):
    X = cp.bmat([[np.zeros((1, 1)), np.ones((1, 1))], [np.ones((1, 1)), cp.Variable((1, 1))]])
    assert least(X, [], method).rank == 2
    assert not rm.Problem(rm.Minimize(0), [rm.rank(X) <= 1]).solve(method).status.verified


def test_psd_on_a_plain_variable_says_nothing_of_its_skew_part():
    X = cp.Variable((2, 2))
    result = least(X, [X >> 0, cp.diag(X) == 0, X[0, 1] == 5])
    assert result.rank == 2
    assert_allclose(X.value, [[0, 5], [-5, 0]], atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_round_off_in_an_imaginary_part_is_no_constraint(unit):
    rng = np.random.default_rng(0)
    v, X = planted.gaussian(rng, 4, is_complex=True), cp.Variable((4, 4), hermitian=True)
    truth = unit * (np.outer(v, v.conj()) + 1e-16j * np.eye(4))
    probes = planted.gaussian(rng, 14, 4, 4, is_complex=True)
    forms = [np.outer(a[0], a[0].conj()) + 1e-16 * a for a in probes]
    constraints = [cp.trace(A @ X) == np.trace(A @ truth) for A in forms]
    assert least(X, [X >> 0, X[0, 0] == truth[0, 0], *constraints]).rank == 1
    assert_allclose(X.value, truth, atol=1e-6 * unit)
