"""Run CVXPY's compiler once for each form of a model, and then only put in the Parameters' values.

Each build states its CVXPY problem anew, partly in new variables, so problems are matched by the
outline of their trees and the contents of their constants.
"""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, adjoint, dense, peak
from rankmin.core.program import Program
from rankmin.core.tolerances import SOLVE_ROUND_OFF
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.maps import Lowered
from rankmin.model.reuse import Reused, contents

_MOST_KEPT = 4  # the cost smooth or as cones, the audit, and one to spare
# CVXPY's time and memory with Parameters grow as their entries times the unknowns and rows.
_MOST_PAIRS = 3e7


class Compiler:
    """Keeps the last few compiled problems of one model, and its last lowering and presolve."""

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[cp.Problem, list[cp.Parameter]]] = {}
        self.lowered: Reused[Lowered] = Reused()
        self.presolved: Reused[Program] = Reused()

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiler, ()  # a copy of a model has other variables

    def data(self, objective: Any, constraints: list[Any], exact: Callable[[Any], Any]) -> Any:
        """SCS's data at the present values. `exact` guards the constants of a constraint."""
        outline = _Outline([objective, *constraints])
        if outline.is_reusable:
            values = [part for node in outline.varying for part in _real_parts(node)]
            if all(np.isfinite(value).all() for value in values):
                key = tuple(outline.key)
                kept = self._kept.pop(key, None) or _stated(objective, constraints, outline, exact)
                if kept is not None:
                    for parameter, value in zip(kept[1], values, strict=True):
                        internals.assign_unchecked(parameter, value)
                    data = _scs_data(kept[0], ignore_dpp=False)
                    self._kept = dict([*self._kept.items(), (key, kept)][-_MOST_KEPT:])
                    return data
        return _scs_data(cp.Problem(objective, list(map(exact, constraints))), ignore_dpp=True)


class _Outline:
    """All that decides how some trees compile.

    Attributes:
        key: Equal for trees that differ only in their variables' names and Parameters' values.
        varying: The largest parts that have Parameters and no variables.
    """

    def __init__(self, roots: list[Any]) -> None:
        self.key: list[Any] = []
        self.varying: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self._understood = True
        self._size = 0  # roughly the unknowns and rows after compilation
        for root in roots:
            self._visit(root)

    @property
    def is_reusable(self) -> bool:
        entries = sum(internals.real_size(node) for node in self.varying)
        return self._understood and entries * self._size <= _MOST_PAIRS

    def _visit(self, node: Any) -> None:
        name = ("variable", node.id) if isinstance(node, cp.Variable) else id(node)
        if name in self._numbers:
            self.key.append(self._numbers[name])
            return
        self._numbers[name] = len(self._numbers)
        if isinstance(node, cp.Variable):
            self._size += internals.real_size(node)
            attributes = frozenset(internals.attribute_names(node))
            self.key.append((node.shape, attributes, attributes & {"bounds", "sparsity"} and name))
        elif isinstance(node, cp.Constant):
            self.key.append(self._contents(node.value))
        elif isinstance(node, cp.Expression) and not node.variables() and node.parameters():
            self.key.append((node.shape, node.is_complex(), node.is_nonneg(), node.is_nonpos()))
            self.varying.append(node)
        else:
            self._understood &= internals.is_made_of_args(node)
            if internals.operation(node) is None:
                self._size += sum(part.size for part in node.args)
            settings = self._contents(internals.settings(node))
            self.key.append((type(node), getattr(node, "shape", None), len(node.args), settings))
            if not isinstance(node, cp.huber):
                # The compiler copies the value of any other setting, such as a cone's exponent.
                self.key.append(self._contents([p.value for p in internals.hidden_parts(node)]))
            for part in node.args:
                self._visit(part)

    def _contents(self, data: Any) -> Any:
        if isinstance(data, (list, tuple)):
            return tuple(map(self._contents, data))
        if isinstance(data, cp.Expression):
            self._understood &= not data.variables()
            return (id(data),) if data.parameters() else self._contents(data.value)
        return contents(data)


def _real_parts(node: Any) -> list[Array]:
    value = np.broadcast_to(dense(node.value), node.shape)
    if value.ndim == 2 and value.shape[0] == value.shape[1] and np.isfinite(value).all():
        # Atoms such as `lambda_max` demand symmetry by equations, which round-off would break.
        mirror = adjoint(value)
        declared = isinstance(node, cp.Parameter) and node.is_hermitian()
        if declared or peak(value * 1.0 - mirror) <= SOLVE_ROUND_OFF * peak(value):
            value = value / 2 + mirror / 2
    parts = (value.real, value.imag) if node.is_complex() else (value.real,)
    return [np.array(part, float) for part in parts]


def _stated(
    objective: Any, constraints: list[Any], outline: _Outline, exact: Callable[[Any], Any]
) -> tuple[cp.Problem, list[cp.Parameter]] | None:
    """The problem with real Parameters of its own for the varying parts, if that is DPP."""
    parameters, substitutes = [], {}
    for node in outline.varying:
        if node.is_complex():
            parameters += [cp.Parameter(node.shape), cp.Parameter(node.shape)]
            substitutes[id(node)] = parameters[-2] + 1j * parameters[-1]
        else:
            nonneg = node.is_nonneg()
            nonpos = node.is_nonpos() and not nonneg
            parameters.append(cp.Parameter(node.shape, nonneg=nonneg, nonpos=nonpos))
            substitutes[id(node)] = parameters[-1]
    try:
        stated = [exact(internals.replaced(constraint, substitutes)) for constraint in constraints]
    except (TypeError, ValueError):  # an atom that asks more of a Parameter, such as symmetry
        return None
    problem = cp.Problem(objective, stated)
    return (problem, parameters) if problem.is_dcp(dpp=True) else None


def _scs_data(problem: cp.Problem, ignore_dpp: bool) -> Any:
    try:
        with warnings.catch_warnings(), internals.without_values(problem.variables()):
            ignored = ".*(subexpressions|backend|nested list|too many parameters).*"
            warnings.filterwarnings("ignore", message=ignored)
            return problem.get_problem_data(
                cp.SCS, ignore_dpp=ignore_dpp, solver_opts={"use_quad_obj": False}
            )[0]
    except NotImplementedError as error:
        raise InputError(
            "CVXPY cannot compile this model; cp.real and cp.imag of a real expression are the "
            "usual cause, so apply them to complex expressions only"
        ) from error
    except MemoryError:
        raise
    except Exception as error:  # it fails on some atoms by assertion, or with any other error
        cause = str(error) or type(error).__name__
        raise InputError(f"CVXPY cannot compile this model: {cause}") from error
