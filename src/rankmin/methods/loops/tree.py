"""Best-first branch and bound (Land and Doig, 1960), whatever a node and its bound are."""

import heapq
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from rankmin.core.clock import Clock
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.methods.findings import gap
from rankmin.methods.search import Search

Node = TypeVar("Node")
Parts = Sequence[tuple[float, Node | None]]
"""What covers a node: each part's bound, and its node, or None for a leaf."""
Expand = Callable[[Node, float], tuple[Parts[Node], float]]
"""Takes a node and the cutoff, hands in the points that it meets, and gives parts and work."""

STAGE = "branch and bound"
_WORK_FOR_A_GAP = 20.0  # nominal seconds
_MOST_OPEN_NODES = 500_000


class Tree(Generic[Node]):
    """The open nodes, and the least bound of the closed ones. A part inherits its node's bound."""

    def __init__(self, root: Node, expand: Expand[Node], bound: float = -np.inf) -> None:
        self._expand, self._numbers, self._closed = expand, count(), np.inf
        self._waiting = [(bound, next(self._numbers), root)]

    @property
    def bound(self) -> float:
        """On every point of the root, at any moment."""
        return min([self._closed, *(bound for bound, _, _ in self._waiting[:1])])

    def explore(self, cutoff: Callable[[], float], clock: Clock, most_work: float = np.inf) -> None:
        """Split the node of least bound, until that reaches the cutoff or the work is spent."""
        waiting, level = self._waiting, cutoff()
        while 0 < len(waiting) <= _MOST_OPEN_NODES and most_work > 0 and waiting[0][0] < level:
            clock.check()
            inherited, _, node = waiting[0]
            parts, work = self._expand(node, level)
            most_work, level = most_work - work, cutoff()
            for bound, part in parts:
                if part is None or bound >= level:
                    self._closed = min(self._closed, max(inherited, bound))
                else:
                    heapq.heappush(waiting, (max(inherited, bound), next(self._numbers), part))
            # The node leaves last, so that Ctrl-C never finds a part of it uncovered.
            heapq.heappop(waiting)


def allowed_work(search: Search, unasked: float) -> float:
    """The nominal seconds of a tree: endless with `persist`, and ample if a `gap` is asked."""
    if search.settings.persist:
        return np.inf
    return search.effort * _WORK_FOR_A_GAP if search.settings.wants_proof else unasked


def cutoff(search: Search) -> float:
    """The bound from which a node holds no point that is worth finding."""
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


def sharing(bound: float, nodes: Sequence[Node]) -> Parts[Node]:
    """Parts that all have one bound; a leaf if there is no node."""
    return [(bound, node) for node in nodes] or [(bound, None)]


def explore(
    search: Search, root: Node, expand: Expand[Node], most_work: float, reason: str = STAGE
) -> None:
    """Branch until the search's gap is closed. However that ends, the bound is recorded."""

    @cache
    def level(_incumbent: float) -> float:
        return -np.inf if search.finished else cutoff(search)

    tree = Tree(root, expand, search.found.value_bound)
    try:
        tree.explore(lambda: level(search.incumbent), search.clock, most_work)
    finally:
        conclude(search, tree.bound, reason)
