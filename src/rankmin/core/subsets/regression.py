"""Fit a design on a support, and score every addition, removal and swap from the swept Hessian.

Constraints enter as a steep quadratic penalty. So a support that cannot meet them still has a cost,
and a gradient that points to the entries that it lacks.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import lapack

from rankmin.core.arrays import Array, peak
from rankmin.core.program import Point
from rankmin.core.subsets.design import SubsetDesign
from rankmin.core.subsets.supports import SupportFit

_STEEPNESS = 1e6  # of the penalty, beside the cost
# Shares of the Hessian's diagonal that are added to it. Multipliers need the larger one.
_RIDGE, _RIDGE_WITH_INEQUALITIES = 1e-14, 1e-9
_WORST_GRAM_CONDITION = 1e11  # beyond it, the ridge and the round-off of a Gram matrix show
_INDEPENDENT = 1e-12  # the least share of a column, outside the others' span, that is fitted
_MOST_STEPS, _MOST_HALVINGS, _EXACT_STEPS = 40, 30, 6
_SHORTLIST = 8  # where predictions are not exact
_MOST_KEPT_ENTRIES = 1e7  # of the Gram matrix


@dataclass(frozen=True, eq=False)
class _Restricted:
    """The design's columns for one support, and the constraints that they enter."""

    matrix: Array
    linear: Array
    rows: Array
    A: Array
    b: Array
    equality: Array


