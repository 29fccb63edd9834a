"""A program with given ranks as a `Nonlinear` problem, and the way between the points of both."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    entry_rows,
    scaled,
    selection,
    stack_rows,
    take_rows,
    widened,
)
from rankmin.core.nonlinear.circuit import Multiplication
from rankmin.core.nonlinear.curved import positive_slacks
from rankmin.core.nonlinear.multilinear import Multilinear, find_multilinear
from rankmin.core.nonlinear.pieces import AsGram, Pieces, homogeneous, smallest_form
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear
from rankmin.core.nonlinear.ties import Tie, substitute
from rankmin.core.program import Point, Program, spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.cones import Cones
from rankmin.core.program.products import Bilinear
from rankmin.core.program.relaxation import ConvexSet, DualPoint, semidefinite
from rankmin.core.program.spectrum import Spectrum
from rankmin.core.program.stack import Stack

_MOST_CELLS = 300_000
_EDGE = 1e-9  # of an argument's size: a loss is continued by a parabola this near its domain's edge


class AtRanks:
    """Each piece takes its smallest form. A PSD one of full rank is a matrix inequality.

    Args:
        program: The prepared program.
        ranks: One for each piece.
        signs: For each symmetric block, those of its pieces' eigenvalues. By default all are 1.

    Attributes:
        groups: Each set of pieces with a form, with the number of its block.
    """

    def __init__(self, program: Program, ranks: Array, signs: Sequence[Array | None] = ()) -> None:
        self.program, self.ranks, width = program, ranks, 1 + program.size
        self.groups: list[tuple[int, Pieces]] = []
        self._convex = ConvexSet(program.A, program.b, program.cones)
        for number, of_block in enumerate(program.by_block(ranks)):
            block, known = program.blocks[number], signs[number] if signs else None
            for rank in np.unique(of_block).tolist():
                pieces = np.flatnonzero(of_block == rank)
                chosen = np.ones((len(pieces), rank)) if known is None else known[pieces, :rank]
                if form := smallest_form(block, pieces, rank, width, chosen):
                    self.groups.append((number, form))
                    width += form.unknowns
                elif block.is_psd:
                    self._convex = self._convex.meet(_semidefinite(block, pieces))
        self._slacks = homogeneous(-self._convex.A, self._convex.b)
        signed = positive_slacks(self._convex.cones)
        self._signed = signed[_moves(take_rows(self._slacks, signed))]
        # These unknowns follow the factors: copies of the signed slacks, and the cones' shift.
        self._extras = width + np.arange(len(self._signed) + min(len(self._convex.cones.psd), 1))
        self._width = width + len(self._extras)
        self.substitution = substitute([tie for _, tie in self._ties], self._width)

    @cached_property
    def _ties(self) -> list[tuple[Any, Tie]]:
        """Zeros come first, and a product of the program's unknowns after what defines them."""
        ties = [(form, tie) for _, form in self.groups for tie in form.ties()]
        ties.sort(key=lambda pair: _turn(pair[1], self.program.size))
        return [*ties, *((None, _joined(batch)) for batch in _batches(self.program))]

    @cached_property
    def problem(self) -> Nonlinear:
        """Its slacks are the ties' equations, the copies', the linear rows, the signs, the rest."""
        program, cones, solved, width = (
            self.program,
            self._convex.cones,
            self.substitution,
            self._width,
        )
        slacks, signs = widened(self._slacks, width), selection(self._extras, width)
        differences = signs[: len(self._signed)] - take_rows(slacks, self._signed)
        slacks = slacks + selection(self._signed, cones.size).T @ differences
        for _, rows in cones.psd_batches:
            diagonal = rows[cones.inward[rows] > 0]
            slacks += selection(diagonal, cones.size).T @ selection(0 * diagonal + width - 1, width)
        slacks = sparse.csr_array(slacks)
        parts = [differences, slacks[: cones.linear], signs, slacks[cones.linear :]]
        whole = [solved.equations, stack_rows(parts, width) @ solved.basis]
        zero = solved.equations.shape[0] + len(self._signed) + cones.zero
        cones = replace(cones, zero=zero, nonneg=cones.nonneg + len(self._extras))
        basis, smooth = solved.basis[1 : 1 + program.size], program.smooth
        if smooth is not None:
            origin = np.zeros(program.size)
            smooth = smooth.extended(_EDGE, origin).substituted(basis, origin)
        slacks = stack_rows(whole, solved.circuit.width)
        return Nonlinear.reading_only(solved.circuit, basis.T @ program.cost, smooth, slacks, cones)

    @cached_property
    def lean(self) -> Nonlinear:
        return self.problem.without_idle_rows()

    @cached_property
    def multilinear(self) -> Multilinear | None:
        return find_multilinear(self.problem)

    def unknowns(self, point: Point) -> Array:
        """Those of a point whose x agrees with its spectra, as far as they are of these ranks."""
        spectra, u = self.program.spectra(point), np.zeros(self._width)
        known = [
            np.ones(1),
            point.x,
            *(form.start(spectra[number]) for number, form in self.groups),
        ]
        u[: self._width - len(self._extras)] = np.concatenate(known)
        u[self._extras[: len(self._signed)]] = self._slacks[self._signed] @ np.r_[1, point.x]
        return np.clip(u[self.substitution.free], *self.problem.bounds)

    def drawn(self, rng: np.random.Generator, size: float = 1.0) -> Array:
        """Unknowns at random within their bounds, with entries of about this size."""
        (low, high), count = self.problem.bounds, self.problem.size
        z = size * rng.standard_normal(count)
        z = np.where(z < low, low + np.abs(z), np.where(z > high, high - np.abs(z), z))
        boxed = (high - low < 20 * size) | (z < low) | (z > high)
        z[boxed] = rng.uniform(low[boxed], high[boxed])
        return z

    def _whole(self, z: Array) -> Array:
        return self.substitution.basis @ self.substitution.circuit.at(z).w

    def point(self, z: Array) -> Point:
        program, u = self.program, self._whole(z)
        x = u[1 : 1 + program.size]
        pairs = enumerate(program.by_block(self.ranks))
        return Point(x, tuple(self._spectrum(number, ranks, u) for number, ranks in pairs))

    def _spectrum(self, number: int, ranks: Array, u: Array) -> Spectrum:
        block = self.program.blocks[number]
        forms = [form for of_block, form in self.groups if of_block == number]
        if forms and len(forms[0].numbers) == block.count and (factors := forms[0].factors(u)):
            return spectrum.of_factors(factors[0], forms[0].signs, factors[1], block.kind)
        if not block.complete:
            return block.random(ranks, 0.0, np.random.default_rng(0))
        return block.decompose(u[1 : 1 + self.program.size]).truncated(ranks)

    def multipliers(self, end: LocalEnd) -> DualPoint:
        """Those of the program's rows, and a matrix for each piece of a complete PSD block."""
        program, solved = self.program, self.substitution
        problem = self.lean if len(end.multipliers) == self.lean.row_count else self.problem
        y, tied, cones = (
            problem.cone_multipliers(end),
            solved.equations.shape[0],
            self._convex.cones,
        )
        first = tied + len(self._signed)
        prices = np.r_[y[first : first + cones.linear], y[problem.cones.linear :]]
        rows = prices[_places_within(program.cones, cones)]
        at = solved.circuit.at(end.z)
        u = solved.basis @ at.w
        x = u[1 : 1 + program.size]
        slope = program.cost + (program.smooth(x)[1] if program.smooth else 0)
        slope = slope + self._convex.A.T @ prices
        in_w = solved.basis[1 : 1 + program.size].T @ slope - solved.equations.T @ y[:tied]
        products = (form for form, tie in self._ties if tie.product is not None)
        of_form = dict(
            zip(products, np.split(at.adjoint(in_w), solved.circuit.starts)[1:], strict=False)
        )
        matrices = [
            block.spread(0 * block.g) if block.complete else np.zeros(0) for block in program.blocks
        ]
        for number, form in self.groups:
            block, cells = form.block, np.zeros(len(form.block.g))
            if block.is_psd and block.complete and form in of_form:
                cells[form.cells] = of_form[form]
                stack = block.spread(cells / block.multiplicity)[form.numbers]
                matrices[number][form.numbers] = form.multiplier_matrices(stack, u)
        return DualPoint(rows, tuple(matrices))


