"""Minimize a cost under rank limits, or with a price on the ranks, by gradients on the factors.

The stages are those of a specialist's script: a spectral start, a quasi-Newton descent, and a proof
from the multipliers. Restarts follow only where the minimum looks like one of several.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np

from rankmin.core.arrays import Array, peak, row_lengths
from rankmin.core.clock import Clock
from rankmin.core.forms.engine import Engine
from rankmin.core.forms.feasibility import converge
from rankmin.core.forms.first_order import (
    Descent,
    FirstOrder,
    Lagrangian,
    after_one_round,
    descend,
    first_lagrangian,
)
from rankmin.core.forms.widening import directions, widened
from rankmin.core.program import Limit, Point, Program
from rankmin.core.program.allocation import above, allocate, at_most
from rankmin.core.proofs.separable import minima_by_rank, minimizer
from rankmin.core.proofs.stationary import stationary_bound, stationary_seconds
from rankmin.core.proofs.unconstrained import unconstrained_bound
from rankmin.methods import relaxing
from rankmin.methods.joint import thresholded_minimum
from rankmin.methods.local_searches import Trial
from rankmin.methods.loops.budget import Budget
from rankmin.methods.minima import ALIKE
from rankmin.methods.search import Job, Search
from rankmin.methods.stage import Outcome
from rankmin.methods.starts.geometry import Geometry

# Tolerances on the violation, or on the cost's relative fall: to compare minima, and to finish one.
_ROUGH, _FINE = 1e-4, 1e-9
_EXACT = 1e-11  # a violation that needs no Newton step
_REPAIRABLE, _CLEARANCE = 1e-3, 1e-9
# Each widening may double the ranks, or add the first few.
_MOST_WIDENINGS, _FIRST_WIDENING, _PRICED_WIDENING = 40, 30, 4
# The relaxation of a linear cost seldom needs a higher rank, and a rough bound needs none.
_WIDEST_RELAXATION, _SMALL_SIDE = 10, 64
# A descent this long is worth an answer of its own, in case the time limit cuts the rest.
_EARLY_OFFER = 0.05
# Heavy weights of this many times the light ones make poor local minima likely.
_UNEVEN_WEIGHTS = 4.0
# A direction that is left out competes with those kept, unless it is below this share of them.
_CLEAR_SHARE = 0.5
# Of a square table of noise, the leading direction holds 4 over the side.
_NOISE_SHARE = 5.0
# Up to this side that share tells nothing, and restarts always run.
_NARROW_SIDE = 10
# Data are thin below this share of the cells, and this multiple of the degrees of freedom.
_THIN_SHARE, _THIN_MULTIPLE = 0.6, 12.0
# The restarts' work over that so far; how many must agree, without constraints and with.
_MULTIPLE, _AGREEING = 3.0, (2, 3)
# The same for ranks and supports together, where entries as small as the noise make many minima.
_JOINT_WORK, _JOINT_AGREEING, _JOINT_ALIKE = 1.0, 2, 2e-3
_DEAR_JOINT_TRY = 0.2  # nominal seconds
# Where restarts by gradients disagree, Newton steps on cones repeat the search of a small problem.
_MOST_UNKNOWNS_FOR_A_SECOND_SEARCH = 150


def run(search: Search, budget: float) -> Outcome:
    """Descend on the factors from a spectral start, and prove the minimum by its multipliers."""
    program, factors = search.program, FactorSearch(search, budget)
    if search.structure.is_discrete:
        factors.relax()
    else:
        factors.run()
    search.minima.relaxed = factors.relaxed.point if factors.relaxed else None
    if program.smooth is not None:
        conclusive = factors.agreed or _is_large_as_cones(program)
        # Without constraints, the cones would only solve for the cost's own minimum once more.
        free = program.chooses_groups_or_ranks and not len(program.b)
        bounded = free and _is_large_as_cones(program) and not search.settings.wants_proof
        return Outcome(factors.work, conclusive, bounded)
    large = not relaxing.is_cheap(program.size, relaxing.work(search), 0.0)
    return Outcome(factors.work, conclusive=(factors.agreed or large) and not program.counts_groups)


def bound_without_ranks(search: Search, _: float = 0.0) -> None:
    """Bound the cost by its least value with no constraint and no limit."""
    if search.best is not None:
        bound = unconstrained_bound(search.program, search.best.point.x, search.clock)
        search.found.raise_cost_bound(bound, "the cost's least value at any rank")


class FactorSearch:
    """Offers its minima to the search, and raises the bound on the cost.

    Attributes:
        leader: The best local minimum.
        relaxed: A minimum at ranks that the limits do not allow, if one was found.
        agreed: Whether there is evidence that more restarts would end no lower.
        escaped: Whether any descent ran away.
    """

    def __init__(self, search: Search, least_work: float) -> None:
        self.search, self.effort, self.program = search, search.effort, search.program
        self.least_work = least_work
        self.engine, self.form = search.engine, search.engine.first_order
        self.rng, self.work, self.agreed = search.rng(), 0.0, False
        self.escaped = False
        self.leader: Descent | None = None
        self.relaxed: Descent | None = None
        self.separable = search.structure.separable

    def run(self) -> None:
        search = self.search
        for start in search.starts:
            with search.journal.attempt("start"):
                self.from_point(start, "start")
        steps = [self.closed_form, self.spectral, self.even, self.relax, self.restart]
        for step in [self.threshold, self.relax] if self.program.chooses_groups_or_ranks else steps:
            if not (search.finished or self.agreed or (self.escaped and search.best is None)):
                with search.journal.attempt(step.__name__):
                    step()

    def from_point(self, point: Point, stage: str) -> None:
        """The local minimum near a point, at its own ranks or else at those allowed."""
        self.search.offer(point, stage)
        spectra = tuple(
            spectrum.truncated(above((spectrum,), 1e-8)) for spectrum in self.program.spectra(point)
        )
        ranks = self._allocated(spectra, self.search.rank_bounds.pieces, self.program.piece_limits)
        if ranks is not None and not self.search.finished:
            start = self.engine.padded(Point(point.x, spectra), ranks, 0.01, self.rng)
            self.finish(self._descend(start, _ROUGH, roaming=0.1), stage)

    def closed_form(self) -> None:
        if self.separable is not None:
            zero = np.zeros(len(self.form.cellwise.cost))
            self._separable_minimum(zero, 0 * self.form.cellwise.b, offer=True)

    def spectral(self) -> None:
        """Add the steepest directions and descend, while the limits allow and that pays."""
        if (
            grown := self._grown(self._origin(), self.program.piece_limits, "spectral")
        ) is not None:
            self.finish(grown, "spectral")

    def even(self) -> None:
        """Start from the minimum with equal weights. Uneven ones make many poor local minima."""
        weighted, smooth = self.form, self.form.cellwise.smooth
        if smooth is None or weighted.cellwise.cost.any() or not self.program.blocks:
            return
        if (evened := smooth.evened(_UNEVEN_WEIGHTS)) is smooth:
            return
        limits = self.program.piece_limits
        if priced := self.program.piece_weights.any():
            if self.leader is None:
                return
            limits += (Limit(np.ones(len(self.program.full_ranks)), self.leader.point.ranks.sum()),)
        self.form = FirstOrder(self.program, replace(weighted.cellwise, smooth=evened))
        try:
            start = self._grown(self._origin(), limits, "", priced=False)
        finally:
            self.form = weighted
        if start is not None:
            found = self._descend(start.point, _ROUGH)
            found = self._pruned(found) if priced else found
            self._finish_if_better(found, "even weights")

    def threshold(self) -> None:
        """Choose supports and ranks together, from several balances between them."""
        budget = Budget(
            self.effort * _JOINT_WORK, max(self.effort * _JOINT_AGREEING, 2), _JOINT_ALIKE
        )
        for number in count():
            source = self.leader.point if self.leader else self.engine.origin()
            trials, stage = self._trials(source, number), "restart" if number else "threshold"
            over = self._restart_from(thresholded_minimum, trials, budget, stage)
            if over or (not number and self._first_try_stands()):
                # Newton steps on cones would choose a support no better, and far more slowly.
                self.agreed = self.search.best is not None
                return

    def _first_try_stands(self) -> bool:
        """On large data, with every limit given and reached, a second try repeats the first."""
        program, best = self.program, self.search.best
        if best is None or self.effort > 1 or program.piece_weights.any():
            return False
        return self.work > _DEAR_JOINT_TRY and all(
            limit.weights @ best.ranks >= limit.most for limit in program.piece_limits
        )

    def _trials(self, source: Point, number: int) -> list[Trial]:
        """One round, which an executor can run at once. The first is the plain try alone."""
        search, limits = self.search, self.search.limits()
        least = search.rank_bounds.pieces
        return [
            Trial(self.engine, search.clock, source, least, limits, least, search.rng(draw), draw)
            for draw in range(max(4 * number - 3, 0), 4 * number + 1)
        ]

    def relax(self) -> None:
        """A linear cost has a low-rank minimizer over the whole convex set (Pataki, 1998)."""
        program, rows = self.program, len(self.form.cellwise.b)
        if program.smooth or not rows or not all(block.is_psd for block in program.blocks):
            return
        start, limit = self.leader, min(np.sqrt(2 * rows) + 1, _WIDEST_RELAXATION)
        # A small problem can afford the relaxation's exact bound.
        exact = self.search.settings.gap is not None or program.full_ranks.sum() <= _SMALL_SIDE
        if exact:
            limit = np.sqrt(2 * rows) + 1
        held = 0 if start is None else start.point.ranks.sum()
        limits = (Limit(np.ones(len(program.full_ranks)), max(limit, held + 2)),)
        self.relaxed = self._grown(start or self._origin(), limits, "", priced=False)
        if self.relaxed is not None and exact:
            self.relaxed = self._descend(self.relaxed.point, _FINE, after=self.relaxed.lagrangian)
        if self.relaxed is not None:
            self.certify(self.relaxed)

    def restart(self) -> None:
        search, leader = self.search, self.leader
        near = self.relaxed or leader
        if near is None or not self.program.blocks:
            return
        if leader is not None and self.effort <= 1 and self._stands_out(leader):
            self.agreed = True
            return
        least, limits = search.rank_bounds.pieces, list(self.program.piece_limits)
        if leader is not None and self.program.piece_weights.any():
            limits.append(Limit(np.ones(len(least)), leader.point.ranks.sum()))
        spectra = self.program.spectra(near.point)
        if (ranks := allocate(self.program, spectra, least, limits, grow=True)) is None:
            return
        agreeing = max(self.effort * _AGREEING[1 if self.form.constrained else 0], 2)
        budget = Budget(max(self.least_work, self.effort * _MULTIPLE * self.work), agreeing, ALIKE)
        budget.spend(0.0, self._objective(leader) if leader else np.inf)
        self._restart_from(_restarted, self._restarts(near, ranks), budget, "restart")

    def _restart_from(
        self, work: Callable[[Job], Descent], jobs: Iterable[Job], budget: Budget, stage: str
    ) -> bool:
        """Finish each minimum that beats the best. Says whether no more are wanted."""
        search = self.search
        for found in search.outcomes(work, jobs):
            if found is None:
                budget.spend_on_failure()
            else:
                self.work += found.work
                budget.spend(found.work, self._objective(found))
                self._finish_if_better(found, stage)
            if search.finished or budget.exhausted:
                self.agreed = budget.agreed
                return True
        return False

    def _finish_if_better(self, found: Descent, stage: str) -> None:
        search, value = self.search, self._objective(found)
        if value < (search.best.value if search.best else np.inf) - ALIKE * abs(value) / 4:
            self.finish(found, stage)
        else:
            search.note(stage, found.point.ranks, found.violation)

    def finish(self, rough: Descent, stage: str) -> None:
        """Converge, make the point exact, offer it and seek a proof."""
        search = self.search
        if rough.violation > _REPAIRABLE or (rough.escaped and search.found.value_bound == -np.inf):
            search.note(stage, rough.point.ranks, rough.violation, rough.point)
            return
        if search.best is None and search.clock.left < np.inf and rough.work > _EARLY_OFFER:
            self._offer(rough, stage)
        found = self._descend(rough.point, _FINE, after=rough.lagrangian)
        better, value = self._offer(found, stage), self._objective(found)
        # An early offer of the same minimum may have taken the record.
        first = self.leader is None and search.best is not None
        if better or (first and value <= search.incumbent + ALIKE * abs(value) < np.inf):
            self.leader = found
            self.certify(found)

    def certify(self, descent: Descent) -> None:
        search, merit, cellwise = self.search, descent.lagrangian, self.form.cellwise
        if search.finished:
            return
        multipliers = -merit.penalty(descent.w).gradient / merit.weight
        if self.separable is not None:
            self._separable_minimum(descent.w, multipliers, offer=False)
        elif self.form.constrained:
            search.clock.require(stationary_seconds(cellwise))
            bound = stationary_bound(self.program, cellwise, descent.w, multipliers)
            self._raise_cost_bound(bound, "the multipliers at a stationary point")
        if search.found.value_bound == -np.inf:
            bound_without_ranks(search)

    def _raise_cost_bound(self, bound: float, reason: str) -> None:
        if self.program.smooth is not None:
            bound = self.program.smooth.from_sum(bound)
        self.search.found.raise_cost_bound(bound + self.form.offset, reason)

    def _separable_minimum(self, w: Array, guess: Array, offer: bool) -> None:
        separable, program, search = self.separable, self.program, self.search
        assert separable is not None
        assert program.smooth is not None
        minima = minima_by_rank(separable, w, guess)
        costs = np.array([program.smooth.from_sum(total) for total in minima.values])
        ranks = np.arange(len(costs))
        allowed = [program.within_limits(rank) for rank in ranks[:, None]]
        values = np.where(allowed, costs + self.form.offset + program.piece_weights * ranks, np.inf)
        if not np.isfinite(values.min()):
            return
        reason = "the singular values of the cost's own target, by Eckart and Young's theorem"
        search.found.raise_value_bound(float(values.min()), reason)
        if offer:
            spectra = (minimizer(separable, minima, int(values.argmin())),)
            point = self.form.point(spectra, minima.extras)
            self.agreed = search.offer(point, "closed form") and not self.form.constrained
            if not self.form.constrained and not search.finished:
                # Measured from the minimizer, the bound keeps its digits beside large data.
                self._separable_minimum(self.form.cells(spectra, minima.extras), guess, offer=False)
            if self.form.constrained and not search.finished and not search.starts:
                self.finish(self._descend(point, _ROUGH), "closed form")

    def _origin(self) -> Descent:
        """Blocks at zero, and the other unknowns that the cost reads at their best."""
        origin, cellwise = self.engine.origin(), self.form.cellwise
        if len(cellwise.extras) and not self.form.constrained:
            return self._descend(origin, _ROUGH)
        w = np.zeros(len(cellwise.cost))
        if cellwise.smooth and cellwise.smooth.reads[cellwise.cell_count :].any():
            moved = after_one_round(self.form, origin, self.search.clock, _ROUGH)
            origin, w, self.work = moved.point, moved.w, self.work + moved.work
        return Descent(origin, w, first_lagrangian(self.form, origin), np.inf, 0.0)

    def _grown(
        self, now: Descent, limits: tuple[Limit, ...], stage: str, priced: bool = True
    ) -> Descent | None:
        if stage and self.leader is not None and self.separable is not None:
            now = self.leader
        program, least = self.program, self.search.rank_bounds.pieces
        prices = program.piece_weights * priced
        hidden = bool(prices.any()) and self.form.constrained
        gradual = hidden and not all(block.is_psd for block in program.blocks)
        for _ in range(_MOST_WIDENINGS):
            held, feasible = now.point.ranks, now.violation <= _REPAIRABLE
            room = tuple(
                Limit(limit.weights, limit.most - limit.weights @ held) for limit in limits
            )
            most = _widening(program, held, room, bool(prices.any()))
            if not most:
                break
            offers = directions(now.lagrangian, now.point, most, self.rng)
            faint, lacking = _FINE * abs(now.value) * feasible, np.maximum(least - held, 0)
            worthwhile = np.maximum(prices / 3 * feasible, faint)
            wanted = offers.worth_more_than(worthwhile, up_to_a_gap=not self.form.constrained)
            more = self._allocated(wanted, lacking, room)
            if hidden and feasible and more is not None and not more.any():
                # Under constraints, what a direction gains shows only after a descent.
                wanted = offers.worth_more_than(np.full(len(prices), faint), up_to_a_gap=False)
                more = self._allocated(wanted, lacking, room)
                more = None if more is None else np.minimum(more, 1 + held // 4)
            if more is None or not more.any():
                if now.violation < np.inf:
                    break
                # A block that only constraints reach feels no pull until they have multipliers.
                now = self._descend(now.point, _ROUGH)
                continue
            if gradual:
                # Spare ranks fit the noise with huge values in unseen cells, which pruning keeps.
                more = np.minimum(more, np.maximum(np.maximum(held, 1), lacking))
            start = widened(now.lagrangian, now.point, offers, more)
            start = self.engine.padded(start, np.maximum(start.ranks, least), 0.01, self.rng)
            wider = self._descend(start, _ROUGH, after=now.lagrangian if feasible else None)
            if feasible and wider.value + prices @ wider.point.ranks >= now.value + prices @ held:
                break
            now = wider
            if now.escaped and not feasible:
                break
            if stage and prices.any() and self.search.clock.left < np.inf:
                self._offer(now, stage)
        if now.violation == np.inf:
            now = self._descend(now.point, _ROUGH)
        return self._pruned(now) if prices.any() else now

    def _pruned(self, now: Descent) -> Descent:
        """Drop the weakest direction while that saves more than it costs."""
        least = self.search.rank_bounds.pieces
        while (held := now.point.ranks).sum() > least.sum():
            fewer = (at_most(self.program, int(held @ (self.program.piece_weights > 0)) - 1),)
            spectra = self.program.spectra(now.point)
            if (ranks := self._allocated(spectra, least, fewer)) is None:
                break
            start = self.engine.padded(now.point, ranks, 0.01, self.rng)
            lower = self._descend(start, _ROUGH, after=now.lagrangian)
            if self._objective(lower) >= self._objective(now):
                break
            now = lower
        return now

    def _allocated(self, spectra: tuple, least: Array, limits: tuple[Limit, ...]) -> Array | None:
        return allocate(self.program, spectra, least, list(limits))

    def _descend(
        self, start: Point, tolerance: float, roaming: float = 1.0, after: Lagrangian | None = None
    ) -> Descent:
        found = descend(self.form, start, self.search.clock, tolerance, roaming, after)
        self.work, self.escaped = self.work + found.work, self.escaped or found.escaped
        return found

    def _objective(self, descent: Descent) -> float:
        if descent.violation > _REPAIRABLE:
            return np.inf
        return descent.cost + float(self.program.piece_weights @ descent.point.ranks)

    def _offer(self, descent: Descent, stage: str) -> bool:
        offer = partial(self.search.offer, stage=stage, merit=self._objective(descent))
        if descent.violation > _REPAIRABLE:
            return offer(descent.point)
        exact = descent.point if descent.violation <= _EXACT else self._exact(descent, self.engine)
        if self.program.smooth is None or not self.program.smooth.has_edge:
            return offer(exact)
        # Round-off may put the second point outside the domain, and the first then stands.
        inside = offer(self._exact(descent, self._inside))
        return offer(_within_bounds(self.program, exact)) or inside

    def _exact(self, descent: Descent, engine: Engine) -> Point:
        form = engine.factored
        state = form.place(descent.point, descent.point.ranks)
        return form.point(converge(form, state, self.search.clock, inset=0.01, damping=1e-3).state)

    @cached_property
    def geometry(self) -> Geometry | None:
        return Geometry.of(self.search.structure.cost_distances)

    @cached_property
    def _inside(self) -> Engine:
        """For the points that keep clear of the edge of the cost's domain."""
        program = self.program
        return Engine(replace(program, b=program.b - _CLEARANCE * program.cones.inward))

    def _stands_out(self, descent: Descent) -> bool:
        """Whether every direction left out is far weaker than the weakest one kept.

        Other local minima exchange such directions, so none is then likely to be lower.
        """
        if self.form.cellwise.cones.nonneg and not self.program.smooth:
            return False
        merit, point = descent.lagrangian, descent.point
        lines = min(min(block.shape[1:]) for block in self.program.blocks)
        if lines <= _NARROW_SIDE or _thinly_measured(self.program, point.ranks):
            return False
        offers = directions(merit, point, 1, self.rng)
        for kept, left_out in zip(self.program.spectra(point), offers.spectra, strict=True):
            weakest = kept.values[kept.values > 0].min(initial=np.inf)
            if peak(left_out.values) >= _CLEAR_SHARE * weakest:
                return False
        # The residual of a good fit is like noise, of which no one direction holds much,
        # and far less than the weakest that is kept.
        if self.program.least_cost == -np.inf or self.program.smooth is None:
            return True
        more = np.concatenate([spectrum.ranks for spectrum in offers.spectra])
        spectra, extras = self.program.spectra(point), point.x[self.form.cellwise.extras]
        wider = self.program.spectra(widened(merit, point, offers, more))
        narrower = tuple(
            spectrum.truncated(np.maximum(spectrum.ranks - 1, 0)) for spectrum in spectra
        )
        now, noise = merit(descent.w)[0], _NOISE_SHARE / lines * abs(descent.value)
        gain, loss = (
            abs(merit(self.form.cells(changed, extras))[0] - now) / merit.weight
            for changed in (wider, narrower)
        )
        return gain < noise < _CLEAR_SHARE * loss

    def _restarts(self, near: Descent, ranks: Array) -> Iterator["_Restart"]:
        clock = self.search.clock
        for number in count():
            rng = self.search.rng(int(ranks.sum()), number)
            if self.geometry is not None and number % 3 < 2:
                wider = ranks + number // 3 % 2
                if laid := self.geometry.start(wider, near.point, number, clock, rng)[0]:
                    yield _Restart(self.engine, clock, laid, ranks, "widened", rng, spare=0.02)
                    continue
            if near is self.relaxed:
                kind = "random" if number % 4 == 3 else "mixed"
            else:
                kind = "random" if number % 2 else "widened"
            yield _Restart(self.engine, clock, near.point, ranks, kind, rng)


