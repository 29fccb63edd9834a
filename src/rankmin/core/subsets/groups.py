"""Least squares with few nonzero groups: minimize `|matrix @ Z + data|^2` over Z.

Z has a column for each task, and a group is one or more of its rows. Tasks that share a matrix, as
in `A @ X - Y`, share its factorizations too. Every addition, removal and swap of a group is scored
exactly, by the block form of the sweep operator (Goodnight, 1979).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import Array, Sparse, inverse_or_one, row_lengths, scaled, stack_rows
from rankmin.core.program import Point, Program
from rankmin.core.program.losses import Square
from rankmin.core.subsets.design import (
    MOST_DENSE_ENTRIES,
    SubsetDesign,
    cells_first,
    counted_cells,
    least_squares_design,
)
from rankmin.core.subsets.regression import has_lost_digits, inverse_root, sharpened
from rankmin.core.subsets.supports import Allowance, SupportFit

_RIDGE = 1e-14  # for columns of length 1
_ALIKE = 4 * np.finfo(float).eps  # columns of two tasks that differ by no more are the same
_WIDEST = 32  # rows of Z in a group; each swap solves a system of that side


class GroupRegression:
    """The `SupportProblem` of a sum of squares under `card` with an axis, without constraints."""

    optimistic, shortlist = True, 2
    steepness = 1.0  # of a penalty on constraints, of which there are none

    def __init__(self, design: SubsetDesign, basis: Sparse, origin: Array) -> None:
        """The program's unknowns are `basis @ vec(design.basis @ Z + design.origin) + origin`."""
        self.design, self.allowance, self.work = design, design.allowance, 0.0
        self._basis, self._origin, self.tasks = basis, origin, design.data.shape[1]
        self._columns = design.by_entry(design.matrix)
        self._width = self._columns.shape[1]
        self._grams = self._columns @ self._columns.mT
        self._gram_rows: dict[int, Array] = {}

    @classmethod
    def detect(cls, program: Program, most_free: int) -> "GroupRegression | None":
        smooth = program.smooth
        if smooth is None or program.cones.size or program.cost.any():
            return None
        if not (program.blocks and program.counts_groups and program.complete):
            return None
        if not all(isinstance(loss, Square) for loss in smooth.losses):
            return None
        if sum(argument.entries for argument in smooth.arguments) > MOST_DENSE_ENTRIES:
            return None
        F, g, pieces, held = counted_cells(program)
        if not len(g) or (change := cells_first(F, g)) is None:
            return None
        matrix, data = _squares(program, *change)
        shared = _shared(matrix, pieces)
        if shared is None:
            if np.prod(matrix.shape) > MOST_DENSE_ENTRIES:
                return None
            rows, columns = (np.arange(side)[:, None] for side in matrix.shape)
            shared = matrix.toarray(), rows, columns, np.ones(columns.shape)
        table, rows, columns, units = shared
        pieces, owners = np.unique(pieces[columns[columns[:, 0] < len(g), 0]], return_inverse=True)
        if len(columns) - len(owners) > most_free or np.bincount(owners).max() > _WIDEST:
            return None
        # Rows that no unknown reaches leave a constant, which one row can hold.
        idle = np.zeros((1, rows.shape[1]))
        idle[0, 0] = np.linalg.norm(np.delete(data, rows.ravel()))
        table, data = np.vstack([table, np.zeros(len(columns))]), np.vstack([data[rows], idle])
        allowance = Allowance.of(program, pieces, held)
        design = least_squares_design(table, data, owners, allowance, program.offset, smooth.rooted)
        # The tasks' columns may differ by `_ALIKE`.
        design = replace(design, raw_lengths=3 * design.raw_lengths)
        return cls(design, scaled(change[0][:, columns.ravel()], columns=units.ravel()), change[1])

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        columns, root = self._factored(support)
        if has_lost_digits(root, 1.0):
            root = sharpened(root, columns.T, self.design)
        residual = self.design.data
        Z = np.zeros((len(columns), residual.shape[1]))
        for _ in range(2):  # the second pass wins back the digits that the Gram matrix loses
            Z -= root.T @ (root @ (columns @ residual))
            residual = columns.T @ Z + self.design.data
        self.work += 8e-5 + 2e-10 * columns.size * (len(columns) + 4 * Z.shape[1])
        cost = float(self.design.cost(np.sum(residual**2)))
        return SupportFit(support, cost, Z, np.zeros(0))

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        return self.design.cost(self.squares(fit.support, fit.unknowns, self.design.data, removals))

    def squares(self, support: Array, Z: Array, data: Array, removals: bool) -> Array:
        """The sums of squares that `predict` needs, where Z is the support's fit to these data."""
        groups, width, height = self._columns.shape
        columns, root = self._factored(support)
        residual = columns.T @ Z + data
        slopes = self._columns.reshape(-1, height) @ residual
        swept = root @ self._rows_of_gram(support)
        by_group = swept.T.reshape(groups, width, len(root))
        pivots = (self._grams - by_group @ by_group.mT + _RIDGE * np.eye(width))[None]
        group_slopes = slopes.reshape(groups, width, -1)
        squares, rises = (group_slopes @ group_slopes.mT)[None], np.zeros(1)
        if removals and len(support):
            # What only group i adds to the span: an orthonormal basis, and the data along it.
            alone = np.linalg.qr(root.T.reshape(len(support), width, -1).mT)[0].mT
            lost = alone @ (root @ (columns @ data))
            flat = alone.reshape(len(root), -1)
            split = len(support), width, groups, width
            shares = (flat @ swept).reshape(split).swapaxes(1, 2)
            cross = (lost.reshape(len(root), -1) @ slopes.T).reshape(split).swapaxes(1, 2)
            times = np.multiply if width == 1 else np.matmul
            half = times(shares.mT, cross + times((lost @ lost.mT)[:, None], shares) / 2)
            squares = np.concatenate([squares + half + half.mT, squares])
            pivots = np.concatenate([pivots + times(shares.mT, shares), pivots])
            rises = np.append((lost**2).sum(axis=(1, 2)), 0)
        if width == 1:
            gains = (squares / np.maximum(pivots, _RIDGE))[:, :, 0, 0]
        else:
            pivots[: len(rises), support] = np.eye(width)
            gains = np.linalg.solve(pivots, squares).trace(axis1=2, axis2=3)
        totals = np.sum(residual**2) + rises[:, None] - np.c_[gains, np.zeros(len(rises))]
        self.work += 2e-4 + (2e-8 if width == 1 else 1.2e-7) * squares.size
        self.work += 1e-10 * len(slopes) * (height * (4 + residual.shape[1]) + 2 * root.size)
        return totals

    def point(self, fit: SupportFit) -> Point:
        design, tasks = self.design, self.tasks
        by_group = np.zeros((len(self._columns), self._width, tasks))
        by_group[fit.support] = fit.unknowns.reshape(-1, self._width, tasks)
        Z = np.zeros(design.origin.shape)
        Z[: len(design.owners)] = by_group[design.places]
        return Point(self._basis @ (design.basis @ Z + design.origin).ravel() + self._origin)

    def _factored(self, support: Array) -> tuple[Array, Array]:
        """A support's columns as rows, and the inverse root of their Gram matrix."""
        columns = self._columns[support].reshape(-1, self._columns.shape[2])
        return columns, inverse_root(columns @ columns.T, _RIDGE, 1.0)

    def _rows_of_gram(self, support: Array) -> Array:
        every, kept = self._columns.reshape(-1, self._columns.shape[2]), self._gram_rows
        if len(kept) * self._width * len(every) > MOST_DENSE_ENTRIES:
            kept.clear()
        for group in support.tolist():
            if group not in kept:
                kept[group] = self._columns[group] @ every.T
                self.work += 4e-10 * every.size
        return np.concatenate([np.zeros((0, len(every))), *(kept[k] for k in support.tolist())])


