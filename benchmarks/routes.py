"""Record what rankmin answers on every suite, and check that a change makes nothing worse.

    python benchmarks/routes.py --check
    python benchmarks/routes.py --check costs small/knapsack completion --jobs 2
    python benchmarks/routes.py --record varied

`routes.csv` has the status, value, bound and time of each case at one seed. A name picks a suite,
a case, or the cases of that name in every suite. `--record` rewrites the lines of the cases that
it runs. `--check` lists what got worse, and exits with 1 if anything did.

A time is CPU time over that of a fixed workload in the same run, so that the record holds on other
machines. Values and bounds are those of a minimization: a maximum has its sign turned.
"""

import argparse
import csv
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from math import inf
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cvxpy as cp
import fields
import nonlinear
import numpy as np
import products
import run
import selection
from costs import COSTS, CostFamily
from families import SMALL, Family
from scipy import sparse
from threadpoolctl import threadpool_limits

import rankmin as rm

RECORD = Path(__file__).with_suffix(".csv")
SEED = 0
TIME_LIMIT = 120  # far beyond every case, so that the load does not change an answer
SAME_VALUE = 1e-4  # the share within which the suites call two costs equal
SAME_BOUND = 1e-3  # a bound comes from a solver that stops early, and so varies more
NEAR_ZERO = 1e-9
NOISE = 1.5  # a case is slow beyond this factor, plus JITTER
JITTER = 5.0  # in workloads, about a tenth of a second
NOISE_OF_THE_MEAN = 1.25
FEWEST_FOR_A_MEAN = 10
STRENGTH = {"optimal": 2, "infeasible": 2, "unbounded": 2, "feasible": 1, "not_found": 0}


@dataclass(frozen=True)
class Outcome:
    status: str  # or the name of the exception that was raised
    value: float = inf
    bound: float = -inf
    time: float = 0.0

    def __str__(self) -> str:
        return f"{self.status:10} {self.value:<14.8g} bound {self.bound:<14.8g} {self.time:7.1f}"


Solve = Callable[[], Outcome]  # the part of a case that is timed
Suite = Mapping[str, Callable[[], Solve]]  # each function draws one case's data


def solving(state: Callable[[], rm.Problem]) -> Solve:
    """State a problem and solve it, with the defaults."""

    def solve() -> Outcome:
        result = state().solve(seed=SEED, time_limit=TIME_LIMIT)
        value = inf if result.value is None else result.sign * result.value
        bound = -inf if result.value_bound is None else result.sign * result.value_bound
        return Outcome(str(result.status), float(value), float(bound))

    return solve


def least_rank(family: Family) -> Solve:
    case = family(np.random.default_rng(SEED))
    objective = sum(rm.card(b) if b.ndim == 1 else rm.rank(b) for b in case.blocks)
    return solving(lambda: rm.Problem(rm.Minimize(objective), case.constraints))


def least_cost(family: CostFamily) -> Solve:
    case = family(np.random.default_rng(SEED))
    limits = [rm.rank(m) <= k for m, k in case.ranks] + [rm.card(x) <= k for x, k in case.cards]
    return solving(lambda: rm.Problem(rm.Minimize(case.cost), case.constraints + limits))


def nonlinear_fit(family: Callable) -> Solve:
    data, model = family(np.random.default_rng(SEED))
    X = cp.Variable(data.shape)
    cost, constraints = model(X)
    limit = rm.rank(X) <= nonlinear.RANK
    return solving(lambda: rm.Problem(rm.Minimize(cost), [*constraints, limit]))


def chosen_factors(sizes: tuple[int, int, int]) -> Solve:
    """Validate a factor analysis. The value is how far its count is from the planted one."""
    table = selection.factor_table(np.random.default_rng(SEED), *sizes)

    def solve() -> Outcome:
        answer = rm.factor(table, observations=True, validate=True, seed=SEED)
        return Outcome(str(answer.status), abs(answer.factors - sizes[-1]))

    return solve


