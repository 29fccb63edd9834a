"""A matrix held as two factors, and the truncated SVD as a task."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankmin.apps.common.matching import RankModel, Task, check_engine_size
from rankmin.core.arrays import adjoint, gaussian
from rankmin.core.clock import Clock
from rankmin.core.durations import svd_seconds
from rankmin.core.proofs.claims import LeastRank, LeastValue
from rankmin.core.proofs.survivors import rank_beyond, tail_norms
from rankmin.errors import InputError

MOST_ENGINE_CELLS = 1_000_000
_MOST_SVD_WORK = 1.3e11
_FIRST_SKETCH = 24


@dataclass(frozen=True)
class LowRank:
    """The matrix `left @ right.T`, whose factors share its falling singular `values` equally."""

    left: np.ndarray
    right: np.ndarray
    values: np.ndarray

    @classmethod
    def of_factors(cls, left: np.ndarray, right: np.ndarray) -> Self:
        (rows, first), (columns, second) = np.linalg.qr(left), np.linalg.qr(right)
        core = cls.of_matrix(first @ second.T)
        return cls(rows @ core.left, columns @ core.right, core.values)

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Self:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return cls(left * np.sqrt(values), right.T * np.sqrt(values), values)

    @classmethod
    def sketched(cls, matrix: Any, width: int, passes: int, rng: np.random.Generator) -> Self:
        """The leading part of a dense or sparse matrix, by subspace iteration."""
        transposed = matrix.T.conj()
        basis = gaussian(rng, (matrix.shape[1], min(width, *matrix.shape)), False)
        for _ in range(passes):
            basis = transposed @ np.linalg.qr(matrix @ basis)[0]
        rows = np.linalg.qr(matrix @ basis)[0]
        core = cls.of_matrix(adjoint(transposed @ rows))
        return cls(rows @ core.left, core.right, core.values)

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def matrix(self) -> np.ndarray:
        return self.left @ self.right.T

    def truncated(self, rank: int) -> Self:
        """At most this rank, and without the singular values that are round-off."""
        kept = min(rank, int((self.values > 1e-14 * self.values.max(initial=0)).sum()))
        return type(self)(self.left[:, :kept], self.right[:, :kept], self.values[:kept])

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Some entries, without forming the others."""
        left, right = self.left.take(rows, axis=0), self.right.take(columns, axis=0)
        return np.einsum("...k,...k->...", left, right)


def matrix_norm(matrix: np.ndarray, norm: str) -> float:
    return float(np.linalg.norm(matrix, 2 if norm == "spectral" else "fro"))


def spectral_proof(values: np.ndarray, norm: str, limit: float, size: float) -> LeastRank:
    """Eckart and Young: no matrix of rank r is nearer than the singular values beyond r."""
    tails = values if norm == "spectral" else tail_norms(values)
    return LeastRank(rank_beyond(tails, limit * size, size), reason="singular values of the data")


def check_decomposable(shape: tuple[int, ...], remedy: str = "") -> None:
    """Refuse a matrix whose SVD would take many minutes."""
    if shape[0] * shape[1] * min(shape) > _MOST_SVD_WORK:
        raise InputError(
            f"the matrix is {shape[0]:,} x {shape[1]:,}, past the limit of 5,000 x 5,000 or as "
            f"much work{remedy}"
        )


def dense_statement(shape: tuple[int, ...], is_complex: bool = False) -> tuple[Any, Any, Any]:
    """A matrix variable, and the `values` and `read` of a statement about it."""
    import cvxpy as cp

    check_engine_size(shape[0] * shape[1], MOST_ENGINE_CELLS, "cells")
    matrix = cp.Variable(shape, complex=is_complex, name="matrix")
    return (
        matrix,
        lambda model: {matrix: model.matrix},
        lambda rank: LowRank.of_matrix(matrix.value).truncated(rank),
    )


class Truncation(Task[LowRank]):
    """A matrix that is known in full, and may be replaced by any other."""

    closed_form = True
    _whole: LowRank | None

    def __init__(self, matrix: np.ndarray, norm: str, tol: float | None, clock: Clock) -> None:
        super().__init__(tol, clock)
        check_decomposable(matrix.shape)
        self.matrix, self.norm = matrix, norm
        self.full_rank, self._whole = min(matrix.shape), None

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        spectral = self.norm == "spectral"
        return float(self.whole.values[0] if spectral else np.linalg.norm(self.matrix))

    @property
    def whole(self) -> LowRank:
        """The SVD, which is made on first use, within the search."""
        if self._whole is None:
            self.clock.require(svd_seconds(self.matrix.shape, np.iscomplexobj(self.matrix)))
            self._whole = LowRank.of_matrix(self.matrix)
        return self._whole

    def prove(self) -> LeastRank:
        return spectral_proof(self.whole.values, self.norm, self.limit, self.size)

    def least_error(self, rank: int) -> LeastValue:
        rest = np.r_[self.whole.values[rank:], 0.0]
        misfit = np.linalg.norm(rest, np.inf if self.norm == "spectral" else 2)
        return LeastValue(float(misfit) / (self.size or 1.0), reason="singular values of the data")

    def refine(
        self, rank: int, near: LowRank | None, number: int, rng: np.random.Generator
    ) -> LowRank:
        return self.whole.truncated(rank)

    def fallback(self) -> LowRank | None:
        """Without time for the SVD, ever wider sketches until one is within the tolerance."""
        if self._whole is not None:
            return self.whole.truncated(self.prove().rank)
        width = _FIRST_SKETCH
        while (sketch := self._sketch(width)) is not None:
            rests = self.size**2 - np.cumsum(np.r_[0, sketch.values**2])
            rank = int((rests > (self.limit**2 + 1e-14) * self.size**2).sum())
            if rank <= sketch.rank or width >= self.full_rank:
                return sketch.truncated(rank)
            width *= 3
        return None

    def unfinished(self) -> LowRank | None:
        rank = int(min(self.most_rank, self.full_rank))
        found = self._whole or self._sketch(rank + _FIRST_SKETCH)
        return found and found.truncated(rank)

    def _sketch(self, width: int) -> LowRank | None:
        """None where it would be late, or where the error's norm takes an SVD itself."""
        width, (rows, columns) = min(width, self.full_rank), self.matrix.shape
        seconds = 3e-10 * rows * columns * width + 3 * svd_seconds((max(rows, columns), width))
        seconds *= 3 if np.iscomplexobj(self.matrix) else 1
        if self.norm == "spectral" or not self.clock.affords(seconds):
            return None
        return LowRank.sketched(self.matrix, width, 1, np.random.default_rng(0))

    def measure(self, model: LowRank) -> tuple[int, float]:
        if self.norm == "spectral":
            self.clock.require(svd_seconds(self.matrix.shape, np.iscomplexobj(self.matrix), False))
        return model.rank, matrix_norm(model.matrix - self.matrix, self.norm)

    def state(self) -> RankModel[LowRank]:
        from rankmin.model.terms import rank

        matrix, values, read = dense_statement(self.matrix.shape, np.iscomplexobj(self.matrix))
        norm = 2 if self.norm == "spectral" else "fro"
        return RankModel(rank(matrix), matrix - self.matrix, values, read, norm=norm)

    def tries(self, rank: int) -> int:
        return 1

    def suits_engine(self, rank: int) -> bool:
        return False
