"""Every method on the small families, as a Markdown table of planted ranks reached.

python benchmarks/methods.py --seeds 3 --time-limit 3
"""

import argparse
import statistics

import numpy as np
from families import SMALL
from run import run_rankmin

import rankmin as rm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=3)
    parser.add_argument("--only", nargs="+", default=SMALL, metavar="FAMILY")
    parser.add_argument("--methods", nargs="+", default=rm.methods.GENERAL)
    args = parser.parse_args()
    print("| family |", " | ".join(args.methods), "|\n" + "|---" * (1 + len(args.methods)) + "|")
    seconds = {method: [] for method in args.methods}
    for name in args.only:
        cells = []
        for method in args.methods:
            cases = (SMALL[name](np.random.default_rng(seed)) for seed in range(args.seeds))
            try:
                outcomes = [
                    run_rankmin(case, args.time_limit, {"method": method, "seed": seed})
                    for seed, case in enumerate(cases)
                ]
            except rm.InputError:
                cells.append("refused")
                continue
            solved = sum(outcome.excess == 0 for outcome in outcomes)
            cells.append(f"{solved}" + " FALSE CLAIM" * any(o.false_claim for o in outcomes))
            seconds[method] += [outcome.seconds for outcome in outcomes]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    print(
        "| median seconds |",
        " | ".join(f"{statistics.median(s):.2f}" for s in seconds.values()),
        "|",
    )


if __name__ == "__main__":
    main()
