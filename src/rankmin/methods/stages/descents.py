"""The stages that lower a cost by Newton steps. They differ in where their descents start."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import above, allocate, at_most
from rankmin.methods import relaxing
from rankmin.methods.conic.backends import Report
from rankmin.methods.descent import Descents, as_local, optimized
from rankmin.methods.local_searches import Reached, Trial
from rankmin.methods.loops.budget import Budget
from rankmin.methods.minima import Local
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages import levels
from rankmin.methods.stages.ranks import RankSearch
from rankmin.methods.stages.signs import search_signs
from rankmin.methods.starts import Initializer, persistence_at

# Growing from rank zero finds better minima than a start at the limit, but not at high ranks.
_MOST_GROWN_RANK = 20
_MOST_UNDERCUTS = 10  # each is a whole search over ranks, and gains about 2% of the gap
_AGREEING, _AGREEING_ISOLATED = 4, 40  # restarts that end at the best value


def from_starts(search: Search, _: float) -> Outcome:
    """Descend from the caller's starts."""
    descents = Descents(search)
    for start in search.starts:
        descents.descend(start, "start")
    return Outcome(descents.work)


def from_relaxation(search: Search, _: float) -> Outcome:
    """Solve the convex relaxation for a bound, and descend from its point."""
    program, descents, reply = search.program, Descents(search), relaxing.bound_cost(search)
    search.minima.relaxed = relaxed = relaxing.as_point(search, reply)
    if search.finished:
        return Outcome()
    if relaxed is None:
        if reply.report is Report.ENDLESS:
            levels.prove_unbounded(search)
    elif search.structure.is_discrete:
        search.offer(relaxed, "relaxation")
    else:
        ranks = above(program.spectra(relaxed), 1e-5)
        tight = not len(ranks) or (program.limits and program.within_limits(ranks))
        if tight or not search.answer_stands:
            descents.descend(relaxed, "relaxation")
    return Outcome(descents.work)


def by_filling(search: Search, _: float) -> Outcome:
    """Descend at the ranks that the limits allow, from near the minimum without them."""
    program, descents = search.program, Descents(search)
    origin = Point(np.zeros(program.size))
    if program.limits and (ranks := descents.allocated(origin, grow=True)) is not None:
        weight = 0.1 if program.smooth is None else 10.0
        descents.take(optimized("fill", descents.trial(origin, ranks), weight))
    return Outcome(descents.work)


