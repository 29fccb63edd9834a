"""Remove the unknowns that the constraints fix, tie or define, and the rows that say nothing."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import (
    Array,
    Sparse,
    compressed,
    entry_rows,
    row_lengths,
    scaled,
    selection,
    take_rows,
)
from rankmin.core.presolve import scaling
from rankmin.core.presolve.parallel import parallel_rows
from rankmin.core.presolve.pivots import Pivots
from rankmin.core.program.program import Program
from rankmin.core.tolerances import ENTRY_ROUND_OFF, PRODUCT_ROUND_OFF

_ROUNDS = 12
_CLEAR_BREACH = 1e-8  # of a row's terms
_CANCELLED_BITS = 8


def presolve(program: Program) -> Program:
    """An equivalent program. Its rows may be rotated cones in their opened form."""
    reducer = _Reducer(_without_faint_constants(_without_noise(program)))
    for _ in range(_ROUNDS):
        # Plain steps come first, since what they leave decides which unknown a row defines.
        changes = [reducer.fix(), reducer.tie(), reducer.merge_parallel_rows()]
        if not any(changes) and not reducer.define():
            break
    reducer.drop_constant_rows()
    return reducer.program.noting(*(f"{what}: {n:,}" for what, n in reducer.counts.items() if n))


def with_objective_of(reduced: Program, program: Program) -> Program:
    """Carry the objective over to what `presolve` made of a program with another one.

    Both must have the same constraints and blocks, and costs that read the same unknowns.
    """
    basis, origin, cost, smooth = reduced.basis, reduced.origin, program.cost, program.smooth
    offset = program.offset + float(cost @ origin)
    if reduced.size < program.size:
        cost = without_round_off(cost @ basis, np.abs(cost) @ abs(basis))
        smooth = smooth and smooth.substituted(basis, origin)
    ranks = replace(reduced, weights=program.weights, limits=program.limits)
    return replace(ranks, cost=cost, offset=offset, smooth=smooth, least_cost=program.least_cost)


def without_round_off(values: Array, term_sizes: Array) -> Array:
    """Zero in place of what has cancelled down to round-off, which would be taken for data."""
    return np.where(np.abs(values) <= PRODUCT_ROUND_OFF * term_sizes, 0.0, values)


class _Reducer:
    """Changes a program step by step. A step says whether it found anything.

    Attributes:
        term_sizes: The size of what each right-hand side was computed from.
        counts: How often each kind of change was made.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.term_sizes = program, np.abs(program.b)
        self.counts: Counter[str] = Counter()

    def fix(self) -> bool:
        return self._solve_for(Pivots(self.program).fixing(), "unknowns fixed")

    def define(self) -> bool:
        return self._solve_for(Pivots(self.program).defining(), "defined unknowns substituted")

    def tie(self) -> bool:
        """Merge the unknowns that rows `x[i] == x[j]` tie together."""
        program, A, zero = self.program, self.program.A, self.program.cones.zero
        rows = np.flatnonzero((row_lengths(A)[:zero] == 2) & (program.b[:zero] == 0))
        rows = rows[A.data[A.indptr[rows]] == -A.data[A.indptr[rows] + 1]]
        if not len(rows):
            return False
        ends = A.indices[A.indptr[rows]], A.indices[A.indptr[rows] + 1]
        ties = sparse.csr_array((np.ones(len(rows)), ends), (program.size, program.size))
        count, label = connected_components(ties, directed=False)
        followers = np.delete(np.arange(program.size), np.unique(label, return_index=True)[1])
        program = program.settling(followers, rows)
        self.program = program.substituted(selection(label, count), np.zeros(program.size))
        self.counts["equal unknowns merged"] += len(followers)
        return True

    def merge_parallel_rows(self) -> bool:
        if (found := parallel_rows(self.program, self.term_sizes)) is None:
            return False
        self.program, order = found.removed_from(self.program)
        self.term_sizes = self.term_sizes[order]
        self.counts["repeated or weaker rows dropped"] += len(found.implied)
        self.counts["equations made of opposite inequalities"] += len(found.firsts)
        return True

    def drop_constant_rows(self) -> None:
        program, cones = self.program, self.program.cones
        rows = np.flatnonzero(row_lengths(program.A)[: cones.linear] == 0)
        breaches = np.where(rows < cones.zero, np.abs(program.b[rows]), -program.b[rows])
        if (breaches > _CLEAR_BREACH * self.term_sizes[rows]).any():
            program = replace(program, contradiction="the linear constraints contradict each other")
        self.program = program.without(np.bincount(rows, minlength=len(cones.lengths)) > 0)

    def _solve_for(self, entries: Array, what: str) -> bool:
        """Substitute the unknown of each of these entries of `A`, as its row gives it."""
        if not len(entries):
            return False
        program, A = self.program, self.program.A
        rows, unknowns, slopes = entry_rows(A)[entries], A.indices[entries], A.data[entries]
        origin, behind, free = *np.zeros((2, program.size)), np.ones(program.size, bool)
        origin[unknowns], free[unknowns] = program.b[rows] / slopes, False
        behind[unknowns] = self.term_sizes[rows] / np.abs(slopes)
        kept = program.size - len(unknowns)
        basis = compressed(np.ones(kept), np.arange(kept), np.append(0, np.cumsum(free)), kept)
        if mixes := (row_lengths(A)[rows] > 1).any():
            definitions = scaled(take_rows(A, rows), -1 / slopes) @ basis
            basis = sparse.csr_array(basis + selection(unknowns, program.size).T @ definitions)
        reduced = program.settling(unknowns, rows).substituted(basis, origin)
        self.term_sizes = self.term_sizes + abs(A) @ behind
        blocks = tuple(
            replace(new, g=without_round_off(new.g, np.abs(old.g) + abs(old.F) @ np.abs(origin)))
            for old, new in zip(program.blocks, reduced.blocks, strict=True)
        )
        reduced = replace(reduced, b=without_round_off(reduced.b, self.term_sizes), blocks=blocks)
        self.program = _without_cancelled_terms(reduced, program, basis) if mixes else reduced
        self.counts[what] += len(unknowns)
        return True


