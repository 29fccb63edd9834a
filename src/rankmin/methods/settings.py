"""The options of a solve."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from rankmin.errors import InputError

SEED_STRIDE = 1_000_003  # between the seeds of one spell of a persistent search and the next


@dataclass(frozen=True)
class Settings:
    """They refer to no CVXPY object, so that they can travel to a worker.

    Attributes:
        seed: The source of all random numbers.
        solver: The conic solver, or None to choose by size.
        polish: Whether a published method's last iterate is made exact by Newton steps.
        executor: Runs restarts in parallel.
        gap: The share of the value within which a bound is wanted.
        persist: Whether to search until a proof or the time limit.
        effort: A factor on every budget.
        cap: All that is asked is whether the objective can be this low.
    """

    seed: int = 0
    solver: str | None = None
    polish: bool = True
    executor: Executor | None = None
    gap: float | None = None
    persist: bool = False
    effort: float = 1.0
    cap: float | None = None

    @property
    def wants_proof(self) -> bool:
        """Whether the caller asked for work on the bound, however long it takes."""
        return self.persist or self.gap is not None

    @property
    def by_default(self) -> "Settings":
        """Those of the search that comes first, to which `gap` and `persist` only add."""
        return replace(self, gap=None, persist=False)


def cap_range(cap: float) -> tuple[float, float]:
    """A misfit meets its cap up to the first value, and a bound above the second rules that out."""
    return cap + 1e-10 * abs(cap), cap + 1e-5 * abs(cap)


def checked_gap(wanted: Any) -> float | None:
    """The option `gap`, as a number or None."""
    if wanted is None:
        return None
    if isinstance(wanted, bool) or not (isinstance(wanted, Real) and 0 <= float(wanted) < np.inf):
        raise InputError(f"gap must be a share of the value, such as 0.01 for 1%, not {wanted!r}")
    return float(wanted)


def checked_switch(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
