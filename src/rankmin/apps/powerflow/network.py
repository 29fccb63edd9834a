"""The elements of a MATPOWER case that are in service, per unit, and the AC equations on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from rankmin.apps.common.arguments import as_array
from rankmin.apps.powerflow.dc_lines import DcLines
from rankmin.errors import InputError

MOST_BUSES = 3000
_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17, "dclinecost": 5}
_UNLIMITED = {
    "gen": [3, 4, 8, 9, *range(16, 21)],
    "branch": [5, 6, 7, 11, 12],
    "dcline": list(range(9, 15)),
}
_UNSUPPORTED = {
    "A": "user constraints",
    "N": "user costs",
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "storage": "storage",
    "switch": "switches",
    "branch_currents": "current limits",
    "userfcn": "callback functions",
    "user_constraints": "user constraints",
    "user_costs": "user costs",
    **dict.fromkeys(("busdc", "dcbus", "bus_dc", "convdc", "dcconv", "vsc"), "DC grids"),
    **dict.fromkeys(("bus3p", "buslink"), "three-phase buses"),
    **dict.fromkeys(("svc", "tcsc", "ssc"), "FACTS devices"),
}
_REFERENCE, _ISOLATED = 3, 4


@dataclass(frozen=True, eq=False)
class Network:
    """`bus`, `gen` and `branch` are the rows in service, with bus numbers turned into positions.

    Attributes:
        buses: Marks the file's buses that are in service; `generators` likewise.
        numbers: Each bus's number in the file, in service or not.
    """

    base: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    gencost: np.ndarray
    buses: np.ndarray
    generators: np.ndarray
    numbers: np.ndarray
    dc: DcLines

    @cached_property
    def sources(self) -> np.ndarray:
        """Where power is fed in: at the generators, the DC lines' starts, and then their ends."""
        return np.r_[self.gen[:, 0], self.dc.rows[:, 0], self.dc.rows[:, 1]]

    @cached_property
    def source_limits(self) -> np.ndarray:
        """Their least and most active power, and then reactive power, per unit."""
        return np.hstack([self.gen[:, [9, 8, 4, 3]].T, self.dc.limits]) / self.base

    def dc_imbalance(self, active: Any) -> Any:
        """For the sources' active power: what each DC line gives beyond its intake less losses."""
        first, count = len(self.gen), len(self.dc.rows)
        fixed, share = self.dc.rows[:, 15:17].T
        kept = scipy.sparse.diags_array(1 - share) @ active[first : first + count]
        return active[first + count :] + kept + fixed / self.base

    @cached_property
    def ends(self) -> np.ndarray:
        return self.branch[:, :2].T.astype(int)

    @cached_property
    def load(self) -> np.ndarray:
        return self.bus[:, 2:4] @ [1, 1j] / self.base

    @cached_property
    def shunt(self) -> np.ndarray:
        return self.bus[:, 4:6] @ [1, 1j] / self.base

    @cached_property
    def admittances(self) -> np.ndarray:
        """Entry (a, b, k) gives the current into end a of branch k from the voltage at end b."""
        series, charging = 1 / (self.branch[:, 2:4] @ [1, 1j]), 0.5j * self.branch[:, 4]
        ratio = np.where(self.branch[:, 8] == 0, 1, self.branch[:, 8])
        tap = ratio * np.exp(1j * np.radians(self.branch[:, 9]))
        self_admittance = series + charging
        return np.array(
            [[self_admittance / ratio**2, -series / tap.conj()], [-series / tap, self_admittance]]
        )

    @cached_property
    def ratings(self) -> np.ndarray:
        return np.where(self.branch[:, 5] > 0, self.branch[:, 5] / self.base, np.inf)

    @cached_property
    def angle_limits(self) -> np.ndarray:
        """In radians. Two zeros, or a full turn, are no limit. An open side ends at half a turn."""
        limits = np.pad(self.branch, ((0, 0), (0, 2)))[:, 11:13]
        none = (np.abs(limits) >= 360) | ~limits.any(axis=1, keepdims=True)
        low, high = np.where(none, [-np.inf, np.inf], np.radians(limits)).T
        wide = (high - low > np.pi) & ((low > -np.pi) | (high < np.pi))
        return np.where(wide, [np.maximum(low, -np.pi), np.minimum(high, np.pi)], [low, high])

    @cached_property
    def graph(self) -> Any:
        shape = (len(self.bus),) * 2
        return scipy.sparse.csr_array((np.ones(len(self.branch)), tuple(self.ends)), shape)

    def gathering(self, places: np.ndarray) -> Any:
        """The matrix that adds up values at their buses."""
        entries = np.ones(len(places)), (places.astype(int), np.arange(len(places)))
        return scipy.sparse.csr_array(entries, shape=(len(self.bus), len(places)))

    def flows(self, voltage: np.ndarray) -> np.ndarray:
        """The complex power into both ends of each branch."""
        at_ends = voltage[self.ends]
        return at_ends * (self.admittances * at_ends).sum(axis=1).conj()

    def angles(self, voltage: np.ndarray) -> np.ndarray:
        """Bus angles that add up the differences along a tree from each island's reference."""
        angles, (_, island) = np.zeros(len(self.bus)), connected_components(self.graph, False)
        for members in (np.flatnonzero(island == k) for k in range(island.max() + 1)):
            root = members[np.argmax(self.bus[members, 1] == _REFERENCE)]
            order, parent = breadth_first_order(self.graph, root, directed=False)
            angles[root] = np.radians(self.bus[root, 8])
            for k in order[1:]:
                angles[k] = angles[parent[k]] + np.angle(voltage[k] * voltage[parent[k]].conj())
        return angles

    def violation(self, sizes: np.ndarray, angles: np.ndarray, output: np.ndarray) -> float:
        """The worst of the AC equations and all the limits, per unit or in radians."""
        flows = self.flows(sizes * np.exp(1j * angles))
        balance = self.gathering(self.sources) @ output - self.load - self.shunt.conj() * sizes**2
        balance -= self.gathering(self.ends.ravel()) @ flows.ravel()
        ranges = (
            (0, np.abs(balance), 0),
            (self.bus[:, 12], sizes, self.bus[:, 11]),
            (self.source_limits[0], output.real, self.source_limits[1]),
            (self.source_limits[2], output.imag, self.source_limits[3]),
            (0, self.dc_imbalance(output.real), 0),
            (0, np.abs(flows), self.ratings),
            (self.angle_limits[0], np.subtract(*angles[self.ends]), self.angle_limits[1]),
        )
        return max(float(np.maximum(low - x, x - high).max(initial=0)) for low, x, high in ranges)


