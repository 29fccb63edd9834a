"""Measure a point's ranks and feasibility from the program's own data."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import Array, entry_rows, peak, row_lengths, scaled, stack_rows, take_rows
from rankmin.core.program import spectrum
from rankmin.core.program.penalty import Penalty
from rankmin.core.program.program import Point, Program

# All in scaled units, where the data have size 1.
RANK_TOLERANCE = 5e-10
ZERO_TOLERANCE = 1e-11
FEASIBILITY_TOLERANCE = 2e-9
LARGEST_ENTRY = 1e7
_LENIENT_TOLERANCE, _MODERATE = 5e-8, 1e3
_LARGEST_COEFFICIENT = 1e14  # of a least-squares fit to columns that are nearly dependent
SMALL_SHARE = 1e-5  # of its own terms, for a row or an entry that is tiny beside the others
_FAINT = 1e-14  # of the largest unknown: below it, nothing is told from round-off
_MOST_CLEARING_STEPS = 200
_SAME_COST = 1e-8


@dataclass(frozen=True)
class Verdict:
    """What a point is. `ranks` has one entry per piece, and `singular_values` one per term."""

    point: Point
    ranks: Array
    violation: float
    feasible: bool
    value: float
    singular_values: tuple[Array, ...]

    @property
    def rank(self) -> int:
        return int(self.ranks.sum())


def check(program: Program, point: Point, lenient: bool = False) -> Verdict:
    """Judge a point with finite entries. The rank limits are left to the caller.

    A `lenient` check, for the last resort, uses up the margin below the promised tolerance.
    A tiny entry under `card` is either set to zero in the verdict's point, or counted.
    """
    verdict = _as_it_is(program, point, lenient)
    if not verdict.feasible or not any(block.full_rank == 1 for block in program.blocks):
        return verdict
    tiny, x = _without_tiny_entries(program, point.x, verdict.ranks == 0)
    if not tiny.any():
        return verdict
    value = verdict.value + float(program.piece_weights @ tiny)
    counted = replace(verdict, ranks=verdict.ranks + tiny, value=value)
    cleared = _as_it_is(program, Point(x, point.spectra), lenient)
    if not cleared.feasible or cleared.rank > verdict.rank:
        return counted
    if not program.within_limits(counted.ranks):
        return cleared
    tie = _SAME_COST * abs(value) + _FAINT * peak(program.cost)
    tie += 0.0 if program.smooth is None else 1e-3 * program.smooth.round_off
    needed = overlooked(program, x) > 2 * overlooked(program, point.x)
    return counted if needed or cleared.value > value + tie else cleared


def _without_tiny_entries(program: Program, x: Array, uncounted: Array) -> tuple[Array, Array]:
    """Marks the uncounted pieces that are not zero by their own terms; and x with them at zero."""
    tiny, plain, cleared = np.zeros(len(uncounted), bool), plain_pieces(program), x.copy()
    maps, constants = [], []
    for block, places in zip(program.blocks, program.by_block(np.arange(len(tiny))), strict=True):
        if block.full_rank > 1 or not block.complete:
            continue
        pieces, values = places[block.places[0]], np.abs(block.F @ x + block.g)
        idle, mixed = uncounted[pieces], uncounted[pieces] & ~plain[pieces]
        tiny[pieces[idle & ~mixed & (values > 0)]] = True
        cleared[block.F.indices[(idle & ~mixed)[entry_rows(block.F)]]] = 0
        if (values[mixed] > _FAINT).any():
            terms = abs(block.F) @ np.abs(x) + np.abs(block.g)
            tiny[pieces[mixed & (values > SMALL_SHARE * terms + _FAINT)]] = True
            maps.append(take_rows(block.F, mixed))
            constants.append(block.g[mixed])
    if (tiny & ~plain).any():
        F = scaled(stack_rows(maps, program.size), columns=np.abs(np.sign(cleared)))
        left = F @ cleared + np.concatenate(constants)
        cleared -= lsqr(F, left, atol=0, btol=1e-8, iter_lim=_MOST_CLEARING_STEPS)[0]
    return tiny, cleared


def plain_pieces(program: Program) -> Array:
    """Marks the entries and groups under `card` that are zero only where their unknowns are."""
    marks = [np.zeros(0, bool)]
    for block in program.blocks:
        if block.full_rank == 1 and block.complete:
            mixed = (row_lengths(block.F) != 1) | (block.g != 0)
            marks.append(np.bincount(block.places[0], mixed, block.count) == 0)
        else:
            marks.append(np.zeros(block.count, bool))
    return np.concatenate(marks)


def overlooked(program: Program, x: Array, only_with_data: bool = True) -> float:
    """The worst violation that is large beside its row's own terms, however small those are."""
    if not len(program.b):
        return 0.0
    violations = np.abs(Penalty(program.cones, program.b - program.A @ x).gradient)
    terms, faint = abs(program.A) @ np.abs(x) + np.abs(program.b), _FAINT * max(peak(x), 1)
    broken = violations > SMALL_SHARE * terms + faint
    return peak(violations[broken & (np.abs(program.b) > faint if only_with_data else True)])


