"""A linear cost on a PSD matrix with few nonzero rows, under one normalizing constraint.

On each support the minimum has rank one and is a generalized eigenvector. Sparse principal
components, sparse discriminants and antenna selection for the best signal-to-noise ratio are such.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rankmin.core.arrays import Array, dense, row_lengths
from rankmin.core.program import Point
from rankmin.core.program.blocks import Block
from rankmin.core.structure import Structure
from rankmin.core.subsets.supports import Allowance, SupportFit

_WORST_CONDITION = 1e10  # of the constraint's matrix, at a unit diagonal
_PARALLEL = 1e-10


@dataclass(frozen=True, eq=False)
class CountedRows:
    """A PSD block whose cells are the unknowns, and whose diagonal is what `card` counts.

    Attributes:
        allowance: For the block's rows, beside a rank of one.
    """

    block: Block
    allowance: Allowance

    @classmethod
    def find(cls, structure: Structure) -> "CountedRows | None":
        program = structure.program
        matrices = [block for block in program.blocks if not block.is_scalar]
        if len(program.blocks) != 2 or len(matrices) != 1 or not program.complete:
            return None
        block, entries = matrices[0], next(one for one in program.blocks if one.is_scalar)
        side, F = block.shape[1], block.F
        if not block.is_psd or block.count != 1 or entries.count != side:
            return None
        plain = (row_lengths(F) == 1).all() and len(np.unique(F.indices)) == len(block.g)
        if not plain or len(block.g) != program.size or block.g.any() or entries.g.any():
            return None
        _, row, column = block.places
        row_of_unknown = np.full(program.size, -1)
        row_of_unknown[F.indices[row == column]] = row[row == column]
        lengths = row_lengths(entries.F)
        rows = row_of_unknown[entries.F.indices]
        owners = entries.places[0][lengths > 0]
        if lengths.max() > 1 or not np.array_equal(np.sort(rows), np.arange(side)):
            return None
        if len(np.unique(owners)) < side:
            return None
        rank_one = np.zeros(side + 1)
        rank_one[0 if program.blocks[0] is block else side] = 1
        pieces = np.flatnonzero(rank_one == 0)
        return cls(block, Allowance.of(program, pieces[owners[np.argsort(rows)]], rank_one))

    def form(self, coefficients: Array) -> Array:
        """The Hermitian matrix whose inner product with the block is `coefficients @ x`."""
        block = self.block
        return block.spread(coefficients[block.F.indices] / block.F.data / block.multiplicity)[0]

    def point(self, matrix: Array) -> Point:
        F = self.block.F
        x = np.zeros(F.shape[1])
        x[F.indices] = self.block.gather(matrix[None]) / F.data
        return Point(x)


@dataclass(eq=False)
class Components:
    """The `SupportProblem` of `v^H cost v + offset` where `v^H metric v = 1`.

    Attributes:
        units: Turn v, for which the metric has a unit diagonal, into the block's factor.
        condition: That of the metric.
    """

    rows: CountedRows
    allowance: Allowance
    cost: Array
    metric: Array
    units: Array
    offset: float
    condition: float
    work: float = 0.0
    shortlist: int = 4
    optimistic: bool = False

    @classmethod
    def detect(cls, structure: Structure) -> "Components | None":
        program = structure.program
        if program.smooth is not None or not program.cones.size == program.cones.linear == 1:
            return None
        if not program.b[0] or (rows := structure.once(CountedRows.find)) is None:
            return None
        cost, metric = rows.form(program.cost), rows.form(dense(program.A)[0] / program.b[0])
        if metric.diagonal().real.min() <= 0:
            return None
        units = 1 / np.sqrt(metric.diagonal().real)
        cost, metric = cost * np.outer(units, units), metric * np.outer(units, units)
        diagonal = np.count_nonzero(metric) == len(metric)
        values = np.ones(1) if diagonal else np.linalg.eigvalsh(metric)
        if values[0] * _WORST_CONDITION <= values[-1]:
            return None
        components = cls(
            rows, rows.allowance, cost, metric, units, program.offset, values[-1] / values[0]
        )
        if program.cones.zero:
            return components
        # An inequality must be tight at the minimum, which must not be the zero matrix.
        if program.b[0] < 0:
            return components if components.least_cost() >= program.offset else None
        return components if cost.diagonal().real.max() < 0 and not program.weights.any() else None

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        vector = np.zeros(len(self.cost), self.cost.dtype)
        if not len(support):
            return SupportFit(support, np.inf, vector, np.zeros(0))
        within = support[:, None], support
        if self.condition == 1:
            values, vectors = np.linalg.eigh(self.cost[within])
        else:
            values, vectors = linalg.eigh(self.cost[within], self.metric[within])
        vector[support] = vectors[:, 0]
        self.work += 4e-5 + 1.5e-7 * len(support) ** 2
        return SupportFit(support, float(values[0]) + self.offset, vector, np.zeros(0))

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        """The least cost in the plane of the vector without entry i, and of entry j."""
        support, corner = fit.support, self.cost.diagonal().real
        if not len(support):
            return np.append(corner + self.offset, np.inf)[None]
        quotient, cross = self._without_each(self.cost, fit, removals)
        length, overlap = self._without_each(self.metric, fit, removals)
        alone = length < _PARALLEL
        length = np.where(alone, 1.0, length)
        quotient = quotient / length
        # Entry j is made orthogonal to the vector in the metric.
        parallel = np.abs(overlap) ** 2 / length
        rest = np.maximum(1 - parallel, _PARALLEL)
        other = (corner - 2 * (cross * overlap.conj()).real / length + parallel * quotient) / rest
        coupling = np.abs(cross - quotient * overlap) ** 2 / (length * rest)
        least = (quotient + other) / 2 - np.sqrt((quotient - other) ** 2 / 4 + coupling)
        self.work += 1.5e-4 + 4e-8 * least.size
        both = [np.where(alone, corner, least), np.where(alone, np.inf, quotient)]
        return np.concatenate(both, axis=1) + self.offset

    def point(self, fit: SupportFit) -> Point:
        vector = self.units * fit.unknowns
        return self.rows.point(np.outer(vector, vector.conj()))

    def least_cost(self) -> float:
        """A bound for every support: the least eigenvalue of the whole, less its round-off."""
        metric = None if self.condition == 1 else self.metric
        least = linalg.eigh(self.cost, metric, eigvals_only=True, subset_by_index=[0, 0])[0]
        size = self.condition * (np.linalg.norm(self.cost) + abs(least))
        return float(least - 4 * len(self.cost) * np.finfo(float).eps * size) + self.offset

    @staticmethod
    def _without_each(form: Array, fit: SupportFit, removals: bool) -> tuple[Array, Array]:
        """`w^H form w` and `w^H form`, for the vector less each entry and for the vector itself."""
        support = fit.support
        conjugate, rows = fit.unknowns[support].conj(), form[support]
        image = (conjugate @ rows)[None]
        value = (image[:, support] @ conjugate.conj()).real
        if removals:
            lost = 2 * (image[0, support] * conjugate.conj()).real
            lost -= np.abs(conjugate) ** 2 * form[support, support].real
            value = np.concatenate([value - lost, value])
            image = np.concatenate([image - conjugate[:, None] * rows, image])
        return value[:, None], image
