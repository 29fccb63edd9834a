"""Each optimizer on problems whose minimizers are known in closed form."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der

from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.optimizers import augmented_lagrangian, normal_equations, quasi_newton
from rankmin.core.optimizers.levenberg_marquardt import Quadratic, least_squares


@dataclass(frozen=True)
class Valley:
    """Rosenbrock's function as two residuals, which vanish at (1, 1)."""

    x: np.ndarray

    @property
    def residual(self):
        return np.array([10 * (self.x[1] - self.x[0] ** 2), 1 - self.x[0]])

    @property
    def misfit(self):
        return float(np.linalg.norm(self.residual))

    def quadratic(self):
        J = np.array([[-20 * self.x[0], 10], [-1, 0]])
        return Quadratic(self.misfit**2 / 2, J.T @ self.residual, normal_equations.direct(J.T @ J))

    def moved(self, step):
        return Valley(self.x + step)


def test_levenberg_marquardt_follows_a_curved_valley():
    assert np.allclose(least_squares(Valley(np.array([-1.2, 1])), Clock(), 60).x, 1, atol=1e-8)


def test_levenberg_marquardt_hands_over_its_iterate_at_the_time_limit():
    start, kept = Valley(np.array([-1.2, 1])), []
    with pytest.raises(OutOfTime):
        least_squares(start, Clock(0), 60, keep=kept.append)
    assert len(kept) == 1
    assert kept[0] is start


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_normal_equations_add_and_subtract_squares(layout):
    rng = np.random.default_rng(0)
    J, K, target = rng.normal(size=(20, 6)), 0.1 * rng.normal(size=(2, 6)), rng.normal(size=6)
    diagonal = rng.random(6)
    solve = normal_equations.choose([(1, layout(J)), (-1, layout(K))], diagonal, None, 2, Clock())
    for damping in (0.5, 0.0):
        matrix = J.T @ J - K.T @ K + np.diag(diagonal + damping)
        assert np.allclose(matrix @ solve(damping, target), target)


def test_normal_equations_refuse_an_indefinite_matrix():
    solve = normal_equations.direct(np.diag([1.0, -1.0]))
    assert solve(0.5, np.ones(2)) is None
    assert np.allclose(solve(2.0, np.ones(2)), [1 / 3, 1])


def test_conjugate_gradients_get_most_of_the_fall():
    rng = np.random.default_rng(0)
    J, target = rng.normal(size=(120, 30)) * 10 ** rng.uniform(-1, 1, 30), rng.normal(size=30)
    H = J.T @ J
    groups = np.array([H[k : k + 3, k : k + 3] for k in range(0, 24, 3)])
    singles = H.diagonal()[24:]
    solve = normal_equations.iterative(H.dot, groups, singles, np.zeros(30), None, Clock())
    step = solve(0.0, target)
    assert 2 * step @ target - step @ H @ step > 0.99 * target @ np.linalg.solve(H, target)


@pytest.mark.parametrize("limited", [False, True])
def test_quasi_newton_reaches_the_end_of_a_valley(limited):
    memory = quasi_newton.LimitedMemory(6) if limited else quasi_newton.FullMemory()
    end = quasi_newton.minimize(
        lambda x: (rosen(x), rosen_der(x), False), np.zeros(6), Clock(), 500, 1e-18, memory=memory
    )
    assert np.allclose(end.x, 1, atol=1e-6)


def test_quasi_newton_passes_kinks():
    data = np.random.default_rng(0).normal(size=(7, 3))

    def distances(x):
        return np.abs(x - data).sum(), np.sign(x - data).sum(axis=0), False

    end = quasi_newton.minimize(distances, np.full(3, 5.0), Clock(), 500, 1e-12)
    assert np.allclose(end.x, np.median(data, axis=0), atol=1e-6)


def test_quasi_newton_stays_before_a_wall():
    def barrier(x):
        return (10 * x - np.log(x)).sum() if x.min() > 0 else np.inf, 10 - 1 / x, False

    assert np.allclose(quasi_newton.minimize(barrier, np.array([3.0, 9]), Clock(), 300, 0).x, 0.1)


class NearestNonnegative:
    """Minimize `|x - target|^2 / 2` with `x >= 0`."""

    target = np.array([2.0, -1.0, 0.5, -3.0])

    def descend(self, x, weight, shift, accuracy):
        held = (weight * self.target - shift) / (weight + 1)
        return np.where(self.target + shift >= 0, self.target, held)

    def outside(self, x, shift):
        return np.minimum(x + shift, 0), max(-x.min(), 0)


def test_the_augmented_lagrangian_finds_the_point_and_its_multipliers():
    problem = NearestNonnegative()
    end = augmented_lagrangian.minimize(problem, np.zeros(4), 1.0, np.zeros(4))
    assert np.allclose(end.x, np.maximum(problem.target, 0), atol=1e-8)
    assert np.allclose(end.shift / end.weight, np.minimum(problem.target, 0), atol=1e-5)
