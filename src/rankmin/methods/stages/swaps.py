"""Minimize a cost under `card` by additions, removals and swaps, from several starts."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point, Program
from rankmin.core.proofs.subsets import SubsetTree
from rankmin.core.subsets.components import Components
from rankmin.core.subsets.design import find_design
from rankmin.core.subsets.groups import GroupRegression
from rankmin.core.subsets.kinks import KinkedRegression
from rankmin.core.subsets.reduced_rank import ReducedRank
from rankmin.core.subsets.regression import Regression
from rankmin.core.subsets.supports import Allowance, SupportFit, SupportProblem
from rankmin.methods import relaxing
from rankmin.methods.findings import gap
from rankmin.methods.loops.budget import Budget
from rankmin.methods.row_selection import RowSelection
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_GAIN = 1e-10  # a smaller share of the objective is round-off
_NONZERO = 1e-8
_EMPTY = np.zeros(0, int)


# Each fit factors a dense matrix of this side; larger supports are left to the gradients.
LARGEST_SUPPORT = 400
# Forward selection adds one more entry at a time for every so many that it holds.
ENTRIES_PER_EXTRA_ADDITION = 16
# A restart replaces at most this many entries; on a large support, more would undo good choices.
MOST_EXCHANGED_ENTRIES = 12
MOST_REMEMBERED_ENTRIES = 1e7  # over all the fits that are kept
# What a restart costs even if it meets only supports that are known.
SUBSET_RESTART_WORK = 1e-4
_AGREEING, _MULTIPLE = (
    10,
    5.0,
)  # how many restarts must agree; their work beside the first descent's
# Enough to list every choice of 5 from 40, even if the bounds rule none out.
_MOST_NODES, _WORK_OF_MOST_NODES = 110_000, 15.0
_FEW_ENTRIES, _BRANCHING_WORK = 40, 2.0


def run(search: Search, budget: float) -> Outcome:
    """Choose a support by additions, removals and swaps, and bound least squares by branching."""
    program = search.program
    problem: SupportProblem | None
    if (components := Components.detect(program)) is not None:
        search.found.raise_cost_bound(components.least_cost(), "the least eigenvalue")
    problem = components or RowSelection.detect(search)
    problem = problem or ReducedRank.detect(program, LARGEST_SUPPORT) or _regression(program)
    if problem is None:
        looser = program.smooth is not None and program.chooses_groups_or_ranks
        return _start_from_looser(search, budget) if looser else Outcome()
    swaps = SubsetSearch(search, problem, budget)
    if swaps.run() and not search.finished and isinstance(problem, Regression | GroupRegression):
        return _branch(swaps, problem)
    return Outcome(problem.work, conclusive=swaps.verified)


def _start_from_looser(search: Search, budget: float) -> Outcome:
    """Swaps that ignore the constraints or the ranks give the general search a start.

    Their answer is conclusive if it happens to meet all that they ignored.
    """
    program = search.program
    free = program.keeping(np.zeros(len(program.cones.lengths), bool))
    supports = tuple(block for block in program.blocks if block.full_rank == 1)
    # Where the matrix has unknowns of its own, as beside outliers, a support means nothing alone.
    counted = np.concatenate([block.F.indices for block in supports])
    if not all(np.isin(block.F.indices, counted).all() for block in program.blocks):
        return Outcome()
    problem: SupportProblem | None
    if (problem := ReducedRank.detect(free, LARGEST_SUPPORT)) is not None:
        looser = free
    else:
        for own in (program, free):
            if (problem := _regression(looser := replace(own, blocks=supports))) is not None:
                break
        else:
            return Outcome()
    swaps = SubsetSearch(search.within(looser), problem, budget)
    swaps.run()
    if swaps.leader is None:
        return Outcome(problem.work)
    point = problem.point(swaps.leader)
    ignores_prices = program.piece_weights.sum() > looser.piece_weights.sum()
    if search.offer(point, "swap") and not ignores_prices:
        return Outcome(problem.work, conclusive=True)
    search.starts.append(point)
    return Outcome(problem.work)


def _regression(program: Program) -> Regression | GroupRegression | None:
    grouped = not program.counts_entries
    if grouped and (groups := GroupRegression.detect(program, LARGEST_SUPPORT)):
        return groups
    design = find_design(program, LARGEST_SUPPORT)
    if design is None or program.smooth is None:
        return None
    return (KinkedRegression if program.smooth.has_kinks else Regression)(design, grouped)


class SubsetSearch:
    """Local search over supports. It offers each new best to the search."""

    def __init__(self, search: Search, problem: SupportProblem, least_work: float) -> None:
        self.search, self.problem, self.least_work = search, problem, least_work
        self.allowance, self.rng = problem.allowance, search.rng()
        self.leader: SupportFit | None = None
        self.verified = False
        self._fits: dict[bytes, SupportFit] = {}
        self._minima: dict[bytes, SupportFit] = {}  # where the descent from a support has led

    def run(self) -> bool:
        """Says whether the best support that was found gave a verified point."""
        search, problem = self.search, self.problem
        if (self.allowance.room < 0).any():
            return False
        for start in search.starts:
            search.offer(start, "start")
            if len(support := self._support_of(start)) <= LARGEST_SUPPORT:
                self.take(self.descended(self.fit(support)), "start")
        grown = self._grown(self.fit(_EMPTY), _EMPTY)
        if len(grown.support) > LARGEST_SUPPORT:
            return False
        if search.clock.left < np.inf:
            self.take(grown, "forward selection")
        self.take(self.descended(grown), "swap")
        budget = Budget(
            max(self.least_work, search.effort * _MULTIPLE * problem.work),
            search.effort * _AGREEING,
            1e-9,
        )
        for number in count():
            if search.finished or budget.exhausted:
                break
            leader, before = self.leader, problem.work
            found = self.descended(self._restart(number))
            self.take(found, "restart")
            if self.leader is not leader:
                budget.values.clear()
            budget.spend(problem.work - before + SUBSET_RESTART_WORK, self.objective(found))
        return self.verified

    def objective(self, fit: SupportFit) -> float:
        return fit.cost + self.allowance.price(fit.support)

    def fit(self, support: Array, near: SupportFit | None = None) -> SupportFit:
        if (key := support.tobytes()) not in self._fits:
            self.search.clock.check()
            if len(self._fits) * len(self.allowance.prices) > MOST_REMEMBERED_ENTRIES:
                self._fits.clear()
            self._fits[key] = self.problem.fit(support, near)
        return self._fits[key]

    def take(self, fit: SupportFit, stage: str) -> None:
        if self.leader is None or self._beats(fit, self.leader):
            search, self.leader = self.search, fit
            point = self.problem.point(fit)
            if np.isfinite(point.x).all():
                verdict, self.verified, _ = search.consider(point)
                search.journal.record(
                    stage,
                    verdict.rank,
                    verdict.violation,
                    self.verified,
                    verdict.value,
                    verdict.singular_values,
                )

    def descended(self, fit: SupportFit) -> SupportFit:
        """Make the most promising move that helps, until none does."""
        path = []
        while (key := fit.support.tobytes()) not in self._minima:
            path.append(key)
            if (better := self._improved(fit)) is None:
                self._minima[key] = fit
            else:
                fit = better
        self._minima.update(dict.fromkeys(path, self._minima[key]))
        return self._minima[key]

    def _beats(self, fit: SupportFit, other: SupportFit) -> bool:
        value = self.objective(fit)
        return value < np.inf and value + _GAIN * abs(value) < self.objective(other)

    def _improved(self, fit: SupportFit) -> SupportFit | None:
        allowance, support, problem = self.allowance, fit.support, self.problem
        changes = problem.predict(fit, removals=True) - (fit.cost if fit.cost < np.inf else 0)
        changes[:, :-1] += allowance.prices
        changes[:-1] -= allowance.prices[support, None]
        for weights, left in zip(allowance.weights, allowance.left(support), strict=True):
            changes[:, :-1][weights > left + np.append(weights[support], 0)[:, None]] = np.inf
        changes[:, support] = changes[-1, -1] = np.inf
        for move in _least(changes.ravel(), problem.shortlist):
            leaving, joining = divmod(int(move), changes.shape[1])
            if not changes[leaving, joining] < (0 if problem.optimistic else np.inf):
                break
            entries = support.tolist()
            entries[leaving : leaving + 1] = [joining] * (joining < len(allowance.prices))
            if self._beats(moved := self.fit(np.array(sorted(entries), int), fit), fit):
                return moved
        return None

    def _grown(self, fit: SupportFit, barred: Array) -> SupportFit:
        """Forward selection. A large support takes several entries at once, while that pays."""
        allowance = self.allowance
        while len(fit.support) <= LARGEST_SUPPORT:
            allowed = allowance.affordable(fit.support)
            allowed[barred] = False
            if not allowed.any():
                break
            costs = self.problem.predict(fit, removals=False)[0, :-1] + allowance.prices
            costs[~allowed] = np.inf
            wanted = _least(costs, 1 + len(fit.support) // ENTRIES_PER_EXTRA_ADDITION)
            if not len(wanted := wanted[costs[wanted] < fit.cost]):
                break
            wider = self.fit(allowance.extended(fit.support, wanted), fit)
            if fit.cost - wider.cost < (fit.cost - costs[wanted]).sum() / 2:
                wider = self.fit(allowance.extended(fit.support, wanted[:1]), fit)
            if fit.cost < np.inf and not self._beats(wider, fit):
                break
            fit = wider
        return fit

    def _restart(self, number: int) -> SupportFit:
        """In turn: the leader with some entries barred, and a support with random first entries."""
        assert self.leader is not None
        support, rng, entries = self.leader.support, self.rng, len(self.allowance.prices)
        if number % 2 == 0 and len(support):
            leaving = min(max(2, int(rng.integers(len(support) + 1))), MOST_EXCHANGED_ENTRIES)
            barred, kept = np.split(rng.permutation(support), [leaving])
            return self._grown(self.fit(np.sort(kept), self.leader), barred)
        drawn = min(1 + rng.integers(len(support) + 2), MOST_EXCHANGED_ENTRIES)
        kept = np.sort(rng.permutation(support)[MOST_EXCHANGED_ENTRIES:])
        start = self.allowance.extended(kept, rng.permutation(entries)[:drawn])
        return self._grown(self.fit(start), _EMPTY)

    def _support_of(self, point: Point) -> Array:
        """The largest entries of a point, as many as are allowed."""
        spectra = self.search.program.spectra(point)
        sizes = np.concatenate([own.values.sum(axis=1) for own in spectra])[self.allowance.pieces]
        order = np.argsort(-sizes, kind="stable")
        return self.allowance.extended(_EMPTY, order[sizes[order] > _NONZERO * sizes.max()])


def _branch(swaps: SubsetSearch, regression: Regression | GroupRegression) -> Outcome:
    """Raise the bound by branching: to the end on few entries, and only at the root on many."""
    search, design = swaps.search, regression.design
    assert swaps.leader is not None
    rows, columns = design.matrix.shape
    few = len(design.allowance.prices) <= _FEW_ENTRIES or search.settings.gap is not None
    if not few and rows <= columns and not (len(design.b) or design.linear.any()):
        # So many columns fit the data exactly, which leaves only the bound of zero.
        bounded = design.quadratic and search.found.value_bound > -np.inf
        return Outcome(regression.work, conclusive=True, bounded=bounded)
    tree = SubsetTree.of(design, swaps.leader.multipliers, regression.steepness)
    if tree is None:
        return Outcome(regression.work, conclusive=True)

    def cutoff() -> float:
        best = search.incumbent
        return best - max(gap(search.program, best), (search.settings.gap or 0.0) * abs(best))

    tree.cutoff = cutoff()
    work = search.effort * _branching_work(design.allowance, few, regression.work)
    try:
        for support in tree.explore(work, search.clock):
            swaps.take(swaps.descended(swaps.fit(support)), "branch and bound")
            tree.cutoff = cutoff()
    finally:
        search.found.raise_value_bound(tree.bound, "branch and bound")
    bounded = not few or tree.work >= work
    return Outcome(regression.work + tree.work, conclusive=True, bounded=bounded)


def _branching_work(allowance: Allowance, few: bool, spent: float) -> float:
    """Most where a proof is certain, and least among many entries, where it is a matter of luck."""
    if not few:
        return max(relaxing.SHARE * spent, relaxing.SMALL_WORK)
    entries = len(allowance.prices)
    largest = len(allowance.extended(np.zeros(0, int), np.arange(entries)))
    nodes = sum(math.comb(entries, size) for size in range(largest))
    return _WORK_OF_MOST_NODES if nodes <= _MOST_NODES else _BRANCHING_WORK


def _least(values: Array, most: int) -> Array:
    """The places of the least few values, in rising order of value."""
    if most == 1:
        return np.array([values.argmin()])
    places = np.argpartition(values, most)[:most] if most < len(values) else np.arange(len(values))
    return places[np.argsort(values[places], kind="stable")]
