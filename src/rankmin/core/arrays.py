"""Small helpers that treat dense and sparse matrices, and stacks of matrices, alike."""

from copy import copy
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Sparse: TypeAlias = Any  # a SciPy CSR array
Matrix: TypeAlias = Any  # dense or sparse


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def dense_if_cheaper(matrix: Sparse, small: float = 1e5) -> Matrix:
    entries = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if entries <= small or matrix.nnz > 0.15 * entries else matrix


def adjoint(stack: Array) -> Array:
    return stack.swapaxes(-1, -2).conj()


def triangular(matrix: Array) -> Array:
    """The triangular R with `R.T @ R == matrix.T @ matrix`."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def peak(values: Array) -> float:
    """The largest magnitude; zero for no values."""
    return float(np.abs(values).max()) if values.size else 0.0


def row_lengths(matrix: Sparse) -> Array:
    return np.diff(matrix.indptr)


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), row_lengths(matrix))


def row_norms(matrix: Sparse, column_weights: Array | None = None) -> Array:
    squares = matrix.data**2
    if column_weights is not None:
        squares *= column_weights[matrix.indices]
    return np.sqrt(np.bincount(entry_rows(matrix), squares, matrix.shape[0]))


def scaled(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """`diag(rows) @ matrix @ diag(columns)`."""
    if not sparse.issparse(matrix):
        matrix = matrix if rows is None else rows[:, None] * matrix
        return matrix if columns is None else matrix * columns
    data = matrix.data
    if rows is not None:
        data = data * np.repeat(rows, row_lengths(matrix))
    if columns is not None:
        data = data * columns[matrix.indices]
    result = copy(matrix)  # shares the pattern, and skips the constructor's slow checks
    result.data = data
    return result


def selection(indices: Array, width: int) -> Sparse:
    """The matrix that picks `indices` out of a vector of length `width`."""
    count = len(indices)
    return sparse.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, width))


def stack_rows(matrices: list[Sparse], width: int) -> Sparse:
    if len(matrices) < 2:
        return matrices[0] if matrices else sparse.csr_array((0, width))
    return sparse.vstack(matrices, format="csr")


def widened(matrix: Sparse, width: int) -> Sparse:
    """The matrix with zero columns added on the right."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def inverse_or_one(values: Array) -> Array:
    return 1 / np.where(values > 0, values, 1.0)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else values


@cache
def triangle(side: int) -> tuple[Array, Array, Array]:
    """Rows, columns and scales of a symmetric matrix's entries in SCS's packing."""
    rows, columns = np.triu_indices(side)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


@cache
def triangle_positions(side: int) -> tuple[Array, Array]:
    """For each entry of the full matrix, its packed position and the scale that unpacks it."""
    rows, columns, scale = triangle(side)
    position = np.empty((side, side), int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return position, 1 / scale[position]


def pack(matrices: Array) -> Array:
    rows, columns, scale = triangle(matrices.shape[-1])
    return matrices[..., rows, columns] * scale


def unpack(packed: Array, side: int) -> Array:
    position, scale = triangle_positions(side)
    return packed[..., position] * scale


def real_embedding(matrices: Array) -> Array:
    """The real matrices that have each singular value of the complex ones twice."""
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
