"""The least McMillan degree for given poles, as a `Problem` (Fazel, Hindi and Boyd, 2001).

The degree of `D + sum(R_i / (s - p_i))` is the sum of the ranks of the residues R_i, and the
response is linear in them.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.apps.common.run import Run
from rankmin.apps.fit.loss import Deviation
from rankmin.apps.fit.model import Modes
from rankmin.apps.fit.moves import from_residues
from rankmin.apps.fit.samples import Samples
from rankmin.core.proofs.claims import Infeasibility, LeastRank, Proof
from rankmin.core.status import Status
from rankmin.model.hooks import Hooks
from rankmin.model.problem import Problem
from rankmin.model.result import Result
from rankmin.model.terms import Minimize, rank

_FIRST_POINTS = 160
_EXCHANGES = 4
# Terms that are nearer than this to dependence allow residues too large for a solver to judge.
_INDEPENDENT = 1e-5


class Residues:
    """The feedthrough and the residues at fixed poles, each scaled by the peak of its own term.

    They are slices of one real variable, so that the error at a frequency is one matrix product.
    CVXPY's time grows with the nodes of the expression trees, and it drops the real part of a
    complex constant where that is below 1e-5.
    """

    def __init__(self, samples: Samples, poles: np.ndarray) -> None:
        self.samples, self.poles, self.shape = samples, poles, samples.values.shape[:2]
        self.units = _units(samples, poles)
        size, count = self.shape[0] * self.shape[1], 1 + len(poles) + np.count_nonzero(poles.imag)
        self.entries = cp.Variable(int(count * size))
        parts = (
            cp.reshape(self.entries[first : first + size], self.shape, order="C")
            for first in range(0, self.entries.size, size)
        )
        self.D = next(parts)
        self.residues = [next(parts) + 1j * next(parts) if p.imag else next(parts) for p in poles]
        pairs = zip(poles, self.residues, strict=True)
        self.degree: Any = sum((2 if pole.imag else 1) * rank(R) for pole, R in pairs)

    def within(self, bound: Any, points: np.ndarray) -> list[cp.Constraint]:
        """The error at each of these frequencies is at most `bound` in the spectral norm."""
        s = self.samples.s[points]
        size = self.shape[0] * self.shape[1]
        weights = np.broadcast_to(self.samples.weights, len(self.samples))[points]
        response = sparse.kron(
            _terms(self.samples, self.poles)[points] * weights[:, None],
            sparse.eye_array(size),
            format="csr",
        )
        data = np.moveaxis(self.samples.values[:, :, points] * weights, 2, 0).ravel()
        maps = sparse.vstack([response.real, response.imag, -response.imag], format="csr")
        offsets = np.r_[data.real, data.imag, -data.imag]
        real, imaginary, negated = np.arange(len(offsets)).reshape(3, len(s), *self.shape)

        def error(rows: np.ndarray) -> cp.Expression:
            flat = maps[rows.ravel()] @ self.entries - offsets[rows.ravel()]
            return cp.reshape(flat, rows.shape, order="C")

        exact = [error(real[0]) == 0] if self.samples.exact_dc else []
        if min(self.shape) == 1:
            rows = np.concatenate([real, imaginary], axis=1).reshape(len(s), -1)
            return [cp.norm(error(rows), axis=1) <= bound, *exact]
        blocks = np.block([[real, negated], [imaginary, real]])
        return [cp.sigma_max(error(rows)) <= bound for rows in blocks] + exact

    def values_of(self, modes: Modes) -> dict[cp.Variable, np.ndarray]:
        """A model with these poles, as a start."""
        owners = np.abs(modes.poles[:, None] - self.poles).argmin(axis=1)
        parts = [modes.D]
        for i, (pole, unit) in enumerate(zip(self.poles, self.units, strict=True)):
            value = modes.left[owners == i].T @ modes.right[owners == i] / unit
            parts += [value.real, value.imag] if pole.imag else [value.real]
        return {self.entries: np.ravel(parts)}

    def modes(self, result: Result) -> Modes:
        """The model that a solve left in the variables."""
        residues = [unit * R.value for unit, R in zip(self.units, self.residues, strict=True)]
        return from_residues(self.poles, residues, list(result.ranks), np.array(self.D.value))


def _units(samples: Samples, poles: np.ndarray) -> np.ndarray:
    return np.abs(samples.s - poles[:, None]).min(axis=1)


def _terms(samples: Samples, poles: np.ndarray) -> np.ndarray:
    """The response to each real unknown of one entry, as (points, unknowns)."""
    s, terms = samples.s, [np.ones(len(samples))]
    for pole, unit in zip(poles, _units(samples, poles), strict=True):
        term, mirror = unit / (s - pole), unit / (s - pole.conjugate())
        terms += [term + mirror, 1j * (term - mirror)] if pole.imag else [term]
    return np.array(terms).T


def least_degree(
    samples: Samples, poles: np.ndarray, tol: float, run: Run, start: Modes | None = None
) -> tuple[Modes | None, Result]:
    """Solve on some of the frequencies, and add those at which the answer fails."""
    model, points = Residues(samples, poles), samples.spread(max(_FIRST_POINTS, 4 * len(poles)))
    hooks = Hooks(starts=[model.values_of(start)] if start else ())
    for _ in range(_EXCHANGES):
        result = run.solve(
            Problem(Minimize(model.degree), model.within(tol, points)), hooks=hooks, gap=None
        )
        if not result.status.verified:
            return None, result
        modes = model.modes(result)
        errors = Deviation.of(modes.sections(), samples).sigma[:, 0]
        failed = np.setdiff1d(np.flatnonzero(errors > 1.02 * tol), points)
        if not len(failed) or run.journal.cut_short:
            break
        points = np.union1d(points, failed[:: 1 + len(failed) // 30])
    return modes, result


def proofs_of(result: Result, samples: Samples, poles: np.ndarray) -> list[Proof]:
    """What a solve on some of the frequencies proves about models with these poles."""

    def residues_are_bounded() -> bool:
        terms = (_terms(samples, poles).T * samples.weights).T
        sigma = np.linalg.svd(np.vstack([terms.real, terms.imag]), compute_uv=False)
        return bool(sigma[-1] >= _INDEPENDENT * sigma[0])

    if result.status is Status.INFEASIBLE:
        reason = "no residues at these poles come that close"
        return [Infeasibility(reason=reason, check=residues_are_bounded)]
    degree = math.ceil((result.value_bound or 0) - 1e-6)
    return [LeastRank(degree, reason=result.bound_reason, check=residues_are_bounded)]


def closest(samples: Samples, poles: np.ndarray, order: int, run: Run) -> Modes | None:
    """The least error at a degree of `order` or less."""
    model, error = Residues(samples, poles), cp.Variable()
    within = model.within(error, samples.spread(max(_FIRST_POINTS, 4 * len(poles))))
    result = run.solve(Problem(Minimize(error), [*within, model.degree <= order]), gap=None)
    return model.modes(result) if result.status.verified else None
