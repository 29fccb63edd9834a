"""Minimize `dist(b - A @ w, cones)^2 / 2` over the factors by L-BFGS, from a rough start.

A try costs a few Newton steps. Its short steps also follow the slope into basins that a Newton step
jumps over.
"""

from collections.abc import Sequence

import numpy as np

from rankmin.core.arrays import Array, gaussian
from rankmin.core.clock import Clock
from rankmin.core.forms.factors import BlockFactors
from rankmin.core.forms.first_order import Descent, FactorRounds, FirstOrder, Lagrangian
from rankmin.core.optimizers import quasi_newton
from rankmin.core.program import Point
from rankmin.core.program.spectrum import Kind, of_factors

_EVALUATIONS, _WINDOW, _STALL = 600, 10, 0.01
_NEWTON_TAKES_OVER = 1e-10
_ORBIT_LENGTHS = (2, 2, 2, 3, 4, 5, 6)


def satisfy(
    form: FirstOrder,
    start: Point,
    clock: Clock,
    insets: Sequence[float] = (),
    patience: float = 1.0,
) -> Descent:
    """The inequalities are first tightened by each inset in turn, which lets them act from afar."""
    run = FactorRounds(form, start, clock, 0.0)
    z = run.start
    for inset in (*insets, 0.0):
        merit = Lagrangian(form, None, 0.0, -inset * form.cellwise.cones.inward)
        z = _descended(run, merit, z, patience)
        if merit.penalty(run.cells(z)).value <= _NEWTON_TAKES_OVER:
            break
    return run.ended(z, Lagrangian(form, None, 0.0, 0 * merit.shift))


def _descended(run: FactorRounds, merit: Lagrangian, z: Array, patience: float) -> Array:
    def function(z: Array) -> tuple[float, Array, bool]:
        penalty = merit.penalty(run.cells(z))
        slope = run.gradient(z, -(run.form.transposed @ penalty.gradient))
        return penalty.value, slope, penalty.value <= _NEWTON_TAKES_OVER

    evaluations = int(_EVALUATIONS * patience)
    memory = quasi_newton.LimitedMemory(len(z))
    memory.use_metric(lambda z: run.metric(merit, z))
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may be far too long
        end = quasi_newton.minimize(
            function, z, run.clock, evaluations, 0.0, _WINDOW, memory, _STALL / patience**1.5
        )
    run.evaluations += end.evaluations
    return end.x


def redrawn(form: FirstOrder, point: Point, count: int, rng: np.random.Generator) -> Point:
    """The point with some lines of its factors drawn afresh, mostly the most strained ones."""
    spectra = form.program.spectra(point)
    w = form.cells(spectra, point.x[form.cellwise.extras])
    broken = Lagrangian(form, None, 0.0, 0 * form.cellwise.b).penalty(w).gradient
    changed = []
    parts = zip(form.tables, spectra, form.by_block(form.squared @ broken**2), strict=False)
    for tables, factored, strain in parts:
        if not factored.width or tables.block.full_rank == 1:
            changed.append(factored)
            continue
        factors = BlockFactors(tables, factored)
        lines = factors.lines(factors.start).reshape(-1, factored.width).copy()
        ones = (np.ones((*side.shape[:2], 1)) for side in (factored.left, factored.right))
        odds = tables.both_ways(tables.spread(strain, real=True), *ones).ravel()
        odds = np.log(odds + 0.05 * odds.mean() + 1e-300) + rng.gumbel(size=len(lines))
        chosen = np.argsort(-odds)[:count]
        fresh = gaussian(rng, (len(chosen), factored.width), tables.block.is_complex)
        fresh *= np.linalg.norm(lines[chosen], axis=1, keepdims=True) / np.sqrt(factored.width)
        lines[chosen] = np.where(lines[chosen] != 0, fresh, 0)
        changed.append(factors.spectrum(lines.reshape(-1).view(float)))
    return Point(point.x, tuple(changed))


def in_orbits(point: Point, rng: np.random.Generator) -> Point:
    """Gram vectors in orbits of one rotation. A problem that treats them alike keeps that symmetry
    during a descent, and the tightest arrangements often have it."""
    changed = []
    for factored in point.spectra or ():
        (count, side, width), order = factored.left.shape, int(rng.choice(_ORBIT_LENGTHS))
        if (
            factored.right is not factored.left
            or count > 1
            or width < 2
            or (factored.signs < 0).any()
        ):
            changed.append(factored)
            continue
        turn = -np.eye(width) if order % 2 == 0 else np.eye(width)
        for first in range(0, width - 1 if order > 2 else 0, 2):
            angle = 2 * np.pi * rng.integers(1, order) / order
            plane = slice(first, first + 2)
            turn[plane, plane] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        seeds = factored.factors()[0][0, : -(-side // order)]
        lines = np.vstack([seeds @ np.linalg.matrix_power(turn, k) for k in range(order)])
        changed.append(of_factors(lines[None, :side], factored.signs, lines[None, :side], Kind.PSD))
    return Point(point.x, tuple(changed))
