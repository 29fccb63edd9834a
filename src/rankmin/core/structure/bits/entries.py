"""The 0/1 variables of a program, and the real unknowns that a product leaves two values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, identity, row_lengths
from rankmin.core.presolve.elimination import without_round_off
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.products import Bilinear

ROW_SLACK = 1e-7  # more than verification forgives in a row of length 1
_DISTINCT = 1e-6  # of a discriminant's terms
_MOST_COEFFICIENTS = 4e6


@dataclass(frozen=True, eq=False)
class BitRows:
    """`A @ z <= b`, or equal where marked. `whole` says that the program has no other row."""

    A: Array
    b: Array
    equality: Array
    whole: bool

    def holding(self, levels: Array) -> Array:
        """Marks the values of `A @ z - b`, along the last axis, that break no row clearly."""
        return np.asarray((np.where(self.equality, np.abs(levels), levels) <= ROW_SLACK).all(-1))

    def narrowed(self, node: Array) -> Array | None:
        """Fix the open bits, marked -1, that a row forces. None if no choice is left."""
        A, b = np.vstack([self.A, -self.A[self.equality]]), np.r_[self.b, -self.b[self.equality]]
        node = node.copy()
        while True:
            slopes = A[:, (free := np.flatnonzero(node < 0))]
            room = b + ROW_SLACK - A @ (node > 0) - np.minimum(slopes, 0).sum(axis=1)
            if (room < 0).any():
                return None
            off, on = (slopes > room[:, None]).any(axis=0), (slopes < -room[:, None]).any(axis=0)
            if not (off | on).any():
                return node
            node[free[off]], node[free[on]] = 0, 1


@dataclass(frozen=True, eq=False)
class Bits:
    """`x[unknowns] = low + jump * z`, where z is 0 or 1.

    Attributes:
        products: Those of the program that say more than this.
    """

    program: Program
    unknowns: Array
    low: Array
    jump: Array
    products: tuple[Bilinear, ...]

    @property
    def count(self) -> int:
        return len(self.unknowns)

    @cached_property
    def places(self) -> Array:
        """The number of each unknown among the bits, or -1."""
        places = np.full(self.program.size, -1)
        places[self.unknowns] = np.arange(self.count)
        return places

    def at(self, z: Array) -> Array:
        """The unknowns with this choice, and zeros elsewhere."""
        x = np.zeros(self.program.size)
        x[self.unknowns] = self.low + self.jump * z
        return x

    @cached_property
    def leading(self) -> Program:
        """The program with z as its first unknowns. Its `restore` gives those of `program`."""
        program, size = self.program, self.program.size
        order = np.r_[self.unknowns, np.flatnonzero(self.places < 0)]
        slopes = np.r_[self.jump, np.ones(size - self.count)]
        basis = sparse.csr_array((slopes, (order, np.arange(size))), (size, size))
        start = replace(program, basis=identity(size), origin=np.zeros(size), bits=None)
        new = moved(replace(start, products=self.products), basis, self.at(0 * self.low))
        z = sparse.csr_array(sparse.eye_array(self.count, size))
        return replace(new, bits=Block.of_entries((self.count, 1, 1), z, np.zeros(self.count), 0))

    @cached_property
    def rows(self) -> BitRows:
        """The linear rows that read bits alone, without those that every choice meets."""
        program, A, height = self.program, self.program.A, len(self.program.b)
        row, place, origin = entry_rows(A), self.places[A.indices], self.at(0 * self.low)
        alone = np.bincount(row[place < 0], minlength=height) == 0
        alone[program.cones.linear :] = False
        slopes, b = A.data * self.jump[place], program.b - A @ origin
        equality = np.arange(height) < program.cones.zero
        binding = equality | (np.bincount(row, np.maximum(slopes, 0), height) > b + 1e-13)
        kept = alone & binding
        if too_many := kept.sum() * self.count > _MOST_COEFFICIENTS:
            kept[:] = False
        table, stored = np.zeros((kept.sum(), self.count)), kept[row]
        np.add.at(table, ((np.cumsum(kept) - 1)[row[stored]], place[stored]), slopes[stored])
        return BitRows(table, b[kept], equality[kept], bool(alone.all() and not too_many))


def find_bits(program: Program) -> Bits | None:
    """A 0/1 entry that presolve has made a sum of unknowns is left to verification."""
    found, products = [], []
    if (stated := program.bits) is not None:
        unknown, slope = single_unknowns(stated)
        read = (unknown >= 0) & (slope != 0)
        low, jump = -stated.g[read] / slope[read], 1 / (stated.units * slope)[read]
        found.append((unknown[read], low, jump))
    for product in program.products:
        roots = _two_roots(product)
        found += [roots] if roots else []
        known = np.concatenate([np.zeros(0, int), *(unknowns for unknowns, _, _ in found)])
        if not roots or len(roots[0]) < product.left.count or len(set(known)) < len(known):
            products.append(product)
    if not found:
        return None
    unknowns, low, jump = map(np.concatenate, zip(*found, strict=True))
    unknowns, first = np.unique(unknowns, return_index=True)
    return Bits(program, unknowns, low[first], jump[first], tuple(products)) if len(first) else None


def moved(program: Program, basis: Sparse, origin: Array) -> Program:
    """`Program.substituted`, with zeros for the constants that cancel."""
    new, sizes = program.substituted(basis, origin), np.abs(origin)

    def cleaned(block: Block, old: Block) -> Block:
        return replace(block, g=without_round_off(block.g, np.abs(old.g) + abs(old.F) @ sizes))

    pairs = zip(new.products, program.products, strict=True)
    return replace(
        new,
        b=without_round_off(new.b, np.abs(program.b) + abs(program.A) @ sizes),
        blocks=tuple(map(cleaned, new.blocks, program.blocks)),
        products=tuple(Bilinear(*map(cleaned, one.sides, old.sides)) for one, old in pairs),
    )


def single_unknowns(block: Block) -> tuple[Array, Array]:
    """Each cell's one unknown and its slope. A constant has -1, and a sum -2."""
    lengths, F = row_lengths(block.F), block.F
    unknown, slope = np.where(lengths > 1, -2, -1), np.zeros(len(lengths))
    stored = F.indptr[:-1][lengths == 1]
    unknown[lengths == 1], slope[lengths == 1] = F.indices[stored], F.data[stored]
    return unknown, slope


def _two_roots(product: Bilinear) -> tuple[Array, Array, Array] | None:
    """Of the pieces that are quadratic equations in one unknown: it, a root, and the other's
    distance."""
    if any(side.is_complex or not side.is_scalar for side in product.sides):
        return None
    (unknown, left), (other, right), (third, result) = map(single_unknowns, product.sides)
    gains, (left_at_0, right_at_0, result_at_0) = product.gains, (side.g for side in product.sides)
    a, c = gains * left * right, gains * left_at_0 * right_at_0 - result_at_0
    b = gains * (left * right_at_0 + right * left_at_0) - result
    discriminant = b**2 - 4 * a * c
    kept = (unknown >= 0) & (other == unknown) & ((third == -1) | (third == unknown)) & (a != 0)
    kept &= discriminant > _DISTINCT * (b**2 + 4 * np.abs(a * c))
    if not kept.any():
        return None
    a, b, c = a[kept], b[kept], c[kept]
    half = -(b + np.copysign(np.sqrt(discriminant[kept]), b)) / 2
    low, high = np.sort([half / a, c / half], axis=0)
    return unknown[kept], low, high - low
