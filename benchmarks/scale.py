"""Time and memory of `complete` and `embed` beyond what CVXPY can hold, and at a tenth of that.

python benchmarks/scale.py
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.spatial import KDTree

import rankmin as rm


def completion(side: int, rank: int = 5, oversampling: float = 3.0) -> str:
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((2, side, rank))
    count = int(oversampling * rank * (2 * side - rank))
    i, j = np.divmod(rng.choice(side * side, count, replace=False), side)
    answer = rm.complete((i, j, np.sum(left[i] * right[j], axis=1)), shape=(side, side))
    i, j = rng.integers(side, size=(2, 100_000))
    truth = np.sum(left[i] * right[j], axis=1)
    error = np.linalg.norm(answer.predict(i, j) - truth) / np.linalg.norm(truth)
    return f"rank {answer.rank}, error {error:.0e} on random cells"


def embedding(count: int, neighbours: int = 15) -> str:
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(count, 3))
    near = KDTree(points).query(points, neighbours + 1)[1][:, 1:]
    ends = np.column_stack([np.repeat(np.arange(count), neighbours), near.ravel()])
    i, j = np.unique(np.sort(ends, axis=1), axis=0).T
    centre = np.sum((points[i] - points[j]) ** 2, axis=1) * rng.uniform(0.985, 1.015, len(i))
    answer = rm.embed(pairs=(i, j), lower=0.98 * centre, upper=1.02 * centre, squared=True)
    found = np.sum((answer.points[i] - answer.points[j]) ** 2, axis=1)
    return f"dimension {answer.dimension}, within {np.abs(found / centre - 1).max():.4%}"


def measured(work, size: int) -> str:
    start = time.perf_counter()
    outcome = work(size)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{work.__name__:11}{size:7,}{seconds:8.1f} s{peak / 1024:7.0f} MB  {outcome}"


if __name__ == "__main__":
    for work, size in ((completion, 20_000), (embedding, 10_000)):
        for tried in (size // 10, size):
            # A new process each time, so that the peak memory is that run's own.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(pool.submit(measured, work, tried).result(), flush=True)
