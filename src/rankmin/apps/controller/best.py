"""The best controller of a given order, and the best of each order in turn."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.controller.answer import Controller, SweepRow, fields_of, shortfall
from rankmin.apps.controller.bounds import order_bounds
from rankmin.apps.controller.forms import Start, start_afresh, start_at
from rankmin.apps.controller.model import FASTEST, refined
from rankmin.apps.controller.obstacles import FixedMode, least_value, obstacle
from rankmin.apps.controller.problem import Design, Specification
from rankmin.apps.controller.scalings import scaled
from rankmin.apps.controller.starts import h2_optimal, observer_based, resized
from rankmin.core.proofs.claims import Infeasibility, LeastValue, Proof
from rankmin.core.proofs.gate import RELATIVE_GAP, decide
from rankmin.errors import InputError
from rankmin.lti.feedback import packed, unpacked
from rankmin.lti.systems import System

MOST_ENTRIES = 2500  # BFGS keeps a square matrix of this side.
_STARTS, _SHORT, _LONG = 12, 5, 30  # fresh starts, and the rounds of a first and a last descent
_ONWARD, _SHAKEN = 10**6, (10**6 + 1, 10**6 + 2)  # the numbers of those last tries
_SWEPT_ORDERS = 8
_AS_GOOD = 0.01


def best_of_order(
    task: Specification, order: int, run: Run, start: Design | None = None
) -> Controller:
    """Minimize the task's objective over the controllers of this order."""
    problem = _Tuning(task, order, run, start)
    return _answer(problem, OrderSearch(problem, run, order).solve())


