"""Remove the variables that only name something: those that equations define, and epigraphs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array
from rankmin.model import internals, signs
from rankmin.model.normal_form.addends import (
    Addend,
    addends,
    entry_numbers,
    indexed,
    stacked,
    total,
)
from rankmin.model.normal_form.draft import (
    COMPARISONS,
    MIRRORED,
    Change,
    Draft,
    Rewrite,
    is_zero,
    variables_in,
)
from rankmin.model.normal_form.gathering import are_opposite
from rankmin.model.summands import constant
from rankmin.model.trees import evaluated, is_arithmetic, nodes

# Each round halves a chain of definitions. A long recurrence is better left as equations.
_ROUNDS = 3
_MOST_GROWTH = 3  # of the coefficients that a variable and its definition account for
_MOST_BOUNDS = 3  # a maximum of more is no simpler than its epigraph
_RESTATED = {"nonneg", "nonpos", "bounds", "complex", *MIRRORED}
_RISING: tuple[type, ...] = (
    cp.maximum,
    cp.max,
    cp.sum_largest,
    cp.log_sum_exp,
    cp.exp,
    cp.logistic,
)
_RISING += (cp.minimum, cp.min, cp.log, cp.log1p)
_RISING_FROM_ZERO = (cp.abs, cp.norm1, cp.norm_inf, cp.quad_over_lin, cp.huber)

Removal = tuple[Rewrite, cp.Expression]


@dataclass(frozen=True, eq=False)
class _Solved:
    """A constraint, solved for an addend that holds entries of one variable."""

    constraint: Any
    pivot: Addend
    parts: list[Addend]

    @property
    def rest(self) -> list[Addend]:
        return [part for part in self.parts if part is not self.pivot]

    @cached_property
    def other_side(self) -> cp.Expression:
        moved = [Addend(-weight / self.pivot.weight, node) for weight, node in self.rest]
        return total(moved, self.constraint.shape)


def substitute_definitions(draft: Draft) -> None:
    """Replace each variable that equations give as an affine function of others."""
    _remove_in_rounds(draft, 0, _definition)


def fold_epigraphs(draft: Draft) -> None:
    """Replace t by f, where `f <= t` holds it up and everything else would have it lower.

    The same goes for a hypograph, `t <= f`.
    """
    for sign in (1, -1):
        _remove_in_rounds(draft, sign, partial(_epigraph, sign))


class _Uses:
    """Where the variables of a draft appear, by their `id`."""

    def __init__(self, draft: Draft) -> None:
        self.counted = set(map(id, variables_in(*draft.counted)))
        self.roots: dict[int, list[Any]] = defaultdict(list)
        roots = [draft.cost, *draft.counted, *draft.constraints]
        for root in roots:
            for variable in variables_in(root):
                self.roots[id(variable)].append(root)
        # These hold variables where no substitution reaches.
        closed = [node for node in nodes(roots) if node.args and not is_arithmetic(node)]
        closed = [node for node in closed if not internals.is_made_of_args(node)]
        self.pinned = set(map(id, variables_in(*closed)))
        self._reads: dict[int, Counter[int]] = {}

    def beside(self, variable: Any, constraints: list[Any]) -> list[Any]:
        skipped = set(map(id, constraints))
        return [root for root in self.roots[id(variable)] if id(root) not in skipped]

    def reads(self, root: Any) -> Counter[int]:
        """Roughly how many coefficients each variable has in the rows of a root."""
        if id(root) not in self._reads:
            self._reads[id(root)] = Counter()
            _count_reads(root, root.size, self._reads[id(root)])
        return self._reads[id(root)]


def _count_reads(node: Any, count: float, reads: Any) -> None:
    kind = internals.operation(node)
    if isinstance(node, cp.Variable):
        reads[id(node)] += count
    elif kind == "matmul":
        factor = node.args[0] if node.args[0].is_constant() else node.args[1]
        value: Any = factor.value if type(factor) is cp.Constant else None
        count *= node.args[1].shape[0] * (value.nnz / factor.size if sparse.issparse(value) else 1)
    elif kind == "sum":
        count *= node.args[0].size / max(node.size, 1)
    elif kind == "move":
        count /= len(node.args)
    for part in node.args:
        _count_reads(part, count if kind else part.size, reads)


def _remove_in_rounds(
    draft: Draft, side: int, removal_of: Callable[[Any, list[_Solved], _Uses], Removal | None]
) -> None:
    """No variable of one round appears in the constraints that give the value of another."""
    for _ in range(_ROUNDS):
        if not (candidates := _candidates(draft, side)):
            return
        uses, removals = _Uses(draft), []
        gone, needed = set[int](), set(uses.pinned)
        # Ranks and cones are best left on the variables that have them.
        candidates.sort(key=lambda c: (id(c[0]) in uses.counted, _declared(c[0])))
        for variable, solved in candidates:
            if id(variable) in needed:
                continue
            if (removal := removal_of(variable, solved, uses)) is None:
                continue
            if gone.isdisjoint(held := set(map(id, variables_in(*removal[0].before)))):
                removals.append(removal)
                gone.add(id(variable))
                needed |= held
        if not (removals and draft.remove(removals)):
            return


def _declared(variable: Any) -> int:
    return len(internals.attribute_names(variable))


def _candidates(draft: Draft, side: int) -> list[tuple[Any, list[_Solved]]]:
    """Variables with their bounds from below (side 1), from above (-1), or their equations (0)."""
    kind = cp.constraints.Inequality if side else cp.constraints.Equality
    found: dict[int, tuple[Any, list[_Solved]]] = {}
    for constraint in draft.constraints:
        if type(constraint) is not kind or not constraint.size or len(constraint.shape) > 2:
            continue
        parts = addends(constraint.expr)
        sources = [indexed(part.node) for part in parts]
        times = Counter(map(id, sources))
        for part, source in zip(parts, sources, strict=True):
            if not isinstance(source, cp.Variable) or times[id(source)] > 1:
                continue
            if part.node.size == constraint.size and (not side or np.all(side * part.weight < 0)):
                solved = _Solved(constraint, part, parts)
                found.setdefault(id(source), (source, []))[1].append(solved)
    return [
        (variable, solved)
        for variable, solved in found.values()
        if "lift_definition" not in vars(variable)
        and sum(one.constraint.size for one in solved) >= variable.size
        and not all(map(_is_fixed, solved))
    ]


def _is_fixed(solved: _Solved) -> bool:
    return all(part is solved.pivot or part.node.is_constant() for part in solved.parts)


def _covers(variable: Any, solved: list[_Solved]) -> Iterator[tuple[list[Any], cp.Expression]]:
    """Constraints that name each entry of the variable once, with what they set against it."""
    pieces = [one for one in solved if one.constraint.size < variable.size]
    groups = [[one] for one in solved if one.constraint.size == variable.size]
    if sum(one.constraint.size for one in pieces) > variable.size:
        pieces = [one for one in pieces if not _is_fixed(one)]
    every = np.arange(variable.size)
    for group in [*groups, pieces] if pieces else groups:
        numbers = np.concatenate([entry_numbers(one.pivot.node, every).ravel() for one in group])
        others = variables_in(*(part.node for one in group for part in one.rest))
        if not np.array_equal(np.sort(numbers), every) or any(v is variable for v in others):
            continue
        data = (constant(part.node) for one in group for part in one.rest)
        if not all(np.isfinite(value).all() for value in data if value is not None):
            continue
        sides = [one.other_side for one in group]
        value = sides[0] if len(sides) == 1 and (numbers == every).all() else stacked(sides)
        if (numbers != every).any():
            value = value[np.argsort(numbers)]
        if value.shape != variable.shape:
            value = cp.reshape(value, variable.shape, order="C")
        yield [one.constraint for one in group], value


def _definition(variable: Any, solved: list[_Solved], uses: _Uses) -> Removal | None:
    if not internals.attribute_names(variable) <= _RESTATED or internals.hidden_parts(variable):
        return None
    for equations, value in _covers(variable, solved):
        sources = set(map(id, variables_in(value)))
        if not sources or value.is_complex() != variable.is_complex():
            continue
        # In `L + S == M` with a term on each, the equation is the problem and names nothing.
        if id(variable) in uses.counted and sources & uses.counted:
            continue
        reads = sum(uses.reads(root)[id(variable)] for root in uses.beside(variable, equations))
        stored = sum(sum(uses.reads(equation).values()) for equation in equations)
        if reads * (stored / variable.size - 1) > _MOST_GROWTH * (reads + stored):
            continue
        if (implied := _attributes_as_constraints(variable, value)) is not None:
            return Rewrite(Change.DEFINED, equations, implied, variable), value
    return None


def _attributes_as_constraints(variable: Any, value: Any) -> list[Any] | None:
    """What a variable's declaration asks of its value. None if that value may lack a symmetry."""
    names, stated = internals.attribute_names(variable), []
    if names & MIRRORED and ("complex" in names or value.ndim != 2 or not is_zero(value - value.H)):
        return None
    for name, sign in (("nonneg", 1), ("nonpos", -1), ("PSD", 1), ("NSD", -1)):
        if name in names:
            signed = value if sign > 0 else -value
            stated.append(signed >> 0 if name in MIRRORED else signed >= 0)
    if "bounds" in names:
        if any(map(sparse.issparse, variable.bounds)):
            return None
        low, high = (np.broadcast_to(side, value.shape) for side in variable.bounds)
        stated += [value >= low] if np.isfinite(low).any() else []
        stated += [value <= high] if np.isfinite(high).any() else []
    return stated


