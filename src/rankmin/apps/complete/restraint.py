"""Keep the unknown entries of a fit in check, at the same rank, by a ridge or within bounds:

    minimize normF(P(L @ R.T - M))**2 + ridge * (normF(L - mean(L))**2 + normF(R - mean(R))**2),

where each mean is that of the factor's rows. So a line with few entries resembles the average one.
"""

from collections.abc import Iterator

import numpy as np

from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.complete.entries import Entries
from rankmin.apps.complete.model import solved
from rankmin.core.clock import Clock

_BLOCK = 1_000_000  # cells that are formed at once
_MOST_SCANNED = 20_000_000
_WILD = 0.5  # of the data's range, beyond it
_ROUNDS, _MARGIN = 30, 1e-3


def is_wild(entries: Entries, model: LowRank) -> bool:
    """Whether entries lie far outside the data's range, in the rows with the longest factors."""
    least, most = entries.values.min(), entries.values.max()
    longest = np.argsort(-np.linalg.norm(model.left, axis=1))
    rows = model.left[longest[: max(_MOST_SCANNED // entries.shape[1], 1)]]
    low, high = extremes(LowRank(rows, model.right, model.values), Clock())
    return bool(max(least - low, high - most) > _WILD * (most - least))


def tamed(entries: Entries, model: LowRank, allowed: float, clock: Clock) -> LowRank:
    """A fit nearer the data's range, whose misfit is at most `allowed`.

    A ridge predicts best. Where it is not enough, bounds cost less misfit for the same range.
    """
    start = _ridged(entries, model, (_misfit(entries, model) + allowed) / 2, clock)
    if not is_wild(entries, start):
        return start
    least, most = entries.values.min(), entries.values.max()
    for leeway in (0.1, 0.5, 1.5) if np.prod(entries.shape) <= _MOST_SCANNED else ():
        room = leeway * (most - least)
        trial = confined(entries, start, least - room, most + room, clock)
        if _misfit(entries, trial) <= allowed:
            return trial
    return _ridged(entries, model, allowed, clock)


def _ridged(entries: Entries, model: LowRank, allowed: float, clock: Clock) -> LowRank:
    """Raise the ridge until the fit is not wild, or its misfit would be more than is allowed."""
    ridge = 1e-3 * _misfit(entries, model) / np.sqrt(len(entries))
    factor = 4.0
    for _ in range(_ROUNDS):
        trial = _alternated(entries, model, ridge * factor, 8, clock)
        if _misfit(entries, trial) <= allowed:
            model, ridge = trial, ridge * factor
        else:
            factor = np.sqrt(factor)
        if factor < 1.3 or not is_wild(entries, model):
            break
    return model


def confined(entries: Entries, model: LowRank, lower: float, upper: float, clock: Clock) -> LowRank:
    """A fit within the bounds. Cells that break them count as known, at the bound, for a while."""
    margin = _MARGIN * min(float(np.ptp(entries.values)), upper - lower)
    ridge = 0.1 * _misfit(entries, model) / np.sqrt(len(entries))
    cells, width = np.zeros(0, np.int64), entries.shape[1]
    level = np.clip(entries.values.mean(), lower, upper)
    best = LowRank.of_factors(np.full((entries.shape[0], 1), level), np.ones((width, 1)))
    least, last, idle = _misfit(entries, best), np.inf, 0
    for number in range(_ROUNDS):
        pressed = cells[:0]
        for first, block in _blocks(model, clock):
            outside = np.flatnonzero((block < lower) | (block > upper))
            share = max(len(entries) * len(block) // entries.shape[0], 1)
            pressed = np.r_[pressed, first * width + outside[:: 1 + len(outside) // share]]
        if not len(pressed):
            return model if _misfit(entries, model) < least else best
        if lower <= model.left.mean(axis=0) @ model.right.mean(axis=0) <= upper:
            inside = _pulled_in(model, lower, upper, clock)
            misfit = _misfit(entries, inside)
            idle, last = 0 if misfit < 0.999 * last else idle + 1, min(last, misfit)
            best, least = (inside, misfit) if misfit < least else (best, least)
        if idle == 4:
            break
        cells = np.union1d(cells, pressed)
        for _ in range(3):
            values = model.at(*np.divmod(cells, width))
            targets = np.clip(values, lower + margin, upper - margin)
            active = targets != values
            pulls = cells[active], targets[active], 1.5**number
            model = _alternated(entries, model, ridge, 1, clock, pulls)
    return best


def extremes(model: LowRank, clock: Clock) -> np.ndarray:
    """The least and the greatest entry, without holding them all."""
    found = np.array([(block.min(), block.max()) for _, block in _blocks(model, clock)])
    return np.array([found[:, 0].min(), found[:, 1].max()])


def _pulled_in(model: LowRank, lower: float, upper: float, clock: Clock) -> LowRank:
    """Move columns, and then rows, towards their mean until they are within the bounds."""
    left, right = model.left, model.right
    mean_row, mean_column = left.mean(axis=0), right.mean(axis=0)
    shares = _shares(mean_row @ mean_column, right @ mean_row, lower, upper)
    right = mean_column + np.where(shares < 1, 0.9 * shares, 1)[:, None] * (right - mean_column)
    blocks = _blocks(LowRank(left, right, model.values), clock)
    anchor = right @ mean_row
    shares = np.concatenate(
        [_shares(anchor, block, lower, upper).min(axis=1) for _, block in blocks]
    )
    return LowRank.of_factors(mean_row + shares[:, None] * (left - mean_row), right)


def _shares(anchor: np.ndarray, values: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """How much of the way from the anchor to each value is within the bounds."""
    clipped, shares = np.clip(values, lower, upper), np.ones(values.shape)
    moved = (clipped != values) & (values != anchor)
    return np.divide(clipped - anchor, values - anchor, out=shares, where=moved).clip(0, 1)


def _blocks(model: LowRank, clock: Clock) -> Iterator[tuple[int, np.ndarray]]:
    height = max(_BLOCK // len(model.right), 1)
    for first in range(0, len(model.left), height):
        clock.check()
        yield first, model.left[first : first + height] @ model.right.T


def _misfit(entries: Entries, model: LowRank) -> float:
    return float(np.linalg.norm(model.at(entries.rows, entries.columns) - entries.values))


def _alternated(
    entries: Entries,
    model: LowRank,
    ridge: float,
    sweeps: int,
    clock: Clock,
    pulls: tuple[np.ndarray, np.ndarray, float] | None = None,
) -> LowRank:
    """`pulls` are further cells, by flat index in order, with their targets and one weight."""
    pattern, known = entries.spread(np.ones(len(entries))), entries.spread(entries.values)
    if pulls is not None:
        cells, targets, weight = pulls
        more = Entries(*np.divmod(cells, entries.shape[1]), targets, entries.shape)
        pattern += more.spread(np.full(len(more), weight))
        known += more.spread(weight * targets)
    for _ in range(sweeps):
        clock.check()
        left, right, ridges = model.left, model.right, np.full(model.rank, ridge)
        left = solved(pattern, known, left, right, ridges, left.mean(axis=0))
        right = solved(pattern.T, known.T, right, left, ridges, right.mean(axis=0))
        model = LowRank.of_factors(left, right)
    return model
