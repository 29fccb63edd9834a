"""Minimize `g @ z + z @ H @ z / 2` within a box, by coordinate descent from many starts at once.

Each coordinate goes to its global minimum, so a descent passes over many shallow local ones.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, dense
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.problem import Nonlinear

_MOST_UNKNOWNS, _MOST_SWEEPS = 1500, 25
_SETTLED = 1e-6  # of the value: the gain of a last sweep


@dataclass(frozen=True, eq=False)
class BoxQuadratic:
    """The cost is `constant` at zero."""

    constant: float
    g: Array
    H: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, problem: Nonlinear) -> "BoxQuadratic | None":
        """The problem in this form, if it has no rows and a linear cost of one layer's products."""
        if problem.row_count or problem.cones.psd or problem.smooth is not None:
            return None
        boxed = problem.size <= _MOST_UNKNOWNS and np.isfinite(problem.bounds).all()
        if not boxed or len(problem.circuit.layers) != 1:
            return None
        at = problem.at(np.zeros(problem.size))
        return cls(at.value, at.gradient, dense(at.hessian(1.0, np.zeros(0))), *problem.bounds)

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self.low, self.high, (count, len(self.g)))

    def values(self, points: Array) -> Array:
        return self.constant + ((points @ self.H / 2 + self.g) * points).sum(axis=1)

    def descend(self, starts: Array, clock: Clock, rng: np.random.Generator) -> tuple[Array, float]:
        """Rough minima, one for each row of starts, and the nominal seconds."""
        Z, values, work = starts.T.copy(), self.values(starts), 0.0
        for _ in range(_MOST_SWEEPS):
            clock.check()
            for i in rng.permutation(len(Z)).tolist():
                bend, low, high = self.H[i, i], self.low[i], self.high[i]
                slope = self.H[i] @ Z - bend * Z[i] + self.g[i]
                if bend > 0:
                    Z[i] = np.minimum(np.maximum(-slope / bend, low), high)
                else:
                    Z[i] = np.where(slope > -bend * (low + high) / 2, low, high)
            before, values = values, self.values(Z.T)
            work += len(Z) * (1e-5 + 4e-10 * Z.size)
            if np.quantile(before - values, 0.9) <= _SETTLED * abs(values.min()):
                break
        return Z.T, work
