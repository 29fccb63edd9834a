"""Lower bounds that take a convex solve: the rank's convex envelope, and a test of zero."""

import numpy as np

from rankmin.core.arrays import stack_rows
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.nonzero import REASON as NONZERO
from rankmin.methods import conic, relaxing
from rankmin.methods.confirming import confirm_best
from rankmin.methods.conic.embedding import ConicModel
from rankmin.methods.search import Search

_SHARE = 0.2  # of the work done; the bound seldom closes a gap
REASON = "the least nuclear norm is that many times a bound on the spectral norm"


def run(search: Search, least_work: float) -> None:
    """Bound the rank by a proof aimed at the best one, and by the rank's convex envelope."""
    envelope_bound(search, _SHARE * search.work + least_work)


def envelope_bound(search: Search, most_work: float) -> None:
    """Raise the rank bound by that of Fazel, Hindi and Boyd (2001), if it is worth its work."""
    program = search.program
    confirm_best(search)  # far cheaper, and it may leave nothing to prove
    if search.finished or not program.blocks or not relaxing.affordable(search, most_work):
        return
    prices = 1 / np.maximum(search.structure.ceilings, 1e-9)
    if prices.any():
        embedding = ConicModel(program, search.convex)
        if conic.work(embedding.convex, search.solver) <= most_work:
            solver = conic.Conic(embedding.convex, search.solver)
            bound = solver.bound(embedding.traces(prices), search.clock)[1]
            bound += embedding.trace(np.zeros(embedding.convex.size), prices)
            total = int(np.ceil(np.clip(bound, 0, program.full_ranks.sum()) * (1 - 1e-6) - 1e-5))
            search.found.raise_rank_bounds(RankBounds.of(program, REASON, total=total))
    if not search.rank_bounds.total and not search.finished:
        F = stack_rows([block.F for block in program.blocks], program.size)
        g = np.concatenate([block.g for block in program.blocks])
        solver = conic.Conic(search.convex.meet(ConvexSet(F, -g, Cones(len(g)))), search.solver)
        if solver.bound(np.zeros(program.size), search.clock)[1] == np.inf:
            search.found.raise_rank_bounds(RankBounds.of(program, NONZERO, total=1))
