"""Starts of low rank, from descents under a concave penalty on the singular values."""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.fixed_ranks import AtRanks
from rankmin.core.nonlinear.problem import Nonlinear
from rankmin.core.program import Point
from rankmin.core.program.losses import Loss
from rankmin.core.program.operators import AffineOperator
from rankmin.core.program.smooth import SmoothCost
from rankmin.methods.nonlinear import gradients
from rankmin.methods.nonlinear.rank_fits import RankFits

_POWERS = (1.0, 1.0, 0.7, 0.5, 0.5, 0.5, 0.5, 0.5)
_LEAST_ROUNDS, _STEPS, _ACCURACY = 3, 60, 1e-2
_ROUNDING, _VISIBLE = 0.03, 0.05  # of a block's typical singular value
_CHANGE, _ENOUGH, _TOO_MANY = 3.0, 0.9, 1.3


@dataclass(frozen=True, eq=False)
class _Schatten(Loss):
    """`(s^2 + rounding^2)^(power / 2)`, summed over each piece's singular values s."""

    shape: tuple[int, int, int]
    rounding: float = 1.0
    power: float = 2.0

    def __call__(self, u: Array) -> tuple[float, Array]:
        stack, weights = u.reshape(self.shape), self.weights[:, None]
        if is_line := min(self.shape[1:]) == 1:
            squares = (np.abs(stack) ** 2).sum(axis=(1, 2))[:, None]
        else:
            left, values, right = np.linalg.svd(np.nan_to_num(stack), full_matrices=False)
            squares = values**2
        terms = weights * (squares := squares + self.rounding**2) ** (self.power / 2)
        gains = (self.power * terms / squares)[:, None]
        slope = gains * stack if is_line else (left * gains * values[:, None]) @ right
        return float(terms.sum()), slope.ravel()

    def curvature(self, u: Array) -> Array:
        return np.ones(len(u))


class Thinning:
    """Its penalty is a price where there is one, and changes until the limits are about met."""

    def __init__(self, fits: RankFits) -> None:
        program, self.fits, self.work = fits.program, fits, 0.0
        losses = [_Schatten(np.ones(block.count), block.shape) for block in program.blocks]
        entries = [AffineOperator(b.entry_map, b.spread(b.g).ravel()) for b in program.blocks]
        known = program.smooth or SmoothCost((), ())
        smooth = SmoothCost((*known.losses, *losses), (*known.arguments, *entries))
        self.form, self._known = (
            AtRanks(replace(program, smooth=smooth), fits.highest),
            len(known.losses),
        )

    def start(self, near: Point | None, rng: np.random.Generator, clock: Clock) -> Point:
        """From a random point, or from one that is partly the given one."""
        form = self.form
        z = form.drawn(rng, 10 ** rng.uniform(-0.7, 0))
        if near is not None:
            z += (1 - rng.uniform(0.1, 0.7)) * (form.unknowns(near) - z)
        point, price = form.point(z), 10 ** rng.uniform(-0.5, 0.5)
        strength = 10 ** rng.uniform(-2, -0.3) * self._balance(z, point)
        for number, power in enumerate(_POWERS):
            problem = self._penalized(point, strength, price, power)
            if problem.row_count or problem.cones.psd:
                end = gradients.near_a_minimum(problem, z, clock, rng, accuracy=_ACCURACY)
            else:
                end = gradients.within_bounds(problem, z, clock, _ACCURACY**3, _STEPS)
            self.work += end.work + 1e-3
            if not np.isfinite(end.z).all():
                break
            point = form.point(z := end.z)
            share = self._share_of_the_limits(point)
            if _ENOUGH <= share <= _TOO_MANY and number + 1 >= _LEAST_ROUNDS:
                break
            strength *= float(np.clip(share**2, 1 / _CHANGE, _CHANGE))
        return point

    def visible(self, point: Point) -> Array:
        """The support of the singular values that the penalty has not pushed to about zero."""
        typical = np.repeat(self._typical(point), [b.count for b in self.fits.program.blocks])
        return np.flatnonzero(
            self.fits.sizes(point) > _VISIBLE * typical[self.fits.allowance.pieces]
        )

    def _share_of_the_limits(self, point: Point) -> float:
        """How many entries under limits are visible, over how many those allow."""
        fits, limited = self.fits, np.flatnonzero(self.fits.allowance.weights.any(axis=0))
        if not (allowed := len(fits.largest(fits.sizes(point), limited))):
            return 1.0
        return len(np.intersect1d(self.visible(point), limited)) / allowed

    def _typical(self, point: Point) -> list[float]:
        """For each block, a mean in which each singular value counts by its size."""
        values = (spectrum.values for spectrum in self.fits.program.spectra(point))
        return [max(float((v**2).sum() / (v.sum() or 1.0)), _ROUNDING**2) for v in values]

    def _balance(self, z: Array, point: Point) -> float:
        """The strength at which the penalty pulls as hard as the cost."""
        plain, both = (self._penalized(point, s, 0.0, 1.0).at(z).gradient for s in (0.0, 1.0))
        return float((np.linalg.norm(plain) or 1.0) / (np.linalg.norm(both - plain) or 1.0))

    def _penalized(self, point: Point, strength: float, price: float, power: float) -> Nonlinear:
        program, allowance, problem = (
            self.fits.program,
            self.fits.allowance,
            self.form.lean.softened,
        )
        limited = np.zeros(len(program.full_ranks))
        limited[allowance.pieces] = allowance.weights.any(axis=0)
        assert problem.smooth is not None
        losses = list(problem.smooth.losses[: self._known])
        weights = zip(
            program.by_block(limited), program.by_block(program.piece_weights), strict=True
        )
        for block, size, (under, prices) in zip(
            program.blocks, self._typical(point), weights, strict=True
        ):
            each = (strength * under * size / power + price * prices) / size**power
            losses.append(_Schatten(each, block.shape, _ROUNDING * size, power))
        return problem.with_losses(tuple(losses))
