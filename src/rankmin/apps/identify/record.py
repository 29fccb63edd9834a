"""Input-output records, in the user's units and in those of the search."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.arguments import as_array, labels_of
from rankmin.errors import InputError

MOST_VALUES, MOST_CHANNELS, MOST_RECORDS, FEWEST_SAMPLES = 1_000_000, 40, 50, 8
MOST_STATES, _FEW_STATES = 60, 4
_MOST_DRIFT_CELLS = 2e7


@dataclass(frozen=True, eq=False)
class Record:
    """One row per sample, with several experiments one after another.

    `inputs` and `outputs` are centred and scaled.

    Attributes:
        u: The inputs, as they act after any delay.
        y: The outputs, with NaN where one is missing.
        firsts: The row at which each experiment begins.
        filled: How many missing inputs were interpolated.
        drift: Whether each experiment has its own offset and straight-line drift in the outputs.
    """

    u: np.ndarray
    y: np.ndarray
    input_names: tuple[Any, ...]
    output_names: tuple[Any, ...]
    firsts: tuple[int, ...] = (0,)
    filled: int = 0
    drift: bool = False

    @classmethod
    def of(cls, u: Any, y: Any, drift: bool = False) -> "Record":
        """`u` is None for a record of outputs alone."""
        if y is None:
            raise InputError("the outputs are missing: write identify(u, y), or identify(None, y)")
        if u is None:
            given = [(None, outputs) for outputs in (y if _are_several(y, y) else [y])]
        else:
            given = list(zip(u, y, strict=True)) if _are_several(u, y) else [(u, y)]
        if len(given) > MOST_RECORDS:
            raise InputError(f"there are {len(given)} records, past the limit of {MOST_RECORDS}")
        parts = [_experiment(*pair) for pair in given]
        if len({tuple(signals.shape[1] for signals in part) for part in parts}) > 1:
            raise InputError("every record must have the same inputs and outputs")
        inputs, outputs = (np.vstack(side) for side in zip(*parts, strict=True))
        channels = inputs.shape[1] + outputs.shape[1]
        if channels > MOST_CHANNELS or channels * len(inputs) > MOST_VALUES:
            raise InputError(
                f"the record has {channels} channels of {len(inputs):,} samples, past the limits "
                f"of {MOST_CHANNELS} channels and {MOST_VALUES:,} values"
            )
        if drift and len(parts) * outputs.size * outputs.shape[1] > _MOST_DRIFT_CELLS:
            raise InputError("drift is past its limit here; use fewer records, outputs or samples")
        firsts = tuple(np.cumsum([0, *(len(drives) for drives, _ in parts[:-1])]).tolist())
        names = _names(given[0][0], inputs, "u"), _names(given[0][1], outputs, "y")
        filled = np.vstack([_interpolated(drives) for drives, _ in parts])
        return cls(filled, outputs, *names, firsts, int(np.isnan(inputs).sum()), drift).checked()

    def checked(self) -> "Record":
        if (counts := self.known.sum(axis=0)).min() < 2:
            raise InputError(f"the output {self.output_names[counts.argmin()]} has too few values")
        if not (np.nanmax(self.y, axis=0) > np.nanmin(self.y, axis=0)).any():
            raise InputError("the outputs are constant, so no error relative to them is defined")
        return self

    @property
    def spans(self) -> list[slice]:
        """The rows of each experiment."""
        return [slice(*ends) for ends in pairwise((*self.firsts, len(self.y)))]

    def most_states(self, per_state: int) -> int:
        """Half as many parameters as data; but a few states are tried until they interpolate."""
        values = int(self.known.sum())
        supported = max(values / (2 * per_state), min(np.ceil(values / per_state), _FEW_STATES))
        return int(np.clip(supported, 1, MOST_STATES))

    def delayed(self, delays: np.ndarray) -> "Record":
        """With each input later by its delay. The samples that earlier inputs decide are cut."""
        if not (lost := int(delays.max(initial=0))):
            return self
        if min(span.stop - span.start for span in self.spans) < lost + FEWEST_SAMPLES:
            raise InputError(f"a delay of {lost} leaves fewer than {FEWEST_SAMPLES} samples")
        rows = np.concatenate([np.arange(span.start + lost, span.stop) for span in self.spans])
        u = np.take_along_axis(self.u, rows[:, None] - delays, axis=0)
        firsts = tuple(first - k * lost for k, first in enumerate(self.firsts))
        return replace(self, u=u, y=self.y[rows], firsts=firsts).checked()

    def window_starts(self, length: int, whole: bool = False) -> np.ndarray:
        """The rows after which their experiment has `length` samples; `whole` ones have no gap."""
        starts = np.flatnonzero(self.ages >= length - 1) - (length - 1)
        gaps = np.r_[0, np.cumsum(~self.known.all(axis=1))]
        return starts[gaps[starts + length] == gaps[starts]] if whole else starts

    def windows(self, signals: np.ndarray, length: int, whole: bool = False) -> np.ndarray:
        """One row for each of those starts, holding the next `length` samples in turn."""
        starts = self.window_starts(length, whole)
        rows = starts[starts + length <= len(signals), None] + np.arange(length)
        return signals[rows].reshape(len(rows), length * signals.shape[1])

    @cached_property
    def ages(self) -> np.ndarray:
        """The number of each sample within its experiment."""
        return np.concatenate([np.arange(span.stop - span.start) for span in self.spans])

    @cached_property
    def trends(self) -> np.ndarray:
        """With `drift`, columns for each experiment's offset from the first, then for its ramp."""
        if not self.drift:
            return np.zeros((len(self.y), 0))
        within = (np.arange(len(self.y)) - self.ages)[:, None] == self.firsts
        return np.hstack([within & np.not_equal(self.firsts, 0), within * self.ages[:, None]]) * 1.0

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.y)

    @property
    def measured(self) -> np.ndarray:
        """Marks the samples at which some output is known."""
        return np.asarray(self.known.any(axis=1))

    @cached_property
    def means(self) -> np.ndarray:
        """Those of the outputs."""
        return np.nanmean(self.y, axis=0)

    @cached_property
    def input_units(self) -> np.ndarray:
        return np.where(np.ptp(self.u, axis=0) > 0, self.u.std(axis=0), np.inf)

    @cached_property
    def output_unit(self) -> float:
        """One for all the outputs, as the error weighs them alike."""
        return float(np.sqrt(np.nanmean((self.y - self.means) ** 2)))

    @cached_property
    def inputs(self) -> np.ndarray:
        return (self.u - self.u.mean(axis=0)) / self.input_units

    @cached_property
    def outputs(self) -> np.ndarray:
        """The missing ones are interpolated, which serves only for a start."""
        return _interpolated((self.y - self.means) / self.output_unit)

    @property
    def size(self) -> float:
        return float(np.sqrt(self.known.sum()))

    def error(self, simulated: np.ndarray) -> float:
        """On the known outputs, relative to their variation."""
        misses = (simulated - self.y)[self.known]
        return float(np.linalg.norm(misses)) / (self.output_unit * self.size)


