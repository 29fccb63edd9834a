"""A user's problem as the plan sees it: its statements, with the caller's hooks in their terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np

from rankmin.core.clock import Clock
from rankmin.core.program import Point, Program
from rankmin.core.program.check import Verdict
from rankmin.methods.findings import Findings
from rankmin.methods.settings import cap_range
from rankmin.methods.statement import Hints, Statement
from rankmin.model import values
from rankmin.model.building import Model, as_number
from rankmin.model.compiler import Compiler
from rankmin.model.hooks import Hooks
from rankmin.model.misfit import BoundedMisfit
from rankmin.model.reporting import write_best


@dataclass(frozen=True)
class Stated:
    """The `Statement` of a model."""

    model: Model
    hooks: Hooks

    @property
    def program(self) -> Program:
        return self.model.program

    def hints(self, clock: Clock) -> Hints:
        model, hooks = self.model, self.hooks

        def ranks(verdict: Verdict) -> tuple[int, ...]:
            return tuple(model.program.term_ranks(verdict.ranks).tolist())

        def accept(verdict: Verdict) -> bool:
            values.write(model, verdict.point)
            return hooks.accept is None or hooks.accept(ranks(verdict))

        def repair(verdict: Verdict) -> Point | None:
            start = hooks.repair and hooks.repair(ranks(verdict))
            return values.read(model, start, clock) if start else None

        starts = [values.read(model, start, clock) for start in hooks.starts]
        bound = None if hooks.value_bound is None else model.sign * hooks.value_bound
        hints = Hints(starts, hooks.lower_bound, hooks.bound_reason, bound)
        return hints if hooks.accept is None else replace(hints, accept=accept, repair=repair)

    def verifies(self, found: Findings) -> bool:
        return write_best(self.model, found) is not None

    def carried(self, point: Point, source: Statement, clock: Clock) -> Point:
        values.write(model_of(source), point)
        return values.read(self.model, values.current(model_of(source)), clock)

    def around(self, point: Point) -> "Stated":
        return replace(self, model=self.model.around(point))

    def rescaled(self, program: Program) -> "Stated":
        return replace(self, model=replace(self.model, program=program))


def model_of(statement: Statement) -> Model:
    assert isinstance(statement, Stated)
    return statement.model


@dataclass(frozen=True)
class Formulation:
    """The `Statements` of a problem.

    Attributes:
        build: Gives the model, with its smooth cost kept or written as cones.
        native: Whether the method is `auto`. Any other gets cones, and the user's own matrices.
    """

    build: Callable[[bool], Model]
    hooks: Hooks
    native: bool
    misfit: "LeastMisfit | None" = None
    reframed: Sequence["Formulation"] = ()

    def statement(self, keep_smooth: bool) -> Stated:
        model = self.build(keep_smooth and self.native)
        return Stated(model.in_line_units() if self.native else model, self.hooks)


@dataclass(frozen=True)
class LeastMisfit:
    """The `Misfit` of a problem."""

    problem: BoundedMisfit
    compiler: Compiler
    hooks: Hooks

    @property
    def cap(self) -> float:
        return self.problem.cap

    @property
    def full_rank(self) -> int:
        return self.problem.full_rank

    @property
    def comes_first(self) -> bool:
        return self.problem.comes_first

    def at_rank(self, rank: int) -> Formulation:
        hooks, misfit = self.hooks, self.problem.misfit

        def accept(ranks: tuple[int, ...]) -> bool:
            """The caller sees only the points of its own problem, which are within the cap."""
            return (
                hooks.accept is None or misfit.value > cap_range(self.cap)[0] or hooks.accept(ranks)
            )

        inner = Hooks(hooks.starts, accept=hooks.accept and accept, repair=hooks.repair)
        return Formulation(partial(self.problem.at_rank, rank, self.compiler), inner, native=True)

    def as_asked(self, at_rank: Statement) -> Stated:
        model, form = model_of(at_rank), self.problem.form
        minimized, program = form.objective.minimized, model.program
        constant = as_number(minimized.rest)
        program = replace(
            program,
            weights=as_number(minimized.terms[0][0]) * np.eye(1, len(program.weights))[0],
            limits=program.limits[1:],
            smooth=None,
            cost=np.zeros(program.size),
            offset=constant,
        )
        model = replace(
            model,
            program=program,
            cost=cp.Constant(constant),
            constraints=form.constraints,
            sign=form.objective.sign,
        )
        return Stated(form.as_written(model), self.hooks)
