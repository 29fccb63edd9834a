"""A polynomial map as layers of matrix products, with its first and second derivatives.

From the unknowns z it computes `w = [1, z, p_1, p_2, ...]`, where each `p_k` holds some entries of
a product of two matrices that are linear in the part of w before it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    Sparse,
    compressed,
    dense,
    row_lengths,
    selection,
    widened,
)

_SAMPLED = 12  # with fewer than one entry in so many wanted, the matrices are not multiplied whole
_SMALL, _FULL = 1e4, 0.15


@dataclass(frozen=True, eq=False)
class Multiplication:
    """The numbers `real(phases * (L @ R).flat[entries])` of two stacks of matrices.

    Attributes:
        left: Gives the entries of L by rows. It may be complex, and so may `right`.
        shape: The length of the stacks, the rows of L, its columns, and the columns of R.
        phases: 1 for a real part, and -1j for an imaginary one.
    """

    left: Sparse
    right: Sparse
    shape: tuple[int, int, int, int]
    entries: Array
    phases: Array

    def keeping(self, kept: Array) -> "Multiplication":
        return replace(self, entries=self.entries[kept], phases=self.phases[kept])

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        """For each number, the entries of L and those of R whose products it sums."""
        count, rows, inner, columns = self.shape
        stack, row, column = np.unravel_index(self.entries, (count, rows, columns))
        steps = np.arange(inner)
        of_right = ((stack * inner)[:, None] + steps) * columns + column[:, None]
        return ((stack * rows + row) * inner)[:, None] + steps, of_right

    @cached_property
    def _is_sampled(self) -> bool:
        count, rows, _, columns = self.shape
        return rows * columns == 1 or _SAMPLED * len(self.entries) < count * rows * columns

    @property
    def flops(self) -> float:
        operands = 6.0 * (self.left.nnz + self.right.nnz)
        if len(self.entries) == 1:  # a folded layer, whose full matrix multiplies quickly
            operands = min(operands, 2.0 * np.prod(self.right.shape))
        work = 10.0 * self.terms[0].size if self._is_sampled else 0.3 * np.prod(self.shape)
        return float(operands + work + 4 * len(self.entries))

    def _stacks(self, left: Array, right: Array) -> tuple[Array, Array]:
        count, rows, inner, columns = self.shape
        return left.reshape(count, rows, inner), right.reshape(count, inner, columns)

    def values(self, left: Array, right: Array) -> Array:
        if self._is_sampled:
            picked = np.einsum("ik,ik->i", left[self.terms[0]], right[self.terms[1]])
            return (self.phases * picked).real
        table = np.matmul(*self._stacks(left, right)).ravel()
        return table.astype(self._kind, copy=False).view(float)[self._places]

    @cached_property
    def _kind(self) -> type:
        return complex if any(map(np.iscomplexobj, (self.left, self.right, self.phases))) else float

    @cached_property
    def _places(self) -> Array:
        """Those of the numbers in the product, read as an array of floats."""
        if self._kind is float:
            return self.entries
        return np.where(self.phases.imag == 0, 2 * self.entries, 2 * self.entries + 1)

    def slopes(self, left: Array, right: Array) -> tuple[Sparse, Sparse]:
        """The derivatives of the numbers in L and in R, before their real parts are taken."""
        (of_left, of_right), phases = self.terms, self.phases[:, None]
        ends = self.shape[2] * np.arange(len(phases) + 1)
        return (
            compressed((phases * right[of_right]).ravel(), of_left.ravel(), ends, len(left)),
            compressed((phases * left[of_left]).ravel(), of_right.ravel(), ends, len(right)),
        )

    def pulled_back(self, left: Array, right: Array, weights: Array) -> tuple[Array, Array]:
        """The derivatives of a weighted sum of the numbers, in L and in R."""
        if self._is_sampled:
            (of_left, of_right), weights = self.terms, weights * self.phases
            by_left, by_right = weights[:, None] * right[of_right], weights[:, None] * left[of_left]
            return _sums(of_left, by_left, len(left)), _sums(of_right, by_right, len(right))
        count, rows, _, columns = self.shape
        table: Array = np.zeros((count, rows, columns), self._kind)
        table.ravel().view(float)[self._places] = weights
        table = table.conj()
        L, R = self._stacks(left, right)
        return (table @ R.swapaxes(1, 2)).ravel(), (L.swapaxes(1, 2) @ table).ravel()

    def coupling(self, weights: Array) -> Sparse:
        """The second derivatives of that sum, between the entries of L and those of R."""
        order, columns, ends = self._by_left
        data = (weights * self.phases)[order]
        return compressed(data, columns, ends, self.right.shape[0])

    @cached_property
    def _by_left(self) -> tuple[Array, Array, Array]:
        of_left, of_right = (indices.ravel() for indices in self.terms)
        order = np.argsort(of_left, kind="stable")
        ends = np.r_[0, np.cumsum(np.bincount(of_left, minlength=self.left.shape[0]))]
        return order // self.shape[2], of_right[order], ends

    @cached_property
    def operands(self) -> tuple[Matrix, ...]:
        """`left` and `right`, and then their transposes, in the form that multiplies quickest."""
        left, right = (handy(matrix) for matrix in (self.left, self.right))
        return left, right, left.T, right.T


def _sums(places: Array, values: Array, length: int) -> Array:
    places, values = places.ravel(), values.ravel()
    real = np.bincount(places, values.real, length)
    return real + 1j * np.bincount(places, values.imag, length) if np.iscomplexobj(values) else real


@dataclass(frozen=True, eq=False)
class Circuit:
    """`size` unknowns, and the layers. Each layer's operands are as wide as w is before it."""

    size: int
    layers: tuple[Multiplication, ...]

    @cached_property
    def starts(self) -> list[int]:
        """Where each layer's numbers begin in w, and then its length."""
        return np.cumsum([1 + self.size, *(len(layer.entries) for layer in self.layers)]).tolist()

    @property
    def width(self) -> int:
        return self.starts[-1]

    def at(self, z: Array) -> "Evaluation":
        w, operands = np.empty(self.width), []
        w[0], w[1 : 1 + self.size] = 1, z
        for layer, start, end in zip(self.layers, self.starts, self.starts[1:], strict=False):
            operands.append((layer.operands[0] @ w[:start], layer.operands[1] @ w[:start]))
            w[start:end] = layer.values(*operands[-1])
        return Evaluation(self, w, operands)

    def folded(self, weights: Array) -> "Circuit | None":
        """With one number for the last layer: the weighted sum of its own, as `w @ (M @ w)`.

        None where M would be no smaller than the layer.
        """
        layer = self.layers[-1]
        left, right = row_lengths(layer.left), row_lengths(layer.right)
        if not 1 < (left[layer.terms[0]] * right[layer.terms[1]]).sum() / 4 <= len(weights):
            return None
        M = sparse.csr_array(real_part(layer.left.T @ layer.coupling(weights) @ layer.right))
        if not len(read := np.flatnonzero(row_lengths(M))):
            return None
        operands = selection(read, M.shape[0]), M[read]
        inner = Multiplication(*operands, (1, 1, len(read), 1), np.zeros(1, int), np.ones(1))
        return Circuit(self.size, (*self.layers[:-1], inner))

    def pruned(self, read: Array) -> tuple["Circuit", Array]:
        """Without the numbers that nothing depends on. Also marks the part of w that is left."""
        kept = read.copy()
        kept[: 1 + self.size] = True
        for layer, start in zip(self.layers[::-1], self.starts[-2::-1], strict=True):
            if kept[start : start + len(layer.entries)].any():
                kept[layer.left.indices] = kept[layer.right.indices] = True
        layers = []
        for layer, start in zip(self.layers, self.starts, strict=False):
            if (wanted := kept[start : start + len(layer.entries)]).any():
                before = np.flatnonzero(kept[:start])
                left, right = layer.left[:, before], layer.right[:, before]
                layers.append(replace(layer.keeping(wanted), left=left, right=right))
        return Circuit(self.size, tuple(layers)), kept


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The circuit at one point: w, and the entries of each layer's two operands."""

    circuit: Circuit
    w: Array
    operands: list[tuple[Array, Array]]

    def adjoint(self, slope: Array) -> Array:
        """The total derivative of `slope @ w` in each entry of w."""
        summed, circuit = slope.copy(), self.circuit
        for number in reversed(range(len(circuit.layers))):
            layer, start, end = circuit.layers[number], *circuit.starts[number : number + 2]
            by_left, by_right = layer.pulled_back(*self.operands[number], summed[start:end])
            summed[:start] += (layer.operands[2] @ by_left + layer.operands[3] @ by_right).real
        return summed