def _squares(program: Program, basis: Sparse, origin: Array) -> tuple[Sparse, Array]:
    """The cost as one real sum of squares, in the unknowns of this basis."""
    assert program.smooth is not None
    parts, data = [], []
    for loss, argument in zip(program.smooth.losses, program.smooth.arguments, strict=True):
        roots = np.sqrt(loss.weights)
        argument = argument.substituted(basis, origin)
        part, constant = scaled(argument.as_matrix(), roots), roots * argument.g
        parts += [part.real, part.imag] if argument.is_complex else [part]
        data += [constant.real, constant.imag] if argument.is_complex else [constant]
    matrix = stack_rows(parts, program.size).copy()
    matrix.eliminate_zeros()
    return matrix, np.concatenate(data)


def _shared(matrix: Sparse, pieces: Array) -> tuple[Array, Array, Array, Array] | None:
    """If the matrix falls apart into copies of one, apart from the scales of their columns: that
    one, and for each copy a column of its rows, of its columns and of their units."""
    height, size = matrix.shape
    ends = np.r_[matrix.indptr, np.full(size, matrix.nnz)]
    graph = sparse.csr_array((matrix.data, matrix.indices + height, ends), (height + size,) * 2)
    label = connected_components(graph, directed=False)[1]
    rows: Array = np.flatnonzero(row_lengths(matrix))
    columns: Array = np.flatnonzero(np.bincount(matrix.indices, minlength=size))
    # Parts that hold the same group belong to different tasks, in the order of their cells.
    parts, firsts = np.unique(label[height + columns], return_index=True)
    if not len(parts) or columns[firsts].max() >= len(pieces):
        return None
    order = np.argsort(firsts)
    leading = pieces[columns[firsts[order]]]
    task = np.zeros(len(label), int)
    task[parts[order]] = np.arange(len(parts)) - np.searchsorted(leading, leading)
    tasks, lists = task.max() + 1, []
    for places, task_of in ((rows, task[label[rows]]), (columns, task[label[height + columns]])):
        if np.ptp(np.bincount(task_of, minlength=tasks)):
            return None
        lists.append(places[np.argsort(task_of, kind="stable")].reshape(tasks, -1).T)
    rows, columns = lists
    if np.ptp(np.append(pieces, -1)[np.minimum(columns, len(pieces))], axis=1).any():
        return None
    if len(rows) * len(columns) > MOST_DENSE_ENTRIES:
        return None
    first, units = np.zeros(0), np.ones(columns.shape)
    for number in range(tasks):
        copy = matrix[rows[:, number]][:, columns[:, number]].toarray()
        units[:, number] = inverse_or_one(np.abs(copy).max(axis=0))
        copy *= units[:, number]
        first = first if number else copy
        if (np.abs(copy - first) > _ALIKE * np.abs(first)).any():
            return None
    return first, rows, columns, units
