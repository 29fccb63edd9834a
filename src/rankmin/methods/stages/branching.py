"""Branch and bound over supports. A node's bound is a least-squares fit, or a conic solve."""

import math
from collections.abc import Callable

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.subsets import SubsetBounds
from rankmin.core.subsets.supports import Allowance, Supports, stacked_cells
from rankmin.methods import conic, relaxing
from rankmin.methods.descent import Descents
from rankmin.methods.loops.tree import STAGE, Parts, explore
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_NONZERO = 1e-6
# Enough to list every choice of 5 from 40, even if the bounds rule none out.
_MOST_NODES, _WORK_OF_MOST_NODES, _WORK_OF_MORE_NODES = 110_000, 15.0, 2.0


def run(search: Search, budget: float) -> Outcome:
    """Branch on which entries are zero, with the convex relaxation as each node's bound."""
    program, descents = search.program, Descents(search)
    (F, g, piece), every = stacked_cells(program), np.arange(len(program.full_ranks))
    allowance = Allowance.of(program, every, np.zeros(len(every)))
    each = 2e-3 + conic.work(search.convex, search.solver)
    if program.cones.triples.size:
        each += relaxing.proof_work(*search.convex.A.shape)

    def expand(node: Supports, cutoff: float) -> tuple[Parts[Supports], float]:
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

    needed = search.rank_bounds.pieces > 0
    explore(search, Supports(every[needed], every[~needed]), expand, budget - each)
    return Outcome(descents.work)


def _paying_in_turn(
    allowance: Allowance, cost: float, chosen: Array, candidates: Array
) -> Parts[Supports]:
    """Choose each candidate in turn, which needs no new solve; its other branch gives it up."""
    parts: list[tuple[float, Supports | None]] = []
    for place, entry in enumerate(candidates):
        bound = cost + allowance.price(chosen)
        if not allowance.affordable(chosen)[entry]:
            return [*parts, (bound, Supports(chosen, candidates[place:]))]
        parts.append((bound, Supports(chosen, candidates[place + 1 :])))
        chosen = np.append(chosen, entry)
    return [*parts, (cost + allowance.price(chosen), None)]


def by_least_squares(
    search: Search, bounds: SubsetBounds, offer: Callable[[Array], None], most_work: float
) -> None:
    """Branch with fits as bounds. `offer` gets each support that may beat the best point."""

    def expand(node: Supports, cutoff: float) -> tuple[Parts[Supports], float]:
        before = bounds.work
        value, support, children = bounds.split(node, cutoff)
        if value < cutoff:
            offer(np.sort(support))
        return [(value, None), *children], bounds.work - before

    root = Supports(np.zeros(0, int), np.arange(len(bounds.allowance.prices)))
    explore(search, root, expand, most_work)


def proving_work(allowance: Allowance) -> float:
    """The nominal seconds for a tree of fits, which are more where a proof is certain."""
    entries = len(allowance.prices)
    largest = len(allowance.extended(np.zeros(0, int), np.arange(entries)))
    nodes = sum(math.comb(entries, size) for size in range(largest))
    return _WORK_OF_MOST_NODES if nodes <= _MOST_NODES else _WORK_OF_MORE_NODES
