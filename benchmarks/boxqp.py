"""Burer's box-constrained quadratic programs: rankmin beside 100 starts of L-BFGS-B, and SCIP.

    RANKMIN_DATA=folder python benchmarks/boxqp.py
    RANKMIN_DATA=folder python benchmarks/boxqp.py --gap 1e-4 --time-limit 60 --largest 40 --scip

The folder holds `boxqp/NAME.in` and `boxqp/optima.csv`. A miss is the share by which a value is
below the published maximum, and a gap the share by which the solver's bound is above its value.
"""

import argparse

import fields
import numpy as np
from cases import timed
from threadpoolctl import threadpool_limits

REACHED = 1e-6


def by_scip(name: str, gap: float, time_limit: float) -> tuple[float, float]:
    """The value and the bound."""
    from pyscipopt import Model, quicksum

    (c, Q), model = fields.read_boxqp(name), Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": time_limit})
    x, level = [model.addVar(lb=0, ub=1) for _ in c], model.addVar(lb=None)
    products = quicksum(Q[i, j] / 2 * x[i] * x[j] for i, j in np.argwhere(Q))
    model.addCons(level <= products + quicksum(c[i] * x[i] for i in range(len(c))))
    model.setObjective(level, "maximize")
    model.optimize()
    return model.getPrimalbound(), model.getDualbound()


def compare(name: str, optimum: float, args: argparse.Namespace) -> bool:
    """Print one row. Says whether rankmin reached the optimum."""

    def columns(value: float, bound: float | None, seconds: float) -> str:
        gap = np.inf if bound is None else (bound - value) / abs(value)
        return f"{1 - value / optimum:10.1e}{gap:9.1e}{seconds:7.2f}"

    case, options = fields.boxqp(name, args.seed), {"gap": args.gap, "time_limit": args.time_limit}
    result, seconds = timed(lambda: case.model.problem().solve(seed=args.seed, **options))
    value = -np.inf if result.value is None else result.value
    scripted, script_seconds = timed(case.script)
    row = f"{name:15}{columns(value, result.value_bound, seconds)}"
    row += f"{1 - scripted / optimum:10.1e}{script_seconds:7.2f}"
    if args.scip:
        found, seconds = timed(lambda: by_scip(name, args.gap or 0.0, args.time_limit))
        row += columns(*found, seconds)
    print(row, flush=True)
    return value >= optimum * (1 - REACHED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gap", type=float)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--largest", type=int, default=1000, help="the most unknowns")
    parser.add_argument("--scip", action="store_true", help="run SCIP too, to the same limits")
    args = parser.parse_args()
    if not fields.has_data("boxqp"):
        parser.error("set RANKMIN_DATA to the folder that holds boxqp/")
    optima = fields.boxqp_optima()
    names = [name for name in optima if len(fields.read_boxqp(name)[0]) <= args.largest]
    header = f"{'':15}{'our miss':>10}{'gap':>9}{'CPU s':>7}{'L-BFGS-B':>10}{'CPU s':>7}"
    print(header + (f"{'SCIP':>10}{'gap':>9}{'CPU s':>7}" if args.scip else ""))
    with threadpool_limits(1):
        reached = [name for name in names if compare(name, optima[name], args)]
    print(f"{len(reached)} of {len(names)} optima reached")


if __name__ == "__main__":
    main()
