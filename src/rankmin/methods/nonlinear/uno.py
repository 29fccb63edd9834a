"""A local minimum by Uno's interior-point method (Vanaret and Leyffer, 2024), preset `ipopt`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from rankmin.core.arrays import Array, peak, row_norms
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.barriers import Barrier
from rankmin.core.nonlinear.problem import AtPoint, LocalEnd, Nonlinear

_MOST_STEPS = 300
_DIVERGED = 1e8
_FAR, _TOLERANCE = 0.1, 1e-9
# Of the log-det barriers: the rounds, the weight's fall in each, and the share of the cost left.
_MOST_ROUNDS, _FALL, _GAP = 25, 10.0, 2e-7
_FIRST_PRICE = 10.0
_INSIDE, _HIGH_PRICE = 0.1, 1e3  # the first barrier and the shift's price, from a feasible start
_LATE, _EARLY_STEPS, _LATE_STEPS = 1e-5, 70, 14


@cache
def is_installed() -> bool:
    return find_spec("unopy") is not None


@cache
def _library() -> Any:
    """Uno brings numerical libraries with it, whose threads would make the rounding vary."""
    module, loaded = import_module("unopy"), ThreadpoolController()
    private = [found["filepath"] for found in loaded.info() if "unopy" in found["filepath"]]
    loaded.select(filepath=private).limit(limits=1)
    return module


def step_work(problem: Nonlinear) -> float:
    """The nominal seconds of one step. It forms the derivatives only if they are affordable."""
    forming = 1e-8 * problem.derivative_entries
    if forming > 2.0:
        return forming
    jacobian, hessian = problem.patterns
    order = problem.size + problem.row_count
    entries, calls = len(jacobian.rows) + len(hessian.rows), 4e-4 if order <= 200 else 1e-3
    return calls + forming + 2e-7 * entries + 3e-6 * order + 4e-10 * problem.factorization_flops


def minimize(
    problem: Nonlinear,
    start: Array,
    clock: Clock,
    nearness: float = _FAR,
    most_work: float = np.inf,
) -> LocalEnd:
    """`nearness` is the first weight of the barriers: a low one keeps the search near its start.

    At the clock's limit, or on Ctrl-C, the search unwinds.
    """
    at = problem.at(start)
    unit = peak(at.gradient) or 1.0
    if problem.cones.psd:
        return _along_the_barrier(problem, start, clock, nearness, unit, most_work)
    end = _solve(_Callbacks(problem, start, clock, unit), _TOLERANCE, nearness, most_work)
    finer = max(abs(end.value) / problem.size, 1e-6 * unit)
    if not end.converged or finer > 1e-2 * unit:
        return end
    # The value is small beside the cost's slopes, so it has too few digits yet.
    again = _solve(_Callbacks(problem, end.z, clock, 30 * finer), _TOLERANCE, 1e-7, end.work)
    better = (
        again.violation <= max(end.violation, _TOLERANCE) and again.value <= end.value + 1e-9 * unit
    )
    return replace(again if better else end, work=end.work + again.work)


def from_inside(problem: Nonlinear, start: Array, clock: Clock) -> LocalEnd:
    """From a point that meets the matrix inequalities, which are then dear to widen."""
    unit = peak(problem.at(start).gradient) or 1.0
    return _along_the_barrier(problem, start, clock, _INSIDE, unit, np.inf, _HIGH_PRICE)


def _along_the_barrier(
    problem: Nonlinear,
    start: Array,
    clock: Clock,
    share: float,
    unit: float,
    most_work: float,
    price: float = _FIRST_PRICE,
) -> LocalEnd:
    """Lower the weight of the log-det barriers round by round. Their cones are widened at a price,
    so that any start is inside them."""
    z, sides, work = start.copy(), sum(problem.cones.psd), 0.0
    z[-1] = 0
    outside = max(-min(stack.least_eigenvalue for stack in problem.at(z).matrices), 0.0)
    # A weight far below the price of the shift would hold the steps at the cones' edges.
    z[-1], share = 2 * outside + share, max(share, price * outside)
    previous, stalls = None, 0
    for _ in range(_MOST_ROUNDS):
        barrier = Barrier(share * unit, price * sides * unit)
        calls = _Callbacks(problem, z, clock, unit, barrier)
        # Late rounds take a few steps, unless round-off stalls them.
        late = share < _LATE and previous is not None
        allowed = min(
            most_work - work, step_work(problem) * (_LATE_STEPS if late else _EARLY_STEPS)
        )
        end = _solve(calls, float(np.clip(3 * share, _TOLERANCE, 0.1)), min(share, _FAR), allowed)
        work, z = work + end.work, end.z
        exact = end.violation <= _TOLERANCE and sides * barrier.weight <= _GAP * abs(end.value)
        stalls += 0 if end.converged else 1
        if exact or share <= 1e-11 or stalls > 2 or work >= most_work or not peak(z) < _DIVERGED:
            break
        if end.violation > 30 * share and z[-1] > 10 * share / price:
            price, previous = 10 * price, None
            if price > 1e6:
                break
            continue
        share /= _FALL
        if previous is not None:
            ahead = np.clip(z + (z - previous) / _FALL, *problem.bounds)
            lower = replace(barrier, weight=share * unit)
            z = ahead if problem.at(ahead, lower).value < problem.at(z, lower).value else z
        previous = end.z
    return replace(end, work=work)


def _solve(calls: "_Callbacks", tolerance: float, barrier: float, most_work: float) -> LocalEnd:
    uno, problem, work = _library(), calls.problem, step_work(calls.problem)
    calls.clock.expect(work)
    solver = uno.UnoSolver()
    solver.set_preset("ipopt")
    options = {
        "logger": "SILENT",
        "max_iterations": int(np.clip(most_work / work, 10, _MOST_STEPS)),
        "primal_tolerance": min(tolerance, 1e-4),
        "dual_tolerance": float(tolerance),
        "tight_unscaled_complementarity_tolerance": max(tolerance, 1e-4),
        "acceptable_iteration_threshold": 4,
        "barrier_initial_parameter": barrier,
        "barrier_push_variable_to_interior_k1": min(barrier, 1e-2) / (100 if calls.barrier else 1),
        "barrier_push_variable_to_interior_k2": min(barrier, 1e-2),
        "bound_relaxation_factor": 0.0,
        "use_function_scaling": False,
    }
    for name, value in options.items():
        solver.set_option(name, value)
    solver.set_termination_callback(calls.must_stop)
    with np.errstate(all="ignore"):
        result = solver.optimize(calls.model(uno))
        if calls.error is not None:
            raise calls.error
        z = np.array(result.primal_solution)[: problem.size]
        multipliers = np.array(result.constraint_dual_solution)[: problem.row_count]
        multipliers *= calls.row_scales * calls.cost_unit
        at, converged = problem.at(z), result.solution_status.name == "FEASIBLE_KKT_POINT"
        work *= 1 + result.number_iterations
        return LocalEnd(z, multipliers, at.value, at.violation, converged, work, calls.barrier)


class _Callbacks:
    """The problem as Uno calls it, scaled at the start. No exception passes through its code."""

    def __init__(
        self,
        problem: Nonlinear,
        start: Array,
        clock: Clock,
        cost_unit: float,
        barrier: Barrier | None = None,
    ) -> None:
        self.problem, self.start, self.clock = problem, start, clock
        self.cost_unit, self.barrier = cost_unit, barrier
        self.error: BaseException | None = None
        self._z, self._at = start, problem.at(start, barrier)
        slopes = row_norms(sparse.csr_array(self._at.jacobian))
        lengths = np.nan_to_num(np.hypot(slopes, self._at.rows / max(peak(start), 1)))
        self.row_scales = 1 / np.where(lengths > 0, lengths, 1).clip(1e-3, 1e6)

    def at(self, z: Array) -> AtPoint:
        z = z[: self.problem.size]
        if not np.array_equal(z, self._z):
            self._z, self._at = z.copy(), self.problem.at(z, self.barrier)
        return self._at

    def guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:  # Ctrl-C and the time limit too
                self.error = self.error or error
                raise

        return call

    def must_stop(self, z: Array, *_: Any) -> bool:
        self.guarded(self.clock.check)()
        return self.error is not None or peak(z) > _DIVERGED

    def model(self, uno: Any) -> Any:
        problem, (jacobian, hessian), count = (
            self.problem,
            self.problem.patterns,
            self.problem.row_count,
        )
        entry_scales = self.row_scales[jacobian.rows]

        def cost(z: Array) -> float:
            return self.at(z).value / self.cost_unit

        def gradient(z: Array, out: Array) -> None:
            out[: problem.size] = self.at(z).gradient / self.cost_unit

        def values(z: Array, out: Array) -> None:
            out[:count] = self.row_scales * self.at(z).rows

        def slopes(z: Array, out: Array) -> None:
            out[: len(entry_scales)] = entry_scales * jacobian.values(self.at(z).jacobian)

        def curvature(z: Array, weight: float, multipliers: Array, out: Array) -> None:
            self.clock.check()
            matrix = self.at(z).hessian(
                weight / self.cost_unit, multipliers[:count] * self.row_scales
            )
            out[: len(hessian.rows)] = hessian.values(matrix)

        model = uno.Model(uno.PROBLEM_NONLINEAR, problem.size, uno.ZERO_BASED_INDEXING)
        model.set_variables_lower_bounds(problem.bounds[0].tolist())
        model.set_variables_upper_bounds(problem.bounds[1].tolist())
        model.set_objective(uno.MINIMIZE, self.guarded(cost), self.guarded(gradient))
        if count:
            lowest = np.where(np.arange(count) < problem.equation_count, 0, -np.inf).tolist()
            places = len(entry_scales), jacobian.rows.tolist(), jacobian.columns.tolist()
            model.set_constraints(
                count, self.guarded(values), lowest, [0.0] * count, *places, self.guarded(slopes)
            )
        lower = hessian.rows.tolist(), hessian.columns.tolist()
        model.set_lagrangian_hessian(
            len(lower[0]), uno.LOWER_TRIANGLE, *lower, self.guarded(curvature)
        )
        model.set_lagrangian_sign_convention(uno.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(self.start.tolist())
        return model