def chosen_columns(design: Callable) -> Solve:
    """Validate a sparse regression. The value is its error on new rows."""
    A, b, rows = design(np.random.default_rng(SEED))

    def solve() -> Outcome:
        answer = rm.sparse(A[:rows], b[:rows], validate=True, intercept=True, seed=SEED)
        misses = answer.predict(A[rows:]) - b[rows:]
        return Outcome(str(answer.status), float(np.linalg.norm(misses)))

    return solve


def users_model(family: Callable) -> Solve:
    return solving(family(seed=SEED).model.problem)


def without_data(families: Mapping[str, Any]) -> dict[str, Any]:
    """The record must not depend on `RANKMIN_DATA`."""
    return {name: one for name, one in families.items() if not name.startswith(("poses", "box"))}


def suite(draw: Callable[[Any], Solve], families: Mapping[str, Any]) -> Suite:
    return {name: partial(draw, family) for name, family in families.items()}


NONLINEAR = {
    f"{problem.__name__}_{shape[0]}": partial(problem, shape=shape)
    for shape, problem in product(nonlinear.SHAPES, nonlinear.PROBLEMS)
}
FACTOR_SIZES = {"_".join(map(str, sizes)): sizes for sizes in selection.FACTOR_SIZES}

# A new suite is one line here, followed by `--record NAME`.
SUITES: dict[str, Suite] = {
    **{name: suite(least_rank, families) for name, families in run.SUITES.items()},
    "costs": suite(least_cost, COSTS),
    "nonlinear": suite(nonlinear_fit, NONLINEAR),
    "chosen_factors": suite(chosen_factors, FACTOR_SIZES),
    "chosen_columns": suite(chosen_columns, selection.DESIGNS),
    "fields": suite(users_model, without_data(fields.FAMILIES)),
    "products": suite(users_model, without_data(products.FAMILIES)),
}
CASES = {f"{title}/{name}": draw for title in SUITES for name, draw in SUITES[title].items()}


def workload_seconds() -> float:
    """Time a fixed mix of what a solve does: Python, small and large dense algebra, and sparse."""
    rng = np.random.default_rng(0)
    small, large = rng.normal(size=(20, 20)), rng.normal(size=(200, 200))
    banded = sparse.csr_array(np.triu(np.tril(large, 5)))
    start = time.process_time()
    sum(k * k for k in range(50_000))
    for _ in range(30):
        np.linalg.svd(small)
        banded.T @ banded
    for _ in range(3):
        np.linalg.solve(large @ large.T, large)
    return time.process_time() - start


@cache
def warm_up() -> None:
    """Pay for the imports of a first solve, once in each process."""
    least_rank(SMALL["step_band"])()
    least_cost(COSTS["best_subset"])()


def measured(name: str) -> Outcome:
    """Run one case, between two timings of the workload."""
    with threadpool_limits(1):
        warm_up()
        solve = CASES[name]()
        workloads = [workload_seconds() for _ in range(2)]
        start = time.process_time()
        try:
            outcome = solve()
        except Exception as error:  # a crash in one case must not hide the others
            print(f"{name}: {error!r}", file=sys.stderr)
            outcome = Outcome(type(error).__name__)
        seconds = time.process_time() - start
        workloads += [workload_seconds() for _ in range(2)]
    return replace(outcome, time=seconds / statistics.median(workloads))


def outcomes(names: list[str], jobs: int) -> Iterator[tuple[str, Outcome]]:
    if jobs == 1:
        yield from zip(names, map(measured, names), strict=True)
        return
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        yield from zip(names, pool.map(measured, names), strict=True)


def exceeds(first: float, second: float, share: float) -> bool:
    """Whether the first is above the second by more than a share of the smaller."""
    return first > second and first - second >= share * min(abs(first), abs(second)) + NEAR_ZERO


def is_slow(now: Outcome, before: Outcome) -> bool:
    return now.time > NOISE * before.time + JITTER


