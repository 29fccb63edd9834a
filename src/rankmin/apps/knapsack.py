"""The 0/1 knapsack problem as a rank-one lift (Mohan, 2018, 3.2)."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.arguments import as_number, as_vector, labels_of
from rankmin.apps.common.run import Options, Run
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import Infeasibility, LeastValue, Proof, Witness
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.model.result import Result

MOST_ITEMS = 400
_WEIGHT_SLACK = 1e-12
_SEARCH_MARGIN = 5e-10  # on the search's bound, so that rounding it down loses no step
# Values that are no multiples of one step can make choices differ by any amount. This share counts.
_RESOLUTION = 2e-9
_MOST_DECIMALS = 12
_MOST_PARTIAL_CHOICES = 2_000_000  # in all, for about a third of a second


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
    VALUE_BOUND = ("value_bound", -1)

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


@blas_threads(1)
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
    useful = (worth > 0) & (load <= room * (1 + _WEIGHT_SLACK))
    items, step = _Items(worth[useful], load[useful], room, wanted), _step(worth[useful])
    bound = min(_rounded(items.fractional_bound(), step), math.fsum(items.worth))
    proofs: list[Proof] = [LeastValue(-bound, reason="the best value if items could be cut")]
    if not items.enough(bound):
        proofs.append(Infeasibility(reason=f"no choice is worth more than {bound:.12g}"))
        return Packing.ruled(run.journal, proofs, None, **fields)
    greedy = items.greedy()
    choices = [greedy] if run.automatic or greedy.all() else []
    if not greedy.all():
        picked, result = _search(items, run)
        choices = choices if picked is None else [picked, *choices]
        fields["stop_reason"] = result.stop_reason
        for proof in result.proofs:
            if wanted is None and isinstance(proof, LeastValue):
                most = _rounded(-proof.value * (1 + _SEARCH_MARGIN), step)
                proofs.append(LeastValue(-most, reason=proof.reason))
            elif isinstance(proof, Infeasibility):
                proofs.append(proof)
    exact = run.automatic and wanted is None
    listed = run.extra("the list of choices", items.best_of_undominated) if exact else None
    if listed is not None:
        most = _rounded(math.fsum(items.worth * listed) * (1 + _WEIGHT_SLACK), step)
        proofs.append(LeastValue(-most, reason="every other choice is heavier or worth less"))
        choices.append(listed)
    if not (choices := list(filter(items.allow, choices))):
        return Packing.ruled(run.journal, proofs, None, **fields)
    chosen = np.zeros(len(worth), int)
    chosen[useful] = max(choices, key=lambda choice: math.fsum(items.worth * choice))
    value, weight = math.fsum(worth * chosen), math.fsum(load * chosen)
    witness = Witness(value=-value, price=step or _RESOLUTION * value)
    fields |= {"value": value, "chosen": chosen, "weight": weight}
    return Packing.ruled(run.journal, proofs, witness, **fields)


@dataclass(frozen=True, eq=False)
class _Items:
    """Those that have a value and fit. Sums get a margin, so that 0.1 and 0.2 fit into 0.3."""

    worth: np.ndarray
    load: np.ndarray
    room: float
    wanted: float | None

    def enough(self, value: float) -> bool:
        return self.wanted is None or value >= self.wanted - _WEIGHT_SLACK * abs(self.wanted)

    def fit(self, chosen: np.ndarray) -> bool:
        return math.fsum(self.load * chosen) <= self.room * (1 + _WEIGHT_SLACK)

    def allow(self, chosen: np.ndarray) -> bool:
        return self.fit(chosen) and self.enough(math.fsum(self.worth * chosen))

    def greedy(self) -> np.ndarray:
        """Each item that still fits, from the most value per weight down."""
        chosen = np.zeros(len(self.worth), int)
        for item in np.argsort(self.load / self.worth):
            chosen[item] = 1
            chosen[item] = self.fit(chosen)
        return chosen

    def best_of_undominated(self, clock: Clock) -> np.ndarray | None:
        """List the choices that no lighter one matches in value (Nemhauser and Ullmann, 1969).

        It tells apart values that are too close for an integer solver. None if there are too many.
        """
        load, worth, steps, listed = np.zeros(1), np.zeros(1), [], 0
        for weight, value in zip(self.load, self.worth, strict=True):
            clock.check()
            before = len(load)
            if (listed := listed + before) > _MOST_PARTIAL_CHOICES:
                return None
            load, worth = np.r_[load, load + weight], np.r_[worth, worth + value]
            order = np.argsort(load, kind="stable")
            order = order[load[order] <= self.room * (1 + 2 * _WEIGHT_SLACK)]
            kept = order[np.diff(np.maximum.accumulate(worth[order]), prepend=-1) > 0]
            load, worth = load[kept], worth[kept]
            steps.append((kept, before))
        chosen, place = np.zeros(len(steps), int), len(load) - 1
        for item, (kept, before) in reversed(list(enumerate(steps))):
            chosen[item], place = divmod(kept[place], before)
        return chosen

    def fractional_bound(self) -> float:
        """The best value if items could be cut."""
        order = np.argsort(self.load / self.worth)
        load = self.load[order]
        left = self.room * (1 + _WEIGHT_SLACK) - (np.cumsum(load) - load)
        shares = np.divide(np.clip(left, 0, load), load, out=np.ones(len(load)), where=load > 0)
        return float(self.worth[order] @ shares) * (1 + _WEIGHT_SLACK)


def _search(items: _Items, run: Run) -> tuple[np.ndarray | None, Result]:
    from rankmin.model.hooks import Hooks
    from rankmin.model.lift import Lift
    from rankmin.model.terms import Maximize

    lift = Lift(len(items.worth), binary=True)
    value, within = items.worth @ lift.x, items.load @ lift.x <= items.room
    if items.wanted is None:
        problem = lift.problem(Maximize(value), [within])
    else:
        problem = lift.problem(None, [within, value >= items.wanted])
    result = run.solve(problem, hooks=Hooks(accept=lambda _: items.allow(np.asarray(lift.value))))
    return lift.value, result


def _step(worth: np.ndarray) -> float:
    """The largest decimal of which every value is a multiple, or 0."""
    for decimals in range(_MOST_DECIMALS + 1):
        whole = np.round(worth * 10**decimals)
        if (whole / 10**decimals == worth).all():
            return math.gcd(*map(int, whole)) / 10**decimals
        if whole.max() * _RESOLUTION > 1:
            break
    return 0.0


def _rounded(bound: float, step: float) -> float:
    """Multiples of a step add up to one."""
    return step * float(np.floor(bound / step)) if step else bound
