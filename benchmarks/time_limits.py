"""Large inputs within the stated sizes, each with a short time limit.

    RANKMIN_DATA=... python benchmarks/time_limits.py [NAME ...]

A run may take its limit, half as much again, and a second more, in CPU seconds. The exit code is 1
if one takes longer. The cases on public data are skipped without $RANKMIN_DATA.
"""

import argparse
import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import cvxpy as cp
import numpy as np
from scipy import signal, sparse
from scipy.spatial.distance import pdist

import rankmin as rm
from rankmin.io.matpower import read_case
from rankmin.io.sdpa import read_sdpa

# A model's clock starts after its lowering, so a large one gets longer.
LIMIT, LONGER = 1, {"poses": 8}
PUBLIC = {
    "poses": "poses/MIT.g2o",
    "powerflow": "power/pglib_opf_case300_ieee.m",
    "solve": "sdplib/maxG11.dat-s",
}


def public(name):
    return Path(os.environ["RANKMIN_DATA"], PUBLIC[name])


def approximate(rng):
    return partial(rm.approximate, rng.normal(size=(2500, 2500)), tol=0.5)


def series(rng):
    values = np.sin(np.arange(400_000) / 100) + 0.1 * rng.normal(size=400_000)
    return partial(rm.approximate, values, "hankel", tol=0.1)


def complete(rng):
    table = rng.normal(size=(2000, 30)) @ rng.normal(size=(30, 2000))
    table[rng.random(table.shape) < 0.8] = np.nan
    return partial(rm.complete, table)


def regression(rng):
    return partial(rm.sparse, rng.normal(size=(2500, 2500)), rng.normal(size=2500), tol=0.3)


def factor(rng):
    return partial(rm.factor, np.cov(rng.normal(size=(700, 2500))), tol=0.1)


def embed(rng):
    distances = pdist(rng.normal(size=(2500, 3)))
    return partial(rm.embed, distances * rng.normal(1, 0.01, len(distances)), tol=0.01)


def identify(rng):
    inputs = rng.normal(size=(50_000, 5))
    outputs = signal.lfilter([1], [1, -0.9], inputs @ rng.normal(size=(5, 5)), axis=0)
    return partial(rm.identify, inputs, outputs + 0.1 * rng.normal(size=inputs.shape), tol=0.01)


def fit(rng):
    omega, poles = np.linspace(1, 100, 2000), -1 + 1j * np.linspace(2, 99, 30)
    s = 1j * omega[:, None]
    modes = 1 / (s - poles) + 1 / (s - poles.conj())
    return partial(rm.fit, omega, np.tensordot(modes, rng.normal(size=(30, 16, 16)), 1), tol=1e-3)


def realize(rng):
    rates = rng.uniform(0.9, 0.995, 20)
    steps = (1 - rates ** np.arange(1, 301)[:, None]) @ rng.normal(size=(20, 4))
    return partial(rm.realize, steps.reshape(-1, 2, 2) - 1e-4, steps.reshape(-1, 2, 2) + 1e-4)


def controller(rng):
    A = rng.normal(size=(100, 100)) / 10 - 0.8 * np.eye(100)
    return partial(rm.controller, (A, rng.normal(size=(100, 3)), rng.normal(size=(3, 100))))


def powerflow(rng):
    return partial(rm.powerflow, read_case(public("powerflow")))


def knapsack(rng):
    weights = rng.integers(100, 1000, 200)
    return partial(rm.knapsack, weights + 100, weights, weights.sum() // 2)


def subset_sum(rng):
    numbers = rng.integers(1, 10**9, 200)
    return partial(rm.subset_sum, numbers, int(numbers[::2].sum()))


def lcp(rng):
    return partial(rm.lcp, rng.normal(size=(200, 200)), rng.normal(size=200))


def phase(rng):
    return partial(rm.phase, np.abs(np.fft.fft(rng.uniform(-1, 1, 128))), amplitude=1)


def unit_modulus(rng):
    A = rng.normal(size=(60, 150)) + 1j * rng.normal(size=(60, 150))
    return partial(rm.unit_modulus, A, A @ np.exp(2j * np.pi * rng.random(150)))


def solve(rng):
    return partial(rm.solve, read_sdpa(public("solve")), within=1)


def poses(rng, count=150):
    """A planar pose graph, as a linear cost of the Gram matrix of its positions and rotations."""
    rows = map(str.split, public("poses").read_text().splitlines())
    edges = np.array([row[1:] for row in rows if row[:1] == ["EDGE_SE2"]], float)
    edges = edges[edges[:, :2].max(axis=1) < count]
    misfits = sparse.lil_array((3 * len(edges), 3 * count))
    for row, (i, j, x, y, angle, xx, xy, _, yy, _, turn) in enumerate(edges):
        i, j, shift = int(i), int(j), np.sqrt(2 * (xx * yy - xy**2) / (xx + yy))
        first, second = (slice(count + 2 * k, count + 2 * k + 2) for k in (i, j))
        back = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        misfits[3 * row, [j, i]] = shift, -shift
        misfits[3 * row, first] = -shift * np.array([x, y])
        misfits[3 * row + 1 : 3 * row + 3, second] = np.sqrt(turn) * np.eye(2)
        misfits[3 * row + 1 : 3 * row + 3, first] = -np.sqrt(turn) * back
    misfits = misfits.tocsc()[:, 1:]  # the first position is the origin
    cost = (misfits.T @ misfits).tocoo()
    gram = cp.Variable(cost.shape, PSD=True)
    i, j = ((count - 1 + 2 * np.arange(count)[:, None] + k).ravel() for k in np.triu_indices(2))
    rules = [gram[i, j] == (i == j), rm.rank(gram) <= 2]
    return rm.Problem(cp.Minimize(cost.data @ gram[cost.row, cost.col]), rules).solve


CASES = {
    case.__name__: case
    for case in (
        *(approximate, series, complete, regression, factor, embed, identify, fit, realize),
        *(controller, powerflow, knapsack, subset_sum, lcp, phase, unit_modulus, solve, poses),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    names = parser.parse_args().names or CASES
    if unknown := set(names) - set(CASES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    late = []
    print("| case | limit | seconds | status |\n|---|---|---|---|")
    for name in names:
        limit = LONGER.get(name, LIMIT)
        if name in PUBLIC and "RANKMIN_DATA" not in os.environ:
            print(f"| {name} | {limit} | | skipped |")
            continue
        run = CASES[name](np.random.default_rng(0))
        start = time.process_time()
        status = run(time_limit=limit).status
        seconds = time.process_time() - start
        print(f"| {name} | {limit} | {seconds:.1f} | {status} |", flush=True)
        if seconds > 1.5 * limit + 1:
            late.append(name)
    print(f"\nOverrun: {', '.join(late) or 'none'}")
    return 1 if late else 0


if __name__ == "__main__":
    sys.exit(main())