def _turn(tie: Tie, size: int) -> int:
    if tie.product is None:
        return 0
    return 2 if ((tie.product.left.indices > 0) & (tie.product.left.indices <= size)).any() else 1


def _batches(program: Program) -> list[list[Bilinear]]:
    """Products of one shape that read none of each other's results, as a Python loop makes them."""
    depths, batches = np.zeros(program.size, int), dict[Any, list[Bilinear]]()
    for product in program.products:
        left, right, result = product.sides
        depth = int(max(depths[side.F.indices].max(initial=0) for side in (left, right)))
        depths[result.F.indices] = np.maximum(depths[result.F.indices], depth + 1)
        kinds = tuple(side.is_complex for side in product.sides)
        batches.setdefault((depth, left.shape[1:], right.shape[1:], kinds), []).append(product)
    return [batches[key] for key in sorted(batches, key=lambda key: key[0])]


def _joined(products: list[Bilinear]) -> Tie:
    """One tie for them all, so that they are one layer."""
    ties = [_as_tie(product) for product in products]
    if len(ties) == 1:
        return ties[0]
    layers, width = [tie.product for tie in ties if tie.product], ties[0].result.shape[1]
    _, rows, inner, columns = layers[0].shape
    firsts = np.cumsum([0, *(layer.shape[0] for layer in layers)])
    entries = [layer.entries + firsts[k] * rows * columns for k, layer in enumerate(layers)]
    whole = Multiplication(
        stack_rows([layer.left for layer in layers], width),
        stack_rows([layer.right for layer in layers], width),
        (int(firsts[-1]), rows, inner, columns),
        np.concatenate(entries),
        np.concatenate([layer.phases for layer in layers]),
    )
    return Tie(stack_rows([tie.result for tie in ties], width), whole)