@dataclass(frozen=True)
class _Restart:
    """A start at `random`; one `mixed` from the columns of a point of higher rank; or one `widened`
    by spare ranks, where there are fewer local minima, and cut back after a descent."""

    engine: Engine
    clock: Clock
    near: Point
    ranks: Array
    kind: str
    rng: np.random.Generator
    spare: float = 0.3  # the size of the spare ranks


def _restarted(job: _Restart) -> Descent:
    engine, form, ranks, work = job.engine, job.engine.first_order, job.ranks, 0.0
    if job.kind == "widened":
        spare = np.minimum(ranks + job.rng.integers(1, 4), engine.program.full_ranks)
        wide = descend(
            form, engine.padded(job.near, spare, job.spare, job.rng), job.clock, 10 * _ROUGH
        )
        start, work = engine.padded(wide.point, ranks, 0.01, job.rng), wide.work
    else:
        start = (engine.mixed if job.kind == "mixed" else engine.random)(ranks, job.near, job.rng)
    found = descend(form, start, job.clock, _ROUGH if form.constrained else _ROUGH / 100)
    return replace(found, work=work + found.work)


def _within_bounds(program: Program, point: Point) -> Point:
    """With each unknown moved onto any bound of its own that it breaks."""
    rows = slice(program.cones.zero, program.cones.linear)
    A, b, x = program.A[rows], program.b[rows], point.x.copy()
    broken = (row_lengths(A) == 1) & (A @ x > b)
    x[A[broken].indices] = b[broken] / A[broken].data
    return Point(x, point.spectra)


