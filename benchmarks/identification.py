"""`identify(validate=True)` on the first half of measured records, judged on the second half.

RANKMIN_DATA=... python benchmarks/identification.py
"""

import os
import time
from pathlib import Path

import numpy as np
import scipy.io

import rankmin as rm

# The columns of the inputs and of the outputs.
RECORDS = {
    "evaporator": (slice(0, 3), slice(3, 6)),
    "steamgen": (slice(1, 5), slice(5, 9)),
    "winding": (slice(0, 5), slice(5, 7)),
}

if __name__ == "__main__":
    for name, (inputs, outputs) in RECORDS.items():
        stored = scipy.io.loadmat(Path(os.environ["RANKMIN_DATA"], "responses", f"{name}.mat"))
        table = next(value for key, value in stored.items() if not key.startswith("_"))
        half, began = len(table) // 2, time.process_time()
        u, y = table[:, inputs], table[:, outputs] / table[:half, outputs].std(axis=0)
        answer = rm.identify(u[:half], y[:half], validate=True)
        misses, later = answer.simulate(u, answer.x0)[half:] - y[half:], y[half:]
        error = np.linalg.norm(misses) / np.linalg.norm(later - later.mean(axis=0))
        print(f"| {name} | {answer.order} | {error:.2f} | {time.process_time() - began:.0f} |")
    stored = scipy.io.loadmat(
        Path(os.environ["RANKMIN_DATA"], "responses", "flexibleStructure.mat")
    )
    table, began = next(v for k, v in stored.items() if not k.startswith("_")), time.process_time()
    first, rest = (np.hsplit(part, [2]) for part in np.vsplit(table, [6000]))
    answer = rm.identify(*first, rank=40, check=rest)
    print(f"flexible structure: {answer.check_error:.3f} in {time.process_time() - began:.0f} s")