class Readout:
    """A linear map of w, split by layers so that its derivative in z is quick to form."""

    def __init__(self, matrix: Sparse, circuit: Circuit) -> None:
        columns = sparse.csc_array(widened(matrix, circuit.width))
        self.direct = handy(columns[:, 1 : 1 + circuit.size])
        spans = enumerate(zip(circuit.starts, circuit.starts[1:], strict=False))
        parts = ((number, columns[:, start:end]) for number, (start, end) in spans)
        self.parts = [(number, handy(part)) for number, part in parts if part.nnz]


class Slopes:
    """The derivatives in z at one point, each formed when it is first needed.

    Args:
        at: The point.
        readouts: For each layer, those of its two operands.
    """

    def __init__(self, at: Evaluation, readouts: list[tuple[Readout, Readout]]) -> None:
        self.at, self._layers, self._operands = at, dict[int, tuple[Matrix, ...]](), list[Any]()
        for left, right in readouts:
            self._operands.append((self.of(left), self.of(right)))

    def of(self, readout: Readout) -> Matrix:
        parts = [readout.direct]
        for number, part in readout.parts:
            if number not in self._layers:
                layer = self.at.circuit.layers[number]
                self._layers[number] = tuple(map(handy, layer.slopes(*self.at.operands[number])))
            pairs = zip(self._layers[number], self._operands[number], strict=True)
            if np.iscomplexobj(part):
                parts.append(part @ total([real_part(inner @ operand) for inner, operand in pairs]))
            else:  # a few sums of many numbers are quicker to form first
                parts += [real_part(handy(part @ inner) @ operand) for inner, operand in pairs]
        return total(parts)

    def second(self, adjoint: Array) -> list[Matrix]:
        """Matrices whose sum is the Hessian of the function of w that has this `adjoint`."""
        circuit, parts = self.at.circuit, []
        for number, layer in enumerate(circuit.layers):
            left, right = self._operands[number]
            coupling = layer.coupling(adjoint[circuit.starts[number] : circuit.starts[number + 1]])
            half = real_part(left.T @ (handy(coupling) @ right))
            parts += [half, half.T]
        return parts


def handy(matrix: Matrix) -> Matrix:
    """As a dense array if it is small or full, where sparse storage only costs time."""
    if not sparse.issparse(matrix):
        return matrix
    entries = matrix.shape[0] * matrix.shape[1]
    if entries <= _SMALL or matrix.nnz > _FULL * entries:
        return matrix.toarray()
    return matrix if matrix.format == "csr" else matrix.tocsr()


def total(parts: list[Matrix]) -> Matrix:
    """The sum, which is dense if any part is."""
    if not all(map(sparse.issparse, parts)):
        parts = [dense(part) for part in parts]
    return sum(parts[1:], parts[0])


def real_part(matrix: Matrix) -> Matrix:
    if not np.iscomplexobj(matrix):
        return matrix
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix.real)
    real = matrix.real.copy()
    real.eliminate_zeros()
    return real
