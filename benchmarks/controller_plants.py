"""Least-order controllers for the COMPleib plants in $RANKMIN_DATA/plants.

Each closed loop is formed again by python-control. The exit code is 1 if `auto` misses a target.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import control
import numpy as np
import pandas as pd

import rankmin as rm

DECAY = 0.001
ORDERS = {"ROC1": 1, "ROC4": 1, "ROC6": 1, "ROC7": 1, "ROC10": 1, "ROC3": 2, "ROC9": 2, "ROC8": 3}
IMPOSSIBLE = ("ROC5", "REA4")


def cases(folder):
    """Names, decay rates and the most order; None where no controller exists."""
    for plant in pd.read_csv(folder / "index.csv").itertuples():
        if plant.name in IMPOSSIBLE:
            yield plant.name, DECAY, None
        elif plant.closed_loop_abscissa <= -DECAY:
            yield plant.name, DECAY, 0
        else:
            yield plant.name, DECAY, ORDERS.get(plant.name, plant.nx)
    yield "ROC9", 0.42, 2


def decay_rate(matrices, answer):
    plant = control.ss(matrices["A"], matrices["B"], matrices["C"], 0)
    return -control.feedback(plant, answer.to_control(), sign=1).poles().real.max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all the plants")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    options = parser.parse_args()
    if "RANKMIN_DATA" not in os.environ:
        parser.error("set RANKMIN_DATA to the folder of public data")
    folder, missed, runs = Path(os.environ["RANKMIN_DATA"]) / "plants", 0, 0
    solve = {"method": options.method, "time_limit": options.time_limit}
    print(f"{'plant':6} {'decay':>6} {'target':>6} {'order':>5} {'bound':>5} {'reached':>9}  CPU s")
    for name, decay, most in cases(folder):
        if options.names and name not in options.names:
            continue
        matrices = json.loads((folder / f"{name}.json").read_text())
        for seed in range(options.seeds):
            design, began = rm.controller, time.process_time()
            answer = design(matrices, decay=decay, seed=seed, **solve)
            seconds = time.process_time() - began
            rate = decay_rate(matrices, answer) if answer.status.verified else np.nan
            met = bool(answer.fixed_modes)
            if most is not None:
                met = rate >= decay and answer.order <= most
            missed, runs = missed + (not met), runs + 1
            print(
                f"{name:6} {decay:6} {most!s:>6} {answer.order!s:>5} {answer.lower_bound:5} "
                f"{rate:9.3g} {seconds:6.2f}  {answer.status}{'' if met else '  MISSED'}",
                flush=True,
            )
    print(f"{runs - missed} of {runs} runs meet their target")
    return int(missed > 0 and options.method == "auto")


if __name__ == "__main__":
    sys.exit(main())
