"""Identification in innovation form, `x+ = A x + B u + K e` and `y = C x + D u + e`:

minimize order  subject to  A - K C stable,  normF(e) <= tol * normF(y - mean(y)).

The predictor is a stable system that the inputs and the outputs drive, so it is fitted as one. The
prediction error is consistent under feedback, and the plant may be unstable (Ljung, 1999).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.identify.autoregression import Autoregression
from rankmin.apps.identify.model import LARGEST_RADIUS, Predictor, as_blocks
from rankmin.apps.identify.record import Record
from rankmin.apps.identify.states import Signals, StateFit
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank, Proof
from rankmin.lti.gramians import gramian, truncation
from rankmin.lti.systems import System

_SECONDS_PER_TRY = 8.0  # nominal ones
_REFILLS = 3
_CLEAR = 4.5  # standard errors


@dataclass(eq=False)
class InnovationProblem(OrderProblem[Predictor]):
    """A record, with a tolerance that is None where the best fit at an order is wanted.

    Attributes:
        whitens: Whether the outputs are weighed as their noise suggests, and not in their units.
    """

    record: Record
    tol: float | None
    dt: float
    feedthrough: bool
    clock: Clock
    whitens: bool = False

    growth = 1.4
    climb_tries = 2

    def __post_init__(self) -> None:
        self.highest = self.record.most_states(self.record.u.shape[1] + 2 * self.record.y.shape[1])

    @cached_property
    def autoregression(self) -> Autoregression:
        return Autoregression.of(self.record, self.feedthrough)

    @cached_property
    def _signals(self) -> Signals:
        record = self.record
        at_once = record.inputs if self.feedthrough else record.inputs[:, :0]
        return Signals(
            np.hstack([record.inputs, record.outputs]),
            np.column_stack([np.ones(len(record.y)), at_once]),
            record.outputs,
            record.measured,
            record.spans,
            self.autoregression.weights if self.whitens else np.eye(record.y.shape[1]),
        )

    def check(self, model: Predictor) -> Candidate[Predictor]:
        with np.errstate(all="ignore"):
            error = np.nan_to_num(self.record.error(model.simulate(self.record)), nan=np.inf)
        within = error < 1e100 if self.tol is None else error <= self.tol * (1 - 1e-9)
        return Candidate(
            model, model.system.order, float(error), within and model.filter.margin > 0
        )

    def bounds(self, search: OrderSearch[Predictor]) -> Iterable[Proof]:
        record, squares = self.record, 0.0
        for column, known in zip(record.outputs.T, record.known.T, strict=True):
            basis = np.linalg.qr(self._signals.static[known])[0]
            squares += float(np.sum((column[known] - basis @ (basis.T @ column[known])) ** 2))
        if self.tol is not None and np.sqrt(squares) / record.size > self.tol + 1e-9:
            yield LeastRank(1, reason="no static model is within the tolerance")

    def refines(self, run: Run) -> bool:
        return True

    def stride(self, order: int, lowest: int) -> int:
        return 1 + order // 6

    def tries(self, order: int) -> int:
        return 5 if self._signals.seconds(order) < 0.02 else 2

    def attempt(
        self,
        order: int,
        nearest: Candidate[Predictor] | None,
        number: int,
        rng: np.random.Generator,
    ) -> Candidate[Predictor]:
        """Every other try starts from the autoregression, and the rest from the nearest model."""
        self.clock.require(self._signals.seconds(order))
        regression, record = self.autoregression, self.record
        if nearest is not None and number % 2:
            keep = order if number == 1 else order - int(rng.integers(1, 3))
            A, B = self._dynamics(nearest.model, max(keep, 0))
        else:
            fewest = -(-order // record.y.shape[1]) + 1
            lags = regression.best_lags * (1.5 if number == 0 else rng.uniform(0.7, 4))
            A, B = regression.predictor(order, max(round(lags), fewest))
        missing = order - len(A)
        A = scipy.linalg.block_diag(A, _random_poles(missing, rng))
        return self._refined(
            self._signals, A, np.vstack([B, rng.standard_normal((missing, B.shape[1]))])
        )

    def polish(self, search: OrderSearch[Predictor]) -> None:
        if search.best is not None:
            search.offer(self.refitted(search.best.model, stall=1e-8), "polish")

    def refitted(
        self, model: Predictor, stall: float = 1e-6, held: np.ndarray | None = None
    ) -> Candidate[Predictor]:
        """The errors at the `held` samples do not count, though their outputs still correct."""
        signals = self._signals
        if held is not None:
            signals = replace(signals, counted=signals.counted & ~held)
        return self._refined(signals, *self._dynamics(model, model.system.order), stall)

    def _dynamics(self, model: Predictor, order: int) -> tuple[np.ndarray, np.ndarray]:
        """A and B of its filter for the scaled drives, cut to this order by balancing."""
        record, system = self.record, model.filter
        units = np.nan_to_num(record.input_units, posinf=0.0)
        B = system.B * np.r_[units, np.full(system.outputs, record.output_unit)]
        if system.order <= order:
            return system.A, B
        into, back = truncation(gramian(system.A, B), gramian(system.A.T, system.C.T), order)
        return into @ system.A @ back, into @ B

    def _refined(
        self, signals: Signals, A: np.ndarray, B: np.ndarray, stall: float = 3e-5
    ) -> Candidate[Predictor]:
        """A missing output takes the value that is predicted for it, in turn with the fit."""
        record, (blocks, pushes) = self.record, as_blocks(A.T, B.T)
        B = np.hstack([pushes.T, np.zeros((len(A), len(record.firsts)))])
        fit = StateFit(signals, [block.T for block in blocks], B, LARGEST_RADIUS)
        steps = int(np.clip(_SECONDS_PER_TRY / signals.seconds(max(len(A), 1)), 5, 100))
        gaps = ~record.known[: np.flatnonzero(signals.counted).max() + 1]
        for turn in range(_REFILLS if gaps.any() else 1):
            if turn:
                with np.errstate(all="ignore"):
                    filled = (self._model(fit).simulate(record) - record.means) / record.output_unit
                filled = np.where(record.known | ~(np.abs(filled) < 1e3), record.outputs, filled)
                fit = fit.with_signals(drives=np.hstack([record.inputs, filled]), outputs=filled)
            if len(A):
                fit = least_squares(
                    fit, self.clock, steps, stall, lambda at: self.keep(self._model(at))
                )
        return self.check(self._model(fit))

    def _model(self, fit: StateFit) -> Predictor:
        """In the user's units, with the constant in the prediction written as an offset of y."""
        record, unit, (outputs, order) = self.record, self.record.output_unit, fit.C.shape
        inputs = record.u.shape[1]
        B, K, states = np.hsplit(fit.B, [inputs, inputs + outputs])
        B, K, C = B / record.input_units, K / unit, unit * fit.C
        D = (
            unit * fit.D[:, 1:] / record.input_units
            if self.feedthrough
            else np.zeros((outputs, inputs))
        )
        settled = np.linalg.solve(np.eye(order) - fit.A, K)
        offset = np.linalg.lstsq(np.eye(outputs) - C @ settled, unit * fit.D[:, 0], 1e-13)[0]
        plant = System(fit.A + K @ C, B + K @ D, C, D, self.dt)
        return Predictor(plant, states.T - settled @ offset, record.means + offset, gain=K)


def delays_of(record: Record) -> np.ndarray:
    """For each input, the samples before a long regression on the past clearly feels it."""
    regression = Autoregression.of(record, feedthrough=False)
    sizes, errors = regression.coefficients(regression.most_lags)
    felt = (np.abs(sizes) > _CLEAR * errors).any(axis=1)[:, : regression.inputs]
    return felt.argmax(axis=0)


def _random_poles(count: int, rng: np.random.Generator) -> np.ndarray:
    """A stable matrix of this side, with complex pairs as far as they fit."""
    angles, radii = rng.uniform(0, np.pi, count // 2), rng.uniform(0.3, 0.95, count // 2)
    turns = (np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]) for a in angles)
    blocks = [radius * turn for radius, turn in zip(radii, turns, strict=True)]
    return scipy.linalg.block_diag(*blocks, np.diag(rng.uniform(-0.5, 0.95, count % 2)))
