"""Models `E x' = A x + B u` whose matrices may be large and sparse, and whose E may be singular."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from rankmin.errors import InputError
from rankmin.lti.model_fields import refuse_delays, sample_time, stated
from rankmin.lti.parts import slack, smallest
from rankmin.lti.systems import System

MOST_SPARSE_STATES = 100_000
_MOST_PORT_ENTRIES = 20_000_000  # of B or C
_EPS = np.finfo(float).eps
_NULL, _VANISHING = 1e-14, 1e-12
_PARALLEL = 1e-6
_SLOW_POLES = (6, 24, 96)  # more are sought while all of them are unstable


@dataclass(frozen=True, eq=False)
class Descriptor:
    """`E x' = A x + B u`, `y = C x + D u`, with sparse A and E."""

    E: Any
    A: Any
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    dt: float | None = None

    @classmethod
    def of(cls, fields: Mapping[Any, Any]) -> "Descriptor":
        """Check a user's fields. E defaults to the identity, C to B transposed, and D to zero."""
        refuse_delays(fields)
        A = _sparse(stated(fields, "A"), "A")
        order = A.shape[0]
        if A.shape != (order, order):
            raise InputError(f"A must be square, not {_size(A)}")
        if order > MOST_SPARSE_STATES:
            raise InputError(
                f"the model has {order:,} states, past the limit of {MOST_SPARSE_STATES:,}; "
                "sample its frequency response and fit that"
            )
        E, C, D = stated(fields, "E"), stated(fields, "C"), stated(fields, "D", "D22")
        E = scipy.sparse.eye_array(order, format="csc") if E is None else _sparse(E, "E")
        if E.shape != A.shape:
            raise InputError(
                f"E is read as in E x' = A x + B u, so it must be {_size(A)}, not {_size(E)}; "
                "rename it if it means something else"
            )
        B = _sparse(stated(fields, "B"), "B")
        B = B.T if B.shape == (1, order) else B
        C = B.T if C is None else _sparse(C, "C")
        if B.shape[0] != order or C.shape[1] != order:
            raise InputError(
                f"A is {_size(A)}, so B needs {order} rows and C {order} columns; "
                f"B is {_size(B)} and C is {_size(C)}"
            )
        shape = (C.shape[0], B.shape[1])
        if order * max(shape) > _MOST_PORT_ENTRIES:
            raise InputError(f"B is {_size(B)} and C is {_size(C)}; use fewer inputs and outputs")
        D = None if D is None else _sparse(D, "D")
        if D is None or (D.shape == (1, 1) and not D.count_nonzero()):
            D = scipy.sparse.csc_array(shape)
        if D.shape != shape:
            raise InputError(f"D must be {shape[0]} x {shape[1]} to match C and B, not {_size(D)}")
        return cls(E, A, B.toarray(), C.toarray(), D.toarray(), sample_time(fields))

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def speed(self) -> float:
        """An estimate of the size of the fastest pole."""
        forces, masses = (np.ravel(abs(matrix).sum(axis=1)) for matrix in (self.A, self.E))
        return float((forces[masses > 0] / masses[masses > 0]).max(initial=0)) or 1.0

    def factored(self, point: complex) -> Any:
        """The sparse LU factors of `point E - A`."""
        try:
            return splu((point * self.E - self.A).tocsc())
        except RuntimeError:
            raise InputError(
                f"s E - A is singular at {point:.4g}: the model has a pole there, or its "
                "equations do not determine its states"
            ) from None

    def at(self, omega: float) -> tuple[np.ndarray, float]:
        """The response at a frequency in rad/s, and the size of its round-off."""
        return self.evaluate(1j * omega if self.dt is None else np.exp(1j * omega * self.dt))

    def evaluate(self, point: complex) -> tuple[np.ndarray, float]:
        """The same at a complex point s or z."""
        point = complex(point)
        factors = self.factored(point)
        states = factors.solve(self.B.astype(complex))
        mend = self.C @ factors.solve(self.B - point * (self.E @ states) + self.A @ states)
        return self.C @ states + mend + self.D, float(np.linalg.norm(mend))

    def proper_form(self) -> System | None:
        """The same model without algebraic equations, or None if it is improper. This is dense.

        The staircase of Van Dooren (1979) puts the infinite eigenvalues last.
        """
        E, A, B, C = self._equilibrated()
        count, tiny = self.order, _NULL * np.sqrt(self.order) * np.abs(E).max()
        steps = 0
        while count:
            _, sigma, right = np.linalg.svd(E[:count, :count])
            if (rank := int(np.count_nonzero(sigma > tiny))) == count:
                break
            for matrix in (E, A, C):
                matrix[:, :count] = matrix[:, :count] @ right.T
            left, sigma, _ = np.linalg.svd(A[:count, rank:count])
            if sigma[-1] <= _EPS * np.abs(A).max():
                raise np.linalg.LinAlgError("the pencil is singular to working precision")
            for matrix in (E, A, B):
                matrix[:count] = left[:, ::-1].T @ matrix[:count]
            E[:count, rank:count] = A[:rank, rank:count] = 0
            count, steps = rank, steps + 1
        slow, fast = slice(count), slice(count, None)
        F, G = (np.linalg.solve(E[slow, slow], x) for x in (A[slow, slow], B[slow]))
        # The fast states obey N x' = x + H slow + J u, where N is nilpotent.
        inverse = np.linalg.inv(A[fast, fast])
        N, H = inverse @ E[fast, fast], inverse @ (A[fast, slow] - E[fast, slow] @ F)
        follow = -H
        for _ in range(steps - 1):
            follow = N @ follow @ F - H
        direct = inverse @ (B[fast] - E[fast, slow] @ G) - N @ follow @ G
        term, size = direct, np.linalg.norm(direct) + np.linalg.norm(inverse) * np.linalg.norm(B)
        for _ in range(steps - 1):
            term, size = N @ term, size * np.linalg.norm(N)
            if np.linalg.norm(C[:, fast] @ term) > _NULL * size * np.linalg.norm(C):
                return None
        return System(F, G, C[:, slow] + C[:, fast] @ follow, self.D - C[:, fast] @ direct, self.dt)

    def split_slow(self) -> tuple["Descriptor", System | None, np.ndarray]:
        """Split off those of the slowest poles that are not stable, by Arnoldi's method.

        Returns:
            The model with B and C projected off these poles, their part, and the other slow poles.
        """
        centre = 0.0 if self.dt is None else 1.0
        shift = centre + _VANISHING * self.speed
        factors = self.factored(shift)
        poles, right = self._nearest(factors, shift, _SLOW_POLES[0], "N")
        if not self._unstable(poles, right).any():
            return self, None, poles
        # A shift so near to a repeated pole spoils the eigenvectors.
        shift = max(shift, centre + 0.0731 * float(np.abs(poles - centre).max()))
        factors = self.factored(shift)
        for count in _SLOW_POLES:
            poles, right = self._nearest(factors, shift, count, "N")
            kept = self._unstable(poles, right)
            if not (len(poles) and kept.all()):
                break
        else:
            raise InputError(
                f"none of the {count} slowest poles is stable, and a large model may have only a "
                "few such; check the sign of A, or add damping"
            )
        if not kept.any():
            return self, None, poles
        others, left = self._nearest(factors, shift, count, "T")
        V, W = _real_span(right[:, kept]), _real_span(left[:, self._unstable(others, left)])
        if V.shape != W.shape or np.linalg.cond(mass := W.T @ (self.E @ V)) > 1 / _VANISHING:
            raise InputError(
                "the unstable poles of this large model cannot be separated from the others; "
                "sample its frequency response and fit that"
            )
        A, B, C = (
            np.linalg.solve(mass, W.T @ (self.A @ V)),
            np.linalg.solve(mass, W.T @ self.B),
            self.C @ V,
        )
        rest = replace(
            self,
            B=self.B - self.E @ (V @ B),
            C=self.C - C @ np.linalg.solve(mass, (self.E.T @ W).T),
        )
        return rest, smallest(System(A, B, C, 0 * self.D, self.dt), self.speed), poles[~kept]

    def _unstable(self, poles: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Which poles are not stable, or are the halves of a double pole that round-off split."""
        blur = 10 * _EPS * self.speed
        twins = np.abs(vectors.conj().T @ vectors) > 1 - _PARALLEL
        middles = slack((poles[:, None] + poles) / 2, self.dt)
        return np.asarray((twins & (middles <= blur)).any(axis=1) | (slack(poles, self.dt) <= blur))

    def _nearest(
        self, factors: Any, shift: float, count: int, side: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The poles nearest to the shift, with their right (`N`) or left (`T`) eigenvectors."""
        E = self.E if side == "N" else self.E.T
        inverse = LinearOperator(E.shape, lambda x: factors.solve(E @ x, side), dtype=float)
        start = np.random.default_rng(0).standard_normal(self.order)
        try:
            values, vectors = eigs(inverse, count, v0=start, maxiter=20, tol=_VANISHING)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        finite = np.abs(values) > _NULL * np.abs(values).max(initial=0)
        return shift - 1 / values[finite], vectors[:, finite]

    def _equilibrated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Dense E, A, B and C, scaled so that the units of equations and states do not matter."""
        E, A, B, C = self.E.toarray(), self.A.toarray(), self.B.copy(), self.C.copy()
        speed = self.speed
        for _ in range(8):
            rows, columns = (
                np.where(np.abs(E).max(k) > 0, np.abs(E).max(k), np.abs(A).max(k) / speed)
                for k in (1, 0)
            )
            rows, columns = (2.0 ** -np.round(np.log2(x + (x == 0)) / 2) for x in (rows, columns))
            E, A = (rows[:, None] * matrix * columns for matrix in (E, A))
            B, C = rows[:, None] * B, C * columns
        return E, A, B, C


def _real_span(vectors: np.ndarray) -> np.ndarray:
    return scipy.linalg.orth(np.hstack([vectors.real, vectors.imag]), rcond=_VANISHING)


def _sparse(value: Any, name: str) -> Any:
    try:
        matrix = value if scipy.sparse.issparse(value) else np.atleast_2d(value)
    except ValueError:
        raise InputError(f"the rows of {name} must all have the same length") from None
    matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a matrix of real numbers")
    matrix = scipy.sparse.csc_array(matrix.astype(float))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has an infinite or missing entry; give finite numbers")
    return matrix


def _size(matrix: Any) -> str:
    return " x ".join(map(str, matrix.shape))
