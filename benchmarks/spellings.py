"""Solve each problem in many spellings, and list those whose answer depends on the spelling.

    python benchmarks/spellings.py --seeds 3
    python benchmarks/spellings.py --only distances --spellings copy slack --scale 2

A spelling is "worse" with no answer, or one 2% above the best spelling's. It is "slow" beyond five
times the plain spelling's CPU time, plus a second. Its claim is false if its bound exceeds a value
that any spelling reaches. The exit code is 1 if there is a fault.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import rankmin as rm

SPELLINGS = (
    "transposed",
    "permuted",
    "row scaled",
    "two inequalities",
    "epigraph",
    "norm",
    "slack",
    "loop",
    "copy",
    "flat",
    "wide box",
    "units",
)


class Speller:
    """Writes the parts of a model. `used` says whether the spelling changed anything."""

    def __init__(self, name: str, seed: int) -> None:
        self.name, self.rng, self.constraints = name, np.random.default_rng(seed), []
        self.used, self.rooted = name == "plain", False

    def wants(self, name: str) -> bool:
        """Whether this is the spelling to use, which then counts as used."""
        self.used |= self.name == name
        return self.name == name

    def variable(self, shape: tuple[int, ...], psd: bool = False) -> cp.Expression:
        if psd and self.wants("flat"):
            X = cp.Variable(shape, symmetric=True)
            self.constraints.append(X >> 0)
        elif len(shape) == 2 and self.wants("flat"):
            X = cp.reshape(cp.Variable(shape[0] * shape[1]), shape, order="F")
        else:
            X = cp.Variable(shape, PSD=psd)
        if self.wants("wide box"):
            self.constraints.append(cp.abs(X) <= 1e4)
        return 1e3 * X if self.wants("units") else X

    def count(self, M: cp.Expression) -> Any:
        """The rank of a matrix, or the card of a vector."""
        if M.ndim == 2 and self.wants("transposed"):
            M = M.T
        elif self.wants("permuted"):
            order = self.rng.permutation(M.shape[0])
            M = M[order][:, order] if M.ndim == 2 and M.shape[0] == M.shape[1] else M[order]
        elif self.wants("copy"):
            self.constraints.append((copy := cp.Variable(M.shape)) == M)
            M = copy
        return rm.rank(M) if M.ndim == 2 else rm.card(M)

    def _scaled(self, *sides: Any) -> Sequence[Any]:
        weights = 10 ** self.rng.uniform(-3, 3, sides[0].shape)
        return [cp.multiply(weights, side) for side in sides] if self.wants("row scaled") else sides

    def equal(self, rows: cp.Expression, target: Any) -> None:
        """Require `rows == target`."""
        rows, target = self._scaled(rows, target)
        if self.wants("two inequalities"):
            self.constraints += [rows <= target, rows >= target]
        elif self.wants("slack"):
            slack = cp.Variable(rows.shape)
            self.constraints += [rows + slack == target, slack == 0]
        elif rows.ndim and self.wants("loop"):
            self.constraints += [rows[i] == target[i] for i in range(rows.size)]
        else:
            self.constraints.append(rows == target)

    def within(self, rows: cp.Expression, width: Any) -> None:
        """Require `abs(rows) <= width`."""
        rows, width = self._scaled(rows, np.full(rows.shape, width))
        if self.wants("two inequalities"):
            self.constraints += [rows <= width, rows >= -width]
        elif self.wants("slack"):
            slack = cp.Variable(rows.shape, nonneg=True)
            self.constraints += [rows + slack == width, slack <= 2 * width]
        elif self.wants("norm"):
            self.constraints.append(cp.square(rows) <= width**2)
        elif self.wants("loop"):
            self.constraints += [cp.abs(rows[i]) <= width[i] for i in range(rows.size)]
        else:
            self.constraints.append(cp.abs(rows) <= width)

    def squares(self, rows: cp.Expression) -> cp.Expression:
        """The sum of squares, or its root if this sets `rooted`."""
        if self.wants("norm"):
            self.rooted = True
            return cp.norm(cp.vec(rows, order="C"))
        if self.wants("epigraph"):
            self.constraints.append(cp.sum_squares(rows) <= (ceiling := cp.Variable()))
            return ceiling
        if self.wants("slack"):
            self.constraints.append((residual := cp.Variable(rows.shape)) == rows)
            return cp.sum_squares(residual)
        if self.wants("loop"):
            return sum(cp.sum_squares(rows[i]) for i in range(rows.shape[0]))
        return cp.sum_squares(rows)

    def cap(self, rows: cp.Expression, most: float) -> None:
        """Require a sum of squares of at most so much."""
        misfit = self.squares(rows)
        self.constraints.append(misfit <= (most**0.5 if self.rooted else most))
        self.rooted = False

    def limit(self, M: cp.Expression, most: int) -> None:
        """Require a rank or card of at most so much."""
        self.constraints.append(self.count(M) <= most)


def low_rank(rng: Generator, rows: int, columns: int, rank: int) -> np.ndarray:
    return rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))


def completion(speller: Speller, rng: Generator, scale: int) -> Any:
    shape = (20 * scale, 15 * scale)
    truth, X = low_rank(rng, *shape, 2), speller.variable(shape)
    i, j = np.nonzero(rng.random(shape) < 0.5 / scale**0.7)
    speller.equal(X[i, j], truth[i, j])
    return speller.count(X)


def noisy_completion(speller: Speller, rng: Generator, scale: int) -> Any:
    shape = (20 * scale, 15 * scale)
    truth, X = low_rank(rng, *shape, 2), speller.variable(shape)
    i, j = np.nonzero(rng.random(shape) < 0.5 / scale**0.7)
    speller.limit(X, 2)
    return speller.squares(X[i, j] - truth[i, j] - 0.1 * rng.normal(size=len(i)))


def hankel(speller: Speller, rng: Generator, scale: int) -> Any:
    t, h = np.arange(32 * scale - 1), speller.variable((32 * scale - 1,))
    misfit = h - 0.9**t * np.cos(rng.uniform(0.5, 2) * t) - 0.7**t
    speller.within(misfit - rng.uniform(-0.005, 0.005, len(t)), 0.01)
    return speller.count(h[np.add.outer(t[: 14 * scale], t[: 18 * scale])])


def correlation(speller: Speller, rng: Generator, scale: int) -> Any:
    C = speller.variable((15 * scale, 15 * scale), psd=True)
    speller.equal(cp.diag(C), np.ones(15 * scale))
    speller.limit(C, 3)
    return speller.squares(C - np.corrcoef(rng.normal(size=(15 * scale, 8))))


def regression(speller: Speller, rng: Generator, scale: int) -> Any:
    A, W = rng.normal(size=(40 * scale, 10 * scale)), speller.variable((10 * scale, 8 * scale))
    misfit = A @ W - A @ low_rank(rng, *W.shape, 3)
    speller.cap(misfit - 0.1 * rng.normal(size=(40 * scale, 8 * scale)), 3.5 * scale**2)
    return speller.count(W)


def distances(speller: Speller, rng: Generator, scale: int) -> Any:
    n = 20 * scale
    P, G = rng.normal(size=(n, 2)), speller.variable((n, n), psd=True)
    i, j = np.nonzero(np.triu(rng.random((n, n)) < 0.4 / scale**0.7, 1))
    speller.equal(G[i, i] + G[j, j] - 2 * G[i, j], ((P[i] - P[j]) ** 2).sum(axis=1))
    return speller.count(G)


def best_subset(speller: Speller, rng: Generator, scale: int) -> Any:
    A = rng.normal(size=(50 * scale, 25 * scale)) + rng.normal(size=(50 * scale, 1))
    x = speller.variable((25 * scale,))
    speller.limit(x, 5)
    return speller.squares(A @ x - A[:, :8] @ rng.normal(size=8) - rng.normal(size=50 * scale))


def recovery(speller: Speller, rng: Generator, scale: int) -> Any:
    A = rng.normal(size=(20 * scale, 50 * scale))
    x = speller.variable((50 * scale,))
    speller.equal(A @ x, A[:, : 6 * scale] @ rng.normal(size=6 * scale))
    return speller.count(x)


def tracking(speller: Speller, rng: Generator, scale: int) -> Any:
    R = rng.normal(size=(60 * scale, 20 * scale)) + rng.normal(size=(60 * scale, 1))
    x = speller.variable((20 * scale,))
    speller.equal(cp.sum(x), 1.0)
    speller.constraints.append(x >= 0)
    speller.limit(x, 4)
    return speller.squares(R @ x - R.mean(axis=1))


Family = Callable[[Speller, Generator, int], Any]  # states the constraints, and returns the cost

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        completion,
        noisy_completion,
        hankel,
        correlation,
        regression,
        distances,
        best_subset,
        recovery,
        tracking,
    )
}


@dataclass(frozen=True)
class Outcome:
    status: str
    value: float
    bound: float
    seconds: float

    def __str__(self) -> str:
        return f"{self.status} {self.value:.5g}, bound {self.bound:.5g}, in {self.seconds:.2f} s"


def solved(
    family: Family, spelling: str, seed: int, time_limit: float, scale: int
) -> Outcome | None:
    """The outcome in the plain spelling's units; None if the spelling changes nothing."""
    speller = Speller(spelling, seed)
    cost = family(speller, np.random.default_rng(seed), scale)
    if not speller.used:
        return None
    start = time.process_time()
    result = rm.Problem(rm.Minimize(cost), speller.constraints).solve(time_limit=time_limit)
    seconds = time.process_time() - start
    value = np.inf if result.value is None else result.value
    bound = np.inf if result.status == "infeasible" else max(result.value_bound or 0.0, 0.0)
    power = 2 if speller.rooted else 1
    return Outcome(str(result.status), value**power, bound**power, seconds)


