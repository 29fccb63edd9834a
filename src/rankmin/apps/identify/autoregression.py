"""A long regression of the outputs on the past, and the predictors of low order that it holds.

It is consistent under feedback, since the past does not depend on the present noise. Its leading
subspace gives the states (Chiuso, 2007).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.apps.identify.record import Record
from rankmin.core.arrays import triangular

_MOST_LAGS, _MOST_COLUMNS, _MOST_CELLS = 80, 600, 1e7
_EXACT = 1e-7  # of the outputs' size: a smaller error is no noise


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Of the record's scaled outputs on its scaled drives, which are the inputs and the outputs.

    Attributes:
        past: One row for each sample, with the drives at the lags 1, 2, ... in turn.
        static: The regressors that act at once.
        triangle: The factor R of `[static, past, outputs]`.
    """

    past: np.ndarray
    static: np.ndarray
    triangle: np.ndarray
    inputs: int
    outputs: int

    @classmethod
    def of(cls, record: Record, feedthrough: bool) -> "Autoregression":
        drives, (_, outputs) = np.hstack([record.inputs, record.outputs]), record.y.shape
        channels, longest = drives.shape[1], max(span.stop - span.start for span in record.spans)
        samples = int(record.known.any(axis=1).sum())
        lags = min(_MOST_LAGS, _MOST_COLUMNS // channels, samples // (6 * channels), longest // 3)
        lags = max(lags, 1)
        # Windows with gaps serve, interpolated, where too few have none.
        starts = record.window_starts(lags + 1, whole=True)
        if len(starts) < samples / 2:
            starts = record.window_starts(lags + 1)
            starts = starts[record.known[starts + lags].any(axis=1)]
        now = starts[: int(_MOST_CELLS // (lags * channels))] + lags
        past = drives[now[:, None] - np.arange(1, lags + 1)].reshape(len(now), lags * channels)
        static = np.column_stack(
            [np.ones(len(now)), record.inputs[now][:, : record.u.shape[1] if feedthrough else 0]]
        )
        table = np.hstack([static, past, record.outputs[now]])
        ridge = _EXACT * np.sqrt(len(now) + 1) * np.eye(table.shape[1])
        return cls(past, static, triangular(np.vstack([table, ridge])), record.u.shape[1], outputs)

    @property
    def _channels(self) -> int:
        return self.inputs + self.outputs

    @property
    def most_lags(self) -> int:
        return self.past.shape[1] // self._channels

    def _columns(self, lags: int) -> int:
        return self.static.shape[1] + lags * self._channels

    def covariance(self, lags: int) -> np.ndarray:
        """That of the errors with so many lags."""
        rest = self.triangle[self._columns(lags) :, -self.outputs :]
        return rest.T @ rest / max(len(self.past), 1)

    @property
    def best_lags(self) -> int:
        """By Akaike's criterion."""
        lags = np.arange(1, self.most_lags + 1)
        fits = np.array([np.linalg.slogdet(self.covariance(count))[1] for count in lags.tolist()])
        return int(
            lags[np.argmin(len(self.past) * fits + 2 * lags * self._channels * self.outputs)]
        )

    @property
    def weights(self) -> np.ndarray:
        """They make the errors uncorrelated and of one size, with a mean square of about 1."""
        values, vectors = np.linalg.eigh(self.covariance(self.best_lags))
        return vectors / np.sqrt(np.maximum(values, 1e-8 * values[-1]))

    def coefficients(self, lags: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of the past, as (lag, output, drive), and their standard errors."""
        count, first = self._columns(lags), self.static.shape[1]
        inverse = scipy.linalg.solve_triangular(self.triangle[:count, :count], np.eye(count))[
            first:
        ]
        sizes = inverse @ self.triangle[:count, -self.outputs :]
        errors = np.outer(
            np.linalg.norm(inverse, axis=1), np.sqrt(self.covariance(lags).diagonal())
        )
        shape = lags, self._channels, self.outputs
        return sizes.reshape(shape).swapaxes(1, 2), errors.reshape(shape).swapaxes(1, 2)

    def predictor(self, order: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
        """A and B, for the drives, of a predictor with at most this many states."""
        lags, channels = min(lags, self.most_lags), self._channels
        weighted = self.weights.T @ self.coefficients(lags)[0]
        padded = np.concatenate([weighted, np.zeros_like(weighted)])
        rows = padded[np.add.outer(np.arange(lags), np.arange(lags))].swapaxes(1, 2)
        # Row (i, output) gives what the present state adds to the prediction i samples ahead.
        ahead = rows.reshape(lags * self.outputs, lags * channels)
        first = self.static.shape[1]
        span = slice(first, first + lags * channels)
        left = np.linalg.svd(ahead @ self.triangle[span, span].T, full_matrices=False)[0][:, :order]
        states = self.past[:, : lags * channels] @ (ahead.T @ left)
        follows = (
            self.past[1:, channels : lags * channels] == self.past[:-1, : (lags - 1) * channels]
        ).all(axis=1)
        terms = np.hstack([states[:-1], self.past[1:, :channels], self.static[1:, :1]])[follows]
        lengths = np.linalg.norm(terms, axis=0) + 1e-300
        sizes = np.linalg.lstsq(terms / lengths, states[1:][follows], 1e-10)[0].T / lengths
        return sizes[:, : len(sizes)], sizes[:, len(sizes) : -1]
