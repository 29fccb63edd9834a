"""Run rankmin and a specialist's script on the problems of `costs.py`, and judge rankmin.

    python benchmarks/run_costs.py --seeds 3
    python benchmarks/run_costs.py --only huber spikes

A problem is matched when the point in the variables meets every constraint and bound, and costs
no more than the specialist's, to 1e-4. The overhead is rankmin's whole time over the sum of the
specialist's time and of CVXPY's own time to compile the convex part: at 1, generality is free.
rankmin runs with its defaults, and an alarm stands in for Ctrl-C once it has had its time.
"""

import argparse
import signal
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from costs import COSTS, CostCase, CostFamily


@dataclass(frozen=True)
class Outcome:
    status: str
    excess: float  # the cost above the specialist's, as a share of it; infinite without an answer
    false_claim: bool
    seconds: float
    reference_seconds: float


@dataclass(frozen=True)
class Summary:
    matched: float
    beaten: float
    proved: float
    false_claims: int
    overhead: float
    worst_overhead: float


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def holds(case: CostCase) -> bool:
    """Whether the variables' values meet the constraints, their attributes and the bounds."""
    if case.cost.value is None:
        return False
    stated = all(np.max(c.violation()) <= 1e-6 * case.unit for c in case.constraints)
    domains = [c for v in case.cost.variables() for c in v.domain]
    spectra = [(np.linalg.svd(m.value, compute_uv=False), k) for m, k in case.ranks]
    spectra += [(np.abs(x.value).ravel(), k) for x, k in case.cards]
    low = all((values > 1e-8 * values.max()).sum() <= k for values, k in spectra)
    return stated and low and all(np.max(c.violation()) <= 1e-6 for c in domains)


def solve(case: CostCase, patience: float, seed: int = 0) -> Any:
    import rankmin as rm

    bounds = [rm.rank(m) <= k for m, k in case.ranks] + [rm.card(x) <= k for x, k in case.cards]
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, patience)
    try:
        return rm.Problem(rm.Minimize(case.cost), case.constraints + bounds).solve(seed=seed)
    except KeyboardInterrupt:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def judge(family: CostFamily, seed: int, patience: float) -> Outcome:
    twin, case = (family(np.random.default_rng(seed)) for _ in range(2))
    target, specialist_seconds = timed(twin.specialist)
    convex = cp.Problem(cp.Minimize(twin.cost), twin.constraints)
    _, compile_seconds = timed(lambda: convex.get_problem_data("SCS"))
    result, seconds = timed(lambda: solve(case, patience, seed))
    status = "not_found" if result is None else str(result.status)
    answered = status in ("optimal", "feasible") and holds(case)
    excess = float((np.real(case.cost.value) - target) / abs(target)) if answered else np.inf
    bound = -np.inf if result is None or result.value_bound is None else result.value_bound
    lies = (
        (not answered and status != "not_found")
        or bound > target + 1e-6 * abs(target)
        or (status == "optimal" and excess > 1e-4)
    )
    return Outcome(status, excess, bool(lies), seconds, specialist_seconds + compile_seconds)


def compare(families: Mapping[str, CostFamily], seeds: range, patience: float) -> Summary:
    print(f"{'':18}{'matched':>8}{'optimal':>8}{'worst excess':>14}{'seconds':>9}{'reference':>11}")
    outcomes = []
    for name, family in families.items():
        row = [judge(family, seed, patience) for seed in seeds]
        print(
            f"{name:18}{sum(o.excess <= 1e-4 for o in row):6}/{len(row)}"
            f"{sum(o.status == 'optimal' for o in row):8}{max(o.excess for o in row):14.1e}"
            f"{statistics.median(o.seconds for o in row):9.2f}"
            f"{statistics.median(o.reference_seconds for o in row):11.2f}"
            f"{'  FALSE CLAIM' if any(o.false_claim for o in row) else ''}",
            flush=True,
        )
        outcomes += row
    ratios = [o.seconds / o.reference_seconds for o in outcomes]
    return Summary(
        matched=round(statistics.mean(o.excess <= 1e-4 for o in outcomes), 2),
        beaten=round(statistics.mean(o.excess < -1e-4 for o in outcomes), 2),
        proved=round(statistics.mean(o.status == "optimal" for o in outcomes), 2),
        false_claims=sum(o.false_claim for o in outcomes),
        overhead=round(statistics.geometric_mean(ratios), 1),
        worst_overhead=round(max(ratios), 1),
    )


def main() -> None:
    from threadpoolctl import threadpool_limits

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="FAMILY")
    parser.add_argument("--patience", type=float, default=30, help="seconds before the alarm")
    args = parser.parse_args()
    families = {name: COSTS[name] for name in args.only or COSTS}
    with threadpool_limits(1):
        print(
            compare(families, range(args.first_seed, args.first_seed + args.seeds), args.patience)
        )


if __name__ == "__main__":
    main()
