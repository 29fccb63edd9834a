"""Minimize `|M(x) - truncated SVD of M(x)|^2 / 2 + dist(b - A @ x, cones)^2 / 2` over x.

The equalities are exact, and the rank is the residual (Orsi, Helmke and Moore, 2006). This suits
blocks with few unknowns for their size, such as Hankel matrices and matrix pencils.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from rankmin.core.arrays import Array, adjoint, dense_if_cheaper, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.fitting import Fitting
from rankmin.core.forms.form import Augmentation, State
from rankmin.core.forms.weighted import WeightedNorm, weighted_norm
from rankmin.core.optimizers import normal_equations
from rankmin.core.optimizers.levenberg_marquardt import Quadratic
from rankmin.core.program import Point, Program, spectrum
from rankmin.core.program.penalty import Penalty
from rankmin.core.program.relaxation import DualPoint
from rankmin.core.program.spectrum import Spectrum

_DOMAIN_MARGIN = 1e-5


class Trailing:
    """Least squares over the solutions of the equalities."""

    def __init__(self, program: Program, fitting: Fitting) -> None:
        self.program, self.cost, self.fitting = program, program.cost, fitting
        self.smooth = program.smooth and program.smooth.extended(
            _DOMAIN_MARGIN, np.zeros(program.size)
        )
        zero = program.cones.zero
        self.cones = replace(program.cones, zero=0)
        self.A, self.b = dense_if_cheaper(program.A[zero:]), program.b[zero:]
        self.norms = [weighted_norm(block) for block in program.blocks]
        self.null: Array | None = None
        if zero:
            equalities = program.A[:zero].toarray()
            left, values, right = scipy.linalg.svd(equalities, full_matrices=zero < program.size)
            rank = int((values > 1e-11 * values.max(initial=0)).sum())
            self.null = right[rank:].T
            self.particular = right[:rank].T @ (left[:, :rank].T @ program.b[:zero] / values[:rank])

    def state(self, x: Array, ranks: Array) -> State:
        matrices = [block.matrices(x) for block in self.program.blocks]
        pairs = zip(matrices, self.program.blocks, strict=True)
        spectra = tuple(spectrum.of_matrices(stack, block.kind) for stack, block in pairs)
        wanted = zip(matrices, spectra, self.program.by_block(ranks), strict=True)
        excess = tuple(stack - full.truncated(kept).matrices() for stack, full, kept in wanted)
        return State(x, spectra, ranks, self.b - self.A @ x, self._cost(x), excess)

    def _cost(self, x: Array) -> float:
        return float(self.cost @ x) + (self.smooth(x)[0] if self.smooth else 0.0)

    def cost_size(self, state: State) -> float:
        """How fast the cost changes near an iterate, or over a step of the data's size."""
        if self.smooth is None:
            return float(np.linalg.norm(self.cost))
        slope, bends = self.cost + self.smooth(state.free)[1], self.smooth.stiffness(state.free)
        return float(np.linalg.norm(slope) / np.sqrt(len(slope)) + bends.mean())

    def place(self, point: Point, ranks: Array) -> State:
        x = self.fitting(point)
        if self.null is not None:
            x = self.particular + self.null @ (self.null.T @ x)
        return self.state(x, ranks)

    def point(self, state: State) -> Point:
        return Point(state.free, state.spectra)

    def merit(self, state: State, augmentation: Augmentation) -> tuple[float, Penalty]:
        penalty = augmentation.penalty(self.cones, state.slack)
        value = penalty.value + augmentation.cost * state.cost
        value += sum(0.5 * float(np.vdot(excess, excess).real) for excess in state.excess)
        for leading in self._leading(state) if augmentation.smoothing else ():
            ratio = leading.values / augmentation.smoothing
            smoothed = np.where(ratio > 1, np.log(np.maximum(ratio, 1)) + 0.5, ratio**2 / 2)
            value += augmentation.smoothing**2 * float(smoothed.sum())
        return value, penalty

    def _leading(self, state: State) -> list[Spectrum]:
        pairs = zip(state.spectra, self.program.by_block(state.ranks), strict=True)
        return [full.truncated(kept) for full, kept in pairs]

    def model(self, state: State, augmentation: Augmentation, clock: Clock) -> Quadratic[State]:
        value, penalty = self.merit(state, augmentation)
        gradient = augmentation.cost * self.cost - self.A.T @ penalty.gradient
        squares = penalty.hessian(self.A, max(map(peak, state.excess), default=0.0))
        hessian = normal_equations.gram(squares, self.program.size)
        if self.smooth is not None and augmentation.cost:
            gradient += augmentation.cost * self.smooth(state.free)[1]
            hessian += augmentation.cost * self.smooth.hessian(state.free)
        parts = zip(
            self.program.blocks, self.norms, self._leading(state), state.excess, strict=True
        )
        for (block, norm, leading, excess), whole in zip(parts, state.spectra, strict=True):
            weight = np.where(leading.values > 0, 0.0, 1.0)
            if augmentation.smoothing:
                weight = augmentation.smoothing / np.maximum(leading.values, augmentation.smoothing)
                excess = excess + leading.with_values(leading.values * weight**2).matrices()
            gradient += block.transposed @ (block.multiplicity * block.gather(excess))
            side, kept = block.shape[1], int(leading.ranks[0])
            nearly_full = block.shape == (1, side, side) and side / 2 < kept < side
            if nearly_full and isinstance(norm, WeightedNorm) and not augmentation.smoothing:
                if block.is_psd and augmentation.cost:
                    hessian += _curved_hessian(norm, whole, kept, excess[0])
                else:
                    hessian += norm.outside(whole.left[:, :, kept:], whole.right[:, :, kept:])
            else:
                hessian += norm.hessian(leading.left, 1 - weight, leading.right)
        if self.null is not None:
            gradient, hessian = self.null.T @ gradient, self.null.T @ hessian @ self.null
        return Quadratic(value, gradient, normal_equations.direct(hessian))

    @property
    def relaxes(self) -> bool:
        """Whether multipliers of the blocks can bound the cost: it is linear, and they are PSD."""
        return self.smooth is None and all(block.is_psd for block in self.program.blocks)

    def multipliers(self, state: State, augmentation: Augmentation) -> DualPoint:
        """Those that make a minimizer of the merit a stationary point of the cost."""
        program, zero = self.program, self.program.cones.zero
        rows = -augmentation.penalty(self.cones, state.slack).gradient / augmentation.cost
        parts = zip(state.excess, state.spectra, self._leading(state), strict=True)
        matrices = tuple(-_denoised(*part) / augmentation.cost for part in parts)
        left = self.cost + self.A.T @ rows
        for block, stack in zip(program.blocks, matrices, strict=True):
            left = left - block.transposed @ (block.multiplicity * block.gather(stack))
        equalities = np.linalg.lstsq(program.A[:zero].toarray().T, -left, rcond=None)[0]
        return DualPoint(np.r_[equalities, rows], matrices)

    def move(self, state: State, step: Array) -> State:
        return self.state(
            state.free + (step if self.null is None else self.null @ step), state.ranks
        )

    def work(self, ranks: Array) -> float:
        size, curved = self.program.size, len(self.b) - self.cones.linear
        sides = sum(
            block.count * block.full_rank**2 * (block.full_rank + 300)
            for block in self.program.blocks
        )
        return 7e-4 + 4e-11 * size**2 * (size + len(self.b)) + 5e-10 * sides + 1e-8 * curved * size


def _denoised(excess: Array, whole: Spectrum, leading: Spectrum) -> Array:
    """Without the round-off along the leading vectors, which a small weight would magnify."""
    trailing = whole.left * (np.arange(whole.width) >= leading.ranks[:, None])[:, None]
    return trailing @ (adjoint(trailing) @ excess @ trailing) @ adjoint(trailing)


def _curved_hessian(norm: WeightedNorm, whole: Spectrum, kept: int, excess: Array) -> Array:
    """With the curvature of the cone, which is all that holds a linear cost along its boundary."""
    outside = whole.left[0, :, kept:]
    depths = np.maximum(-np.einsum("ik,ik->k", outside.conj(), excess @ outside).real, 0)
    weights = np.ones((whole.width, len(depths)))
    weights[:kept] = 2 * depths / (whole.values[0, :kept, None] + depths)
    return norm.outside(whole.left, whole.right[:, :, kept:], weights)
