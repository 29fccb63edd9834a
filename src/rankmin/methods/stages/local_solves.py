"""Local minima of any program whose ranks are fixed, from as many starts as the evidence asks for.

The stages know nothing of a problem's field: a first point, the relaxation rounded, and restarts.
"""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.nonlinear.fixed_ranks import AtRanks
from rankmin.core.nonlinear.pieces import AsKernel
from rankmin.core.program import Point
from rankmin.core.program.allocation import above
from rankmin.methods import relaxing
from rankmin.methods.conic.backends import Report
from rankmin.methods.descent import Descents, optimized
from rankmin.methods.nonlinear import gradients
from rankmin.methods.nonlinear.coordinates import BoxQuadratic
from rankmin.methods.nonlinear.descent import (
    MEETS_ROWS,
    Ending,
    Start,
    descend,
    takes_newton_steps,
)
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_FIRST_TRIES = 3
_ROUND = 4  # starts that an executor can run at once
_TO_FIND_ANY = 3.0  # times the budget
_LEAST_TRIES, _MOST_OVERDRAFT = 12, 2.5  # while ends differ, so many tries may take so many budgets
_BULK, _AGREEING, _IDLE_ROUNDS, _ALIKE_IN_BULK = 128, 12, 4, 1e-6
_ALTERNATIONS, _ALTERNATING_WORK = 2, 0.08  # the budget: so many descents, or nominal seconds
_SPARE_RANKS = 2
_SOFTEST = -3.5  # as a power of ten
_NARROW_GAP, _WIDE_GAP = 0.01, 0.5  # shares of the value
_LONG_RELAXATION = 10.0  # nominal seconds
_FAINT = 1e-4  # of a relaxation's largest singular value


def first_point(search: Search, _: float) -> Outcome:
    """Solve locally at the fixed ranks, and seek a proof in the multipliers."""
    solves = LocalSolves(search)
    solves.take(solves.near(start, "start") for start in search.starts)
    if solves.has_kernel:
        solves.widen()
        solves.take(
            [solves.near(search.minima.relaxed, "local solve")] if search.minima.relaxed else []
        )
    for number in range(_FIRST_TRIES):
        if search.best is None and not search.finished:
            solves.take([solves.drawn(number, "local solve")])
    return Outcome(solves.work)


def from_relaxation(search: Search, _: float) -> Outcome:
    """Solve the convex relaxation for a bound, round it by its leading vectors, and polish."""
    solves, allowed = LocalSolves(search), relaxing.allowed_work(search)
    report, longer = _round(solves, allowed), _LONG_RELAXATION * search.effort
    if report is Report.ROUGH and not search.finished and longer > 2 * allowed:
        value = search.incumbent
        gap = (value - search.found.value_bound) / (abs(value) or 1.0) if value < np.inf else np.inf
        if gap < _NARROW_GAP:  # it is probably exact, and its point then the answer
            _round(solves, longer / 3)
        elif gap > _WIDE_GAP and search.has_run("local restarts"):
            _round(solves, longer)
    return Outcome(solves.work + relaxing.least_work(search))


def _round(solves: "LocalSolves", allowed: float) -> Report:
    search = solves.search
    reply = relaxing.bound_cost(search, allowed)
    if (relaxed := relaxing.as_point(search, reply)) is not None and not search.finished:
        search.minima.relaxed = relaxed
        spectra = search.program.spectra(relaxed)
        largest = max(float(spectrum.values.max(initial=0)) for spectrum in spectra)
        tight = bool((above(spectra, _FAINT * largest) <= solves.form.ranks).all())
        solves.take([solves.near(relaxed, "relaxation", tight)])
        if not tight and search.has_run("local restarts"):
            solves.take(solves.rounded(number) for number in range(_FIRST_TRIES))
    return reply.report


def by_restarts(search: Search, budget: float) -> Outcome:
    """Restart at random, from roundings and near the best point, while the ends keep differing."""
    solves, evidence = LocalSolves(search), search.minima.evidence
    if (box := BoxQuadratic.of(solves.form.lean)) and solves.settle_in_bulk(box, budget):
        return Outcome(solves.work, conclusive=True)

    if search.program.products and solves.form.multilinear is not None:
        each = evidence.work / max(evidence.tries, 1)
        budget = min(budget, search.effort * max(_ALTERNATING_WORK, _ALTERNATIONS * each))

    def is_over() -> bool:
        if search.best is None:
            return search.finished or evidence.work >= _TO_FIND_ANY * budget
        evidence.floor = search.found.value_bound
        few = evidence.tries < _LEAST_TRIES and evidence.unseen(search.incumbent) > 0.5
        return search.finished or evidence.suffices(
            search.incumbent, budget * (_MOST_OVERDRAFT if few else 1)
        )

    number = _FIRST_TRIES
    for turn in count():
        if is_over():
            break
        if turn == 1 and search.minima.relaxed is None and evidence.unseen(search.incumbent) > 0.5:
            solves.widen()
        numbers = range(number, number := number + (_ROUND if turn else 1))
        for _ in solves.endings([solves.restart(one) for one in numbers]):
            if is_over():
                break
    return Outcome(solves.work, conclusive=search.best is not None)


