"""`identify`: from its arguments, through the search over orders, to the answer."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_number, tol_or_rank
from rankmin.apps.common.matching import EXACT
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.common.run import Options, Run
from rankmin.apps.common.validation import SUGGESTION, wanted
from rankmin.apps.identify.answer import Identification
from rankmin.apps.identify.delays import as_delays
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.problem import IdentificationProblem
from rankmin.apps.identify.record import Record
from rankmin.apps.identify.validation import validated
from rankmin.core.clock import Clock
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch

_OVERFIT = 1.5  # the second record's error over the first's
_DELAY_SHARE = 0.4  # of a time limit


@blas_threads(1)
def identify(
    u: Any,
    y: Any = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    dt: float | None = None,
    feedthrough: bool = True,
    validate: bool = False,
    delay: Any = 0,
    check: Any = None,
    drift: bool = False,
    **options: Unpack[Options],
) -> Identification:
    """Find the stable discrete system of least order whose simulation matches a record.

    The match is `normF(y_sim - y) <= tol * normF(y - mean(y))`, with an initial state and offsets.

    Args:
        u: The inputs, one row per sample. Or, with no `y`, python-control's `TimeResponseData`.
            A list of arrays holds several records. Missing inputs (NaN) are interpolated.
        y: The outputs in the same form. Missing ones are left out of the error.
        tol: The relative error allowed.
        rank: In place of `tol`, the order at which to find the least error.
        dt: The sample time. By default 1, or that of a `TimeResponseData`.
        feedthrough: False holds D at zero.
        validate: In place of `tol`, choose the least order that simulates a held-out stretch of
            the record about as well as any.
        delay: Samples that pass before an input acts, at no cost in states: one number, one for
            each input, or `"auto"`.
        check: A second record `(u, y)`, on which to report `check_error`.
        drift: Fit each record's own offset and straight-line drift along with the model.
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
    dt = as_number(1.0 if dt is None else dt, "dt", least=1e-300)
    delays = run.last_fit(lambda: as_delays(delay, record, Clock(run.clock.share(_DELAY_SHARE))))
    record = record.delayed(delays)
    if check is not None:
        if not isinstance(check, tuple | list) or len(check) != 2:
            raise InputError("check must be a second record, as a pair (u, y)")
        Record.of(*check)  # a fault in it is named before the search
    problem = IdentificationProblem(record, EXACT if tol == 0 else tol, dt, feedthrough, run.clock)
    if rank is not None and rank > problem.highest:
        raise InputError(
            f"rank is {rank}, past the limit of {problem.highest} states for this record"
        )
    fields: dict[str, Any] = {"dt": dt, "record": record, "delay": tuple(delays.tolist())}
    if validate:
        choice, found = validated(problem, run)
        fields |= _described(record, found.model)
        answer = Identification.validated(run.journal, choice, error=found.error, **fields)
    else:
        search = OrderSearch(problem, run, rank).solve()
        if search.nearest is not None:
            fields["error"] = search.nearest.error
        if search.best is not None:
            fields |= _described(record, search.best.model)
        answer = Identification.ruled(run.journal, search.proofs, search.witness, **fields)
    return answer if check is None else _checked(answer, *check)


def _checked(answer: Identification, u: Any, y: Any) -> Identification:
    if not answer.status.verified:
        return answer
    error, warnings = answer.check(u, y).error, answer.warnings
    if error > max(_OVERFIT * (answer.error or 0.0), 1e-6):
        warnings += (f"the error on the second record is far larger; {SUGGESTION}",)
    return replace(answer, check_error=error, warnings=warnings)


def _described(record: Record, model: Predictor) -> dict[str, Any]:
    fields = {name: getattr(model.system, name) for name in ("order", *"ABCD")}
    fields |= {"x0": model.initial_states[0], "initial_states": model.initial_states}
    fields |= {"u_offset": record.u.mean(axis=0), "y_offset": model.y_offset}
    if model.trends is not None:
        fields["record_offsets"], fields["drift_rates"] = np.split(model.trends, 2)
    return fields | {"warnings": tuple(_cautions(record, model))}


def _cautions(record: Record, model: Predictor) -> list[str]:
    cautions = [
        f"the input {name} is constant, so its effect is unknown and was set to zero"
        for name, unit in zip(record.input_names, record.input_units, strict=True)
        if unit == np.inf
    ]
    if record.filled:
        cautions.append(f"{record.filled} missing inputs were interpolated, and count as measured")
    if model.system.margin * len(record.y) < 0.2:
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
