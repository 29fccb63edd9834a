"""Points among anchors, of whose pairs some may be wrong:

    minimize dimension  subject to  x[a] = anchor[a],  and, on all but `spare` of the pairs,
    norm(D(x) - D_hat) <= tol * norm(D_hat)  or  lower <= distance <= upper.

Which pairs to ignore is no convex choice, so the search is local and the engine has no part.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from rankmin.apps.common.matching import EXACT, Matched
from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.embed import bounds
from rankmin.apps.embed.anchors import Anchors
from rankmin.apps.embed.beam import MOST_BEAM_POINTS, by_beam
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.model import Stress, principal
from rankmin.apps.embed.pairs import Pairs
from rankmin.apps.embed.ranges import Ranges
from rankmin.apps.embed.repairs import patched, unfolded
from rankmin.apps.embed.robust import KNEE, best_of, broken_shares, jumped, rescaled
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank, LeastValue, Proof, Witness
from rankmin.methods.starts.layouts import by_shortest_paths, by_trilateration

_MOST_LINKED_ANCHORS, _SPELLS, _PATIENCE = 30, 20, 5


@dataclass(frozen=True, eq=False)
class Layout:
    """Points, and the numbers of the pairs that they ignore."""

    points: np.ndarray
    ignored: np.ndarray


class Survey(OrderProblem[Layout]):
    """The pairs have distances or bounds, and not both."""

    exact_error = EXACT

    def __init__(
        self,
        pairs: Pairs,
        conditions: Conditions,
        anchors: Anchors,
        share: float,
        tol: float | None,
        clock: Clock,
    ) -> None:
        self.pairs, self.conditions, self.anchors, self.clock = pairs, conditions, anchors, clock
        self.bounded = bool(np.isnan(pairs.distance).all())
        self.limit = np.inf if tol is None else tol or EXACT
        self.target = np.nan_to_num(pairs.distance**2)
        if self.bounded:
            self.low, self.high = np.sqrt(conditions.lower), np.sqrt(conditions.upper)
            self.guess = np.where(np.isinf(self.high), np.nan, (self.low + self.high) / 2)
            self.roots = np.ones(len(self.guess))
        else:
            self.roots = np.sqrt(np.nan_to_num(pairs.weight, nan=1.0)) * ~np.isnan(pairs.distance)
            self.low = self.high = np.nan_to_num(pairs.distance)
            self.guess = np.where(self.roots > 0, pairs.distance, np.nan)
        self.spare = int(share * np.count_nonzero(self.roots) + 1e-9)
        affordable = int(np.clip(1e5 / len(self.roots), 5, 20))
        self.highest = max(min(affordable, pairs.count - 1), anchors.width)

    def bounds(self, search: OrderSearch[Layout]) -> Iterable[Proof]:
        if search.order is not None and not self.bounded:
            return
        yield LeastRank(self.anchors.span, reason="the anchors span as many dimensions")
        if not self.spare and not self.bounded:
            # Anchors only narrow the choice, so what is proved without them holds.
            stress = Stress(self.pairs, self.target, self.roots, self.clock, np.zeros((0, 0)))
            size = float(np.linalg.norm(self.roots * self.target))
            yield bounds.prove(stress, "fro", self.limit, size)
        elif np.count_nonzero(self.roots * self.low) > self.spare and (
            self.bounded or self.limit < 1 - 1e-12
        ):
            yield bounds.APART

    def least_error(self, order: int) -> LeastValue | None:
        return None if self.bounded else LeastValue(0.0, reason="no error is negative")

    def first_order(self, search: OrderSearch[Layout]) -> int:
        return max(search.lowest, self.anchors.width)

    def tries(self, order: int) -> int:
        return 4 if self.bounded else 1

    def rounds(self, order: int) -> Iterable[Sequence[int]]:
        return [range(2 * self.tries(order) - 1)]

    def attempt(
        self, order: int, nearest: Candidate[Layout] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Layout] | None:
        if order < self.anchors.width:
            return None
        if not order or not self.roots.any():
            points = self.anchors.imposed(np.zeros((self.pairs.count, order)))
            return self.check(Layout(points, self._worst(np.abs(self.roots * self.low), 0)))
        builds = self.bounded and number % 3 < 2 and self.pairs.count <= MOST_BEAM_POINTS
        found = self.built_up(order, rng) if builds and order <= 3 else None
        if found and (found.verified or not self.spare):
            return found
        fits = [self._settled(points, rng) for points in self._starts(order, number, rng)]
        fit = best_of(fits)
        for _ in range(3 if len(fits) > 1 and order <= 4 else 0):
            if (other := unfolded(fit, rng)) is fit:
                break
            fit = rescaled(jumped(other, rng).descended(15), self.roots)
        return self._within_bounds(fit) if self.bounded else self._within_tol(fit)

    def built_up(self, order: int, rng: np.random.Generator) -> Candidate[Layout] | None:
        """A fit to bounds from points that are placed one by one, which suits narrow intervals."""
        if not np.nansum(self.guess):
            return None
        points = by_beam(self.pairs, self.low, self.high, order, self.clock, rng)
        trust, fixed = self.roots / (0.05 * np.nanmean(self.guess)), self.anchors.numbers
        fit = Ranges(self.pairs, self.low, self.high, trust, fixed, self.clock, points, KNEE)
        found = self._within_bounds(replace(fit, points=self.anchors.imposed(points)))
        if found.verified or self.spare or self.anchors.width:
            return found
        fit, idle = replace(fit, points=found.model.points, knee=np.inf).descended(300), 0
        while not (found := self.check(Layout(fit.points, fixed))).verified and idle < _PATIENCE:
            before, fit = fit.misfit, patched(fit, rng)
            idle = 0 if fit.misfit < 0.8 * before else idle + 1
        return found

    def check(self, model: Layout) -> Candidate[Layout]:
        points = model.points if self.anchors.width else principal(model.points)
        squares, ignored = self.pairs.squares(points), model.ignored
        if self.bounded:
            ignored = np.flatnonzero(self.conditions.broken(squares, self.spare))
            error = max(len(ignored) - self.spare, 0) / len(squares)
            return Candidate(Layout(points, ignored), points.shape[1], error, not error)
        roots = _without(self.roots, ignored)
        misfit, size = (np.linalg.norm(roots * x) for x in (squares - self.target, self.target))
        error = float(misfit / (size or 1.0))
        return Candidate(Layout(points, ignored), points.shape[1], error, error <= self.limit)

    def _starts(self, order: int, number: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Layouts without the pairs that break triangles, and with the anchors' own distances."""
        guess, pairs = self.guess, self.pairs
        if np.isnan(guess).all() or not np.nanmax(guess):
            size = self.low.max() or 1.0
            yield self.anchors.imposed(size * rng.standard_normal((pairs.count, order)))
            return
        if self.spare:
            shares = broken_shares(pairs, guess, rng)
            guess = guess.copy()
            doubted = np.argsort(-shares)[: min(2 * self.spare, len(guess) // 3)]
            guess[doubted[shares[doubted] > 0.3]] = np.nan
            guess = guess if np.nansum(guess) else self.guess
        linked = self._linked(guess)
        table, typical = linked.table(linked.distance), float(np.nanmean(guess))
        wide = by_shortest_paths(table, order + 1)
        wide = np.pad(wide, ((0, 0), (0, order + 1 - wide.shape[1])))
        dense = len(guess) > 15 * order * pairs.count
        count = 1 if dense or order > 4 else int(np.clip(2e4 / len(guess), 2, 5))
        for kind in range(number * count, (number + 1) * count):
            points = wide + typical * (0.3 if kind > 2 else 1e-3) * rng.standard_normal(wide.shape)
            if kind % 3 == 2:
                points = by_trilateration(table, order, self.clock, rng)
            trust = np.full(len(linked.distance), 5 / typical)
            lengths, free = linked.distance, np.zeros(0, int)
            fit = Ranges(linked, lengths, lengths, trust, free, self.clock, points, knee=1.0)
            if kind and points.shape[1] > order:
                # A dimension to spare lets points pass each other.
                points = fit.descended(10).points
                points = points - points.mean(axis=0)
                points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
            yield self.anchors.imposed(replace(fit, points=points[:, :order]).descended(20).points)

    def _linked(self, guess: np.ndarray) -> Pairs:
        """The pairs that have a guess, and those of some anchors."""
        some = np.argsort(self.anchors.numbers)[:_MOST_LINKED_ANCHORS]
        i, j = (self.anchors.numbers[some][side] for side in np.triu_indices(len(some), 1))
        known = ~np.isnan(guess)
        i, j = np.r_[i, self.pairs.first[known]], np.r_[j, self.pairs.second[known]]
        between = pdist(self.anchors.places[some]) if len(some) else np.zeros(0)
        once = np.unique(i * self.pairs.count + j, return_index=True)[1]
        lengths = np.r_[between, guess[known]][once]
        return replace(self.pairs, first=i[once], second=j[once], distance=lengths)

    def _settled(self, points: np.ndarray, rng: np.random.Generator) -> Ranges:
        """Turns of estimating the noise and of descending, with jumps in between."""
        unsure = np.isnan(self.guess)
        low, high = (np.where(unsure, side, self.guess) for side in (self.low, self.high))
        fit = Ranges(self.pairs, low, high, self.roots, self.anchors.numbers, self.clock, points)
        for turn, knee in enumerate((2 * KNEE, KNEE, KNEE, KNEE)):
            fit = rescaled(replace(fit, knee=knee if self.spare else np.inf), self.roots, turn > 0)
            if turn in (1, 2) and points.shape[1] <= 4:
                fit = jumped(fit, rng)
            fit = fit.descended(15)
        return rescaled(fit, self.roots)

    def _worst(self, misfits: np.ndarray, beyond: float) -> np.ndarray:
        worst = np.argsort(-misfits)[: self.spare]
        return np.sort(worst[misfits[worst] > beyond])

    def _within_tol(self, fit: Ranges) -> Candidate[Layout]:
        """Ignore only what stands out from the noise, unless the tolerance needs more."""
        ignored = np.zeros(0, int)
        if self.spare:
            largest_by_chance = max(np.sqrt(2 * np.log(len(self.roots))), 3)
            ignored = self._worst(np.abs(fit.trust * fit.excess), largest_by_chance)
            fit = replace(fit, trust=_without(fit.trust, ignored), knee=1.5 * KNEE)
            fit = fit.descended(30, 1e-5)
            if (found := self.check(Layout(fit.points, ignored))).verified:
                return found
        fit = replace(fit, low=self.target, high=self.target, knee=np.inf, power=2)
        for _ in range(4 if self.spare else 1):
            fit = replace(fit, trust=_without(self.roots, ignored))
            fit = fit.descended(*((8, 1e-3) if self.spare else (100, 1e-7)))
            if (found := self.check(Layout(fit.points, ignored))).verified:
                break
            ignored = self._worst(np.abs(self.roots * fit.excess), 0)
        return found

    def _within_bounds(self, fit: Ranges) -> Candidate[Layout]:
        """Aim a little inside the intervals, and give up ever more of the pairs that resist."""
        margin = 0.02 * np.where(np.isinf(self.high), 0.01 * self.low, self.high - self.low)
        fit = replace(fit, low=self.low + margin * (self.low > 0), high=self.high - margin)
        trust = np.full(len(margin), np.median(fit.trust))
        missed: float = len(trust)
        for turn in range(7 if self.spare else 0):
            fit = replace(fit, trust=trust * 3**turn).descended(25, 1e-6)
            before, missed = missed, self.conditions.broken(fit.lengths**2, self.spare).sum()
            if before <= missed <= self.spare:
                break
        ignored = self._worst(np.abs(fit.excess) - margin, 0)
        fit = replace(fit, trust=_without(trust, ignored), knee=np.inf)
        # Pairs enter and leave their intervals, so single steps may gain little.
        for _ in range(_SPELLS):
            before, fit = fit.misfit, fit.descended(30, 1e-7)
            found = self.check(Layout(fit.points, ignored))
            if found.verified or fit.misfit > 0.95 * before:
                break
        return found


def _without(values: np.ndarray, ignored: np.ndarray) -> np.ndarray:
    values = values.copy()
    values[ignored] = 0
    return values


def locate(survey: Survey, run: Run, rank: int | None) -> Matched[np.ndarray]:
    """Search for the least dimension, or for a fit in `rank` dimensions."""
    pairs = survey.pairs
    order = None if rank is None else max(min(rank, pairs.count - 1), survey.anchors.width)
    search = OrderSearch(survey, run, order).solve()
    best, nearest = search.best, search.nearest
    fields: dict[str, object] = {"error": nearest.error if nearest and not survey.bounded else None}
    if best is None:
        return Matched(None, search.proofs, None, fields)
    ends = zip(pairs.first[best.model.ignored], pairs.second[best.model.ignored], strict=True)
    fields["outliers"] = tuple((pairs.labels[i], pairs.labels[j]) for i, j in ends)
    value = None if survey.bounded or rank is None else best.error
    return Matched(best.model.points, search.proofs, Witness(best.order, value, EXACT), fields)
