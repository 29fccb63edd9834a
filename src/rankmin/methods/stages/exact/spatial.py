"""Spatial branch and bound for a rank-one lift: split the vector's region until the relaxation on
each part meets the best point. First the region is narrowed to the points that could beat it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths, scaled
from rankmin.core.program import Point
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.regions import Sectors, VectorBox, region_set
from rankmin.core.program.relaxation import ConvexSet
from rankmin.methods import conic
from rankmin.methods.descent import Descents
from rankmin.methods.loops.tree import STAGE, Parts, cutoff, explore, sharing
from rankmin.methods.search import Search
from rankmin.methods.stages.exact.ranges import CHECK_WORK, implied_ranges, no_dearer, solved_ranges

Region = VectorBox | Sectors
Node = tuple[Region, float]  # with its bound before it was last narrowed; infinite after a split

MOST_NODE_WORK = 0.3  # nominal seconds; slower nodes are too few to be worth narrowing
_FEWEST_NODES = 4  # that the work must allow for
_LONGEST_TREE = 100.0  # nominal seconds; it caps the work of one node
WORTH_NARROWING = 0.15  # the share of its gap that a round must close, to earn another


def close_matrix(search: Search, most_work: float) -> None:
    """Branch over the regions of a program whose one block is the whole matrix."""
    block = search.program.blocks[0]
    if not (search.settings.wants_proof and search.structure.is_rank_one and block.is_psd):
        return
    side, constant = block.shape[1], block.spread(block.g)[0]
    if not _affordable(conic.work(search.convex, search.solver), most_work):
        return
    pattern = EntryPattern.of(side, *np.triu_indices(side), block.is_complex)
    reading = pattern.entry_map.conj().T
    reading = scaled(sparse.csr_array(reading), 1 / abs(reading).sum(axis=1))
    F = sparse.csr_array((reading @ block.entry_map).real.copy())
    g = (reading @ constant.ravel()).real
    local = Descents(search)

    def descend(x: Array) -> None:
        local.descend(Point(x), STAGE)

    RegionTree(search, search.convex, pattern, F, g, descend).run(most_work)


def _affordable(node_work: float, most_work: float) -> bool:
    """Even a few slow nodes can close a gap, by their cuts."""
    return node_work <= max(MOST_NODE_WORK, min(most_work, _LONGEST_TREE) / _FEWEST_NODES)


class RegionTree:
    """The pattern's cells are `F @ x + g`, and `descend` offers a local minimum near an x."""

    def __init__(
        self,
        search: Search,
        convex: ConvexSet,
        pattern: EntryPattern,
        F: Sparse,
        g: Array,
        descend: Callable[[Array], object],
    ) -> None:
        self.search, self.convex, self.pattern, self.descend = search, convex, pattern, descend
        self.F, self.g, self.nodes = F, g, 0
        self.cost = np.pad(search.program.cost, (0, convex.size - search.program.size))
        self.each = CHECK_WORK + conic.work(convex, search.solver)

    def run(self, most_work: float) -> None:
        if not _affordable(self.each, most_work) or not self.cost.any():
            return
        root = self._everywhere()
        F, g = root.gauges() @ self.F, root.gauges() @ self.g
        convex = no_dearer(self.search, self.convex)
        root = root.narrowed(implied_ranges(convex, F, g))
        if not root.bounded:
            allowed = np.inf if self.each <= MOST_NODE_WORK else most_work
            root = root.narrowed(solved_ranges(self.search, convex, F, g, most_work=allowed))
        if root.bounded:
            explore(self.search, (root, -np.inf), self._expand, most_work)

    def _everywhere(self) -> Region:
        pattern, side = self.pattern, self.pattern.side
        fixed = (row_lengths(self.F)[:side] == 0) & (self.g[:side] > 0)
        anchors = np.flatnonzero(
            fixed & (np.bincount(pattern.pairs.ravel(), None, side) == side - 1)
        )
        if pattern.is_complex or not len(anchors):
            return Sectors.everywhere(pattern)
        anchor, endless = int(anchors[0]), np.full(side, np.inf)
        return VectorBox(pattern, anchor, float(np.sqrt(self.g[anchor])), -endless, endless)

    def _expand(self, node: Node, level: float) -> tuple[Parts[Node], float]:
        (region, before), search, program = node, self.search, self.search.program
        convex, self.nodes = self.convex.meet(region_set(region, self.F, self.g)), self.nodes + 1
        reply, least = conic.Conic(convex, search.solver, 1e-9).bound(self.cost, search.clock)
        bound = least + program.offset
        if reply.x is None or bound >= level:
            return [(bound, None)], self.each
        x = reply.x[: program.size]
        cells = self.F @ x + self.g
        cut = region.cutting(cells) if isinstance(region, VectorBox) else None
        parts = (cut or region).split(cells)
        if not parts or self.nodes.bit_count() == 1 or self.nodes % 64 == 0:
            self.descend(x)
        gained = bound - before >= WORTH_NARROWING * (search.incumbent - before)
        if parts and before < bound < cutoff(search) < np.inf and (gained or before == -np.inf):
            if cut is not None:
                return [(bound, (cut, bound))], self.each
            if self.each <= MOST_NODE_WORK:
                F, g = region.gauges() @ self.F, region.gauges() @ self.g
                ranges = solved_ranges(search, no_dearer(search, convex), F, g)
                return [(bound, (region.narrowed(ranges), bound))], self.each * (1 + 2 * len(g))
        return sharing(bound, [(part, np.inf) for part in parts]), self.each
