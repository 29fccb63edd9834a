"""The papers' examples that are plain models, with no application of their own."""

from dataclasses import dataclass
from typing import Unpack

import cvxpy as cp
import numpy as np
import pandas as pd

from rankmin.apps.answer import Answer
from rankmin.apps.run import Options, Run
from rankmin.model.problem import Problem
from rankmin.model.result import Result
from rankmin.model.terms import Maximize, Minimize, card, rank


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trades(Answer):
    """Holdings as shares of the wealth, and what they are worth after risk and costs."""

    KEYS = ("nonzeros", "x", "value", "value_bound")
    RANK = "nonzeros"

    nonzeros: int | None
    x: np.ndarray | None
    value: float | None
    value_bound: float | None
    held: np.ndarray

    def details(self) -> list[tuple[str, str]]:
        return [
            ("value", f"{self.value:.6g}"),
            ("value bound", f"{self.value_bound or np.inf:.6g}"),
        ]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"held": self.held, "trade": self.x})


def portfolio(**options: Unpack[Options]) -> Trades:
    """Twelve assets, where every trade costs 0.1% of the wealth besides 0.2% of its size."""
    run, rng = Run(**options), np.random.default_rng(0)
    mean, exposures = rng.uniform(0.02, 0.09, 12), 0.12 * rng.standard_normal((3, 12))
    held, trade = np.full(12, 1 / 12), cp.Variable(12)
    risk = cp.sum_squares(exposures @ (held + trade)) + 0.06 * cp.sum_squares(held + trade)
    worth = mean @ (held + trade) - 2 * risk - 0.002 * cp.norm1(trade) - 0.001 * card(trade)
    result = run.solve(Problem(Maximize(worth), [cp.sum(trade) == 0, held + trade >= 0]))
    found = {"nonzeros": result.rank, "value": result.value, "value_bound": result.value_bound}
    return Trades.from_result(
        result, run.journal, status=result.status, x=trade.value, held=held, **found
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Answer):
    """The result of each method; the answer is that of the last."""

    KEYS = ("rank", "matrix", "ranks")

    rank: int | None
    matrix: np.ndarray | None
    results: dict[str, Result]

    @property
    def ranks(self) -> list[dict[str, object]]:
        return [{"method": name, "rank": result.rank} for name, result in self.results.items()]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.ranks)


def equations(**options: Unpack[Options]) -> Comparison:
    """Ten random equations in an 8 x 8 PSD matrix, which one of rank 1 solves."""
    run, rng = Run(**options), np.random.default_rng(5)
    vector, operator = rng.standard_normal(8), rng.standard_normal((10, 64))
    X = cp.Variable((8, 8), PSD=True)
    solves = operator @ cp.vec(X, order="C") == operator @ np.kron(vector, vector)
    problem = Problem(Minimize(rank(X)), [solves])
    results = {
        name: run.solve(problem, method=name) for name in ("trace", "logdet", "lrf-bilinear")
    }
    last = results[run.method.name] = run.solve(problem)
    return Comparison.from_result(
        last, run.journal, rank=last.rank, matrix=X.value, results=results
    )
