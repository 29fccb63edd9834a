"""What a caller may know about a problem that its constraints do not show."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import cvxpy as cp
from numpy.typing import ArrayLike

from rankmin.errors import InputError
from rankmin.model.sampled import Sampled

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


def checked_hooks(hooks: Any) -> Hooks:
    """The argument `hooks`, which may be None."""
    if hooks is None:
        return Hooks()
    if not isinstance(hooks, Hooks):
        raise InputError(f"hooks must be an rm.Hooks, not {hooks!r}")
    starts = list(hooks.starts) if isinstance(hooks.starts, Iterable) else [None]
    if not all(map(_is_start, starts)):
        raise InputError("Hooks.starts must be a list of dicts from variables to their values")
    for name, function in (("accept", hooks.accept), ("repair", hooks.repair)):
        if not (function is None or callable(function)):
            raise InputError(f"Hooks.{name} must be a function of the ranks, not {function!r}")
    if not (isinstance(hooks.lower_bound, Real) and math.isfinite(hooks.lower_bound)):
        raise InputError(f"Hooks.lower_bound must be a rank, not {hooks.lower_bound!r}")
    bound = hooks.value_bound
    if not (bound is None or (isinstance(bound, Real) and not math.isnan(bound))):
        raise InputError(f"Hooks.value_bound must be a number, not {bound!r}")
    return replace(hooks, starts=starts)


def _is_start(start: Any) -> bool:
    return isinstance(start, Mapping) and all(isinstance(v, cp.Variable | Sampled) for v in start)
