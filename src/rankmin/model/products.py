"""Make a model with products and 0/1 variables convex, by giving each product a variable.

What is convex where it stands is left as it is. The definitions of the new variables, and the
entries that must be 0 or 1, then go to the program beside the convex constraints.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.lift_vectors import on_vectors, undefined_lifts
from rankmin.model.terms import Minimize, RankLimit, RankSum, distinct_terms
from rankmin.model.trees import is_plainly_convex, nodes, variables_and_parameters

MOST_PRODUCTS = 20_000_000  # of two numbers, in one evaluation of the model
_HIGHEST_POWER = 16
_SHOWN = 200  # characters of an expression, in an error


class Curvature(Enum):
    CONCAVE, AFFINE, CONVEX = -1, 0, 1

    def holds_for(self, node: Any) -> bool:
        tests = {-1: node.is_concave, 0: node.is_affine, 1: node.is_convex}
        return bool(tests[self.value]())


class Definition(NamedTuple):
    """`result = left @ right`, where the entries by rows fill stacks of these dimensions.

    `shape` has the length of the stacks, the rows of `left`, its columns, and those of `right`.
    A real result is the product's real part.
    """

    left: cp.Expression
    right: cp.Expression
    result: cp.Expression
    shape: tuple[int, int, int, int]

    def pairs(self) -> tuple[Array, Array, Array]:
        """For each product of two numbers, its entry of the result and those of its factors."""
        _, rows, inner, columns = self.shape
        stack, row, term, column = np.indices(self.shape).reshape(4, -1)
        row = stack * rows + row
        return row * columns + column, row * inner + term, (stack * inner + term) * columns + column


@dataclass(frozen=True)
class Nonconvex:
    """What is left over from a model's convex part.

    Attributes:
        definitions: In an order in which they can be evaluated.
        bits: The expressions whose entries are 0 or 1.
    """

    definitions: Sequence[Definition] = ()
    bits: Sequence[cp.Expression] = ()

    @property
    def expressions(self) -> list[cp.Expression]:
        return [*(side for definition in self.definitions for side in definition[:3]), *self.bits]

    def on(self, expressions: Sequence[cp.Expression]) -> "Nonconvex":
        """The same with others in the place of its `expressions`."""
        definitions = [
            Definition(*expressions[3 * k : 3 * k + 3], shape=definition.shape)  # type: ignore[misc]
            for k, definition in enumerate(self.definitions)
        ]
        return Nonconvex(definitions, expressions[3 * len(definitions) :])


@dataclass(frozen=True)
class Convexified:
    """A problem in CVXPY's convex rules, which is the user's where `nonconvex` holds too.

    Attributes:
        successors: What stands for each of the user's constraints, in their order.
        twins: Each boolean variable and lifted matrix, with the expression that stands for it.
    """

    objective: Minimize
    bounds: list[RankLimit]
    constraints: list[Any]
    successors: list[Any]
    nonconvex: Nonconvex = Nonconvex()
    twins: Sequence[tuple[cp.Variable, cp.Expression]] = ()

    @cached_property
    def variables(self) -> list[cp.Variable]:
        terms = (term.expression for term in distinct_terms(self.objective, self.bounds))
        parts = [self.objective.minimized.cost, *terms, *self.constraints]
        return variables_and_parameters([*parts, *self.nonconvex.expressions])[0]


def convexified(
    objective: Minimize,
    bounds: list[RankLimit],
    constraints: list[Any],
    multiplied: Collection[int] = (),
) -> Convexified | None:
    """None for a problem that is convex but for its rank terms.

    Squares of the variables whose ids are `multiplied` become products even where they are convex.
    """
    terms, cost = distinct_terms(objective, bounds), objective.minimized.cost
    roots = [cost, *(term.expression for term in terms), *constraints]
    found = nodes(roots)
    booleans = [
        v for v in found if type(v) is cp.Variable and internals.has_attribute(v, "boolean")
    ]
    lifts = undefined_lifts(found, [*constraints, *bounds])
    convex = cost.is_convex() and all(term.expression.is_affine() for term in terms)
    plain = convex and not booleans and not lifts
    if plain and all(is_plainly_convex(c) or c.is_dcp() for c in constraints):
        return None
    reader = _Reader(booleans, [bits for lift in lifts for bits in lift.bits])
    roots += [rule for lift in lifts for rule in lift.rules]
    if lifts:
        substitutes = on_vectors(found, lifts)
        roots = [internals.replaced(root, substitutes) for root in roots]
    if multiplied:
        roots = reader.without_squares(roots, multiplied)
    cost, counted, rules = roots[0], roots[1 : 1 + len(terms)], roots[1 + len(terms) :]
    restated = {
        term.key: replace(term, expression=new, written=term.expression)
        if (new := reader.restated(expression, Curvature.AFFINE)) is not term.expression
        else term
        for term, expression in zip(terms, counted, strict=True)
    }

    def on_new_terms(ranks: RankSum, rest: Any) -> RankSum:
        return RankSum(tuple((weight, restated[term.key]) for weight, term in ranks.terms), rest)

    minimized = on_new_terms(objective.minimized, reader.restated(cost, Curvature.CONVEX))
    successors = {id(rule): reader.constraint(rule) for rule in rules}
    return Convexified(
        objective.with_minimized(minimized),
        [RankLimit(on_new_terms(bound.excess, bound.excess.rest)) for bound in bounds],
        [*successors.values(), *reader.added],
        [successors[id(rule)] for rule in rules[: len(constraints)]],
        Nonconvex(reader.definitions, reader.bits),
        [*reader.twins, *((lift.matrix, lift.outer) for lift in lifts)],
    )


def signed_powers(found: list[Any]) -> list[Any]:
    """The whole powers among these nodes that keep their arguments from being negative."""
    return [node for node in found if _has_a_sign(node)]


def compares_lengths(constraint: Any) -> bool:
    """Whether its successor compares the squares of its sides."""
    is_comparison = type(constraint) in (cp.constraints.Equality, cp.constraints.Inequality)
    return is_comparison and not constraint.is_dcp() and _are_lengths(constraint.args)


def _has_a_sign(node: Any) -> bool:
    """Whether it is a whole power, such as a cube, that CVXPY defines from zero upwards."""
    exponent = internals.exponent(node)
    whole = exponent is not None and exponent > 2 and exponent.is_integer()
    return whole and not node.is_constant() and bool(node.domain)


@dataclass
class _Reader:
    """Rewrites expressions from the top down, and collects what it adds."""

    booleans: list[cp.Variable]
    bits: list[cp.Expression]
    definitions: list[Definition] = field(default_factory=list)
    added: list[cp.Constraint] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.twins = [(v, cp.Variable(v.shape, name=v.name())) for v in self.booleans]
        self.bits += [internals.boolean_entries(variable, twin) for variable, twin in self.twins]
        self.added += [side for bits in self.bits for side in (bits >= 0, bits <= 1)]
        self._twinned: dict[int, Any] = {id(variable): twin for variable, twin in self.twins}
        self._held = [rule for variable in self.booleans for rule in variable.domain]
        self.added += [internals.replaced(rule, self._twinned) for rule in self._held]
        self._done: dict[tuple[int, Curvature], tuple[Any, Any]] = {}
        self._count = 0

    def without_squares(self, roots: list[Any], ids: Collection[int]) -> list[Any]:
        """The roots, with a product for each square or capped length of only these variables."""

        def is_within(node: Any) -> bool:
            twinned = internals.replaced(node.args[0], self._twinned)
            variables = [v for v in node.variables() if not internals.has_attribute(v, "boolean")]
            return twinned.is_affine() and all(v.id in ids for v in variables)

        def squared(root: Any) -> Any:
            is_cap = type(root) is cp.constraints.Inequality and _are_lengths(root.args)
            if is_cap and root.args[1].is_constant() and not root.args[0].is_constant():
                length = root.args[0]
                if is_within(length) and (length.args[0].is_complex() or length.size == 1):
                    self.added.append(self._squared_length(length) <= cp.square(root.args[1]))
            return internals.replaced(root, substitutes)

        squares = [node for node in nodes(roots) if _is_square(node) and is_within(node)]
        substitutes = {id(node): self.restated(node, Curvature.AFFINE) for node in squares}
        return list(map(squared, roots))

    def constraint(self, constraint: Any) -> Any:
        twinned = internals.replaced(constraint, self._twinned) if self.twins else constraint
        if twinned.is_dcp():
            return twinned
        kind, sides = type(constraint), constraint.args
        if kind in (cp.constraints.Equality, cp.constraints.Inequality):
            sides = [cp.square(side) for side in sides] if _are_lengths(sides) else sides
            self._held += sides  # so that no other node takes their ids
        wanted = {
            cp.constraints.Inequality: (Curvature.CONVEX, Curvature.CONCAVE),
            cp.constraints.NonNeg: (Curvature.CONCAVE,),
        }.get(kind, (Curvature.AFFINE,) * len(sides))
        return constraint.copy([self.restated(*pair) for pair in zip(sides, wanted, strict=True)])

    def restated(self, node: Any, wanted: Curvature) -> Any:
        """An expression of that curvature, which equals the node where the definitions hold."""
        twinned = internals.replaced(node, self._twinned) if self.twins else node
        if wanted.holds_for(twinned):
            return twinned
        if (key := (id(node), wanted)) not in self._done:
            # The node is kept, so that no other takes its id.
            known = self._done.get((id(node), Curvature.AFFINE))
            self._done[key] = known or (node, self._rewritten(node, wanted))
        return self._done[key][1]

    def _rewritten(self, node: Any, wanted: Curvature) -> Any:
        if not internals.is_atom(node) or isinstance(node, cp.perspective):
            raise InputError(_refusal(node))
        varying = [part for part in node.args if not part.is_constant()]
        if internals.is_product(node) and len(varying) == 2:
            if wanted is not Curvature.AFFINE:
                return self.restated(node, Curvature.AFFINE)
            left, right = (self.restated(part, wanted) for part in node.args)
            return self._times(left, right, node)
        bends = {Curvature.CONVEX: node.is_atom_convex(), Curvature.CONCAVE: node.is_atom_concave()}
        if bends.get(wanted, all(bends.values())):
            for kept in (wanted, Curvature.AFFINE):  # a new variable has lost its product's sign
                pairs = ((part, _passed_on(node, k, kept)) for k, part in enumerate(node.args))
                new = internals.rebuilt(node, [self.restated(*pair) for pair in pairs])
                if wanted.holds_for(new):
                    return new
        if wanted is not Curvature.AFFINE:
            return self.restated(node, Curvature.AFFINE)
        return self._quadratic(node)

    def _quadratic(self, node: Any) -> Any:
        """A variable for an atom that is made of products."""
        inner, exponent = node.args[0], internals.exponent(node)
        if exponent == 2 and _is_length(inner):
            return self._squared_length(inner)
        if exponent is not None and exponent.is_integer() and 1 <= exponent <= _HIGHEST_POWER:
            base = self.restated(inner, Curvature.AFFINE)
            self.added += [base >= 0] if _has_a_sign(node) else []
            return self._power(base, int(exponent))
        if isinstance(node, cp.quad_over_lin) and node.args[1].is_constant():
            return self._squares(inner, getattr(node, "axis", None), node.shape) / node.args[1]
        if isinstance(node, cp.QuadForm):
            column = cp.vec(self.restated(inner, Curvature.AFFINE), order="C")
            image = self.restated(node.args[1], Curvature.AFFINE) @ column
            return self._defined(
                _conjugate(column), image, (1, 1, column.size, 1), node.shape, True
            )
        if _is_length(node):
            length = cp.Variable(node.shape, nonneg=True)
            self.added.append(self._power(length, 2) == self._squared_length(node))
            return length
        raise InputError(_refusal(node))

    def _power(self, base: Any, exponent: int) -> Any:
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._defined(half, half, (base.size, 1, 1, 1), base.shape)
        return (
            self._defined(square, base, (base.size, 1, 1, 1), base.shape)
            if exponent % 2
            else square
        )

    def _squared_length(self, node: Any) -> Any:
        each = isinstance(node, cp.abs)
        return self._squares(node.args[0], () if each else node.axis, node.shape)

    def _squares(self, entries: Any, axis: Any, shape: tuple[int, ...]) -> Any:
        """The sums of squared moduli along some axes; None stands for all."""
        while isinstance(entries, cp.abs):
            entries = entries.args[0]
        entries = self.restated(entries, Curvature.AFFINE)
        axes = range(entries.ndim) if axis is None else np.atleast_1d(axis).astype(int).tolist()
        numbers = np.arange(entries.size).reshape(entries.shape)
        order = np.moveaxis(numbers, list(axes), range(-len(axes), 0)).ravel()
        if (np.diff(order) < 0).any():
            entries = cp.vec(entries, order="C")[order]
        count = int(np.prod(shape))
        stacks = count, 1, entries.size // count, 1
        return self._defined(_conjugate(entries), entries, stacks, shape, is_real=True)

    def _times(self, left: Any, right: Any, node: Any) -> Any:
        if internals.operation(node) == "scale":
            sides = (_broadcast(side, node.shape) for side in (left, right))
            return self._defined(*sides, (node.size, 1, 1, 1), node.shape)  # type: ignore[call-arg]
        stack, inner = node.shape[:-2] if max(left.ndim, right.ndim) > 2 else (), left.shape[-1]
        if stack and min(left.ndim, right.ndim) < 2:
            raise InputError(f"reshape the vector in {str(node)[:_SHOWN]} to a matrix")
        rows, columns = (
            left.shape[-2] if left.ndim > 1 else 1,
            right.shape[-1] if right.ndim > 1 else 1,
        )
        if stack:
            left = _broadcast(left, (*stack, rows, inner))
            right = _broadcast(right, (*stack, inner, columns))
        return self._defined(left, right, (int(np.prod(stack)), rows, inner, columns), node.shape)

    def _defined(
        self,
        left: Any,
        right: Any,
        stacks: tuple[int, int, int, int],
        shape: tuple[int, ...],
        is_real: bool = False,
    ) -> cp.Variable:
        self._count += int(np.prod(stacks, dtype=float))
        if self._count > MOST_PRODUCTS:
            raise InputError(
                f"the model multiplies more than {MOST_PRODUCTS:,} pairs of unknown numbers, which "
                "is the limit; index the factors so that only the entries needed are multiplied"
            )
        is_complex = (left.is_complex() or right.is_complex()) and not is_real
        result = cp.Variable(shape, complex=is_complex, name=f"product{len(self.definitions)}")
        self.definitions.append(Definition(left, right, result, stacks))
        return result


def _passed_on(node: Any, place: int, wanted: Curvature) -> Curvature:
    """What an atom needs of one argument, to have a curvature itself."""
    if wanted is not Curvature.AFFINE and node.is_incr(place):
        return wanted
    if wanted is not Curvature.AFFINE and node.is_decr(place):
        return Curvature(-wanted.value)
    return Curvature.AFFINE


def _is_length(node: Any) -> bool:
    single = isinstance(node, cp.norm1) and node.args[0].size == 1
    return isinstance(node, cp.abs) or internals.is_euclidean_norm(node) or single


def _is_square(node: Any) -> bool:
    is_sum = isinstance(node, cp.quad_over_lin | cp.QuadForm) and node.args[1].is_constant()
    return (is_sum or internals.exponent(node) == 2) and not node.is_constant()


def _are_lengths(sides: list[Any]) -> bool:
    """Lengths that are compared with each other or with sizes are compared as squares."""
    return all((side.is_constant() and side.is_nonneg()) or _is_length(side) for side in sides)


def _conjugate(expression: Any) -> Any:
    return cp.conj(expression) if expression.is_complex() else expression


def _broadcast(expression: Any, shape: tuple[int, ...]) -> Any:
    if expression.shape == shape:
        return expression
    places = np.broadcast_to(np.arange(expression.size).reshape(expression.shape), shape)
    return cp.vec(expression, order="C")[places.ravel()]


def _refusal(node: Any) -> str:
    if internals.is_quotient(node) or isinstance(node, cp.quad_over_lin):
        advice = "for a ratio n / d, make a variable t and write t * d <= n, or >= or =="
    elif (exponent := internals.exponent(node)) is not None:
        advice = (
            "make a variable t for it, and write t * x == 1 for a reciprocal"
            if exponent < 0
            else "make a variable t for it, and write t * t == x for a root"
        )
    elif isinstance(node, cp.max | cp.maximum | cp.min | cp.minimum | cp.norm1 | cp.norm_inf):
        advice = "write it with abs, or choose among its cases with boolean variables"
    elif isinstance(node, cp.Prod):
        advice = "multiply the entries one by one, with *"
    else:
        advice = "only products, squares, quad_form, abs and the 2-norm may bend either way"
    return f"{str(node)[:_SHOWN]} is not convex where it stands, by CVXPY's rules (DCP): {advice}"
