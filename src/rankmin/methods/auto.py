"""The default method, which follows the plan."""

from dataclasses import dataclass
from typing import ClassVar

from rankmin.errors import InputError
from rankmin.methods import plan
from rankmin.methods.search import Search


@dataclass(frozen=True)
class Auto:
    """The native engine.

    Attributes:
        effort: A factor on the work spent on ranks that keep failing.
    """

    name: ClassVar[str] = "auto"
    # Releases 0.1.0 and 0.2.0 had these. The plan does not read them.
    defers_floor: ClassVar[bool] = True
    defers_rank_bounds: ClassVar[bool] = True
    takes_smooth_costs: ClassVar[bool] = True
    takes_line_units: ClassVar[bool] = True
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.effort < float("inf"):
            raise InputError(f"effort must be a positive number, not {self.effort!r}")

    def run(self, search: Search) -> None:
        search.resumed(plan.STAGES, effort=self.effort).follow()
