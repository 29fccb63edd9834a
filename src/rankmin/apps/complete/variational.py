"""Shrunken factors by variational Bayes (Lim and Teh, 2007; Ilin and Raiko, 2010), for the model

    z[i, j] = a[i] + b[j] + u[i] @ v[j] + noise of variance s[i] * t[j].

The priors of a, b, u and v are normal, with variances that are estimated too. So there is no ridge
to tune, and a component that the data do not support shrinks to nothing.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.complete.entries import Entries
from rankmin.apps.complete.units import ColumnUnits
from rankmin.core.clock import Clock

_FIRST_RANK, _SWEEPS = 16, 60
_MOST_WORK, _MOST_STORED = 2e9, 2e7  # a sweep's operations, and the numbers in its covariances
_DENSE = 0.15  # from this share of known cells, dense products are quicker
_PRIOR_CELLS = 10  # a line's noise level starts from so many cells' worth of the common one
_LEAST_NOISE, _QUIET = 1e-12, 0.05  # variances, where that of a column is 1
_STILL = 6e-3  # a sweep's change in the fit, beside the misfit


@dataclass(frozen=True)
class Estimate:
    """The standardized table `row_offsets[:, None] + column_offsets + factors.matrix`."""

    row_offsets: np.ndarray
    column_offsets: np.ndarray
    factors: LowRank

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        offsets = self.row_offsets[rows] + self.column_offsets[columns]
        return offsets + self.factors.at(rows, columns)

    def truncated(self, rank: int) -> "Estimate":
        return replace(self, factors=self.factors.truncated(rank))


class _Side:
    """The posterior of the rows, or of the columns."""

    def __init__(self, places: np.ndarray, counts: np.ndarray) -> None:
        self.places, self.counts, lines = places, counts, len(counts)
        self.means, self.covariances = np.zeros((lines, 0)), np.zeros((lines, 0, 0))
        self.prior, self.noise = np.zeros(0), np.ones(lines)
        self.offsets, self.offset_variances = np.zeros(lines), np.zeros(lines)
        self.offset_prior = 0.3

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.places, values, len(self.counts))

    def second_moment(self) -> np.ndarray:
        seen = self.counts > 0
        return (self.means.T @ self.means + np.tensordot(seen, self.covariances, 1)) / seen.sum()

    def transform(self, matrix: np.ndarray) -> None:
        self.means, self.covariances = self.means @ matrix, matrix.T @ self.covariances @ matrix

    def solve(self, other: "_Side", pattern: Any, targets: Any) -> np.ndarray:
        """Update the factors. Returns each line's expected squares, less those of its targets."""
        rank, weights = other.means.shape[1], 1 / other.noise[:, None]
        i, j = np.triu_indices(rank)
        packed = np.empty((rank, rank), int)
        packed[i, j] = packed[j, i] = np.arange(len(i))
        moments = other.covariances[:, i, j] + other.means[:, i] * other.means[:, j]
        grams = (pattern @ (moments * weights)).take(packed, axis=1)
        pulls = targets @ (other.means * weights)
        precisions = grams / self.noise[:, None, None] + np.diag(1 / self.prior)
        self.covariances = np.linalg.inv(precisions)
        self.means = np.einsum("gij,gj->gi", self.covariances, pulls) / self.noise[:, None]
        fitted = np.einsum("gij,gj->gi", grams, self.means) - 2 * pulls
        return (fitted * self.means).sum(axis=1) + np.einsum("gij,gij->g", grams, self.covariances)

    def shift(self, other: "_Side", rest: np.ndarray, centres: Any, scales: Any) -> None:
        """Update the offsets, where `centres + scales * offsets` are draws from one normal law."""
        weights, seen = 1 / (self.noise[self.places] * other.noise[other.places]), self.counts > 0
        precision, pull = self.sums(weights), self.sums(weights * rest)
        strength = scales**2 / self.offset_prior + 1e-9
        for _ in range(3):
            common = np.mean((centres + scales * self.offsets)[seen])
            self.offset_variances = 1 / (precision + strength)
            towards = scales * (common - centres) / self.offset_prior
            self.offsets = (pull + towards) * self.offset_variances
            spread = (centres + scales * self.offsets - common) ** 2
            self.offset_prior = np.mean((spread + scales**2 * self.offset_variances)[seen]) + 1e-14
            strength = scales**2 / self.offset_prior + 1e-9


