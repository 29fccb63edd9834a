"""The log-det barrier of matrix inequalities, with its derivatives in their packed entries.

As rows `M = Y Y'` they would add two lines of a dense linear system for each entry.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmin.core.arrays import Array, Matrix, compressed, pack, triangle, unpack

_TETHER = 1e-3  # a price on the trace, without which the barrier may fall for ever


@dataclass(frozen=True)
class Barrier:
    """The weight of the barriers in the cost; and the price of the shift that widens every cone."""

    weight: float = 0.0
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class LogDets:
    """`-log det(M) + tether * trace(M)`, summed over a stack of packed matrices of one side."""

    packed: Array
    side: int

    @cached_property
    def _spectra(self) -> tuple[Array, Array]:
        stack = unpack(
            np.nan_to_num(self.packed).reshape(-1, len(triangle(self.side)[0])), self.side
        )
        return np.linalg.eigh(stack)

    @property
    def least_eigenvalue(self) -> float:
        return float(self._spectra[0].min())

    def nearest_price(self, price: Array, weight: float) -> Array:
        """The packed PSD matrices that are nearest to `price - weight * M`."""
        values, vectors = LogDets(price - weight * self.packed, self.side)._spectra
        return pack((vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)).ravel()

    @property
    def value(self) -> float:
        values = self._spectra[0]
        return float(np.sum(_TETHER * values - np.log(values))) if values.min() > 0 else np.inf

    @cached_property
    def _inverses(self) -> Array:
        values, vectors = self._spectra
        return (vectors / np.abs(values).clip(1e-100)[:, None]) @ vectors.swapaxes(1, 2)

    @property
    def multipliers(self) -> Array:
        return pack(self._inverses).ravel()

    @property
    def slope(self) -> Array:
        return pack(_TETHER * np.eye(self.side) - self._inverses).ravel()

    @property
    def hessian(self) -> Matrix:
        (i, j, scale), inverses = triangle(self.side), self._inverses
        by_i, by_j = inverses[:, i] * scale[:, None], inverses[:, j]
        blocks = (by_i[:, :, i] * by_j[:, :, j] + by_i[:, :, j] * by_j[:, :, i]) * (scale / 2)
        if len(blocks) == 1:
            return blocks[0]
        size, length = len(self.packed), len(i)
        columns = np.repeat(np.arange(size).reshape(-1, length), length, axis=0)
        return compressed(blocks.ravel(), columns.ravel(), length * np.arange(size + 1), size)
