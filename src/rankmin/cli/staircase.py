"""A sweep, in the shape of an answer, so that it is reported like any other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.run import CUT_SHORT
from rankmin.core.proofs.gate import decide_all
from rankmin.model.tradeoff import TradeOff
from rankmin.plots.tradeoff import plot_tradeoff

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Staircase(Answer):
    """Optimal if every tolerance is settled by a proof. Its bound holds at all of them."""

    KEYS = ("sweep",)
    RANK = None

    tradeoff: TradeOff

    @classmethod
    def of(cls, tradeoff: TradeOff) -> Self:
        ruling = decide_all((result.status for result in tradeoff.results), tradeoff.lower_bounds)
        cut = [r.stop_reason for r in tradeoff.results if r.stop_reason in CUT_SHORT]
        reason = cut[-1] if cut else "every tolerance was tried"
        return cls(stop_reason=reason, tradeoff=tradeoff, **ruling.fields())

    @property
    def sweep(self) -> list[dict[str, Any]]:
        found = self.tradeoff
        premises = {name: None for point in found.points if point for name in point.premise}
        return [
            {
                "tol": tol,
                "rank": result.rank,
                "lower_bound": result.lower_bound,
                "error": point and point.error,
                "status": str(result.status),
                **premises,
                **(point.premise if point else {}),
            }
            for tol, result, point in zip(found.values, found.results, found.points, strict=True)
        ]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.sweep).astype({"rank": "Int64", "error": float})

    def plot(self) -> "Figure":
        return plot_tradeoff(self.tradeoff)
