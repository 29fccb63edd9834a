"""Products written out in monomials `x[i] * x[j]`, each of which becomes an unknown.

Four rows hold a monomial within the ranges of its factors (McCormick, 1976). They leave it no
freedom where one factor is a bit and the other is bounded (Fortet, 1960; Glover, 1975).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths, scaled, selection, stack_rows, widened
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.products import Bilinear
from rankmin.core.program.relaxation import ConvexSet, relaxation
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.structure.bits.entries import Bits, single_unknowns

_MOST_TERMS, _MOST_DEPTH = 500_000, 6


@dataclass(frozen=True, eq=False)
class WrittenProduct:
    """Equations `linear @ x + sum of slopes * x[first] * x[second] = b`; a term lies in `rows`."""

    linear: Sparse
    b: Array
    rows: Array
    first: Array
    second: Array
    slopes: Array


def written_out(
    product: Bilinear, wanted: Array, most_terms: float = np.inf
) -> WrittenProduct | None:
    """The equations of the wanted cells of a result, unless they have too many terms."""
    result, (_, height, inner), width = product.result, product.left.shape, product.right.shape[2]
    if wanted.sum() * inner > most_terms:
        return None
    piece, i, j = (np.repeat(index[wanted], inner) for index in result.places)
    cell, k = np.divmod(np.arange(len(piece)), inner)
    left, right = _with_constants(product.left), _with_constants(product.right)
    ones, others = (piece * height + i) * inner + k, (piece * inner + k) * width + j
    across = row_lengths(right)[others].astype(np.int64)
    counts = row_lengths(left)[ones] * across
    if counts.sum() > most_terms:
        return None
    pair = np.repeat(np.arange(len(counts)), counts)
    one, other = np.divmod(np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair], across[pair])
    one, other, row = one + left.indptr[ones[pair]], other + right.indptr[others[pair]], cell[pair]
    slopes = product.gains[piece[pair]] * left.data[one] * right.data[other]
    slopes = np.where(result.imaginary[wanted][row], slopes.imag, slopes.real)
    first, second = np.sort([left.indices[one], right.indices[other]], axis=0)
    size, count = result.F.shape[1], int(wanted.sum())
    flat = second == size
    affine = sparse.csr_array((slopes[flat], (row[flat], first[flat])), (count, size + 1))
    linear = sparse.csr_array(affine[:, :size] - result.F[np.flatnonzero(wanted)])
    linear.eliminate_zeros()
    b, bent = result.g[wanted] - affine[:, [size]].toarray()[:, 0], ~flat & (slopes != 0)
    return WrittenProduct(linear, b, row[bent], first[bent], second[bent], slopes[bent])


def _with_constants(block: Block) -> Sparse:
    """The map to every entry, with the constants as a last column."""
    constants = sparse.csr_array(block.spread(block.g).reshape(-1, 1))
    return sparse.hstack([block.entry_map, constants], format="csr")


def with_results(program: Program, x: Array, unknown: Array) -> Array:
    """The point in which each marked unknown, a cell of a result, has its product's value."""
    x = x.copy()
    for product in program.products:
        result, (places, slopes) = product.result, single_unknowns(product.result)
        if (cells := (places >= 0) & unknown[np.maximum(places, 0)]).any():
            values = product.left.matrices(x) @ product.right.matrices(x)
            values = result.gather(product.gains[:, None, None] * values).real
            x[places[cells]] = (values - result.g)[cells] / slopes[cells]
    return x


def sole_results(program: Program, products: tuple[Bilinear, ...]) -> Array:
    """Marks the unknowns that are one cell of a result, and that no factor, row or term reads."""
    uses, plain = np.zeros(program.size, int), np.zeros(program.size, bool)
    for product in products:
        places = single_unknowns(product.result)[0]
        plain[places[places >= 0]] = True
        for side in product.sides:
            uses += np.bincount(side.F.indices, minlength=program.size)
    for matrix in (program.A, *(block.F for block in (*program.blocks, program.bits) if block)):
        plain[matrix.indices] = False
    return plain & (uses == 1)


