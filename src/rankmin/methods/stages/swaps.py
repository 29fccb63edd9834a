"""Minimize a cost under `card` by additions, removals and swaps, from several starts."""

import math
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.losses import Kink, NegativeLogDet
from rankmin.core.proofs.subsets import SubsetBounds
from rankmin.core.structure import Structure
from rankmin.core.subsets.components import Components
from rankmin.core.subsets.groups import GroupRegression
from rankmin.core.subsets.kinks import KinkedRegression
from rankmin.core.subsets.reduced_rank import ReducedRank
from rankmin.core.subsets.regression import Regression
from rankmin.core.subsets.supports import FEW_ENTRIES, Allowance, ProgramSupports, SupportFit
from rankmin.methods import relaxing
from rankmin.methods.conic_supports import ConicSupports, is_small_choice
from rankmin.methods.descent import Descents
from rankmin.methods.loops.budget import Budget
from rankmin.methods.loops.evidence import Evidence
from rankmin.methods.loops.swaps import EMPTY, Swaps
from rankmin.methods.loops.tree import STAGE, explore
from rankmin.methods.minima import ALIKE
from rankmin.methods.row_selection import RowSelection
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_NONZERO = 1e-8
# Each fit factors a dense matrix of this side; larger supports are left to the gradients.
LARGEST_SUPPORT = 400
_ENTRIES_PER_EXTRA_ADDITION = 16
_RESTART_WORK = 1e-4  # even if it meets only supports that are known
_AGREEING_RESTARTS, _WORK_BESIDE_FIRST_DESCENT = 10, 5.0
# Enough to list every choice of 5 from 40, even if the bounds rule none out.
_MOST_NODES, _WORK_OF_MOST_NODES, _WORK_OF_MORE_NODES = 110_000, 15.0, 2.0
_REMOVED_SHARE = 0.4  # of the entries that are too many, between two conic fits
_CONIC_BUDGETS, _CONIC_BESIDE_FIRST_DESCENT = 2.0, 3.0
# As cones, a cost with more terms or a larger determinant makes each fit too slow.
_MOST_TERMS, _LARGEST_DETERMINANT, _MOST_COEFFICIENTS = 600, 12, 30_000


def run(search: Search, budget: float) -> Outcome:
    """Choose a support by additions, removals and swaps, and bound least squares by branching."""
    program, structure = search.program, search.structure
    problem: ProgramSupports | None
    if (components := Components.detect(structure)) is not None:
        search.found.raise_cost_bound(components.least_cost(), "the least eigenvalue")
    problem = components or RowSelection.detect(search)
    problem = problem or ReducedRank.detect(program, LARGEST_SUPPORT) or _regression(structure)
    if _suits_cones(search) and (problem is None or _has_fixed_charges(structure)):
        return Outcome(complete=True)
    if problem is None and (by_cones := ConicSupports.detect(search)) is not None:
        verified = ShrinkingSearch(search, by_cones, _CONIC_BUDGETS * budget).run()
        return Outcome(by_cones.work, conclusive=verified)
    if problem is None:
        looser = program.smooth is not None and program.chooses_groups_or_ranks
        return _start_from_looser(search, budget) if looser else Outcome()
    swaps = SubsetSearch(search, problem, budget)
    if swaps.run() and not search.finished and isinstance(problem, Regression | GroupRegression):
        return _branch(swaps, problem)
    return Outcome(problem.work, conclusive=swaps.verified)


def _suits_cones(search: Search) -> bool:
    """Whether a smooth cost can wait for its statement as cones, where supports get conic fits."""
    program, smooth = search.program, search.program.smooth
    if smooth is None or search.statement is None or search.settings.cap is not None:
        return False
    added = 0
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        terms = 0 if loss.quadratic else len(argument.g)
        if terms > (_LARGEST_DETERMINANT**2 if isinstance(loss, NegativeLogDet) else _MOST_TERMS):
            return False
        added += 1 + 2 * terms
    coefficients = program.A.nnz + sum(argument.entries for argument in smooth.arguments)
    return coefficients <= _MOST_COEFFICIENTS and is_small_choice(program, added)


def _has_fixed_charges(structure: Structure) -> bool:
    """Whether it is a linear program in little more than bounded entries, which HiGHS solves."""
    program, smooth = structure.program, structure.program.smooth
    if smooth is None or not all(isinstance(loss, Kink) for loss in smooth.losses):
        return False
    separate = all(argument.entries <= 2 * len(argument.g) for argument in smooth.arguments)
    return separate and program.counts_entries and bool(np.isfinite(structure.ceilings).all())


