"""Planted problems of other kinds than the main suite's, as a guard against tuning to it."""

from functools import partial

import cvxpy as cp
import numpy as np
from families import Case, Family, hankel
from numpy.random import Generator
from scipy.linalg import toeplitz


def _gaussian(rng: Generator, *shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _low_rank(rng: Generator, rows: int, columns: int, rank: int) -> np.ndarray:
    return rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns)) / np.sqrt(rank)


def _size(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2))


def sensing(rng: Generator, rows: int, columns: int, rank: int, oversampling: float) -> Case:
    """A rectangular matrix from Gaussian equations."""
    truth = _low_rank(rng, rows, columns, rank)
    count = int(oversampling * rank * (rows + columns - rank))
    operator = rng.standard_normal((count, truth.size)) / np.sqrt(truth.size)
    x = cp.Variable(truth.shape)
    return Case(
        [x], [operator @ cp.vec(x, order="C") == operator @ truth.ravel()], rank, _size(truth)
    )


def noisy_completion(rng: Generator, n: int, rank: int, share: float) -> Case:
    """Completion within a norm ball."""
    truth, known = _low_rank(rng, n, n, rank), rng.uniform(size=(n, n)) < share
    noise = 0.05 * rng.standard_normal(known.sum())
    x = cp.Variable((n, n))
    misfit = cp.norm(x[known] - truth[known] - noise)
    return Case([x], [misfit <= np.linalg.norm(noise)], rank, _size(truth))


def complex_completion(rng: Generator, n: int, rank: int, share: float) -> Case:
    """Completion of a complex matrix, with the known entries picked by a mask."""
    truth = _gaussian(rng, n, rank) @ _gaussian(rng, rank, n)
    mask = 1.0 * (rng.uniform(size=(n, n)) < share)
    x = cp.Variable((n, n), complex=True)
    return Case([x], [cp.multiply(mask, x) == mask * truth], rank, _size(truth))


def indefinite_completion(rng: Generator, n: int, rank: int, share: float) -> Case:
    """Completion of a symmetric matrix with eigenvalues of both signs."""
    factor = rng.standard_normal((n, rank))
    truth = (factor * (-1) ** np.arange(rank)) @ factor.T
    i, j = np.nonzero(np.triu(rng.uniform(size=(n, n)) < share))
    x = cp.Variable((n, n), symmetric=True)
    return Case([x], [x[i, j] == truth[i, j]], rank, _size(truth))


def sign_pattern(rng: Generator, n: int, rank: int) -> Case:
    """The least rank with given signs."""
    truth = _low_rank(rng, n, n, rank)
    i, j = np.nonzero(np.abs(truth) >= 0.2)
    x = cp.Variable((n, n))
    return Case([x], [cp.multiply(np.sign(truth[i, j]), x[i, j]) >= 0.2], rank, _size(truth))


def quantized(rng: Generator, n: int, rank: int) -> Case:
    """Every entry is known to the nearest half."""
    truth = _low_rank(rng, n, n + 5, rank)
    x = cp.Variable(truth.shape)
    return Case([x], [cp.abs(x - np.round(2 * truth) / 2) <= 0.25], rank, _size(truth))


def phase_retrieval(rng: Generator, n: int, oversampling: float) -> Case:
    """A complex vector from the magnitudes of Gaussian measurements, lifted."""
    truth, rows = _gaussian(rng, n), _gaussian(rng, int(oversampling * n), n) / np.sqrt(n)
    x = cp.Variable((n, n), hermitian=True)
    powers = cp.real(cp.sum(cp.multiply(rows @ x, rows.conj()), axis=1))
    return Case([x], [x >> 0, powers == np.abs(rows @ truth) ** 2], 1, float(n), psd=True)


def tomography(rng: Generator, n: int, rank: int, oversampling: float) -> Case:
    """A density matrix from expectation values with small errors."""
    factor = _gaussian(rng, n, rank)
    truth = factor @ factor.conj().T / np.sum(np.abs(factor) ** 2)
    rows = _gaussian(rng, int(oversampling * rank * (2 * n - rank)), n * n) / n
    x = cp.Variable((n, n), hermitian=True)
    measured = (rows @ truth.ravel()).real + rng.uniform(-1e-4, 1e-4, len(rows))
    misfit = cp.abs(cp.real(rows @ cp.vec(x, order="C")) - measured)
    return Case([x], [x >> 0, cp.real(cp.trace(x)) == 1, misfit <= 1e-4], rank, _size(truth), True)


