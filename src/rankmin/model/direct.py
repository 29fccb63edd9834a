"""Lower affine and semidefinite constraints, and those on norms, without CVXPY's compiler."""

from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, Sparse, compressed, selection, stack_rows, widened
from rankmin.core.program.cones import Cones
from rankmin.core.program.operators import AffineOperator
from rankmin.core.program.relaxation import semidefinite
from rankmin.core.program.stack import Stack
from rankmin.model import epigraphs, internals
from rankmin.model.affine import AffineReader, leaves, picked, real_part
from rankmin.model.maps import AffineMap, Lowered

_KNOWN_ATTRIBUTES = {"nonneg", "nonpos", "symmetric", "PSD", "NSD", "complex", "hermitian"}
_KINDS = (cp.constraints.Equality, cp.constraints.Inequality, cp.constraints.PSD)


def is_plain(constraints: list[Any], expressions: list[Any]) -> bool:
    if not all(type(c) in _KINDS and c.expr.size for c in constraints):
        return False
    if any(c.expr.ndim != 2 for c in constraints if isinstance(c, cp.constraints.PSD)):
        return False
    within = (leaf for c in constraints for leaf in epigraphs.nested_leaves(c.expr))
    if not all(_is_plain_variable(leaf) or epigraphs.has_epigraph(leaf) for leaf in within):
        return False
    return all(_is_plain_variable(leaf) for node in expressions for leaf in leaves(node))


def _is_plain_variable(leaf: Any) -> bool:
    return (
        isinstance(leaf, cp.Variable)
        and (attributes := internals.attribute_names(leaf)) <= _KNOWN_ATTRIBUTES
        and (leaf.ndim == 2 or attributes <= {"nonneg", "nonpos", "complex"})
    )


def lower_plain(constraints: list[Any], expressions: list[Any]) -> Lowered:
    """The expressions must include every variable."""
    variables = [node for node in expressions if isinstance(node, cp.Variable)]
    maps, width = {}, 0
    for variable in variables:
        maps[variable.id] = _new_unknowns(variable, width)
        width = maps[variable.id].shape[1]
    atoms: dict[int, tuple[Any, int]] = {}
    for leaf in (leaf for c in constraints for leaf in epigraphs.nested_leaves(c.expr)):
        if not isinstance(leaf, cp.Variable) and id(leaf) not in atoms:
            atoms[id(leaf)] = leaf, width
            width += epigraphs.unknown_count(leaf)

    def leaf_map(leaf: Any) -> AffineOperator:
        if id(leaf) in atoms:
            F = epigraphs.epigraph_map(*atoms[id(leaf)], width)
        else:
            F = widened(maps[leaf.id], width)
        return AffineOperator(F, np.zeros(leaf.size))

    read = AffineReader(leaf_map, width)
    above = epigraphs.Epigraphs(read)
    for atom, first in atoms.values():
        above.add(atom, first)
    zero, nonneg, psd = [], [], []
    for variable in variables:
        attributes = internals.attribute_names(variable)
        nonneg += [read(variable)] if "nonneg" in attributes else []
        nonneg += [read(-variable)] if "nonpos" in attributes else []
        psd += [_hermitian_part(read(variable))] if "PSD" in attributes else []
        psd += [_hermitian_part(read(-variable))] if "NSD" in attributes else []
    for constraint in constraints:
        if isinstance(constraint, cp.constraints.PSD):
            psd.append(_hermitian_part(read(constraint.expr)))
        elif isinstance(constraint, cp.constraints.Equality):
            zero.append(AffineMap.of(read(constraint.expr), constraint.expr))
        else:
            nonneg.append(read(-constraint.expr))
    rows = [(affine.F, affine.g) for affine in zero]
    rows += above.nonneg
    rows += [(affine.as_matrix(), affine.g) for affine in map(real_part, nonneg)]
    curved = [semidefinite(stack) for stack in psd if stack.constant.size > 1]
    rows += [
        (stack.entries.real, stack.constant.real.ravel())
        for stack in psd
        if stack.constant.size == 1
    ]
    equalities, linear = sum(len(affine.g) for affine in zero), sum(len(g) for _, g in rows)
    rows += above.soc + above.psd
    A = stack_rows([*(-F for F, _ in rows), *(cone.A for cone in curved)], width)
    b = np.concatenate([np.zeros(0), *(g for _, g in rows), *(cone.b for cone in curved)])
    sides = (*above.sides, *(cone.cones.psd[0] for cone in curved))
    cones = Cones(equalities, linear - equalities, soc=tuple(above.lengths), psd=sides)
    kept = (b != np.inf) | (np.arange(len(b)) < equalities)  # a bound of infinity is no bound
    kept[linear:] = True
    if not kept.all():
        A, b, cones = A[kept], b[kept], cones.keeping(kept[cones.starts[:-1]])
    A.sum_duplicates()
    A.eliminate_zeros()
    mapped = [AffineMap.of(read(node), node) for node in expressions]
    return Lowered(A, b, cones, np.zeros(width), 0.0, mapped)


def _new_unknowns(variable: cp.Variable, first: int) -> Sparse:
    """A variable's entries, from new unknowns that begin at number `first`."""
    size, is_complex = variable.size, variable.is_complex()
    mirrored = {"PSD", "NSD", "hermitian" if is_complex else "symmetric"}
    if internals.attribute_names(variable) & mirrored:
        return Stack.hermitian(1, variable.shape[0], is_complex, first).entries
    if not is_complex:
        return selection(first + np.arange(size), first + size)
    columns: Array = (first + np.arange(size)[:, None] + [0, size]).ravel()
    return compressed(np.tile([1, 1j], size), columns, 2 * np.arange(size + 1), first + 2 * size)


def _hermitian_part(matrix: AffineOperator) -> Stack:
    """All that `M >> 0` constrains."""
    side, whole = round(len(matrix.g) ** 0.5), AffineOperator(matrix.as_matrix(), matrix.g)
    mirror = picked(whole, np.arange(side**2).reshape(side, side).T)
    constant = (whole.g + mirror.g.conj()).reshape(1, side, side) / 2
    return Stack((whole.F + mirror.F.conj()) / 2, constant + 0j if matrix.is_complex else constant)
