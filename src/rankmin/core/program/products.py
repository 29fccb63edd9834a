"""Constraints `result = left @ right` on stacks of matrices, each affine in the unknowns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.program.blocks import Block


@dataclass(frozen=True, eq=False)
class Bilinear:
    """Each side times its block's units is the user's matrix. A real result takes the real part.

    A product entry by entry is a stack of 1 x 1 matrices.
    """

    left: Block
    right: Block
    result: Block

    @property
    def sides(self) -> tuple[Block, Block, Block]:
        return self.left, self.right, self.result

    def mapped(self, change: Callable[[Block], Block]) -> "Bilinear":
        return Bilinear(*map(change, self.sides))

    @property
    def gains(self) -> Array:
        """For each piece, the factor on the scaled product that gives the scaled result."""
        return self.left.units * self.right.units / self.result.units

    def violation(self, x: Array) -> float:
        """In scaled units, or as a share of an entry that is larger than 1."""
        product = self.gains[:, None, None] * (self.left.matrices(x) @ self.right.matrices(x))
        product = product if self.result.is_complex else product.real
        return peak(np.abs(product - self.result.matrices(x)) / np.maximum(np.abs(product), 1))
