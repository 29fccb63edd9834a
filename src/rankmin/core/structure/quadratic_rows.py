"""A program's products, 0/1 entries, balls and squares, as real quadratic functions of `[1, x]`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    as_sparse,
    entry_rows,
    no_entries,
    peak,
    row_lengths,
    scaled,
    selection,
    stack_rows,
    take_rows,
)
from rankmin.core.nonlinear.pieces import homogeneous
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.losses import QuadraticForm, Square
from rankmin.core.program.products import Bilinear
from rankmin.core.tolerances import ENTRY_ROUND_OFF

_MOST_UNKNOWNS, _MOST_ENTRIES = 4000, 2e6
_NESTED_NORMS = 2


@dataclass(frozen=True, eq=False)
class Forms:
    """The functions `sums @ ((left @ u) * (right @ u))` of `u = [1, x]`."""

    sums: Sparse
    left: Sparse
    right: Sparse

    @classmethod
    def of(cls, owners: Array, count: int, left: Sparse, right: Sparse) -> "Forms":
        """`owners` has, for each product of two rows, the function that it is a term of."""
        left, right = (sparse.csr_array(side, copy=True) for side in (left, right))
        left.eliminate_zeros()
        right.eliminate_zeros()
        kept = np.flatnonzero(row_lengths(left) * row_lengths(right))
        sums = sparse.csr_array(
            (np.ones(len(kept)), (owners[kept], np.arange(len(kept)))), (count, len(kept))
        )
        return cls(sums, take_rows(left, kept), take_rows(right, kept))

    @classmethod
    def products(cls, left: Sparse, right: Sparse) -> "Forms":
        """A function for each row."""
        return cls.of(np.arange(left.shape[0]), left.shape[0], left, right)

    @classmethod
    def affine(cls, rows: Sparse) -> "Forms":
        return cls.products(_ones(*rows.shape), rows)

    @classmethod
    def joined(cls, parts: Sequence["Forms"], width: int) -> "Forms":
        firsts = np.cumsum([0, *(part.count for part in parts)])
        owners = [first + part.owners for first, part in zip(firsts, parts, strict=False)]
        left = stack_rows([no_entries(0, width), *(part.left for part in parts)], width)
        right = stack_rows([no_entries(0, width), *(part.right for part in parts)], width)
        return cls.of(np.concatenate([np.zeros(0, int), *owners]), int(firsts[-1]), left, right)

    @property
    def count(self) -> int:
        return int(self.sums.shape[0])

    @property
    def owners(self) -> Array:
        owners = np.zeros(self.sums.shape[1], int)
        owners[self.sums.indices] = entry_rows(self.sums)
        return owners

    @property
    def monomial_count(self) -> float:
        """How many there are before like ones are gathered."""
        return float(1.0 * row_lengths(self.left) @ row_lengths(self.right))

    @property
    def multiplied(self) -> Array:
        """Marks the entries of u, but for the first, that are multiplied by an unknown."""
        marked = np.zeros(self.left.shape[1], bool)
        for side, other in ((self.left, self.right), (self.right, self.left)):
            varies = np.bincount(entry_rows(other), other.indices > 0, other.shape[0]) > 0
            marked[side.indices[varies[entry_rows(side)]]] = True
        marked[0] = False
        return marked

    def __getitem__(self, chosen: Array) -> "Forms":
        sums = take_rows(self.sums, chosen)
        sides = (take_rows(side, sums.indices) for side in (self.left, self.right))
        return Forms.of(entry_rows(sums), sums.shape[0], *sides)

    def __abs__(self) -> "Forms":
        return Forms(self.sums, abs(self.left), abs(self.right))

    def values(self, u: Array) -> Array:
        return self.sums @ ((self.left @ u) * (self.right @ u))

    def slopes(self, u: Array) -> Sparse:
        """The Jacobian in all of u."""
        return self.sums @ (scaled(self.left, self.right @ u) + scaled(self.right, self.left @ u))

    def matrix(self, weights: Array) -> Sparse:
        """The symmetric S for which `u @ S @ u` is this combination of the functions."""
        half = self.left.T @ scaled(self.right, self.sums.T @ weights / 2)
        return sparse.csr_array(half + half.T)

    def monomials(self) -> tuple[Array, Array, Array, Array]:
        """For each one: its function, its two entries of u in order, and its coefficient."""
        left, right, width = self.left, self.right, self.left.shape[1]
        term = entry_rows(left)
        lengths = row_lengths(right)[term]
        one = np.repeat(np.arange(left.nnz), lengths)
        other = np.arange(len(one)) + (right.indptr[term] - np.cumsum(lengths) + lengths)[one]
        i, j = np.sort([left.indices[one], right.indices[other]], axis=0)
        keys, like = np.unique(
            (self.owners[term[one]] * width + i) * width + j, return_inverse=True
        )
        parts = left.data[one] * right.data[other]
        totals, sizes = (np.bincount(like, part, len(keys)) for part in (parts, np.abs(parts)))
        kept = np.abs(totals) > ENTRY_ROUND_OFF * sizes
        return keys[kept] // width**2, keys[kept] // width % width, keys[kept] % width, totals[kept]


@dataclass(frozen=True, eq=False)
class QuadraticRows:
    """What is quadratic in a program.

    Attributes:
        equations: They vanish at every point: the products' definitions, and `z * z - z` for bits.
        balls: They are at most zero: the second-order cones that are convex quadratic rows.
        ball_cones: The numbers of those cones, among all of the program's.
        squares: Each loss of the smooth cost, or None if it is not quadratic.
    """

    equations: Forms
    balls: Forms
    ball_cones: Array
    squares: list[Forms | None]


def find_quadratic_rows(program: Program) -> QuadraticRows | None:
    """None where they are too many."""
    width, smooth = 1 + program.size, program.smooth
    entries = sum(
        p.left.F.nnz * p.right.shape[2] + p.right.F.nnz * p.left.shape[1] for p in program.products
    )
    entries += sum(argument.entries for argument in smooth.arguments) if smooth else 0
    if program.size > _MOST_UNKNOWNS or entries > _MOST_ENTRIES:
        return None
    equations = [_definition(product) for product in program.products]
    if (bits := program.bits) is not None:
        z = scaled(homogeneous(bits.F, bits.g), bits.units[bits.places[0]])
        equations.append(Forms.products(z, z - _ones(*z.shape)))
    squares: list[Forms | None] = []
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True) if smooth else ():
        if not isinstance(loss, Square | QuadraticForm):
            squares.append(None)
            continue
        rows = homogeneous(sparse.csr_array(argument.as_matrix()), argument.g)
        if isinstance(loss, Square):
            rows = scaled(rows, np.sqrt(np.broadcast_to(loss.weights, rows.shape[0])))
            sides = rows.conj(), rows
        else:
            sides = rows, sparse.csr_array(loss.weights.item() * (as_sparse(loss.P) @ rows))
        squares.append(_real_parts(np.zeros(rows.shape[0], int), 1, *sides))
    return QuadraticRows(Forms.joined(equations, width), *_balls(program), squares)


def _ones(count: int, width: int) -> Sparse:
    return selection(np.zeros(count, int), width)


def _real_parts(owners: Array, count: int, left: Sparse, right: Sparse) -> Forms:
    sides = [(left.real.copy(), right.real.copy())]
    if np.iscomplexobj(left) and np.iscomplexobj(right):
        sides.append((-left.imag.copy(), right.imag.copy()))
    left, right = (sparse.vstack(side, "csr") for side in zip(*sides, strict=True))
    return Forms.of(np.tile(owners, len(sides)), count, left, right)


def _entries(block: Block, flat: Array) -> Sparse:
    return take_rows(homogeneous(block.entry_map, block.spread(block.g).ravel()), flat)


def _definition(product: Bilinear) -> Forms:
    """`left @ right - result`, for each cell of the result."""
    left, right, result = product.sides
    (_, rows, inner), columns, count = left.shape, right.shape[2], len(result.g)
    piece, row, column = (place.repeat(inner) for place in result.places)
    along, owners = np.tile(np.arange(inner), count), np.arange(count).repeat(inner)
    gains = product.gains[piece]
    if result.is_complex:
        gains = gains * np.where(result.imaginary, -1j, 1)[owners]
    first = sparse.diags_array(gains) @ _entries(left, (piece * rows + row) * inner + along)
    second = _entries(right, (piece * inner + along) * columns + column)
    cells = homogeneous(result.F, result.g)
    sides = (
        sparse.vstack([first, _ones(*cells.shape)], "csr"),
        sparse.vstack([second, -cells], "csr"),
    )
    return _real_parts(np.r_[owners, np.arange(count)], count, *sides)


def _balls(program: Program) -> tuple[Forms, Array]:
    """A cone's squares are convex if its head is constant, or moves as one entry of its tail."""
    slacks, width = homogeneous(-program.A, program.b), 1 + program.size
    parts, numbers, cones = [], [], program.cones
    for rows in cones.soc_batches:
        count, length = rows.shape
        heads, tails = take_rows(slacks, rows[:, 0]), take_rows(slacks, rows[:, 1:].ravel())
        owners = np.arange(count).repeat(length - 1)
        moves = abs(heads[:, 1:]).sum(axis=1)
        partners, signs = np.zeros(count, int), np.zeros(count)
        if peak(moves) and row_lengths(heads).sum() * length <= _MOST_ENTRIES:
            for sign in (1, -1):
                apart = abs((take_rows(heads, owners) - sign * tails)[:, 1:]).sum(axis=1)
                alike = np.flatnonzero(apart < ENTRY_ROUND_OFF * moves[owners])
                partners[owners[alike]], signs[owners[alike]] = alike, sign
        # With t the head's partner, or zero, `t^2 - h^2 = (t - h) (t + h)` has a constant factor.
        partner = scaled(take_rows(tails, partners), signs) if length > 1 else 0 * heads
        constant = scaled(_ones(count, width), (partner - heads)[:, [0]].toarray().ravel())
        others = np.setdiff1d(np.arange(len(owners)), partners[signs != 0])
        left = sparse.vstack([take_rows(tails, others), constant], "csr")
        right = sparse.vstack([take_rows(tails, others), partner + heads], "csr")
        convex = np.flatnonzero((moves == 0) | (signs != 0))
        parts.append(Forms.of(np.r_[owners[others], np.arange(count)], count, left, right)[convex])
        numbers.append(cones.cone_of_row[rows[convex, 0]])
    balls = _through_norms(Forms.joined(parts, width), slacks, cones)
    return balls, np.concatenate([np.zeros(0, int), *numbers])


