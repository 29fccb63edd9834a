"""The least-order controller: obstacles, bounds, the LMIs, and the search over orders."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_count
from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Options, Run
from rankmin.apps.controller.answer import Controller, fields_of, shortfall
from rankmin.apps.controller.best import best_of_order, swept, within_bound
from rankmin.apps.controller.bounds import (
    NO_STATIC_GAIN,
    coefficient_bounds,
    has_root_locus,
    order_bounds,
    survey,
)
from rankmin.apps.controller.dual_iteration import iterate_dually
from rankmin.apps.controller.forms import start_afresh
from rankmin.apps.controller.gentle import gentler
from rankmin.apps.controller.inequalities import solve_coupled
from rankmin.apps.controller.lifted import solve_lifted
from rankmin.apps.controller.model import refined
from rankmin.apps.controller.obstacles import FixedMode, obstacle
from rankmin.apps.controller.problem import Design, Specification, as_structure, specified
from rankmin.apps.controller.sources import as_plants
from rankmin.apps.controller.starts import h2_optimal, observer_based
from rankmin.core.proofs.claims import Infeasibility, Proof, Witness
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.lti.feedback import unpacked
from rankmin.methods.published.dual_iteration import DualIteration
from rankmin.methods.settings import checked_switch

# The LMIs have n^2 unknowns. `auto` does without them sooner than a named method must.
LMI_STATES, AUTO_LMI_STATES = 40, 12
_OBSERVER_SECONDS = 2e-7  # nominal, times the states cubed, for two Riccati equations
_FIRST_TRIES, _LAST_TRIES = 12, 120  # on the way up, and on the way down


@blas_threads(1)
def controller(
    plants: Any,
    *,
    decay: float = 0.0,
    hinf: float | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    max_order: int | None = None,
    refine: bool | None = None,
    order: int | None = None,
    minimize: str | None = None,
    sweep: bool = False,
    structure: str | None = None,
    uncertainty: Sequence[int] | str | None = None,
    **options: Unpack[Options],
) -> Controller:
    """Find an output-feedback controller `u = K y` of least order.

    Args:
        plants: A plant, or a list of plants that one controller must serve. Each is a system from
            python-control or SciPy, a tuple `(A, B, C[, D[, dt]])`, or a mapping with the keys
            `A`, `B`, `C` and optionally `D`, `dt`, `B1`, `C1`, `D11`, `D12`, `D21`.
        decay: Every closed-loop pole has real part `<= -decay`, or in discrete time modulus
            `<= exp(-decay * dt)`. With 0 the loop is stable by more than round-off.
        hinf: A bound on each closed loop's H-infinity norm from `w` to `z`.
        nmeas: For a plant given as one system from `(w, u)` to `(z, y)`, the length of `y`.
        ncon: Likewise the length of `u`.
        max_order: The highest order that is of use.
        refine: Whether to refine the controller's entries directly. By default only `auto` does.
        order: Find the best controller of this order, in place of the least order.
        minimize: What is best: the least `hinf` or `h2` norm, or the fastest `decay`, for the
            worst plant. With `order` the default is `hinf`, or `decay` for plants without `w` and
            `z`. Without `order`, it is minimized at the least order that is found.
        sweep: Find the best controller of each order up to `order` or `max_order`, by default 8.
            The answer is the least that comes within 1% of the best, and its `sweep` lists all.
        structure: `pi`, `pid`, or `diagonal` for one controller in each loop.
        uncertainty: The sizes of the norm-bounded blocks through which the first channels of `z`
            and `w` close. The H-infinity norm is then measured under constant scalings.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The controller, checked on every closed loop. If a mode that feedback cannot move rules
        the specification out, the status is `infeasible` and `fixed_modes` names it.
    """
    run = Run(**options)
    given, sweep = as_plants(plants, nmeas, ncon), checked_switch(sweep, "sweep")
    structure = as_structure(structure, given[0])
    order = None if order is None else as_count(order, "order")
    max_order = None if max_order is None else as_count(max_order, "max_order")
    if order is not None and max_order is not None:
        raise InputError("give order (the best controller of it) or max_order, not both")
    if (structure or uncertainty is not None) and (refine is False or not run.automatic):
        raise InputError(
            "the inequalities know no structure or uncertainty; use the method auto, and refine"
        )
    channel, tunes = all(plant.has_channel for plant in given), order is not None or sweep
    if fixed := Specification(given, 0.0, None, structure=structure).pid_order:
        if sweep or order not in (None, fixed) or (max_order is not None and max_order < fixed):
            raise InputError(
                f"a {structure} controller for this plant has order {fixed}; "
                "leave out order, max_order and sweep"
            )
        tunes = minimize is not None or (channel and hinf is None and not decay)
        order = max_order = fixed
    if tunes and minimize is None:
        minimize = "hinf" if channel else "decay"
    if tunes and not run.automatic:
        raise InputError(
            f"{run.method.name} seeks the least order, and cannot take a given one: "
            "use max_order, or the method auto"
        )
    task = specified(given, decay, hinf, minimize, structure, uncertainty)
    if sweep:
        return swept(task, max_order if order is None else order, run)
    if tunes and order is not None:
        return best_of_order(task, order, run)
    return _least_order(task, run, max_order, refine)


def _least_order(
    task: Specification, run: Run, max_order: int | None, refine: bool | None
) -> Controller:
    problem = _Synthesis(replace(task, minimize=None), run, max_order, refine)
    search = OrderSearch(problem, run.brief() if task.minimize else run, task.pid_order or None)
    best = search.solve().best
    if best is not None and (max_order is None or best.order <= problem.highest):
        if task.minimize is not None:
            return best_of_order(task, best.order, run, best.model)
        fields = fields_of(task, best.model)
        return Controller.ruled(run.journal, search.proofs, Witness(best.order), **fields)
    fields = fields_of(task, None)
    if search.infeasible:
        fields["fixed_modes"] = problem.fixed_modes
    elif search.nearest is not None:
        fields |= shortfall(search.nearest)
    return Controller.ruled(run.journal, search.proofs, None, **fields)


class _Synthesis(OrderProblem[Design]):
    """The controllers that meet a specification."""

    growth, engine_first = 1.5, True

    def __init__(
        self, task: Specification, run: Run, max_order: int | None, refine: bool | None
    ) -> None:
        self.task, self.clock, self.capped = task, run.clock, max_order is not None
        self.refine = run.automatic if refine is None else refine
        self.effort = getattr(run.method, "effort", 1.0)
        self.states = sum(plant.states for plant in task.plants)
        # Several plants, and loops that cannot talk to each other, may need extra states.
        enough = self.states + 2 * (len(task.plants) > 1) + 2 * bool(task.structure)
        self.highest = enough if max_order is None else max_order
        self.climb_tries = self._afforded(_FIRST_TRIES)
        self.last_tries = self._afforded(_LAST_TRIES) // 2
        self.fixed_modes: tuple[FixedMode, ...] = ()
        if not run.automatic and self.states > LMI_STATES:
            raise InputError(
                f"the LMIs are limited to {LMI_STATES} states, and there are {self.states}; "
                "use the method auto"
            )

    def check(self, model: Design) -> Candidate[Design] | None:
        return self.task.check(model.working)

    def attempt(
        self, order: int, nearest: Candidate[Design] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Design] | None:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            near = nearest.model.working if nearest else None
            start = start_afresh(self.task, order, near, number, rng, self.clock)
            return refined(*start, self.clock)
        return None

    def bounds(self, search: OrderSearch[Design]) -> Iterator[Proof | None]:
        task, first = self.task, self.task.plants[0]
        proof, self.fixed_modes = obstacle(task, self.clock)
        yield proof
        if task.pid_order:
            yield from order_bounds(task, self.clock)
            return
        if search.offer(task.check(unpacked(np.zeros(first.D.T.shape), first)), "open loop"):
            return
        if has_root_locus(task):
            gain, hopeless = survey(task, self.clock)
            if self.refine and not hopeless:
                search.offer(task.check(unpacked(np.array([[gain]]), first)), "root locus")
            yield NO_STATIC_GAIN if hopeless else None
        yield from coefficient_bounds(task, self.clock)
        if self.capped and search.lowest > self.highest:
            yield Infeasibility(reason=f"the order must be at least {search.lowest}")

    def starts(self, search: OrderSearch[Design]) -> Iterator[tuple[str, Design | None]]:
        if search.run.automatic and self.refine:
            yield "observer", self.fallback()

    def fallback(self) -> Design | None:
        """The first observer-based controller that passes, or else the closest."""
        task, plant, closest = self.task, self.task.plants[0], None
        for ease in () if task.structure else (None, 1.0, 1e-1, 1e-2, 1e-4):
            self.clock.require(_OBSERVER_SECONDS * plant.states**3)
            with np.errstate(all="ignore"):
                full = h2_optimal(task, plant, ease) if ease else observer_based(task, plant)
            found = None if full is None else task.check(full, self.clock)
            if found is not None and found.verified:
                return found.model
            if found is not None and (closest is None or found.error < closest.error):
                closest = found
            if not self.clock.left:
                break
        return closest.model if closest else None

    def run_engine(self, search: OrderSearch[Design]) -> None:
        task, share = self.task, 0.3 if self.refine else 1.0
        if search.run.automatic and self.refine:
            # The observer already meets a decay rate, so the LMIs add something only for a norm.
            useful = task.hinf and len(task.plants) == 1 and self.states <= AUTO_LMI_STATES
            static = task.hinf and not search.lowest and not task.pid_order
            if static and (search.try_order(0, self.climb_tries) or self._tuned(search, 0)):
                return
            if useful and not (task.structure or task.blocks or search.journal.cut_short):
                solve_coupled(task, search, share)
                if search.best is None:
                    # Not even the full order met the bound, so it is probably impossible.
                    self.climb_tries, self.last_tries = 1, self.climb_tries
        elif isinstance(search.run.method, DualIteration):
            iterate_dually(task, search, search.run.method)
        elif len(task.plants) == 1:
            solve_coupled(task, search, share)
        else:
            for order in range(search.lowest, self.highest + 1):
                if search.best is None and not search.journal.cut_short:
                    solve_lifted(task, search, order, share)

    def polish(self, search: OrderSearch[Design]) -> None:
        """Spend longer descents on a norm, and make the controller that is kept a gentle one."""
        self._try_again(search)
        if not self.refine:
            return
        if self.task.hinf and not search.settled:
            order = search.best.order - 1 if search.best else min(self.highest, self.states)
            order = self.task.pid_order or order
            while order >= max(self._lowest(search), 1) and self._tuned(search, order):
                order -= 1
        if search.best is not None and not search.journal.cut_short:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                search.best = gentler(self.task, search.best, self.clock, search.seed)

    def _tuned(self, search: OrderSearch[Design], order: int) -> bool:
        """Whether minimizing the norm at this order brings it within the bound."""
        start = search.nearest.model if search.nearest else None
        found = within_bound(self.task, order, search.run, start)
        return search.offer_model(found, "refine")

    def _try_again(self, search: OrderSearch[Design]) -> None:
        """After a climb that found nothing, make more tries at the most promising order."""
        best, closest = search.best, search.closest
        if self.refine and not search.settled and (best is None or best.order > self.highest + 1):
            order = self.highest if self.capped or closest is None else closest.order
            search.seed += 1
            if search.try_order(max(order, search.lowest), self.last_tries):
                search.descend(self._lowest(search), self.tries(order))

    def _lowest(self, search: OrderSearch[Design]) -> int:
        return max(search.lowest, self.task.pid_order)

    def refines(self, run: Run) -> bool:
        return self.refine

    def tries(self, order: int) -> int:
        return self._afforded(_LAST_TRIES)

    def _afforded(self, usual: int) -> int:
        """Fewer tries where each one costs more."""
        cost = sum(1 + (plant.states / 16) ** 2 for plant in self.task.plants) / 1.5
        cost = max(cost, 1) * (4 if self.task.hinf or self.task.structure else 1)
        return max(round(self.effort * usual / cost), 2)
