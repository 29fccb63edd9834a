"""The linear functions of the unknowns that the constraints confine to an interval or a ball."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, Sparse, entry_rows, row_lengths, scaled
from rankmin.core.program import Program, probing
from rankmin.core.program.coefficients import same_rows
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_SMALL_CONE, _MOST_BALLS = 4, 3


@dataclass(frozen=True, eq=False)
class Ball:
    """`norm(rows @ x - centre) <= radius`."""

    rows: Sparse
    centre: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Box:
    """`abs(rows @ x - centre) <= radius`, row by row."""

    rows: Sparse
    centre: Array
    radius: Array

    def keeping(self, kept: Array) -> "Box":
        return Box(self.rows[kept], self.centre[kept], self.radius[kept])


def largest_balls(program: Program) -> list[Ball]:
    """The few longest second-order cones whose radius is bounded."""
    cones, balls = program.cones, []
    lengths = np.array(cones.soc, int)
    heads = _largest_heads(program)
    for cone in [k for k in np.argsort(-lengths, kind="stable") if heads[k] < np.inf][:_MOST_BALLS]:
        tail = np.arange(cones.soc_starts[cone] + 1, cones.soc_starts[cone] + lengths[cone])
        moving = row_lengths(program.A)[tail] > 0
        squared = heads[cone] ** 2 - np.sum(program.b[tail[~moving]] ** 2)
        round_off = 0.0 if moving.all() else 1e-15 * heads[cone] ** 2
        radius = float(np.sqrt(max(squared, 0) + round_off))
        balls.append(Ball(program.A[tail[moving]], program.b[tail[moving]], radius))
    return balls


def box(program: Program) -> Box:
    """The equalities, the pairs of opposite inequalities, and the rows of small cones."""
    cones, A, b = program.cones, program.A, program.b
    paired, low, high = _paired(program)
    radii = [np.zeros(cones.zero), np.maximum(high - low, 0) / 2]
    rows, centres = [np.arange(cones.zero), paired], [b[: cones.zero], (low + high) / 2]
    heads = _largest_heads(program)
    for table in cones.soc_batches:
        limit = heads[cones.cone_of_row[table[:, 0]] - cones.linear]
        if table.shape[1] <= _SMALL_CONE:
            tails = table[limit < np.inf, 1:].ravel()
            rows.append(tails)
            centres.append(b[tails])
            radii.append(np.repeat(np.abs(limit[limit < np.inf]), table.shape[1] - 1))
    found = Box(A[np.concatenate(rows)], np.concatenate(centres), np.concatenate(radii))
    return found.keeping(row_lengths(found.rows) > 0)


def range_along(program: Program, slopes: Array, slack: float = 0.0) -> tuple[float, float]:
    """Bounds on `slopes @ x` from the rows that are its multiples, if each may miss by `slack`."""
    A, used = program.A, np.flatnonzero(slopes)
    if not len(used):
        return 0.0, 0.0
    lengths = np.bincount(entry_rows(A)[A.data != 0], minlength=A.shape[0])
    rows = np.flatnonzero(lengths[: program.cones.linear] == len(used))
    ratios = A[rows][:, used].toarray() / slopes[used]
    alike = np.ptp(ratios, axis=1) < 10 * PRODUCT_ROUND_OFF * np.abs(ratios[:, 0])
    rows, ratio = rows[alike], ratios[alike, 0]
    limits, margins = program.b[rows] / ratio, slack / np.abs(ratio)
    equal = rows < program.cones.zero
    low = (limits - margins)[equal | (ratio < 0)].max(initial=-np.inf)
    return float(low), float((limits + margins)[equal | (ratio > 0)].min(initial=np.inf))


def _paired(program: Program) -> tuple[Array, Array, Array]:
    """One row of each direction that is bounded on both sides, with its tightest bounds."""
    cones = program.cones
    rows = np.arange(cones.zero, cones.linear)
    probes = np.column_stack([probing.probe(program), np.sqrt(probing.probe(program))])
    signature = (program.A @ probes)[rows]
    sign = np.where(signature[:, 0] < 0, -1.0, 1.0)
    signature = signature * sign[:, None]
    order = np.argsort(signature[:, 0], kind="stable")
    rows, sign, signature = rows[order], sign[order], signature[order]
    apart = (np.abs(np.diff(signature, axis=0)) > PRODUCT_ROUND_OFF * np.abs(signature[1:])).any(
        axis=1
    )
    group = np.cumsum(np.r_[0, apart])[: len(rows)]
    low, high = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    np.maximum.at(low, group[sign < 0], -program.b[rows[sign < 0]])
    np.minimum.at(high, group[sign > 0], program.b[rows[sign > 0]])
    leaders = np.flatnonzero(sign > 0)
    leaders = leaders[np.unique(group[leaders], return_index=True)[1]]
    leaders = leaders[np.isfinite(low[group[leaders]])]
    # Nearly equal signatures are only a hint: the rows themselves must be alike.
    first = np.zeros(len(rows), int)
    first[group[leaders]] = rows[leaders]
    members = np.isin(group, group[leaders])
    turned = scaled(program.A[rows[members]], sign[members])
    mixed = group[members][~same_rows(turned, program.A[first[group[members]]], PRODUCT_ROUND_OFF)]
    leaders = leaders[~np.isin(group[leaders], mixed)]
    return rows[leaders], low[group[leaders]], high[group[leaders]]


def _largest_heads(program: Program) -> Array:
    """How large each second-order cone's first entry can be; other cones' tails may bound it."""
    cones, A, b = program.cones, program.A, program.b
    starts, lengths = cones.soc_starts, row_lengths(A)
    heads = np.where(lengths[starts] == 0, b[starts], np.inf)
    chained = np.flatnonzero(lengths[starts] == 1)
    if not len(chained) or np.isinf(heads).all():
        return heads
    tails = np.setdiff1d(np.arange(cones.linear, cones.linear + sum(cones.soc)), starts)
    cone = cones.cone_of_row[tails] - cones.linear
    constant = np.bincount(cone, np.where(lengths[tails] == 0, b[tails] ** 2, 0), len(starts))
    room = np.sqrt(np.maximum(heads**2 * (1 + 1e-15) - constant, 0))
    single = lengths[tails] == 1
    entry = A.indptr[tails[single]]
    reach = np.full(program.size, np.inf)
    sizes = (np.abs(b[tails[single]]) + room[cone[single]]) / np.abs(A.data[entry])
    np.minimum.at(reach, A.indices[entry], sizes)
    entry = A.indptr[starts[chained]]
    heads[chained] = b[starts[chained]] + np.abs(A.data[entry]) * reach[A.indices[entry]]
    return heads
