"""Branch and bound over supports with conic solves as bounds, where `SubsetBounds` has no fits."""

import math

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.subsets import Children
from rankmin.core.subsets.supports import Allowance, Supports, stacked_cells
from rankmin.methods import conic, relaxing
from rankmin.methods.descent import Descents
from rankmin.methods.loops.tree import STAGE, explore
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_NONZERO = 1e-6
# A tree may end within its budget if the gap is this narrow, or if it has at most so many times
# the nodes that it can visit.
_NARROW_GAP, _PRUNED = 0.05, 10


def run(search: Search, budget: float) -> Outcome:
    """Branch on which entries are zero, with the convex relaxation as each node's bound."""
    program, descents = search.program, Descents(search)
    (F, g, piece), every = stacked_cells(program), np.arange(len(program.full_ranks))
    allowance = Allowance.of(program, every, np.zeros(len(every)))
    each = 2e-3 + conic.work(search.convex, search.solver)
    if program.cones.triples.size:
        each += relaxing.proof_work(*search.convex.A.shape)

    def expand(node: Supports, cutoff: float) -> tuple[Children, float]:
        chosen = node.chosen
        candidates = node.candidates[allowance.affordable(chosen)[node.candidates]]
        zero = ~np.isin(piece, np.r_[chosen, candidates])
        convex = search.convex.meet(ConvexSet(F[zero], -g[zero], Cones(zero=int(zero.sum()))))
        reply, least = conic.Conic(convex, search.solver, 1e-9).bound(program.cost, search.clock)
        cost = least + program.offset
        if reply.x is None or least == np.inf:
            return [(cost + allowance.price(chosen), None)], each
        sizes = np.sqrt(np.bincount(piece, (F @ reply.x + g) ** 2, len(every)))[candidates]
        used = np.r_[chosen, candidates[sizes > _NONZERO]]
        if (
            search.admits(np.isin(every, used).astype(int))
            and cost + allowance.price(used) < cutoff
        ):
            descents.descend(Point(reply.x), STAGE)
        return _paying_in_turn(allowance, cost, chosen, candidates[np.argsort(-sizes)]), each

    if search.answer_stands and not search.settings.wants_proof:
        size = len(allowance.extended(every[:0], every))
        small = math.comb(len(every), min(size, len(every) // 2)) <= _PRUNED * budget / each
        value = search.incumbent
        if not small and value - search.found.value_bound > _NARROW_GAP * abs(value):
            budget = min(budget, relaxing.SHARE * search.work)
    needed = search.rank_bounds.pieces > 0
    explore(search, Supports(every[needed], every[~needed]), expand, budget - each)
    return Outcome(descents.work)


def _paying_in_turn(
    allowance: Allowance, cost: float, chosen: Array, candidates: Array
) -> Children:
    """Choose each candidate in turn, which needs no new solve; its other branch gives it up."""
    parts: Children = []
    for place, entry in enumerate(candidates):
        bound = cost + allowance.price(chosen)
        if not allowance.affordable(chosen)[entry]:
            return [*parts, (bound, Supports(chosen, candidates[place:]))]
        parts.append((bound, Supports(chosen, candidates[place + 1 :])))
        chosen = np.append(chosen, entry)
    return [*parts, (cost + allowance.price(chosen), None)]
