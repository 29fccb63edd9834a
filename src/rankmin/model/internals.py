"""Everything that rankmin assumes about CVXPY beyond its public names.

`tests/model/test_internals.py` has one test for each assumption, so that a release of CVXPY which
breaks one is named by a failure.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.wraps import Wrap, nonneg_wrap, nonpos_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from scipy import sparse

# The affine atoms, by the names of their classes. Those that `move` only rearrange entries.
_OPERATIONS = {
    "AddExpression": "add",
    "NegExpression": "negate",
    "multiply": "scale",
    "DivExpression": "divide",
    "MulExpression": "matmul",
    "Sum": "sum",
    "Trace": "trace",
    **{name: name for name in ("trace", "real", "imag", "conj")},
    **dict.fromkeys(("index", "special_index", "reshape", "transpose", "Promote"), "move"),
    **dict.fromkeys(("Hstack", "Vstack", "Concatenate", "broadcast_to"), "move"),
    **dict.fromkeys(("diag_vec", "diag_mat", "upper_tri"), "move"),
}
_NEARLY_ZERO = 1e-30
_SAME_EXPONENT = 1e-12


def is_atom(node: Any) -> bool:
    return isinstance(node, Atom)


def is_transform(node: Any) -> bool:
    """An expression such as `indicator`, whose `args` are constraints or problems."""
    return isinstance(node, cp.Expression) and not isinstance(node, (Atom, Leaf))


def is_declaration(node: Any) -> bool:
    """An atom such as `psd_wrap`, by which the user vouches for a property."""
    return isinstance(node, Wrap)


def hidden_parts(node: Any) -> list[Any]:
    """The expressions that a node holds beside its `args`."""
    if isinstance(node, Leaf):
        held = getattr(node, "bounds", None) or ()
    elif isinstance(node, cp.perspective):
        held = (node.f, node.f_recession)
    elif operation(node) or not isinstance(node, (Atom, cp.Constraint)):
        return []
    else:
        held = node.get_data() or ()
    return [part for part in held if isinstance(part, cp.Expression)]


def adopt(nodes: list[Any]) -> None:
    """Make copied or unpickled nodes safe to compile.

    Another process gave out ids that this one would give again. A deep copy has new ids, but keeps
    compiled forms that name the old ones, on which CVXPY's C++ code aborts.
    """
    for node in nodes:
        vars(node).pop("_lazy_canonical_form", None)
        if (number := getattr(node, "id", 0)) >= ID_COUNTER.count:
            ID_COUNTER.count = number + 1


def operation(node: Any) -> str | None:
    """What an affine atom does, if it is a known one."""
    return _OPERATIONS.get(type(node).__name__)


def applied(node: Any, values: list[Any]) -> Any:
    """An atom's value for these values of its arguments."""
    return node.numeric(values) if hasattr(node, "numeric") else node.value  # `suppfunc` has none


def exponent(node: Any) -> float | None:
    """That of a power, as CVXPY evaluates it; None for any other node."""
    if type(node).__name__ not in ("power", "Power", "PowerApprox"):
        return None
    return float(getattr(node.p, "value", node.p))


def is_euclidean_norm(node: Any) -> bool:
    return type(node).__name__ in ("Pnorm", "PnormApprox") and node.p == 2


def huber_threshold(node: Any) -> Any:
    return node.M.value


def is_sum(node: Any) -> bool:
    """A sum of any number of expressions, which are its `args`."""
    return operation(node) == "add"


def only_picks(node: Any) -> bool:
    """Whether each entry is one of the only argument's, as after indexing or transposing."""
    return type(node).__name__ in ("index", "special_index", "reshape", "transpose")


def is_stack(node: Any) -> bool:
    return type(node).__name__ in ("Hstack", "Vstack", "Concatenate")


def real_size(node: Any) -> int:
    """How many real numbers the entries take."""
    return int(2 * node.size if node.is_complex() else node.size)


def is_negation(node: Any) -> bool:
    return operation(node) == "negate"


def is_quotient(node: Any) -> bool:
    return operation(node) == "divide"


