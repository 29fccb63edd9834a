"""Best-first branch and bound (Land and Doig, 1960), whatever a node and its bound are."""

import heapq
from collections.abc import Callable, Sequence
from itertools import count
from typing import TypeVar

import numpy as np

from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.methods.findings import gap
from rankmin.methods.search import Search

Node = TypeVar("Node")

_WORK_FOR_A_GAP = 20.0  # nominal seconds
_MOST_OPEN_NODES = 500_000


def allowed_work(search: Search, unasked: float) -> float:
    """`persist` ends only at a proof or at the time limit, and `gap` has a budget."""
    if search.settings.persist:
        return np.inf
    return search.effort * _WORK_FOR_A_GAP if search.settings.wants_proof else unasked


def cutoff(search: Search) -> float:
    """A node with this bound holds no point that is worth finding."""
    best = search.incumbent
    if best == np.inf:
        return best
    return best - 0.95 * max(gap(search.program, best), (search.settings.gap or 0.0) * abs(best))


def conclude(search: Search, bound: float, reason: str) -> None:
    """Record a bound that holds for every point that beats the incumbent."""
    if (bound := min(bound, search.incumbent)) < np.inf:
        search.found.raise_value_bound(bound, reason)
        program = search.program
        if not program.has_cost and program.weights.any() and bound > program.offset:
            least = int(np.ceil((bound - program.offset) / program.weights.max() - 1e-9))
            search.found.raise_rank_bounds(RankBounds.of(program, reason, total=least))
    elif not search.refusals:
        search.found.rule_out(f"{reason} left no point")


def explore(
    search: Search,
    root: Node,
    expand: Callable[[Node], tuple[float, Sequence[Node], float]],
    most_work: float,
) -> None:
    """`expand` gives a node's bound, the parts that cover it, and its nominal seconds.

    However the search ends, the least bound of a leaf or of an open node is recorded.
    """
    numbers, closed = count(), np.inf
    waiting = [(search.found.value_bound, next(numbers), root)]
    try:
        while 0 < len(waiting) <= _MOST_OPEN_NODES and most_work > 0 and not search.finished:
            search.clock.check()
            inherited, _, node = waiting[0]
            if inherited >= cutoff(search):
                break
            bound, parts, work = expand(node)
            bound, most_work = max(inherited, bound), most_work - work
            if not parts or bound >= cutoff(search):
                closed, parts = min(closed, bound), ()
            # The node leaves last, so that Ctrl-C never finds a part of it uncovered.
            for part in parts:
                heapq.heappush(waiting, (bound, next(numbers), part))
            heapq.heappop(waiting)
    finally:
        conclude(search, min([closed, *(own[0] for own in waiting)]), "branch and bound")
