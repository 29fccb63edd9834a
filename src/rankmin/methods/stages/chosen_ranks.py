"""Ranks and supports that are to be chosen, in a program with products."""

import numpy as np

from rankmin.core.program import Point
from rankmin.core.subsets.supports import SupportFit
from rankmin.methods.loops.swaps import Swaps
from rankmin.methods.nonlinear.rank_fits import RankFits
from rankmin.methods.nonlinear.thinning import Thinning
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_TO_FIND_ANY = 3.0  # times the budget
_DOUBT, _SAME = 2e-3, 5e-5  # how far off a rough value may be, and one that needs no polish
_PROMISING = 0.2  # a fit within this share of the best value gets its swaps


def run(search: Search, budget: float) -> Outcome:
    """Thin out local minima by a rising penalty, then swap entries and ranks, and restart."""
    fits, evidence = RankFits(search), search.minima.evidence
    if (fits.allowance.room < 0).any():
        return Outcome()
    thinning, given = Thinning(fits), list(search.starts)

    def is_over() -> bool:
        evidence.work = fits.work + thinning.work
        if search.best is None:
            return search.finished or evidence.work >= _TO_FIND_ANY * budget
        return search.finished or evidence.suffices(search.incumbent, budget)

    while not is_over():
        rng, best = search.rng(evidence.tries), search.incumbent
        near = search.best.point if search.best and evidence.tries % 3 == 2 else None
        point = given.pop(0) if given else thinning.start(near, rng, search.clock)
        swaps = Swaps(fits, search.clock)
        fit = _first_fit(fits, thinning, point)
        if search.best is None and fit.cost < np.inf:
            fit = fits.polished(fit)  # so that a time limit finds a point in hand
        while fit.cost < np.inf and not is_over():
            excess = (swaps.objective(fit) - best) / (abs(best) or 1.0) if best < np.inf else -1.0
            may_swap = excess < _PROMISING and abs(excess) > _DOUBT
            if (moved := _moved(fits, swaps, fit, may_swap)) is fit:
                break
            fit = moved
        value, best = swaps.objective(fit), search.incumbent
        if abs(value - best) <= _SAME * abs(value) < np.inf:
            value = best
        elif value <= best + _DOUBT * abs(best) and value < np.inf:
            value = swaps.objective(fits.polished(fit))
        evidence.tries += 1
        if near is None:
            evidence.values.append(value)
    return Outcome(evidence.work, conclusive=search.best is not None)


def _first_fit(fits: RankFits, thinning: Thinning, point: Point) -> SupportFit:
    """On the largest entries. Faint ones with a price join only if no point is found without."""
    sizes, every = fits.sizes(point), np.arange(len(fits.allowance.prices))
    worthy = np.union1d(thinning.visible(point), every[fits.allowance.prices == 0])
    fit = fits.fit_from(fits.largest(sizes, worthy), point)
    if fit.cost == np.inf and len(wider := fits.largest(sizes, every)) > len(fit.support):
        return fits.fit_from(wider, point)
    return fit


def _moved(fits: RankFits, swaps: Swaps, fit: SupportFit, may_swap: bool) -> SupportFit:
    """By a hard threshold after a gradient step, which changes many entries, or else by a swap."""
    sizes, bend = fits.foreseen(fit)
    wanted = fits.largest(sizes, np.flatnonzero(bend * sizes**2 / 2 > fits.allowance.prices))
    is_bulk = fits.program.has_cost and len(np.setxor1d(wanted, fit.support)) > 2
    if is_bulk and swaps.beats(moved := swaps.fit(wanted, fit), fit):
        return moved
    return swaps.descended(fit, most_moves=1) if may_swap else fit