def _widening(program: Program, held: Array, room: Sequence[Limit], priced: bool) -> int:
    """How many directions to seek for each piece."""
    most = np.minimum(
        program.full_ranks - held, np.maximum(held, _PRICED_WIDENING if priced else _FIRST_WIDENING)
    )
    for limit in room:
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.fmin(most, np.floor(max(limit.most, 0) * (1 + 1e-9) / limit.weights))
    return int(most.max(initial=0))


def _thinly_measured(program: Program, ranks: Array) -> bool:
    """Whether the cost has so few terms that a minimum may be folded, with no slope to show it."""
    if program.smooth is None:
        return False
    terms = sum(len(argument.g) for argument in program.smooth.arguments)
    cells = sum(len(block.g) for block in program.blocks)
    return terms < _THIN_SHARE * cells and terms < _THIN_MULTIPLE * program.freedom(ranks)


def _is_large_as_cones(program: Program) -> bool:
    """As cones, each term of a loss other than squares has unknowns and rows of its own."""
    assert program.smooth is not None
    pairs = zip(program.smooth.losses, program.smooth.arguments, strict=True)
    added = sum(3 * len(argument.g) for loss, argument in pairs if not loss.quadratic)
    return program.size + added > _MOST_UNKNOWNS_FOR_A_SECOND_SEARCH
