"""What `powerflow` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.powerflow.network import Network


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Dispatch(Answer):
    """An operating point, in the order of the case. What is out of service has zeros.

    Attributes:
        cost: Its cost per hour.
        cost_bound: No operating point costs less, by the SDP relaxation.
        vm: Each bus's voltage, per unit.
        va: Its angle, in degrees.
        pg: Each generator's active power, in MW.
        qg: Its reactive power, in MVAr.
        dcline: For each DC line, the MW that enter its start and that leave its end, and the MVAr
            that it feeds in at each: MATPOWER's PF, PT, QF and QT.
    """

    KEYS = ("cost", "cost_bound", "vm", "va", "pg", "qg", "dcline")
    RANK = None
    VALUE_BOUND = ("cost_bound", 1)

    cost: float | None = None
    cost_bound: float | None = None
    vm: np.ndarray | None = None
    va: np.ndarray | None = None
    pg: np.ndarray | None = None
    qg: np.ndarray | None = None
    dcline: np.ndarray | None = None
    network: Network

    def details(self) -> list[tuple[str, str]]:
        rows = [("cost", f"{self.cost:.8g}")]
        if self.cost and self.cost_bound is not None:
            gap = (self.cost - self.cost_bound) / abs(self.cost)
            rows.append(("cost bound", f"{self.cost_bound:.8g}, a gap of {gap:.4%}"))
        return rows

    def table(self) -> pd.DataFrame:
        """Each bus's voltage, and the power generated there."""
        network, powers = self.network, np.zeros((len(self.network.numbers), 2))
        outputs = np.column_stack([np.asarray(self.pg), np.asarray(self.qg)])[network.generators]
        powers[network.buses] = network.gathering(network.gen[:, 0]) @ outputs
        columns = {"vm": self.vm, "va": self.va, "pg": powers[:, 0], "qg": powers[:, 1]}
        return pd.DataFrame(columns, pd.Index(network.numbers.astype(int), name="bus"))
