"""The least McMillan degree for given poles, as a `Problem` (Fazel, Hindi and Boyd, 2001).

The degree of `D + sum(R_i / (s - p_i))` is the sum of the ranks of the residues R_i, and the
response is linear in them.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.apps.fit.moves import from_residues
from rankmin.apps.fit.refine import Trial
from rankmin.apps.fit.samples import Samples
from rankmin.apps.fit.sections import Modes
from rankmin.apps.run import Run
from rankmin.model.hooks import Hooks
from rankmin.model.problem import Problem
from rankmin.model.result import Result
from rankmin.model.terms import Minimize, rank

_FIRST_POINTS = 160
_EXCHANGES = 4


class Residues:
    """Variables for the residues at fixed poles, each scaled by the peak of its own term."""

    def __init__(self, samples: Samples, poles: np.ndarray) -> None:
        self.samples, self.poles, self.shape = samples, poles, samples.values.shape[:2]
        self.units = np.abs(samples.s - poles[:, None]).min(axis=1)
        self.residues = [cp.Variable(self.shape, complex=bool(pole.imag)) for pole in poles]
        self.D = cp.Variable(self.shape)
        pairs = zip(poles, self.residues, strict=True)
        self.degree: Any = sum((2 if pole.imag else 1) * rank(R) for pole, R in pairs)

    def within(self, bound: Any, points: np.ndarray) -> list[cp.Constraint]:
        """The error at each of these frequencies is at most `bound` in the spectral norm."""
        rows, shapes = [cp.vec(self.D, order="C")], [np.ones(len(points))]
        s = self.samples.s[points]
        for pole, unit, residue in zip(self.poles, self.units, self.residues, strict=True):
            own, mirror = unit / (s - pole), unit / (s - pole.conjugate())
            entries = cp.vec(residue, order="C")
            rows += [cp.real(entries), cp.imag(entries)] if pole.imag else [entries]
            shapes += [own + mirror, 1j * (own - mirror)] if pole.imag else [own]
        basis, data = np.array(shapes).T, self.samples.values[:, :, points].reshape(-1, len(s)).T
        real, imaginary = (
            part(basis) @ cp.vstack(rows) - part(data) for part in (np.real, np.imag)
        )
        if min(self.shape) == 1:
            return [cp.norm(cp.hstack([real, imaginary]), axis=1) <= bound]
        blocks = (
            [cp.reshape(part[k], self.shape, order="C") for part in (real, imaginary)]
            for k in range(len(s))
        )
        return [cp.sigma_max(cp.bmat([[x, -y], [y, x]])) <= bound for x, y in blocks]

    def values_of(self, modes: Modes) -> dict[cp.Variable, np.ndarray]:
        """A model with these poles, as a start."""
        owners = np.abs(modes.poles[:, None] - self.poles).argmin(axis=1)
        values = {self.D: modes.D}
        for i, (residue, unit) in enumerate(zip(self.residues, self.units, strict=True)):
            value = modes.left[owners == i].T @ modes.right[owners == i] / unit
            values[residue] = value if residue.is_complex() else value.real
        return values

    def modes(self, result: Result) -> Modes:
        """The model that a solve left in the variables."""
        residues = [unit * R.value for unit, R in zip(self.units, self.residues, strict=True)]
        return from_residues(self.poles, residues, list(result.ranks), np.array(self.D.value))


def least_degree(
    samples: Samples, poles: np.ndarray, tol: float, run: Run, start: Modes | None = None
) -> tuple[Modes | None, Result]:
    """Solve on some of the frequencies, and add those at which the answer fails."""
    model, points = Residues(samples, poles), samples.spread(max(_FIRST_POINTS, 4 * len(poles)))
    hooks = Hooks(starts=[model.values_of(start)] if start else ())
    for _ in range(_EXCHANGES):
        result = run.solve(Problem(Minimize(model.degree), model.within(tol, points)), hooks=hooks)
        if not result.status.verified:
            return None, result
        modes = model.modes(result)
        errors = Trial.of(modes.sections(), samples).sigma[:, 0]
        failed = np.setdiff1d(np.flatnonzero(errors > 1.02 * tol), points)
        if not len(failed) or run.journal.cut_short:
            break
        points = np.union1d(points, failed[:: 1 + len(failed) // 30])
    return modes, result


def closest(samples: Samples, poles: np.ndarray, order: int, run: Run) -> Modes | None:
    """The least error at a degree of `order` or less."""
    model, error = Residues(samples, poles), cp.Variable()
    within = model.within(error, samples.spread(max(_FIRST_POINTS, 4 * len(poles))))
    result = run.solve(Problem(Minimize(error), [*within, model.degree <= order]))
    return model.modes(result) if result.status.verified else None