def _start_from_looser(search: Search, budget: float) -> Outcome:
    """Give the general search a start, by swaps that ignore the constraints or the ranks.

    Their answer is conclusive if it happens to meet all that they ignored.
    """
    program = search.program
    free = program.keeping(np.zeros(len(program.cones.lengths), bool))
    supports = tuple(block for block in program.blocks if block.full_rank == 1)
    # Where the matrix has unknowns of its own, as beside outliers, a support means nothing alone.
    counted = np.concatenate([block.F.indices for block in supports])
    if not all(np.isin(block.F.indices, counted).all() for block in program.blocks):
        return Outcome()
    problem: ProgramSupports | None
    if (problem := ReducedRank.detect(free, LARGEST_SUPPORT)) is not None:
        looser = free
    else:
        for looser in (replace(program, blocks=supports), replace(free, blocks=supports)):
            if (problem := _regression(Structure(looser))) is not None:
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


def _regression(structure: Structure) -> Regression | GroupRegression | None:
    program = structure.program
    grouped = not program.counts_entries
    if grouped and (groups := GroupRegression.detect(program, LARGEST_SUPPORT)):
        return groups
    if (design := structure.design) is None or program.smooth is None:
        return None
    return (KinkedRegression if program.smooth.has_kinks else Regression)(design, grouped)


class SubsetSearch(Swaps):
    """Swaps from several starts, which offer each new best to the search."""

    problem: ProgramSupports

    def __init__(self, search: Search, problem: ProgramSupports, least_work: float) -> None:
        super().__init__(problem, search.clock, LARGEST_SUPPORT, _ENTRIES_PER_EXTRA_ADDITION)
        self.search, self.least_work = search, least_work
        self.leader: SupportFit | None = None
        self.verified = False

    def run(self) -> bool:
        """Restart until the starts agree. Says whether the best support gave a verified point."""
        search, problem, rng = self.search, self.problem, self.search.rng()
        if (self.allowance.room < 0).any():
            return False
        for start in search.starts:
            search.offer(start, "start")
            if len(support := self._support_of(start)) <= LARGEST_SUPPORT:
                self.take(self.descended(self.fit(support)), "start")
        grown = self.grown(self.fit(EMPTY))
        if len(grown.support) > LARGEST_SUPPORT:
            return False
        if search.clock.left < np.inf:
            self.take(grown, "forward selection")
        self.take(self.descended(grown), "swap")
        work = max(self.least_work, search.effort * _WORK_BESIDE_FIRST_DESCENT * problem.work)
        budget = Budget(work, search.effort * _AGREEING_RESTARTS, 1e-9)
        for number in count():
            if search.finished or budget.exhausted:
                break
            leader, before = self.leader, problem.work
            assert leader is not None
            found = self.descended(self.restarted(leader, number, rng))
            self.take(found, "restart")
            if self.leader is not leader:
                budget.values.clear()
            budget.spend(problem.work - before + _RESTART_WORK, self.objective(found))
        return self.verified

    def take(self, fit: SupportFit, stage: str) -> None:
        if self.leader is None or self.beats(fit, self.leader):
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

    def _support_of(self, point: Point) -> Array:
        """The largest entries of a point, as many as are allowed."""
        spectra = self.search.program.spectra(point)
        sizes = np.concatenate([spectrum.values.sum(axis=1) for spectrum in spectra])[
            self.allowance.pieces
        ]
        order = np.argsort(-sizes, kind="stable")
        return self.allowance.extended(EMPTY, order[sizes[order] > _NONZERO * sizes.max()])


