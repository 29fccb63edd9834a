"""The steps by which presolve has changed the rows. Each can take multipliers one step back.

Multipliers y lie in the dual cones, and make `gradient + A.T @ y` vanish.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import Array, Sparse, inverse_or_one, row_norms, scaled, take_rows
from rankmin.core.tolerances import PRODUCT_ROUND_OFF


@dataclass(frozen=True, eq=False)
class RowChange:
    """The new rows are `mix` times the old ones.

    Attributes:
        opposites: For an equation that was two inequalities, the weights with which they cancel.
            Adding those moves a negative multiplier to the other inequality.
    """

    mix: Sparse
    opposites: Sparse | None = None

    def back(self, multipliers: Array, gradient: Array) -> Array:
        earlier = self.mix.T @ multipliers
        if self.opposites is None:
            return earlier
        return earlier + self.opposites.T @ np.maximum(-multipliers, 0)


@dataclass(frozen=True, eq=False)
class Elimination:
    """Some unknowns went. The `rows` that settled them take up what is left of their gradient.

    Attributes:
        columns: Their columns of `A`.
        basis: Their columns of `Program.basis`.
    """

    rows: Array
    columns: Sparse
    basis: Sparse

    def back(self, multipliers: Array, gradient: Array) -> Array:
        left = self.basis.T @ gradient + self.columns.T @ multipliers
        pivots = take_rows(self.columns, self.rows)
        units = inverse_or_one(row_norms(pivots))
        tolerance, most_steps = PRODUCT_ROUND_OFF, 10 * len(left)
        found = lsqr(scaled(pivots, units).T, -left, 0, tolerance, tolerance, 0, most_steps)[0]
        return multipliers + np.bincount(self.rows, units * found, len(multipliers))
