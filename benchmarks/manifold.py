"""1000 x 1000 completion to 1e-6: `rm.complete` against Pymanopt's fixed-rank conjugate gradients.

Pymanopt is given the true rank, a spectral start and sparse gradients, and is stopped at 1e-6.
rankmin is not told the rank, and runs to its own end.

    python benchmarks/manifold.py
"""

import time
from contextlib import suppress

import numpy as np
import pymanopt
from scipy import sparse
from scipy.sparse.linalg import svds

import rankmin as rm

SIDE, RANK, OVERSAMPLING, GOAL, LIMIT = 1000, 5, 3, 1e-6, 20


class Reached(Exception):
    pass


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def conjugate_gradients(known: sparse.csr_array, truth: np.ndarray) -> float:
    """The error at the end."""
    manifold, (i, j) = pymanopt.manifolds.FixedRankEmbedded(SIDE, SIDE, RANK), known.nonzero()
    size, last = np.linalg.norm(known.data), []

    def residual(u, s, vt):
        return np.einsum("ik,ik->i", (u * s)[i], vt.T[j]) - known.data

    @pymanopt.function.numpy(manifold)
    def cost(u, s, vt):
        misfit = np.linalg.norm(residual(u, s, vt))
        last[:] = u, s, vt
        if misfit < 0.3 * GOAL * size and error(u * s @ vt, truth) < GOAL:
            raise Reached
        return misfit**2 / 2

    @pymanopt.function.numpy(manifold)
    def gradient(u, s, vt):
        slope = sparse.csr_array((residual(u, s, vt), known.indices, known.indptr), known.shape)
        return manifold.projection((u, s, vt), slope)

    u, s, vt = svds(known * (SIDE**2 / known.nnz), RANK, rng=0)
    optimizer = pymanopt.optimizers.ConjugateGradient(
        verbosity=0,
        max_time=LIMIT,
        max_iterations=10**6,
        max_cost_evaluations=10**7,
        min_gradient_norm=0,
    )
    problem = pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)
    with suppress(Reached):
        optimizer.run(problem, initial_point=(u[:, ::-1], s[::-1], vt[::-1]))
    return error(last[0] * last[1] @ last[2], truth)


def main() -> None:
    complete = rm.complete
    for condition in (1, 100):
        for seed in range(3):
            rng = np.random.default_rng(seed)
            u, v = np.linalg.qr(rng.standard_normal((2, SIDE, RANK)))[0]
            truth = u * np.geomspace(SIDE, SIDE / condition, RANK) @ v.T
            cells = rng.choice(SIDE**2, OVERSAMPLING * RANK * (2 * SIDE - RANK), replace=False)
            known = sparse.csr_array((truth.flat[cells], np.divmod(cells, SIDE)), truth.shape)
            start = time.perf_counter()
            ours = error(complete(known, seed=seed).matrix, truth)
            middle = time.perf_counter()
            theirs = conjugate_gradients(known, truth)
            end = time.perf_counter()
            print(
                f"condition {condition:3}: rankmin {middle - start:5.2f} s to {ours:.0e},"
                f" Pymanopt {end - middle:5.2f} s to {theirs:.0e}",
                flush=True,
            )


if __name__ == "__main__":
    main()
