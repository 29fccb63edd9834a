"""Small problems under a rank bound, beside CVXPY's own `solve(nlp=True)` on `X = L @ R`.

    pip install cyipopt-wheels && python benchmarks/nonlinear.py

IPOPT starts from the truncated SVD of the data. Both times include CVXPY's part.
"""

import argparse
import time
import warnings
from itertools import product

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import rankmin as rm

SHAPES, RANK = ((20, 15), (40, 30)), 2


def low_rank(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.standard_normal((shape[0], RANK)) @ rng.standard_normal((RANK, shape[1]))


def weighted(rng, shape):
    data, weights = (
        low_rank(rng, shape) + 0.3 * rng.normal(size=shape),
        rng.random(shape),
    )
    return data, lambda X: (cp.sum_squares(cp.multiply(weights, X - data)), [])


def absolute(rng, shape):
    data = low_rank(rng, shape) + 0.1 * rng.standard_t(2, shape)
    return data, lambda X: (cp.sum(cp.abs(X - data)), [])


def nonnegative(rng, shape):
    data = np.maximum(low_rank(rng, shape) + 0.5, 0) + 0.1 * rng.normal(size=shape)
    return data, lambda X: (cp.sum_squares(X - data), [X >= 0])


def logistic(rng, shape):
    signs = np.sign(low_rank(rng, shape) + rng.normal(size=shape))
    return signs, lambda X: (
        cp.sum(cp.logistic(-cp.multiply(signs, X))) + 0.02 * cp.sum_squares(X),
        [],
    )


def huber(rng, shape):
    data = low_rank(rng, shape) + 0.1 * rng.standard_t(1.5, shape)
    return np.clip(data, -5, 5), lambda X: (cp.sum(cp.huber(X - data, 0.2)), [])


def stochastic(rng, shape):
    data = rng.dirichlet(np.ones(RANK), shape[0]) @ rng.dirichlet(np.full(shape[1], 0.5), RANK)
    data = data + 0.02 * rng.normal(size=data.shape)
    return data, lambda X: (cp.sum_squares(X - data), [X >= 0, cp.sum(X, axis=1) == 1])


def poisson(rng, shape):
    counts = 1.0 + rng.poisson(20 * rng.random((shape[0], RANK)) @ rng.random((RANK, shape[1])))
    return counts, lambda X: (cp.sum(X - cp.multiply(counts, cp.log(X))), [])


PROBLEMS = (weighted, absolute, nonnegative, logistic, huber, stochastic, poisson)


def by_rankmin(model, shape, seed: int) -> float:
    X = cp.Variable(shape)
    cost, constraints = model(X)
    return rm.Problem(rm.Minimize(cost), [*constraints, rm.rank(X) <= RANK]).solve(seed=seed).value


def by_ipopt(model, guess: np.ndarray) -> float:
    shape = guess.shape
    L, R = cp.Variable((shape[0], RANK)), cp.Variable((RANK, shape[1]))
    left, values, right = np.linalg.svd(guess, full_matrices=False)
    roots = np.sqrt(values[:RANK])
    L.value, R.value = left[:, :RANK] * roots, roots[:, None] * right[:RANK]
    cost, constraints = model(L @ R)
    try:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        return problem.solve(nlp=True, solver="IPOPT", print_level=0, sb="yes")
    except cp.SolverError:
        return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")
    guess, model = weighted(np.random.default_rng(0), SHAPES[0])
    by_rankmin(model, guess.shape, 0), by_ipopt(model, guess)  # imports
    print(f"{'':24}{'rankmin, s':>12}{'IPOPT, s':>10}{'worst excess of our cost':>26}")
    for shape, problem in product(SHAPES, PROBLEMS):
        rows = []
        for seed in seeds:
            guess, model = problem(np.random.default_rng(seed), shape)
            start, ours = time.process_time(), by_rankmin(model, guess.shape, seed)
            middle, theirs = time.process_time(), by_ipopt(model, guess)
            rows.append((middle - start, time.process_time() - middle, (ours - theirs) / abs(ours)))
        ours, theirs, _ = np.median(rows, axis=0)
        excess = np.max(rows, axis=0)[2]
        print(f"{problem.__name__:14}{shape!s:10}{ours:12.3f}{theirs:10.3f}{excess:26.1e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