def _as_it_is(program: Program, point: Point, lenient: bool) -> Verdict:
    x = point.x
    violation = peak(Penalty(program.cones, program.b - program.A @ x).gradient)
    values = []
    for number, block in enumerate(program.blocks):
        if block.complete:
            singular, misfit = spectrum.singular_values(block.matrices(x), block.kind)
        else:
            factored = program.spectra(point)[number]
            singular = factored.values
            misfit = peak(block.sample(factored) - block.F @ x - block.g)
        values.append(singular)
        violation = max(violation, misfit)
    violation = max([violation, *(product.violation(x) for product in program.products)])
    if (bits := program.bits) is not None:
        choices = bits.units * (bits.F @ x + bits.g)
        violation = max(violation, peak(choices - np.round(choices)))
    ranks = count_ranks(program, values)
    size = peak(x)
    feasible = size <= LARGEST_ENTRY and violation <= FEASIBILITY_TOLERANCE * max(1, size * 1e-4)
    feasible |= lenient and size <= _MODERATE and violation <= _LENIENT_TOLERANCE
    if LARGEST_ENTRY < size <= _LARGEST_COEFFICIENT and violation <= FEASIBILITY_TOLERANCE:
        # A sum of squares attains its least value, and a large entry hides no other.
        squares = program.smooth is not None and program.smooth.quadratic
        feasible = squares and not program.cost.any() and bool(plain_pieces(program).all())
    value = program.cost_at(x) + float(program.piece_weights @ ranks)
    feasible &= bool(np.isfinite(value))
    return Verdict(point, ranks, violation, feasible, value, by_term(program, values))


def count_ranks(program: Program, values: list[Array], tolerance: float = RANK_TOLERANCE) -> Array:
    """Count the singular values that matter beside both their term's largest and the data.

    A ratio to the largest alone would let a diverging point hide a singular value.
    """
    largest = np.zeros(len(program.weights))
    for block, singular in zip(program.blocks, values, strict=True):
        first = singular.max(axis=1, initial=0)
        first = np.where(first > ZERO_TOLERANCE, first, 0.0)
        np.maximum.at(largest, block.terms, first * block.units)
    ranks = [np.zeros(0, int)]
    for block, singular in zip(program.blocks, values, strict=True):
        relative = tolerance * np.minimum(largest[block.terms] / block.units, 1)
        threshold = np.where(relative > 0, relative, ZERO_TOLERANCE)
        ranks.append((singular > threshold[:, None]).sum(axis=1))
    return np.concatenate(ranks)


def by_term(program: Program, values: list[Array]) -> tuple[Array, ...]:
    """Each term's singular values in the user's units, from each block's in scaled ones."""
    terms = [np.zeros(0)] * len(program.weights)
    for block, singular in zip(program.blocks, values, strict=True):
        unscaled = singular * block.units[:, None]
        for term in np.unique(block.terms):
            terms[term] = -np.sort(-unscaled[block.terms == term].ravel())
    return tuple(terms)