@dataclass(frozen=True, eq=False)
class LinearizedProducts:
    """A convex set that holds every point of `Bits.leading`, with its monomials appended.

    Attributes:
        exact: Whether its members with whole bits meet the products.
        idle: Marks the results that nothing reads, which it leaves free.
        ranges: Of all its unknowns.
    """

    convex: ConvexSet
    exact: bool
    idle: Array
    ranges: Intervals


def linearize(bits: Bits) -> LinearizedProducts:
    program, count, size = bits.leading, bits.count, bits.program.size
    z = selection(np.arange(count), size)
    box = ConvexSet(stack_rows([-z, z], size), np.repeat([0.0, 1], count), Cones(nonneg=2 * count))
    convex = relaxation(program).meet(box)
    idle = sole_results(program, program.products) & ~program.costly
    parts, room, whole = [], float(_MOST_TERMS), True
    for product in program.products:
        places = single_unknowns(product.result)[0]
        part = written_out(product, (places < 0) | ~idle[np.maximum(places, 0)], room)
        parts += [part] if part else []
        room, whole = room - (len(part.rows) if part else 0), whole and part is not None
    if not parts:
        return LinearizedProducts(convex, whole, idle, _ranges(convex, count))
    equations, first, second = _in_monomials(parts, count, size)
    convex = tied = convex.meet(equations)
    ranges, known = _ranges(convex, count), -1
    for _ in range(_MOST_DEPTH):  # a result that is a factor gets its range from the round before
        bounded = ranges.finite[first] & ranges.finite[second]
        tied = convex.meet(_envelopes(first, second, ranges, size))
        ranges, before, known = _ranges(tied, count), known, int(bounded.sum())
        if bounded.all() or known == before:
            break
    exact = whole and bool((bounded & (first < count)).all())
    return LinearizedProducts(tied, exact, idle, ranges)


def _ranges(convex: ConvexSet, count: int) -> Intervals:
    ranges = propagate(convex)[0]
    ranges.low[:count], ranges.high[:count] = 0, 1
    return ranges


def _in_monomials(
    parts: list[WrittenProduct], count: int, size: int
) -> tuple[ConvexSet, Array, Array]:
    """The equations, and the factors of each monomial. A bit is its own square."""
    starts = np.cumsum([0, *(len(part.b) for part in parts)])
    rows = np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)])
    first, second, slopes = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("first", "second", "slopes")
    )
    bent, columns = (first != second) | (first >= count), first.astype(np.int64)
    keys, numbers = np.unique((columns * size + second)[bent], return_inverse=True)
    columns[bent], width = size + numbers, size + len(keys)
    A = sparse.csr_array((slopes, (rows, columns)), (starts[-1], width))
    A = sparse.csr_array(A + widened(stack_rows([part.linear for part in parts], size), width))
    b = np.concatenate([part.b for part in parts])
    return ConvexSet(A, b, Cones(zero=len(b))), *np.divmod(keys, size)


def _envelopes(first: Array, second: Array, ranges: Intervals, size: int) -> ConvexSet:
    """`(x[first] - p) * (x[second] - q)` has a known sign, where p and q are ends of ranges."""
    width, rows, sides = size + len(first), [], []
    for first_sign, first_ends in ((1, ranges.low), (-1, ranges.high)):
        for second_sign, second_ends in ((1, ranges.low), (-1, ranges.high)):
            kept = np.flatnonzero(np.isfinite(first_ends[first]) & np.isfinite(second_ends[second]))
            i, j, sign = first[kept], second[kept], first_sign * second_sign
            p, q = first_ends[i], second_ends[j]
            plane = scaled(selection(i, width), q) + scaled(selection(j, width), p)
            rows.append(sparse.csr_array(sign * (plane - selection(size + kept, width))))
            sides.append(sign * p * q)
    b = np.concatenate(sides)
    return ConvexSet(stack_rows(rows, width), b, Cones(nonneg=len(b)))
