"""`powerflow` beside PYPOWER, on the MATPOWER cases in $RANKMIN_DATA/power.

Times are CPU seconds, without Python's start-up. The exit code is 1 if a cost is more than 0.01%
above the best known one, or has no bound.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from pypower.api import case9, ppoption, runopf

import rankmin as rm
from rankmin.io.matpower import read_case

BEST_KNOWN = {
    "WB2": 877.78,
    "WB5": 946.58,
    "case9": 5296.69,
    "case14": 8081.52,
    "case30": 576.89,
    "nesta_case9_bgm__nco": 3087.84,
    "pglib_opf_case3_lmbd": 5812.64,
    "pglib_opf_case5_pjm": 17551.89,
    "pglib_opf_case30_as__api": 4996.2,
    "case_RTS_GMLC": 231530.85,
    "pglib_opf_case89_pegase": 107285.67,
    "pglib_opf_case118_ieee": 97214.0,
    "pglib_opf_case300_ieee": 565220.0,
    "pglib_opf_case588_sdet": 313140.0,
}


def timed(solve, case):
    start = time.process_time()
    return solve(case), time.process_time() - start


def pypower_cost(case):
    """None if PYPOWER finds no dispatch."""
    if (case["gencost"][:, 0] == 1).all():  # it fails where every cost is piecewise linear
        return None
    tables = {name: np.array(case[name], float) for name in ("bus", "gen", "branch", "gencost")}
    # PYPOWER takes a narrower table for version 1, and fails if no branch has a rating.
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, max(21 - tables["gen"].shape[1], 0))))
    tables["branch"][tables["branch"][:, 5] == 0, 5] = 9900
    tables |= {"baseMVA": float(np.ravel(case["baseMVA"])[0]), "version": "2"}
    found = runopf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    return found["f"] if found["success"] else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BEST_KNOWN, default=list(BEST_KNOWN))
    names = parser.parse_args().only
    if "RANKMIN_DATA" not in os.environ:
        parser.error("set RANKMIN_DATA to the folder that holds power/")
    rm.powerflow(case9())  # so that no case pays for the imports
    print("| case | status | cost | gap | seconds | PYPOWER's cost | its seconds |")
    print("|---|---|---|---|---|---|---|")
    missed = False
    for name in names:
        case = read_case(Path(os.environ["RANKMIN_DATA"], "power", f"{name}.m"))
        (ours, seconds), (theirs, their_seconds) = (
            timed(rm.powerflow, case),
            timed(pypower_cost, case),
        )
        bounded = ours.cost is not None and ours.cost_bound is not None
        missed |= not bounded or ours.cost > 1.0001 * BEST_KNOWN[name]
        gap = f"{1 - ours.cost_bound / ours.cost:.3%}" if bounded else "none"
        cost, other = ("none" if value is None else f"{value:.2f}" for value in (ours.cost, theirs))
        cells = name, ours.status, cost, gap, f"{seconds:.1f}", other, f"{their_seconds:.1f}"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
