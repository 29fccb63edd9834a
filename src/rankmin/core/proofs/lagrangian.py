"""A bound on a program with products, from the multipliers at a local minimum.

With each product's definition as an equation, the Lagrangian is quadratic. Where it is convex, its
least value is a bound (Shor, 1987), and meets the cost. At such a minimum its Hessian is mostly
singular, so the multipliers are tilted until it is definite by more than round-off. The bound then
needs no limit on the size of the unknowns.
"""

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, inverse_or_one, peak, scaled, take_rows
from rankmin.core.nonlinear.pieces import homogeneous
from rankmin.core.program import Program
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.structure.quadratic_rows import Forms, QuadraticRows
from rankmin.core.tolerances import PRODUCT_ROUND_OFF, SOLVE_ROUND_OFF, SUM_ROUND_OFF

_ACTIVE = 1e-6  # a slack, in scaled units
_SIGN_ROUNDS, _REFINEMENTS = 4, 2
_HEAVY = 1e4  # the weight on slopes that must vanish, beside those that a curvature can absorb
_RIDGE = 1e-13
_FIRM = 1e-3  # of the largest singular value; fainter linear equations are not relied on
_NEARLY = 1e-5  # of the Hessian's size: no tilt mends a more negative eigenvalue
_TILTS = (1.0, 0.0, 30.0)  # in allowances


def lagrangian_work(program: Program, rows: QuadraticRows) -> float:
    """Nominal seconds, from sizes."""
    count, curved = rows.equations.count + program.cones.zero, rows.equations.multiplied.sum()
    flops = 4.0 * count**2 * (program.size + count) + float(curved) ** 3
    return 5e-3 + 3e-11 * flops + 5e-9 * rows.equations.monomial_count


def lagrangian_bound(
    program: Program, rows: QuadraticRows, x: Array, prices: Array, allowance: float
) -> float:
    """No point costs less, whatever its ranks.

    Args:
        program: The prepared program.
        rows: Its quadratic parts.
        x: A local minimum.
        prices: A guess at the multipliers of its rows. Only the curved cones' directions count.
        allowance: How much of the cost may be given up for a definite Hessian.
    """
    smooth, u = program.smooth, np.r_[1.0, x]
    if smooth is not None and smooth.rooted:
        allowance *= 2 * smooth.value(x)
    forms, signed, flat = _active_forms(program, rows, u, prices)
    slopes, curved = forms.slopes(u)[:, 1:], forms.multiplied[1:]
    if not np.isfinite(slopes.data).all():
        return -np.inf
    lagrangian = _Combinations(forms, u, flat)
    costs = np.arange(forms.count) <= len(rows.squares)
    gradient, used = slopes.T @ np.where(costs, 1.0, 0.0), ~costs
    for _ in range(_SIGN_ROUNDS):
        fit = _GradientFit(slopes, used, np.where(curved, 1.0, _HEAVY))
        y = np.where(costs, 1.0, fit(-gradient))
        if not (wrong := signed & (y < 0)).any():
            break
        used = used & ~wrong
    if not lagrangian.is_nearly_convex(y):
        return -np.inf
    # The tilt pulls towards the origin, by the constraints or else by the cost's own curvature.
    pull, bound = np.where(curved, x, 0.0), -np.inf
    exact = _GradientFit(slopes, used, np.where(curved, 0.0, 1.0))
    for tilt in (fit(pull), np.where(costs, 0.0, -y)):
        loss = abs(float(x[curved] @ (slopes.T @ tilt)[curved])) / 2
        for share in _TILTS if loss else (0.0,):
            tried = y + min(share * allowance / (loss or 1.0), 0.1) * tilt
            for _ in range(_REFINEMENTS):
                tried -= exact(slopes.T @ tried)
            tried[
                (signed & (tried < 0)) | (~costs & (np.abs(tried) < SUM_ROUND_OFF * peak(tried)))
            ] = 0
            bound = max(bound, lagrangian.least(tried))
            if bound >= forms.values(u)[costs].sum() - 2 * allowance:
                break
        else:
            continue
        break
    return (smooth.from_sum(bound) if smooth and bound > -np.inf else bound) + program.offset


def _active_forms(
    program: Program, rows: QuadraticRows, u: Array, prices: Array
) -> tuple[Forms, Array, Sparse]:
    """Terms that add up to at most the cost, then the equations, then the active inequalities.

    Also marks those last, and gives the linear equations.
    """
    cones, x, smooth = program.cones, u[1:], program.smooth
    terms = [_affine(program.cost, 0.0)]
    for number, square in enumerate(rows.squares):
        if square is None:
            assert smooth is not None
            argument = smooth.arguments[number]
            value, slope = smooth.losses[number](argument(x))
            slope = argument.adjoint(slope)
            margin = SUM_ROUND_OFF * (abs(value) + np.abs(slope) @ np.abs(x))
            square = _affine(slope, value - slope @ x - margin)
        terms.append(square)
    excess = homogeneous(program.A, -program.b)
    linear, slack = np.arange(cones.zero, cones.linear), -(excess @ u)
    y = Multipliers(cones, np.nan_to_num(prices, posinf=0, neginf=0), 0.0).y
    for batch in cones.soc_batches:
        lengths = np.linalg.norm(slack[batch[:, 1:]], axis=1)
        outward = -slack[batch[:, 1:]] * inverse_or_one(lengths)[:, None]
        y[batch] = np.where(
            lengths[:, None] > _ACTIVE, np.c_[np.ones(len(batch)), outward], y[batch]
        )
    by_cone = sparse.csr_array(
        (y, (cones.cone_of_row, np.arange(len(y)))), (len(cones.lengths), len(y))
    )
    sizes = abs(by_cone).sum(axis=1)
    touching = (sizes > 0) & (by_cone @ slack <= _ACTIVE * sizes)
    touching[: cones.linear] = False
    balls = rows.balls[np.flatnonzero(touching[rows.ball_cones])]
    touching[rows.ball_cones] = False
    tangents = take_rows(by_cone, np.flatnonzero(touching)) @ excess
    flat = take_rows(excess, np.arange(cones.zero))
    free = [*terms, rows.equations, Forms.affine(flat)]
    held = [
        balls,
        *map(Forms.affine, (take_rows(excess, linear[slack[linear] <= _ACTIVE]), tangents)),
    ]
    forms = Forms.joined([*free, *held], len(u))
    return forms, np.arange(forms.count) >= sum(part.count for part in free), flat