def faults(now: Outcome, before: Outcome) -> list[str]:
    """The ways in which an outcome is worse than the recorded one, or contradicts it."""
    statuses = {now.status, before.status}
    value, bound = min(now.value, before.value), max(now.bound, before.bound)
    tests = {
        "FALSE CLAIM": exceeds(bound, value, SAME_VALUE)
        or ("infeasible" in statuses and value < inf)
        or ("unbounded" in statuses and bound > -inf),
        "status": STRENGTH.get(now.status, -1) < STRENGTH.get(before.status, -1),
        "value": exceeds(now.value, before.value, SAME_VALUE),
        "bound": exceeds(before.bound, now.bound, SAME_BOUND),
        "time": is_slow(now, before),
    }
    return [kind for kind, found in tests.items() if found]


def read_record(path: Path) -> dict[str, Outcome]:
    if not path.exists():
        return {}
    _, *lines = csv.reader(path.read_text().splitlines())
    return {name: Outcome(status, *map(float, numbers)) for name, status, *numbers in lines}


def write_record(path: Path, recorded: Mapping[str, Outcome]) -> None:
    """Write the cases in the suites' order, without those that no longer exist."""
    lines = ["case,status,value,bound,time"]
    for name in CASES:
        if now := recorded.get(name):
            lines.append(f"{name},{now.status},{now.value:.9g},{now.bound:.9g},{now.time:.1f}")
    draft = path.with_suffix(".part")
    draft.write_text("\n".join(lines) + "\n")
    draft.replace(path)


def record(names: list[str], jobs: int, path: Path) -> None:
    recorded = read_record(path)
    for name, now in outcomes(names, jobs):
        print(f"{name:34}{now}", flush=True)
        recorded[name] = now
    write_record(path, recorded)


def check(names: list[str], jobs: int, path: Path) -> bool:
    """Print each case that is worse than its record, and say whether all is well."""
    recorded, ratios = read_record(path), []
    failed = [name for name in names if name not in recorded]
    for name in failed:
        print(f"{name}: not recorded")
    for name, now in outcomes([name for name in names if name in recorded], jobs):
        before = recorded[name]
        if is_slow(now, before):  # a late import or a busy neighbour does not strike twice
            now = replace(now, time=min(now.time, measured(name).time))
        ratios.append(now.time / before.time)
        if found := faults(now, before):
            failed.append(name)
            print(f"{name}: {', '.join(found)}\n    was {before}\n    now {now}", flush=True)
    mean = statistics.geometric_mean(ratios or [1])
    slow = len(ratios) >= FEWEST_FOR_A_MEAN and mean > NOISE_OF_THE_MEAN
    print(f"{len(failed)} of {len(names)} cases fail. Times are {mean:.2f} of the record's", end="")
    print(", which is beyond the noise." if slow else ".")
    return not failed and not slow


def picked(words: list[str]) -> list[str]:
    """The cases that the words name; all of them if there are no words."""
    named = {word: [name for name in CASES if word in (name, *name.split("/"))] for word in words}
    if unknown := [word for word in words if not named[word]]:
        raise ValueError(f"no suite or case is called {unknown[0]}; suites: {', '.join(SUITES)}")
    return [name for name in CASES if not words or any(name in named[word] for word in words)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="suites or cases; default: all")
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--record", action="store_true", help="write the outcomes to the record")
    action.add_argument("--check", action="store_true", help="compare them with the record")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--file", type=Path, default=RECORD, help="another record")
    args = parser.parse_intermixed_args()
    if args.jobs < 1:
        parser.error("--jobs must be at least 1")
    try:
        names = picked(args.names)
    except ValueError as error:
        parser.error(str(error))
    print(f"rankmin is in {Path(rm.__file__).parent}")
    if args.record:
        record(names, args.jobs, args.file)
        return 0
    return 0 if check(names, args.jobs, args.file) else 1


if __name__ == "__main__":
    sys.exit(main())
