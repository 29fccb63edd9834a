"""Read an expression as a sum of scaled variables and constants, where it is one."""

from collections import defaultdict
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, Sparse, compressed, dense
from rankmin.model import internals


class Summand(NamedTuple):
    """A factor times a variable or an array, or times its conjugate."""

    factor: complex
    part: Any
    conjugated: bool


def summands(node: Any, factor: complex = 1.0, conjugated: bool = False) -> list[Summand] | None:
    """None for any other kind of expression, and where a variable is broadcast."""
    kind = internals.operation(node)
    if kind == "add":
        parts = [summands(part, factor, conjugated) for part in node.args]
        found = [summand for part in parts for summand in part or ()]
        shape = node.shape
        alike = all(variable.shape == shape for variable in variables(found))
        return found if alike and None not in parts else None
    if kind == "negate":
        return summands(node.args[0], -factor, conjugated)
    if kind == "conj":
        return summands(node.args[0], factor, not conjugated)
    if kind == "scale":
        for scalar, other in (node.args, node.args[::-1]):
            value = constant(scalar)
            if value is not None and value.size == 1 and other.shape == node.shape:
                number = value.item().conjugate() if conjugated else value.item()
                return summands(other, factor * number, conjugated)
        return None
    part = node if isinstance(node, cp.Variable) else constant(node)
    return None if part is None else [Summand(factor, part, conjugated)]


def constant(node: Any) -> Array | None:
    node = internals.unbroadcast(node)
    return np.asarray(dense(node.value)) if isinstance(node, cp.Constant) else None


def variables(found: list[Summand]) -> list[cp.Variable]:
    return [summand.part for summand in found if isinstance(summand.part, cp.Variable)]


def real_entries(expression: cp.Expression) -> cp.Expression:
    """The entries by rows: their real parts, then any imaginary parts."""
    entries = cp.reshape(expression, (expression.size,), order="C")
    return cp.hstack([cp.real(entries), cp.imag(entries)]) if expression.is_complex() else entries


class Listing:
    """The real entries of some sums' variables, one variable after another."""

    def __init__(self, sums: list[list[Summand]]) -> None:
        self.variables = list({v.id: v for found in sums for v in variables(found)}.values())
        ends = np.cumsum([0, *(internals.real_size(v) for v in self.variables)])
        self.size = int(ends[-1])
        pairs = zip(self.variables, ends.tolist(), strict=False)
        self._places = {v.id: (first, v.is_complex()) for v, first in pairs}

    def affine(self, shape: tuple[int, ...], found: list[Summand]) -> tuple[Sparse, Array]:
        """A sum's entries by rows, as a matrix times the listing plus a constant."""
        matrix, (offset,) = self.affine_rows([(shape, found)])
        return matrix, offset

    def affine_rows(
        self, sums: list[tuple[tuple[int, ...], list[Summand]]]
    ) -> tuple[Sparse, list[Array]]:
        """As `affine`, with the rows of several sums in one matrix."""
        data, columns, lengths, offsets = [], [], [], []
        for shape, found in sums:
            offset = np.zeros(shape)
            slopes: dict[int, complex] = defaultdict(float)  # by the first column that they scale
            for factor, part, conjugated in found:
                if not isinstance(part, cp.Variable):
                    offset = offset + factor * (part.conj() if conjugated else part)
                    continue
                first, is_complex = self._places[part.id]
                slopes[first] += factor
                if is_complex:
                    slopes[first + offset.size] += factor * (-1j if conjugated else 1j)
            data.append(np.tile(list(slopes.values()), offset.size))
            columns.append(np.add.outer(np.arange(offset.size), list(slopes)).ravel())
            lengths.append(np.full(offset.size, len(slopes)))
            offsets.append(offset.ravel())
        ends = np.cumsum(np.concatenate([[0], *lengths]))
        return compressed(np.concatenate(data), np.concatenate(columns), ends, self.size), offsets
