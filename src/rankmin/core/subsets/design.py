"""A smooth cost under `card` as a regression: one column for each counted cell."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    dense,
    inverse_or_one,
    row_lengths,
    selection,
    stack_rows,
)
from rankmin.core.program import Program
from rankmin.core.program.losses import Loss, QuadraticForm, Square
from rankmin.core.subsets.supports import Allowance, stacked_cells

MOST_DENSE_ENTRIES = 3e7  # 240 MB
_MOST_INVERTED = 3000  # unknowns under an affine image, whose inverse is dense
_WORST_CONDITION = 1e6  # of that image; beyond it, its zeros would not survive the round-off
_FAINT = 1e-9
DEPENDENT = 1e-13  # a column with only this share outside a span lies in it
_CLEAR_OF_NOISE = 1e5


@dataclass(frozen=True, eq=False)
class SubsetDesign:
    """Minimize `losses(matrix @ z + data) + linear @ z + offset`, with `A @ z <= b`.

    The first unknowns are the counted cells, and the others are free. The free columns are
    orthonormal. The counted ones are orthogonal to them, which removes offsets in the data before
    anything is squared, and have unit length.

    Attributes:
        data: In `groups.py` it has a column for each task, as have `origin` and z.
        losses: Each with the rows that it takes. A quadratic one is a plain sum of squares.
        equalities: How many of the first rows of A hold with equality.
        owners: The entry that each counted cell belongs to, in rising order.
        basis: With `origin`, gives the program's unknowns: `basis @ z + origin`.
        raw_lengths: Of the counted columns and then the data, before the free columns were taken
            out. Their round-off is relative to these.
    """

    matrix: Array
    data: Array
    losses: tuple[tuple[Loss, slice], ...]
    linear: Array
    offset: float
    rooted: bool
    A: Array
    b: Array
    equalities: int
    owners: Array
    allowance: Allowance
    basis: Sparse
    origin: Array
    raw_lengths: Array

    @property
    def quadratic(self) -> bool:
        return all(loss.quadratic for loss, _ in self.losses)

    @property
    def places(self) -> tuple[Array, Array]:
        """Each counted cell's entry, and its place among that entry's cells."""
        return self.owners, np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)

    def by_entry(self, table: Array) -> Array:
        """A table's counted columns as rows, padded with zeros to one number for each entry."""
        places = self.places
        columns = np.zeros((len(self.allowance.prices), places[1].max() + 1, len(table)))
        columns[places] = table[:, : len(self.owners)].T
        return columns

    def cost(self, total: Array) -> Array:
        """The program's cost, from the sum of the losses and the linear part."""
        return (np.sqrt(np.maximum(total, 0)) if self.rooted else total) + self.offset


def find_design(program: Program, most_free: int) -> SubsetDesign | None:
    """The design of a smooth cost with linear constraints and independent counted cells."""
    smooth, cones = program.smooth, program.cones
    if smooth is None or smooth.has_domain or cones.size > cones.linear:
        return None
    height = cones.size + sum(len(argument.g) for argument in smooth.arguments)
    if height * program.size > MOST_DENSE_ENTRIES:
        return None
    if not (program.blocks and program.counts_groups and program.complete):
        return None
    F, g, pieces, held = counted_cells(program)
    if not len(g) or program.size - len(g) > most_free or (change := cells_first(F, g)) is None:
        return None
    basis, origin = change
    matrix, data, losses = _stacked(program, origin)
    matrix = matrix @ (dense(basis) if basis.nnz > 10 * program.size else basis)
    matrix, data, inner, shift, raw_lengths = centred(matrix, data, len(g))
    basis, origin = sparse.csr_array(basis @ inner), origin + basis @ shift
    A, b = dense(program.A @ basis), program.b - program.A @ origin
    A[np.abs(A) <= DEPENDENT * dense(abs(program.A) @ abs(basis))] = 0
    b[np.abs(b) <= 1e-15 * (abs(program.A) @ np.abs(origin))] = 0
    units = inverse_or_one(np.array([_typical(row) for row in np.abs(A)]))
    pieces, owners = np.unique(pieces, return_inverse=True)
    return SubsetDesign(
        matrix,
        data,
        losses,
        basis.T @ program.cost,
        program.offset + float(program.cost @ origin),
        smooth.rooted,
        A * units[:, None],
        b * units,
        cones.zero,
        owners,
        Allowance.of(program, pieces, held),
        basis,
        origin,
        raw_lengths,
    )


def least_squares_design(
    matrix: Array, data: Array, owners: Array, allowance: Allowance, offset: float, rooted: bool
) -> SubsetDesign:
    """The design of `|matrix @ z + data|^2`, or of its root, with no constraint."""
    matrix, data, basis, origin, raw_lengths = centred(matrix, data, len(owners))
    height, width = matrix.shape
    losses = ((Square(np.ones(height)), slice(0, height)),)
    return SubsetDesign(
        matrix,
        data,
        losses,
        np.zeros(width),
        offset,
        rooted,
        np.zeros((0, width)),
        np.zeros(0),
        0,
        owners,
        allowance,
        basis,
        origin,
        raw_lengths,
    )


def _typical(sizes: Array) -> float:
    """The median of those that are no round-off beside the largest."""
    real = sizes[sizes > _FAINT * sizes.max()]
    return float(np.median(real)) if len(real) else 0.0


