"""Equations that hold a group of unknowns on a sphere, which a descent can meet by normalizing."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, entry_rows, row_lengths

_SAME = 1e-9


@dataclass(frozen=True)
class Spheres:
    """The unknowns `members`, each in the sphere that `groups` gives; no two spheres share one."""

    members: Array
    groups: Array
    radii: Array

    @classmethod
    def among(cls, slopes: Matrix, values: Array, z: Array, unbounded: Array) -> "Spheres":
        """From the equations' values and Jacobian at a point in general position.

        That only suggests the form of a row, which is enough for a start.
        """
        slopes = sparse.csr_array(slopes)
        row, count, lengths = entry_rows(slopes), slopes.shape[0], row_lengths(slopes)
        ratios = slopes.data / (2 * z[slopes.indices])
        factor = np.bincount(row, ratios, count) / np.maximum(lengths, 1)
        uneven = (np.abs(ratios - factor[row]) > _SAME * np.abs(ratios)) | ~unbounded[
            slopes.indices
        ]
        is_sphere = (np.bincount(row, uneven, count) == 0) & (lengths > 1)
        squares = np.bincount(row, z[slopes.indices] ** 2, count)
        squares -= values / np.where(is_sphere, factor, 1)
        is_sphere &= squares > _SAME
        uses = np.bincount(slopes.indices[is_sphere[row]], minlength=len(z))
        is_sphere &= np.bincount(row, uses[slopes.indices] > 1, count) == 0
        kept = is_sphere[row]
        return cls(
            slopes.indices[kept], (np.cumsum(is_sphere) - 1)[row[kept]], np.sqrt(squares[is_sphere])
        )

    def normalized(self, u: Array) -> tuple[Array, Array]:
        """The nearest point on the spheres, and what each member was multiplied by."""
        z, part = u.copy(), u[self.members]
        gains = (self.radii / np.sqrt(np.bincount(self.groups, part**2) + 1e-300))[self.groups]
        z[self.members] = gains * part
        return z, gains

    def pulled_back(self, gradient: Array, z: Array, gains: Array) -> Array:
        """The gradient in u of a function of the normalized z."""
        slope, part = gradient[self.members], z[self.members]
        radial = (np.bincount(self.groups, slope * part) / self.radii**2)[self.groups]
        gradient[self.members] = gains * (slope - radial * part)
        return gradient
