"""Quadratic problems in a vector x, as linear ones in the rank-one matrix `[1; x] [1; x]^H`."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, dense
from rankmin.errors import InputError
from rankmin.model.admission import as_list
from rankmin.model.lift_vectors import LiftVector
from rankmin.model.lifted_problem import LiftedProblem
from rankmin.model.lowering import lower
from rankmin.model.problem import Problem
from rankmin.model.terms import Minimize, rank

MOST_ENTRIES = 1000
_MOST_PRODUCT_TERMS = 300_000
_LAST_DIGIT = 1e-15


class Lift:
    """A vector whose quadratic functions are affine CVXPY expressions, for any `Problem`.

    Args:
        size: The number of entries.
        binary: The entries that are 0 or 1: True for all, or their indices.
        unit_modulus: The same for entries of modulus 1, which if real are 1 or -1.
        complex: Whether the entries are complex.
        homogeneous: Lift to `x x^H` alone. There is then no `x` and no linear term, and the
            vector is found up to a sign or a phase.

    Attributes:
        x: The vector, for linear terms and constraints.
        outer: `x x^H`.
        moduli: `abs(x) ** 2`.
        matrix: The lifted matrix.
    """

    size: int
    is_complex: bool
    homogeneous: bool
    matrix: Any
    outer: Any
    moduli: Any
    _x: Any
    _binary: Array
    _unit: Array
    _defining: list[Any]

    def __init__(
        self,
        size: int,
        *,
        binary: Any = False,
        unit_modulus: Any = False,
        complex: bool = False,
        homogeneous: bool = False,
    ) -> None:
        if not isinstance(size, Integral) or not 0 < size <= MOST_ENTRIES:
            raise InputError(f"a lift takes from 1 to {MOST_ENTRIES} entries, not {size!r}")
        self.size, self.is_complex, self.homogeneous = int(size), complex, homogeneous
        self._binary, self._unit = self._chosen(binary), self._chosen(unit_modulus)
        if homogeneous and len(self._binary):
            raise InputError("0/1 entries need the linear term: leave out homogeneous")
        first = 0 if homogeneous else 1
        kind = {"hermitian" if complex else "symmetric": True}
        self.matrix = cp.Variable((size + first,) * 2, name="lifted", **kind)
        self.outer = self.matrix[first:, first:]
        self.moduli = _real(self.outer[np.diag_indices(size)])
        self._x = cp.Variable(size, complex=complex, name="x")
        self._defining = self._stated_definition()
        LiftVector(self.matrix, self._x, self._binary, self._unit, self._defining).bind()

    @property
    def x(self) -> cp.Variable:
        if self.homogeneous:
            raise InputError("a homogeneous lift has no linear terms; use outer or quadratic")
        return self._x

    @property
    def value(self) -> Array | None:
        """The vector after a solve, with its 0/1 and unit-modulus entries exact; or None."""
        if (matrix := self.matrix.value) is None:
            return None
        if self.homogeneous:
            pivot = int(np.argmax(matrix.diagonal().real))
            vector = matrix[:, pivot] / (np.sqrt(abs(matrix[pivot, pivot])) or 1.0)
        else:
            vector = matrix[1:, 0].copy()
        vector[self._binary] = vector[self._binary].real > 0.5
        vector[self._unit] /= np.abs(vector[self._unit])
        return vector

    def start(self, vector: Any) -> dict[cp.Variable, Array]:
        """A guess at the vector, as one of `Hooks.starts`."""
        vector = _numbers(vector, "a start")
        if np.atleast_1d(vector).shape != (self.size,):
            raise InputError(f"a start must have shape ({self.size},), not {vector.shape}")
        whole = np.atleast_1d(vector) if self.homogeneous else np.r_[1, vector]
        return {self.matrix: np.outer(whole, whole.conj()), self._x: whole[-self.size :]}

    def quadratic(self, P: Any, q: Any = None, r: Any = 0.0) -> cp.Expression:
        """The real part of `x^H P x + q^H x + r`. P may be sparse, and each may hold Parameters."""
        P, q = _coefficients(P, "P"), None if q is None else _coefficients(q, "q")
        if P.shape != (self.size,) * 2 or (q is not None and q.shape != (self.size,)):
            raise InputError(f"P must be {self.size} x {self.size}, and q of length {self.size}")
        if sparse.issparse(P) and P.nnz:
            P = sparse.coo_array(P)
            form = P.data @ self.outer[P.col, P.row] + r
        else:
            form = cp.sum(cp.multiply(dense(P).T if sparse.issparse(P) else P.T, self.outer)) + r
        return _real(form if q is None else form + _conjugate(q) @ self.x)

    def squares(self, A: Any) -> cp.Expression:
        """`abs(A @ x) ** 2`, entry by entry. A may be sparse, or hold Parameters."""
        A = _coefficients(A, "A")
        if A.ndim < 2:
            A = A.reshape((1, A.shape[0] if A.ndim else 1), order="C")
        if A.shape[1:] != (self.size,):
            raise InputError(f"A must have {self.size} columns, not {A.shape[1]}")
        if isinstance(A, cp.Expression):
            return _real(cp.sum(cp.multiply(A @ self.outer, _conjugate(A)), axis=1))
        if sparse.issparse(A):
            rows = sparse.csr_array(A)
            pieces = (rows[[k]] for k in range(A.shape[0]))
            forms = sparse.vstack([sparse.kron(row, row.conj(), "csr") for row in pieces], "csr")
        else:
            forms = np.einsum("ki,kj->kij", A, A.conj()).reshape(len(A), -1)
        return _real((forms if self.is_complex else forms.real) @ cp.vec(self.outer, order="C"))

    def problem(
        self, objective: Any = None, constraints: Iterable[Any] = (), *, products: bool = True
    ) -> Problem:
        """The rank-one problem.

        Args:
            objective: `Minimize` or `Maximize`. By default any point will do.
            constraints: Convex constraints on `x`, `outer`, quadratics and other variables.
            products: Tighten the relaxation, as far as that stays small: each linear equation is
                multiplied by x, and each linear inequality by the others and by the 0/1 bounds.
        """
        objective = Minimize(0) if objective is None else objective
        return LiftedProblem(self, objective, as_list(constraints), products)

    def _twin(self) -> "Lift":
        """A lift of the same kind, with variables of its own."""
        return Lift(
            self.size,
            binary=self._binary,
            unit_modulus=self._unit,
            complex=self.is_complex,
            homogeneous=self.homogeneous,
        )

    def _definition(self) -> list[Any]:
        return self._defining

    def _stated_definition(self) -> list[Any]:
        X, diagonal = self.matrix, self.moduli
        stated: list[Any] = [X >> 0, rank(X) <= 1]
        if len(self._unit):
            stated.append(diagonal[self._unit] == 1)
        if not self.homogeneous:
            stated += [_real(X[0, 0]) == 1, self._x == X[1:, 0]]
            if len(self._binary):
                stated.append(diagonal[self._binary] == self._x[self._binary])
        return stated

    def _products(self, constraints: list[Any]) -> list[cp.Constraint]:
        equal, positive = (self._rows(constraints, kind) for kind in ("Equality", "Inequality"))
        entries = np.eye(self.size + 1)[1:]
        pairs = [(equal, entries, True)]
        if not self.is_complex:
            bits = entries[self._binary]
            bounds = np.vstack([bits, np.eye(1, self.size + 1) - bits])
            pairs += [(positive, bounds, False), (positive, positive, False)]
        stated = []
        for left, right, is_zero in pairs:
            if 0 < np.count_nonzero(left) * np.count_nonzero(right) <= _MOST_PRODUCT_TERMS:
                product = left @ self.matrix @ right.T
                if left is right:
                    product = product[np.triu_indices(len(left))]
                stated.append(product == 0 if is_zero else product >= 0)
        return stated

    def _rows(self, constraints: list[Any], kind: str) -> Array:
        """Rows g, with `g @ [1; x]` zero or nonnegative, of the constraints linear in x alone."""
        linear = [
            constraint.expr
            for constraint in constraints
            if isinstance(constraint, getattr(cp.constraints, kind))
            and [variable.id for variable in constraint.variables()] == [self._x.id]
            and constraint.expr.is_affine()
            and _has_finite_data(constraint.expr)
        ]
        rows = [np.zeros((0, self.size + 1))]
        if not linear:
            return rows[0]
        x, *maps = (
            affine.operator for affine in lower([], cp.Constant(0.0), [self._x, *linear]).maps
        )
        for affine in maps:
            slopes = affine.F @ x.F.real.T
            # A real part or a conjugate is not linear over the complex numbers.
            unexplained = abs(affine.F - slopes @ x.F).sum(axis=1)
            kept = unexplained <= _LAST_DIGIT * abs(slopes).sum(axis=1)
            rows.append(-np.column_stack([affine.g, slopes.toarray()])[kept])
        return np.vstack(rows)

    def _chosen(self, entries: Any) -> Array:
        try:
            return np.arange(self.size)[np.asarray(entries)].ravel()
        except (IndexError, ValueError):
            raise InputError(f"{entries!r} does not choose among {self.size} entries") from None


def _real(expression: cp.Expression) -> cp.Expression:
    return cp.real(expression) if expression.is_complex() else expression


def _coefficients(data: Any, name: str) -> Any:
    if isinstance(data, cp.Expression) and not data.is_constant():
        raise InputError(f"{name} may hold numbers and Parameters, but no variables")
    return (
        data if isinstance(data, cp.Expression) or sparse.issparse(data) else _numbers(data, name)
    )


def _numbers(data: Any, name: str) -> Array:
    try:
        array = np.asarray(data)
        return array if array.dtype.kind in "biufc" else array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None


def _has_finite_data(expression: cp.Expression) -> bool:
    values = (leaf.value for leaf in (*expression.constants(), *expression.parameters()))
    return expression.size > 0 and all(
        value is not None
        and np.isfinite(value.tocoo().data if sparse.issparse(value) else value).all()
        for value in values
    )


def _conjugate(data: Any) -> Any:
    if isinstance(data, cp.Expression):
        return cp.conj(data) if data.is_complex() else data
    return data.conj()
