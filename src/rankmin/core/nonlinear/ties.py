"""Solve equations `affine = product` for some of their unknowns, which leaves a circuit.

All maps here are of `u = [1, unknowns]`. An unknown is replaced only if no product so far reads it,
so the layers can be computed in order. An equation that replaces none stays on as a constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    entry_rows,
    identity,
    scaled,
    selection,
    stack_rows,
    take_rows,
    widened,
)
from rankmin.core.nonlinear.circuit import Circuit, Multiplication

_WEAK_PIVOT = 1e-6  # of the largest coefficient in its equation


@dataclass(frozen=True, eq=False)
class Tie:
    """`result @ u` equals the numbers of the product, or zero where there is none."""

    result: Sparse
    product: Multiplication | None = None


@dataclass(frozen=True, eq=False)
class Substitution:
    """The unknowns as functions of those that are left.

    Attributes:
        free: Where in u the circuit's unknowns are.
        basis: Gives u from the circuit's w.
        equations: The maps of w that must still be zero.
    """

    circuit: Circuit
    free: Array
    basis: Sparse
    equations: Sparse


def substitute(ties: Sequence[Tie], width: int) -> Substitution:
    """`width` is the length of u. The circuit has one layer for each product, in order."""
    maps, layers = identity(width), []  # the rows of u, and then the equations that are left
    gone, frozen = np.zeros(width, bool), np.arange(width) == 0
    for tie in ties:
        known = maps.shape[1]
        rows = widened(tie.result, maps.shape[0]) @ maps
        if (product := tie.product) is not None:
            left, right = (widened(m, maps.shape[0]) @ maps for m in (product.left, product.right))
            layers.append(replace(product, left=left, right=right))
            read = np.r_[left.indices, right.indices]
            frozen[read[read < width]] = True
            numbers = np.arange(known, known := known + rows.shape[0])
            rows, maps = widened(rows, known) - selection(numbers, known), widened(maps, known)
        for choose in (_lone_pivots, _private_pivots):
            if rows.nnz and len(pivots := choose(rows, np.pad(~frozen, (0, known - width)))):
                gone[rows.indices[pivots]] = True
                change, unsolved = _solved(rows, pivots)
                maps, rows = maps @ change, take_rows(rows, unsolved) @ change
        maps = stack_rows([maps, rows], known)
    kept = np.flatnonzero(np.pad(~gone, (0, maps.shape[1] - width), constant_values=True))
    for number, layer in enumerate(layers):
        before = kept[kept < layer.left.shape[1]]
        layers[number] = replace(layer, left=layer.left[:, before], right=layer.right[:, before])
    maps, free = maps[:, kept], np.flatnonzero(~gone)[1:]
    return Substitution(Circuit(len(free), tuple(layers)), free, maps[:width], maps[width:])


def _firm(rows: Sparse, open_columns: Array) -> Array:
    """Marks the stored entries that may serve as pivots."""
    sizes, row = np.abs(rows.data), entry_rows(rows)
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, row, sizes)
    return open_columns[rows.indices] & (sizes > _WEAK_PIVOT * largest[row])


def _lone_pivots(rows: Sparse, open_columns: Array) -> Array:
    """Entries that are the only open one of their row; the first such for each column."""
    row = entry_rows(rows)
    counts = np.bincount(row, open_columns[rows.indices], rows.shape[0])
    lone = np.flatnonzero(_firm(rows, open_columns) & (counts[row] == 1))
    return lone[np.unique(rows.indices[lone], return_index=True)[1]]


def _private_pivots(rows: Sparse, open_columns: Array) -> Array:
    """Entries that are the only one of their column; the first such for each row."""
    alone = np.bincount(rows.indices, minlength=rows.shape[1])[rows.indices] == 1
    private = np.flatnonzero(_firm(rows, open_columns) & alone)
    return private[np.unique(entry_rows(rows)[private], return_index=True)[1]]


def _solved(rows: Sparse, pivots: Array) -> tuple[Sparse, Array]:
    """The change of unknowns that makes these entries' rows zero, and marks for the other rows."""
    width, row, column = rows.shape[1], entry_rows(rows)[pivots], rows.indices[pivots]
    solving = scaled(take_rows(rows, row), 1 / rows.data[pivots])
    solving.data[np.isin(solving.indices, column)] = 1  # exactly, so that the pivots cancel
    change = sparse.csr_array(identity(width) - selection(column, width).T @ solving)
    unsolved = np.ones(rows.shape[0], bool)
    unsolved[row] = False
    return change, unsolved