class Posterior:
    """Fits standardized cells. `estimate` may be read at any time, also after a time limit."""

    def __init__(self, cells: Entries, units: ColumnUnits) -> None:
        self.cells = cells
        self.rows = _Side(cells.rows, cells.counts[0])
        self.columns = _Side(cells.columns, cells.counts[1])
        self.dense = len(cells) >= _DENSE * cells.shape[0] * cells.shape[1]
        self.estimate = Estimate(self.rows.offsets, self.columns.offsets, self._factors())
        self._law: tuple[Any, Any] = 0.0, 0.0  # a flat prior
        if not units.mixed:
            unit = units.scales.max()
            self._law = (units.centres - np.median(units.centres)) / unit, units.scales / unit
            self.columns.offset_prior += float(np.var(self._law[0]))

    def fit(self, clock: Clock, rng: np.random.Generator, grow: bool) -> Estimate:
        """With `grow`, add components for as long as the data support more."""
        if not len(self.cells):
            return self.estimate
        for _ in range(4):
            self._shift()
        most, rank = self._most_rank(), 0
        while rank < most:
            width = min(max(2 * rank, _FIRST_RANK), most)
            self._widen(width, rng)
            self.settle(clock, width if width < most else None)
            before, rank = rank, len(self.rows.prior)
            # Weak components are lost while the noise is overrated, so low noise earns another try.
            quiet = np.median(self.columns.noise[self.columns.counts > 0]) < _QUIET
            if not grow or rank <= before or not (quiet or self._is_full(width)):
                break
        return self.estimate

    def resume(self, other: "Posterior", clock: Clock) -> Estimate:
        """Go on from a fit to most of the same cells."""
        if len(self.cells):
            for side, theirs in ((self.rows, other.rows), (self.columns, other.columns)):
                vars(side).update(vars(theirs), places=side.places, counts=side.counts)
            self.estimate = other.estimate
            self.settle(clock)
        return self.estimate

    def narrowed(self, rank: int, clock: Clock) -> "Posterior":
        """A fit from only the strongest components of this one."""
        count = len(self.rows.prior)
        if count <= rank:
            return self
        other = copy(self)
        other.rows, other.columns = copy(self.rows), copy(self.columns)
        kept = np.argsort(-np.sum(self.columns.means**2, axis=0))[:rank]
        for side in (other.rows, other.columns):
            side.transform(np.eye(count)[:, kept])
            side.prior = side.prior[kept]
        other.settle(clock)
        return other

    def settle(self, clock: Clock, width: int | None = None) -> None:
        """Sweep until the fit stands still, or is sure to need more than `width` components."""
        cells, pattern = self.cells, self._table(np.ones(len(self.cells)))
        after = self.estimate.at(cells.rows, cells.columns)
        for sweep in range(_SWEEPS):
            clock.check()
            self._sweep(pattern)
            before, after = after, self.estimate.at(cells.rows, cells.columns)
            moved, misfit = np.linalg.norm(after - before), np.linalg.norm(after - cells.values)
            if sweep >= 4 and (moved <= _STILL * misfit or (width and self._is_full(width))):
                return

    def _most_rank(self) -> int:
        lines = sum(self.cells.shape)
        sides = [int((counts > 0).sum()) for counts in self.cells.counts]
        ranks = np.arange(1, min(sides))
        products = self.cells.shape[0] * self.cells.shape[1] / 8 if self.dense else len(self.cells)
        cheap = (products * ranks**2 + lines * ranks**3 <= _MOST_WORK) | (ranks <= _FIRST_RANK)
        return max(int((cheap & (lines * ranks**2 <= _MOST_STORED)).sum()), 1)

    def _is_full(self, rank: int) -> bool:
        sides = self.rows, self.columns
        shares = [np.sum(s.means**2, axis=0) / (s.counts > 0).sum() / s.prior for s in sides]
        return len(self.rows.prior) == rank and bool(np.min(shares) > 0.5)

    def _table(self, values: np.ndarray) -> Any:
        table = self.cells.spread(values)
        return table.toarray() if self.dense else table

    def _targets(self) -> np.ndarray:
        cells = self.cells
        return cells.values - self.rows.offsets[cells.rows] - self.columns.offsets[cells.columns]

    def _factors(self) -> LowRank:
        return LowRank.of_factors(self.rows.means, self.columns.means)

    def _widen(self, width: int, rng: np.random.Generator) -> None:
        """Add the residual's leading directions, and underrate the noise to give them a chance."""
        cells, rows, columns, old = self.cells, self.rows, self.columns, len(self.rows.prior)
        residual = self._targets() - self._factors().at(cells.rows, cells.columns)
        variance, more = float(np.mean(residual**2)) + _LEAST_NOISE, width - old
        leading = LowRank.sketched(self._table(residual), more, 4, rng)
        added = np.linalg.qr(leading.left)[0] * np.sqrt((rows.counts > 0).sum())
        rows.means, rows.prior = np.hstack([rows.means, added]), np.ones(width)
        rows.covariances = np.pad(rows.covariances, ((0, 0), (0, more), (0, more)))
        columns.prior = np.r_[columns.prior, np.full(more, variance / more)]
        columns.noise = columns.noise * (1.0 if old else variance) * (0.1 if self.dense else 0.5)

    def _shift(self) -> None:
        cells, rows, columns = self.cells, self.rows, self.columns
        product = LowRank(rows.means, columns.means, rows.prior).at(cells.rows, cells.columns)
        rest = cells.values - product
        columns.shift(rows, rest - rows.offsets[cells.rows], *self._law)
        rows.shift(columns, rest - columns.offsets[cells.columns], 0.0, 1.0)

    def _sweep(self, pattern: Any) -> None:
        rows, columns, targets = self.rows, self.columns, self._targets()
        table = self._table(targets)
        squares = targets**2 + sum(side.offset_variances[side.places] for side in (rows, columns))
        for side, other, known, given in (
            (columns, rows, pattern.T, table.T),
            (rows, columns, pattern, table),
        ):
            sums = side.solve(other, known, given) + side.sums(squares / other.noise[other.places])
            sums = np.maximum(sums, 0.0)
            common = sums.sum() / len(targets)
            noise = (sums + _PRIOR_CELLS * common) / (side.counts + _PRIOR_CELLS)
            side.noise = np.maximum(noise, _LEAST_NOISE)
        level = rows.noise.mean()
        rows.noise, columns.noise = rows.noise / level, columns.noise * level
        columns.noise = np.maximum(columns.noise, _LEAST_NOISE)
        self._rotate()
        self._shift()
        self.estimate = Estimate(rows.offsets, columns.offsets, self._factors())

    def _rotate(self) -> None:
        """Whiten u and decorrelate v, which saves most of the sweeps (Luttinen and Ilin, 2010)."""
        rows, columns = self.rows, self.columns
        if not len(rows.prior):
            return
        root = np.linalg.cholesky(rows.second_moment())
        variances, turn = np.linalg.eigh(root.T @ columns.second_moment() @ root)
        strengths = np.sum((columns.means @ root @ turn) ** 2, axis=0) / (columns.counts > 0).sum()
        alive = (strengths > 2e-3 * variances) & (variances > 1e-13 * variances.max())
        rows.transform(np.linalg.solve(root.T, turn[:, alive]))
        columns.transform(root @ turn[:, alive])
        rows.prior, columns.prior = np.ones(alive.sum()), variances[alive]
