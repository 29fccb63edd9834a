"""A lift whose entries each take two values: an integer program, or branching on its signs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array
from rankmin.core.forms.binary import BinaryProgram
from rankmin.core.program import Point
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.methods.loops.tree import STAGE
from rankmin.methods.search import Search
from rankmin.methods.stages.exact import highs
from rankmin.methods.stages.exact.signs import SignTree
from rankmin.methods.starts.rounding import Rounding

# Semidefinite bounds beat linear ones on a cost of few signs, and on a dense cost of more.
FEW_SIGNS, _MOST_SIGNS, _SPARSE_PAIRS_PER_SIGN, _MOST_LINEAR_ROWS = 60, 150, 3, 40
_ROUNDS_PER_WORK, _MOST_ROUNDS = 3, 200
_MOST_WORK_WITHOUT_COST = 10.0  # with no bound to raise, restarts must get their turn


def suits_signs(count: int, pairs: int, rows: int) -> bool:
    """Whether semidefinite bounds suit a cost with so many signs, pairs of them, and rows."""
    dense = count <= FEW_SIGNS or (count <= _MOST_SIGNS and pairs > _SPARSE_PAIRS_PER_SIGN * count)
    return pairs > 0 and dense and rows <= _MOST_LINEAR_ROWS


def close_choices(search: Search, work: float) -> bool:
    """Branch over the entries' two values. Says whether the program is of this kind."""
    program, proves = search.program, search.structure.is_rank_one
    rounding = next((one for one in search.initializers if isinstance(one, Rounding)), None)
    if rounding is None or not rounding.discrete or program.cones.size > program.cones.linear:
        return False
    if program.has_cost and not proves:
        return False
    if rounding.costs_products and not search.settings.wants_proof:
        return True
    quadratics = rounding.quadratics
    side, entries = quadratics.block.shape[1], rounding.entries
    low, jump = np.full(side, quadratics.size), np.zeros(side)
    low[entries], jump[entries] = rounding.values[0], np.diff(rounding.values, axis=0)[0]
    binary = BinaryProgram.of(program, entries, low, jump)
    origin = Point(np.zeros(program.size))

    def offer(z: Array, extras: Array, stage: str) -> bool:
        """Offer a choice, and say whether it is verified."""
        spectra = program.spectra(rounding.with_choice(z > 0.5, origin))
        verdict, sound, _ = search.consider(search.engine.first_order.point(spectra, extras))
        search.journal.record(stage, verdict.rank, verdict.violation, sound, verdict.value)
        return sound

    pairs, count = np.count_nonzero(binary.cost[binary.products]), binary.count
    rows = ~binary.curved & ~binary.idle
    alone = binary.products.stop == len(binary.cost)
    if alone and suits_signs(count, int(pairs), int(rows.sum())):
        tree = SignTree(search, binary, lambda z: offer(z, np.zeros(0), STAGE))
        tree.run(work)
        return True
    work = work if program.has_cost else min(work, _MOST_WORK_WITHOUT_COST)
    _solve_linearized(search, work, binary, offer, proves)
    return True


def _solve_linearized(
    search: Search,
    work: float,
    binary: BinaryProgram,
    offer: Callable[[Array, Array, str], bool],
    proves: bool,
) -> None:
    """Solve the integer program. A row with products joins it only once it is broken."""
    rows, count = ~binary.curved & ~binary.idle, binary.count
    extras = len(binary.cost) - binary.products.stop
    refused: list[Array] = []
    for _ in range(int(min(2 + _ROUNDS_PER_WORK * work, _MOST_ROUNDS))):
        polyhedron, cost = binary.linearized(rows)
        if not highs.affordable(polyhedron.A.nnz, work):
            return
        if refused:
            bits = np.array(refused)
            others = sparse.csr_array(2 * bits - 1), bits.sum(axis=1) - 1, Cones(nonneg=len(bits))
            polyhedron = polyhedron.meet(ConvexSet(*others))
        stated = highs.IntegerProgram(polyhedron, cost, binary.offset, count)

        def take(found: Array, stated: highs.IntegerProgram = stated) -> bool:
            exact = stated.completed(found[:count]) if extras else found
            return exact is not None and offer(
                found[:count], exact[len(exact) - extras :], highs.STAGE
            )

        found = stated.solve(search, work, take, proves)
        if found is None or search.finished:
            return
        broken = binary.broken(found[:count], found[len(found) - extras :])
        if (broken & ~rows).any():
            rows = rows | broken
        elif extras:
            return
        else:
            # HiGHS forgives more than we do. A choice that only just fails may yet be a point.
            refused.append(found[:count])
            proves &= bool(broken.any())
