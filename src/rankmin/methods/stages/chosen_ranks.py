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
_LAST_SWAPS = 0.5  # of the budget
_LOWER_TRIES = 5
_DOUBT, _SAME = 2e-3, 5e-5  # how far off a rough value may be, and one that needs no polish
_WORTH_A_MOVE = 0.02  # of the value; smaller gains wait until the restarts are over


def run(search: Search, budget: float) -> Outcome:
    """Thin out local minima by a concave penalty, restart, and swap the best one's entries."""
    fits, evidence = RankFits(search), search.minima.evidence
    if (fits.allowance.room < 0).any():
        return Outcome()
    thinning, given, leader = Thinning(fits), list(search.starts), None

    def is_over() -> bool:
        evidence.work = fits.work + thinning.work
        if search.best is None:
            return search.finished or evidence.work >= _TO_FIND_ANY * budget
        return search.finished or evidence.suffices(search.incumbent, budget)

    while not is_over():
        rng, swaps = search.rng(evidence.tries), Swaps(fits, search.clock)
        near = search.best.point if search.best and evidence.tries % 3 == 2 else None
        point = given.pop(0) if given else thinning.start(near, rng, search.clock)
        before, best = np.inf, search.incumbent
        fit = _first_fit(fits, thinning, point, rng)
        while (value := swaps.objective(fit)) + _WORTH_A_MOVE * abs(value) < before:
            fit, before = _thresholded(fits, swaps, fit), value
        if abs(value - best) <= _SAME * abs(value) < np.inf and leader is not None:
            value = best
        elif value <= best + _DOUBT * abs(best) and value < np.inf:
            value = swaps.objective(fit := fits.polished(fit))
            leader = fit if value < best else leader
        evidence.tries += 1
        if near is None:
            evidence.values.append(value)
    if leader is not None:
        most_work = fits.work + _LAST_SWAPS * budget
        _swap(fits, _lowered(fits, thinning, leader, most_work), most_work)
    return Outcome(fits.work + thinning.work, conclusive=search.best is not None)


def _lowered(fits: RankFits, thinning: Thinning, fit: SupportFit, most_work: float) -> SupportFit:
    """Try a priced matrix at one rank less from shaken points, as its minima may be far off."""
    allowance, form, swaps = fits.allowance, thinning.form, Swaps(fits, fits.search.clock)
    is_priced_matrix = (allowance.prices > 0) & (fits.program.full_ranks[allowance.pieces] > 1)
    rng, failures = fits.search.rng(0, 5), 0
    while failures < _LOWER_TRIES and fits.work < most_work and not fits.search.finished:
        if not len(among := fit.support[is_priced_matrix[fit.support]]):
            break
        least = among[fits.sizes(Point(fit.unknowns))[among].argmin()]
        z = form.unknowns(Point(fit.unknowns))
        other = form.drawn(rng, float(np.sqrt(np.mean(z**2))) or 1.0)
        point = form.point(z + rng.uniform(0.3, 0.9) * (other - z))
        lower, failures = fits.fit_from(fit.support[fit.support != least], point), failures + 1
        if swaps.beats(lower, fit) and swaps.beats(lower := fits.polished(lower), fit):
            fit, failures = lower, 0
    return fit


def _swap(fits: RankFits, leader: SupportFit, most_work: float) -> None:
    swaps, fit = Swaps(fits, fits.search.clock), leader
    while fits.work < most_work and not fits.search.finished:
        if (moved := _thresholded(fits, swaps, fit)) is fit:
            moved = swaps.descended(fit, most_moves=1)
        if moved is fit:
            break
        fit = moved
    if fit is not leader:
        fits.polished(fit)


def _first_fit(
    fits: RankFits, thinning: Thinning, point: Point, rng: np.random.Generator
) -> SupportFit:
    """On the largest entries. If those give no point, and none is in hand, from all of them."""
    sizes, every = fits.sizes(point), np.arange(len(fits.allowance.prices))
    worthy = np.union1d(thinning.visible(point), every[fits.allowance.prices == 0])
    fit = fits.fit_from(fits.largest(sizes, worthy), point)
    if fit.cost < np.inf or len(fit.support) == len(every) or fits.search.best is not None:
        return fit
    drawn = thinning.form.point(thinning.form.drawn(rng))
    return _pruned(fits, fits.fit_from(every, drawn)) or fit


def _pruned(fits: RankFits, fit: SupportFit) -> SupportFit | None:
    """Drop the smallest entries by turns until the limits hold, with a point at each turn."""
    while fit.cost < np.inf:
        sizes = fits.sizes(Point(fit.unknowns))
        if not (excess := len(fit.support) - len(fits.largest(sizes, fit.support))):
            return fit
        broken = np.asarray(fits.allowance.weights[fits.allowance.left(fit.support) < 0].any(0))
        order = sorted(fit.support[broken[fit.support]].tolist(), key=lambda entry: sizes[entry])
        leaving = [[entry] for entry in order[: fits.shortlist]]
        for entries in [order[: (excess + 1) // 2], *leaving] if excess > 2 else leaving:
            if (fewer := fits.fit(np.setdiff1d(fit.support, entries), fit)).cost < np.inf:
                break
        fit = fewer
    return None


def _thresholded(fits: RankFits, swaps: Swaps, fit: SupportFit) -> SupportFit:
    """On the largest entries after a gradient step, if that is better. It can change many."""
    if not fits.program.has_cost:
        return fit
    sizes, bend = fits.foreseen(fit)
    wanted = fits.largest(sizes, np.flatnonzero(bend * sizes**2 / 2 > fits.allowance.prices))
    if np.array_equal(wanted, fit.support):
        return fit
    return moved if swaps.beats(moved := swaps.fit(wanted, fit), fit) else fit
