"""A lower bound on the order of any system that reproduces a record.

With block Hankel matrices U and Y of the inputs and the outputs, and P the projection away from U
and a constant, `rank(P Y) <= order` for a record without error (Liu and Vandenberghe, 2009).
"""

import numpy as np

from rankmin.apps.common.matching import BOUND
from rankmin.apps.identify.record import Record
from rankmin.core.clock import Clock
from rankmin.core.durations import svd_seconds
from rankmin.core.proofs.survivors import rank_beyond, tail_norms

REASON = "singular values of the outputs' Hankel matrix, without what the inputs explain"
_MOST_CELLS = 2e7


def unexplained(values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(np.column_stack([inputs, np.ones(len(inputs))]))[0]
    return values - basis @ (basis.T @ values)


def order_bound(record: Record, tol: float, clock: Clock | None = None) -> int:
    """A sample enters `length` rows, so errors move the matrix by at most its root times theirs."""
    samples, channels = len(record.u), record.u.shape[1] + record.y.shape[1]
    # Adding a large offset rounds the simulated outputs, and may round an error away.
    tol += np.finfo(float).eps * np.nanmax(np.abs(record.y)) / record.output_unit
    bound = 0
    for length in (1, 2, 4, 8, 16, 32, 64, 128):
        if length * (channels + 1) <= samples and length * channels * samples <= _MOST_CELLS:
            if clock and not clock.allows(BOUND, 2 * svd_seconds((samples, length * channels))):
                break
            u, y = (
                record.windows(signals, length, whole=True)
                for signals in (record.inputs, record.outputs)
            )
            # A window of a straight line follows from its first sample, and the experiment's ones.
            u = np.hstack([u, record.trends[record.window_starts(length, whole=True)]])
            if len(u) <= u.shape[1] + 1:
                break
            rest, size = unexplained(y, u), record.size * np.sqrt(length)
            tails = tail_norms(np.linalg.svd(rest, compute_uv=False))
            bound = max(bound, rank_beyond(tails, tol * size, size))
    return bound