class Regression:
    """The `SupportProblem` of a design. Its predictions are exact for a quadratic cost under
    equalities; otherwise they are those of the Lagrangian's quadratic model."""

    stiffening = 1e-4  # keeps a Newton step finite where a loss is straight
    converged = 1e-10  # the share of the cost that a further step would gain

    def __init__(self, design: SubsetDesign, grouped: bool = False) -> None:
        self.design, self.allowance, self.work = design, design.allowance, 0.0
        self.losses = design.losses
        self.quadratic, self.counted = design.quadratic, len(design.owners)
        self.equality = np.arange(len(design.b)) < design.equalities
        self.has_inequalities = not self.equality.all()
        self._firsts = np.flatnonzero(np.diff(design.owners, prepend=-1))
        # A group's cells are scored one by one, which is exact only where they do not interact.
        self.optimistic = not grouped
        exact = self.quadratic and not self.has_inequalities and not grouped
        self.shortlist = 1 if exact else _SHORTLIST
        self._squares = None if self.quadratic else design.matrix**2
        self._diagonal = 2 * np.einsum("ij,ij->j", design.matrix, design.matrix)
        self._gram_rows: dict[int, Array] = {}
        self._signs = self._forced_signs()
        self._scale = peak(self._hessian_diagonal(design.data, stiffening=1.0)) or 1.0
        slope = peak(design.matrix.T @ self._losses(design.data)[1] + design.linear)
        reach = np.median(np.abs(design.b[design.b != 0])) if design.b.any() else np.inf
        self.steepness = _STEEPNESS * max(self._scale, slope / reach)

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        columns, unknowns = self._columns(support), np.zeros(len(self.design.linear))
        restricted = self._restricted(columns)
        z = unknowns[columns] if near is None else near.unknowns[columns]
        merit, slope, image = self._merit(restricted, z)
        if not self.quadratic and not merit <= (cold := self._merit(restricted, 0 * z))[0]:
            z, (merit, slope, image) = 0 * z, cold
        factor = None
        for _ in range(_MOST_STEPS):
            factor = (
                factor if self.quadratic and factor is not None else self._factor(restricted, image)
            )
            step, gain, pulls = self._newton_step(restricted, z, slope, factor)
            if gain <= self.converged * abs(merit):
                break
            for _ in range(1 if self.quadratic else _MOST_HALVINGS):
                if (trial := self._merit(restricted, z + step))[0] < merit:
                    break
                step = step / 2
            else:
                break
            z, (merit, slope, image) = z + step, trial
        unknowns[columns] = z
        if self.has_inequalities:
            at_zero = (self._signs != 0) & (self._signs * unknowns[: self.counted] <= 0)
            used = support[~np.logical_and.reduceat(at_zero, self._firsts)[support]]
            if len(used) < len(support):
                return Regression.fit(self, used, SupportFit(used, np.inf, unknowns, pulls))
        multipliers = self.steepness * self._broken(-self.design.b, self.equality)
        multipliers[restricted.rows] = 0
        merit += multipliers @ multipliers / (2 * self.steepness)
        multipliers[restricted.rows] = pulls
        return SupportFit(
            support, float(self.design.cost(np.asarray(merit))), unknowns, multipliers
        )

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        design, counted, columns = self.design, self.counted, self._columns(fit.support)
        z = fit.unknowns[columns]
        image = design.matrix[:, columns] @ z + design.data
        slope = design.matrix.T @ self._losses(image)[1] + design.linear
        rows = self._hessian_rows(columns, image)
        diagonal = self._hessian_diagonal(image, self.stiffening)
        if len(design.b):
            slope += fit.multipliers @ design.A
            E = design.A[: design.equalities]
            rows = rows + self.steepness * E[:, columns].T @ E
            diagonal = diagonal + self.steepness * (E**2).sum(axis=0)
        root = inverse_root(rows[:, columns], _RIDGE, self._scale)
        swept, floor = root @ rows[:, :counted], _RIDGE * (diagonal[:counted] + self._scale)
        pivots = np.maximum(diagonal[:counted] - np.einsum("ij,ij->j", swept, swept), floor)
        slopes, pivots, rises = slope[None, :counted], pivots[None], np.zeros(1)
        if removals and len(fit.support):
            # Taking a cell out changes the slopes and the pivots by a term of rank one.
            held = columns < counted
            inverse = np.einsum("ij,ij->j", root, root)[held]
            shares, pulls = root[:, held].T @ swept, z[held] / inverse
            changes = [pulls * z[held] / 2, shares * pulls[:, None], shares**2 / inverse[:, None]]
            if len(pulls) > len(fit.support):
                firsts = np.flatnonzero(np.diff(design.owners[columns[held]], prepend=-1))
                changes = [np.add.reduceat(change, firsts) for change in changes]
            rises = np.append(changes[0], 0)
            slopes = np.concatenate([slopes - changes[1], slopes])
            pivots = np.concatenate([pivots + changes[2], pivots])
        gains = slopes**2 / (2 * pivots)
        if self.has_inequalities:
            gains[slopes * self._signs > 0] = 0
        if counted > len(self._firsts):
            gains = np.add.reduceat(gains, self._firsts, axis=1)
        above = fit.cost - design.offset
        totals = np.empty((len(rises), gains.shape[1] + 1))
        totals[:, -1] = (above**2 if design.rooted else above) + rises
        totals[:, :-1] = totals[:, -1:] - gains
        self.work += 1e-4 + 2e-8 * gains.size + 1e-10 * rows.size * len(z)
        self.work += 4e-10 * (design.matrix.size + design.A.size)
        return design.cost(totals)

    def point(self, fit: SupportFit) -> Point:
        """The fit's point, freed of the penalty's violation by the method of multipliers."""
        columns = self._columns(fit.support)
        restricted, unknowns = self._restricted(columns), fit.unknowns.copy()
        z, b, pulls = unknowns[columns], restricted.b.copy(), fit.multipliers[restricted.rows]
        refinements = 1 if self.quadratic else 0
        for _ in range(_EXACT_STEPS if len(b) else refinements):
            restricted.b[:] = b - pulls / self.steepness
            _, slope, image = self._merit(restricted, z)
            step, _, pulls = self._newton_step(
                restricted, z, slope, self._factor(restricted, image)
            )
            z = z + step
        unknowns[columns] = z
        return Point(self.design.basis @ unknowns + self.design.origin)

    def _columns(self, support: Array) -> Array:
        chosen = np.zeros(len(self._firsts), bool)
        chosen[support] = True
        cells = chosen[self.design.owners].nonzero()[0]
        return np.concatenate([cells, np.arange(self.counted, len(self.design.linear))])

    def _restricted(self, columns: Array) -> _Restricted:
        design = self.design
        A = design.A[:, columns]
        rows = np.flatnonzero(A.any(axis=1))
        matrix, linear = design.matrix[:, columns], design.linear[columns]
        return _Restricted(matrix, linear, rows, A[rows], design.b[rows], self.equality[rows])

    def _forced_signs(self) -> Array:
        """1 for a counted cell that a bound keeps at zero or above, and -1 for the reverse."""
        design = self.design
        bounds = ~self.equality & (design.b == 0) & (np.count_nonzero(design.A, axis=1) == 1)
        return -np.sign(np.sign(design.A[bounds, : self.counted]).sum(axis=0))

    @staticmethod
    def _broken(excess: Array, equality: Array) -> Array:
        return np.where(equality, excess, np.maximum(excess, 0))

    def _losses(self, image: Array) -> tuple[float, Array]:
        if self.quadratic:
            return float(image @ image), 2 * image
        parts = [loss(image[rows]) for loss, rows in self.losses]
        return sum(value for value, _ in parts), np.concatenate([slope for _, slope in parts])

    def _merit(self, restricted: _Restricted, z: Array) -> tuple[float, Array, Array]:
        """The penalized cost, the gradient without the penalty, and the losses' arguments."""
        image = restricted.matrix @ z + self.design.data
        value, slope = self._losses(image)
        if len(restricted.b):
            broken = self._broken(restricted.A @ z - restricted.b, restricted.equality)
            value += self.steepness / 2 * float(broken @ broken)
        self.work += (
            3e-5 + 1e-9 * restricted.matrix.size + (0 if self.quadratic else 3e-8 * len(image))
        )
        return (
            value + float(restricted.linear @ z),
            slope @ restricted.matrix + restricted.linear,
            image,
        )

    def _bent(self, matrix: Array, image: Array) -> Array:
        """The losses' Hessian times a matrix."""
        if self.quadratic:
            return 2 * matrix
        parts = []
        for loss, rows in self.losses:
            u, part = image[rows], matrix[rows]
            extra = self.stiffening * (loss.stiffness(u) - loss.curvature(u))
            parts.append(loss.hessian(u, part) + extra[:, None] * part if part.size else part)
        return np.vstack(parts)

    def _hessian_diagonal(self, image: Array, stiffening: float) -> Array:
        if self._squares is None:
            return self._diagonal
        bends = [
            (1 - stiffening) * loss.curvature(image[rows])
            + stiffening * loss.stiffness(image[rows])
            for loss, rows in self.losses
        ]
        return np.concatenate(bends) @ self._squares

    def _hessian_rows(self, columns: Array, image: Array) -> Array:
        """The Hessian's rows for these columns. Those of a quadratic cost are kept."""
        matrix, kept = self.design.matrix, self._gram_rows
        if not self.quadratic or not len(columns):
            self.work += 1e-10 * matrix.size * len(columns)
            return self._bent(matrix[:, columns], image).T @ matrix
        if len(kept) * matrix.shape[1] > _MOST_KEPT_ENTRIES:
            kept.clear()
        if new := [column for column in columns.tolist() if column not in kept]:
            kept.update(zip(new, 2 * matrix[:, new].T @ matrix, strict=True))
            self.work += 1e-10 * matrix.size * (4 + len(new))
        return np.array([kept[column] for column in columns.tolist()])

    def _factor(self, restricted: _Restricted, image: Array) -> Array:
        hessian = restricted.matrix.T @ self._bent(restricted.matrix, image)
        if self.design.equalities:
            E = restricted.A[restricted.equality]
            hessian += self.steepness * E.T @ E
        self.work += 3e-5 + 1e-10 * restricted.matrix.size * len(hessian)
        ridge = _RIDGE_WITH_INEQUALITIES if self.has_inequalities else _RIDGE
        root = inverse_root(hessian, ridge, self._scale)
        if self.quadratic and not self.has_inequalities and has_lost_digits(root, self._scale):
            columns = np.vstack(
                [np.sqrt(2) * restricted.matrix, np.sqrt(self.steepness) * restricted.A]
            )
            return sharpened(root, columns, self.design)
        return root

    def _newton_step(
        self, restricted: _Restricted, z: Array, slope: Array, root: Array
    ) -> tuple[Array, float, Array]:
        """The step to the minimum of the penalized model, its gain, and the multipliers there."""
        if not len(restricted.b):
            whitened = root @ slope
            return -whitened @ root, float(whitened @ whitened) / 2, restricted.b
        steepness, excess, bounds = (
            self.steepness,
            restricted.A @ z - restricted.b,
            ~restricted.equality,
        )
        whitened = root @ (slope + steepness * np.where(bounds, 0, excess) @ restricted.A)
        normals, pulls = root @ restricted.A[bounds].T, np.zeros(int(bounds.sum()))
        beyond = excess[bounds] - whitened @ normals
        if (beyond > 0).any():
            # The dual of the step's problem is a nonnegative least-squares problem.
            soft = np.vstack([normals, np.eye(len(pulls)) / np.sqrt(steepness)])
            target = np.concatenate([0 * z, np.sqrt(steepness) * beyond])
            pulls = scipy.optimize.nnls(soft, target, maxiter=30 * len(pulls))[0]
            self.work += 5e-5 + 1e-9 * soft.size * len(z)
        move = -whitened - normals @ pulls
        step, before = move @ root, np.maximum(excess[bounds], 0)
        eased = steepness * before @ before - pulls @ pulls / steepness
        multipliers = steepness * (excess + restricted.A @ step)
        multipliers[bounds] = pulls
        self.work += 5e-5
        return step, float(eased / 2 - whitened @ move - move @ move / 2), multipliers