def is_product(node: Any) -> bool:
    """A product of two `args`, as matrices or entry by entry."""
    return operation(node) in ("scale", "matmul")


def unbroadcast(node: Any) -> Any:
    """The scalar that a node spreads over a shape, or else the node."""
    return node.args[0] if type(node).__name__ == "Promote" else node


def replaced(node: Any, substitutes: dict[int, Any]) -> Any:
    """An expression or a constraint with other nodes in place of those whose ids are listed.

    Atoms that CVXPY's compiler would alter are `rebuilt`.
    """
    if id(node) not in substitutes:
        parts = [replaced(part, substitutes) for part in node.args]
        same = all(new is old for new, old in zip(parts, node.args, strict=True))
        kept = isinstance(node, cp.perspective) or (same and not _is_miscompiled(node))
        substitutes[id(node)] = node if kept else rebuilt(node, parts)
    return substitutes[id(node)]


def _keeps_dims(node: Any) -> bool:
    """The compiler's copies of some atoms forget this."""
    return bool(getattr(node, "keepdims", False))


def _is_rounded_power(node: Any) -> bool:
    """Its cones would be those of a nearby fraction. Newer releases have an exact atom."""
    return type(node).__name__ == "PowerApprox" and node.approx_error > _SAME_EXPONENT


def _sums_complex_squares(node: Any) -> bool:
    """The compiler would sum along an axis of the real and imaginary parts' stack instead."""
    along_an_axis = isinstance(node, cp.quad_over_lin) and getattr(node, "axis", None) is not None
    return along_an_axis and bool(node.args[0].is_complex())


def _is_norm_of_a_stack(node: Any) -> bool:
    """Along an axis of three or more, the compiler would put the norms in another order."""
    return isinstance(node, cp.Pnorm) and node.axis is not None and node.args[0].ndim > 2


def _is_miscompiled(node: Any) -> bool:
    faults = (_keeps_dims, _is_rounded_power, _sums_complex_squares, _is_norm_of_a_stack)
    return is_atom(node) and not operation(node) and any(fault(node) for fault in faults)


def rebuilt(node: Any, parts: list[Any]) -> Any:
    """A node on other arguments, in a form that CVXPY's compiler reads faithfully."""
    if not _is_miscompiled(node):
        return node.copy(parts)
    if _is_rounded_power(node):
        return cp.power(parts[0], exponent(node), approx=False)
    flat, inner = object.__new__(type(node)), parts[0]
    vars(flat).update(vars(node), keepdims=False)
    if _sums_complex_squares(node):
        inner = cp.abs(inner)
    elif _is_norm_of_a_stack(node):
        axes = np.atleast_1d(node.axis).tolist()
        numbers = np.arange(inner.size).reshape(inner.shape)
        groups = np.moveaxis(numbers, axes, range(-len(axes), 0)).reshape(node.size, -1)
        inner, flat.axis = cp.vec(inner, order="C")[groups], 1
    return cp.reshape(flat.copy([inner, *parts[1:]]), node.shape, order="C")


def stored_value(leaf: Any) -> Any:
    """The value of a variable or a Parameter, in the form that `holding` takes."""
    return leaf._value


@contextmanager
def holding(values: list[tuple[Any, Any]]) -> Iterator[None]:
    """Give variables or Parameters other values for a while, whatever their attributes."""
    held = [(leaf, leaf._value) for leaf, _ in values]
    try:
        for leaf, value in values:
            leaf._value = value
        yield
    finally:
        for leaf, value in held:
            leaf._value = value


def without_values(variables: list[Any]) -> AbstractContextManager[None]:
    """CVXPY's compiler evaluates atoms where it can, for starts, and fails at some points."""
    return holding([(variable, None) for variable in variables])


def with_sign_of(variable: cp.Variable, expression: Any) -> Any:
    """The expression, which CVXPY's rules then take to have the variable's sign."""
    if variable.is_nonneg():
        return nonneg_wrap(expression)
    return nonpos_wrap(expression) if variable.is_nonpos() else expression


