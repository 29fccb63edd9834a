"""Refuse by name what a model holds that would be misread, before any of it is lowered."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import adjoint, dense, peak
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.trees import is_arithmetic

MOST_ENTRIES = 25_000_000
_NEGLIGIBLE_EIGENVALUE = 1e-8  # of the largest eigenvalue
_SIGNS = {"nonneg", "nonpos", "pos", "neg", "bounds"}


def admit(found: list[Any]) -> None:
    """`found` are all the nodes of a problem."""
    internals.adopt(found)
    for node in found:
        if math.prod(node.shape) > MOST_ENTRIES and node.variables():
            raise InputError(outside_the_limit(node.shape))
    found = [node for node in found if not is_arithmetic(node)]
    holders: dict[int, Any] = {}
    for node in found:
        is_holder = isinstance(node, (cp.Variable, cp.Parameter))
        if is_holder and holders.setdefault(node.id, node) is not node:
            raise InputError(
                f"{holders[node.id].name()} and {node.name()} are two objects with one CVXPY id, "
                "as happens after unpickling: pickle all parts of a model together"
            )
        if isinstance(node, cp.Parameter) and node.value is None:
            raise InputError(f"the Parameter {node.name()} has no value: set its .value first")
        if isinstance(node, cp.Variable):
            _admit_variable(node)
        elif internals.is_transform(node):
            raise InputError(
                "indicator and partial_optimize are not supported: list their constraints among "
                "the problem's, and add the inner cost to the objective"
            )
        elif isinstance(node, cp.FiniteSet):
            raise InputError(
                "FiniteSet is not convex: choose among its values with boolean variables"
            )
    for node in found:
        if isinstance(node, cp.QuadForm):
            _admit_form(node)
        elif isinstance(node, cp.PowCone3D) and not np.all(np.abs(node.alpha.value - 0.5) < 0.5):
            raise InputError("the exponent of a power cone must lie strictly between 0 and 1")


def outside_the_limit(shape: tuple[int, ...]) -> str:
    return (
        f"an expression of shape {shape} is outside the limit of 1 to {MOST_ENTRIES:,} entries; "
        "rm.complete and rm.embed handle larger matrices"
    )


def as_list(constraints: Any) -> list[Any]:
    """The argument `constraints`, which may be None."""
    if isinstance(constraints, (cp.Expression, str)) or not isinstance(
        constraints, Iterable | None
    ):
        raise InputError(
            f"the constraints must be a list, not a {type(constraints).__name__}: put even one "
            "constraint in brackets"
        )
    return [] if constraints is None else list(constraints)


def require_switches(progress: Any = None, **switches: Any) -> None:
    """Each must be a truth value, but `progress` may be a function."""
    for name, value in (switches | ({} if callable(progress) else {"progress": progress})).items():
        if not isinstance(value, Integral | np.bool_ | None):
            raise InputError(f"{name} must be True or False, not {value!r}")


def _admit_variable(variable: cp.Variable) -> None:
    attributes = internals.attribute_names(variable)
    if "integer" in attributes:
        raise InputError(
            f"{variable.name()} is an integer variable: write it as a weighted sum of boolean "
            "ones, such as its binary digits"
        )
    clashing = _SIGNS | {"PSD", "NSD", "hermitian"} if "imag" in attributes else _SIGNS
    if variable.is_complex() and attributes & clashing:
        raise InputError(
            f"CVXPY does not define a variable that is {' and '.join(sorted(attributes))}, as "
            f"{variable.name()} is: keep one attribute, and write the others as constraints"
        )


def _admit_form(form: Any) -> None:
    """CVXPY checks a constant matrix, but only infers that an expression is semidefinite."""
    matrix = form.args[1]
    if not matrix.args or not matrix.is_constant() or form.is_constant():
        return
    if internals.is_declaration(matrix):
        return
    value = np.atleast_2d(dense(matrix.value))
    if np.isfinite(value).all():
        values = np.linalg.eigvalsh(value + adjoint(value)) * (1 if form.is_atom_convex() else -1)
        if values.min() < -_NEGLIGIBLE_EIGENVALUE * peak(values):
            raise InputError(f"the matrix of {str(form)[:200]} is not semidefinite")
