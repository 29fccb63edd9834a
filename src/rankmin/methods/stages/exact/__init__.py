"""The searches that close a gap by branching: over supports, 0/1 choices, signs and regions."""

from rankmin.methods.loops.tree import allowed_work
from rankmin.methods.search import Search
from rankmin.methods.stages.exact.choices import close_choices
from rankmin.methods.stages.exact.spatial import close_matrix
from rankmin.methods.stages.exact.supports import close_supports

# Nominal seconds. A persistent search takes turns with restarts, at a growing effort.
_OPENING_WORK, _SPELL_WORK = 2.0, 8.0


def close_gap(search: Search, budget: float) -> None:
    """Branch over supports, 0/1 choices, signs or regions, whichever the program has."""
    work, best = allowed_work(search, budget), search.best
    if search.settings.persist:
        work = _SPELL_WORK * search.effort
    elif best and not search.program.has_cost and 1 < search.rank_bounds.total < 0.9 * best.rank:
        work = max(work, _OPENING_WORK * search.effort)  # the best is far off, or the bound is
    _branch(search, work)


def open_with_tree(search: Search, budget: float) -> None:
    """Branch briefly before the local searches, on a lift or on fixed charges."""
    _branch(search, min(_OPENING_WORK * search.effort, allowed_work(search, budget)))


def _branch(search: Search, work: float) -> None:
    if not close_supports(search, work) and not close_choices(search, work):
        close_matrix(search, work)
