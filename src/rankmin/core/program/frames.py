"""A centre c and units s for a vector, `x = c + s * y`, from the quadratic functions that read it.

Each function is `[1; x]^H Q [1; x]`, and a row of `forms` is its Hermitian Q, listed by rows. The
centre makes the gradients small, and the units even out each function's coefficients in the least
squares of their logarithms (Curtis and Reid, 1972).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, inverse_or_one, scaled

_FAR, _ODD = 8.0, 8.0  # a centre in units, and a unit, that are worth a change of variables
_CANCELLED = 1e-14


@dataclass(frozen=True, eq=False)
class VectorFrame:
    """The map from y to `x = centre + units * y`."""

    centre: Array
    units: Array

    @property
    def is_plain(self) -> bool:
        return not self.centre.any() and bool((self.units == 1).all())

    def forms(self, forms: Sparse) -> Sparse:
        """The same functions, of y."""
        change = sparse.block_array(
            [[np.ones((1, 1)), None], [self.centre[:, None], sparse.diags_array(self.units)]]
        )
        both = sparse.kron(change.conj(), change, "csr")
        moved = sparse.csr_array(forms @ both)
        return sparse.csr_array(moved.multiply(abs(moved) > _CANCELLED * (abs(forms) @ abs(both))))


def choose_frame(
    forms: Sparse, trust: Array, at_most_zero: Array, free: Array, centred: bool
) -> VectorFrame:
    """`trust` weighs the functions, and `at_most_zero` marks the inequalities among them. Only the
    `free` entries get a unit, and if `centred` a centre."""
    zeros, ones = np.zeros(len(free)), np.ones(len(free))
    low, high = box_of(forms[at_most_zero], len(free))

    def units_at(centre: Array) -> Array:
        # A linear equation that the centre meets has only round-off for a constant.
        weights = np.where(
            are_curved(forms), trust, np.minimum(trust, 1e-12 if centre.any() else 1e-4)
        )
        units = _units(VectorFrame(centre, ones).forms(forms), weights, free)
        reach = np.maximum(np.abs(high - centre.real), np.abs(low - centre.real))
        units = np.where(free & (reach > 0), np.minimum(units, reach), units)
        # A box that is narrow beside its distance from zero is no loose precaution.
        units = np.where(free & (reach > 0) & (_FAR * reach < np.abs(centre)), reach, units)
        return 2.0 ** np.round(np.log2(units))

    units = units_at(zeros)
    centre = units * _centre(VectorFrame(zeros, units).forms(forms), trust, free)
    centre = centred * free * (centre + np.clip(centre.real, low, high) - centre.real)
    if centre.any():
        centre = centre * (np.abs(centre) > _FAR * units_at(centre))
    if centre.any():
        return VectorFrame(centre, units_at(centre))
    return VectorFrame(zeros, units if np.abs(np.log(units)).max() > np.log(_ODD) else ones)


def _terms(forms: Sparse, size: int) -> tuple[Array, Array, Array, Array]:
    """The function, the row, the column and the value of each coefficient."""
    i, j = np.divmod(forms.indices, size + 1)
    return entry_rows(forms), i, j, forms.data


def are_curved(forms: Sparse) -> Array:
    row, i, j, _ = _terms(forms, math.isqrt(forms.shape[1]) - 1)
    return np.bincount(row, (i > 0) & (j > 0), forms.shape[0]) > 0


def box_of(forms: Sparse, size: int) -> tuple[Array, Array]:
    """The bounds on single real entries among these inequalities."""
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    if np.iscomplexobj(forms.data):
        return low, high
    row, i, j, value = _terms(forms, size)
    single = np.bincount(row, i + j > 0, forms.shape[0]) == 2
    bounding = single[row] & (i == 0) & (j > 0)
    ends = -np.bincount(row, value * (i + j == 0))[row[bounding]] / (2 * value[bounding])
    np.minimum.at(high, j[bounding] - 1, np.where(value[bounding] > 0, ends, np.inf))
    np.maximum.at(low, j[bounding] - 1, np.where(value[bounding] < 0, ends, -np.inf))
    return low, high


def _units(forms: Sparse, trust: Array, free: Array) -> Array:
    size, count = len(free), forms.shape[0]
    row, i, j, value = _terms(forms, size)
    value = np.abs(value)
    constant = np.bincount(row, value * (i + j == 0), count)
    square = np.zeros(count)
    np.maximum.at(square, row, value * (i == j) * (i > 0))
    # Near its own centre a function has a faint slope, which says nothing of its width.
    faint = (i == 0) & (j > 0) & (value**2 < 1e-2 * (square * constant)[row])
    row, i, j, value = (part[(i <= j) & ~faint & (value > 0)] for part in (row, i, j, value))
    terms = np.maximum(np.bincount(row, minlength=count), 1)
    logs = np.log(value) - (j == 0) * np.log(terms[row]) / 2  # a constant balances a whole sum
    places = np.tile(np.arange(len(row)), 2), np.r_[i, j]
    powers = sparse.csr_array((np.ones(2 * len(row)), places), (len(row), size + 1))
    powers = powers[:, 1 + np.flatnonzero(free)]
    sums = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), (count, len(row)))
    sums, weights = sums @ powers, trust / terms
    normal = powers.T @ scaled(powers, weights[row]) - sums.T @ scaled(sums, weights / terms)
    logs -= (np.bincount(row, logs, count) / terms)[row]
    units = np.ones(size)
    units[free] = np.exp(_solved(normal, -(powers.T @ (weights[row] * logs))).clip(-60, 60))
    return units


def _centre(forms: Sparse, trust: Array, free: Array) -> Array:
    """Where the curved functions' gradients vanish, and the linear ones with a constant do."""
    size, count = len(free), forms.shape[0]
    row, i, j, value = _terms(forms, size)
    curved = are_curved(forms)
    placed = np.bincount(row, i + j == 0, count) > 0
    telling = np.where(curved[row], i > 0, (i == 0) & placed[row])
    row, i, j, value = (part[telling] for part in (row, i, j, value))
    value = np.where(i + j == 0, value / 2, value)
    lengths = np.bincount(row, np.abs(value) ** 2 * (j > 0), count)
    # A linear equation says where x is; a sphere's centre says so only to within its radius.
    trust = trust * np.where(~curved & (trust >= 1), 1e4, 1)
    value = value * np.sqrt(trust * inverse_or_one(lengths))[row]
    equation = np.unique(row * (size + 1) + i, return_inverse=True)[1]
    system = sparse.csr_array((value, (equation, j)), (equation.max(initial=0) + 1, size + 1))
    slopes, centre = system[:, 1 + np.flatnonzero(free)], np.zeros(size, value.dtype)
    pull = slopes.conj().T @ system[:, [0]].toarray().ravel()
    centre[free] = _solved(slopes.conj().T @ slopes, -pull)
    return centre


def _solved(normal: Sparse, target: Array) -> Array:
    """What the equations leave open stays near zero."""
    matrix = normal.toarray()
    ridge = 1e-13 * max(np.abs(matrix).max(initial=0), 1e-3)
    held = matrix + ridge * np.eye(len(matrix))
    first = np.linalg.solve(held, target)
    return first + np.linalg.solve(held, target - matrix @ first)