class ShrinkingSearch(SubsetSearch):
    """Starts from large supports and removes entries, since small ones may have no point."""

    problem: ConicSupports

    def run(self) -> bool:
        search, problem, rng = self.search, self.problem, self.search.rng()
        if (self.allowance.room < 0).any():
            return False
        for start in search.starts:
            search.offer(start, "start")
            self.take(self.descended(self.fit(self._support_of(start))), "start")
        relaxed = self.fit(np.arange(len(self.allowance.prices)))
        if not problem.has_point(relaxed):
            return False
        shrunk = self.shrunk(relaxed)
        if search.clock.left < np.inf:
            self.take(shrunk, "backward selection")
        self.take(found := self.descended(shrunk), "swap")
        evidence = Evidence([self._value(found)])
        work = max(self.least_work, search.effort * _CONIC_BESIDE_FIRST_DESCENT * problem.work)
        while not search.finished:
            leader, before = self.leader, problem.work
            assert leader is not None
            value = self._value(leader)
            at_bound = value <= relaxed.cost + self.allowance.paid + _NONZERO * abs(relaxed.cost)
            if at_bound or evidence.suffices(value, work):
                break
            self.take(found := self.descended(self.shrunk(self._mixed(leader, rng))), "restart")
            evidence.values.append(self._value(found))
            evidence.work += problem.work - before + 10 * _RESTART_WORK
        return self.verified

    def take(self, fit: SupportFit, stage: str) -> None:
        if self.leader is not None and not self.beats(fit, self.leader):
            return
        search, self.leader = self.search, fit
        if self.problem.has_point(fit):
            search.offer(point := self.problem.point(fit), stage)
            if self.objective(fit) < search.incumbent - ALIKE * abs(fit.cost):
                Descents(search).descend(point, stage)  # the solver's point was not exact enough
            self.verified = search.best is not None

    def shrunk(self, fit: SupportFit) -> SupportFit:
        """Remove the entries that are missed least, until the limits hold and the rest pay."""
        allowance = self.allowance
        while len(support := fit.support):
            losses = self.problem.losses(fit) - allowance.prices[support]
            if not (over := allowance.left(support) < 0).any():
                leaving = np.argsort(losses)[: math.ceil(_REMOVED_SHARE * (losses < 0).sum())]
                if not self.beats(smaller := self.fit(np.delete(support, leaving), fit), fit):
                    break
                fit = smaller
                continue
            weights = allowance.weights[over][:, support].sum(axis=0)
            order = np.flatnonzero(weights)[np.argsort(losses[weights > 0] / weights[weights > 0])]
            excess = np.searchsorted(
                np.cumsum(weights[order]), -allowance.left(support)[over].sum()
            )
            fit = self.fit(np.delete(support, order[: 1 + int(_REMOVED_SHARE * excess)]), fit)
        return fit

    def _mixed(self, leader: SupportFit, rng: np.random.Generator) -> SupportFit:
        """The leader without some of its entries, and with a random part of the others."""
        support = leader.support
        others = rng.permutation(np.setdiff1d(np.arange(len(self.allowance.prices)), support))
        leaving = min(int(rng.integers(2, 3 + len(support) // 2)), len(others))
        joining = others[: max(3 * leaving, len(others) // 2)]
        return self.fit(np.union1d(rng.permutation(support)[leaving:], joining))

    def _value(self, fit: SupportFit) -> float:
        return self.objective(fit) if self.problem.has_point(fit) else np.inf


def _branch(swaps: SubsetSearch, regression: Regression | GroupRegression) -> Outcome:
    """Raise the bound by branching: to the end on few entries, and only at the root on many."""
    search, design = swaps.search, regression.design
    assert swaps.leader is not None
    rows, columns = design.matrix.shape
    few = len(design.allowance.prices) <= FEW_ENTRIES or search.settings.gap is not None
    if not few and rows <= columns and not (len(design.b) or design.linear.any()):
        # So many columns fit the data exactly, which leaves only the bound of zero.
        bounded = design.quadratic and search.found.value_bound > -np.inf
        return Outcome(regression.work, conclusive=True, bounded=bounded)
    bounds = SubsetBounds.of(design, swaps.leader.multipliers, regression.steepness)
    if bounds is None:
        return Outcome(regression.work, conclusive=True)

    def offer(_: float, support: Array) -> None:
        swaps.take(swaps.descended(swaps.fit(support)), STAGE)

    # Among many entries a proof is a matter of luck.
    brief = max(relaxing.SHARE * regression.work, relaxing.SMALL_WORK)
    work = search.effort * (_proving_work(design.allowance) if few else brief)
    explore(search, bounds.root, partial(bounds.expand, offer), work)
    bounded = not few or bounds.work >= work
    return Outcome(regression.work + bounds.work, conclusive=True, bounded=bounded)


def _proving_work(allowance: Allowance) -> float:
    """The nominal seconds for a tree of fits, which are more where a proof is certain."""
    entries = len(allowance.prices)
    largest = len(allowance.extended(EMPTY, np.arange(entries)))
    nodes = sum(math.comb(entries, size) for size in range(largest))
    return _WORK_OF_MOST_NODES if nodes <= _MOST_NODES else _WORK_OF_MORE_NODES
