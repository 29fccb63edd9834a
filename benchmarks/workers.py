"""One sweep on one worker and on two, start-up included.

python benchmarks/workers.py
"""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cvxpy as cp
import numpy as np

import rankmin as rm


def spin(count: int) -> int:
    return sum(k * k for k in range(count))


def ceiling() -> float:
    """What a second process gains on work that shares nothing: below 2 if the cores are shared."""
    seconds = []
    for workers in (1, 2):
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            list(pool.map(time.sleep, [3] * workers))
            start = time.perf_counter()
            list(pool.map(spin, [10**7] * 20))
            seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


def main() -> None:
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((70, 40)) * 0.93 ** np.arange(40)
    common, unique = cp.Variable((70, 70), PSD=True), cp.Variable(70, nonneg=True)
    width = cp.Parameter(nonneg=True)
    close = cp.abs(common + cp.diag(unique) - loadings @ loadings.T - np.eye(70)) <= width
    problem, seconds, ranks = rm.Problem(rm.Minimize(rm.rank(common)), [close]), [], []
    for workers in (1, 2):
        start = time.perf_counter()
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            ranks.append(problem.sweep(width, np.geomspace(0.03, 1, 24), executor=pool).ranks)
        seconds.append(time.perf_counter() - start)
    print(f"{seconds[0]:.1f} s and {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} times as fast")
    print(f"the same ranks: {ranks[0] == ranks[1]}")
    print(f"a plain loop on this machine: {ceiling():.2f} times as fast")


if __name__ == "__main__":
    main()
