"""Find the linear rows that are multiples of each other, and keep what the tightest ones say."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, row_lengths, scaled, take_rows
from rankmin.core.program.coefficients import same_rows
from rankmin.core.program.probing import probe
from rankmin.core.program.program import Program
from rankmin.core.tolerances import ENTRY_ROUND_OFF, SUM_ROUND_OFF


@dataclass(frozen=True)
class ParallelRows:
    """What is to be done with them.

    Attributes:
        implied: The rows that say no more than another.
        firsts: The inequalities that hold as equations.
        seconds: The opposite of each of those.
        ratios: What each second is multiplied by to cancel its first.
    """

    implied: Array
    firsts: Array
    seconds: Array
    ratios: Array

    def removed_from(self, program: Program) -> tuple[Program, Array]:
        """The program without them, and the old number of each of its rows."""
        cones, count = program.cones, len(program.b)
        kept = np.ones(count, bool)
        kept[np.r_[self.implied, self.firsts, self.seconds]] = False
        rest, equations = np.flatnonzero(kept), int(kept[: cones.zero].sum())
        order = np.r_[self.firsts, rest]
        pairs, opposites = np.arange(len(self.firsts)), None
        if len(pairs):
            places = np.r_[pairs, pairs], np.r_[self.firsts, self.seconds]
            weights = np.r_[np.ones(len(pairs)), self.ratios]
            opposites = sparse.csr_array((weights, places), (len(order), count))
        inequalities = int(kept[cones.zero : cones.linear].sum())
        cones = replace(cones, zero=equations + len(pairs), nonneg=inequalities)
        return program.with_rows(order, cones, opposites), order


def parallel_rows(program: Program, term_sizes: Array) -> ParallelRows | None:
    """None if nothing can go. `term_sizes` bounds what each right-hand side was computed from.

    Rows that contradict each other stay, for the proofs to judge.
    """
    rows, family, leads = _families(program)
    if not len(rows):
        return None
    # Divided by its leading coefficient, each row of a family bounds the same number.
    levels, noise = program.b[rows] / leads, ENTRY_ROUND_OFF * term_sizes[rows] / np.abs(leads)
    equal = rows < program.cones.zero
    upper, lower = ~equal & (leads > 0), ~equal & (leads < 0)
    equation, cap, floor = (
        _least(family, key, marked)
        for key, marked in ((rows, equal), (levels, upper), (-levels, lower))
    )
    places = np.arange(len(rows))
    excess, allowed = levels - levels[equation], noise + noise[equation]
    met = np.select([upper, lower], [-excess, excess], np.abs(excess)) <= allowed
    implied = (equation >= 0) & (places != equation) & met
    implied |= (upper & (places != cap)) | (lower & (places != floor))
    pinched = (places == cap) & (floor >= 0) & ~implied & ~implied[floor]
    pinched &= np.abs(levels - levels[floor]) <= np.maximum(noise, noise[floor])
    if not (implied.any() or pinched.any()):
        return None
    first, second = np.sort([places[pinched], floor[pinched]], axis=0)
    order = np.argsort(rows[first])
    first, second = first[order], second[order]
    return ParallelRows(rows[implied], rows[first], rows[second], -leads[first] / leads[second])


def _families(program: Program) -> tuple[Array, Array, Array]:
    """The linear rows that have a multiple, in order; a label for each set of multiples; and each
    row's leading coefficient. A probe suggests the sets, and the coefficients confirm them."""
    rows = np.flatnonzero(row_lengths(program.A)[: program.cones.linear])
    if len(rows) < 2:
        return rows[:0], rows[:0], np.zeros(0)
    A = take_rows(program.A, rows)
    A.sort_indices()
    leads, point = A.data[A.indptr[:-1]], probe(program)
    A = scaled(A, 1 / np.where(leads != 0, leads, np.inf))
    keys, reach = A @ point, abs(A) @ point
    order = np.argsort(keys)
    starts = np.r_[True, np.diff(keys[order]) > SUM_ROUND_OFF * reach[order[1:]]]
    leader = np.empty(len(rows), int)
    leader[order] = order[starts][np.cumsum(starts) - 1]
    followers = np.flatnonzero((leader != np.arange(len(rows))) & (leads != 0))
    if len(followers):
        pairs = take_rows(A, followers), take_rows(A, leader[followers])
        followers = followers[same_rows(*pairs, ENTRY_ROUND_OFF)]
    members = np.zeros(len(rows), bool)
    members[followers] = members[leader[followers]] = True
    return rows[members], leader[members], leads[members]


def _least(family: Array, keys: Array, marked: Array) -> Array:
    """For each row, the first marked one in its family that has the least key; or -1."""
    least, first = np.full(family.max() + 1, np.inf), np.full(family.max() + 1, -1)
    np.minimum.at(least, family[marked], keys[marked].astype(float))
    best = np.flatnonzero(marked & (keys == least[family]))[::-1]
    first[family[best]] = best
    return first[family]
