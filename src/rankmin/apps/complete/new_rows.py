"""Rows that a fit has not seen, filled with their conditional means under a normal law:

    row = centres + scales * (basis @ u + noise),   u ~ N(0, I).

Of a row with few known cells, that shrinks the rest to the columns' means, as the fit did.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.complete.conditional import RIDGES
from rankmin.apps.complete.entries import Entries

_LEAST_NOISE = 1e-24  # of the mean square: an exact fit's rows are matched to round-off
_BATCH = 4_000_000  # numbers at a time
_CLEAR_GAIN = 0.95
_WIDEST_FULL, _FOLDS, _MOST_ROWS = 128, 5, 5000


@dataclass(frozen=True)
class RowLaw:
    """The law of a table's rows. `noise` has one variance for each column."""

    centres: np.ndarray
    scales: np.ndarray
    basis: np.ndarray
    noise: np.ndarray
    bounds: EntryBounds | None = None

    @classmethod
    def of_product(cls, left: np.ndarray, right: np.ndarray, error: float) -> Self:
        """That of a plain product, whose relative error sets the noise."""
        basis, width = right @ np.linalg.qr(left).R.T / np.sqrt(len(left)), len(right)
        size = np.sqrt(np.sum(basis**2) / width) or 1.0
        noise = np.full(width, max(error**2, _LEAST_NOISE))
        return cls(np.zeros(width), np.full(width, size), basis / size, noise)

    @classmethod
    def of_shrunken(
        cls,
        entries: Entries,
        factors: LowRank,
        offsets: tuple[np.ndarray, np.ndarray],
        scales: np.ndarray,
        held_out_error: float,
    ) -> Self:
        """That of a validated fit, with the offsets of its rows and of its columns.

        Shrunken factors vary less than the true ones. But the covariance of the data with their
        conditional means is the signal's own, and that with the residuals is the noise's.
        """
        left = np.column_stack([offsets[0], factors.left])
        right = np.column_stack([np.ones(len(scales)), factors.right]) * (scales > 0)[:, None]
        mean = left[entries.counts[0] > 0].mean(axis=0)
        left, centres = left - mean, offsets[1] + scales * (right @ mean)
        i, j, counts = entries.rows, entries.columns, entries.counts[1]
        z = (entries.values - centres[j]) / np.where(scales > 0, scales, np.inf)[j]
        misses = z - LowRank(left, right, mean).at(i, j)
        noise = np.maximum(*(np.bincount(j, misses * w, len(scales)) for w in (z, misses)))
        # The cells that a column's own factors have used up count as the held-out ones did.
        spent = left.shape[1]
        noise = (noise + spent * held_out_error**2) / (counts + spent) + _LEAST_NOISE
        gram, pulls = (right.T * counts) @ right, right.T @ (entries.spread(z).T @ left)
        covariance = np.linalg.lstsq(gram, pulls)[0]
        variances, turn = np.linalg.eigh(covariance + covariance.T)
        basis = right @ (turn * np.sqrt(np.maximum(variances / 2, 0)))
        if len(scales) <= _WIDEST_FULL and len(left) >= 2 * _FOLDS:
            table, known = left @ right.T, np.zeros(entries.shape, bool)
            table[i, j], known[i, j] = z, scales[j] > 0
            basis, noise = _full_law(table, known, noise, basis.shape[1]) or (basis, noise)
        return cls(centres, scales, basis, noise)

    def within(self, bounds: EntryBounds) -> Self:
        """Clip to bounds. Of a table of them, each column keeps its widest."""
        lower, upper = np.atleast_2d(bounds.lower, bounds.upper)
        return replace(self, bounds=EntryBounds(lower.min(axis=0), upper.max(axis=0)))

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """The rows with their known cells as they are, and a value for each NaN."""
        known, rank = ~np.isnan(rows), self.basis.shape[1]
        weights = known / np.sqrt(self.noise)
        z = np.nan_to_num(rows - self.centres) / np.where(self.scales > 0, self.scales, np.inf)
        factors, open_rows = np.zeros((len(rows), rank)), np.flatnonzero(~known.all(axis=1))
        batches = 1 + len(open_rows) * (rows.shape[1] + rank) * (rank + 1) // _BATCH
        for batch in np.array_split(open_rows, batches) if rank and len(open_rows) else ():
            factors[batch] = self._factors(weights[batch], z[batch])
        means = self.centres + self.scales * (factors @ self.basis.T)
        if self.bounds is not None:
            means = np.clip(means, self.bounds.lower, self.bounds.upper)
        return np.where(known, rows, means)

    def _factors(self, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
        rank = self.basis.shape[1]
        seen, targets = weights[:, :, None] * self.basis, (weights * z)[:, :, None]
        prior = np.eye(rank, rank + 1)
        if self.noise.min() > 1e-8:
            turned = seen.swapaxes(1, 2)
            return np.linalg.solve(turned @ seen + prior[:, :rank], turned @ targets)[..., 0]
        # With so little noise, the normal equations would lose the prior in round-off.
        rows = np.concatenate([seen, targets], axis=2), np.tile(prior, (len(z), 1, 1))
        square = np.asarray(np.linalg.qr(np.concatenate(rows, axis=1), mode="r"))[:, :rank]
        return np.linalg.solve(square[:, :, :rank], square[:, :, rank:])[..., 0]


def _full_law(
    table: np.ndarray, known: np.ndarray, noise: np.ndarray, rank: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The filled table's whole covariance and a ridge, if they clearly beat its leading part.

    New rows may stray from the factors in ways that the fitted ones share, as smooth ones do.
    Each candidate predicts every known cell of held-out rows from the rest of its row.
    """
    if len(table) > _MOST_ROWS:
        table, known = (x[:: len(x) // _MOST_ROWS] for x in (table, known))
    losses, doubt = np.zeros(1 + len(RIDGES)), noise * (1 - known.mean(axis=0))
    for fold in range(_FOLDS):
        held = np.arange(len(table)) % _FOLDS == fold
        kept = table[~held] - table[~held].mean(axis=0)
        rows, sample = table[held] - table[~held].mean(axis=0), kept.T @ kept / len(kept)
        values, axes = (x[..., -rank:] for x in np.linalg.eigh(sample))
        candidates = [axes * values @ axes.T + np.diag(noise + RIDGES[-1])]
        candidates += [sample + np.diag(doubt + ridge) for ridge in RIDGES]
        for k, precision in enumerate(np.linalg.inv(candidates)):
            losses[k] += np.sum((rows @ precision / precision.diagonal())[known[held]] ** 2)
    if losses[1:].min() >= _CLEAR_GAIN * losses[0]:
        return None
    values, axes = np.linalg.eigh(table.T @ table / len(table))
    return axes * np.sqrt(np.maximum(values, 0)), doubt + RIDGES[losses[1:].argmin()]