def line_spectrum(rng: Generator, n: int, lines: int) -> Case:
    """A PSD Toeplitz covariance near a noisy one."""
    frequencies = (np.arange(lines) + rng.uniform(0.2, 0.8, lines)) * np.pi / lines
    lags = np.cos(np.outer(np.arange(n), frequencies)) @ rng.uniform(0.3, 1, lines)
    noise, r = 0.03 * rng.standard_normal(n), cp.Variable(n)
    block = r[toeplitz(np.arange(n))]
    constraints = [block >> 0, cp.norm(r - lags - noise) <= np.linalg.norm(noise)]
    return Case([block], constraints, 2 * lines, _size(toeplitz(lags)), psd=True)


def series_gaps(rng: Generator, n: int, modes: int, share: float) -> Case:
    """Complex exponentials from some of their samples."""
    poles = np.exp(2j * np.pi * (np.arange(modes) + rng.uniform(0, 0.7, modes)) / modes - 0.01)
    series = (poles ** np.arange(2 * n - 1)[:, None]) @ _gaussian(rng, modes)
    known = rng.permutation(2 * n - 1)[: int(share * 2 * n)]
    h = cp.Variable(2 * n - 1, complex=True)
    scale = _size(series[np.add.outer(np.arange(n), np.arange(n))])
    return Case([hankel(h, n)], [h[known] == series[known]], modes, scale)


def output_error(rng: Generator, samples: int, order: int) -> Case:
    """Subspace identification: the output's Hankel matrix, projected off the input's."""
    u, state = rng.standard_normal(samples), np.zeros(order)
    dynamics = 0.9 * np.linalg.qr(rng.standard_normal((order, order)))[0]
    into, out, clean = rng.standard_normal(order), rng.standard_normal(order), []
    for value in u:
        clean.append(out @ state)
        state = dynamics @ state + into * value
    clean, depth = np.array(clean) / np.std(clean), 2 * order + 2
    places = np.add.outer(np.arange(depth), np.arange(samples - depth + 1))
    across = np.linalg.svd(u[places])[2][depth:].T
    noise, y = 0.05 * rng.standard_normal(samples), cp.Variable(samples)
    constraints = [cp.norm(y - clean - noise) <= np.linalg.norm(noise)]
    return Case([y[places] @ across], constraints, order, _size(clean[places] @ across))


def sensor_network(rng: Generator, n: int, anchors: int, reach: float) -> Case:
    """Positions in the plane from exact distances to neighbours and anchors."""
    points, fixed = rng.uniform(-0.5, 0.5, (n, 2)), rng.uniform(-0.5, 0.5, (anchors, 2))
    ends = np.block([[np.zeros((n, 2)), np.eye(n)], [fixed, np.zeros((anchors, n))]])
    factor = np.vstack([np.eye(2), points])
    i, j = np.triu_indices(n + anchors, 1)
    rows = (ends[i] - ends[j])[i < n]
    squares = np.sum((rows @ factor) ** 2, axis=1)
    rows, squares = rows[squares < reach**2], squares[squares < reach**2]
    z = cp.Variable((n + 2, n + 2), PSD=True)
    constraints = [z[:2, :2] == np.eye(2), cp.sum(cp.multiply(rows @ z, rows), axis=1) == squares]
    return Case([z], constraints, 2, _size(factor) ** 2, psd=True)


def correlation(rng: Generator, n: int, rank: int) -> Case:
    """A correlation matrix of least rank in a Frobenius ball."""
    factor = rng.standard_normal((n, rank))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    noise = np.triu(0.1 * rng.standard_normal((n, n)), 1)
    x = cp.Variable((n, n), PSD=True)
    near = cp.norm(x - factor @ factor.T - noise - noise.T, "fro") <= np.linalg.norm(
        noise + noise.T
    )
    return Case([x], [cp.diag(x) == 1, near], rank, _size(factor) ** 2, psd=True)


def orthogonal_labels(rng: Generator, n: int, colours: int, density: float) -> Case:
    """Unit vectors that are orthogonal along the edges of a colourable graph."""
    colour = np.arange(n) % colours
    edges = (colour[:, None] != colour) & (rng.uniform(size=(n, n)) < density)
    i, j = np.nonzero(np.triu(edges))
    x = cp.Variable((n, n), PSD=True)
    return Case([x], [cp.diag(x) == 1, x[i, j] == 0], colours, n / colours, psd=True)


