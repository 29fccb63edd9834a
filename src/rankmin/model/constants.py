"""Keep what CVXPY's compiler drops: a complex constant's real part below 1e-5, and `keepdims`."""

from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import peak
from rankmin.model.internals import replaced
from rankmin.model.trees import nodes


def with_exact_constants(constraint: cp.Constraint) -> cp.Constraint:
    """The constraint with each such constant as its two parts, and `keepdims` as a reshape."""
    parts = {}
    for leaf in (*constraint.constants(), *constraint.parameters()):
        if leaf.is_complex() and _loses_real_part(value := leaf.value):
            parts[id(leaf)] = cp.Constant(value.real) + 1j * cp.Constant(value.imag)
    for atom in nodes([constraint]):
        if isinstance(atom, (cp.lambda_max, cp.MatrixFrac)) and _hides_its_symmetry(atom.args[-1]):
            *others, matrix = (replaced(part, parts) for part in atom.args)
            parts[id(atom)] = atom.copy([*others, cp.reshape(matrix, matrix.shape, order="C")])
    return replaced(constraint, parts)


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
