"""The completion of least rank that predicts held-out cells:

    X = column_offsets + column_scales * (row_offsets + left @ right.T).

The table is estimated once for each split, with shrinkage, and the model of rank r keeps the r
leading components of that estimate. The estimate is that of `variational`, or its blend with those
of `conditional`, under the weights that predict best (stacking: Breiman, 1996).
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy

from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.common.run import Run
from rankmin.apps.common.validation import Score, Validation, choose_rank, folds
from rankmin.apps.complete.conditional import RIDGES, NormalRows, is_affordable
from rankmin.apps.complete.entries import Entries
from rankmin.apps.complete.units import ColumnUnits
from rankmin.apps.complete.variational import Estimate, Posterior
from rankmin.core.clock import Clock, OutOfTime
from rankmin.errors import InputError

_PARTS, _ENOUGH_HELD_OUT, _FEWEST_CELLS = 10, 1500, 4
_SHARE_OF_TIME = 0.5  # for the splits' estimates
_LEAST_WEIGHT, _CLEAR_GAIN = 0.05, 0.1
_NARROW, _MOST_PRUNED, _TALL = 20, 5, 15
# Shares of the mean square. Few held-out cells have a wide standard error, and alike ranks none.
_LEAST_EXCESS, _MOST_EXCESS = 0.003, 0.007
_CLEAR_DROP = 8


@dataclass(frozen=True)
class _Ingredient:
    """A conditional estimate, and its weight in the blend."""

    transposed: bool
    ridge: float
    weight: float = 0.0


class _Split:
    """A fit to some cells. Its misses are in the scales of the whole table, to be comparable."""

    def __init__(self, entries: Entries, held: np.ndarray, whole: ColumnUnits) -> None:
        self.kept, self.held, self.whole = entries.chosen(~held), entries.chosen(held), whole
        self.units = ColumnUnits.of(self.kept)
        self.cells = self.units.standardized(self.kept)
        self.posterior = Posterior(self.cells, self.units)
        self.tables: dict[bool, np.ndarray] = {}

    def misses(self, cells: Entries, z: np.ndarray) -> np.ndarray:
        j = cells.columns
        fitted = self.units.centres[j] + self.units.scales[j] * z
        return (fitted - cells.values) * self.whole.weights[j]

    def held_misses(self, table: np.ndarray | None = None) -> np.ndarray:
        """Those of a standardized table, or else of the variational estimate."""
        cells = self.held.rows, self.held.columns
        z = self.posterior.estimate.at(*cells) if table is None else table[cells]
        return self.misses(self.held, z)

    def offset_misses(self) -> np.ndarray:
        estimate, held = self.posterior.estimate, self.held
        return self.misses(held, estimate.truncated(0).at(held.rows, held.columns))

    def path(self, estimate: Estimate, most: int) -> Iterator[Score]:
        rank = 0
        while True:
            model = estimate.truncated(rank)
            fitted, held = (
                self.misses(cells, model.at(cells.rows, cells.columns))
                for cells in (self.kept, self.held)
            )
            yield Score(rank, float(np.sqrt(np.mean(fitted**2))), held**2)
            if rank >= most:
                return
            rank = min(rank + 1 + rank // 24, most)


def predicting(entries: Entries, run: Run) -> tuple[ColumnUnits, Estimate, Validation]:
    """Choose the rank on held-out cells, and fit it to all of them."""
    if len(entries) < _FEWEST_CELLS:
        raise InputError(f"validate needs at least {_FEWEST_CELLS} known cells, not {len(entries)}")
    rng, units = np.random.default_rng(run.seed), ColumnUnits.of(entries)
    masks = folds(len(entries), _PARTS, rng)[: -(-_ENOUGH_HELD_OUT * _PARTS // len(entries))]
    splits, recipe = [_Split(entries, masks[0], units)], list[_Ingredient]()
    # In a tall table, the conditional means find the further components at a fraction of the cost.
    tall = entries.shape[0] >= _TALL * entries.shape[1]
    grow = not (tall and is_affordable(splits[0].cells, False, len(masks) + 1))
    with run.journal.guard():
        clock = Clock(run.clock.share(_SHARE_OF_TIME))
        try:
            splits[0].posterior.fit(clock, rng, grow)
            for held in masks[1:]:
                split = _Split(entries, held, units)
                split.posterior.fit(clock, rng, grow)
                splits.append(split)
            _prune(splits, clock)
            recipe = _recipe(splits, clock)
        except OutOfTime:
            run.journal.share_used_up = True
    estimates = [_blend(split.posterior.estimate, recipe, split.tables) for split in splits]
    highest = max((estimate.factors.rank for estimate in estimates), default=0)
    most = min(highest + 1, *entries.shape)
    paths = [split.path(estimate, most) for split, estimate in zip(splits, estimates, strict=True)]
    clear = _clear_rank([estimate.factors.values for estimate in estimates])
    choice = choose_rank(paths, run, patience=12, excess=(_LEAST_EXCESS, _MOST_EXCESS), clear=clear)
    estimate = _refit(entries, units, recipe, splits[0].posterior, run)
    return units, estimate.truncated(choice.rank), choice


def _clear_rank(spectra: list[np.ndarray]) -> int | None:
    """The first rank after which the singular values drop steeply, in most splits."""
    ranks = []
    for values in spectra:
        values = np.append(values, 0.0)
        drops = np.flatnonzero(values[:-1] > _CLEAR_DROP * values[1:])
        ranks.append(int(drops[0]) + 1 if len(drops) else 0)
    common = max(ranks, key=ranks.count)
    return common if common and 2 * ranks.count(common) > len(ranks) else None


def _refit(
    entries: Entries,
    units: ColumnUnits,
    recipe: list[_Ingredient],
    start: Posterior,
    run: Run,
) -> Estimate:
    cells = units.standardized(entries)
    posterior = Posterior(cells, units)
    with run.journal.guard():
        if run.journal.cut_short:
            return start.estimate
        posterior.resume(start, run.clock)
        tables = {}
        for ingredient in recipe:
            normal = NormalRows(posterior, ingredient.transposed, run.clock)
            for ridge in RIDGES[: RIDGES.index(ingredient.ridge) + 1]:
                tables[ingredient.transposed] = normal.fit(ridge)
        return _blend(posterior.estimate, recipe, tables)
    return posterior.estimate


def _prune(splits: list[_Split], clock: Clock) -> None:
    """Refit with fewer components while that costs nothing on the held-out cells.

    With few columns, a component can take on one column's noise, and its prior does not remove it.
    """
    most = max(split.posterior.estimate.factors.rank for split in splits)
    if min(splits[0].cells.shape) > _NARROW:
        return
    least = sum(np.sum(split.held_misses() ** 2) for split in splits)
    for rank in range(most - 1, max(most - 1 - _MOST_PRUNED, 0), -1):
        trials = [copy(split) for split in splits]
        for trial in trials:
            trial.posterior = trial.posterior.narrowed(rank, clock)
        loss = sum(np.sum(trial.held_misses() ** 2) for trial in trials)
        if loss > (1 + _LEAST_EXCESS) * least:
            return
        splits[:], least = trials, min(least, loss)


def _recipe(splits: list[_Split], clock: Clock) -> list[_Ingredient]:
    """What to blend in; nothing, unless that clearly gains over the factors alone."""
    recipe, misses = [], [np.concatenate([split.held_misses() for split in splits])]
    for transposed in (False, True):
        if all(
            len(split.cells) and is_affordable(split.cells, transposed, len(splits) + 1)
            for split in splits
        ):
            ridge, missed = _best_ridge(splits, transposed, clock)
            recipe.append(_Ingredient(transposed, ridge))
            misses.append(missed)
    size = np.linalg.norm(misses[0])
    if not recipe or not size:
        return []
    # The last equation fixes only the weights' sum, which is then scaled to 1.
    system = np.vstack([np.transpose(misses) / size, np.ones(len(misses))])
    weights = scipy.optimize.nnls(system, np.r_[np.zeros(len(misses[0])), 1.0])[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0.0
    weights /= weights.sum()
    # The blend is tuned on these same cells, so a slight gain over the offsets may be luck.
    offsets = np.concatenate([split.offset_misses() for split in splits])
    for rival, errors in ((misses[0], 1), (offsets, 3)):
        gains = rival**2 - (weights @ misses) ** 2
        luck = errors * gains.std() / np.sqrt(len(gains))
        if gains.mean() <= min(luck, _CLEAR_GAIN * np.mean(rival**2)):
            return []
    return [
        replace(ingredient, weight=w)
        for ingredient, w in zip(recipe, weights[1:], strict=True)
        if w
    ]


def _best_ridge(splits: list[_Split], transposed: bool, clock: Clock) -> tuple[float, np.ndarray]:
    """Lower the ridge while that helps, and leave each split's best table with it."""
    fits = [NormalRows(split.posterior, transposed, clock) for split in splits]
    best, least = (RIDGES[0], np.zeros(0)), np.inf
    for ridge in RIDGES:
        tables = [fit.fit(ridge) for fit in fits]
        misses = np.concatenate(
            [split.held_misses(z) for split, z in zip(splits, tables, strict=True)]
        )
        if (error := float(np.linalg.norm(misses))) >= 0.999 * least:
            break
        best, least = (ridge, misses), error
        for split, table in zip(splits, tables, strict=True):
            split.tables[transposed] = table
    return best


def _blend(base: Estimate, recipe: list[_Ingredient], tables: dict[bool, np.ndarray]) -> Estimate:
    if not recipe:
        return base
    offsets = base.row_offsets[:, None] + base.column_offsets
    rest = (1 - sum(ingredient.weight for ingredient in recipe)) * base.factors.matrix
    rest += sum(
        ingredient.weight * (tables[ingredient.transposed] - offsets) for ingredient in recipe
    )
    # The offsets take all that they can, or a component would be spent on correcting them.
    across = rest.mean(axis=0)
    down = (rest - across).mean(axis=1)
    factors = LowRank.of_matrix(rest - across - down[:, None])
    return Estimate(base.row_offsets + down, base.column_offsets + across, factors)