def sum_of_squares(rng: Generator, degree: int, squares: int) -> Case:
    """The fewest squares that add up to a polynomial in two variables."""
    powers = [(a, b) for a in range(degree + 1) for b in range(degree + 1 - a)]
    codes = np.array([a * (2 * degree + 1) + b for a, b in powers])
    sums = np.add.outer(codes, codes).ravel()
    collect = 1.0 * (np.unique(sums)[:, None] == sums)
    factor = rng.standard_normal((len(powers), squares)) / np.sqrt(len(powers))
    x = cp.Variable((len(powers),) * 2, PSD=True)
    matches = collect @ cp.vec(x, order="C") == collect @ (factor @ factor.T).ravel()
    return Case([x], [matches], squares, _size(factor) ** 2, psd=True)


def static_feedback(rng: Generator, n: int, inputs: int, outputs: int) -> Case:
    """The coupling matrix of a plant that a static gain stabilizes."""
    b, c = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    skew = rng.standard_normal((n, n))
    a = skew - skew.T - 0.3 * np.eye(n) + b @ rng.standard_normal((inputs, outputs)) @ c
    x, y = (cp.Variable((n, n), symmetric=True) for _ in range(2))
    left, right = np.linalg.svd(b)[0][:, inputs:], np.linalg.svd(c.T)[0][:, outputs:]
    block = cp.bmat([[x, np.eye(n)], [np.eye(n), y]])
    constraints = [
        block >> 0,
        left.T @ (a @ x + x @ a.T + 0.2 * x) @ left << -0.01 * np.eye(n - inputs),
        right.T @ (a.T @ y + y @ a + 0.2 * y) @ right << -0.01 * np.eye(n - outputs),
    ]
    return Case([block], constraints, n, 2.0, psd=True)


def deconvolution(rng: Generator, n: int, samples: int) -> Case:
    """Two vectors from the entrywise product of their images, lifted."""
    left, right = rng.standard_normal((2, samples, n)) / np.sqrt(n)
    truth, x = np.outer(*rng.standard_normal((2, n))), cp.Variable((n, n))
    products = cp.sum(cp.multiply(left @ x, right), axis=1)
    return Case([x], [products == np.sum(left @ truth * right, axis=1)], 1, _size(truth))


def outliers(rng: Generator, n: int, rank: int, share: float) -> Case:
    """Low rank within an l1 ball that covers a few gross errors."""
    truth = _low_rank(rng, n, n, rank)
    errors = 3 * rng.standard_normal((n, n)) * (rng.uniform(size=(n, n)) < share)
    x = cp.Variable((n, n))
    within = cp.sum(cp.abs(x - truth - errors)) <= 1.02 * np.abs(errors).sum()
    return Case([x], [within], rank, _size(truth))


def likelihood(rng: Generator, n: int, rank: int) -> Case:
    """Yes-or-no data under a bound on the logistic loss: exponential cones."""
    truth = 2 * _low_rank(rng, n, n, rank)
    signs = np.sign(truth + rng.logistic(size=(n, n)))
    x = cp.Variable((n, n))
    loss = cp.sum(cp.logistic(-cp.multiply(signs, x)))
    return Case([x], [loss <= np.logaddexp(0, -signs * truth).sum()], rank, _size(truth))


def sparse_noisy(rng: Generator, n: int, equations: int, nonzeros: int) -> Case:
    """Sparse regression on correlated columns."""
    matrix = (
        rng.standard_normal((equations, n)) @ toeplitz(0.5 ** np.arange(n)) / np.sqrt(equations)
    )
    truth = np.zeros(n)
    truth[rng.permutation(n)[:nonzeros]] = rng.choice([-1, 1], nonzeros) * rng.uniform(
        0.5, 1, nonzeros
    )
    noise, x = 0.02 * rng.standard_normal(equations), cp.Variable(n)
    return Case(
        [x], [cp.norm(matrix @ (x - truth) - noise) <= np.linalg.norm(noise)], nonzeros, 1.0
    )


def sparse_filter(rng: Generator, taps: int, nonzeros: int) -> Case:
    """A filter with few taps whose response stays in a band."""
    response = np.cos(np.outer(np.linspace(0, 0.8 * np.pi, 4 * taps), np.arange(taps)))
    truth = np.zeros(taps)
    truth[rng.permutation(taps)[:nonzeros]] = rng.uniform(0.05, 0.5, nonzeros)
    x = cp.Variable(taps)
    return Case([x], [cp.norm_inf(response @ (x - truth)) <= 0.02], nonzeros, 0.5)