def counted_cells(program: Program) -> tuple[Sparse, Array, Array, Array]:
    """The cells that can be zero or not, their pieces, and which pieces can never be zero."""
    F, g, pieces = stacked_cells(program)
    F = F.copy()
    F.eliminate_zeros()
    constant = row_lengths(F) == 0
    held = np.bincount(pieces, constant & (g != 0), len(program.full_ranks)) > 0
    cells = np.flatnonzero(~constant & ~held[pieces])
    cells = cells[np.argsort(pieces[cells], kind="stable")]
    return F[cells], g[cells], pieces[cells], held


def cells_first(F: Sparse, g: Array) -> tuple[Sparse, Array] | None:
    """A basis and an origin in which the first unknowns are `F @ x + g`."""
    count, size = F.shape
    if F.nnz == count and len(np.unique(F.indices)) == count:
        order = np.r_[F.indices, np.setdiff1d(np.arange(size), F.indices)]
        scales = np.r_[1 / F.data, np.ones(size - count)]
        basis = sparse.csr_array((scales, (order, np.arange(size))), shape=(size, size))
    elif count <= size <= _MOST_INVERTED:
        # Elimination with pivots tells which unknowns the cells leave free.
        places, _, upper = linalg.lu(dense(F).T, p_indices=True)
        pivots = np.abs(upper.diagonal())
        if pivots.min() * _WORST_CONDITION <= pivots.max():
            return None
        square = dense(stack_rows([F, selection(np.flatnonzero(places >= count), size)], size))
        inverse = np.linalg.inv(square)
        if np.linalg.norm(inverse, 1) * np.linalg.norm(square, 1) > _WORST_CONDITION:
            return None
        basis = sparse.csr_array(inverse)
    else:
        return None
    return basis, -(basis @ np.r_[g, np.zeros(size - count)])


def _stacked(
    program: Program, origin: Array
) -> tuple[Array, Array, tuple[tuple[Loss, slice], ...]]:
    """All the losses' arguments as one real matrix, their values at the origin, and the losses."""
    assert program.smooth is not None
    parts, losses, first = [], [], 0
    for loss, argument in zip(program.smooth.losses, program.smooth.arguments, strict=True):
        part = np.column_stack([dense(argument.as_matrix()), argument(origin)])
        if isinstance(loss, QuadraticForm):
            part = _root(loss.weights * dense(loss.P)) @ part
        elif isinstance(loss, Square):
            part = np.sqrt(loss.weights)[:, None] * part
        if np.iscomplexobj(part):
            part = np.vstack([part.real, part.imag])
        plain = Square(np.ones(len(part))) if loss.quadratic else loss
        losses.append((plain, slice(first, first + len(part))))
        parts.append(part)
        first += len(part)
    whole = np.vstack(parts)
    return whole[:, :-1], whole[:, -1], tuple(losses)


def _root(form: Array) -> Array:
    """R with `R' R = form`."""
    try:
        return linalg.cholesky(form)
    except np.linalg.LinAlgError:
        sizes = np.sqrt(np.abs(form.diagonal()))
        values, vectors = np.linalg.eigh(form * np.outer(*[inverse_or_one(sizes)] * 2))
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes


def fades_into(values: Array, noise: float) -> bool:
    """Whether singular values fall into the noise with no gap, as those of high powers do.

    The ones below it may then be real, where after a gap they are those of repeated columns.
    """
    return bool(
        (values <= noise).any() and ((values > noise) & (values < _CLEAR_OF_NOISE * noise)).any()
    )


def centred(matrix: Array, data: Array, counted: int) -> tuple[Array, Array, Sparse, Array, Array]:
    """The design's matrix and data, the basis and origin that give them, and the raw lengths."""
    free, rest = matrix[:, counted:], np.column_stack([matrix[:, :counted], data])
    raw_lengths, width = np.linalg.norm(rest, axis=0), free.shape[1]
    tasks = data.shape[1:]
    turn, taken = np.zeros((0, 0)), np.zeros((0, rest.shape[1]))
    if width:
        units = inverse_or_one(np.linalg.norm(free, axis=0))
        padded = np.vstack([free * units, np.zeros((max(width - len(free), 0), width))])
        left, values, right = np.linalg.svd(padded, full_matrices=False)
        kept = values > DEPENDENT * values[0]
        if fades_into(values, DEPENDENT * values[0]):
            raw_lengths[counted:] = np.inf  # what the free columns leave of the data is not known
        free = np.where(kept, left[: len(free)], 0)
        turn = units[:, None] * right.T * inverse_or_one(np.where(kept, values, 0))
        taken = np.zeros((width, rest.shape[1]))
        for _ in range(2):  # the second pass removes the round-off of the first
            shares = free.T @ rest
            rest, taken = rest - free @ shares, taken + turn @ shares
    lengths = np.linalg.norm(rest[:, :counted], axis=0)
    alive = lengths > DEPENDENT * raw_lengths[:counted]
    scales = 1 / np.where(alive, lengths, np.median(lengths[alive]) if alive.any() else 1.0)
    live_scales = np.where(alive, scales, 0)
    below = sparse.csr_array(np.hstack([-taken[:, :counted] * scales, turn]))
    above = sparse.diags_array(scales, shape=(counted, counted + width), format="csr")
    return (
        np.asfortranarray(np.hstack([rest[:, :counted] * live_scales, free])),
        rest[:, counted:].reshape(data.shape).copy(),
        stack_rows([above, below], counted + width),
        np.concatenate([np.zeros((counted, *tasks)), -taken[:, counted:].reshape(width, *tasks)]),
        np.r_[raw_lengths[:counted] * live_scales, np.linalg.norm(raw_lengths[counted:])],
    )
