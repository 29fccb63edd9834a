"""The default method: bound, anneal, and search the ranks with Newton steps."""

from dataclasses import dataclass
from typing import ClassVar

from rankmin.errors import InputError
from rankmin.methods.costs import CostSearch
from rankmin.methods.descent import Descent
from rankmin.methods.envelope import envelope_floor
from rankmin.methods.guides import guides
from rankmin.methods.search import Search

_BOUND_SHARE = 0.2


@dataclass(frozen=True)
class Auto:
    """The native engine.

    Attributes:
        effort: A factor on the work spent on ranks that keep failing.
    """

    name: ClassVar[str] = "auto"
    defers_floor: ClassVar[bool] = True
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.effort < float("inf"):
            raise InputError(f"effort must be a positive number, not {self.effort!r}")

    def run(self, search: Search) -> None:
        if search.program.has_cost:
            search.finish_floor()
            CostSearch(search, self.effort, guides(search.engine)).run()
            return
        descent = Descent(search, self.effort, guides(search.engine))
        descent.run()
        envelope_floor(search, _BOUND_SHARE * descent.work + 0.01 * self.effort)