def few_jumps(rng: Generator, n: int, jumps: int, equations: int) -> Case:
    """A piecewise constant signal: the nonzeros of its differences."""
    steps = np.zeros(n)
    steps[1 + rng.permutation(n - 1)[:jumps]] = rng.choice([-1, 1], jumps) * rng.uniform(
        0.3, 1, jumps
    )
    matrix, x = rng.standard_normal((equations, n)) / np.sqrt(n), cp.Variable(n)
    return Case([cp.diff(x)], [matrix @ x == matrix @ np.cumsum(steps)], jumps, 1.0)


def sparse_mixture(rng: Generator, n: int, equations: int, nonzeros: int) -> Case:
    """Few weights on the simplex, where the l1 norm is constant."""
    truth = np.zeros(n)
    truth[rng.permutation(n)[:nonzeros]] = rng.dirichlet(np.full(nonzeros, 3.0))
    matrix, x = rng.uniform(size=(equations, n)), cp.Variable(n, nonneg=True)
    return Case([x], [cp.sum(x) == 1, matrix @ x == matrix @ truth], nonzeros, truth.max())


def demixing(rng: Generator, n: int, parts: int, oversampling: float) -> Case:
    """Several rank-one matrices from equations in all of them."""
    truths = [_low_rank(rng, n, n, 1) for _ in range(parts)]
    operators = rng.standard_normal((parts, int(oversampling * parts * (2 * n - 1)), n * n)) / n
    blocks = [cp.Variable((n, n)) for _ in truths]
    pairs = zip(operators, blocks, truths, strict=True)
    residual = sum(a @ cp.vec(x - truth, order="C") for a, x, truth in pairs)
    return Case(blocks, [residual == 0], parts, max(map(_size, truths)))


def tensor(rng: Generator, n: int, rank: int, share: float) -> Case:
    """Completion of a three-way table, by the ranks of its unfoldings."""
    truth = np.einsum("ir,jr,kr->ijk", *rng.standard_normal((3, n, rank)))
    known, x = np.flatnonzero(rng.uniform(size=truth.size) < share), cp.Variable(truth.size)
    places = np.arange(truth.size).reshape(truth.shape)
    blocks = [x[np.moveaxis(places, axis, 0).reshape(n, -1)] for axis in range(3)]
    return Case(blocks, [x[known] == truth.flat[known]], 3 * rank, _size(truth.reshape(n, -1)))


VARIED: dict[str, Family] = {
    "sensing": partial(sensing, rows=15, columns=25, rank=3, oversampling=1.3),
    "noisy_completion": partial(noisy_completion, n=40, rank=4, share=0.4),
    "complex_completion": partial(complex_completion, n=25, rank=3, share=0.45),
    "indefinite_completion": partial(indefinite_completion, n=30, rank=4, share=0.5),
    "sign_pattern": partial(sign_pattern, n=20, rank=3),
    "quantized": partial(quantized, n=20, rank=4),
    "phase_retrieval": partial(phase_retrieval, n=20, oversampling=3.2),
    "tomography": partial(tomography, n=16, rank=2, oversampling=1.4),
    "line_spectrum": partial(line_spectrum, n=30, lines=4),
    "series_gaps": partial(series_gaps, n=30, modes=6, share=0.35),
    "output_error": partial(output_error, samples=100, order=4),
    "sensor_network": partial(sensor_network, n=40, anchors=4, reach=0.3),
    "correlation": partial(correlation, n=30, rank=4),
    "orthogonal_labels": partial(orthogonal_labels, n=24, colours=4, density=0.45),
    "sum_of_squares": partial(sum_of_squares, degree=5, squares=2),
    "static_feedback": partial(static_feedback, n=6, inputs=2, outputs=2),
    "deconvolution": partial(deconvolution, n=15, samples=50),
    "outliers": partial(outliers, n=20, rank=2, share=0.06),
    "likelihood": partial(likelihood, n=14, rank=2),
    "sparse_noisy": partial(sparse_noisy, n=120, equations=60, nonzeros=12),
    "sparse_filter": partial(sparse_filter, taps=50, nonzeros=15),
    "few_jumps": partial(few_jumps, n=150, jumps=10, equations=40),
    "sparse_mixture": partial(sparse_mixture, n=150, equations=35, nonzeros=12),
    "demixing": partial(demixing, n=10, parts=3, oversampling=1.6),
    "tensor": partial(tensor, n=9, rank=2, share=0.25),
}