def _through_norms(balls: Forms, slacks: Sparse, cones: Cones) -> Forms:
    """Where an unknown t only stands for a norm, `t^2` gives way to the squares under that norm."""
    slacks, width = sparse.csr_array(slacks, copy=True), slacks.shape[1]
    slacks.eliminate_zeros()
    heads = cones.soc_starts[row_lengths(slacks)[cones.soc_starts] == 1]
    unknowns = slacks.indices[slacks.indptr[heads]]
    private = (unknowns > 0) & (np.bincount(slacks.indices, minlength=width)[unknowns] == 2)
    head_of = np.full(width, -1)
    head_of[unknowns[private]] = heads[private]
    for _ in range(_NESTED_NORMS):
        left, right, owners = balls.left, balls.right, balls.owners
        firsts = left.indptr[:-1]
        squared = (row_lengths(left) == 1) & (abs(left - right).sum(axis=1) == 0)
        replaced = squared & (head_of[left.indices[firsts]] >= 0)
        if not replaced.any():
            break
        heads = head_of[left.indices[firsts[replaced]]]
        counts = cones.lengths[cones.cone_of_row[heads]] - 1
        rows = np.arange(counts.sum()) + np.repeat(heads + 1 - np.cumsum(counts) + counts, counts)
        ratios = left.data[firsts[replaced]] / slacks.data[slacks.indptr[heads]]
        tails, kept = (
            scaled(take_rows(slacks, rows), ratios.repeat(counts)),
            np.flatnonzero(~replaced),
        )
        sides = (sparse.vstack([take_rows(side, kept), tails], "csr") for side in (left, right))
        balls = Forms.of(np.r_[owners[kept], owners[replaced].repeat(counts)], balls.count, *sides)
    return balls