def _are_several(u: Any, y: Any) -> bool:
    """Lists of whole arrays are records, unless they could be the rows of one."""
    if not (isinstance(u, list | tuple) and isinstance(y, list | tuple) and 0 < len(u) == len(y)):
        return False
    whole = np.ndarray | pd.DataFrame | pd.Series
    if not all(isinstance(signals, whole) and signals.ndim for signals in (*u, *y)):
        return False
    could_be_rows = (
        len({signals.shape for signals in u}) == 1 == u[0].ndim and len(u[0]) <= MOST_CHANNELS
    )
    return len(u) < FEWEST_SAMPLES or not could_be_rows


def _experiment(u: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    outputs = _columns(y, "y")
    if u is None and len(outputs) <= MOST_CHANNELS < outputs.shape[1]:
        outputs = outputs.T
    inputs = outputs[:, :0] if u is None else _columns(u, "u")
    if len(inputs) != len(outputs) and inputs.shape[1] == outputs.shape[1] >= FEWEST_SAMPLES:
        inputs, outputs = inputs.T, outputs.T
    if not FEWEST_SAMPLES <= len(inputs) == len(outputs):
        raise InputError(
            f"u and y need one row per sample, and {FEWEST_SAMPLES} samples or more; they have "
            f"{len(inputs)} and {len(outputs)} rows"
        )
    if (empty := np.isnan(inputs).all(axis=0)).any():
        raise InputError(f"input {empty.argmax() + 1} has no values")
    return inputs, outputs


def _interpolated(signals: np.ndarray) -> np.ndarray:
    signals, times = signals.copy(), np.arange(len(signals))
    for column in signals.T:
        if (gaps := np.isnan(column)).any():
            column[gaps] = np.interp(times[gaps], times[~gaps], column[~gaps])
    return signals


def _columns(value: Any, name: str) -> np.ndarray:
    array = as_array(value, name, missing=True)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one row per sample, but its shape is {array.shape}")
    return array.reshape(-1, 1) if array.size == max(array.shape) else array


def _names(value: Any, array: np.ndarray, letter: str) -> tuple[Any, ...]:
    names = labels_of(value, 1) or ()
    count = array.shape[1]
    return names if len(names) == count else tuple(f"{letter}{k + 1}" for k in range(count))
