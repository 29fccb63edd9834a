"""Multipliers that lie in the dual cones, and the changes that keep them there."""

import numpy as np

from rankmin.core.arrays import Array, adjoint, pack, peak, triangle, unpack
from rankmin.core.program.cones import Cones


class Multipliers:
    """A vector moved into the dual cones, with the entries below `negligible` of its peak at zero.

    Attributes:
        y: The multipliers.
        sizes: For each one, the size against which its round-off is measured.
    """

    def __init__(self, cones: Cones, guess: Array, negligible: float) -> None:
        self.cones, self.y = cones, guess.copy()
        y, faint = self.y, negligible * peak(guess)
        y[: cones.linear][np.abs(y[: cones.linear]) <= faint] = 0
        y[cones.zero : cones.linear] = np.maximum(y[cones.zero : cones.linear], 0)
        self._into_three_dimensional_cones(faint)
        self.sizes = np.abs(y)
        for rows in cones.soc_batches:
            y[rows[:, 0]] = np.maximum(y[rows[:, 0]], np.linalg.norm(y[rows[:, 1:]], axis=1))
            y[rows[y[rows[:, 0]] <= faint]] = 0
            self.sizes[rows] = y[rows[:, :1]]
        self._factors = [self._semidefinite(side, rows, faint) for side, rows in cones.psd_batches]

    def _semidefinite(self, side: int, rows: Array, faint: float) -> Array:
        """Clip the eigenvalues at a unit diagonal, so that small rows keep their own accuracy."""
        matrices, (i, j, _) = unpack(self.y[rows], side), triangle(side)
        diagonal = np.einsum("pii->pi", matrices)
        roots = np.sqrt(np.where(diagonal > faint, diagonal, 0))
        inverse = 1 / np.where(roots > 0, roots, np.inf)
        values, vectors = np.linalg.eigh(matrices * inverse[:, :, None] * inverse[:, None])
        factor = roots[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]
        self.y[rows], self.sizes[rows] = pack(factor @ adjoint(factor)), roots[:, i] * roots[:, j]
        return factor

    def _into_three_dimensional_cones(self, faint: float) -> None:
        cones, y = self.cones, self.y
        u, v, w = cones.triples[: cones.exp].T
        curved = (y[u] < -faint) & (y[w] > 0)
        y[u], y[w] = np.where(curved, y[u], 0), np.where(curved | (y[w] > faint), y[w], 0)
        ratio = np.where(curved, y[w], 1) / np.where(curved, -y[u], 1)
        y[v] = np.maximum(y[v], y[u] * (1 + np.log(ratio)))
        u, v, w = cones.triples[cones.exp :].T
        alpha = np.array(cones.power)
        y[u], y[v] = np.where(y[u] > faint, y[u], 0), np.where(y[v] > faint, y[v], 0)
        mean = (y[u] / alpha) ** alpha * (y[v] / (1 - alpha)) ** (1 - alpha)
        y[w] = np.clip(y[w], -mean, mean)

    def stretched(self, columns: Array, transposed: bool = False) -> Array:
        """Columns under the map that takes the unit ball to Dikin's ellipsoid around y.

        A change within that ellipsoid stays in the symmetric cones.
        """
        image = columns * self.sizes[:, None]
        for rows in self.cones.soc_batches:
            head, tail = self.y[rows[:, 0]], self.y[rows[:, 1:]]
            determinant = np.sqrt(np.maximum(head**2 - np.sum(tail**2, axis=1), 0))
            first = np.sqrt((head + determinant) / 2)
            root = np.column_stack([first, tail / (2 * first[:, None] + 1e-300)])[:, :, None]
            mirrored = columns[rows] * determinant[:, None, None]
            mirrored[:, 0] *= -1
            image[rows] = 2 * root * (adjoint(root) @ columns[rows]) + mirrored
        for (side, rows), factor in zip(self.cones.psd_batches, self._factors, strict=True):
            factor = (adjoint(factor) if transposed else factor)[:, None]
            matrices = unpack(adjoint(columns[rows]), side)
            image[rows] = adjoint(pack(factor @ matrices @ adjoint(factor)))
        return image