class _DeferredDual(cp.Variable):
    """A constraint's dual variable, whose value is looked up when it is read."""

    source: tuple[Any, int, int] | None = None

    @property
    def value(self) -> Any:
        if self.source is not None:
            table, place, part = self.source
            self.save_value(table[place][part] if table[place] else None)
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self.save_value(value)

    def save_value(self, val: Any, *options: Any, **named: Any) -> None:
        self.source = None
        super().save_value(val, *options, **named)


def defer_duals(constraint: Any, table: Any, place: int) -> None:
    """Have `dual_value` read the list `table[place]`, until any solve gives it another value."""
    for part, dual in enumerate(constraint.dual_variables):
        dual.__class__, dual.source = _DeferredDual, (table, place, part)


def clear_duals(constraint: Any) -> None:
    for dual in constraint.dual_variables:
        dual.save_value(None)


def densified(node: Any) -> Any:
    """The same expression, with a dense value. The operator `+` would drop the zeros."""
    return AddExpression([node, cp.Constant(np.zeros(node.shape))])


class _ClosedPerspective(cp.perspective):
    """Has a value wherever the cone has a point. It cannot be compiled."""

    def numeric(self, values: list[Any]) -> Any:
        scale, function = max(float(np.ravel(values[0])[0]), 0.0), self.f
        if not scale and self.f_recession is not None:
            return np.reshape(self.f_recession.value, self.shape)
        scale = scale or _NEARLY_ZERO
        held = {variable: variable.value for variable in function.variables()}
        try:
            for variable, value in held.items():
                variable.save_value(value / scale)
            return np.reshape(scale * function.value, self.shape)
        finally:
            for variable, value in held.items():
                variable.save_value(value)


def closed_perspective(node: Any) -> Any:
    """CVXPY's own value is an assertion where the scale is near zero."""
    return _ClosedPerspective(node.f, node.args[0], node.f_recession)


def is_made_of_args(node: Any) -> bool:
    """Whether a node's class, shape, `args` and `settings` say all about it."""
    module = type(node).__module__
    known = module.startswith("cvxpy.") and not module.endswith(("suppfunc", "perspective"))
    return known and isinstance(node, (Atom, cp.Constraint, cp.Minimize))


def settings(node: Any) -> list[Any]:
    """What a node is made from beside its `args`, without a constraint's serial number."""
    data = list(node.get_data() or ())
    if isinstance(node, cp.Constraint):
        return [item for item in data if not (isinstance(item, int) and item == node.id)]
    return data


def attribute_names(variable: cp.Variable) -> set[str]:
    """The names of the attributes that a variable was declared with."""
    declared = variable.attributes.items()
    return {name for name, value in declared if value is not None and value is not False}


def has_attribute(variable: Any, name: str) -> bool:
    """Whether a variable was declared `boolean`, `diag`, with a `sparsity`, and so on."""
    return bool(getattr(variable, "attributes", {}).get(name))


def boolean_entries(variable: cp.Variable, twin: cp.Variable) -> cp.Expression:
    """The entries of `twin` in the places where the variable is boolean."""
    chosen = variable.attributes["boolean"]
    return twin if isinstance(chosen, bool | np.bool_) else twin[tuple(variable.boolean_idx)]


def value_of(holder: Any) -> Any:
    stored_sparse = has_attribute(holder, "sparsity") and hasattr(holder, "value_sparse")
    return holder.value_sparse if stored_sparse else holder.value


def assign(variable: cp.Variable, value: Any) -> None:
    """Set a variable to the nearest value that its attributes allow."""
    if has_attribute(variable, "sparsity"):
        # CVXPY's own projection warns, and in 1.6.0 fails.
        pattern, inside = tuple(variable.sparse_idx), np.zeros_like(value)
        inside[pattern] = value[pattern]
        assign_unchecked(variable, inside)
        return
    variable.project_and_assign(value)
    if has_attribute(variable, "diag"):
        # CVXPY cannot index the diagonal format that it has just stored.
        assign_unchecked(variable, sparse.csc_array(variable.value))


def assign_unchecked(variable: cp.Variable | cp.Parameter, value: Any) -> None:
    """Set a variable to any value, whatever its attributes."""
    variable.save_value(value)
