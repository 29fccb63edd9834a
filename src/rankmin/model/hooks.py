"""What a caller may know about a problem that its constraints do not show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
from numpy.typing import ArrayLike

Values = Mapping[cp.Variable, ArrayLike]


@dataclass(frozen=True)
class Hooks:
    """Knowledge that steers the search. Every point is still verified.

    Attributes:
        starts: Values of the variables to start from, tried first. They need not be feasible.
        lower_bound: A total rank that the caller has proved no point goes below.
        bound_reason: That proof, in words.
        accept: Called with the ranks, after a verified point is written to the variables.
            False discards the point, and the search goes on.
        repair: Called in the same way after `accept` has refused a point. The values that it
            returns, if any, are tried as a start.
        value_bound: A bound on the objective from the caller's own relaxation, which then
            replaces the search's.
    """

    starts: Sequence[Values] = ()
    lower_bound: int = 0
    bound_reason: str = ""
    accept: Callable[[tuple[int, ...]], bool] | None = None
    repair: Callable[[tuple[int, ...]], Values | None] | None = None
    value_bound: float | None = None