def as_network(case: Any) -> Network:
    if not isinstance(case, Mapping):
        raise InputError(
            "a case is a mapping with baseMVA, bus, gen, branch and gencost, as in PYPOWER; "
            "rankmin.io.matpower.read_case reads a file"
        )
    if str(case.get("version", 2)).removesuffix(".0") != "2":
        raise InputError("only version 2 of MATPOWER's case format is supported")
    for key, what in _UNSUPPORTED.items():
        if np.size(case.get(key, ())):
            raise InputError(f"the case has {what} (mpc.{key}), which are not supported")
    base = float(as_array(_field(case, "baseMVA"), "baseMVA").flat[0])
    bus, gen, branch, gencost = (_table(case, name) for name in ("bus", "gen", "branch", "gencost"))
    dcline, dclinecost = _dc_tables(case)
    if base <= 0:
        raise InputError(f"baseMVA must be positive, not {base:g}")
    if len(bus) > MOST_BUSES:
        raise InputError(f"the case has {len(bus):,} buses, past the limit of {MOST_BUSES:,}")
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise InputError(f"gencost has {len(gencost)} rows for {len(gen)} generators")
    numbers, buses = bus[:, 0].copy(), bus[:, 1] != _ISOLATED
    position = dict(zip(numbers, np.where(buses, np.cumsum(buses) - 1, -1), strict=True))
    if len(position) < len(numbers):
        distinct, counts = np.unique(numbers, return_counts=True)
        raise InputError(f"two buses have the same number, {distinct[counts.argmax()]:.15g}")
    dcline[dcline[:, 2] <= 0, :2] = numbers[0]  # out of service, a line may lead anywhere
    for name, ends in (("gen", gen[:, :1]), ("branch", branch[:, :2]), ("dcline", dcline[:, :2])):
        for row, column in np.argwhere(~np.isin(ends, numbers))[:1]:
            raise InputError(
                f"{name} row {row + 1} refers to bus {ends[row, column]:.15g}, which is not in "
                "the case"
            )
        ends[:] = np.reshape([position[number] for number in ends.flat], ends.shape)
    generators = (gen[:, 7] > 0) & (gen[:, 0] >= 0)
    branches = (branch[:, 10] > 0) & (branch[:, :2] >= 0).all(axis=1)
    costs = gencost[np.tile(generators, len(gencost) // len(gen))]
    lines = (dcline[:, 2] > 0) & (dcline[:, :2] >= 0).all(axis=1)
    dc = DcLines(dcline[lines], dclinecost[lines], lines)
    network = Network(
        base, bus[buses], gen[generators], branch[branches], costs, buses, generators, numbers, dc
    )
    _refuse_unsupported(network, branches)
    return network


def _dc_tables(case: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """`dcline` and `dclinecost`. Where no line is in service, nothing more of them is read."""
    given = np.atleast_2d(np.array(case.get("dcline", ()), object))
    count, lines = len(given) if given.size else 0, None
    if count and (given.ndim != 2 or given.shape[1] < 3 or (given[:, 2] != 0).any()):
        lines = _table(case, "dcline")
    free = np.tile([2.0, 0, 0, 1, 0], (count, 1))
    if lines is None:
        return np.zeros((count, _COLUMNS["dcline"])), free
    costs = _table(case, "dclinecost") if np.size(case.get("dclinecost", ())) else free
    if len(costs) != count:
        raise InputError(f"dclinecost has {len(costs)} rows for {count} DC lines")
    return lines, costs


def _field(case: Mapping[str, Any], name: str) -> Any:
    if not np.size(case.get(name, ())):
        raise InputError(f"the case has no {name}; optimal power flow needs it")
    return case[name]


def _table(case: Mapping[str, Any], name: str) -> np.ndarray:
    try:
        table = np.atleast_2d(np.array(_field(case, name), float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of numbers: {error}") from None
    if table.ndim != 2 or table.shape[1] < _COLUMNS[name]:
        raise InputError(f"{name} needs at least {_COLUMNS[name]} columns")
    unlimited = _UNLIMITED.get(name, [])
    as_array(np.where(np.isinf(table) & np.isin(range(table.shape[1]), unlimited), 0, table), name)
    return table


def _refuse_unsupported(network: Network, branches: np.ndarray) -> None:
    gen, branch = np.pad(network.gen, ((0, 0), (0, 6))), network.branch
    if not len(gen) or not len(branch):
        raise InputError("the case needs a generator and a branch in service")
    island = connected_components(network.graph, directed=False)[1]
    references = network.bus[:, 1] == _REFERENCE
    is_load = (gen[:, 9] < 0) & (gen[:, 8] == 0)
    faults = (
        ("branch", "no impedance", ~branch[:, 2:4].any(axis=1)),
        ("branch", "the same bus at both ends", branch[:, 0] == branch[:, 1]),
        ("branch", "a negative rating (RATE_A)", branch[:, 5] < 0),
        ("gen", "a capability curve (PC1, PC2)", gen[:, 10] != gen[:, 11]),
        ("gen", "a dispatchable load with a fixed power factor", is_load & gen[:, 3:5].any(axis=1)),
        (
            "bus",
            "one of two reference buses in one island",
            references & (np.bincount(island, references)[island] > 1),
        ),
    )
    in_service = {"bus": network.buses, "gen": network.generators, "branch": branches}
    for name, what, found in faults:
        if found.any():
            row = np.flatnonzero(in_service[name])[found.argmax()] + 1
            raise InputError(f"{name} row {row} has {what}, which is not supported")