def _as_tie(product: Bilinear) -> Tie:
    left, right, result = product.sides
    count, rows, inner = left.shape
    maps = [homogeneous(side.entry_map, side.spread(side.g).ravel()) for side in (left, right)]
    gained = scaled(maps[0], product.gains.repeat(rows * inner))
    phases = np.where(result.imaginary, -1j, 1) if result.is_complex else np.ones(len(result.g))
    shape = count, rows, inner, right.shape[2]
    multiplication = Multiplication(gained, maps[1], shape, result.cells, phases)
    return Tie(homogeneous(result.F, result.g), multiplication)


def _moves(rows: Sparse) -> Array:
    return np.bincount(entry_rows(rows), rows.indices > 0, rows.shape[0]) > 0


def _semidefinite(block: Block, pieces: Array) -> ConvexSet:
    whole = semidefinite(Stack.of(block))
    kept = np.isin(np.arange(block.count), pieces)
    rows = kept[whole.cones.cone_of_row]
    return ConvexSet(take_rows(whole.A, rows), whole.b[rows], whole.cones.keeping(kept))


def _places_within(cones: Cones, more: Cones) -> Array:
    """Where the rows of some cones are, once linear and semidefinite ones have been added."""
    curved = cones.size - cones.linear - cones.triples.size
    return np.r_[: cones.linear, more.linear : more.linear + curved, more.triples.ravel()]


def at_fixed_ranks(program: Program) -> AtRanks | None:
    """The form at the ranks that the limits give; None where those are to be chosen, or unknown."""
    ranks, cells = program.full_ranks.copy(), sum(len(block.g) for block in program.blocks)
    if (
        program.piece_weights.any()
        or cells > _MOST_CELLS
        or (program.smooth and program.smooth.has_kinks)
    ):
        return None
    for limit in program.piece_limits:
        if limit.allows(program.full_ranks):
            continue
        if limit.most < 0 or len(pieces := np.flatnonzero(limit.weights)) != 1:
            return None
        ranks[pieces] = min(ranks[pieces[0]], int(limit.most / limit.weights[pieces[0]] + 1e-9))
    form = AtRanks(program, ranks)
    if program.products:
        return form
    indefinite = (
        isinstance(pieces, AsGram) and not pieces.block.is_psd for _, pieces in form.groups
    )
    return (
        None if any(indefinite) or not form.groups or not form.substitution.circuit.size else form
    )
