"""Branch and bound over which entries are zero, for programs whose terms are all `card`."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from rankmin.core.arrays import Array, stack_rows
from rankmin.core.program import Point
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.methods import conic, relaxing
from rankmin.methods.descent import Descents
from rankmin.methods.findings import gap
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_NONZERO = 1e-6


@dataclass(order=True)
class _Node:
    """Some entries are paid for, and some are held at zero. No point in it beats `bound`."""

    bound: float
    number: int
    paid: Array = field(compare=False)
    zero: Array = field(compare=False)


def run(search: Search, budget: float) -> Outcome:
    """Branch on which entries are zero, with the convex relaxation as each node's bound."""
    descents = Descents(search)
    for point in branch(search, budget):
        descents.descend(point, "branch and bound")
    return Outcome(descents.work)


def branch(search: Search, most_work: float) -> Iterator[Point]:
    """Yield promising points for the caller to make exact, and raise the bound on the objective."""
    program, numbers = search.program, count()
    F = stack_rows([block.F for block in program.blocks], program.size)
    g = np.concatenate([block.g for block in program.blocks])
    firsts = np.cumsum([0, *(block.count for block in program.blocks)])
    piece = np.concatenate([b.places[0] + k for b, k in zip(program.blocks, firsts, strict=False)])
    none = np.zeros(firsts[-1], bool)
    waiting = [_Node(search.found.value_bound, next(numbers), search.rank_bounds.pieces > 0, none)]
    unresolved = np.inf

    def beaten(bound: float) -> bool:
        best = search.incumbent
        return best < np.inf and bound >= best - gap(program, best) / 2

    each = 2e-3 + conic.work(search.convex, search.solver)
    each += relaxing.proof_work(*search.convex.A.shape) * bool(program.cones.triples.size)
    for _ in range(int(most_work / each)):
        if not waiting or beaten(waiting[0].bound):
            break
        node = heapq.heappop(waiting)
        zero = node.zero | (~node.paid & ~_affordable(search, node.paid))
        rows = zero[piece]
        convex = search.convex.meet(ConvexSet(F[rows], -g[rows], Cones(zero=int(rows.sum()))))
        solver = conic.Conic(convex, search.solver, accuracy=1e-9)
        reply, least = solver.bound(program.cost, search.clock)
        if least == np.inf:
            continue
        if reply.x is None:
            unresolved = min(unresolved, node.bound)
            continue
        cost, paid = least + program.offset, node.paid.copy()
        sizes = np.sqrt(np.bincount(piece, (F @ reply.x + g) ** 2)) * ~zero
        used = paid | (sizes > _NONZERO)
        if search.admits(used.astype(int)) and not beaten(cost + program.piece_weights @ used):
            yield Point(reply.x)
        # Pay for the largest entries in turn; each one's other branch holds it at zero.
        for entry in (k for k in np.argsort(-sizes) if not paid[k] and not zero[k]):
            bound = max(node.bound, cost + float(program.piece_weights @ paid))
            if beaten(bound):
                break
            if not _affordable(search, paid)[entry]:
                heapq.heappush(waiting, _Node(bound, next(numbers), paid, zero))
                break
            held = zero.copy()
            held[entry] = True
            heapq.heappush(waiting, _Node(bound, next(numbers), paid.copy(), held))
            paid[entry] = True
        else:
            unresolved = min(
                unresolved, max(node.bound, cost + float(program.piece_weights @ paid))
            )
    lowest = min([unresolved, *(node.bound for node in waiting[:1])])
    if search.incumbent < np.inf:
        # What was pruned may have been better by less than the gap.
        pruned = search.incumbent - gap(program, search.incumbent) / 2
        search.found.raise_value_bound(min(lowest, pruned), "branch and bound")
    elif lowest == np.inf and not search.refusals:
        search.found.rule_out("every choice of nonzero entries was ruled out")


def _affordable(search: Search, paid: Array) -> Array:
    """Marks the entries that the limits leave room for, beside those paid for."""
    room = np.ones(len(paid), bool)
    for limit in search.program.piece_limits:
        room &= limit.weights @ paid + limit.weights <= limit.most * (1 + 1e-9)
    return room