def within_bound(task: Specification, order: int, run: Run, start: Design | None) -> Design | None:
    """Minimize the H-infinity norm until it meets its bound. Without success, the closest."""
    if run.journal.cut_short or _entries(task, order) > MOST_ENTRIES:
        return None
    problem = _Tuning(replace(task, minimize="hinf"), order, run, start)
    problem.exact_error, problem.fresh = np.inf, max(problem.fresh // 2, 3)
    nearest = OrderSearch(problem, run, order).solve().nearest
    return nearest.model if nearest else None


def swept(task: Specification, highest: int | None, run: Run) -> Controller:
    """The best controller of each order, and as the answer the least that is about as good as any.

    Each order starts from the one before. The sweep ends early where the bound is all but met.
    """
    if highest is None:
        highest = min(sum(plant.states for plant in task.plants), _SWEPT_ORDERS)
    _check_size(task, highest)
    rows, found, start = [], [], None
    for order in range(highest + 1):
        problem = _Tuning(task, order, run, start)
        search = OrderSearch(problem, run.brief(), order).solve()
        ruling, best = decide(search.proofs, search.witness), search.best
        rows.append(SweepRow(order, abs(best.error) if best else None, str(ruling.status)))
        if best is not None:
            found.append((best.error, problem, search))
            start = best.model
        met = best and (
            problem.as_fast_as_useful(best) or (ruling.gap is not None and ruling.gap < 1e-3)
        )
        if met or run.journal.cut_short or problem.impossible:
            break
    if found:
        least = min(each[0] for each in found)
        _, problem, search = next(f for f in found if f[0] <= least + _AS_GOOD * abs(least))
    return replace(_answer(problem, search), sweep=tuple(rows))


def _answer(problem: "_Tuning", search: OrderSearch[Design]) -> Controller:
    task, best = problem.task, search.best
    fields: dict[str, Any] = fields_of(task, best.model if best else None)
    if search.infeasible:
        fields["fixed_modes"] = problem.fixed_modes
    elif best is None and search.closest is not None:
        fields |= shortfall(search.closest)
    elif best is not None and problem.as_fast_as_useful(best):
        fields["warnings"] += (
            f"the decay rate was not pushed past {FASTEST:g} times the plant's fastest pole; "
            "bound hinf to keep the gains moderate",
        )
    return Controller.ruled(search.journal, search.proofs, search.witness, **fields)


def _agree(search: OrderSearch[Design]) -> bool:
    """Whether the last three tries all ended at the best value, so that more would add nothing."""
    steps, least = search.journal.history[-3:], search.nearest.error if search.nearest else np.inf
    return all(abs((step.residual or 0) - least) < 1e-6 * abs(least) < np.inf for step in steps)


def _entries(task: Specification, order: int) -> int:
    outputs, inputs = task.plants[0].D.shape
    return (outputs + order) * (inputs + order)


def _check_size(task: Specification, order: int) -> None:
    if (entries := _entries(task, order)) > MOST_ENTRIES:
        raise InputError(
            f"a controller of order {order} has {entries:,} entries, and at most "
            f"{MOST_ENTRIES:,} can be tuned"
        )


class _Tuning(OrderProblem[Design]):
    """The controllers of one order, by the value of the objective.

    Fresh starts get a short descent each. The last tries go on from the best so far, as it is or
    shaken.
    """

    def __init__(self, task: Specification, order: int, run: Run, start: Design | None) -> None:
        _check_size(task, order)
        self.task, self.highest, self.clock, self.start = task, order, run.clock, start
        self.exact_error = -np.inf
        self.fixed_modes: tuple[FixedMode, ...] = ()
        self.impossible = False
        self._bound: LeastValue | None = None
        self._search: OrderSearch[Design] | None = None
        cost = sum(1 + ((plant.states + order) / 14) ** 2 for plant in task.plants) / 1.5
        self.long = max(round(_LONG / max(cost, 1)), 2 * _SHORT)
        self.fresh = max(round(getattr(run.method, "effort", 1.0) * _STARTS / max(cost, 1)), 3)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None}

    def check(self, model: Design) -> Candidate[Design] | None:
        return self.task.check(model.working)

    def refines(self, run: Run) -> bool:
        return True

    def bounds(self, search: OrderSearch[Design]) -> Iterator[Proof | None]:
        self._search = search
        proof, self.fixed_modes = obstacle(self.task, self.clock)
        self.impossible = proof is not None
        yield proof
        # Something to return if the time is short.
        zero = unpacked(np.zeros(self.task.plants[0].D.T.shape), self.task.plants[0])
        given = self.start.working if self.start else None
        for known in (None if self.task.pid_order else zero, given):
            if known is not None and known.order == self.highest:
                search.offer(self.task.check(known), "start")
            elif known is not None and known.order < self.highest:
                search.offer(self.task.check(self._padded(known)), "start")
        if search.best is None and self.exact_error < np.inf:
            for least in order_bounds(self.task, self.clock):
                if least.rank > self.highest:
                    yield Infeasibility(reason=f"the order must be at least {least.rank}")

    def unfinished(self) -> Design | None:
        return self.start if self.start and self.start.working.order <= self.highest else None

    def least_error(self, order: int) -> LeastValue | None:
        best = self._search and self._search.best
        if best and self._bound is None:
            self._bound = least_value(self.task, best.error, self.clock)
        return self._bound

    def rounds(self, order: int) -> Iterable[Sequence[int]]:
        search = self._search
        assert search is not None
        fresh = range(self.fresh)
        more = range(self.fresh, 3 * self.fresh)
        for numbers in (fresh[:1], fresh[1:4], fresh[4:], [_ONWARD], _SHAKEN, [_ONWARD], more):
            if numbers is more and search.nearest and search.nearest.model.decay > self.task.decay:
                return
            yield numbers
            known = self._bound
            if (bound := self.least_error(order)) and not known:
                search.bounds.append(bound)
                self.exact_error = bound.value + (search.run.gap or RELATIVE_GAP) * abs(bound.value)
            if search.best is not None and self.as_fast_as_useful(search.best):
                return
            if len(numbers) > 2 and _agree(search):
                return
        yield [_ONWARD]

    def as_fast_as_useful(self, best: Candidate[Design]) -> bool:
        rate = best.model.decay * (self.task.dt or 1.0)
        return self.task.minimize == "decay" and rate >= 0.999 * FASTEST * self.task.speeds[-1]

    def attempt(
        self, order: int, nearest: Candidate[Design] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Design] | None:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if number < _ONWARD or nearest is None:
                return refined(*self._start(order, nearest, number, rng), self.clock, _SHORT)
            # Even the plain try is moved a little, since BFGS cannot start on a kink.
            K, size = nearest.model.working, rng.uniform(0.1, 0.4) if number in _SHAKEN else 0.003
            shake = 1 + size * rng.standard_normal(packed(K).shape)
            rounds = self.long // 2 if number in _SHAKEN else self.long
            return refined(*start_at(self.task, K, self.task.pace, shake), self.clock, rounds)
        return None

    def _start(
        self, order: int, nearest: Candidate[Design] | None, number: int, rng: np.random.Generator
    ) -> Start:
        """By turns from a given controller, an observer, one of half the order, and at random."""
        task, plant = self.task, self.task.plants[number % len(self.task.plants)]
        seed = self.start.working if self.start and number % 4 == 0 else None
        if task.structure is not None:
            return start_afresh(task, order, seed, number, rng, self.clock)
        if seed is None and number == 0 and not order:
            seed = unpacked(np.zeros(plant.D.T.shape), plant)
        elif seed is None and (number % 4 == 1 or number == 0):
            if nearest is not None:
                plant = scaled(plant, task.blocks, task.scalings_of(nearest.model.working))
            ease = 1e-4 if number == 0 else 10 ** rng.uniform(-2.5, 0)
            seed = h2_optimal(task, plant, ease) or observer_based(task, plant)
        elif number % 4 == 2 and order:
            half = start_afresh(task, order // 2, None, number, rng, self.clock)
            seed = lower.model.working if (lower := refined(*half, self.clock, 2)) else None
        if seed is None:
            return start_afresh(task, order, None, number, rng, self.clock)
        return start_at(
            task, unpacked(resized(task, seed, order, task.pace, rng, self.clock), plant), task.pace
        )

    def _padded(self, controller: System) -> System:
        """The same controller, with further states that are fast and take no part."""
        extra, task = self.highest - controller.order, self.task
        gain = np.pad(packed(controller), (0, extra))
        if task.dt is None:
            gain[-extra:, -extra:] = -2 * FASTEST * task.speeds[-1] * np.eye(extra)
        K = unpacked(gain, task.plants[0])
        return replace(controller, A=K.A, B=K.B, C=K.C)