def _without_cancelled_terms(reduced: Program, program: Program, basis: Sparse) -> Program:
    """Drop the coefficients that have cancelled in a substitution, all but their round-off."""
    magnitudes = abs(basis)

    def cleaned(new: Sparse, old: Sparse) -> Sparse:
        return sparse.csr_array(new.multiply(abs(new) > ENTRY_ROUND_OFF * (abs(old) @ magnitudes)))

    pairs = zip(reduced.blocks, program.blocks, strict=True)
    return replace(
        reduced,
        A=cleaned(reduced.A, program.A),
        blocks=tuple(replace(new, F=cleaned(new.F, old.F)) for new, old in pairs),
        cost=without_round_off(reduced.cost, magnitudes.T @ np.abs(program.cost)),
    )


def _without_noise(program: Program) -> Program:
    """Drop the equalities that are round-off, such as the imaginary part of a Hermitian form.

    Scaled to length 1, they would pass for real constraints.
    """
    zero = program.cones.zero
    stored = slice(0, program.A.indptr[zero])
    row, column = entry_rows(program.A)[stored], program.A.indices[stored]
    entries, targets = np.abs(program.A.data[stored]), np.abs(program.b[:zero])
    by_column, by_row, beside = np.zeros(program.size), np.zeros(zero), np.zeros(zero)
    np.maximum.at(by_column, column, entries)
    np.maximum.at(by_row, row, entries)
    np.maximum.at(beside, row, by_column[column])
    noise = np.zeros(len(program.cones.lengths), bool)
    noise[:zero] = by_row <= ENTRY_ROUND_OFF * beside
    noise[:zero] &= targets <= 100 * ENTRY_ROUND_OFF * targets.max(initial=0)
    return program.without(noise)


def _without_faint_constants(program: Program) -> Program:
    """Set to zero the right-hand sides that are round-off, such as `0.3 - 0.1 - 0.2`.

    Such a constant is faint beside the other terms of its row, or it is faint beside all the data
    and has the few significant bits that a cancellation leaves.
    """
    linear = program.cones.linear
    b = np.abs(program.b[:linear])
    faint = (b > 0) & (b <= min(ENTRY_ROUND_OFF * b.max(initial=1.0), _CLEAR_BREACH))
    if not faint.any():
        return program
    rows = program.keeping(np.arange(len(program.cones.lengths)) < linear)
    beside = abs(rows.A) @ scaling.sizes(rows)[0]
    cancelled = np.frexp(b)[0] * 2**_CANCELLED_BITS % 1 == 0
    cleaned = program.b.copy()
    cleaned[:linear][faint & (cancelled | (b <= ENTRY_ROUND_OFF * beside))] = 0
    return replace(program, b=cleaned)
