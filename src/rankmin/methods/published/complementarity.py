"""Cone-complementarity linearization (Fazel, Hindi and Boyd, 2004, IV.B).

For `[[X, I], [I, Y]]` PSD, `trace(X Y)` is at least the side of X, and equals it just when the
matrix has that rank (El Ghaoui, Oustry and AitRami, 1997).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg

from rankmin.core.arrays import Array
from rankmin.core.program import Program
from rankmin.core.program.pencils import piece_pencils
from rankmin.core.program.stack import Stack
from rankmin.errors import InputError
from rankmin.methods.published.loop import Iterate, Loop, Published


@dataclass(frozen=True)
class ConeComplementarity(Published):
    """Minimizes `trace(X_k Y + X Y_k)` at each step. That minimum is the merit.

    It takes only the coupling matrix of controller synthesis, as in `rankmin.controller`.
    """

    name: ClassVar[str] = "cone-complementarity"
    iterations: int = 60

    def drive(self, loop: Loop) -> None:
        loop.follow(self._iterates(loop, np.linalg.inv(corner(loop.program, self.name))))

    def _iterates(self, loop: Loop, inverse: Array) -> Iterator[Iterate]:
        coupling, solver = Stack.of(loop.program.blocks[0]), loop.solver(loop.search.convex)
        x = loop.least_trace()
        while x is not None:
            weights = product_weights(coupling.at(x)[0], inverse)
            if (x := loop.solve(solver, coupling.slope(weights, coupling.width))) is not None:
                yield Iterate(x, float(np.vdot(weights, coupling.at(x))))


def product_weights(coupling: Array, inverse: Array) -> Array:
    """The gradient of `trace(X Y)`, in the units where the corner, of this inverse, is I."""
    side = len(inverse)
    X, Y = coupling[:side, :side], coupling[side:, side:]
    return scipy.linalg.block_diag(inverse.T @ Y @ inverse, inverse @ X @ inverse.T)


def corner(program: Program, method: str) -> Array:
    """The constant block off the diagonal."""
    if len(program.full_ranks) == 1 and (block := program.blocks[0]).is_psd:
        _, whole = next(piece_pencils(program, block))
        side, odd = divmod(len(whole.constant), 2)
        coupler = whole[:side, side:]
        fixed = not (odd or block.is_complex or coupler.moves)
        if fixed and np.linalg.matrix_rank(coupler.constant) == side:
            return coupler.constant
    raise InputError(
        f"{method} needs one rank term [[X, I], [I, Y]] that is constrained PSD, as for "
        "the controller of one plant: use linearization or auto"
    )
