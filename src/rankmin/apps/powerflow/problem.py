"""The AC equations and limits, which are linear in `W = V V^H`."""

from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.apps.powerflow.angles import convex_limits
from rankmin.apps.powerflow.costs import total_cost
from rankmin.apps.powerflow.network import Network


class FlowModel:
    """The cost and the constraints, given W's diagonal and its entry for each branch."""

    def __init__(self, network: Network, squares: Any, products: Any) -> None:
        limits, y = network.source_limits, network.admittances.conj()
        self.active, self.reactive = (cp.Variable(len(network.sources)) for _ in range(2))
        start, end = network.ends
        flows = cp.hstack(
            [
                cp.multiply(y[0, 0], squares[start]) + cp.multiply(y[0, 1], products),
                cp.multiply(y[1, 1], squares[end]) + cp.multiply(y[1, 0], cp.conj(products)),
            ]
        )
        drawn = network.gathering(network.ends.ravel()) @ flows + network.load
        drawn += cp.multiply(network.shunt.conj(), squares)
        feeding = network.gathering(network.sources)
        self.constraints = [
            feeding @ self.active == cp.real(drawn),
            feeding @ self.reactive == cp.imag(drawn),
            *_between(np.maximum(network.bus[:, 12], 0) ** 2, squares, network.bus[:, 11] ** 2),
            *_between(limits[0], self.active, limits[1]),
            *_between(limits[2], self.reactive, limits[3]),
        ]
        if len(network.dc.rows):
            self.constraints.append(network.dc_imbalance(self.active) == 0)
        # A rating that no voltages within their limits could reach only spoils the scaling.
        highest = network.bus[:, 11][network.ends]
        reach, ratings = (
            (highest * (np.abs(y) * highest).sum(axis=1)).ravel(),
            np.tile(network.ratings, 2),
        )
        if (rated := np.flatnonzero(ratings < reach)).size:
            parts = cp.vstack([cp.real(flows)[rated], cp.imag(flows)[rated]])
            self.constraints.append(cp.norm(parts, axis=0) <= ratings[rated])
        low, high = convex_limits(network)
        if (narrow := np.flatnonzero(np.isfinite(low))).size:
            for sign, limit in ((1, low), (-1, high)):
                turned = cp.multiply(np.exp(-1j * limit[narrow]), products[narrow])
                self.constraints.append(sign * cp.imag(turned) >= 0)
        self.cost = total_cost(network, self.active, self.reactive)

    @property
    def output(self) -> np.ndarray:
        return self.active.value + 1j * self.reactive.value


def _between(low: np.ndarray, x: Any, high: np.ndarray) -> list[cp.Constraint]:
    fixed = low == high
    equal, above, below = map(
        np.flatnonzero, (fixed, ~fixed & (low > -np.inf), ~fixed & (high < np.inf))
    )
    stated = [x[equal] == low[equal]] if len(equal) else []
    stated += [x[above] >= low[above]] if len(above) else []
    return stated + ([x[below] <= high[below]] if len(below) else [])
