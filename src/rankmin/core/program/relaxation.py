"""The convex set of a program, in the form that a conic solver takes."""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.core.arrays import (
    Array,
    Sparse,
    pack,
    real_embedding,
    scaled,
    stack_rows,
    take_rows,
    triangle,
    widened,
)
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program
from rankmin.core.program.stack import Stack


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """The x for which `b - A @ x` lies in the cones."""

    A: Sparse
    b: Array
    cones: Cones

    @property
    def size(self) -> int:
        return int(self.A.shape[1])

    def meet(self, other: "ConvexSet") -> "ConvexSet":
        """The intersection. The narrower set leaves the other's last unknowns free."""
        width = max(self.size, other.size)
        A = stack_rows([widened(self.A, width), widened(other.A, width)], width)
        order = np.argsort(np.r_[_families(self.cones), _families(other.cones)], kind="stable")
        one, two = self.cones, other.cones
        cones = Cones(
            one.zero + two.zero,
            one.nonneg + two.nonneg,
            one.soc + two.soc,
            one.psd + two.psd,
            one.exp + two.exp,
            one.power + two.power,
        )
        return ConvexSet(A[order], np.r_[self.b, other.b][order], cones)


def relaxation(program: Program) -> ConvexSet:
    """The constraints without the ranks, with a cone for each complete PSD block."""
    convex = ConvexSet(program.A, program.b, program.cones)
    for block in program.blocks:
        if block.is_psd and block.complete:
            convex = convex.meet(semidefinite(Stack.of(block)))
    return convex


@dataclass(frozen=True)
class DualPoint:
    """Multipliers of a program's rows, and a stack of them for each block."""

    rows: Array
    matrices: tuple[Array, ...]

    def of_relaxation(self, program: Program) -> Array:
        """In the order of the rows of `relaxation`, which has cones for the complete PSD blocks."""
        parts, families = [self.rows], [_families(program.cones)]
        for block, stack in zip(program.blocks, self.matrices, strict=True):
            if not (block.is_psd and block.complete):
                continue
            embedded = block.is_complex and not block.is_scalar
            parts.append(pack(real_embedding(stack) / 2 if embedded else stack.real).ravel())
            cone = Cones(nonneg=1) if block.is_scalar else Cones(psd=(1,))
            families.append(_families(cone).repeat(len(parts[-1])))
        return np.concatenate(parts)[np.argsort(np.concatenate(families), kind="stable")]


def constrained(program: Program, more: ConvexSet) -> Program:
    """The program with more constraints on the same unknowns."""
    both = ConvexSet(program.A, program.b, program.cones).meet(more)
    return replace(program, A=both.A, b=both.b, cones=both.cones)


def semidefinite(stack: Stack) -> ConvexSet:
    """Where each symmetric matrix of a stack is PSD. A complex one takes a cone twice its side."""
    constant, entries = stack.constant, stack.entries
    count, side, _ = constant.shape
    if side == 1:
        return ConvexSet(-entries.real, constant.real.ravel(), Cones(nonneg=count))
    place = np.arange(constant.size).reshape(constant.shape)
    if stack.is_complex:
        entries = stack_rows([entries.real, entries.imag, -entries.imag], entries.shape[1])
        place = np.block([[place, place + 2 * place.size], [place + place.size, place]])
        constant, side = real_embedding(constant), 2 * side
    rows, columns, scale = triangle(side)
    A = scaled(take_rows(entries, place[:, rows, columns].ravel()), -np.tile(scale, count))
    A.eliminate_zeros()
    return ConvexSet(A, pack(constant).ravel(), Cones(psd=(side,) * count))


def _families(cones: Cones) -> Array:
    """For each row, the number of its kind of cone."""
    counts = [cones.zero, cones.nonneg, len(cones.soc), len(cones.psd), cones.exp, len(cones.power)]
    return np.repeat(np.arange(6), counts)[cones.cone_of_row]
