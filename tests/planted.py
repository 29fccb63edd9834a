"""Small problems with a known low-rank point, and an independent check of an answer."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import rankmin as rm


@dataclass
class Planted:
    matrix: cp.Expression
    constraints: list
    rank: int

    def solve(self, method="auto", **options):
        term = rm.card(self.matrix) if self.matrix.ndim == 1 else rm.rank(self.matrix)
        return rm.Problem(rm.Minimize(term), self.constraints).solve(method, **options)

    def check(self, result):
        """The claims of a verified result, tested with NumPy and CVXPY alone."""
        assert result.status in ("optimal", "feasible")
        assert max(np.max(c.violation()) for c in self.constraints) <= 1e-7
        assert svd_rank(self.matrix.value) == result.rank
        assert result.lower_bound <= min(self.rank, result.rank)


def svd_rank(value, tolerance=1e-9):
    values = np.abs(value) if np.ndim(value) < 2 else np.linalg.svd(value, compute_uv=False)
    return int((values > tolerance * max(values.max(), 1e-300)).sum())


def gaussian(rng, *shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def measured(seed, rows, columns, rank, equations, psd=False, is_complex=False):
    """Random linear equations in a matrix."""
    rng = np.random.default_rng(seed)
    left = gaussian(rng, rows, rank, is_complex=is_complex)
    right = left if psd else gaussian(rng, columns, rank, is_complex=is_complex)
    truth = left @ right.conj().T / rows
    kind = {("hermitian" if is_complex else "symmetric"): True} if psd else {"complex": is_complex}
    X = cp.Variable((rows, columns), **kind)
    operator = gaussian(rng, equations, rows * columns, is_complex=is_complex)
    image, target = operator @ cp.vec(X, order="C"), operator @ truth.ravel()
    equations = cp.real(image) == target.real if is_complex else image == target
    return Planted(X, [equations, X >> 0] if psd else [equations], rank)


def sparse_vector(seed, size=20, equations=10, nonzeros=2, is_complex=False):
    rng = np.random.default_rng(seed)
    A, x = gaussian(rng, equations, size), cp.Variable(size, complex=is_complex)
    target = A[:, :nonzeros] @ (2 + gaussian(rng, nonzeros, is_complex=is_complex) / 2)
    return Planted(x, [A @ x == target], nonzeros)


def hankel_series(side=6):
    """A damped sinusoid, all but whose last sample is known."""
    k = np.arange(2 * side - 1)
    h = cp.Variable(len(k))
    matrix = h[np.add.outer(np.arange(side), np.arange(side))]
    return Planted(matrix, [(h - 0.8**k * np.cos(k))[:-1] == 0], 2)


def in_ball(seed, rank=2, norm="fro"):
    rng = np.random.default_rng(seed)
    noise = 0.01 * gaussian(rng, 6, 4)
    X, data = cp.Variable((6, 4)), gaussian(rng, 6, rank) @ gaussian(rng, rank, 4) + noise
    return Planted(X, [cp.norm(X - data, norm) <= 1.5 * np.linalg.norm(noise, norm)], rank)
