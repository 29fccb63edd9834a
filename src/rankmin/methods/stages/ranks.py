"""Minimize `weights @ ranks` over a program's points, within its limits, where there is no cost.

1. A first point: from the caller's starts, from detected structure, by annealing, or else from the
   convex relaxation.
2. Long strides down, to the widest gap in the spectrum.
3. One rank lower at a time, by the local searches and within the budgets of `rank_tries.py`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.annealing import AnnealStep
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import above, allocate, at_most, falling_values
from rankmin.core.program.check import check
from rankmin.methods import local_searches
from rankmin.methods.confirming import confirm_best
from rankmin.methods.joint import thresholded
from rankmin.methods.local_searches import LocalSearch, Reached, Trial
from rankmin.methods.loops.budget import Budget
from rankmin.methods.loops.portfolio import Portfolio
from rankmin.methods.relaxing import relax
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages import rank_bounds, rank_tries
from rankmin.methods.starts import Initializer

# A second start from detected structure differs in kind from the first; a third rarely helps.
_OPENING_TRIES = 2
# A random start solves underdetermined equations at rank one more often than not.
_RANK_ONE_TRIES = 3
# Each repair comes from the caller, whose test may refuse points for ever.
_MOST_REPAIRS = 4
# Where the caller refuses the lowest ranks, these many more are allowed, in turn.
_EXTRA_RANKS = (1, 2, 4)
# A residual this small suggests a set without an interior, and the lowest ranks get a try each.
_NEARLY_FEASIBLE, _MOST_LOW_RANKS = 1e-3, 8
# A fall by this factor between singular values marks a rank that is worth a long stride.
_WIDE_GAP = 5.0
# The tries that are chosen at once. Their outcomes then shift the shares of the kinds of try, by
# so much for a success, and for the least residual so far.
_ROUND, _PERSISTENT_ROUND, _SUCCESS_CREDIT, _CLOSEST_CREDIT = 4, 16, 2.0, 0.5
# A persistent search perturbs its closest try until so many further tries have not beaten it.
_STALE_AFTER = 60
_PERSISTENT_WORK = 20.0  # the nominal seconds of one spell of tries
_JOINT_TRIES = 6  # for a first point, where ranks and supports are chosen together


def run(search: Search, _: float) -> Outcome:
    """Reach a point of low rank, and try one rank lower until the tries agree or run out."""
    ranks = RankSearch(search, search.effort, search.initializers)
    ranks.start()
    if search.program.blocks:
        with search.journal.attempt("bound"):
            rank_bounds.slow(search)
    ranks.open()
    ranks.improve()
    return Outcome(ranks.work)


class RankSearch:
    """Finds a first point of low rank, then tries to beat the best until its budget runs out."""

    def __init__(
        self, search: Search, effort: float, initializers: Sequence[Initializer] = ()
    ) -> None:
        self.search, self.effort, self.initializers = search, effort, initializers
        self.engine, self.program = search.engine, search.program
        self.nearest: Reached | None = None  # the lowest feasible point, or else the closest
        self.work = 0.0
        self.anneals = self.thresholds = 0
        self.portfolio, self._persistent = Portfolio(), False
        self._closest: Reached | None = None

    def run(self) -> None:
        self.start()
        self.open()
        self.improve()

    def persist(self) -> None:
        """One spell of varied tries to beat the search's best point, whoever found that."""
        self._persistent, best = True, self.search.best
        if best is not None:
            self.nearest = Reached("", best.point, best.ranks, 0.0, True, 0.0)
        elif not self._feasible:
            self.start()
            self.open()
        self.improve()

    def start(self) -> None:
        """Try the caller's starts, and those that the structure suggests."""
        search = self.search
        for start in search.starts:
            with search.journal.attempt("start"):
                self._from_start(start)
        for initializer in self.initializers:
            for ranks in initializer.openings(search.rank_bounds):
                for number in range(_OPENING_TRIES if self._worth_opening(ranks) else 0):
                    trial = replace(self._trial(self.engine.origin(), ranks, number), number=number)
                    if self._try(partial(local_searches.initialized, initializer), trial):
                        break

    def open(self) -> None:
        """Reach any feasible point, or show that there is none."""
        search = self.search
        # Few equations leave many solutions at the lowest rank, and annealing finds none sooner.
        least = search.rank_bounds.pieces
        if (
            least.sum() == 1
            and not (self.initializers or self.program.counts_entries)
            and self.engine.underdetermined(least)
        ):
            for number in range(_RANK_ONE_TRIES):
                if self._worth_opening(least):
                    self._try(
                        local_searches.restarted, self._trial(self.engine.origin(), least, number)
                    )
        if self.program.chooses_groups_or_ranks:
            if self.engine.suits_trailing:
                self._anneal()
            self._threshold()
            self._without_a_term()
        # As many nonzeros as equations are no find.
        chance = self._feasible and self.program.counts_entries and not search.starts
        chance = chance and not (search.finished or self.engine.overdetermined(self._lowest.ranks))
        if (chance or not self._feasible) and not self.anneals:
            self._anneal()
        if not self._feasible and not search.finished:
            with search.journal.attempt("conic solve"):
                self._from_relaxation()

    def improve(self) -> None:
        search, streak = self.search, 0
        if not self._feasible:
            self._below_nearest()
        while not search.finished and self.nearest is not None:
            self._stride_down(halving=streak >= 2 or not self.anneals)
            confirm_best(search)
            if search.finished or not (self._try_within(search.limits()) or self._traded()):
                break
            streak += 1
        if search.best is None and self.nearest is not None and not search.finished:
            search.offer(self.nearest.point, "nearest", lenient=True)
        # The caller's own test may refuse every point of the lowest ranks.
        for more in _EXTRA_RANKS if search.refusals else ():
            if search.best is None and not search.finished:
                total = int(self._lowest.ranks.sum()) + more
                self._try_within([*search.limits(), at_most(self.program, total)], grow=True)

    def _traded(self) -> bool:
        """To bring one term within its limit, those that have none may have to rise."""
        search, program = self.search, self.program
        limited = sum((limit.weights for limit in program.limits), 0 * program.weights) > 0
        if search.best is not None or search.finished or limited.all() or not limited.any():
            return False
        return self._try_within(search.limits(), grow=True)

    def _worth_opening(self, ranks: Array) -> bool:
        lower = not self._feasible or ranks.sum() < self._lowest.ranks.sum()
        return lower and not self.search.finished and self.search.admits(ranks)

    @property
    def _feasible(self) -> bool:
        return self.nearest is not None and self.nearest.converged

    @property
    def _lowest(self) -> Reached:
        assert self.nearest is not None
        return self.nearest

    def _trial(self, source: Point, ranks: Array, *keys: int) -> Trial:
        search = self.search
        rng = search.rng(int(ranks.sum()), *keys)
        return Trial(
            self.engine,
            search.clock,
            source,
            ranks,
            search.limits(),
            search.rank_bounds.pieces,
            rng,
        )

    def _try(self, local_search: LocalSearch, trial: Trial) -> bool:
        with self.search.journal.attempt("try", int(trial.ranks.sum())):
            return self._take(local_search(trial))
        return False

    def _take(self, reached: Reached, repairs: int = _MOST_REPAIRS) -> bool:
        """Record a try, and say whether it gave a new best point."""
        search, self.work = self.search, self.work + reached.work
        if not reached.converged:
            if np.isfinite(reached.residual):
                search.note(reached.stage, reached.ranks, reached.residual, reached.point)
            if self.nearest is None or (
                not self._feasible and reached.residual < self.nearest.residual
            ):
                self.nearest = reached
            return False
        better = search.offer(reached.point, reached.stage)
        if better and search.best is not None:
            self.nearest = replace(reached, ranks=search.best.ranks)
        elif search.best is None and (
            not self._feasible or reached.ranks.sum() < self._lowest.ranks.sum()
        ):
            self.nearest = reached
        while search.repaired:
            start = search.repaired.pop()
            if repairs:
                mended = self._trial(start, reached.ranks).newton("repair", start)
                better = self._take(mended, repairs - 1) or better
        return better

    def _from_start(self, start: Point) -> None:
        search, program = self.search, self.program
        if search.finished:
            return
        start = Point(start.x, program.spectra(start))
        kept = tuple(
            f.truncated(above((f,), 1e-6 * f.values.max(initial=0))) for f in start.spectra or ()
        )
        ranks = allocate(program, kept, search.rank_bounds.pieces, search.limits())
        if ranks is not None:
            self._take(self._trial(start, ranks).squeeze("start", start))
        # Singular values that the cut took for noise may be real, in a badly scaled block.
        if not self._feasible and (verdict := check(program, start)).feasible:
            self._take(Reached("start", start, verdict.ranks, verdict.violation, True, 0.0))

    def _threshold(self) -> None:
        """Go on until a point has more equations than unknowns, which is no accident."""
        search = self.search
        while self.thresholds < _JOINT_TRIES and not search.finished:
            if search.best is not None and self.engine.overdetermined(search.best.ranks):
                return
            source = self.nearest.point if self.nearest else self.engine.origin()
            trial = self._trial(source, search.rank_bounds.pieces, self.thresholds)
            limits = list(self.program.piece_limits)
            self._try(thresholded, replace(trial, limits=limits, number=self.thresholds))
            self.thresholds += 1

    def _without_a_term(self) -> None:
        """At some prices it pays to leave one term at its least, and all the work to the others."""
        program, search = self.program, self.search
        for term in np.flatnonzero(program.weights)[:_JOINT_TRIES]:
            of_term = program.term_of_piece == term
            ranks = np.where(of_term, search.rank_bounds.pieces, program.full_ranks)
            if search.admits(ranks) and not search.finished:
                self._try(local_searches.restarted, self._trial(self.engine.origin(), ranks))

    def _anneal(self) -> None:
        def watch(stage: AnnealStep, residual: float) -> None:
            self.search.note(
                "anneal", stage.ranks, residual, Point(stage.state.free, stage.state.spectra)
            )

        origin, self.anneals = self.engine.origin(), self.anneals + 1
        trial = self._trial(origin, self.program.full_ranks)
        self._try(partial(local_searches.annealed, watch=watch), replace(trial, limits=[]))

    def _from_relaxation(self) -> None:
        point = relax(self.search, np.zeros(self.program.size))
        if point is None:
            return
        for level in (1e-5, 1e-8, 0.0):
            ranks = np.maximum(above(point.spectra or (), level), self.search.rank_bounds.pieces)
            if not self._feasible:
                self._take(self._trial(point, ranks).newton("conic solve", point, patience=2))

    def _allocated(
        self, source: Point, limits: list[Limit], grow: bool = False, blur: Array | None = None
    ) -> Array | None:
        spectra, least = self.program.spectra(source), self.search.rank_bounds.pieces
        return allocate(self.program, spectra, least, limits, grow=grow, blur=blur)

    def _below_nearest(self) -> None:
        """Without an interior, Newton steps converge only at the solution's own rank."""
        nearest, search = self.nearest, self.search
        if nearest is None or nearest.residual > _NEARLY_FEASIBLE:
            return
        ones = np.ones(len(nearest.ranks))
        for total in range(search.rank_bounds.total, int(nearest.ranks.sum()))[:_MOST_LOW_RANKS]:
            ranks = self._allocated(nearest.point, [*search.limits(), Limit(ones, total)])
            if ranks is not None and not self._feasible and not search.finished:
                self._try(local_searches.squeezed, self._trial(nearest.point, ranks))

    def _stride_down(self, halving: bool) -> None:
        """Cut at the widest gap in the spectrum, or by half, while such long strides succeed."""
        search, share = self.search, 0.5
        supports = self.thresholds or self.program.counts_entries
        if supports and self._feasible and self.engine.overdetermined(self._lowest.ranks):
            return
        while self._feasible and not search.finished and self.program.piece_weights.any():
            lowest = self._lowest
            values = falling_values(self.program, self.program.spectra(lowest.point), lowest.ranks)
            least = max(search.rank_bounds.total, 1)
            if len(values) < least + 2:
                return
            gaps = values[least - 1 : -1] / np.maximum(values[least:], 1e-300)
            total = least + int(gaps.argmax())
            if gaps.max() < _WIDE_GAP or share < 0.5:
                total = len(values) - int(share * (len(values) - least))
                if not halving and share == 0.5:
                    return
            if total > len(values) - 2:
                return
            ranks = self._allocated(lowest.point, [at_most(self.program, total)])
            if ranks is not None:
                self._try(local_searches.truncated, self._trial(lowest.point, ranks))
            if self.nearest is lowest:
                share /= 2

    def _try_within(self, limits: list[Limit], grow: bool = False) -> bool:
        """Try many ways to the best ranks within the limits; say whether one did better."""
        source = self._lowest.point
        ranks = self._allocated(source, limits, grow=grow)
        if ranks is None:
            return False
        if grow:
            source = self.engine.padded(source, ranks, 0.1, self.search.rng())
        best = None if self.search.best is None else self.search.best.ranks
        decisive = best is not None and 1 < ranks.sum() == self.search.rank_bounds.total
        budget = rank_tries.budget(
            self.engine, self.initializers, ranks, best, self.work, self.effort, decisive
        )
        budget = Budget(_PERSISTENT_WORK, np.inf, 0.0) if self._persistent else budget
        self.portfolio.begin()
        self._closest, stale = None, 0
        for jobs in self._rounds(source, ranks, limits, decisive or self._persistent):
            for (kind, _), reached in zip(jobs, self.search.outcomes(_run, jobs), strict=True):
                if reached is None:
                    budget.spend_on_failure()
                elif self._take(reached):
                    self.portfolio.reward(kind, _SUCCESS_CREDIT)
                    return True
                else:
                    budget.spend(reached.work, np.inf if reached.converged else reached.residual)
                    stale = 0 if self._came_closer(kind, reached, stale) else stale + 1
                self.portfolio.charge(kind, reached.work if reached else 1.0)
                if budget.exhausted:
                    return False
        return False

    def _came_closer(self, kind: LocalSearch, reached: Reached, stale: int) -> bool:
        """Keep the failed try to perturb next. One that has long gone unbeaten gives way to any."""
        if not reached.residual < np.inf or (reached.converged and self._closest):
            return False
        if self._closest is not None and stale < _STALE_AFTER:
            if reached.residual > 0.99 * self._closest.residual:
                return False
            self.portfolio.reward(kind, _CLOSEST_CREDIT)
        self._closest = reached
        return True

    def _rounds(
        self, source: Point, ranks: Array, limits: list[Limit], varied: bool
    ) -> Iterator[list[tuple[LocalSearch, Trial]]]:
        first, repeated = rank_tries.kinds(self.engine, self.initializers, ranks, varied)
        numbers: Counter[LocalSearch] = Counter(
            {local_searches.annealed: self.anneals, thresholded: self.thresholds}
        )
        places = count()
        best, least = self.search.best, self.search.rank_bounds.pieces
        rugged = best is None or (
            not (self.engine.is_benign or self.engine.overdetermined(best.ranks))
        )
        # With an answer in hand, no proof in sight and few local minima, a stalled try ends early.
        patience = 2.0 if varied or rugged or self.effort > 1 else 0.3

        def job(kind: LocalSearch, start: Point = source) -> tuple[LocalSearch, Trial]:
            trial = self._trial(start, ranks, place := next(places))
            if kind in (local_searches.perturbed, local_searches.detoured) and self._closest:
                trial = replace(trial, closest=self._closest.point, ranks=self._closest.ranks)
            elif place >= len(first) and len(ranks) > 1:
                blur = np.exp(trial.rng.standard_normal(len(ranks)))
                other = self._allocated(start, limits, blur=blur)
                trial = replace(trial, ranks=ranks if other is None else other)
            elif kind is local_searches.descended and numbers[kind] % 2 and least.sum() > 1:
                # The tightest arrangement may be easier to find than a looser one.
                trial = replace(trial, ranks=least if ranks.sum() <= least.sum() + 2 else ranks)
            elif (
                kind is local_searches.restarted
                and numbers[kind] % 2
                and self.engine.has_equalities
            ):
                # Newton steps converge best at a solution's own rank, which may be far lower.
                lowest = np.minimum(np.maximum(self.search.rank_bounds.pieces, 1), ranks)
                trial = replace(trial, ranks=trial.rng.integers(lowest, ranks + 1))
            numbers[kind] += 1
            return kind, replace(trial, limits=limits, number=numbers[kind] - 1, patience=patience)

        yield [*map(job, first), *(job(local_searches.squeezed, s) for s in self.search.starts)]
        size = _PERSISTENT_ROUND if self._persistent else _ROUND
        while True:
            yield [job(kind) for kind in self.portfolio.round(repeated, size)]


def _run(job: tuple[LocalSearch, Trial]) -> Reached:
    local_search, trial = job
    return local_search(trial)
