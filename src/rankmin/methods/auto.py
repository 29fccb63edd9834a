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
    defers_floor: ClassVar[bool] = True  # of release 0.1.0; the plan does not read it
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.effort < float("inf"):
            raise InputError(f"effort must be a positive number, not {self.effort!r}")

    def run(self, search: Search) -> None:
        search.resumed(plan.STAGES, effort=self.effort).follow()
