"""`fit` against pyMOR's balanced truncation, at equal order, on the SLICOT models.

    RANKMIN_DATA=... python benchmarks/reduction.py

Both errors are measured in the same way: the H-infinity norm of the difference from the full model,
as a share of that model's norm.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from scipy.io import loadmat

import rankmin as rm
from rankmin.lti.gain import peak_gain
from rankmin.lti.parts import parallel
from rankmin.lti.systems import System

ORDERS = {
    "models/heat.mat": 4,
    "models/pde.mat": 4,
    "frequency/building.mat": 10,
    "frequency/cdplayer.mat": 10,
    "frequency/iss.mat": 10,
    "frequency/beam.mat": 10,
}


def truncated(model: System, order: int) -> System:
    reduced = BTReductor(LTIModel.from_matrices(model.A, model.B, model.C)).reduce(order)
    A, B, C, _, E = reduced.to_matrices()
    if E is not None:
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return System.of(A, B, C)


def distance(model: System, reduced: System) -> float:
    return peak_gain(parallel(model, replace(reduced, C=-reduced.C, D=-reduced.D)))[0]


def main() -> None:
    set_log_levels({"pymor": "ERROR"})
    print("| model | states | order | balanced truncation | rankmin | seconds |")
    print("|---|---|---|---|---|---|")
    for name, order in ORDERS.items():
        path = Path(os.environ["RANKMIN_DATA"]) / name
        model = System.of(*map(loadmat(path).get, "ABC"))
        start = time.process_time()
        answer = rm.fit(model, rank=order)
        seconds, peak = time.process_time() - start, peak_gain(model)[0]
        theirs, ours = (distance(model, x) / peak for x in (truncated(model, order), answer.system))
        row = (path.stem, model.order, order, f"{theirs:.2e}", f"{ours:.2e}", f"{seconds:.1f}")
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