def inverse_root(hessian: Array, ridge: float, scale: float) -> Array:
    """The inverse of the Cholesky factor, with the least ridge that lets it exist."""
    if not len(hessian):
        return hessian
    floor = _RIDGE * hessian.diagonal() + ridge * scale
    for growth in (1.0, 1e2, 1e4, 1e8, 1e14):
        lower, failed = lapack.dpotrf(hessian + np.diag(growth * floor), lower=True)
        if not failed:
            return lapack.dtrtri(lower, lower=True)[0]
    raise np.linalg.LinAlgError("the Hessian on a support is not positive semidefinite")


def has_lost_digits(root: Array, scale: float) -> bool:
    """Whether columns are too nearly dependent for their Gram matrix, as powers of years are."""
    return peak(root) ** 2 * scale > _WORST_GRAM_CONDITION


def sharpened(root: Array, columns: Array, design: SubsetDesign) -> Array:
    """The inverse root from a QR factorization, unless the columns are dependent to round-off."""
    if len(columns) < len(root):
        return root
    upper = np.asarray(np.linalg.qr(columns, mode="r"))
    noise = np.maximum(np.linalg.norm(columns, axis=0), peak(design.raw_lengths[:-1]))
    exact, singular = lapack.dtrtri(upper.T, lower=True)
    return root if singular or not peak(exact * noise) * _INDEPENDENT < 1 else exact
