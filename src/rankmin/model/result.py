"""What a solve returns."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from rankmin.core.proofs.claims import Proof
from rankmin.core.status import Status
from rankmin.methods.journal import StageRecord, Step

if TYPE_CHECKING:
    from rankmin.model.factors import Kept, Pair


def could_persist(status: Status, stop_reason: str) -> bool:
    """Whether a search gave up by itself, short of a proof."""
    return status in (Status.FEASIBLE, Status.NOT_FOUND) and stop_reason == "search finished"


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a solve. Fields that describe a point are None or empty without one.

    Attributes:
        status: What was established.
        rank: The unweighted total over the terms.
        ranks: One rank per term: the objective's first, then those that appear only in bounds.
        lower_bound: No feasible point's total rank is below this.
        bound_reason: Why the lower bound holds, in words.
        value: The objective at the point.
        value_bound: A proved bound on the objective: below it for `Minimize`, above for `Maximize`.
        violation: The worst violation of the user's constraints, in their own units.
        singular_values: Those of each term's expression, in falling order.
        history: The steps that were tried.
        stop_reason: Why the search ended.
        seconds: Wall time, with lowering and verification.
        proofs: What the status and the bounds rest on.
        gap: `abs(value - value_bound) / abs(value)`; None without a point or a bound.
        sign: 1 if the objective was minimized, and -1 if it was maximized.
        stages: The stages of the plan that ran, each with its time and its gains.
        kept: The terms' values, from which `factors` is worked out when it is read.
    """

    status: Status
    rank: int | None = None
    ranks: tuple[int, ...] = ()
    lower_bound: int = 0
    bound_reason: str = ""
    value: float | None = None
    value_bound: float | None = None
    violation: float | None = None
    singular_values: tuple[np.ndarray, ...] = field(default=())
    history: tuple[Step, ...] = ()
    stop_reason: str = ""
    seconds: float = 0.0
    proofs: tuple[Proof, ...] = ()
    gap: float | None = None
    sign: int = 1
    stages: tuple[StageRecord, ...] = ()
    kept: "tuple[Kept, ...]" = ()

    @cached_property
    def factors(self) -> "tuple[Pair | None, ...]":
        """One pair `(L, R)` per term, whose matrix is `L @ R.conj().T`; None for `card`.

        `L` equals `R` for a PSD matrix.
        """
        from rankmin.model.factors import factored  # it loads CVXPY

        return tuple(map(factored, self.kept, self.ranks))

    def __float__(self) -> float:
        """What CVXPY's `solve` returns. It is NaN where nothing was found and nothing proved."""
        if self.value is not None:
            return float(self.value)
        if self.status is Status.INFEASIBLE:
            return self.sign * np.inf
        return -self.sign * np.inf if self.status is Status.UNBOUNDED else np.nan

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("status", str(self.status))]
        if self.rank is not None:
            parts = f" = {' + '.join(map(str, self.ranks))}" if 1 < len(self.ranks) <= 12 else ""
            rows.append(("rank", f"{self.rank}{parts}"))
        reason = f" ({self.bound_reason})" if self.bound_reason else ""
        rows.append(("lower bound", f"{self.lower_bound}{reason}"))
        if self.value is not None and self.value != self.rank:
            rows.append(("value", f"{self.value:.8g}"))
            if self.value_bound is not None:
                rows.append(("value bound", f"{self.value_bound:.8g}"))
            if self.gap and self.status is Status.FEASIBLE:
                rows.append(("gap", f"{self.gap:.2g}"))
        if self.violation is not None:
            rows.append(("violation", f"{self.violation:.1e}"))
        rows += [("stopped", self.stop_reason), ("seconds", f"{self.seconds:.3g}")]
        if could_persist(self.status, self.stop_reason):
            rows.append(("hint", "solve(persist=True) searches on, until a proof or the limit"))
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{name:<12} {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in self._rows())
        return f"<table>{''.join(cells)}</table>"