def _epigraph(sign: int, variable: Any, solved: list[_Solved], uses: _Uses) -> Removal | None:
    """The tightest of the bounds that hold `sign * variable` up, if that is its best value."""
    names = internals.attribute_names(variable)
    if id(variable) in uses.counted or not names <= {"nonneg"}:
        return None
    if sum(one.constraint.size for one in solved) > _MOST_BOUNDS * variable.size:
        return None
    covers = list(_covers(variable, solved))
    bounds = [constraint for constraints, _ in covers for constraint in constraints]
    moving = [value for _, value in covers if not value.is_constant()]
    fixed = [value for _, value in covers if value.is_constant()]
    if not moving or not (others := uses.beside(variable, bounds)):
        return None
    if sign < 0:
        best = cp.minimum(*moving, *fixed) if len(covers) > 1 else moving[0]
    else:
        best = _highest(moving, [*fixed, cp.Constant(0.0)] if names else fixed)
    for root in others:
        if isinstance(root, cp.Constraint) and type(root) is not cp.constraints.Inequality:
            return None
        if not _is_monotone(getattr(root, "expr", root), sign, variable, best):
            return None
    implied = [best >= 0] if names and sign < 0 else []
    return Rewrite(Change.FOLDED, bounds, implied, variable), best


def _highest(moving: list[Any], fixed: list[Any]) -> cp.Expression:
    if len(moving) == 2 and are_opposite(*moving):
        moving = [cp.abs(moving[0])]
    if any(map(signs.is_nonneg, moving)):
        fixed = [floor for floor in fixed if not signs.is_nonneg(-floor)]
    return cp.maximum(*moving, *fixed) if len(moving + fixed) > 1 else moving[0]


