"""Levenberg-Marquardt steps at a fixed rank from random starts, with nothing else of `auto`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import allocate
from rankmin.errors import InputError
from rankmin.methods import relaxing
from rankmin.methods.descent import optimized
from rankmin.methods.local_searches import Reached, Trial
from rankmin.methods.search import Search


@dataclass(frozen=True)
class Newton:
    """Fixed-rank Newton steps. Given a rank objective, it doubles the rank and then bisects.

    Attributes:
        tries: The number of starts at each rank.
    """

    name: ClassVar[str] = "newton"
    tries: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.tries, int) or self.tries < 1:
            raise InputError(f"tries must be a whole number, 1 or more, not {self.tries!r}")

    def run(self, search: Search) -> None:
        program = search.program
        relaxed = (
            relaxing.as_point(search, relaxing.bound_cost(search)) if program.has_cost else None
        )
        near = next(iter(search.starts), None) or relaxed or self._rough(search)
        most = int(program.full_ranks.sum())
        failed, reached = search.rank_bounds.total - 1, most + 1
        total = max(search.rank_bounds.total, 0) if program.weights.any() else most
        while failed < total < reached and not search.finished:
            limits = [*program.piece_limits, Limit(np.ones(len(program.full_ranks)), total)]
            ranks = allocate(
                program, program.spectra(near), search.rank_bounds.pieces, limits, grow=True
            )
            if ranks is not None and self._attempt(search, near, ranks):
                near = search.best.point if search.best and len(ranks) > 1 else near
                # A higher rank may still pay for itself in cost.
                failed, reached = (total, reached) if program.has_cost else (failed, total)
            else:
                failed, reached = (
                    (total, total) if program.has_cost and search.best else (total, reached)
                )
            total = min(max(2 * failed, 1), most) if reached > most else (failed + reached) // 2
            total = min(failed + 1, most) if program.has_cost else total
        if search.best is None and not search.finished:
            relaxing.relax(search, np.zeros(program.size))

    def _rough(self, search: Search) -> Point:
        """A point near the constraints, which shows the size of each piece."""
        engine, full = search.engine, search.program.full_ranks
        ranks = np.minimum(full, 3)
        trial = Trial(engine, search.clock, engine.origin(), ranks, [], 0 * full, search.rng())
        start = engine.padded(trial.source, ranks, 1.0, trial.rng)
        return trial.newton(self.name, start, patience=0.2).point

    def _attempt(self, search: Search, near: Point, ranks: Array) -> bool:
        engine, least, improved = search.engine, search.rank_bounds.pieces, False
        trials = (
            Trial(engine, search.clock, near, ranks, [], least, search.rng(int(ranks.sum()), k), k)
            for k in range(self.tries)
        )
        for reached in search.outcomes(partial(_try, self.name), trials):
            if reached is None:
                continue
            if not reached.converged:
                search.note(self.name, reached.ranks, reached.residual, reached.point)
            elif search.offer(reached.point, self.name):
                improved = True
                if not search.program.has_cost:
                    break
        return improved


def _try(stage: str, trial: Trial) -> Reached:
    engine, program = trial.engine, trial.engine.program
    if trial.number:
        blur = np.exp(0.5 * trial.rng.standard_normal(len(trial.ranks)))
        limits = [*program.piece_limits, Limit(np.ones(len(blur)), trial.ranks.sum())]
        varied = allocate(
            program, program.spectra(trial.source), trial.least, limits, grow=True, blur=blur
        )
        trial = replace(trial, ranks=trial.ranks if varied is None else varied)
        start = engine.random(trial.ranks, trial.source, trial.rng)
    else:
        start = engine.padded(trial.source, trial.ranks, 0.1, trial.rng)
    if engine.program.has_cost:
        return optimized(stage, replace(trial, source=start)).reached
    return trial.newton(stage, start)
