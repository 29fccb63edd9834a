"""Minimize `f(x)` with `b - A @ x` in the cones, over the factors of each block, from gradients.

An augmented Lagrangian runs on limited-memory BFGS (Burer and Monteiro, 2003). The preconditioner
is that of alternating least squares, so units and offsets in the data slow it little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, dense_if_cheaper, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.cellwise import Cellwise, restate
from rankmin.core.forms.factors import BlockFactors, Tables
from rankmin.core.optimizers import augmented_lagrangian, quasi_newton
from rankmin.core.program import Point, Program
from rankmin.core.program.penalty import Penalty
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.program.spectrum import Spectrum

_RAN_AWAY = 1e6
_EVALUATIONS_PER_ROUND, _EVALUATIONS_ALONE = 400, 3000
# How far inside its domain a loss is continued as a parabola, as a share of its argument's size.
_DOMAIN_MARGINS = (1e-2, 1e-5, 1e-9)
# The same for a kink, in a rough descent and in the fine one after it; and the relative fall, as a
# share of the margin, below which each stage ends.
_ROUGH_KINK_MARGINS, _KINK_STALL = (0.3, 0.05), 1e-5
_FINE_KINK_MARGINS = (0.03, 0.02, 0.01, 0.01, 3e-3, 3e-3, 1e-3, 1e-4)
# The weight on the cost at which it bends the merit as much as the constraints do, times this.
_FIRST_WEIGHT = 0.5


class FirstOrder:
    """The cost and the constraints in the cells and extras w, which all runs on a program share."""

    def __init__(self, program: Program, cellwise: Cellwise | None = None) -> None:
        self.program, self.cellwise = program, cellwise or restate(program, for_gradients=True)
        cellwise = self.cellwise
        self.A = dense_if_cheaper(cellwise.A, small=2e4)
        self.transposed = self.A.T.tocsr() if sparse.issparse(self.A) else self.A.T.copy()
        self.squared = self.transposed**2
        self.tables = [Tables(block) for block in cellwise.blocks]
        self.ends = np.cumsum([0, *(len(block.cells) for block in cellwise.blocks)])
        self.offset = program.offset + float(program.cost @ cellwise.constant)

    def __reduce__(self) -> tuple[type, tuple[Program]]:
        return FirstOrder, (self.program,)

    @property
    def constrained(self) -> bool:
        return len(self.cellwise.b) > 0

    def by_block(self, w: Array) -> list[Array]:
        """The cells of each block, and then the extras."""
        return [w[start:end] for start, end in zip(self.ends, [*self.ends[1:], None], strict=True)]

    def cells(self, spectra: tuple[Spectrum, ...], extras: Array) -> Array:
        pairs = zip(self.cellwise.blocks, spectra, strict=True)
        return np.concatenate([*(block.sample(factored) for block, factored in pairs), extras])

    def point(self, spectra: tuple[Spectrum, ...], extras: Array) -> Point:
        pairs = zip(self.program.blocks, spectra, strict=True)
        w = np.concatenate([*(block.sample(factored) for block, factored in pairs), extras])
        return Point(self.cellwise.solved @ w + self.cellwise.constant, spectra)

    def work(self, ranks: Array) -> float:
        """Nominal seconds for one gradient."""
        cellwise, flops = self.cellwise, 12.0 * self.cellwise.A.nnz + 60 * len(self.cellwise.cost)
        flops += cellwise.smooth.flops if cellwise.smooth else 0
        flops += sum(20 * side**3 for side in cellwise.cones.psd)
        for tables, block_ranks in zip(self.tables, self.program.by_block(ranks), strict=True):
            entries = 30 * len(tables.places) if tables.is_sparse else np.prod(tables.block.shape)
            flops += entries * (2 + block_ranks.max()) * tables.block.reals_per_entry**2
        return 1e-4 + 2e-10 * flops


@dataclass(frozen=True)
class Lagrangian:
    """`weight * f(w) + dist(b - A @ w + shift, cones)^2 / 2`, where f may be extended."""

    form: FirstOrder
    smooth: SmoothCost | None
    weight: float
    shift: Array

    def cost(self, w: Array) -> tuple[float, Array]:
        linear = self.form.cellwise.cost
        if self.smooth is None:
            return float(linear @ w), linear
        value, slope = self.smooth(w)
        return value + float(linear @ w), slope + linear

    def penalty(self, w: Array) -> Penalty:
        cellwise = self.form.cellwise
        return Penalty(cellwise.cones, cellwise.b + self.shift - self.form.A @ w)

    def __call__(self, w: Array) -> tuple[float, Array]:
        value, slope = self.cost(w)
        if not self.form.constrained:
            return self.weight * value, slope if self.weight == 1 else self.weight * slope
        penalty = self.penalty(w)
        slope = self.weight * slope - self.form.transposed @ penalty.gradient
        return self.weight * value + penalty.value, slope

    def stiffness(self, w: Array) -> Array:
        """A diagonal that stands in for the Hessian."""
        # An inequality that holds may soon be reached, so it keeps some weight.
        active = np.where(self.penalty(w).gradient != 0, 1.0, 0.05)
        active[: self.form.cellwise.cones.zero] = 1
        of_rows = self.form.squared @ active
        return of_rows if self.smooth is None else of_rows + self.weight * self.smooth.stiffness(w)


@dataclass(frozen=True)
class Descent:
    """Where a run ended.

    Attributes:
        w: The cells and extras.
        lagrangian: The merit for which they are stationary. It carries the multipliers.
        violation: The largest of the constraints, in scaled units.
        work: Nominal seconds.
        escaped: Whether the cost drew an iterate far away, as an unbounded one would.
    """

    point: Point
    w: Array
    lagrangian: Lagrangian
    violation: float
    work: float
    escaped: bool = False

    @cached_property
    def value(self) -> float:
        """The cost less its offset, corrected for the violation to first order."""
        merit = self.lagrangian
        value = (merit(self.w)[0] - float(merit.shift @ merit.shift) / 2) / merit.weight
        exact = merit.form.cellwise.smooth
        if exact is not None and merit.smooth is not None and exact.has_kinks:
            value += exact(self.w)[0] - merit.smooth(self.w)[0]
        return value

    @property
    def cost(self) -> float:
        """The same with its offset, and the root taken of a lone norm."""
        form = self.lagrangian.form
        smooth = form.cellwise.smooth
        return form.offset + (self.value if smooth is None else smooth.from_sum(self.value))


class FactorRounds:
    """The subproblems of the augmented Lagrangian, in the factors and the extras z."""

    def __init__(self, form: FirstOrder, start: Point, clock: Clock, tolerance: float) -> None:
        self.form, self.clock, self.tolerance, self.evaluations = form, clock, tolerance, 0
        pairs = zip(form.tables, form.program.spectra(start), strict=True)
        self.factors = [BlockFactors(tables, factored) for tables, factored in pairs]
        parts = [*(factors.start for factors in self.factors), start.x[form.cellwise.extras]]
        ends = np.cumsum([0, *map(len, parts)])
        self.start, self.spans = np.concatenate(parts), list(map(slice, ends, ends[1:]))
        self.smooth, self.unit, self.escaped = form.cellwise.smooth, 1.0, False
        self._extras_metric, self._remembered = np.ones(len(parts[-1])), (0.0, self.smooth)
        self._memory = quasi_newton.LimitedMemory(len(self.start))

    def cells(self, z: Array) -> Array:
        parts = [
            factors.cells(z[span]) for factors, span in zip(self.factors, self.spans, strict=False)
        ]
        alone = len(parts) == 1 and not len(self._extras_metric)
        return parts[0] if alone else np.concatenate([*parts, z[self.spans[-1]]])

    def gradient(self, z: Array, slope: Array) -> Array:
        *slopes, extras = self.form.by_block(slope)
        parts = zip(self.factors, self.spans, slopes, strict=False)
        return np.concatenate(
            [*(factors.gradient(z[span], s) for factors, span, s in parts), extras]
        )

    def lagrangian(self, weight: float, shift: Array) -> Lagrangian:
        return Lagrangian(self.form, self.smooth, weight / self.unit, shift)

    def descend(self, x: Array, weight: float, shift: Array, accuracy: float) -> Array | None:
        merit = self.lagrangian(weight, shift)

        def function(z: Array) -> tuple[float, Array, bool]:
            value, slope = merit(w := self.cells(z))
            return value, self.gradient(z, slope), not peak(w) < _RAN_AWAY

        if (weight, self.smooth) != self._remembered:
            self._memory = quasi_newton.LimitedMemory(len(x))
            self._remembered = weight, self.smooth
        self._memory.use_metric(lambda z: self.metric(merit, z))
        if self.form.constrained:
            size = min(merit.weight * abs(merit.cost(self.cells(x))[0]) + self.tolerance, 1.0)
            limits = _EVALUATIONS_PER_ROUND, 0.03 * size * accuracy**2, 0.0
        else:
            limits = _EVALUATIONS_ALONE, 0.0, self.tolerance
        evaluations, stall, share = limits
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may be far too long
            end = quasi_newton.minimize(
                function, x, self.clock, evaluations, stall, 3, self._memory, share, smooth=True
            )
        self.evaluations += end.evaluations
        self.escaped |= end.done
        return None if end.done else end.x

    def outside(self, x: Array, shift: Array) -> tuple[Array, float]:
        w = self.cells(x)
        plain = self.lagrangian(0.0, 0 * shift).penalty(w)
        return self.lagrangian(0.0, shift).penalty(w).outside, peak(plain.gradient)

    def ended(self, z: Array, merit: Lagrangian) -> Descent:
        pairs = zip(self.factors, self.spans, strict=False)
        point = self.form.point(
            tuple(factors.spectrum(z[s]) for factors, s in pairs), z[self.spans[-1]]
        )
        ranks = np.concatenate([np.zeros(0, int), *(factors.ranks for factors in self.factors)])
        violation, work = self.outside(z, merit.shift)[1], self.evaluations * self.form.work(ranks)
        return Descent(point, self.cells(z), merit, violation, work, self.escaped)

    def metric(self, merit: Lagrangian, z: Array) -> quasi_newton.Preconditioner:
        w, form = self.cells(z), self.form
        stiffness, slopes = form.by_block(merit.stiffness(w)), form.by_block(merit(w)[1])
        for factors, span, bends, slope in zip(
            self.factors, self.spans, stiffness, slopes, strict=False
        ):
            factors.fit_metric(z[span], bends, slope)
        extras = stiffness[-1]
        self._extras_metric = 1 / np.where(extras > 0, extras, peak(extras) or 1.0)
        return self._preconditioned

    def _preconditioned(self, gradient: Array) -> Array:
        pairs = zip(self.factors, self.spans, strict=False)
        parts = [factors.preconditioned(gradient[span]) for factors, span in pairs]
        return np.concatenate([*parts, self._extras_metric * gradient[self.spans[-1]]])


def first_lagrangian(form: FirstOrder, point: Point) -> Lagrangian:
    """With no multipliers yet, and a cost that is finite at the point."""
    smooth, none = form.cellwise.smooth, 0 * form.cellwise.b
    w = form.cells(form.program.spectra(point), point.x[form.cellwise.extras])
    smooth = smooth and smooth.extended(_DOMAIN_MARGINS[0], w)
    return Lagrangian(form, smooth, natural_weight(form, smooth, point) if len(none) else 1.0, none)


def after_one_round(form: FirstOrder, start: Point, clock: Clock, tolerance: float) -> Descent:
    """A compromise between the cost and the constraints, which need not be met at these ranks."""
    merit, run = first_lagrangian(form, start), FactorRounds(form, start, clock, tolerance)
    run.smooth = merit.smooth
    z = run.descend(run.start, merit.weight, merit.shift, tolerance)
    return run.ended(run.start if z is None else z, merit)


def natural_weight(form: FirstOrder, smooth: SmoothCost | None, point: Point) -> float:
    """The cost's weight at which it bends the merit about as much as the constraints do."""
    spectra = form.program.spectra(point)
    w = form.cells(spectra, point.x[form.cellwise.extras])
    slope = Lagrangian(form, smooth, 1.0, 0 * form.cellwise.b).cost(w)[1]
    bends = np.zeros(len(w)) if smooth is None else smooth.stiffness(w)
    # Multipliers are about as large as the slope, and the shift should be a share of the point.
    size = max(float(np.linalg.norm(w * (form.squared @ np.ones(len(form.cellwise.b)) > 0))), 1.0)
    lines = sum(block.count * block.shape[1] for block in form.cellwise.blocks) + len(
        form.cellwise.extras
    )
    rows = max(min(len(form.cellwise.b), len(w)), 1)
    stiffness = float(np.linalg.norm(slope)) / size + bends.sum() / max(rows, lines)
    return _FIRST_WEIGHT / (stiffness or 1.0)