def _is_monotone(node: Any, sign: int, variable: Any, best: Any) -> bool:
    """Whether `sign * node` rises with each entry of the variable, on its way to `best`.

    The root is convex by the rules of DCP. So on that way the argument of a convex atom falls,
    and that of a concave one rises and stays in its domain.
    """
    if node is variable:
        return sign > 0
    if not any(held is variable for held in variables_in(node)):
        return True
    kind, parts, power = internals.operation(node), node.args, internals.exponent(node) or 0
    if kind in ("scale", "matmul", "divide"):
        factor, other = parts if parts[0].is_constant() else parts[::-1]
        sides = [side for side in (1, -1) if signs.is_nonneg(side * factor)]
        return bool(sides) and _is_monotone(other, sign * sides[0], variable, best)
    if kind == "negate":
        return _is_monotone(parts[0], -sign, variable, best)
    if kind in ("add", "sum", "trace", "move") or isinstance(node, _RISING) or 0 < power < 1:
        return all(_is_monotone(part, sign, variable, best) for part in parts)
    if isinstance(node, _RISING_FROM_ZERO) or internals.is_euclidean_norm(node) or power > 1:
        if not all(part.is_constant() for part in parts[1:]):
            return False
        lowest = internals.replaced(parts[0], {id(variable): best})
        return _is_monotone(parts[0], sign, variable, best) and signs.is_nonneg(lowest)
    return False


def stated_ranges(variables: list[Any], constraints: list[Any]) -> dict[int, list[Array]]:
    """By `id`, the least and the greatest values that constraints on one variable alone allow."""
    ranges = {id(v): [np.full(v.shape, -np.inf), np.full(v.shape, np.inf)] for v in variables}
    for constraint in constraints:
        if type(constraint) not in COMPARISONS:
            continue
        parts = addends(constraint.expr)
        moving = [part for part in parts if not part.node.is_constant()]
        if len(moving) != 1 or id(source := indexed(moving[0].node)) not in ranges:
            continue
        if moving[0].node.shape != constraint.shape or constraint.expr.is_complex():
            continue
        limit = np.ravel(evaluated(_Solved(constraint, moving[0], parts).other_side))
        entries = entry_numbers(moving[0].node, np.arange(source.size)).ravel().astype(int)
        weights = np.broadcast_to(moving[0].weight, constraint.shape).ravel()
        low, high = (side.reshape(-1) for side in ranges[id(source)])
        is_equation = type(constraint) is cp.constraints.Equality
        np.maximum.at(low, entries, np.where(is_equation | (weights < 0), limit, -np.inf))
        np.minimum.at(high, entries, np.where(is_equation | (weights > 0), limit, np.inf))
    return ranges
