"""Identification from a record (u, y), as a problem for the search over orders:

minimize order(H)  subject to  H stable,  normF(y_sim - y) <= tol * normF(y - mean(y)).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmin.apps.common.matching import EXACT
from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.identify import bounds, starts
from rankmin.apps.identify.model import (
    LARGEST_RADIUS,
    Predictor,
    Simulation,
    as_blocks,
    simulation_seconds,
)
from rankmin.apps.identify.record import Record
from rankmin.apps.identify.states import Signals, StateFit
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank, Proof
from rankmin.lti.systems import System

_MOST_STORED, _FEW_STORED = 4e7, 12  # entries of the Jacobian, and states
_SECONDS_PER_TRY, _REFILLS = 4.0, 3
_WORK_PER_TRY = 3e10  # floating-point operations
_LONG_RECORD = 20_000  # values times outputs, past which an order gets fewer tries
# An offset so many deviations from the outputs' mean gets ridges of these shares of the error,
# while the error stays within the tolerance, or at a given order within this factor.
_FAR_OFFSET, _RIDGE_SHARES, _NEAR_EQUAL = 1.0, (0.03, 0.1, 0.3, 0.6, 1.2), 1.02


@dataclass(eq=False)
class IdentificationProblem(OrderProblem[Predictor]):
    """A record, with a tolerance that is None where the best fit at an order is wanted."""

    record: Record
    tol: float | None
    dt: float
    feedthrough: bool
    clock: Clock
    ridge: float = 0.0
    radius: float = LARGEST_RADIUS

    growth = 1.4
    climb_tries = 2
    engine_first = True

    def __post_init__(self) -> None:
        record = self.record
        per_state = record.u.shape[1] + record.y.shape[1] + 1
        self.highest = record.most_states(per_state)
        stored = _MOST_STORED / (record.y.size * (per_state + 1 + len(record.firsts)))
        # Above this order the Jacobian is not formed. A record of many outputs never has one.
        self._most_stored = stored if stored >= min(_FEW_STORED, self.highest) else -1

    @cached_property
    def _signals(self) -> Signals:
        record = self.record
        at_once = record.inputs if self.feedthrough else 0 * record.inputs
        static = np.column_stack([at_once, np.ones(len(record.y)), record.trends])
        weights = np.eye(record.y.shape[1])
        return Signals(
            record.inputs, static, record.outputs, record.measured, record.spans, weights
        )

    def _seconds(self, order: int) -> float:
        if order > self._most_stored:
            return self._signals.seconds(order)
        return simulation_seconds(self.record, order)

    def _fit(self, A: np.ndarray, C: np.ndarray, ridge: float = 0.0) -> Any:
        """The best B, D and initial states, as a `Simulation` or a `StateFit`."""
        if len(A) > self._most_stored:
            return StateFit.seen_by(self._signals, *as_blocks(A, C), self.radius)
        return Simulation(self.record, *as_blocks(A, C), self.feedthrough, ridge, self.radius)

    def _residual(self, A: np.ndarray, C: np.ndarray) -> np.ndarray:
        self.clock.expect(self._seconds(len(A)))
        return replace(self, radius=LARGEST_RADIUS)._fit(A, C).residual

    def check(self, model: Predictor) -> Candidate[Predictor]:
        record, system = self.record, model.system
        error = record.error(model.simulate(record))
        within = np.isfinite(error) if self.tol is None else error <= self.tol * (1 - 1e-9)
        return Candidate(model, system.order, error, bool(within and system.margin > 0))

    def bounds(self, search: OrderSearch[Predictor]) -> Iterable[Proof]:
        if self.tol is not None:
            least = bounds.order_bound(self.record, self.tol, self.clock)
            yield LeastRank(least, reason=bounds.REASON)

    def run_engine(self, search: OrderSearch[Predictor]) -> None:
        """A published method's first model. For `auto`, the subspace starts do as well."""
        order = search.order
        if search.run.automatic or order == 0:
            return
        start = starts.least_rank(self.record, self.tol, order, search.run)
        if start is not None and len(start[0]) <= self.highest and order in (None, len(start[0])):
            search.offer(self.refined(*start))

    def refines(self, run: Run) -> bool:
        return True

    def stride(self, order: int, lowest: int) -> int:
        return 1 + order // 6

    def tries(self, order: int) -> int:
        return 9 if self.record.y.size * self.record.y.shape[1] <= _LONG_RECORD else 3

    def attempt(
        self,
        order: int,
        nearest: Candidate[Predictor] | None,
        number: int,
        rng: np.random.Generator,
    ) -> Candidate[Predictor]:
        """Two tries in three start from the nearest model, and the other from a new subspace."""
        record, outputs = self.record, self.record.y.shape[1]
        if nearest is not None and number % 3 != 1:
            keep = order - (number > 0) * int(rng.integers(1, 3))
            A, C = starts.truncated(nearest.model, record, max(keep, 0))
        else:
            longest = starts.longest_window(record)
            length = order // outputs + (int(rng.integers(2, 30)) if number > 1 else 12)
            projection = starts.HankelProjection.of(record, min(length, longest), number % 6 != 4)
            A, C = starts.dynamics(projection.matrix, order, outputs)
        A, C = starts.extended(A, C, order, len(record.y), self._residual, rng)
        return self.refined(A, C)

    def polish(self, search: OrderSearch[Predictor]) -> None:
        """Converge. Where the offsets are far from the data, trade a little error for them."""
        if search.best is None:
            return
        system = search.best.model.system
        search.offer(self.refined(system.A, system.C, stall=1e-7), "polish")
        best, least = search.best, search.best.error
        for share in _RIDGE_SHARES if least > EXACT else ():
            if not self._far_offset(best.model):
                return
            system = best.model.system
            found = replace(self, ridge=share * least).refined(system.A, system.C)
            if not found.verified or found.error > (self.tol or _NEAR_EQUAL * least):
                return
            search.offer(found, "ridge")
            search.best = best = found

    def _far_offset(self, model: Predictor) -> bool:
        record = self.record
        return bool(np.abs(model.y_offset - record.means).max() > _FAR_OFFSET * record.output_unit)

    def refined(self, A: np.ndarray, C: np.ndarray, stall: float = 3e-4) -> Candidate[Predictor]:
        record, inputs = self.record, self.record.u.shape[1]
        self.clock.require(self._seconds(len(A)))
        fit = self._fit(A, C, self.ridge)
        unknowns = max(len(A), 1) * (inputs + record.y.shape[1] + 2 + len(record.firsts))
        steps = _WORK_PER_TRY / (20 * record.y.size * unknowns**2)
        refills = 0
        if isinstance(fit, StateFit):
            steps = _SECONDS_PER_TRY / self._seconds(max(len(A), 1))
            refills = 0 if record.known[fit.signals.counted].all() else _REFILLS
        for turn in range(1 + refills if len(A) else 0):
            if turn:  # a missing output takes its simulated value
                simulated = fit.signals.outputs - fit.residual
                fit = fit.with_signals(outputs=np.where(record.known, record.outputs, simulated))
            most = int(np.clip(steps, 6, 80))
            fit = least_squares(
                fit, self.clock, most, stall, lambda at: self.keep(self._checked(at).model)
            )
        return self._checked(fit)

    def _checked(self, fit: Simulation | StateFit) -> Candidate[Predictor]:
        record, inputs, unit = self.record, self.record.u.shape[1], self.record.output_unit
        B, D = (M[:, :inputs] / record.input_units for M in (fit.B, unit * fit.D))
        system, levels = System(fit.A, B, unit * fit.C, D, self.dt), unit * fit.D[:, inputs:].T
        states, trends = fit.B[:, inputs:].T, levels[1:] if record.drift else None
        return self.check(Predictor(system, states, record.means + levels[0], trends))