def faults(outcome: Outcome, plain: Outcome, best: float) -> list[str]:
    tests = {
        "FALSE CLAIM": outcome.bound > best * (1 + 1e-5),
        "worse": outcome.value > 1.02 * best,
        "slow": outcome.seconds > 5 * plain.seconds + 1,
        "proof lost": plain.status == "optimal" != outcome.status,
    }
    return [kind for kind, found in tests.items() if found]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--spellings", nargs="+", choices=SPELLINGS, default=SPELLINGS)
    parser.add_argument("--scale", type=int, default=1, help="multiplies the problems' sides")
    parser.add_argument("--time-limit", type=float, default=5)
    args = parser.parse_args()
    tried, counts = 0, Counter[str]()
    for seed, name in product(range(args.first_seed, args.first_seed + args.seeds), args.only):
        outcomes = {
            spelling: outcome
            for spelling in ("plain", *args.spellings)
            if (outcome := solved(FAMILIES[name], spelling, seed, args.time_limit, args.scale))
        }
        best, plain = min(outcome.value for outcome in outcomes.values()), outcomes["plain"]
        tried += len(outcomes) - 1
        print(f"{name} {seed}: {plain}", flush=True)
        for spelling, outcome in outcomes.items():
            if found := faults(outcome, plain, best):
                counts.update(found)
                print(f"    {spelling}: {', '.join(found)}: {outcome}", flush=True)
    print(f"{tried} respellings; faults: {dict(counts) or 'none'}")
    return 1 if counts else 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
