"""Bounds for a program with products: the relaxation on its lift, and spatial branch and bound."""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.regions import VectorBox
from rankmin.core.structure.product_lift import ProductLift, find_product_lift
from rankmin.methods import conic, relaxing
from rankmin.methods.loops import tree
from rankmin.methods.loops.tree import Parts
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages.exact.ranges import CHECK_WORK, solved_ranges
from rankmin.methods.stages.exact.spatial import MOST_NODE_WORK, WORTH_NARROWING
from rankmin.methods.stages.local_solves import LocalSolves

Node = tuple[VectorBox, float]  # with its bound before it was last narrowed; infinite after a split

STAGE = "lifted products"
_HANDFUL = 8  # bounded unknowns in products, which are branched on unasked
_ROUNDINGS = 3
_SET_UP = 8e-3  # nominal seconds to write one node's rows
_ACCURACY, _RANK_ONE = 1e-9, 1e-10
_SIXTH_POWERS = 1e10  # of a clique's side, in a nominal second of an interior-point solve
_QUICK_INTERIOR = 20.0  # nominal seconds; beyond them SCS takes over


def relax(search: Search, budget: float) -> Outcome:
    """Bound the cost on the products' lift, round, polish, and branch briefly on a handful."""
    asked = search.settings.wants_proof
    allowed = max(relaxing.SMALL_WORK * search.effort, relaxing.SHARE * search.work)
    if asked or search.incumbent == np.inf:
        allowed = relaxing.allowed_work(search)
    elif search.has_run(STAGE) and allowed <= relaxing.SMALL_WORK * search.effort:
        return Outcome()
    if (
        boxes := BoxTree.of(search, allowed)
    ) is None or boxes.each > allowed + _SET_UP + CHECK_WORK:
        return Outcome()
    if not asked and search.best is not None and boxes.is_weak:
        return Outcome(bounded=True)
    few = boxes.root.bounded and boxes.lift.pattern.side <= 1 + _HANDFUL
    boxes.run(budget if asked or (few and not search.program.blocks) else 0.0)
    return Outcome(boxes.work, bounded=True)


def close_gap(search: Search, budget: float) -> Outcome:
    """Split the ranges of the factors, until each part's bound meets the best point."""
    most_work = budget if search.settings.persist else tree.allowed_work(search, budget)
    if (boxes := BoxTree.of(search, most_work)) is None or boxes.each > most_work:
        return Outcome()
    boxes.run(most_work)
    return Outcome(boxes.work)


