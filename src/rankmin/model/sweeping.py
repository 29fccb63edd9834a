"""Solve along the values of a Parameter.

Every other value is solved cold, and those between start from both neighbours. The schedule is
fixed, so the outcome does not depend on how many workers share it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.clock import Clock
from rankmin.core.program import Point, Program
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.findings import Findings
from rankmin.methods.journal import Journal
from rankmin.methods.loops.restarts import Backlog, in_order
from rankmin.methods.search import Search
from rankmin.model import values as transfer
from rankmin.model.building import Model
from rankmin.model.reporting import report, write_best
from rankmin.model.request import Request
from rankmin.model.result import Result
from rankmin.model.tradeoff import TradeOff
from rankmin.model.verification import Measured, measure


@dataclass
class _Stop:
    """One value of the Parameter, and what is known there."""

    model: Model
    found: Findings
    journal: Journal
    measured: Measured | None = None
    point: dict[Any, Any] | None = None


def sweep(
    build: Callable[[bool], Model],
    parameter: cp.Parameter,
    values: Iterable[float],
    request: Request,
    journal: Journal,
) -> TradeOff:
    asked, before = _checked(parameter, values), parameter.value
    stops: dict[float, _Stop] = {}
    held: dict[Any, Any] | None = None
    try:
        for value in sorted(set(asked)):
            parameter.value = value
            model = build(False).in_line_units() if request.native else build(False)
            held = transfer.current(model) if held is None else held
            stops[value] = _Stop(model, Findings(model.program), Journal())
        journal.clock.extend(journal.clock.elapsed)
        with blas_threads(1):
            with journal.guard():
                _solve_all(stops, parameter, request, journal)
            _pool(stops, parameter)
        results = {value: _result(stop, parameter, value, journal) for value, stop in stops.items()}
    finally:
        parameter.value = before
        if stops:
            transfer.write(next(iter(stops.values())).model, None)
            transfer.assign(held or {})
    points = tuple(stops[v].point if results[v].status.verified else None for v in asked)
    return TradeOff(parameter.name(), asked, tuple(results[value] for value in asked), points)


def _result(stop: _Stop, parameter: cp.Parameter, value: float, journal: Journal) -> Result:
    parameter.value = value
    if stop.journal.stop_reason == "" and not stop.journal.history:
        stop.journal.stop_reason = journal.stop_reason
    result = report([(stop.model, stop.found)], stop.measured, stop.journal)
    return replace(result, seconds=max((step.seconds for step in result.history), default=0.0))


def _checked(parameter: cp.Parameter, values: Iterable[float]) -> tuple[float, ...]:
    before = parameter.value
    try:
        asked = tuple(float(value) for value in values)
        for value in asked:
            parameter.value = value
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a sweep needs a scalar Parameter and numbers that it allows: {error}"
        ) from None
    finally:
        parameter.value = before
    if not asked or not np.isfinite(asked).all():
        raise InputError("a sweep needs one or more finite values")
    return asked


def _solve_all(
    stops: dict[float, _Stop],
    parameter: cp.Parameter,
    request: Request,
    journal: Journal,
) -> None:
    order, clock = list(stops), journal.clock
    cold = range(0, len(order), 2)
    schedule = [*cold, *range(1, len(order), 2)]

    def job(place: int) -> tuple[Program, list[Point], float]:
        model = stops[order[place]].model
        near = (stops[value].point for value in order[max(place - 1, 0) : place + 2])
        starts = [transfer.read(model, point, clock) for point in near if point]
        return model.program, starts, min(2 / (len(order) - schedule.index(place)), 1.0)

    travelling = replace(request, settings=replace(request.settings, executor=None))
    jobs, work = Backlog(map(job, cold)), partial(_search, travelling, clock)
    outcomes = in_order(work, jobs, clock, request.settings.executor, ahead=len(order))
    for place, outcome in zip(schedule, outcomes, strict=True):
        stop = stops[order[place]]
        (stop.found, stop.journal), parameter.value = outcome, order[place]
        stop.measured = write_best(stop.model, stop.found)
        stop.point = transfer.current(stop.model) if stop.measured else None
        rank, error = (sum(m.ranks), m.violation) if (m := stop.measured) else (0, np.inf)
        journal.record(f"{parameter.name()} {order[place]:g}", rank, error, m is not None)
        if stop.journal.stop_reason == "interrupted":
            raise KeyboardInterrupt
        if place in cold:
            ready = (place - 1, place + 1) if place == cold[-1] else (place - 1,)
            jobs.extend(job(between) for between in ready if 0 < between < len(order))


def _search(
    request: Request, clock: Clock, job: tuple[Program, list[Point], float]
) -> tuple[Findings, Journal]:
    program, starts, share = job
    search = Search(program, Journal(clock.share(share)), request.settings, request.plan.stages)
    search.journal.wanted_gap = request.settings.gap
    search.starts = starts
    return search.conclude(), search.journal


def _pool(stops: dict[float, _Stop], parameter: cp.Parameter) -> None:
    """Pass each point on to the next value, in both directions, while it is better there."""
    order = list(stops)
    for path in (order, order[::-1]):
        for giver, taker in pairwise(path):
            point, stop = stops[giver].point, stops[taker]
            if point is None:
                continue
            parameter.value = taker
            transfer.assign(point)
            measured = measure(stop.model)
            better = stop.measured is None or measured.value < stop.measured.value
            if measured.verified and better and transfer.fits(stop.model, point):
                stop.measured, stop.point = measured, point
