"""Normal equations without a Jacobian, where every constraint reads one cell and one extra at most.

Completion, factor analysis and entry bounds are of this kind. Their Hessian follows from a table
of the cells' weights, and its products are dense matrix products.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, Matrix, entry_rows
from rankmin.core.clock import Clock
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.forms.chart import Chart
from rankmin.core.optimizers import normal_equations
from rankmin.core.program.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Entrywise:
    """Row k is `on_cell[k] * cells[cell[k]] + on_extra[k] * extras[extra[k]]`."""

    chart: Chart
    cell: Array
    on_cell: Array
    extra: Array
    on_extra: Array
    extras: int

    @classmethod
    def detect(cls, cellwise: Cellwise, charts: list[Chart]) -> "Entrywise | None":
        A, cones, cells = cellwise.A, cellwise.cones, cellwise.cell_count
        if len(charts) != 1 or cones.size > cones.linear or not cells:
            return None
        block, row = charts[0].block, entry_rows(A)
        if block.count > 1 or block.is_complex or block.is_scalar:
            return None
        parts = []
        for entries, first in ((A.indices < cells, 0), (A.indices >= cells, cells)):
            if (np.diff(row[entries]) == 0).any():
                return None
            index, slope = np.zeros(cones.size, int), np.zeros(cones.size)
            index[row[entries]], slope[row[entries]] = A.indices[entries] - first, A.data[entries]
            parts += [index, slope]
        return cls(charts[0], parts[0], parts[1], parts[2], parts[3], len(cellwise.extras))

    def at(self, factored: Spectrum) -> "Tangent | None":
        """None where the cells are so few that a sparse Jacobian is cheaper."""
        nodes, width = self.chart.nodes, factored.width
        small = nodes * width + self.extras <= normal_equations.ALWAYS_DENSE
        if not (width and factored.values.all()):
            return None
        if not small and nodes**2 > len(self.chart.ends) * min(width, 20):
            return None
        return Tangent(self, self.chart.table(factored) * factored.signs)


class Tangent:
    """The derivative of the rows in the factor's lines and the extras, at one point."""

    def __init__(self, rows: Entrywise, signed: Array) -> None:
        self.rows, self.signed = rows, signed
        nodes = len(signed)
        self.above, self.below = (rows.chart.ends.astype(int) @ [[nodes, 1], [1, nodes]]).T

    def forward(self, step: Array) -> Array:
        rows, size = self.rows, self.signed.size
        products = (step[:size].reshape(self.signed.shape) @ self.signed.T).ravel()
        change = rows.on_cell * (products[self.above] + products[self.below])[rows.cell]
        return change + rows.on_extra * step[size:][rows.extra] if rows.extras else change

    def backward(self, image: Array) -> Array:
        pulled = self._table(self.rows.on_cell * image) @ self.signed
        return np.concatenate([pulled.ravel(), self._by_extra(self.rows.on_extra * image)])

    def pulled(self, on_cells: Array, on_extras: Array) -> Array:
        """A gradient in the cells and extras, as one in the unknowns."""
        return np.concatenate([(self._spread(on_cells) @ self.signed).ravel(), on_extras])

    def solver(
        self, weights: Array, diagonal: Array, bend: Matrix | None, clock: Clock
    ) -> normal_equations.Solve:
        """For `J.T @ diag(weights) @ J + diag(diagonal) + bend`."""
        rows, signed, (nodes, width) = self.rows, self.signed, self.signed.shape
        table = self._table(weights * rows.on_cell**2)
        outer = (signed[:, :, None] * signed[:, None]).reshape(nodes, -1)
        groups = (table @ outer).reshape(nodes, width, width)
        singles = self._by_extra(weights * rows.on_extra**2)
        if len(diagonal) > normal_equations.ALWAYS_DENSE:

            def product(step: Array) -> Array:
                return self.backward(weights * self.forward(step))

            return normal_equations.iterative(product, groups, singles, diagonal, bend, clock)
        size, hessian = signed.size, np.zeros((len(diagonal),) * 2)
        # Entry (i, a, j, b) is table[i, j] * signed[j, a] * signed[i, b].
        within = np.repeat(table[:, None] * signed.T, width, axis=2)
        within *= np.tile(signed, nodes)[:, None]
        within.reshape(nodes, width, nodes, width)[range(nodes), :, range(nodes)] += groups
        hessian[:size, :size] = within.reshape(size, size)
        hessian[size:, :size] = self._coupling(weights)
        hessian[:size, size:] = hessian[size:, :size].T
        hessian.flat[:: len(hessian) + 1] += diagonal + np.r_[np.zeros(size), singles]
        return normal_equations.direct(hessian if bend is None else hessian + bend)

    def _coupling(self, weights: Array) -> Array:
        rows, coupling = self.rows, np.zeros((self.rows.extras, *self.signed.shape))
        strength = weights * rows.on_cell * rows.on_extra
        both = np.flatnonzero(strength)
        ends = rows.chart.ends[rows.cell[both]]
        pulls = strength[both, None, None] * self.signed[ends[:, ::-1]]
        np.add.at(coupling, (rows.extra[both, None], ends), pulls)
        return coupling.reshape(rows.extras, self.signed.size)

    def _by_extra(self, per_row: Array) -> Array:
        return np.bincount(self.rows.extra, per_row, self.rows.extras)[: self.rows.extras]

    def _table(self, per_row: Array) -> Array:
        return self._spread(np.bincount(self.rows.cell, per_row, len(self.above)))

    def _spread(self, per_cell: Array) -> Array:
        """The symmetric table over pairs of nodes; a diagonal cell counts twice."""
        table = np.zeros(len(self.signed) ** 2)
        table[self.above] = per_cell
        table[self.below] += per_cell
        return table.reshape(len(self.signed), -1)