class BoxTree:
    """A node is a box for the lifted vector. It first earns cuts and narrowing, and then splits."""

    def __init__(self, search: Search, lift: ProductLift) -> None:
        self.search, self.lift, self.nodes, self.work = search, lift, 0, 0.0
        self.root = lift.narrowed(lift.everywhere, search.incumbent)
        convex = lift.within(self.root)
        interior = conic.work(convex, "CLARABEL") <= _QUICK_INTERIOR
        fits = conic.memory(convex, "CLARABEL") <= conic.MOST_BYTES
        self.solver = search.solver or ("CLARABEL" if interior and fits else "SCS")
        self.each = _SET_UP + CHECK_WORK + conic.work(convex, self.solver)
        self._root_set, self._left = convex, 0.0

    @classmethod
    def of(cls, search: Search, most_work: float) -> "BoxTree | None":
        """None where there is no lift, or its sizes show that one solve passes this work."""
        if (rows := search.structure.quadratic_rows) is None:
            return None
        side = np.inf if search.settings.wants_proof else (_SIXTH_POWERS * most_work) ** (1 / 6)
        program = search.program
        if search.incumbent == np.inf and None in rows.squares:
            # The constraints alone may show that there is no point, or lead to one.
            program = replace(program, smooth=None, cost=0 * program.cost, offset=-np.inf)
            rows = replace(rows, squares=[])
        lift = find_product_lift(program, rows, side)
        if lift is None or sum(len(c) ** 6.0 for c in lift.cliques) > side**6:
            return None
        return cls(search, lift)

    @property
    def is_weak(self) -> bool:
        """Whether nothing holds the square of some factor, so that its products are free."""
        open_ended = ~np.isfinite(self.root.high - self.root.low)
        return bool((open_ended & ~self.lift.read[: len(open_ended)]).any())

    def run(self, most_work: float) -> None:
        """Solve the root, and go on for as many nodes as the work allows."""
        self._left = most_work
        reason = tree.STAGE if most_work > self.each else "the convex relaxation"
        tree.explore(
            self.search, (self.root, -np.inf), self._expand, max(most_work, self.each), reason
        )

    def _expand(self, node: Node, level: float) -> tuple[Parts[Node], float]:
        before = self.work
        parts = self._parts(*node, level)
        self._left -= self.work - before
        return parts, self.work - before

    def _parts(self, box: VectorBox, before: float, level: float) -> Parts[Node]:
        search, lift, self.nodes = self.search, self.lift, self.nodes + 1
        convex = self._root_set
        if box is not self.root:
            convex = lift.within(box := lift.narrowed(box, search.incumbent))
        solver = conic.Conic(convex, self.solver, _ACCURACY)
        reply, least = solver.bound(lift.objective[0], search.clock, 2 * self.each)
        bound, self.work = lift.value(least), self.work + self.each
        if bound >= level:
            return [(bound, None)]
        if reply.x is None:
            # A solver's failure on one box says nothing of its halves.
            return tree.sharing(bound, [(half, np.inf) for half in self._halves(box, None)])
        cells = lift.cell_map[0] @ reply.x + lift.cell_map[1]
        halves = self._halves(box, cells)
        if not halves or self.nodes.bit_count() == 1 or self.nodes % 64 == 0:
            self._round(reply.x, bound)
        if bound >= tree.cutoff(search) or (search.best and not lift.program.has_cost):
            return [(bound, None)]
        gained = before == -np.inf or bound - before >= WORTH_NARROWING * (
            search.incumbent - before
        )
        if halves and self._left > self.each and before < np.inf and gained and level < np.inf:
            few = len(box.low) <= 2 * _HANDFUL or lift.pattern.side == len(lift.cliques[0])
            if box.bounded and few and bound > before and (cut := box.cutting(cells)) is not None:
                return [(bound, (cut, bound))]
            work = 2 * len(box.low) * (self.each - _SET_UP)
            if (
                self.each <= MOST_NODE_WORK
                and work <= self._left
                and (bound > before or box is self.root)
            ):
                self.work += work
                cheap = lift.no_dearer(convex, search.incumbent)
                ranges = solved_ranges(search, cheap, *lift.vector_map)
                return [(bound, (box.narrowed(ranges), bound))]
        if bound == -np.inf and lift.objective[0].any() and not box.bounded:
            return [(bound, None)]
        return tree.sharing(bound, [(half, np.inf) for half in halves])

    def _halves(self, box: VectorBox, cells: Array | None) -> list[VectorBox]:
        """Split the range whose products the relaxation gets most wrong, or else the widest."""
        widths, (i, j), read = box.high - box.low, self.lift.pattern.places, self.lift.read
        if cells is None:
            if not box.bounded or widths.max() <= 1e-3 * (self.root.high - self.root.low).max():
                return []
            entry = int(widths.argmax())
            return box.halves(entry, (box.low[entry] + box.high[entry]) / 2)
        vector = box.gauges() @ cells
        errors = np.where(read, np.abs(cells - vector[i] * vector[j]), 0)
        if errors.max() <= _RANK_ONE:
            return []
        spans = np.where(np.isfinite(widths), widths.clip(0), 0)
        scores = (np.bincount(i, errors, len(vector)) + np.bincount(j, errors, len(vector))) * spans
        if scores.max() <= _RANK_ONE**2:
            return []
        entry = int(scores.argmax())
        if self.lift.results[entry]:
            # Splitting a factor narrows all of its products at once.
            whole = self.root.high - self.root.low
            shares = spans / np.where(np.isfinite(whole) & (whole > 0), whole, spans + 1e-300)
            factors = np.where(self.lift.results | (scores == 0), 0, shares)
            entry = int(factors.argmax()) if 4 * factors.max() > shares[entry] else entry
        return box.halves(entry, vector[entry])

    def _round(self, unknowns: Array, bound: float) -> None:
        """Polish the relaxation's point, and at the root some draws from its moments."""
        search, x = self.search, unknowns[: self.search.program.size]
        if not search.program.blocks:
            search.consider(Point(x))
        program = search.program
        if program.bits is not None or not program.complete or search.structure.at_ranks is None:
            return
        solves = LocalSolves(search)
        tries = _ROUNDINGS if search.best is None or search.settings.wants_proof else 1
        draws = (
            self.lift.drawn(unknowns, search.rng(k, 3)) for k in range(tries * (self.nodes == 1))
        )
        for start in (x, *draws):
            if bound < tree.cutoff(search):
                solves.take([solves.near(Point(start), "rounding")])
        self.work += solves.work