def _margins(smooth: SmoothCost | None, tolerance: float, again: bool) -> tuple[float, ...]:
    """The stages in which a cost's kinks, and the edges of its domain, are sharpened."""
    if smooth is not None and smooth.has_kinks:
        return _ROUGH_KINK_MARGINS if tolerance > 1e-7 else _FINE_KINK_MARGINS
    return _DOMAIN_MARGINS[again:] if smooth is not None and smooth.has_domain else (0.0,)


def descend(
    form: FirstOrder,
    start: Point,
    clock: Clock,
    tolerance: float = 1e-9,
    roaming: float = 1.0,
    after: Lagrangian | None = None,
) -> Descent:
    """A local minimum at the ranks of the start's spectra.

    Args:
        form: The program.
        start: Where to begin.
        clock: Stops the run.
        tolerance: On the violation; without constraints, on the cost's relative fall.
        roaming: A factor on the cost's first weight. A small one stays near the start.
        after: The merit of an earlier run nearby, whose multipliers serve again.
    """
    run, exact = FactorRounds(form, start, clock, tolerance), form.cellwise.smooth
    z, merit, run.smooth = run.start, after, after.smooth if after else exact
    for margin in _margins(exact, tolerance, after is not None):
        if exact and margin:
            run.smooth = (run.smooth or exact).extended(margin, run.cells(z))
            run.tolerance = max(tolerance, _KINK_STALL * margin if exact.has_kinks else 0.0)
        if not form.constrained:
            merit = run.lagrangian(1.0, np.zeros(0))
            found = run.descend(z, 1.0, merit.shift, tolerance)
            z = z if found is None else found
        else:
            weight = merit.weight if merit else roaming * natural_weight(form, run.smooth, start)
            run.unit, shift = 1 / weight, merit.shift if merit else 0 * form.cellwise.b
            accuracy = 0.1 if after is None else 1e-2 if tolerance > 1e-6 else 1e-4
            end = augmented_lagrangian.minimize(
                run, z, 1.0, shift, run.tolerance, accuracy, run.tolerance
            )
            z, merit = end.x, run.lagrangian(end.weight, end.shift)
        if not (exact and run.smooth) or run.smooth is exact:
            break
        if run.smooth.value(w := run.cells(z)) == exact.value(w):
            break
    assert merit is not None
    return run.ended(z, merit)