def _affine(slope: Array, constant: float) -> Forms:
    return Forms.affine(sparse.csr_array(np.r_[constant, slope][None]))


class _GradientFit:
    """Combinations of the used gradients that come closest to a target, under weights."""

    def __init__(self, slopes: Sparse, used: Array, weights: Array) -> None:
        self.used, self.weights = used, weights
        rows = scaled(take_rows(slopes, np.flatnonzero(used)), columns=weights).toarray()
        self.units = inverse_or_one(np.linalg.norm(rows, axis=1))
        self.rows = rows * self.units[:, None]
        gram = self.rows @ self.rows.T
        gram[np.diag_indices_from(gram)] += _RIDGE * max(len(gram), 10)
        self.factor = scipy.linalg.cho_factor(gram) if len(gram) else None

    def __call__(self, target: Array) -> Array:
        y, found = np.zeros(len(self.used)), np.zeros(len(self.rows))
        for _ in range(1 + 2 * _REFINEMENTS if self.factor else 0):
            missed = self.weights * target - found @ self.rows
            found += scipy.linalg.cho_solve(self.factor, self.rows @ missed, check_finite=False)
        y[self.used] = found * self.units
        return y


class _Combinations:
    """Combinations of some functions, around u. `flat @ u` vanishes at every point."""

    def __init__(self, forms: Forms, u: Array, flat: Sparse) -> None:
        self.forms, self.sizes, self.u, self.flat = forms, abs(forms), u, flat

    def _curvature(self, y: Array) -> tuple[Array, Array, Array]:
        """The curved unknowns, half the Hessian, and the size of what each of its rows sums."""
        sizes = self.sizes.matrix(np.abs(y))[1:, 1:].sum(axis=1)
        curved = np.flatnonzero(sizes)
        return curved, self.forms.matrix(y)[1 + curved][:, 1 + curved].toarray(), sizes[curved]

    def _plane(self, curved: Array) -> tuple[Array, Array] | None:
        """A step onto the equations among these unknowns, and an orthonormal basis along them."""
        others = np.ones(len(self.u))
        others[0] = others[1 + curved] = 0
        flat = take_rows(self.flat, np.flatnonzero(abs(self.flat) @ others == 0)).toarray()
        if not flat[:, 1:].any():
            return None
        left, values, right = np.linalg.svd(flat[:, 1 + curved])
        rank = np.count_nonzero(values > _FIRM * values[0])
        step = right[:rank].T @ (left[:, :rank].T @ (flat @ self.u) / values[:rank])
        return -step, right[rank:].T

    def is_nearly_convex(self, y: Array) -> bool:
        curved, half, sizes = self._curvature(y)
        if (plane := self._plane(curved)) is not None:
            half = plane[1].T @ half @ plane[1]
        return _cholesky(half + _NEARLY * peak(sizes) * np.eye(len(half))) is not None

    def least(self, y: Array) -> float:
        """A lower bound on the combination, wherever the linear equations hold."""
        u, size = self.u, np.abs(self.u)
        curved, half, sizes = self._curvature(y)
        slope = (self.forms.slopes(u).T @ y)[1:]
        noise = PRODUCT_ROUND_OFF * (self.sizes.slopes(size).T @ np.abs(y))[1:]
        if np.delete(np.abs(slope) > noise, curved).any():
            return -np.inf
        value = y @ self.forms.values(u) - PRODUCT_ROUND_OFF * np.abs(y) @ self.sizes.values(size)
        slope, noise, margins = slope[curved], noise[curved], SUM_ROUND_OFF * sizes
        if (plane := self._plane(curved)) is not None:
            step, basis = plane
            value += step @ (slope + half @ step) - noise @ np.abs(step)
            slope, half = basis.T @ (slope + 2 * half @ step), basis.T @ half @ basis
            margins = np.full(len(half), SOLVE_ROUND_OFF * peak(sizes))
            noise = np.full(len(half), peak(noise))
        if (factor := _cholesky(half - 2 * np.diag(margins))) is None:
            return -np.inf
        # One margin covers the Hessian's round-off, and the other absorbs the slope's.
        fall = scipy.linalg.solve_triangular(factor, slope, lower=True) if len(slope) else slope
        return float(value - (fall @ fall + np.sum(noise**2 / margins)) / 4)


def _cholesky(matrix: Array) -> Array | None:
    try:
        return np.linalg.cholesky(matrix) if np.isfinite(matrix).all() else None
    except np.linalg.LinAlgError:
        return None
