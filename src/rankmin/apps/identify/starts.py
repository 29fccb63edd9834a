"""First values of A and C: from the record's Hankel matrices, or from a model of another order.

Without the part that the inputs and a constant explain, the columns of the outputs' Hankel matrix
span the observability matrix `[C; C A; C A^2; ...]` (Verhaegen, 1994; Liu and Vandenberghe, 2009).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.apps.common.run import Run
from rankmin.apps.identify.bounds import unexplained
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.record import Record
from rankmin.core.arrays import triangular
from rankmin.lti.gramians import gramian, truncation
from rankmin.lti.systems import System

_MOST_COLUMNS = 6000
_ENGINE_SIDE = 14


@dataclass(frozen=True, eq=False)
class HankelProjection:
    """The future outputs along directions that past data explain and future inputs do not."""

    matrix: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, record: Record, length: int, with_past_outputs: bool = True) -> "HankelProjection":
        inputs, outputs = (
            np.hsplit(record.windows(signals[: _MOST_COLUMNS + 2 * length], 2 * length), 2)
            for signals in (record.inputs, record.outputs)
        )
        past = np.hstack([inputs[0], outputs[0]]) if with_past_outputs else inputs[0]
        directions = scipy.linalg.orth(unexplained(past, inputs[1]), 1e-10)
        _, _, turn = np.linalg.svd(outputs[1].T @ directions, full_matrices=False)
        directions = directions @ turn.T
        return cls(outputs[1].T @ directions, directions)


def longest_window(record: Record) -> int:
    channels = record.u.shape[1] + record.y.shape[1]
    longest = max(span.stop - span.start for span in record.spans)
    supported = min(len(record.u) // (2 * channels + 2), 240 // channels, longest // 3)
    return int(np.clip(supported, 2, 60))


def dynamics(matrix: np.ndarray, order: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    """A and C of at most this order, from the shift invariance of the leading columns."""
    basis = np.linalg.svd(matrix, full_matrices=False)[0][:, : min(order, len(matrix) - outputs)]
    return np.linalg.lstsq(basis[:-outputs], basis[outputs:])[0], basis[:outputs]


def least_rank(
    record: Record, tol: float | None, order: int | None, run: Run
) -> tuple[np.ndarray, np.ndarray] | None:
    """Correct the outputs so that the projected Hankel matrix has the least rank, or `order`."""
    import cvxpy as cp

    from rankmin.model.problem import Problem
    from rankmin.model.terms import Minimize, rank

    outputs = record.y.shape[1]
    length = min(max(max(_ENGINE_SIDE, (order or 0) + 2) // outputs, 2), longest_window(record))
    projection = HankelProjection.of(record, length)
    directions = projection.directions[:, : max(_ENGINE_SIDE, (order or 0) + 2)]
    if not (width := directions.shape[1]):
        return None
    # Only the corrections' products with the shifted directions matter: use a basis of those.
    shifted = np.hstack([np.pad(directions, ((k, length - 1 - k), (0, 0))) for k in range(length)])
    effects = triangular(shifted)
    correction = cp.Variable((len(effects), outputs))
    change = (effects.T @ correction).flatten(order="C")
    places = np.arange(change.size).reshape(length, width, outputs).transpose(0, 2, 1)
    matrix = projection.matrix[:, :width] + change[places.reshape(-1, width)]
    size = cp.norm(correction, "fro")
    if tol is None:
        problem = Problem(Minimize(size), [rank(matrix) <= order])
    else:
        # The share of an error of that size that falls in this subspace, with room to spare.
        share = min(2 * np.sqrt(len(effects) / len(record.y)), 1.0)
        problem = Problem(Minimize(rank(matrix)), [size <= share * tol * record.size])
    result = run.solve(problem, share=0.3, gap=None)
    return dynamics(matrix.value, result.rank or 0, outputs) if result.status.verified else None


def extended(
    A: np.ndarray,
    C: np.ndarray,
    order: int,
    samples: int,
    residual: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Add poles: a pair where the residual's spectrum is large, or a real one of any speed."""
    while len(A) < order:
        spectrum = np.fft.rfft(residual(A, C).reshape(samples, -1), axis=0)
        power = np.linalg.norm(spectrum, axis=1) ** 4 + 1e-200
        line = rng.choice(len(power), p=power / power.sum())
        angle = np.pi * (line + 0.5) / len(power)
        decay = np.exp(-angle * 10 ** rng.uniform(-2, 0))
        if order - len(A) > 1 and rng.random() < 0.7:
            cosine, sine = np.cos(angle), np.sin(angle)
            block = decay * np.array([[cosine, sine], [-sine, cosine]])
        else:
            block = np.array([[np.exp(-(samples ** -rng.uniform(-0.1, 1)))]])
        seen = np.column_stack([spectrum[line].real, spectrum[line].imag])[:, : len(block)]
        A, C = scipy.linalg.block_diag(A, block), np.hstack([C, seen + 1e-100])
    return A, C


def truncated(model: Predictor, record: Record, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Balanced truncation, with the states that the record itself reaches."""
    A, C = model.system.A, model.system.C
    if len(A) <= order:
        return A, C
    reached = System(A, model.system.B, np.eye(len(A)), 0 * model.system.B, 1.0)
    states = Predictor(reached, model.initial_states, np.zeros(len(A))).simulate(record)
    into, back = truncation(states.T @ states, gramian(A.T, C.T), order)
    return into @ A @ back, C @ back
