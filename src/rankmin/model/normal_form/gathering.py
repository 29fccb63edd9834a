"""Join what was written piece by piece: a loop's constraints and terms, and two inequalities."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.model import internals
from rankmin.model.normal_form.addends import (
    Addend,
    addends,
    entrywise_kind,
    flat,
    indexed,
    stacked,
    total,
)
from rankmin.model.normal_form.draft import COMPARISONS, Change, Draft, Rewrite
from rankmin.model.reuse import contents
from rankmin.model.summands import constant

_FEWEST_CONSTRAINTS = 8
_FEWEST_TERMS = 4


def as_comparisons(draft: Draft) -> None:
    """Write `Zero`, `NonNeg` and a single `SOC` with `==` and `<=`, which the other steps read."""
    rewrites = []
    for cone in draft.constraints:
        if type(cone) is cp.constraints.Zero:
            comparison = cone.args[0] == 0
        elif type(cone) is cp.constraints.NonNeg:
            comparison = cone.args[0] >= 0
        elif type(cone) is cp.SOC and cone.args[0].size == 1 and cone.args[1].size:
            head = indexed(cone.args[0])
            head = head if head.shape == () else cp.sum(cone.args[0])
            comparison = cp.norm(flat(cone.args[1])) <= head
        else:
            continue
        rewrites.append(Rewrite(Change.COMPARED, [cone], [comparison]))
    draft.apply(rewrites)


def gather_constraints(draft: Draft) -> None:
    """Make one constraint of those that differ only in their data and their indices."""
    comparisons = [one for one in draft.constraints if type(one) in COMPARISONS]
    loops, rewrites = defaultdict(list), []
    for constraint in comparisons if len(comparisons) >= _FEWEST_CONSTRAINTS else ():
        if len(constraint.shape) < 2 and constraint.size and (form := _pattern(constraint.expr)):
            loops[type(constraint), form].append(constraint)
    for (kind, _), loop in loops.items():
        if len(loop) >= _FEWEST_CONSTRAINTS:
            shapes = [one.shape for one in loop]
            together = kind(*(stacked([one.args[k] for one in loop], shapes) for k in (0, 1)))
            rewrites += [Rewrite(Change.GATHERED, loop, [together])] if together.is_dcp() else []
    draft.apply(rewrites)


def _pattern(node: Any) -> tuple[Any, ...] | None:
    """An expression's tree without its data and indices. None if `stacked` would gain nothing."""
    node = indexed(node)
    if isinstance(node, cp.Variable):
        return (node.id,)
    if not node.args:
        return (type(node), node.is_complex())
    if (kind := internals.operation(node) or entrywise_kind(node)) is None:
        return None
    parts = [_pattern(part) for part in node.args]
    return None if None in parts else (kind, *parts)


def join_opposites(draft: Draft) -> None:
    """Make an equation of `e <= 0` and `-e <= 0`."""
    by_shape, rewrites = defaultdict(list), []
    for constraint in draft.constraints:
        if type(constraint) is cp.constraints.Inequality and _pattern(constraint.expr):
            by_shape[constraint.shape].append(constraint)
    for alike in (alike for alike in by_shape.values() if len(alike) > 1):
        waiting: dict[Any, Any] = {}
        for constraint in {id(one): one for one in alike if one.expr.is_affine()}.values():
            if (other := waiting.pop(_fingerprints(constraint.expr, -1), None)) is not None:
                equation = other.args[0] == other.args[1]
                rewrites.append(Rewrite(Change.OPPOSITE, [other, constraint], [equation]))
            else:
                waiting[_fingerprints(constraint.expr, 1)] = constraint
    draft.apply(rewrites)


def are_opposite(first: Any, second: Any) -> bool:
    """Whether two affine expressions have the same addends, with opposite signs."""
    return bool(first.is_affine()) and _fingerprints(first, 1) == _fingerprints(second, -1)


def _fingerprints(expression: Any, sign: float) -> tuple[Any, ...]:
    """A key that only equal expressions share."""
    offset, keys = np.zeros(()), []
    for weight, node in addends(expression, float(sign)):
        if (value := constant(node)) is None:
            keys.append((contents(weight), _fingerprint(node)))
        else:
            offset = offset + weight * value
    # Infinite and missing bounds are left for lowering to judge.
    data = (
        contents(np.broadcast_to(offset, expression.shape)) if np.isfinite(offset).all() else sign
    )
    return expression.shape, data, frozenset((key, keys.count(key)) for key in keys)


