"""Local minima of a cost at given ranks, by Newton steps, and their entry into a search."""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.local_minimum import minimize
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import above, allocate
from rankmin.methods import relaxing
from rankmin.methods.local_searches import Reached, Trial
from rankmin.methods.minima import ALIKE, Local
from rankmin.methods.search import Search

_MOST_WORK = 8.0  # nominal seconds; with an answer in hand, no new descent begins after them


def optimized(stage: str, trial: Trial, weight: float = 0.1, work: float = 0.0) -> Local:
    """The local minimum from a trial's source. A small `weight` on the cost stays near it."""
    engine, ranks = trial.engine, trial.ranks
    form = engine.form(ranks) if engine.program.smooth is None else engine.trailing
    start = form.place(engine.padded(trial.source, ranks, 0.01, trial.rng), ranks)
    found = minimize(form, start, trial.clock, trial.rng, weight)
    end, work = found.outcome, work + found.steps * form.work(ranks)
    reached = Reached(stage, form.point(end.state), ranks, end.residual, end.converged, work)
    return replace(as_local(trial, reached, found.wider), dual=found.dual)


def as_local(trial: Trial, reached: Reached, wider: Point) -> Local:
    """The end of a try, with its objective."""
    program = trial.engine.program
    value = program.cost_at(reached.point.x) + program.piece_weights @ trial.ranks
    return Local(reached, float(value) if reached.converged else np.inf, wider)


class Descents:
    """The descents of one stage. It offers their minima to the search, and counts their work."""

    def __init__(self, search: Search) -> None:
        self.search, self.program, self.work = search, search.program, 0.0

    @property
    def is_spent(self) -> bool:
        search = self.search
        return search.best is not None and search.work + self.work > _MOST_WORK * search.effort

    @property
    def is_over(self) -> bool:
        return self.search.finished or self.is_spent

    def trial(self, source: Point, ranks: Array, *keys: int) -> Trial:
        search, limits = self.search, list(self.program.piece_limits)
        least, rng = search.rank_bounds.pieces, search.rng(int(ranks.sum()), *keys)
        return Trial(search.engine, search.clock, source, ranks, limits, least, rng)

    def allocated(self, source: Point, *more: Limit, grow: bool = False) -> Array | None:
        """The ranks that keep most of a point, and that could still beat the best."""
        limits, spectra = [*self.search.limits(), *more], self.program.spectra(source)
        return allocate(self.program, spectra, self.search.rank_bounds.pieces, limits, grow=grow)

    def take(self, local: Local) -> bool:
        """Offer a minimum, and say whether it is the new best."""
        search, reached = self.search, local.reached
        self.work += reached.work
        if not reached.converged:
            if np.isfinite(reached.residual):
                search.note(reached.stage, reached.ranks, reached.residual, reached.point)
            return False
        better = search.offer(reached.point, reached.stage, local.value)
        if local.value >= search.incumbent - ALIKE * abs(local.value):
            search.minima.values.append((reached.stage, local.value))  # a lower one was refused
        if better:
            search.minima.leader = local
            if local.dual is not None:
                relaxing.bound_by_multipliers(search, reached.point.x, local.dual)
        if search.repaired:
            start, search.repaired[:] = search.repaired[-1], []
            if reached.stage != "repair":
                better = self.take(optimized("repair", self.trial(start, reached.ranks), 0.01))
        return better

    def descend(self, point: Point, stage: str, weight: float = 0.01) -> None:
        """Offer the minimum near a point, at the ranks that it has or else at those allowed."""
        search = self.search
        if search.finished:
            return
        with search.journal.attempt(stage):
            spectra = self.program.spectra(point)
            search.offer(point, stage)
            for level in (1e-5, 1e-9):
                kept = tuple(one.truncated(above((one,), level)) for one in spectra)
                ranks = self.allocated(Point(point.x, kept))
                if ranks is None or search.finished:
                    return
                trial = self.trial(Point(point.x, spectra), ranks)
                if (ranks == above(spectra, level)).all():
                    exact = trial.newton(stage, trial.source, inset=0.01)
                    self.take(Local(exact, self.program.cost_at(exact.point.x), trial.source))
                if not search.finished:
                    self.take(optimized(stage, trial, weight))
                if search.best is not None:
                    return
