"""The proofs that aim at one given rank, run against that of the best point."""

from itertools import chain

import numpy as np

from rankmin.core.proofs.ranks.cube import cube_bounds
from rankmin.core.proofs.ranks.supports import support_bounds
from rankmin.methods.search import Search

_WITHIN_REACH = 2  # ranks above the bound; the aimed certificate seldom gains more


def confirm_best(search: Search) -> None:
    """Try to prove the best point's ranks least; with no point, that one matrix breaks its limit.

    Each list of ranks is tried once.
    """
    program, best, found, clock = search.program, search.best, search.found, search.clock
    if best is not None:
        ranks = best.ranks
    elif len(program.full_ranks) == 1:
        each = np.arange(program.full_ranks[0] + 1)[:, None]
        ranks = next((rank for rank in each if not program.within_limits(rank)), each[0])
    else:
        return
    if search.finished or tuple(ranks) in found.examined_ranks:
        return
    found.examined_ranks.add(tuple(ranks))
    with search.journal.attempt("bound"):
        sparse = (
            () if best is None else support_bounds(search.structure, best.point.x, ranks, clock)
        )
        near = (
            search.settings.wants_proof
            or search.engine.suits_trailing
            or ranks.sum() - search.rank_bounds.total <= _WITHIN_REACH
        )
        boxed = cube_bounds(search.structure, search.rank_bounds, ranks, clock) if near else ()
        for bounds in chain(boxed, sparse):
            found.raise_rank_bounds(bounds)
