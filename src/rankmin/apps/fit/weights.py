"""The weight on the error at each frequency, from whatever `fit` accepts as `weights`."""

from typing import Any

import numpy as np

from rankmin.apps.common.arguments import as_array
from rankmin.apps.fit.response import Response
from rankmin.errors import InputError

_WIDEST_RANGE = 1e9  # of the weights that `relative` gives


def as_weights(given: Any, response: Response, listed_omega: Any = None) -> np.ndarray:
    """One for each of the response's rising frequencies.

    `listed_omega` has the frequencies in the caller's own order, if they came as an array.
    """
    omega, in_rising_order = response.omega, listed_omega is None or callable(given)
    if isinstance(given, str):
        if given != "relative":
            raise InputError(f"weights must be numbers, a function or 'relative', not {given!r}")
        peak = response.gains.max() or 1.0
        return peak / np.maximum(response.gains, peak / _WIDEST_RANGE)
    table = as_array(given(omega) if callable(given) else given, "weights")
    if table.ndim == 2 and table.shape[1] == 2 and len(table) > 1:
        table = table[np.argsort(table[:, 0], kind="stable")]
        weights = np.interp(omega, *table.T) if table[:, 1].min() >= 0 else table[:, 1]
    elif table.size == max(table.shape, default=0) == len(omega):
        order = slice(None) if in_rising_order else np.abs(listed_omega).argsort(kind="stable")
        weights = table.ravel()[order]
    else:
        raise InputError(
            f"weights must have one value for each of the {len(omega)} frequencies, or two columns "
            f"of frequency and weight, but their shape is {table.shape}"
        )
    if weights.min() < 0 or not weights.any():
        raise InputError("weights must not be negative, nor all zero")
    return weights


def weights_within(given: Any, listed_omega: np.ndarray, band: Response) -> tuple[Any, np.ndarray]:
    """Weights that are listed for all the caller's frequencies, and these, cut to a band."""
    inside = np.isin(np.abs(listed_omega), band.omega)
    if not (isinstance(given, str) or callable(given)):
        table = as_array(given, "weights")
        if table.size == max(table.shape, default=0) == len(inside):
            given = table.ravel()[inside]
    return given, listed_omega[inside]
