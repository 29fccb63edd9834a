"""Keep what CVXPY's compiler drops: a complex constant's real part below 1e-5, and `keepdims`."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import peak
from rankmin.model import internals
from rankmin.model.internals import replaced
from rankmin.model.trees import nodes


def with_exact_constants(constraint: cp.Constraint) -> cp.Constraint:
    """The constraint with each such constant as its two parts, and `keepdims` as a reshape."""
    atoms = nodes([constraint])
    parts = _dense_parts(atoms)
    for leaf in (*constraint.constants(), *constraint.parameters()):
        if leaf.is_complex() and _loses_real_part(value := leaf.value):
            parts[id(leaf)] = cp.Constant(value.real) + 1j * cp.Constant(value.imag)
    for atom in atoms:
        if isinstance(atom, (cp.lambda_max, cp.MatrixFrac)) and _hides_its_symmetry(atom.args[-1]):
            *others, matrix = (replaced(part, parts) for part in atom.args)
            parts[id(atom)] = atom.copy([*others, cp.reshape(matrix, matrix.shape, order="C")])
    return replaced(constraint, parts)


def with_dense_stacks(expression: cp.Expression) -> cp.Expression:
    """The expression in a form that CVXPY can evaluate."""
    parts = _dense_parts(nodes([expression]))
    return replaced(expression, parts) if parts else expression


def _dense_parts(atoms: list[Any]) -> dict[int, Any]:
    """Dense copies of the sparse constants in stacks and broadcasts, which take no sparse ones."""
    moved = (part for atom in atoms if internals.operation(atom) == "move" for part in atom.args)
    constants = (part for part in moved if isinstance(part, cp.Constant))
    return {id(c): cp.Constant(c.value.toarray()) for c in constants if sparse.issparse(c.value)}


def _hides_its_symmetry(matrix: cp.Expression) -> bool:
    """CVXPY fails on asking whether a matrix is symmetric, if a sum of scalars multiplies it."""
    try:
        matrix.is_symmetric()
    except IndexError:
        return True
    return False


def _loses_real_part(value: Any) -> bool:
    real = np.asarray(value.real.data if hasattr(value, "nnz") else value.real)
    return 0 < peak(real) < 1e-4 and cp.Constant(value).is_imag()
