"""The 0/1 knapsack problem as a rank-one lift (Mohan, 2018, 3.2)."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rankmin.apps.answer import Answer
from rankmin.apps.arguments import as_number, as_vector, labels_of
from rankmin.apps.run import Options, Run
from rankmin.core.status import Status
from rankmin.errors import InputError

MOST_ITEMS = 400
_ROUND_OFF = 1e-12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Packing(Answer):
    """A choice of items within the capacity.

    Attributes:
        value: Their total value.
        chosen: 0 or 1 per item.
        weight: Their total weight.
        value_bound: No choice is worth more.
        labels: The items' names, or their numbers from 1.
    """

    KEYS = ("value", "chosen", "weight", "value_bound")
    RANK = None

    value: float | None = None
    chosen: np.ndarray | None = None
    weight: float | None = None
    value_bound: float | None = None
    labels: tuple[Any, ...]
    values: np.ndarray
    weights: np.ndarray
    capacity: float

    def details(self) -> list[tuple[str, str]]:
        return [
            ("value", f"{self.value:.12g}"),
            ("value bound", f"{self.value_bound:.12g}"),
            ("weight", f"{self.weight:.12g} of {self.capacity:.12g}"),
            ("chosen", f"{np.count_nonzero(np.asarray(self.chosen))} of {len(self.labels)} items"),
        ]

    def table(self) -> pd.DataFrame:
        columns = {"value": self.values, "weight": self.weights, "chosen": self.chosen}
        return pd.DataFrame(columns, pd.Index(self.labels, name="item", tupleize_cols=False))


def knapsack(
    values: Any,
    weights: Any,
    capacity: float,
    *,
    at_least: float | None = None,
    **options: Unpack[Options],
) -> Packing:
    """Choose the items of most value whose weight is within the capacity.

    An integer solver is the better tool for a plain knapsack. This one shows the lift at work.

    Args:
        values: One per item; a Series gives the items' names.
        weights: One per item, none negative.
        capacity: The most total weight.
        at_least: Ask only for some choice that is worth this much.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The choice, and a proved bound on the value of any choice.
    """
    run = Run(**options)
    worth = as_vector(values, "values")
    load, room = as_vector(weights, "weights", length=len(worth)), as_number(capacity, "capacity")
    wanted = None if at_least is None else as_number(at_least, "at_least", least=-np.inf)
    if (load < 0).any():
        raise InputError(f"item {load.argmin() + 1} has a negative weight")
    if len(worth) > MOST_ITEMS:
        raise InputError(f"there are {len(worth):,} items, past the limit of {MOST_ITEMS}")
    labels = labels_of(values) or tuple(range(1, len(worth) + 1))
    fields: dict[str, Any] = {"labels": labels, "values": worth, "weights": load, "capacity": room}
    useful = (worth > 0) & (load <= room)
    bound = _rounded(_fractional_bound(worth[useful], load[useful], room), worth)
    if wanted is not None and wanted > bound:
        reason = f"no choice is worth more than {bound:.12g}"
        return Packing.from_journal(
            run.journal, status=Status.INFEASIBLE, stop_reason=reason, **fields
        )
    chosen = useful.astype(int)
    if load @ chosen > room:
        picked, result = _search(worth[useful], load[useful], room, wanted, run)
        if picked is None:
            return Packing.from_result(result, run.journal, **fields)
        chosen[useful], fields["stop_reason"] = picked, result.stop_reason
        if wanted is None and result.value_bound is not None:
            bound = min(bound, _rounded(result.value_bound, worth))
    value = math.fsum(worth * chosen)
    proved = bound - value <= 1e-9 * value
    return Packing.from_journal(
        run.journal,
        status=Status.OPTIMAL if proved else Status.FEASIBLE,
        value=value,
        chosen=chosen,
        weight=math.fsum(load * chosen),
        value_bound=max(bound, value),
        **fields,
    )


def _search(
    worth: np.ndarray, load: np.ndarray, room: float, wanted: float | None, run: Run
) -> tuple[np.ndarray | None, Any]:
    from rankmin.model.hooks import Hooks
    from rankmin.model.lift import Lift
    from rankmin.model.terms import Maximize

    lift = Lift(len(worth), binary=True)

    def fits(_: tuple[int, ...]) -> bool:
        chosen = np.asarray(lift.value)
        enough = wanted is None or math.fsum(worth * chosen) >= wanted - _ROUND_OFF * abs(wanted)
        return enough and math.fsum(load * chosen) <= room * (1 + _ROUND_OFF)

    if wanted is None:
        problem = lift.problem(Maximize(worth @ lift.x), [load @ lift.x <= room])
    else:
        problem = lift.problem(None, [load @ lift.x <= room, worth @ lift.x >= wanted])
    result = run.solve(problem, hooks=Hooks(accept=fits))
    return lift.value, result


def _fractional_bound(worth: np.ndarray, load: np.ndarray, room: float) -> float:
    """The best value if items could be cut."""
    order = np.argsort(load / worth)
    before = np.cumsum(load[order]) - load[order]
    shares = np.clip((room - before) / np.maximum(load[order], 1e-300), load[order] == 0, 1)
    return float(worth[order] @ shares)


def _rounded(bound: float, worth: np.ndarray) -> float:
    """Whole values add up to a whole number."""
    bound *= 1 + _ROUND_OFF
    return bound if (worth % 1).any() else float(math.floor(bound))
