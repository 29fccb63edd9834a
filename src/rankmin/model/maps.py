"""What lowering gives: cone data, and the affine map of each expression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmin.core.arrays import Array, Sparse, compressed, stack_rows
from rankmin.core.program.cones import Cones
from rankmin.core.program.operators import AffineOperator


@dataclass(frozen=True)
class AffineMap:
    """An expression's entries by rows, real parts and then any imaginary ones, as `F @ x + g`."""

    F: Sparse
    g: Array
    shape: tuple[int, ...]

    @classmethod
    def of(cls, operator: AffineOperator, expression: Any) -> "AffineMap":
        F, g = operator.as_matrix().tocsr(), operator.g
        if expression.is_complex():
            parts = [
                compressed(part, F.indices, F.indptr, F.shape[1])
                for part in (F.data.real, F.data.imag)
            ]
            F, g = stack_rows(parts, F.shape[1]), np.r_[g.real, g.imag]
        F = compressed(F.data.real, F.indices, F.indptr, F.shape[1])
        F.sum_duplicates()
        F.eliminate_zeros()
        return cls(F, g.real, expression.shape)

    @property
    def operator(self) -> AffineOperator:
        F, g, entries = self.F, self.g, int(np.prod(self.shape))
        if len(g) == entries:
            return AffineOperator(F, g)
        return AffineOperator(F[:entries] + 1j * F[entries:], g[:entries] + 1j * g[entries:])

    def __call__(self, x: Array) -> Array:
        values = self.F @ x + self.g
        entries = int(np.prod(self.shape))
        if len(values) > entries:
            values = values[:entries] + 1j * values[entries:]
        return values.reshape(self.shape)


@dataclass(frozen=True)
class Lowered:
    """Minimize `cost @ x + offset` with `b - A @ x` in the cones; one map per expression."""

    A: Sparse
    b: Array
    cones: Cones
    cost: Array
    offset: float
    maps: list[AffineMap]
