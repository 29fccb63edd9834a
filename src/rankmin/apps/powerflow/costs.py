"""The cost of generation, as a convex CVXPY expression."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.apps.powerflow.network import Network
from rankmin.errors import InputError

_PIECEWISE, _POLYNOMIAL = 1, 2
_ROUNDING = 1e-4  # of a cost's range: how far printed breakpoints may be from convex


def total_cost(network: Network, active: Any, reactive: Any) -> Any:
    """For the sources' outputs per unit. Further rows of `gencost` price reactive power."""
    rows, count, dc = network.gencost, len(network.gen), network.dc
    output = cp.hstack([active[:count], reactive[:count]])[: len(rows)]
    least = np.r_[network.gen[:, 9], network.gen[:, 4]]
    cost = _priced(rows, output, least, network.base, partial(_row_name, network))
    if not len(dc.rows):
        return cost
    flow, lines = -active[count : count + len(dc.rows)], np.flatnonzero(dc.in_service) + 1
    return cost + _priced(
        dc.costs, flow, dc.rows[:, 9], network.base, lambda k: f"dclinecost row {lines[k]}"
    )


def _priced(
    rows: np.ndarray, output: Any, least: np.ndarray, base: float, name: Callable[[int], str]
) -> Any:
    """The sum of each row's cost of its output, which is never below `least`."""
    powers, parts = np.zeros((len(rows), max(rows.shape[1] - 4, 3))), []
    for k, (model, _, _, count, *numbers) in enumerate(rows):
        needed, where = int(count) * (2 if model == _PIECEWISE else 1), name(k)
        if model not in (_PIECEWISE, _POLYNOMIAL) or not 0 <= needed <= len(numbers):
            raise InputError(f"{where} needs model 1 or 2, and as many numbers as it says")
        if model == _POLYNOMIAL:
            powers[k, :needed] = numbers[:needed][::-1] * base ** np.arange(needed)
            if (powers[k, 2:] < 0).any() or (powers[k, 3::2].any() and least[k] < 0):
                raise InputError(
                    f"{where} is a polynomial that is not convex term by term, which is not "
                    "supported"
                )
            continue
        x, y, slopes = _segments(np.reshape(numbers[:needed], (-1, 2)), where)
        parts.append(cp.max(y + cp.multiply(slopes, base * output[k] - x)))
    for degree in range(2, powers.shape[1]):
        if (priced := np.flatnonzero(powers[:, degree])).size:
            parts.append(powers[priced, degree] @ cp.power(output[priced], degree))
    return powers[:, 0].sum() + powers[:, 1] @ output + sum(parts)


def _row_name(network: Network, row: int) -> str:
    block, place = divmod(row, len(network.gen))
    generator = np.flatnonzero(network.generators)[place] + 1
    return f"gencost row {block * len(network.generators) + generator} (generator {generator})"


def _segments(points: np.ndarray, where: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start and the slope of each segment. As in MATPOWER, the cost is the highest line."""
    x, y = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T
    if len(x) < 2 or (np.diff(x) <= 0).any():
        raise InputError(f"{where} is piecewise linear, and needs two or more rising breakpoints")
    slopes = np.diff(y) / np.diff(x)
    excess = (y[:-1] + slopes * (x[:, None] - x[:-1])).max(axis=1) - y
    if excess.max() > _ROUNDING * np.ptp(y):
        bend = x[1 + np.diff(slopes).argmin()]
        raise InputError(f"{where} must be convex, but its slope falls at the output {bend:g}")
    return x[:-1], y[:-1], slopes


def cost_at(network: Network, output: float) -> float:
    """The cost if every source gave this much active and reactive power, per unit."""
    outputs = cp.Constant(np.full(len(network.sources), output))
    return float(total_cost(network, outputs, outputs).value)
