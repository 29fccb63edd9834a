"""`identify`: from its arguments, through the search over orders, to the answer."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_number, tol_or_rank
from rankmin.apps.common.matching import EXACT
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.common.run import Options, Run
from rankmin.apps.common.validation import SUGGESTION, wanted
from rankmin.apps.identify import diagnosis
from rankmin.apps.identify.answer import Identification
from rankmin.apps.identify.delays import as_delays
from rankmin.apps.identify.innovations import InnovationProblem, delays_of
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.problem import IdentificationProblem
from rankmin.apps.identify.record import Record
from rankmin.apps.identify.validation import validated
from rankmin.core.clock import Clock
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch

_OVERFIT = 1.5  # the second record's error over the first's
_SECONDS_PER_VALUE = 3e-6
_DELAY_SHARE = 0.4  # of a time limit


class _ByDefault(int):
    """A default of True, which can be told from a True that the caller has given."""

    def __repr__(self) -> str:
        return "True"


_UNLESS_NOISE: Any = _ByDefault(1)


@blas_threads(1)
def identify(
    u: Any,
    y: Any = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    dt: float | None = None,
    feedthrough: bool | None = _UNLESS_NOISE,
    validate: bool = False,
    delay: Any = 0,
    check: Any = None,
    drift: bool = False,
    noise: bool = False,
    **options: Unpack[Options],
) -> Identification:
    """Find the stable discrete system of least order whose simulation matches a record.

    The match is `normF(y_sim - y) <= tol * normF(y - mean(y))`, with an initial state and offsets.

    Args:
        u: The inputs, one row per sample. Or, with no `y`, python-control's `TimeResponseData`.
            A list of arrays holds several records. Missing inputs (NaN) are interpolated. None
            stands for a record of outputs alone, and implies `noise`.
        y: The outputs in the same form. Missing ones are left out of the error.
        tol: The relative error allowed.
        rank: In place of `tol`, the order at which to find the least error.
        dt: The sample time. By default 1, or that of a `TimeResponseData`.
        feedthrough: Whether D may be nonzero. By default it may, except with `noise`.
        validate: In place of `tol`, choose the least order that simulates a held-out stretch of
            the record about as well as any.
        delay: Samples that pass before an input acts, at no cost in states: one number, one for
            each input, or `"auto"`.
        check: A second record `(u, y)`, on which to report `check_error`.
        drift: Fit each record's own offset and straight-line drift along with the model.
        noise: Model the noise too, in innovation form. The error is then that of the one-step
            prediction, which feedback does not bias, and the plant may be unstable.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The model with its initial state and offsets, and a proved bound on the order.
    """
    run = Run(**options)
    if not (validate := wanted(validate, tol, rank, run)):
        tol, rank = tol_or_rank(tol, rank, otherwise=f"for noisy data, {SUGGESTION}")
    if y is None and hasattr(u, "ninputs") and hasattr(u, "time"):
        u, y, dt = u.inputs.T, u.outputs.T, dt or float(np.diff(u.time).mean())
    record = Record.of(u, y, checked_switch(drift, "drift"))
    noise = checked_switch(noise, "noise") or u is None
    if noise and (drift or not run.automatic):
        why = "a slow mode of the noise stands for a drift" if drift else "it fits its own models"
        raise InputError(f"leave out {'drift' if drift else 'method'} with noise: {why}")
    dt = as_number(1.0 if dt is None else dt, "dt", least=1e-300)
    if noise and isinstance(delay, str) and delay == "auto":
        delay = delays_of(record)
    delays = run.last_fit(lambda: as_delays(delay, record, Clock(run.clock.share(_DELAY_SHARE))))
    record = record.delayed(delays)
    if check is not None:
        if not isinstance(check, tuple | list) or len(check) != 2:
            raise InputError("check must be a second record, as a pair (u, y)")
        Record.of(*check)  # a fault in it is named before the search
    problem = (InnovationProblem if noise else IdentificationProblem)(
        record,
        EXACT if tol == 0 else tol,
        dt,
        not noise if feedthrough is None or feedthrough is _UNLESS_NOISE else feedthrough,
        run.clock,
    )
    if rank is not None and rank > problem.highest:
        raise InputError(
            f"rank is {rank}, past the limit of {problem.highest} states for this record"
        )
    fields: dict[str, Any] = {"dt": dt, "record": record, "delay": tuple(delays.tolist())}
    if validate:
        answer = _validated(problem, run, fields)
    else:
        search = OrderSearch(problem, run, rank).solve()
        if search.nearest is not None:
            fields["error"] = search.nearest.error
        if search.best is not None:
            fields |= _described(record, search.best.model, run, judges_errors=tol is None)
        answer = Identification.ruled(run.journal, search.proofs, search.witness, **fields)
    return answer if check is None else _checked(answer, *check)


def _validated(
    problem: IdentificationProblem | InnovationProblem, run: Run, fields: dict[str, Any]
) -> Identification:
    choice, found = validated(problem, run)
    if found is not None and found.verified:
        fields = fields | _described(problem.record, found.model, run, judges_errors=True)
        fields["error"] = found.error
    else:
        choice = replace(choice, rank=-1)
    if run.journal.cut_short or run.journal.share_used_up:
        tried = f"orders up to {choice.rows[-1].rank}" if choice.rows else "no order"
        note = f"the time ran out with {tried} validated, so a higher one may predict better"
        fields = fields | {"warnings": (*fields.get("warnings", ()), note)}
    return Identification.validated(run.journal, choice, **fields)


def _checked(answer: Identification, u: Any, y: Any) -> Identification:
    if not answer.status.verified:
        return answer
    error, warnings = answer.check(u, y).error, answer.warnings
    if error > max(_OVERFIT * (answer.error or 0.0), 1e-6):
        warnings += (f"the error on the second record is far larger; {SUGGESTION}",)
    return replace(answer, check_error=error, warnings=warnings)


def _described(record: Record, model: Predictor, run: Run, judges_errors: bool) -> dict[str, Any]:
    fields = {name: getattr(model.system, name) for name in ("order", *"ABCD")}
    fields |= {"x0": model.initial_states[0], "initial_states": model.initial_states}
    fields |= {"u_offset": record.u.mean(axis=0), "y_offset": model.y_offset}
    if model.trends is not None:
        fields["record_offsets"], fields["drift_rates"] = np.split(model.trends, 2)
    if model.gain is not None:
        errors = np.nan_to_num(record.y - model.simulate(record))
        pairs = np.maximum(record.known.T.astype(float) @ record.known, 1)
        fields |= {"K": model.gain, "noise_covariance": errors.T @ errors / pairs}
    cautions = _cautions(record, model)
    if run.clock.allows("the tests of the record", _SECONDS_PER_VALUE * min(record.y.size, 2e5)):
        cautions += diagnosis.findings(record, model, judges_errors)
    return fields | {"warnings": tuple(cautions)}


def _cautions(record: Record, model: Predictor) -> list[str]:
    cautions = [
        f"the input {name} is constant, so its effect is unknown and was set to zero"
        for name, unit in zip(record.input_names, record.input_units, strict=True)
        if unit == np.inf
    ]
    if record.filled:
        cautions.append(f"{record.filled} missing inputs were interpolated, and count as measured")
    if model.gain is None and model.system.margin * len(record.y) < 0.2:
        cautions.append(
            "a mode is far slower than the record, which cannot tell it from a drift"
            + "; --drift (drift=True) fits drifts, and each record's own offset"
            * (not record.drift)
        )
    system = model.system
    freedom = system.order * (system.inputs + system.outputs + 1)
    if 2 * freedom > (values := int(record.known.sum())):
        cautions.append(
            f"the states have {freedom} parameters for {values} output values, so the fit "
            "says little about other records"
        )
    spreads = np.nanstd(record.y, axis=0)
    if spreads.max() > 30 * spreads.min():
        loudest = record.output_names[spreads.argmax()]
        cautions.append(f"the output {loudest} dominates the error; scale the outputs to weigh all")
    return cautions
