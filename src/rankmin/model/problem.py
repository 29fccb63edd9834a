"""A rank problem in CVXPY's terms."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp

from rankmin.core.arrays import peak
from rankmin.core.proofs.challenge import challenge
from rankmin.core.proofs.claims import Witness
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.errors import DomainWarning, InputError
from rankmin.methods import plan
from rankmin.methods.explanation import Explanation, explain
from rankmin.methods.journal import Journal, Progress
from rankmin.methods.settings import SEED_STRIDE, Settings
from rankmin.methods.solve import Solve
from rankmin.model import duals, internals
from rankmin.model.admission import admit, as_list, require_switches
from rankmin.model.building import Model
from rankmin.model.compiler import Compiler
from rankmin.model.formulation import Formulation, LeastMisfit, model_of
from rankmin.model.hooks import Hooks, checked_hooks
from rankmin.model.magnitudes import term_sizes
from rankmin.model.misfit import find_misfit
from rankmin.model.normal_form.form import NormalForm
from rankmin.model.products import Convexified, convexified, signed_powers
from rankmin.model.relaxation import relaxed
from rankmin.model.reporting import Rounds, best_witness, concluded
from rankmin.model.request import Request
from rankmin.model.result import Result
from rankmin.model.reuse import Reused
from rankmin.model.sweeping import sweep
from rankmin.model.terms import (
    Maximize,
    Minimize,
    RankLimit,
    as_rank_sum,
    distinct_terms,
    holds_ranks,
)
from rankmin.model.tradeoff import TradeOff
from rankmin.model.trees import evaluated, is_plainly_convex, nodes, variables_and_parameters
from rankmin.model.values import held_by, preserved, typical_size

_MOST_KEPT_ENTRIES = 40_000  # of a variable, in a model that keeps its normal form
_AT_ZERO = 1e-6  # of the terms of a power's argument


class Problem:
    """An objective with rank terms, under constraints and bounds on ranks.

    Args:
        objective: `Minimize` or `Maximize`; CVXPY's own will do where it holds no rank term.
        constraints: CVXPY constraints that are convex but for products and boolean variables, and
            bounds such as `rank(X) <= 2`.
    """

    def __init__(self, objective: Any, constraints: Iterable[Any] | None = None) -> None:
        self.objective = _as_objective(objective)
        self.constraints = as_list(constraints)
        understood = [_as_constraint(item, place) for place, item in enumerate(self.constraints)]
        self._bounds = [item for item in understood if isinstance(item, RankLimit)]
        self._convex = [item for item in understood if not isinstance(item, RankLimit)]
        self._convexified = convexified(self.objective, self._bounds, self._convex)
        self._result: Result | None = None
        self._compiler = Compiler()
        self._form: Reused[NormalForm] = Reused()

    @property
    def status(self) -> Status | None:
        """That of the last `solve`; None before the first."""
        return None if self._result is None else self._result.status

    @property
    def value(self) -> float | None:
        """The objective after the last `solve`. As in CVXPY, it is infinite for a problem that is
        proved infeasible or unbounded."""
        if self._result is None or self._result.status is Status.NOT_FOUND:
            return None
        return float(self._result)

    def variables(self) -> list[cp.Variable]:
        """Each variable of the objective and the constraints, once."""
        return list({v.id: v for part in self._parts() for v in part.variables()}.values())

    def parameters(self) -> list[cp.Parameter]:
        """Each Parameter, once, with those that weight or bound ranks."""
        return [node for node in self._nodes if isinstance(node, cp.Parameter)]

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether all but the rank terms follows CVXPY's rules. A product of variables does not."""
        return all(part.is_dcp(dpp) for part in self._parts())

    def solve(
        self,
        method: Any = "auto",
        *,
        seed: int = 0,
        time_limit: float | None = None,
        solver: str | None = None,
        warm_start: bool = False,
        progress: Progress = False,
        executor: Executor | None = None,
        hooks: Hooks | None = None,
        polish: bool = True,
        gap: float | None = None,
        verbose: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        persist: bool = False,
    ) -> Result:
        """Search, write the best verified point to the variables, and report on it.

        Without such a point the variables are set to None, as in CVXPY.

        Args:
            method: A method's name, or a configured object from `rankmin.methods`.
            seed: The same seed gives the same answer, unless the time limit cuts the run short.
            time_limit: Seconds of search, after which the best verified point is returned.
                Ctrl-C has the same effect.
            solver: The conic solver, where one is used. By default Clarabel or SCS, by size.
            warm_start: Whether to start from the values that the variables hold.
            progress: True prints each step to standard error; a function is called with each.
            executor: Runs restarts in parallel. The answer does not depend on it.
            hooks: Starts, a bound, or a test of your own.
            polish: Whether Newton steps make a published method's nearly low rank exact.
            gap: Work on the bound too, and stop once it is within this share of the value.
            verbose: Prints each step and then the result, to standard output as in CVXPY.
            solver_options: The conic solver's own settings, by its own names.
            persist: Keep searching until there is a proof, the time limit, or Ctrl-C.
        """
        request = Request.checked(
            method, seed, solver, polish, executor, gap, solver_options, persist
        )
        require_switches(progress, warm_start=warm_start, polish=polish, verbose=verbose)
        self._result, hooks = None, checked_hooks(hooks)
        for constraint in self._convex:
            internals.clear_duals(constraint)
        self._admit(request)
        journal = Journal(time_limit, progress or (verbose and print))
        if warm_start and (held := self._held()):
            hooks = replace(hooks, starts=[*hooks.starts, held])
        # Workers have one BLAS thread, and the rounding must not depend on who does the work.
        with blas_threads(1):
            rounds = self._searched(request, journal, hooks)
            self._result = self._concluded(rounds, journal)
            challenge(self._result.proofs, partial(self._challenger, request, hooks))
        if self._result.status.verified:
            self._offer_duals(self._result.ranks)
            self._warn_of_domains(rounds[-1][0])
        if verbose:
            print(self._result)
        return self._result

    def relaxation(self) -> cp.Problem:
        """The convex relaxation, as a CVXPY problem in the same variables.

        Bounds on ranks are dropped. In the objective a rank becomes a nuclear norm or a trace, and
        `card` a sum of lengths. A boolean variable gives way to one of the same name between 0 and
        1. Products get a semidefinite lift, in which Parameters have their present values.
        """
        convex = self._convex_part
        if definitions := convex.nonconvex.definitions:
            self._admit()
            factors = (side for definition in definitions for side in definition[:2])
            ids = {variable.id for variable in variables_and_parameters(factors)[0]}
            convex = convexified(self.objective, self._bounds, self._convex, ids) or convex
        return relaxed(convex, self._implied())

    def explain(self) -> Explanation:
        """Say what a default `solve` would do, without solving. The variables keep their values.

        It shows the size after presolve, the structure that was found, and each stage in order,
        with the reason where it does not apply.
        """
        self._admit()
        solve = Solve(self._formulation(Hooks(), native=True), plan.AUTO, Settings(), Journal())
        kinds = Counter(
            term.counted.value.format(" x ".join(map(str, term.expression.shape)) or 1)
            for term in distinct_terms(self.objective, self._bounds)
        )
        return explain(
            solve,
            [f"{count} times {kind}" if count > 1 else kind for kind, count in kinds.items()],
            self._normal_form(samples=True).changes(),
        )

    def sweep(
        self,
        parameter: cp.Parameter,
        values: Iterable[float],
        method: Any = "auto",
        *,
        seed: int = 0,
        time_limit: float | None = None,
        solver: str | None = None,
        progress: Progress = False,
        executor: Executor | None = None,
        polish: bool = True,
        gap: float | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> TradeOff:
        """Solve at each value of a scalar Parameter, from warm starts.

        A point found at one value serves every other value at which it is verified and better.
        The Parameter and the variables keep the values that they had.

        Args:
            parameter: A scalar Parameter of the problem, such as a tolerance or a rank bound.
            values: Its values.
            method: As in `solve`.
            seed: As in `solve`.
            time_limit: Seconds for the whole sweep.
            solver: As in `solve`.
            progress: Shows one step per value.
            executor: Solves the values in parallel. The outcome does not depend on it.
            polish: As in `solve`.
            gap: As in `solve`, at each value.
            solver_options: As in `solve`.
        """
        request = Request.checked(method, seed, solver, polish, executor, gap, solver_options)
        if not any(parameter is known for known in self.parameters()):
            raise InputError("a sweep needs a cp.Parameter that appears in the problem")
        require_switches(progress, polish=polish)
        if self._convexified is not None and not request.native:
            self._admit(request)
        return sweep(self._admitted, parameter, values, request, Journal(time_limit, progress))

    def _admit(self, request: Request | None = None) -> None:
        if request is not None and not request.native and self._convexified is not None:
            raise InputError(
                f"the method {request.method.name} takes no products and no boolean variables: use "
                "method='auto', or write the model with rm.Lift and that lift's problem()"
            )
        admit(self._nodes)

    @cached_property
    def _nodes(self) -> list[Any]:
        return nodes(self._parts())

    @cached_property
    def _convex_part(self) -> Convexified:
        plain = self.objective, self._bounds, self._convex, self._convex
        return self._convexified or Convexified(*plain)

    @cached_property
    def _holders(self) -> list[Any]:
        """The variables and Parameters, with the variables that stand for products and bits."""
        added = self._convexified.variables if self._convexified else []
        given = [node for node in self._nodes if isinstance(node, cp.Variable | cp.Parameter)]
        return list({id(holder): holder for holder in (*given, *added)}.values())

    @cached_property
    def _powers(self) -> list[Any]:
        """The whole powers that imply a sign which their arguments are not known to have."""
        return [node for node in signed_powers(self._nodes) if not node.args[0].is_nonneg()]

    def _concluded(self, rounds: Rounds, journal: Journal) -> Result:
        return concluded(rounds, journal)

    def _offer_duals(self, ranks: tuple[int, ...]) -> None:
        size = sum(holder.size for holder in self._holders if isinstance(holder, cp.Variable))
        sampled = any(term.sampled for term in distinct_terms(self.objective, self._bounds))
        if self._convex and size <= duals.MOST_ENTRIES and not sampled:
            duals.Duals(self._convex_part, self._convex, self._holders, ranks).attach()

    def _warn_of_domains(self, model: Model) -> None:
        for power in self._powers:
            base = power.args[0]
            size = peak(term_sizes(base, partial(typical_size, model)))
            if (evaluated(base) <= _AT_ZERO * size).any():
                warnings.warn(
                    f"in CVXPY {str(power)[:200]} implies that its argument is >= 0, and the "
                    "answer lies on that limit; for either sign write a product, such as x * x**2",
                    DomainWarning,
                    stacklevel=3,
                )

    def _admitted(self, keep_smooth: bool) -> Model:
        """The model at a value that a sweep has just given to its Parameter."""
        self._admit()
        return self._build(keep_smooth)

    def _formulation(self, hooks: Hooks, native: bool) -> Formulation:
        form = self._normal_form(samples=native)
        misfit = native and find_misfit(form)
        by_ranks = LeastMisfit(misfit, self._compiler, hooks) if misfit else None
        return Formulation(partial(self._build, form=form), hooks, native, by_ranks)

    def _searched(self, request: Request, journal: Journal, hooks: Hooks) -> Rounds:
        formulation = self._formulation(hooks, request.native)
        journal.clock.extend(journal.clock.elapsed)  # like lowering, that is not counted
        solve = Solve(formulation, request.plan, request.settings, journal).run()
        return [(model_of(statement), found) for statement, found in solve.rounds]

    def _challenger(self, request: Request, hooks: Hooks, seconds: float) -> Witness | None:
        """The best point of a search with other seeds. The variables keep their values."""
        seed = request.settings.seed + SEED_STRIDE
        other = replace(
            request, settings=replace(request.settings, seed=seed, gap=None, persist=False)
        )
        with preserved(self._build(form=self._normal_form(samples=request.native))):
            return best_witness(self._searched(other, Journal(seconds), hooks))

    def _held(self) -> dict[Any, Any]:
        """The values that the variables and the sampled matrices hold."""
        sampled = (t.sampled for t in distinct_terms(self.objective, self._bounds) if t.sampled)
        return held_by([*(v for v in self._holders if isinstance(v, cp.Variable)), *sampled])

    def _normal_form(self, samples: bool = False) -> NormalForm:
        parts = self.objective, self._bounds, self._convex, samples, self._convexified
        if not self._is_small:  # a large matrix may be sampled, which reads the cost's data too
            return NormalForm.of(*parts)
        data = [samples, *map(internals.stored_value, self._shaping_parameters)]
        return self._form.get([], data, partial(NormalForm.of, *parts))

    @cached_property
    def _is_small(self) -> bool:
        return all(holder.size <= _MOST_KEPT_ENTRIES for holder in self._holders)

    @cached_property
    def _shaping_parameters(self) -> list[cp.Parameter]:
        """Those whose values the normal form depends on: all but the cost's plain data."""
        terms = (term.expression for term in distinct_terms(self.objective, self._bounds))
        settings = (part for node in self._nodes for part in internals.hidden_parts(node))
        found = nodes([*self._convex, *terms, *settings])
        return [node for node in found if isinstance(node, cp.Parameter)]

    def _build(self, keep_smooth: bool = False, form: NormalForm | None = None) -> Model:
        return (form or self._normal_form()).build(keep_smooth, self._compiler, self._implied())

    def _implied(self) -> list[cp.Constraint]:
        """Constraints that follow from the others, and tighten the relaxation."""
        return []

    def _parts(self) -> list[Any]:
        """The CVXPY expressions and constraints that the problem is made of."""
        parts = []
        for ranks in (self.objective.minimized, *(bound.excess for bound in self._bounds)):
            parts += [ranks.rest, *(x for w, term in ranks.terms for x in (w, term.expression))]
        return [part for part in parts if isinstance(part, cp.Expression)] + self._convex

    def __repr__(self) -> str:
        return f"Problem({self.objective!r}, {len(self.constraints)} constraints)"


def _as_objective(objective: Any) -> Minimize:
    if isinstance(objective, Minimize):
        return objective
    if isinstance(objective, (cp.Minimize, cp.Maximize)):
        return (Minimize if isinstance(objective, cp.Minimize) else Maximize)(objective.args[0])
    raise InputError("the objective must be rm.Minimize(...) or rm.Maximize(...)")


def _as_constraint(item: Any, place: int) -> Any:
    if isinstance(item, RankLimit):
        return item
    if item is True or item is False:
        return cp.Constant(0) <= (1 if item else -1)
    if not isinstance(item, cp.Constraint):
        raise InputError(
            f"constraint {place} is a {type(item).__name__}, not a CVXPY constraint or a rank bound"
        )
    if is_plainly_convex(item):
        return item
    if holds_ranks(item):
        # A CVXPY expression on the left of the comparison has made it a constraint of its own.
        if not isinstance(item, cp.constraints.Inequality):
            raise InputError("a rank can only be bounded from above: write rank(X) <= r")
        return as_rank_sum(item.args[0]) <= as_rank_sum(item.args[1])
    return item
