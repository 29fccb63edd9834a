"""What a record cannot support: feedback, a poor input, and errors that still hold structure.

Each test asks how much some lagged signals add to a regression (Granger, 1969).
"""

import numpy as np
import scipy

from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.record import Record

_MOST_ROWS, _MOST_COLUMNS, _LAGS = 20_000, 400, 20
_BY_CHANCE = 1e-7
# The shares of a variance, which a finding must also explain to matter.
_FEEDBACK, _UNMODELLED, _COLOURED, _COLOURED_SIMULATION = 0.01, 0.1, 0.1, 0.8
_FAINT = 1e-7  # of the input's strongest frequency, in power
_EXACT = 1e-6  # of the outputs' size


def findings(record: Record, model: Predictor, judges_errors: bool) -> list[str]:
    """A model that was asked only to meet a tolerance may well leave structure in its errors."""
    found = _of_the_input(record, model)
    if model.gain is None and _has_feedback(record):
        found.append(
            "the inputs react to the noise in the outputs, as under feedback, which biases this "
            "model; --noise (noise=True) fits the prediction error, which it does not bias"
        )
    elif judges_errors:
        found += _of_the_errors(record, model)
    return found


def _of_the_input(record: Record, model: Predictor) -> list[str]:
    """n states take 2 n numbers of each input's spectrum, and one more state must be ruled out."""
    per_output = -(-model.system.order // record.y.shape[1])
    needed, inputs = model.system.order + per_output + 3, record.inputs[:_MOST_ROWS]
    if model.system.outputs > 1:
        needed = 2 * per_output + 3
    found = []
    for name, signal in zip(record.input_names, inputs.T, strict=True):
        windows = record.windows(signal[:, None], 4 * needed)
        if len(windows) < 2 * windows.shape[1] or not signal.any():
            continue
        powers = np.linalg.eigvalsh(np.cov(windows.T))
        if (count := np.count_nonzero(powers > _FAINT * powers[-1])) < needed:
            found.append(
                f"the input {name} excites only about {-(-count // 2)} "
                f"{'frequency' if count <= 2 else 'frequencies'}, too few to settle the order or "
                "the response at others"
            )
    return found


def _has_feedback(record: Record) -> bool:
    lags = _affordable_lags(record)
    if not record.u.shape[1] or lags < 3:
        return False
    u, y, rows = record.inputs, record.outputs, _rows(record, 2 * lags)
    inner = _rows(record, lags)
    terms = np.hstack([u[inner], _lagged(u, inner, lags), _lagged(y, inner, lags)])
    noise = np.zeros_like(y)
    noise[inner] = _unexplained(y[inner], terms)
    if np.sqrt(np.mean(noise**2)) < _EXACT:
        return False
    return _adds(u[rows], _lagged(u, rows, 2 * lags), _lagged(noise, rows, 3), _FEEDBACK)


def _of_the_errors(record: Record, model: Predictor) -> list[str]:
    errors = np.nan_to_num(record.y - model.simulate(record)) / record.output_unit
    lags = _affordable_lags(record)
    if np.sqrt(np.mean(errors**2)) < _EXACT or lags < 3:
        return []
    rows, simulates = _rows(record, lags), model.gain is None
    past, inputs = _lagged(errors, rows, lags), _lagged(record.inputs, rows, lags)
    advice = "a higher order or --noise (noise=True)" if simulates else "a higher order"
    if _adds(errors[rows], past, inputs, _UNMODELLED):
        return [f"the residuals correlate with past inputs; try a delay, {advice}"]
    if _adds(errors[rows], past[:, :0], past, _COLOURED_SIMULATION if simulates else _COLOURED):
        return [f"the residuals are far from white; {advice} may explain them"]
    return []


def _affordable_lags(record: Record) -> int:
    channels = record.u.shape[1] + record.y.shape[1]
    return min(_LAGS, _MOST_COLUMNS // channels, len(_rows(record, 2 * _LAGS)) // (8 * channels))


def _rows(record: Record, lags: int) -> np.ndarray:
    """The samples that have so many before them, with no gap."""
    return record.window_starts(lags + 1, whole=True)[:_MOST_ROWS] + lags


def _lagged(signals: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    return signals[rows[:, None] - np.arange(1, lags + 1)].reshape(len(rows), -1)


def _unexplained(targets: np.ndarray, terms: np.ndarray) -> np.ndarray:
    terms, targets = terms - terms.mean(axis=0), targets - targets.mean(axis=0)
    gram = terms.T @ terms
    ridge = (1e-13 * gram.diagonal().max(initial=0) + 1e-300) * np.eye(len(gram))
    return targets - terms @ np.linalg.solve(gram + ridge, terms.T @ targets)


def _adds(targets: np.ndarray, known: np.ndarray, more: np.ndarray, share: float) -> bool:
    """Whether `more` explains this share of what `known` leaves of some target, beyond chance."""
    added, spare = more.shape[1], len(targets) - known.shape[1] - more.shape[1] - 1
    if not added or spare < added:
        return False
    before, after = (
        np.sum(_unexplained(targets, terms) ** 2, axis=0)
        for terms in (known, np.hstack([known, more]))
    )
    left = before > _EXACT * np.sum(targets**2, axis=0)
    gained = 1 - after[left] / before[left]
    chance = scipy.special.betaincc(added / 2, spare / 2, gained.clip(0, 1))
    return bool(((chance < _BY_CHANCE) & (gained > share + added / (added + spare))).any())