def by_growth(search: Search, _: float) -> Outcome:
    """Add the steepest directions to the lowest ranks, until the objective stops falling."""
    descents, priced = Descents(search), search.program.piece_weights.any()
    if search.best is not None and search.best.rank > _MOST_GROWN_RANK and not priced:
        return Outcome()
    start, ranks = search.engine.origin(), search.rank_bounds.pieces
    misses, lowest = 0, np.inf
    while misses < 3 and not descents.is_over:
        descents.take(local := optimized("grow", descents.trial(start, ranks), 0.3))
        misses = 0 if local.value < lowest or local.value == np.inf else misses + 1
        lowest, held = min(lowest, local.value), int(ranks.sum())
        most = Limit(np.ones(len(ranks)), held + held // 4 + (1 if priced else 2))
        wider = descents.allocated(local.wider, most)
        if wider is None or wider.sum() <= held:
            break
        start, ranks = local.wider, wider
    return Outcome(descents.work)


def from_any_point(search: Search, _: float) -> Outcome:
    """Seek any point within the limits, whatever it costs, and descend from there."""
    _undercut(descents := Descents(search))
    return Outcome(descents.work)


def by_exchange(search: Search, _: float) -> Outcome:
    """Widen the best point, and cut it back by one rank more or less, while that helps."""
    _exchange(descents := Descents(search))
    return Outcome(descents.work)


def by_rounding(search: Search, budget: float) -> Outcome:
    """Round the relaxation at random, and improve the two-valued entries by flips."""
    _restart(descents := Descents(search), budget)
    return Outcome(descents.work)


def by_restarts(search: Search, budget: float) -> Outcome:
    """Descend from random starts until they agree, and seek ranks below the best cost."""
    descents = Descents(search)
    if not (descents.is_over or search.two_starts_agree):
        _restart(descents, budget)
    if not search.two_starts_agree:
        _exchange(descents)
    if not search.two_starts_agree and search.program.smooth is None:
        _undercut(descents)
    return Outcome(descents.work, conclusive=search.program.smooth is not None)


def _undercut(descents: Descents) -> None:
    """Search for ranks under the constraint that the cost beats the best."""
    search = descents.search
    for _ in range(_MOST_UNDERCUTS):
        if descents.is_over:
            return
        inner, before = levels.below_best(search), search.best
        rank_search = RankSearch(inner, search.effort * (1.0 if before is None else 0.1))
        if not inner.finished:
            rank_search.run()
        descents.work += rank_search.work
        if before is None and inner.found.infeasibility:
            search.found.rule_out(inner.found.infeasibility.reason)
        if inner.best is None:
            return
        start = levels.lifted(inner.best.point, inner.program, search.program)
        descents.descend(start, "undercut", weight=0.003)
        if search.best is before or before is None:
            return


def _exchange(descents: Descents) -> None:
    search, program = descents.search, descents.program
    ones, improved = np.ones(len(program.full_ranks)), True
    while improved and (leader := search.minima.leader) is not None and not descents.is_over:
        total, sources = int(leader.reached.ranks.sum()), [leader.wider]
        for more in (1, 3):
            spectra, least = program.spectra(leader.wider), search.rank_bounds.pieces
            wide = allocate(program, spectra, least, [Limit(ones, total + more)])
            if wide is not None and wide.sum() > total + more // 2:
                loose = optimized("", descents.trial(leader.wider, wide), 0.1)
                descents.work += loose.reached.work
                sources.append(loose.reached.point)
        totals = (total - 1, total, total + 1) if program.piece_weights.any() else (total,)
        cuts = ((s, t) for s in sources for t in totals if not (s is leader.wider and t == total))
        improved = any(_cut(descents, source, wanted) for source, wanted in cuts)
        improved &= leader.value - search.incumbent > 1e-6 * abs(leader.value)


def _cut(descents: Descents, source: Point, total: int) -> bool:
    """Descend from a point's leading part of this total rank. Says whether that is a new best."""
    ranks = descents.allocated(source, Limit(np.ones(len(descents.program.full_ranks)), total))
    if ranks is None or ranks.sum() != total:
        return False
    return descents.take(optimized("exchange", descents.trial(source, ranks), 0.03))


def _restart(descents: Descents, least_work: float) -> None:
    search, effort = descents.search, descents.search.effort
    near = search.minima.relaxed or (search.best.point if search.best else search.engine.origin())
    held = [at_most(search.program, search.best.rank)] if search.best else []
    ranks, spent = descents.allocated(near, *held, grow=True), search.work + descents.work
    if ranks is None or search_signs(search, near, spent):
        return
    asked = persistence_at(search.initializers, ranks)
    repeats, tolerance = (_AGREEING_ISOLATED, 1e-9) if asked else (_AGREEING, 1e-5)
    budget = Budget(max(least_work, effort * max(asked, spent)), effort * repeats, tolerance)
    for local in search.outcomes(_restarted, _restarts(descents, near, ranks)):
        if local is None:
            budget.spend_on_failure()
        else:
            descents.take(local)
            budget.spend(local.reached.work, local.value)
        if search.finished or budget.exhausted:
            return


def _restarts(
    descents: Descents, near: Point, ranks: Array
) -> Iterator[tuple[Initializer | None, Trial]]:
    """The initializers in turn. None is a random start, which isolated points have no use for."""
    search = descents.search
    kinds = search.initializers if search.structure.is_discrete else [*search.initializers, None]
    for number in count():
        for place, initializer in enumerate(kinds):
            yield initializer, replace(descents.trial(near, ranks, number, place), number=number)


def _restarted(job: tuple[Initializer | None, Trial]) -> Local:
    initializer, trial = job
    engine, rng, ranks = trial.engine, trial.rng, trial.ranks
    if initializer is not None:
        start, work = initializer.start(ranks, trial.source, trial.number, trial.clock, rng)
        if start is None:
            nowhere = Reached(initializer.name, trial.source, ranks, np.inf, False, work + 1e-4)
            return Local(nowhere, np.inf, trial.source)
        if initializer.discrete:
            return as_local(trial, trial.newton(initializer.name, start, work), start)
        return optimized(initializer.name, replace(trial, source=start), 1e-3, work)
    if len(ranks) > 1:
        spectra = engine.program.spectra(trial.source)
        blur = np.exp(rng.standard_normal(len(ranks)))
        limits = [*trial.limits, Limit(np.ones(len(ranks)), ranks.sum())]
        varied = allocate(engine.program, spectra, trial.least, limits, grow=True, blur=blur)
        ranks = ranks if varied is None else varied
    draw = engine.mixed if trial.number % 2 else engine.random
    drawn = replace(trial, source=draw(ranks, trial.source, rng), ranks=ranks)
    return optimized("restart", drawn, 10 ** rng.uniform(-2, 0))
