"""Small helpers that treat dense and sparse matrices, and stacks of matrices, alike.

A new sparse matrix never shares an array with another. SciPy sorts a matrix's entries in place,
even for `abs`, and that would scramble the other one.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Sparse: TypeAlias = Any  # a SciPy CSR array
Matrix: TypeAlias = Any  # dense or sparse

_BLANK = sparse.csr_array((1, 1))
_FEW_ENTRIES = 5000  # up to here, SciPy's indexing spends more on its checks than on the work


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
    return matrix.indptr[1:] - matrix.indptr[:-1]


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(row_lengths(matrix))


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
    data = matrix.data * (1 if rows is None else rows.repeat(row_lengths(matrix)))
    if columns is not None:
        data = data * columns[matrix.indices]
    return with_data(matrix, data)


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """The matrix of the same pattern that takes over this array as its entries."""
    return _like(matrix, data=data, indices=matrix.indices.copy(), indptr=matrix.indptr.copy())


def _like(matrix: Sparse, **changes: Any) -> Sparse:
    """A shallow copy with some attributes changed. It skips the constructor's slow checks."""
    result = object.__new__(type(matrix))
    result.__dict__.update(vars(matrix), **changes)
    return result


def compressed(data: Array, indices: Array, ends: Array, width: int) -> Sparse:
    """The CSR array with these `data`, `indices` and `indptr`, which are not checked."""
    kind = np.int32 if max(width, len(data), len(ends)) < 2**31 else np.int64
    return _like(
        _BLANK,
        data=np.array(data),
        indices=np.array(indices, kind),
        indptr=np.array(ends, kind),
        _shape=(len(ends) - 1, int(width)),
    )


def no_entries(height: int, width: int) -> Sparse:
    return compressed(np.zeros(0), np.zeros(0, int), np.zeros(height + 1, int), width)


def identity(size: int) -> Sparse:
    return selection(np.arange(size), size)


def as_sparse(matrix: Matrix) -> Sparse:
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix)
    stored = matrix != 0
    ends = np.append(0, stored.sum(axis=1).cumsum())
    return compressed(matrix[stored], stored.nonzero()[1], ends, matrix.shape[1])


def selection(indices: Array, width: int) -> Sparse:
    """The matrix that picks `indices` out of a vector of length `width`."""
    return compressed(np.ones(len(indices)), indices, np.arange(len(indices) + 1), width)


def take_rows(matrix: Sparse, rows: Array) -> Sparse:
    """`matrix[rows]`, for row numbers or a mask."""
    if matrix.format != "csr" or max(len(matrix.data), len(rows)) > _FEW_ENTRIES:
        return matrix[rows]
    starts, lengths = matrix.indptr[:-1][rows], row_lengths(matrix)[rows]
    ends = np.zeros(len(starts) + 1, int)
    lengths.cumsum(out=ends[1:])
    places = (starts - ends[:-1]).repeat(lengths) + np.arange(ends[-1])
    return compressed(matrix.data[places], matrix.indices[places], ends, matrix.shape[1])


def stack_rows(matrices: list[Sparse], width: int) -> Sparse:
    if len(matrices) < 2:
        return matrices[0] if matrices else no_entries(0, width)
    if all(
        getattr(part, "format", "") == "csr" and part.shape[1:] == (width,) for part in matrices
    ):
        return _stacked(matrices, [part.indices[: part.indptr[-1]] for part in matrices], width)
    return sparse.vstack(matrices, format="csr")


def block_diagonal(matrices: list[Sparse]) -> Sparse:
    firsts = np.cumsum([0, *(part.shape[1] for part in matrices)])
    pairs = zip(matrices, firsts, strict=False)
    columns = [part.indices[: part.indptr[-1]].astype(int) + first for part, first in pairs]
    return _stacked(matrices, columns, firsts[-1])


def _stacked(matrices: list[Sparse], columns: list[Array], width: int) -> Sparse:
    data = np.concatenate([part.data[: part.indptr[-1]] for part in matrices])
    ends = np.concatenate([[0], *map(row_lengths, matrices)]).cumsum()
    return compressed(data, np.concatenate(columns), ends, width)


def widened(matrix: Sparse, width: int) -> Sparse:
    """The matrix with zero columns added on the right."""
    return compressed(matrix.data, matrix.indices, matrix.indptr, width)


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