class LocalSolves:
    """Makes starts, descends from them, and enters the ends in the search and its evidence."""

    def __init__(self, search: Search) -> None:
        form = search.structure.at_ranks
        assert form is not None
        self.search, self.form, self.evidence, self.work = search, form, search.minima.evidence, 0.0
        self.has_kernel = any(isinstance(pieces, AsKernel) for _, pieces in form.groups)

    def _start(self, kind: str, z: Array, number: int = 0, is_near: bool = False) -> Start:
        search = self.search
        hopeless = self._cost(search.incumbent) + self.evidence.doubt
        rng, soft = search.rng(number, 1), number > _FIRST_TRIES and search.best is not None
        stiffness = gradients.STIFF * (10 ** rng.uniform(_SOFTEST, 0) if soft else 1)
        return Start(self.form, kind, z, search.clock, rng, hopeless, is_near, stiffness)

    def _cost(self, value: float) -> float:
        """An objective as the local solvers count it."""
        program = self.search.program
        rooted = program.smooth is not None and program.smooth.rooted
        return (value - program.offset) ** 2 if rooted else value - program.offset

    def near(self, point: Point, kind: str, is_near: bool = False) -> Start:
        """From a point's leading vectors."""
        return self._start(kind, self.form.unknowns(point), is_near=is_near)

    def drawn(self, number: int, kind: str = "restart") -> Start:
        rng = self.search.rng(number)
        size = 1.0 if number % 3 == 0 else 10 ** rng.uniform(-0.7, 0.2)
        return self._start(kind, self.form.drawn(rng, size), number)

    def rounded(self, number: int) -> Start:
        """From random mixtures of the relaxation's vectors."""
        search, rng, relaxed = self.search, self.search.rng(number, 2), self.search.minima.relaxed
        assert relaxed is not None
        if self.has_kernel:
            size = np.sqrt(np.mean(relaxed.x**2)) * 10 ** rng.uniform(-2, -0.3)
            point = Point(relaxed.x + size * rng.standard_normal(len(relaxed.x)))
        else:
            point = search.engine.mixed(self.form.ranks, relaxed, rng)
            point = Point(search.engine.fitting(point), point.spectra)
        return self._start("rounding", self.form.unknowns(point), number)

    def perturbed(self, number: int, z: Array) -> Start:
        """With some unknowns drawn anew, or all of them shaken."""
        rng = self.search.rng(number)
        other = self.form.drawn(rng, float(np.sqrt(np.mean(z**2))) or 1.0)
        share = rng.uniform(0.1, 0.5)
        blend = rng.random(len(z)) < share if rng.random() < 0.7 else np.full(len(z), share)
        return self._start("perturb", z + blend * (other - z), number)

    def restart(self, number: int) -> Start:
        minima = self.search.minima
        if (
            self.evidence.differ(self.search.incumbent)
            and number % 3 == 2
            and minima.best_unknowns is not None
        ):
            return self.perturbed(number, minima.best_unknowns)
        if minima.relaxed is not None and (self.has_kernel or number % 8 != 4):
            return self.rounded(number)
        return self.drawn(number)

    def settle_in_bulk(self, box: BoxQuadratic, budget: float) -> bool:
        """Descend from many starts at once, and polish the best. Says whether that holds up."""
        search, rng, lowest, hits, idle = self.search, self.search.rng(), np.inf, 0, 0
        starts = box.drawn(_BULK, rng)
        while self.work < budget and not search.finished:
            ends, work = box.descend(starts, search.clock, rng)
            self._spend(work)
            values = box.values(ends)
            alike, idle = _ALIKE_IN_BULK * abs(values.min()), idle + 1
            if values.min() < lowest - alike:
                lowest, best, hits, idle = values.min(), ends[values.argmin()], 0, 0
                self.take([self._start("restart", best)])
            hits += int(np.count_nonzero(values[: _BULK // 2] <= lowest + alike))
            if idle >= search.effort * (1 if hits >= _AGREEING else _IDLE_ROUNDS):
                break
            # The first half stay independent, and the others keep most of the best point.
            starts = box.drawn(_BULK, rng)
            kept = rng.random(starts.shape) < rng.uniform(0.4, 0.9, (_BULK, 1))
            starts[_BULK // 2 :] = np.where(kept, best, starts)[_BULK // 2 :]
        return lowest < np.inf and self._cost(search.incumbent) <= lowest + alike

    def widen(self) -> None:
        """Stand in for the relaxation by a rough minimum at higher ranks, which have fewer."""
        search, program = self.search, self.search.program
        if self.has_kernel:
            ranks = program.full_ranks
        elif program.blocks and all(block.is_psd for block in program.blocks):
            ranks = np.minimum(self.form.ranks + _SPARE_RANKS, program.full_ranks)
        else:
            return
        wide, rng = AtRanks(program, ranks), search.rng()
        if not wide.problem.size:
            return
        z = wide.drawn(rng, 0.1 if self.has_kernel else 0.7)
        if wide.problem.row_count or wide.problem.cones.psd:
            end = gradients.near_a_minimum(wide.problem, z, search.clock, rng, gradients.STIFF / 10)
        else:
            end = gradients.within_bounds(wide.problem, z, search.clock, 1e-9)
        self._spend(end.work)
        if np.isfinite(end.value) and np.abs(end.z).max() < 1e6:
            search.minima.relaxed = wide.point(end.z)

    def take(self, starts: Iterable[Start]) -> None:
        for start in starts:
            for _ in self.endings([start]):
                pass

    def endings(self, starts: list[Start]) -> Iterator[None]:
        """Enter the end of each start in turn, until the search is finished."""
        if self.search.finished:
            return
        for ending in self.search.outcomes(descend, starts):
            value = np.inf if ending is None else self._enter(ending)
            self._spend(0.1 if ending is None else ending.end.work + 1e-3)
            self.evidence.tries += 1
            if ending is None or ending.kind != "perturb":
                self.evidence.values.append(value)
            yield None
            if self.search.finished:
                return

    def _spend(self, work: float) -> None:
        self.work += work
        self.evidence.work += work

    def _enter(self, ending: Ending) -> float:
        """Offer an ending if it may be the best. Gives its objective, or infinity."""
        search, form, end, kind = self.search, self.form, ending.end, ending.kind
        program, best = search.program, self._cost(search.incumbent)
        exact = ending.polished and end.violation <= MEETS_ROWS
        cost = end.value if exact else ending.foretold
        if exact and ending.foretold < np.inf:
            self.evidence.errors.append(abs(ending.foretold - cost))
        rough = not exact and (end.violation < 1e-4 or not takes_newton_steps(form.lean))
        if rough and end.violation < 0.1 and end.value < best + min(self.evidence.doubt, abs(best)):
            return self._finish_by_forms(ending)
        value = (program.smooth.from_sum(cost) if program.smooth else cost) + program.offset
        if exact and len(end.multipliers) == form.lean.row_count:
            gain = abs(float(end.multipliers @ form.lean.at(end.z).rows))
            self.evidence.noise = max(self.evidence.noise, min(3 * gain, 1e-2 * abs(cost)))
        if not exact or not cost < best - 1e-9 * abs(cost):
            search.note(kind, form.ranks, end.violation)
            return value
        point = form.point(end.z)
        if search.offer(point, kind, value):
            search.minima.best_unknowns = end.z
            if program.products:
                relaxing.bound_by_lagrangian(search, point.x, lambda: form.multipliers(end).rows)
            else:
                relaxing.bound_by_multipliers(search, point.x, form.multipliers(end))
            return value
        return self._finish_by_forms(ending)

    def _finish_by_forms(self, ending: Ending) -> float:
        """By least-squares Newton steps, which bear dependent rows and need no Uno."""
        descents, form = Descents(self.search), self.form
        if form.program.products:
            return np.inf
        trial = descents.trial(form.point(ending.end.z), form.ranks)
        local = optimized(ending.kind, trial, 0.003)
        if descents.take(local):
            self.search.minima.best_unknowns = form.unknowns(local.reached.point)
        self._spend(descents.work)
        if max(local.value, ending.foretold) < np.inf:
            self.evidence.errors.append(abs(self._cost(local.value) - ending.foretold))
        return local.value
