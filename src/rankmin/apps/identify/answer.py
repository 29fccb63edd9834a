"""What `identify` returns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rankmin.apps.common.system_answer import SystemAnswer
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.record import Record
from rankmin.errors import InputError
from rankmin.lti.formulas import formula_rows
from rankmin.lti.modes import mode_rows
from rankmin.lti.systems import System


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Identification(SystemAnswer):
    """A discrete system, run from `x0` on `u - u_offset`, with `y_offset` added.

    It is stable, unless it is in innovation form: `x+ = A x + B u + K e`, `y = C x + D u + e`.

    Attributes:
        order: The number of states.
        A: The state matrix.
        B: The input matrix.
        C: The output matrix.
        D: The feedthrough matrix.
        dt: The sample time.
        x0: The state at the first sample.
        u_offset: The mean of each input.
        y_offset: The outputs at rest under those inputs.
        delay: The samples by which each input is delayed before it reaches the system.
        initial_states: One row for each record; `x0` is the first.
        check_error: The error on the record given as `check`, from its own best initial state.
        record_offsets: With `drift`, what is added to `y_offset` at each record's first sample.
        drift_rates: With `drift`, how much more is added with each sample, for each record.
        K: With `noise`, the gain of the innovations e; `A - K C` is stable.
        noise_covariance: With `noise`, that of the innovations.
        record: The data, as `u` and `y`. With a delay, `u` is delayed, and the first samples,
            which depend on earlier inputs, are cut; `x0` is the state at the first that is left.
    """

    KEYS = (
        "order",
        "A",
        "B",
        "C",
        "D",
        "dt",
        "x0",
        "u_offset",
        "y_offset",
        "delay",
        "initial_states",
        "check_error",
        "record_offsets",
        "drift_rates",
        "K",
        "noise_covariance",
    )

    dt: float
    x0: np.ndarray | None = None
    u_offset: np.ndarray | None = None
    y_offset: np.ndarray | None = None
    delay: tuple[int, ...] = ()
    initial_states: np.ndarray | None = None
    check_error: float | None = None
    record_offsets: np.ndarray | None = None
    drift_rates: np.ndarray | None = None
    K: np.ndarray | None = None
    noise_covariance: np.ndarray | None = None
    record: Record

    def simulate(self, u: Any = None, x0: Any = None) -> np.ndarray:
        """The outputs for new inputs, from rest or from `x0`. By default, for the record.

        Only the record's own outputs include its drift.
        """
        if u is None:
            return replace(self._predictor, gain=None).simulate(self.record, self.u_offset)
        inputs = np.reshape(np.asarray(u, float), (len(u), -1)) - self.u_offset
        for column, delay in zip(inputs.T, self.delay, strict=False):
            column[:] = np.r_[np.zeros(delay), column][: len(column)]
        return self.system.simulate(inputs, x0) + self.y_offset

    def predict(self, u: Any = None, y: Any = None) -> np.ndarray:
        """Each output from the samples before it, with one row for each. By default, the record's.

        `u` is None for a model of outputs alone. The samples that a delay cuts are NaN. Without a
        model of the noise, this is the simulation from the initial state that suits the record.
        """
        if y is None and u is None:
            return self._predictor.simulate(self.record, self.u_offset)
        predicted, record = self.check(u, y).simulated, Record.of(u, y)
        whole = np.full(record.y.shape, np.nan)
        whole[record.ages >= max(self.delay, default=0)] = predicted
        return whole

    def check(self, u: Any, y: Any) -> "RecordCheck":
        """Simulate another record, or several, from the state and any drift that suit it.

        With a model of the noise, predict each sample from those before it.
        """
        system, record = self.system, Record.of(u, y, self.record.drift)
        if (record.u.shape[1], record.y.shape[1]) != (system.inputs, system.outputs):
            raise InputError(
                f"the record to check needs {system.inputs} inputs and {system.outputs} outputs"
            )
        record, u_offset = record.delayed(np.array(self.delay or [0])), np.asarray(self.u_offset)
        simulated, states = self._predictor.simulate_afresh(record, u_offset)
        return RecordCheck(record.error(simulated), states[0], simulated)

    def details(self) -> list[tuple[str, str]]:
        system, count = self.system, len(self.record.firsts)
        size = f"{len(self.record.u)} samples{f' in {count} records' * (count > 1)}"
        rows = [("record", f"{size}, {system.inputs} in, {system.outputs} out")]
        if any(self.delay):
            rows.append(("delay", f"{', '.join(map(str, self.delay))} samples, before the model"))
        if self.drift_rates is not None:
            rows.append(("drift", f"up to {np.abs(self.drift_rates).max():.3g} a sample"))
        if self.check_error is not None:
            rows.append(("check error", f"{self.check_error:.4g}"))
        if self.K is not None:
            rows.append(("error of", "the one-step prediction"))
        return [*rows, *formula_rows(system), *mode_rows(system)]

    @property
    def output_names(self) -> tuple[Any, ...]:
        return self.record.output_names

    def to_control(self) -> Any:
        """The model as a python-control `StateSpace`, with any delay as further states.

        For outputs alone, its inputs are the innovations.
        """
        return self._with_delay.to_control()

    def to_scipy(self) -> Any:
        """The model as a `scipy.signal.StateSpace`, with any delay as further states."""
        return self._with_delay.to_scipy()

    @property
    def _predictor(self) -> Predictor:
        states = [self.x0] if self.initial_states is None else self.initial_states
        lines: Any = self.record_offsets, self.drift_rates
        trends = None if self.drift_rates is None else np.vstack(lines)
        return Predictor(self.system, np.asarray(states), np.asarray(self.y_offset), trends, self.K)

    @property
    def _with_delay(self) -> System:
        system = self.system
        if not system.inputs and self.K is not None:
            return replace(system, B=self.K, D=np.eye(system.outputs))
        if not any(self.delay):
            return system
        lines = [
            (np.eye(d, k=-1), np.eye(d, 1), np.eye(1, d, d - 1), [[not d]]) for d in self.delay
        ]
        A, B, C, D = (block_diag(*parts) for parts in zip(*lines, strict=True))
        whole = np.block([[system.A, system.B @ C], [np.zeros((len(A), system.order)), A]])
        outputs = np.hstack([system.C, system.D @ C])
        return System(whole, np.vstack([system.B @ D, B]), outputs, system.D @ D, self.dt)


@dataclass(frozen=True, eq=False)
class RecordCheck:
    """How a model does on another record.

    Attributes:
        error: `normF(y_sim - y) / normF(y - mean(y))`.
        x0: The initial state that was estimated, for the first record if there are several.
        simulated: The outputs from that state, without the samples that a delay cuts.
    """

    error: float
    x0: np.ndarray
    simulated: np.ndarray