def _fingerprint(node: Any) -> Any:
    if type(node) is cp.Constant:
        return contents(node.value)
    if internals.operation(node) is None:
        return id(node)
    return type(node), node.shape, contents(internals.settings(node)), *map(_fingerprint, node.args)


def gather_sums(draft: Draft) -> None:
    """Write like terms as one, in the cost and in each scalar inequality."""
    if (cost := _gathered(draft.cost)) is not None:
        draft.cost = cost
        draft.rewrites.append(Rewrite(Change.SUMMED))
    rewrites = []
    for constraint in draft.constraints:
        is_scalar = type(constraint) is cp.constraints.Inequality and constraint.shape == ()
        if is_scalar and (low := _gathered(constraint.args[0])) is not None:
            rewrites.append(Rewrite(Change.SUMMED, [constraint], [low <= constraint.args[1]]))
    draft.apply(rewrites)


def _gathered(expression: Any) -> cp.Expression | None:
    """A convex scalar with each long run of like terms as one; None if it has no such run."""
    runs: dict[tuple[Any, bool], list[tuple[Addend, Any]]] = defaultdict(list)
    kept = []
    for term in (terms := list(_terms(expression))):
        if (inner := _squared(term.node)) is not None and term.weight > 0:
            runs["squares", inner.is_complex()].append((term, inner))
        elif (kind := entrywise_kind(atom := _summed(term.node))) is not None:
            runs[kind, term.weight > 0].append((term, atom))
        else:
            kept.append(term)
    for (kind, _), run in runs.items():
        if len(run) < _FEWEST_TERMS:
            kept += [term for term, _ in run]
            continue
        weights = np.concatenate([np.full(node.size, term.weight) for term, node in run])
        entries = stacked([node for _, node in run])
        if kind != "squares":
            kept.append(Addend(1.0, weights @ entries))
        elif np.ptp(weights):
            kept.append(Addend(1.0, cp.sum_squares(cp.multiply(np.sqrt(weights), entries))))
        else:
            kept.append(Addend(float(weights[0]), cp.sum_squares(entries)))
    if len(kept) == len(terms):
        return None
    return whole if (whole := total(kept, ())).is_convex() else None


def _terms(scalar: Any, weight: float = 1.0) -> Iterator[Addend]:
    """The addends of a scalar, and those of a list that it sums with `cp.sum(cp.hstack(...))`."""
    for factor, node in addends(scalar, weight):
        listed = _summed(node)
        if internals.is_stack(listed) and listed is not node:
            for part in listed.args:
                part = indexed(part) if indexed(part).shape == () and part.size == 1 else part
                yield from _terms(cp.sum(part) if part.ndim else part, np.asarray(factor).item())
        else:
            yield Addend(np.asarray(factor).item(), node)


def _summed(scalar: Any) -> Any:
    return scalar.args[0] if internals.operation(scalar) == "sum" else scalar


def _squared(scalar: Any) -> cp.Expression | None:
    """The affine e of any way to write `sum_squares(e)`."""
    node = _summed(scalar)
    if isinstance(node, cp.quad_over_lin):
        inner = node.args[0] if np.array_equal(np.asarray(constant(node.args[1])), 1) else None
    elif entrywise_kind(node) and internals.exponent(node) == 2:
        inner = node.args[0]
        if isinstance(inner, cp.abs) or internals.is_euclidean_norm(inner):
            inner = inner.args[0]
    else:
        return None
    return inner if inner is not None and inner.is_affine() and inner.ndim <= 2 else None


def root_squares(draft: Draft) -> None:
    """Write `sum_squares(e) <= c` as a bound on the norm, and `square(e) <= c` as one on `abs`."""
    rewrites = []
    for constraint in draft.constraints:
        if type(constraint) is not cp.constraints.Inequality:
            continue
        parts = addends(constraint.expr)
        moving = [part for part in parts if constant(part.node) is None]
        if len(moving) != 1 or (inner := _squared(node := moving[0].node)) is None:
            continue
        offsets = (weight * constant(part) for weight, part in parts if part is not node)
        most = -sum(offsets, np.zeros(())) / moving[0].weight
        if inner.is_constant() or not (np.all(moving[0].weight > 0) and np.all(most > 0)):
            continue
        if inner.shape == node.shape:
            rooted = cp.abs(inner) <= np.sqrt(most)
        elif node.size == 1:
            rooted = cp.norm(flat(inner)) <= np.sqrt(most.min())
        else:
            continue
        rewrites.append(Rewrite(Change.ROOTED, [constraint], [rooted]))
    draft.apply(rewrites)
