"""The problem of a lift. It is solved in a centre and units of its own, and on its vector where it
reads few entries of the matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.frames import VectorFrame, box_of, choose_frame
from rankmin.errors import InputError
from rankmin.methods.journal import Journal
from rankmin.model import internals
from rankmin.model.building import Model
from rankmin.model.cells import LiftedCells
from rankmin.model.factors import kept
from rankmin.model.formulation import Formulation
from rankmin.model.hooks import Hooks, Values
from rankmin.model.lifted_forms import LiftedForms
from rankmin.model.problem import Problem
from rankmin.model.reporting import Rounds
from rankmin.model.result import Result
from rankmin.model.terms import distinct_terms

_LEAST_SPARSE_SIZE = 50  # below it the whole matrix is cheap, and products tighten its bound
_MOST_PAIRS_PER_ENTRY = 10


class Lifting(Protocol):
    """What the problem needs of `Lift`."""

    size: int
    is_complex: bool
    homogeneous: bool
    matrix: Any
    _x: Any
    _binary: Array
    _unit: Array

    @property
    def value(self) -> Array | None: ...

    def start(self, vector: Any) -> dict[cp.Variable, Array]: ...

    def _twin(self) -> "Lifting": ...

    def _definition(self) -> list[Any]: ...

    def _products(self, constraints: list[Any]) -> list[cp.Constraint]: ...


class LiftedProblem(Problem):
    """What `Lift.problem` returns."""

    def __init__(self, lift: Lifting, objective: Any, given: list[Any], products: bool) -> None:
        super().__init__(objective, given + lift._definition())
        self._lift, self._with_products = lift, products and not lift.homogeneous
        defining = set(map(id, lift._definition()))
        self._given = [rule for rule in self._convex if id(rule) not in defining]

    def _implied(self) -> list[cp.Constraint]:
        """The products are made now, from the Parameters' present values."""
        return self._lift._products(self._given) if self._with_products else []

    def _concluded(self, rounds: Rounds, journal: Journal) -> Result:
        """The factors are those of the user's matrix, whichever statement gave the point."""
        result = super()._concluded(rounds, journal)
        if not result.ranks or rounds[-1][0].after_write is None:
            return result
        return replace(result, kept=tuple(map(kept, distinct_terms(self.objective, self._bounds))))

    def _formulation(self, hooks: Hooks, native: bool) -> Formulation:
        return replace(super()._formulation(hooks, native), reframed=self._reframed(hooks, native))

    def _reframed(self, hooks: Hooks, native: bool) -> list[Formulation]:
        """The statements that promise more than the problem as it was written."""
        lift, minimized = self._lift, self.objective.minimized
        free = ~np.isin(np.arange(lift.size), np.r_[lift._binary, lift._unit])
        continuous = not len(lift._binary) and (lift.is_complex or not len(lift._unit))
        on_vector = continuous and native and lift.size >= _LEAST_SPARSE_SIZE
        other_ranks = minimized.terms or len(self._bounds) > 1
        unset = any(parameter.value is None for parameter in self.parameters())
        if other_ranks or unset or self._convexified or not (free.any() or on_vector):
            return []
        x = None if lift.homogeneous else lift._x
        read = LiftedForms(
            lift.matrix, x, self.objective.objective.rest, self._given, self._compiler
        )
        if not read.forms.nnz:
            return []
        frame = choose_frame(read.forms, read.trust, read.at_most_zero, free, not lift.homogeneous)
        forms = frame.forms(read.forms)
        constants = forms[:, [0]].toarray().ravel().real
        first = int(lift.homogeneous)
        places = np.arange(read.side**2).reshape(read.side, -1)[first:, first:].ravel()
        forms = sparse.csr_array(forms[:, places].multiply(places > 0))
        forms.eliminate_zeros()
        stated, attempts = (read, frame, forms, constants), []
        if on_vector and (pattern := _sparse_pattern(forms, read.side - first, lift.is_complex)):
            attempts.append(self._on_cells(*stated, pattern, hooks))
        # The engine finds one unit for a whole homogeneous matrix by itself.
        if not (frame.is_plain or (lift.homogeneous and np.ptp(np.log2(frame.units)) <= 3)):
            attempts.append(self._on_matrix(*stated, hooks))
        return [replace(one, native=native) for one in attempts]

    def _on_cells(
        self,
        read: LiftedForms,
        frame: VectorFrame,
        forms: Sparse,
        constants: Array,
        pattern: EntryPattern,
        hooks: Hooks,
    ) -> Formulation:
        cells, first = LiftedCells(pattern), int(not self._lift.homogeneous)
        slopes = sparse.csr_array((forms.conj() @ pattern.entry_map).real.copy())
        cost, constraints = read.restated(slopes, constants, cells.variable)
        if len(ones := np.r_[np.arange(first), first + self._lift._unit]):
            constraints.append(cells.variable[ones] == 1)
        if self._with_products:
            bounds = box_of(read.forms[read.at_most_zero], len(frame.units))
            constraints += cells.products(
                *((side - frame.centre.real) / frame.units for side in bounds)
            )
        return self._through(
            frame,
            cells.problem(type(self.objective)(cost), constraints),
            lambda: None if (vector := cells.vector) is None else vector[first:],
            lambda y: cells.start(np.r_[np.ones(first), y]),
            hooks,
        )

    def _on_matrix(
        self,
        read: LiftedForms,
        frame: VectorFrame,
        forms: Sparse,
        constants: Array,
        hooks: Hooks,
    ) -> Formulation:
        twin = self._lift._twin()
        unknowns = cp.vec(twin.matrix, order="C")
        if twin.is_complex:
            unknowns = cp.hstack([cp.real(unknowns), cp.imag(unknowns)])
            forms = sparse.hstack([forms.real.copy(), forms.imag.copy()], "csr")
        cost, constraints = read.restated(forms, constants, unknowns)
        if self._with_products:
            # They are made of the constraints on x alone, which must name the twin's x.
            moved = frame.centre + cp.multiply(frame.units, twin._x)
            linear = [
                constraint.tree_copy({id(self._lift._x): moved})
                for constraint in self._given
                if [variable.id for variable in constraint.variables()] == [self._lift._x.id]
            ]
            constraints += twin._products(linear)
        problem = Problem(type(self.objective)(cost), constraints + twin._definition())
        return self._through(frame, problem, lambda: twin.value, twin.start, hooks)

    def _through(
        self,
        frame: VectorFrame,
        problem: Problem,
        found: Callable[[], Array | None],
        start: Callable[[Array], dict[cp.Variable, Array]],
        hooks: Hooks,
    ) -> Formulation:
        """The problem in y. The caller's hooks and variables stay in terms of x."""
        lift = self._lift

        def write() -> None:
            y = found()
            values = {} if y is None else lift.start(frame.centre + frame.units * y)
            for variable in (lift.matrix, lift._x):
                if variable in values:
                    internals.assign(variable, values[variable])
                else:
                    variable.value = None

        def moved(values: Values) -> Values:
            x = _vector_in(lift, values)
            others = {v: value for v, value in values.items() if v is not lift.matrix}
            return others if x is None else others | start((x - frame.centre) / frame.units)

        def repair(ranks: tuple[int, ...]) -> Values | None:
            values = hooks.repair and hooks.repair(ranks)
            return moved(values) if values else None

        def build(keep_smooth: bool) -> Model:
            return replace(problem._build(keep_smooth), after_write=write)

        in_y = replace(hooks, starts=[moved(values) for values in hooks.starts], repair=repair)
        return Formulation(build, in_y, native=True)


def _vector_in(lift: Lifting, values: Values) -> Array | None:
    """The vector that a start gives, by itself or by its matrix."""
    for variable in (lift._x, lift.matrix):
        if values.get(variable) is None:
            continue
        value = np.asarray(values[variable])
        if value.shape != variable.shape or not np.isfinite(value).all():
            raise InputError(
                f"the start for {variable.name()} must be finite, of shape {variable.shape}"
            )
        if variable is lift._x:
            return value
        if not lift.homogeneous:
            return value[1:, 0]
        pivot = int(np.argmax(value.diagonal().real))
        return value[:, pivot] / (np.sqrt(abs(value[pivot, pivot])) or 1.0)
    return None


def _sparse_pattern(forms: Sparse, side: int, is_complex: bool) -> EntryPattern | None:
    """The entries that the functions read, if their cliques are small beside the matrix."""
    read = np.flatnonzero(np.bincount(forms.indices))
    if len(read) > (2 * _MOST_PAIRS_PER_ENTRY + 1) * side:
        return None
    pattern = EntryPattern.of(side, read // side, read % side, is_complex)
    return pattern if max(map(len, pattern.cliques)) <= side / 2 else None
