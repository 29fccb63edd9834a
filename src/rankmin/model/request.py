"""The options of `Problem.solve`, checked, with the plan that they select."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import cvxpy as cp

from rankmin import methods
from rankmin.errors import InputError
from rankmin.methods import plan
from rankmin.methods.auto import Auto
from rankmin.methods.conic.backends import solver_name
from rankmin.methods.conic.options import with_options
from rankmin.methods.search import Method
from rankmin.methods.settings import Settings, checked_gap, checked_switch
from rankmin.methods.solve import Plan


@dataclass(frozen=True)
class Request:
    """A method and its settings. It can travel to a worker, which a plan cannot."""

    method: Method
    settings: Settings

    @classmethod
    def checked(
        cls,
        method: Any,
        seed: Any,
        solver: Any,
        polish: bool,
        executor: Any,
        gap: Any = None,
        solver_options: Any = None,
        persist: Any = False,
    ) -> "Request":
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor")
        _refuse_solver_as_method(method)
        solver = with_options(solver_name(solver), solver_options)
        goals = checked_gap(gap), checked_switch(persist, "persist")
        method = methods.resolve(method)
        effort = method.effort if isinstance(method, Auto) else 1.0
        return cls(method, Settings(int(seed), solver, polish, executor, *goals, effort))

    @property
    def native(self) -> bool:
        """Whether the method is `auto` itself."""
        return type(self.method) is Auto

    @property
    def plan(self) -> Plan:
        return plan.AUTO if self.native else plan.plan_around(self.method)


def _refuse_solver_as_method(method: Any) -> None:
    """CVXPY's first argument is the solver, and ours is the method."""
    if isinstance(method, str) and method.upper() in cp.settings.SOLVERS:
        raise InputError(
            f"{method} is a conic solver, and the first argument of solve is the method: write "
            f"solve(solver={method.upper()!r})"
        )
