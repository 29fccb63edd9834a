"""Remove the unknowns that the constraints fix or tie together, and the rows that say nothing."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import Array, compressed, entry_rows, row_lengths, take_rows
from rankmin.core.presolve import scaling
from rankmin.core.program.coefficients import same_rows
from rankmin.core.program.program import Program

_ROUNDS = 6
_ROUND_OFF, _NOISE = 1e-8, 4e-15
_CANCELLED_BITS = 8


def presolve(program: Program) -> Program:
    """An equivalent program. Its rows may be rotated cones in their opened form."""
    program = _without_faint_constants(_without_noise(program))
    sizes = np.abs(program.b)
    for _ in range(_ROUNDS):
        values = _fixed_values(program)
        fixed = ~np.isnan(values)
        leader = _leaders(program, fixed)
        free = np.flatnonzero(~fixed)
        kept, column = np.unique(leader[free], return_inverse=True)
        if len(kept) == program.size:
            break
        origin = np.where(fixed, values, 0.0)
        basis = compressed(np.ones(len(free)), column, np.append(0, np.cumsum(~fixed)), len(kept))
        sizes = sizes + abs(program.A) @ _terms_behind(program, origin, sizes)
        program = program.substituted(basis, origin)
        # What cancels down to round-off is zero; left in, it would be taken for data.
        program = replace(program, b=np.where(np.abs(program.b) <= 1e-14 * sizes, 0.0, program.b))
    return _without_idle_rows(program, sizes)


def _terms_behind(program: Program, values: Array, sizes: Array) -> Array:
    """The size of what each fixed value was computed from, given that of each row's terms."""
    A, behind = program.A, np.abs(values)
    single = np.flatnonzero(row_lengths(A)[: program.cones.zero] == 1)
    first = A.indptr[single]
    np.maximum.at(behind, A.indices[first], sizes[single] / np.abs(A.data[first]))
    return behind


def _without_noise(program: Program) -> Program:
    """Drop the equalities that are round-off, such as the imaginary part of a Hermitian form.

    Scaled to length 1, they would pass for real constraints.
    """
    zero = program.cones.zero
    stored = slice(0, program.A.indptr[zero])
    row, column = entry_rows(program.A)[stored], program.A.indices[stored]
    entries, targets = np.abs(program.A.data[stored]), np.abs(program.b[:zero])
    by_column, own, beside = np.zeros(program.size), np.zeros(zero), np.zeros(zero)
    np.maximum.at(by_column, column, entries)
    np.maximum.at(own, row, entries)
    np.maximum.at(beside, row, by_column[column])
    kept = np.ones(len(program.cones.lengths), bool)
    kept[:zero] = (own > _NOISE * beside) | (targets > 100 * _NOISE * targets.max(initial=0))
    return program.keeping(kept)


def _without_faint_constants(program: Program) -> Program:
    """Set to zero the right-hand sides that are round-off, such as `0.3 - 0.1 - 0.2`.

    Such a constant is faint beside the other terms of its row, or it is faint beside all the data
    and has the few significant bits that a cancellation leaves.
    """
    linear = program.cones.linear
    b = np.abs(program.b[:linear])
    faint = (b > 0) & (b <= min(_NOISE * b.max(initial=1.0), _ROUND_OFF))
    if not faint.any():
        return program
    rows = program.keeping(np.arange(len(program.cones.lengths)) < linear)
    beside = abs(rows.A) @ scaling.sizes(rows)[0]
    cancelled = np.frexp(b)[0] * 2**_CANCELLED_BITS % 1 == 0
    cleaned = program.b.copy()
    cleaned[:linear][faint & (cancelled | (b <= _NOISE * beside))] = 0
    return replace(program, b=cleaned)


def _fixed_values(program: Program) -> Array:
    """The value that each unknown must take, or may as well take; NaN for the rest."""
    A, cones = program.A, program.cones
    values = np.full(program.size, np.nan)
    single = np.flatnonzero(row_lengths(A)[: cones.linear] == 1)
    column, slope = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    bound = program.b[single] / slope
    caps = np.flatnonzero((single >= cones.zero) & (slope > 0))
    caps = caps[_gains_by_rising(program, single[caps])[column[caps]]]
    np.fmin.at(values, column[caps], bound[caps])
    equal = single < cones.zero
    values[column[equal]] = bound[equal]
    return values


def _gains_by_rising(program: Program, caps: Array) -> Array:
    """Marks unknowns, such as the t of `norm(e) <= t <= 1`, that only their caps hold down."""
    A, cones = program.A, program.cones
    helpful_row = cones.inward > 0
    helpful_row[cones.triples] = False
    helpful = helpful_row[entry_rows(A)] & (A.data < 0)
    helpful[A.indptr[caps]] = True
    gains = ~program.costly
    gains[A.indices[~helpful]] = False
    for block in program.blocks:
        gains[block.F.indices] = False
    return gains


def _leaders(program: Program, fixed: Array) -> Array:
    """A label per unknown, shared by those that rows `x[i] == x[j]` tie together."""
    A, zero = program.A, program.cones.zero
    first = A.indptr[np.flatnonzero((row_lengths(A)[:zero] == 2) & (program.b[:zero] == 0))]
    first = first[A.data[first] == -A.data[first + 1]]
    i, j = A.indices[first], A.indices[first + 1]
    free = ~fixed[i] & ~fixed[j]
    if not free.any():
        return np.arange(program.size)
    order = np.argsort(i[free])
    ends = np.searchsorted(i[free][order], np.arange(program.size + 1))
    ties = compressed(np.ones(len(order)), j[free][order], ends, program.size)
    return connected_components(ties, directed=False)[1]


def _without_idle_rows(program: Program, sizes: Array) -> Program:
    cones = program.cones
    b, sizes = program.b[: cones.linear], sizes[: cones.linear]
    equality = np.arange(cones.linear) < cones.zero
    constant = row_lengths(program.A)[: cones.linear] == 0
    if (constant & (np.where(equality, np.abs(b), -b) > _ROUND_OFF * sizes)).any():
        program = replace(program, contradiction="the linear constraints contradict each other")
    probes = np.random.default_rng(0).uniform(1, 2, (program.size, 2))
    signature = np.column_stack([(program.A @ probes)[: cones.linear], b, equality])
    order = np.argsort(signature[:, 0], kind="stable")
    repeated = np.zeros(cones.linear, bool)
    alike = (signature[order[1:]] == signature[order[:-1]]).all(axis=1) & ~constant[order[1:]]
    if alike.any():
        later, earlier = order[1:][alike], order[:-1][alike]
        repeated[later] = same_rows(take_rows(program.A, later), take_rows(program.A, earlier))
    kept = np.ones(len(cones.lengths), bool)
    kept[: cones.linear] = ~constant & ~repeated
    return program.keeping(kept)
