"""The fit of a frequency response G, as a problem for the search over orders:

minimize order(H)  subject to  H real and stable,  norm2(H(jw) - G(w)) <= tol * max(norm2(G)).
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
import scipy.linalg

from rankmin.apps.common.matching import BOUND
from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.fit import bounds, moves
from rankmin.apps.fit.loss import Deviation
from rankmin.apps.fit.minimax import ROUGH_POWER, WORKING_POINTS, Minimax, step_cost
from rankmin.apps.fit.model import Modes
from rankmin.apps.fit.passive_minimax import PassiveMinimax
from rankmin.apps.fit.passivity import Passivity
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.samples import Samples
from rankmin.apps.fit.starts import Loewner, perturbed, resized
from rankmin.apps.fit.taming import tamer_models
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.durations import svd_seconds
from rankmin.core.proofs.claims import LeastRank, Proof
from rankmin.lti.gain import ACCURACY, peak_gain
from rankmin.lti.systems import System

MOST_STATES = 500
_WORK_PER_TRY = 4e10  # floating-point work after which a try takes no further start or swap
_FUTILE_SWAPS = 4  # in a row, where the tolerance is in sight
_COSTLY_STEP = 3e9  # past this, an order gets one try
_SMALL_SIDE, _LARGE_SIDE = 500, 1400  # of the Loewner matrix, which should be five times the order
_MOST_RESIDUE_ENTRIES = 64  # past this, `auto` does without the engine
_LAST_POLISH = 0.3  # seconds


class FitProblem(OrderProblem[Modes]):
    """A response with a tolerance or an order, and perhaps the only poles allowed, in rad/s.

    Attributes:
        peak: The largest gain of the data: the unit of errors.
        top: The highest frequency of the data: the unit of scaled poles.
        goal: A hair inside the tolerance, so that another way to evaluate the model agrees.
        passivity: The demand that every model be passive, if that was asked for.
        order: The given order, or a lower one past which nothing is gained.
        out_of_reach: Whether the bound is above the most states that are built.
    """

    growth = 1.35
    patience = 2

    def __init__(
        self,
        response: Response,
        tol: float | None,
        order: int | None,
        poles: np.ndarray | None,
        clock: Clock,
        weights: np.ndarray | None = None,
        exact_dc: bool = False,
        passive: bool = False,
    ) -> None:
        self.weights = np.ones(len(response.omega)) if weights is None else weights
        self.response, self.tol, self.clock = response, tol, clock
        self.goal = tol * (1 - 1e-5) if tol else 0.0
        peak = peak_gain(response.model)[0] if response.model else response.gains.max()
        self.peak, self.top = float(peak) or 1.0, float(response.omega[-1]) or 1.0
        self.samples = samples = replace(
            self._scaled(poles), weights=1.0 if weights is None else weights, exact_dc=exact_dc
        )
        self.passivity = Passivity.of(response, samples, self.peak, tol) if passive else None
        # The bound and the starts each take an SVD of about this side.
        large = min(_LARGE_SIDE, len(samples) * max(samples.values.shape[:2]))
        seconds = svd_seconds((large, large), True, False) + svd_seconds((large, large))
        for side in (_SMALL_SIDE, _LARGE_SIDE):
            self.least_errors = bounds.least_errors(samples, side)
            lowest = self._least_order(tol or np.inf)
            if (order or lowest) <= side / 5 or side == _LARGE_SIDE:
                break
            if not clock.allows(BOUND, seconds):
                break
        # Twice the order that interpolates the data leaves stability room enough.
        enough = 2 * len(samples) * min(samples.values.shape[:2])
        self.fresh: Loewner | Modes
        self.out_of_reach = samples.poles is None and lowest > MOST_STATES
        if samples.poles is None:
            self.fresh = Loewner(samples, _SMALL_SIDE if self.out_of_reach else side)
            self.highest = min(3 * lowest + 30, enough, MOST_STATES)
        else:
            self.fresh = moves.with_full_residues(samples.poles, samples)
            self.highest, enough = self.fresh.order, min(enough, self.fresh.order)
        if lowest > self.highest:
            # No model will pass, so a modest one shows how near they come.
            self.highest = min(self.highest, MOST_STATES // 5)
        self.order = order and min(order, enough)

    def system(self, modes: Modes) -> System:
        """A scaled model in the user's units, with its modes by rising frequency."""
        scaled = modes.select(np.argsort(np.abs(modes.poles), kind="stable")).system()
        size = np.sqrt(self.peak) * np.sqrt(self.top)
        return System(scaled.A * self.top, scaled.B * size, scaled.C * size, scaled.D * self.peak)

    def check(self, modes: Modes) -> Candidate[Modes]:
        """Evaluate the very matrices that would be returned."""
        if self.samples.exact_dc:
            modes = replace(modes, D=Deviation.of(modes.sections(), self.samples).model.D)
        system, model = self.system(modes), self.response.model
        error = float((self.weights * self.response.errors(system)).max()) / self.peak
        if model is not None and (self.tol is None or error <= self.goal):
            error = peak_gain(_difference(system, model))[0] * (1 + ACCURACY) / self.peak
        within = np.isfinite(error) if self.tol is None else error <= self.tol * (1 - 1e-6)
        verified = bool(within and system.margin > 0)
        if verified and self.passivity is not None:
            verified = self.passivity.holds(system, self.peak)
        return Candidate(modes, modes.order, error, verified)

    def bounds(self, search: OrderSearch[Modes]) -> Iterable[Proof | None]:
        if self.tol is not None:
            omega, values = self.response.omega, self.response.values / self.peak
            yield bounds.contradiction(omega, values, self.tol, self.weights)
            yield LeastRank(self._least_order(self.tol), reason=bounds.REASON)

    def first_order(self, search: OrderSearch[Modes]) -> int:
        """A little above the bound, where a model is easy to find."""
        return min(self._least_order(self.goal / 2), int(1.2 * search.lowest) + 2, self.highest)

    def stride(self, order: int, lowest: int) -> int:
        return max((order - lowest) // 2, 1)

    def tries(self, order: int) -> int:
        return 1 if self._costly(order) else 3 if self.tol else 4

    def attempt(
        self, order: int, nearest: Candidate[Modes] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Modes] | None:
        """Refine a few starts, then swap weak modes for better ones."""
        minimax = self._minimax(order, self.goal)
        try:
            starts = self._starts(minimax, order, nearest.model if nearest else None, number, rng)
            if self.passivity is not None and number % 2 and not self.goal:
                # With no tolerance to aim at, a passive descent from a poor start only crawls.
                free = Minimax(self.samples, order, 0.0, self.clock)
                self._improve(free, starts, order, rng)
                starts = iter([free.best or Modes.constant(self.samples.values[:, :, 0].real)])
            self._improve(minimax, starts, order, rng)
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            if minimax.best is not None:
                self.keep(minimax.best)
            raise
        if minimax.best is None:
            return None
        candidate = self.check(minimax.best)
        # A model's error can peak between its samples.
        return self._sharpened(candidate) if minimax.done and not candidate.verified else candidate

    def run_engine(self, search: OrderSearch[Modes]) -> None:
        """The convex problem in the residues. Its proofs hold if the user has fixed the poles."""
        run, samples, given = search.run, self.samples, self.samples.poles
        entries = np.inf if given is None else len(given) * samples.values[:, :, 0].size
        if run.automatic and (self.tol is None or entries > _MOST_RESIDUE_ENTRIES):
            return
        from rankmin.apps.fit.residues import closest, least_degree, proofs_of

        poles = self._roomy_poles(search) if given is None else given
        if search.order is not None:
            modes = closest(samples, poles, search.order, run)
        else:
            start = search.best.model if search.best else None
            modes, result = least_degree(samples, poles, self.tol or 0.0, run, start)
            if given is not None:
                search.engine_proofs += proofs_of(result, samples, poles)
        if modes is None:
            return
        if not search.offer(candidate := self.check(modes), "residues") or self.tol is None:
            if run.journal.cut_short:
                # A convex answer lies on the tolerance, and is lost unless it is moved inside.
                run.clock.leave(_LAST_POLISH)
            search.offer(self._sharpened(candidate), "polish")

    def polish(self, search: OrderSearch[Modes]) -> None:
        if search.run.automatic and self.tol is not None and search.nearest is not None:
            search.offer(self._sharpened(search.nearest), "polish")
            if self.passivity is None and search.best and not self._costly(search.best.order):
                for tamer in tamer_models(self, search.best):
                    search.offer(tamer, "polish")
                    search.best = tamer
        # A try keeps its best model at the time limit, and does not raise.
        self.clock.check()

    def _costly(self, order: int) -> bool:
        working = self.samples.take(self.samples.spread(WORKING_POINTS))
        return step_cost(working, order) >= _COSTLY_STEP

    def _minimax(self, order: int, goal: float) -> Minimax:
        if self.passivity is None:
            return Minimax(self.samples, order, goal, self.clock)
        return PassiveMinimax(self.samples, order, goal, self.clock, self.passivity)

    def _scaled(self, poles: np.ndarray | None) -> Samples:
        response, omega = self.response, self.response.omega / self.top
        distinct = np.unique(np.r_[omega[omega > 0], 1.0])
        # A pole further out, or nearer to the axis, would change the response by less than tol.
        accuracy = float(np.clip((self.tol or 1e-4) / self.weights.max(), 1e-6, 0.1))
        reach = 10 / accuracy
        spacing = (np.diff(distinct) / distinct[1:]).min(initial=1.0)
        damping = float(np.clip(accuracy * spacing, 1e-10, 1e-6))
        values = np.ascontiguousarray(np.moveaxis(response.values, 0, 2) / self.peak)
        held = None if poles is None else poles / self.top
        pole_range = (distinct[0] / reach, reach)
        return Samples(omega, values, pole_range, damping, held, response.noise / self.peak)

    def _least_order(self, tol: float) -> int:
        """No model of a lower order is within this tolerance."""
        return int(np.count_nonzero(self.least_errors > tol * (1 + 2 * ACCURACY)))

    def _starts(
        self,
        minimax: Minimax,
        order: int,
        nearest: Modes | None,
        number: int,
        rng: np.random.Generator,
    ) -> Iterator[Modes]:
        """The first try stays close to the nearest model, the second starts afresh."""
        if nearest is not None and number != 1:
            samples = minimax.start_samples(nearest)
            if self.samples.poles is None and nearest.order > order > 0 and not number:
                yield moves.truncated(nearest, samples, order)
            if nearest.order and (number or nearest.order == order):
                nearest = moves.without_weakest(nearest, samples, 1, int(rng.integers(4)))
            yield nearest
        if nearest is None or number == 1 or (not number and nearest.order < order):
            if isinstance(self.fresh, Loewner):
                yield moves.refitted(self.fresh.modes(order + 2 * min(number, 1)), minimax.working)
            else:
                yield self.fresh

    def _improve(
        self, minimax: Minimax, starts: Iterator[Modes], order: int, rng: np.random.Generator
    ) -> None:
        def fitting(modes: Modes) -> Modes:
            return resized(modes, minimax.working, order, rng, self.clock)

        leader, misses = minimax.improve(fitting(next(starts)), None), 0
        while order and not minimax.done and minimax.work < _WORK_PER_TRY:
            if start := next(starts, None):
                leader = minimax.improve(fitting(start), leader)
                continue
            hopeful = not self.goal or leader.lawson_bound(ROUGH_POWER) < 1.3 * self.goal
            if misses >= (_FUTILE_SWAPS if hopeful else 1):
                break
            before = leader.loss(ROUGH_POWER)
            start = perturbed(leader.model.modes(), minimax.working, rng)
            leader = minimax.improve(fitting(start), leader)
            misses = 0 if leader.loss(ROUGH_POWER) < 0.97 * before else misses + 1
        if not self.goal:
            minimax.sharpen(leader.model.modes())

    def _sharpened(self, candidate: Candidate[Modes]) -> Candidate[Modes]:
        """The least error near a model, where the search had stopped at the tolerance."""
        minimax = self._minimax(candidate.order, 0.0)
        minimax.measure(candidate.model)
        with suppress(OutOfTime):
            minimax.sharpen(candidate.model)
        better = self.check(minimax.best) if minimax.best else candidate
        return min(candidate, better, key=lambda each: (not each.verified, each.error))

    def _roomy_poles(self, search: OrderSearch[Modes]) -> np.ndarray:
        """Those of a model with room to spare, for a published method."""
        problem, run = copy(self), Run(seed=search.seed, time_limit=self.clock.share(0.5))
        problem.clock = run.clock
        finder = OrderSearch(problem, run, None if search.order is None else search.order + 2)
        with run.journal.guard():
            if search.order is None:
                finder.climb(self.first_order(search), self.highest, growth=self.growth)
            else:
                finder.refine()
        return np.unique(finder.nearest.model.poles) if finder.nearest else np.zeros(0, complex)


def _difference(one: System, other: System) -> System:
    A = scipy.linalg.block_diag(one.A, other.A)
    return System(A, np.vstack([one.B, other.B]), np.hstack([one.C, -other.C]), one.D - other.D)
