"""The proofs of least ranks that need no point and no conic solve."""

from collections.abc import Iterator

from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks import quick_bounds, slow_bounds
from rankmin.methods.search import Search


def quick(search: Search, _: float = 0.0) -> None:
    """Bound the ranks from balls, matrix inequalities and cliques of distances."""
    _enter(search, quick_bounds(search.structure))


def slow(search: Search, _: float = 0.0) -> None:
    """Bound the ranks from submatrices, traces, signs and angles."""
    _enter(search, slow_bounds(search.structure, search.clock))


def _enter(search: Search, proofs: Iterator[RankBounds]) -> None:
    while not search.finished and (bounds := next(proofs, None)) is not None:
        search.found.raise_rank_bounds(bounds)
        search.clock.check()
