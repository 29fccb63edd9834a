"""The loop that every published method runs on: it records iterates, stops, and polishes."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import islice
from numbers import Integral, Real
from typing import ClassVar

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import above, allocate
from rankmin.core.program.relaxation import ConvexSet
from rankmin.errors import InputError
from rankmin.methods import conic, relaxing
from rankmin.methods.conic.backends import Report
from rankmin.methods.conic.embedding import ConicModel
from rankmin.methods.descent import optimized
from rankmin.methods.local_searches import Trial
from rankmin.methods.search import Search

# Singular values below this share of the largest are taken for a solver's noise.
NEARLY_ZERO = 1e-4
_QUICK_INTERIOR_POINT = 0.25  # nominal seconds; beyond it, SCS's warm starts win
_MOST_WORK_PER_SOLVE = 20.0


@dataclass(frozen=True)
class Iterate:
    """A point of the convex set, and the value there of what the method minimizes."""

    x: Array
    merit: float


@dataclass(frozen=True)
class Published:
    """The options that the methods share.

    Attributes:
        iterations: The most iterations of one run.
        tolerance: A run stops when its merit changes by less than this share.
    """

    name: ClassVar[str]
    iterations: int = 100
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        for option in fields(self):
            value, whole = getattr(self, option.name), option.type is int
            if option.type is not bool and not (
                isinstance(value, Integral if whole else Real) and 0 < float(value) < np.inf
            ):
                kind = "whole number" if whole else "number"
                raise InputError(f"{option.name} must be a positive {kind}, not {value!r}")

    def run(self, search: Search) -> None:
        if not search.program.complete:
            raise InputError(f"this problem is too large for {self.name}: use method='auto'")
        loop = Loop(search, self)
        if search.program.has_cost:
            loop.relaxed = relaxing.as_point(search, relaxing.bound_cost(search))
        if not search.finished:
            self.drive(loop)

    def drive(self, loop: "Loop") -> None:
        raise NotImplementedError


class Loop:
    """One method at work on one search."""

    def __init__(self, search: Search, method: Published) -> None:
        self.search, self.program, self.method = search, search.program, method
        self.relaxed: Point | None = None
        self._polished: dict[bytes, float] = {}  # for ranks that were tried, the tail then

    @cached_property
    def embedding(self) -> ConicModel:
        return ConicModel(self.program, self.search.convex)

    @cached_property
    def prices(self) -> Array:
        """What each piece's rank weighs in the objective and the limits, the dearest at 1."""
        prices = np.zeros(len(self.program.full_ranks))
        for weights in (
            self.program.piece_weights,
            *(x.weights for x in self.program.piece_limits),
        ):
            prices += weights / (peak(weights) or 1.0)
        return np.maximum(prices / (peak(prices) or 1.0), 1e-6)

    def solver(self, convex: ConvexSet) -> conic.Conic:
        quick = conic.work(convex, "CLARABEL") <= _QUICK_INTERIOR_POINT
        name = self.search.solver or ("CLARABEL" if quick else "SCS")
        return conic.Conic(convex, name, accuracy=1e-6 if name == "SCS" else 1e-10)

    def solve(self, solver: conic.Conic, cost: Array) -> Array | None:
        """The minimizer over a set that is empty only if the program's is."""
        reply = solver.solve(cost, self.search.clock, _MOST_WORK_PER_SOLVE)
        if reply.report is Report.EMPTY:
            relaxing.solve_relaxation(self.search, np.zeros(self.program.size))
        return reply.x

    def least_trace(self) -> Array | None:
        return self.solve(self.solver(self.embedding.convex), self.embedding.traces(self.prices))

    def point(self, x: Array) -> Point:
        x = x[: self.program.size]
        return Point(x, self.program.spectra(Point(x)))

    def ranks(self, point: Point, level: float = NEARLY_ZERO) -> Array:
        """The ranks without what is nearly zero, beside the point's own size and the data's."""
        pairs = zip(self.program.blocks, self.program.spectra(point), strict=True)
        ranks = [np.zeros(0, int)]
        for block, factored in pairs:
            size = np.clip(peak(factored.values), 0.01, 10 * max(block.shape[1:]))
            ranks.append(above((factored,), level * size))
        return np.concatenate(ranks)

    def follow(self, iterates: Iterable[Iterate], goal: list[Limit] | None = None) -> Array | None:
        """Run until the merit settles, or the ranks meet the goal. Gives the last iterate."""
        last, tolerance = None, self.method.tolerance
        for now in islice(iterates, self.method.iterations):
            ranks = self.record(now)
            reached = goal is not None and all(limit.allows(ranks) for limit in goal)
            settled = last is not None and abs(now.merit - last.merit) <= tolerance * abs(now.merit)
            last = now
            if reached or settled or self.search.finished:
                break
        return None if last is None else last.x

    def record(self, iterate: Iterate) -> Array:
        """Put an iterate in the history as the method left it, and polish it if it is promising."""
        search, point = self.search, self.point(iterate.x)
        ranks = self.ranks(point)
        verdict, sound, _ = search.consider(point)
        tails = zip(point.spectra or (), self.program.by_block(ranks), strict=True)
        cut_off = (np.where(f.leading(block_ranks), 0.0, f.values) for f, block_ranks in tails)
        noise = max(map(peak, cut_off), default=0.0)
        search.journal.record(
            self.method.name,
            int(ranks.sum()),
            max(verdict.violation, noise),
            sound and verdict.rank == ranks.sum(),
            iterate.merit,
            verdict.singular_values,
        )
        if search.polish and noise < 0.1 * self._polished.get(ranks.tobytes(), np.inf):
            self._polished[ranks.tobytes()] = noise
            with search.journal.attempt("polish"):
                any(self.polish(point, self.ranks(point, at)) for at in (NEARLY_ZERO, 1e-7, 0))
        elif not search.polish:
            self._cut_off(point, ranks)
        return ranks

    def polish(self, point: Point, ranks: Array) -> bool:
        """Make these ranks exact by Newton steps; say whether higher ones are then needless."""
        search = self.search
        ranks = np.maximum(ranks, search.rank_bounds.pieces)
        if search.finished or not search.admits(ranks):
            return True
        trial = Trial(search.engine, search.clock, point, ranks, [], ranks, search.rng())
        reached = trial.newton("polish", point, inset=0.01)
        if reached.converged:
            search.offer(reached.point, "polish")
            if self.program.has_cost and not search.finished:
                if not self.program.piece_weights.any():
                    spectra, limits = self.program.spectra(point), search.limits()
                    widest = allocate(self.program, spectra, ranks, limits, grow=True)
                    trial = replace(trial, ranks=ranks if widest is None else widest)
                local = optimized("polish", trial, 0.01)
                if local.reached.converged:
                    search.offer(local.reached.point, "polish", local.value)
        return reached.converged

    def within(self, point: Point, limits: list[Limit]) -> Array | None:
        """The ranks that keep most of a point within the limits."""
        spectra = self.program.spectra(point)
        return allocate(self.program, spectra, self.search.rank_bounds.pieces, limits)

    def _cut_off(self, point: Point, ranks: Array) -> None:
        """Without a polish, noise is only set to zero, which an accurate solve survives."""
        form = self.search.engine.factored
        self.search.consider(form.point(form.place(point, ranks)))
