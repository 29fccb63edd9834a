"""CVXPY's nonlinear mode beside rankmin, on the models of `products.py`.

    python benchmarks/against_ipopt.py --only tensor circles --starts 3

It needs `cyipopt`, which conda-forge has; `--solver UNO` does without. CVXPY keeps the best of its
random starts. An excess is the share by which a value is worse than the script's.
"""

import argparse
import warnings

import cvxpy as cp
import numpy as np
from cases import Case, judge, timed
from products import FAMILIES
from threadpoolctl import threadpool_limits


def by_cvxpy(case: Case, solver: str, starts: int, time_limit: float) -> float | None:
    """The least cost of a point that meets every rule; None for a model that CVXPY refuses."""
    model, rng = case.model, np.random.default_rng(0)
    if not all(isinstance(rule, cp.Constraint) for rule in model.rules):
        return None
    problem, best = cp.Problem(model.objective, list(model.rules)), np.inf
    if problem.is_mixed_integer():
        return None
    each = time_limit / starts
    options = {"print_level": 0, "sb": "yes", "max_cpu_time": each}
    options = options if solver == "IPOPT" else {"logger": "SILENT", "time_limit": each}
    for _ in range(starts):
        for variable in problem.variables():
            variable.value = variable.project(rng.random(variable.shape))
        try:
            problem.solve(solver=solver, nlp=True, **options)
        except cp.SolverError:
            continue
        except Exception as error:  # an atom or a cone that it lacks is refused in several ways
            warnings.warn(f"CVXPY: {error!r:.150}", stacklevel=1)
            return None
        if model.objective.value is not None and model.holds(case.unit):
            best = min(best, _sign(case) * float(model.objective.value))
    return best


def _sign(case: Case) -> int:
    return 1 if isinstance(case.model.objective, cp.Minimize) else -1


def compared(name: str, solver: str, starts: int, time_limit: float) -> str:
    ours, case = judge(FAMILIES[name], 0, time_limit), FAMILIES[name]()
    line = f"{name:22}{ours.excess:10.1e}{ours.seconds:9.2f}"
    cost, seconds = timed(lambda: by_cvxpy(case, solver, starts, time_limit))
    if cost is None:
        return f"{line}{'refused':>10}"
    target = _sign(case) * (case.published or case.script())
    return f"{line}{(cost - target) / abs(target):10.1e}{seconds:9.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=FAMILIES, metavar="FAMILY")
    parser.add_argument("--solver", choices=("IPOPT", "UNO"), default="IPOPT")
    parser.add_argument("--starts", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=20)
    args = parser.parse_args()
    if args.solver not in cp.installed_solvers():
        parser.error(f"CVXPY does not find {args.solver}")
    print(f"{'excess, seconds':22}{'rankmin':>19}{args.solver:>19}")
    for name in args.only or FAMILIES:
        with threadpool_limits(1):
            print(compared(name, args.solver, args.starts, args.time_limit), flush=True)


if __name__ == "__main__":
    main()
