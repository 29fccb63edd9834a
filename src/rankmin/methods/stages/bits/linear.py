"""Bits under linear rows and exactly linearized products, by HiGHS.

A sum of squares of short rows is replaced by tangents, to which each choice that HiGHS makes adds
more (Duran and Grossmann, 1986). Where a bit switches a square's argument off, their constants
go with it (Frangioni and Gentile, 2006).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths, scaled, selection, stack_rows, widened
from rankmin.core.program import Point, Program
from rankmin.core.program.cones import Cones
from rankmin.core.program.losses import QuadraticForm, Square
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.structure.bits.monomials import LinearizedProducts, with_results
from rankmin.methods.loops.tree import allowed_work
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages.bits.choices import FEW_BITS, Choices
from rankmin.methods.stages.bits.relaxed import without_bit_bounds
from rankmin.methods.stages.exact import highs

_SHORT_ROW, _FIRST_TANGENTS, _MOST_ROUNDS, _ROUNDS_IN_THE_WORK = 3, 8, 12, 4
_SPARSE_ROW, _SHARE_FOR_A_PROOF, _TO_FIND_ANY = 6, 0.015, 10.0
_FAINT = 1e-4  # of an argument's size: a flatter tangent says nothing


def applies(search: Search) -> bool:
    program, structure = search.program, search.structure
    if program.blocks or program.cones.size > program.cones.linear:
        return False
    if program.smooth is not None and _as_squares(program) is None:
        return False
    # Linear bounds on a dense cost are too weak to prove the point of the walks.
    quadratic, unasked = structure.bit_quadratic, search.best and not search.settings.wants_proof
    dense = quadratic and np.count_nonzero(quadratic.Q) > _SPARSE_ROW * len(quadratic.Q)
    if quadratic and unasked and (dense or program.smooth is not None):
        return False
    return structure.linearization.exact


def run(search: Search, budget: float) -> Outcome:
    """Solve the integer program with HiGHS, with tangents in the place of any squares."""
    bits, linearization = search.structure.bits, search.structure.linearization
    assert bits is not None
    program, polyhedron = bits.leading, without_bit_bounds(linearization.convex, bits.count)
    work = allowed_work(search, budget * (_SHARE_FOR_A_PROOF if search.best else 1))
    cost = np.pad(program.cost, (0, polyhedron.size - program.size))
    if not highs.affordable(polyhedron.A.nnz, work if search.best else np.inf):
        return Outcome()
    if program.smooth is not None:
        _by_tangents(search, polyhedron, cost, work)
        return _outcome(search, bits.count)
    stated = highs.IntegerProgram(polyhedron, cost, program.offset, bits.count, search.best is None)

    def take(found: Array) -> bool:
        z = found[: bits.count]
        exact = stated.completed(z) if len(found) > len(z) else found
        if exact is not None:
            x = with_results(program, np.r_[z, exact[len(z) : program.size]], linearization.idle)
            verdict, sound, _ = search.consider(Point(program.restore(x)))
            search.journal.record(highs.STAGE, 0, verdict.violation, sound, verdict.value)
            if sound:
                return True
        return Choices(search).evaluate(z) < np.inf and search.best is not None

    refused = stated.solve(search, work, take)
    if search.best is None and refused is None and not search.finished:
        refused = stated.solve(search, _TO_FIND_ANY * work, take)
    return _outcome(search, bits.count) if refused is None else Outcome()


def _outcome(search: Search, count: int) -> Outcome:
    """Faint coefficients cost HiGHS its bound, and a small tree closes the gap of its margin."""
    bounded = search.found.value_bound > -np.inf and count > FEW_BITS
    return Outcome(conclusive=bounded and search.best is not None)


@dataclass(frozen=True, eq=False)
class _Squares:
    """The cost `weights @ (F @ x + g) ** 2`."""

    weights: Array
    F: Sparse
    g: Array


def _as_squares(program: Program) -> _Squares | None:
    smooth, weights = program.smooth, []
    if smooth is None or smooth.rooted or any(one.is_complex for one in smooth.arguments):
        return None
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        diagonal = isinstance(loss, QuadraticForm) and (loss.P != 0).sum() == np.count_nonzero(
            loss.P.diagonal()
        )
        long = argument.entries > (_SHORT_ROW + 1) * len(argument.g)
        if long or not (diagonal or isinstance(loss, Square)):
            return None
        weights.append(np.broadcast_to(loss.curvature(argument.g) / 2, argument.g.shape))
    F = stack_rows([sparse.csr_array(one.as_matrix()) for one in smooth.arguments], program.size)
    return _Squares(np.concatenate(weights), F, np.concatenate([a.g for a in smooth.arguments]))


def _by_tangents(search: Search, polyhedron: ConvexSet, cost: Array, work: float) -> None:
    """Each square has an unknown of its own, in the units of its argument's size."""
    choices, linearization = Choices(search), search.structure.linearization
    program, count, squares = choices.program, choices.count, _as_squares(choices.program)
    assert squares is not None
    root = choices.relaxation(np.full(count, -1), np.inf)
    if root.x is None:
        return
    ranges = linearization.ranges.image(squares.F, squares.g)
    sizes = np.abs(squares.F @ root.x + squares.g)
    sizes = np.minimum(ranges.magnitude, 10 * (sizes.max() or 1.0)) + 1e-100
    width = polyhedron.size + len(sizes)
    F, g = widened(scaled(squares.F, 1 / sizes), width), squares.g / sizes
    epigraphs = selection(np.arange(polyhedron.size, width), width)
    switch = _switches(squares, polyhedron, linearization, count)

    def tangents(at: Array) -> ConvexSet:
        at = np.where(np.abs(at) < _FAINT, 0, at)
        shut = scaled(selection(np.maximum(switch, 0), width), np.where(switch < 0, 0, at**2))
        A = sparse.csr_array(scaled(F, 2 * at) - epigraphs - shut)
        return ConvexSet(A, np.where(switch < 0, at**2, 0) - 2 * at * g, Cones(nonneg=len(at)))

    def at_point(x: Array) -> ConvexSet:
        return tangents((squares.F @ x + squares.g) / sizes)

    low, high = np.maximum(ranges.low / sizes, -1), np.minimum(ranges.high / sizes, 1)
    for at in (0 * g, *np.linspace(low, high, _FIRST_TANGENTS)):
        polyhedron = polyhedron.meet(tangents(at))
    polyhedron, cost = polyhedron.meet(at_point(root.x)), np.r_[cost, squares.weights * sizes**2]
    tried: list[Array] = []

    def take(found: Array) -> bool:
        choices.evaluate(found[:count])
        tried.append(found[: program.size])
        return True

    for _ in range(_MOST_ROUNDS):
        known = len(choices.bounds)
        stated = highs.IntegerProgram(polyhedron, cost, program.offset, count, stands_alone=True)
        stated.solve(search, work / _ROUNDS_IN_THE_WORK, take)
        if search.finished or len(choices.bounds) == known:
            return
        end = choices.relaxation(tried[-1][:count].astype(np.int8), np.inf).x
        for x in (tried[-1], *([] if end is None else [end])):
            polyhedron = polyhedron.meet(at_point(x))


def _switches(
    squares: _Squares, rows: ConvexSet, linearization: LinearizedProducts, count: int
) -> Array:
    """For each square, a bit whose zero makes the argument zero, or -1."""
    A, switch = rows.A, np.full(rows.size, -1)
    first = A.indptr[:-1][(row_lengths(A) == 2) & (rows.b == 0)]
    bit = np.where(A.indices[first] < A.indices[first + 1], first, first + 1)
    other = 2 * first + 1 - bit
    caps = (A.indices[bit] < count) & (A.data[other] > 0)
    caps &= linearization.ranges.low[A.indices[other]] >= -1e-12
    switch[A.indices[other[caps]]] = A.indices[bit[caps]]
    switch[:count] = np.arange(count)
    plain, found = (row_lengths(squares.F) == 1) & (squares.g == 0), np.full(len(squares.g), -1)
    found[plain] = switch[squares.F.indices[squares.F.indptr[:-1][plain]]]
    return found
