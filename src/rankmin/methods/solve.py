"""One solve: the searches of a problem's statements, on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmin.methods.findings import Findings
from rankmin.methods.journal import Journal
from rankmin.methods.search import Search
from rankmin.methods.settings import Settings
from rankmin.methods.stage import Outcome, Stage, follow
from rankmin.methods.statement import Statement, Statements


@dataclass(frozen=True)
class Plan:
    """The stages that choose statements to search, those of each search, and those that go on
    afterwards for `gap` or `persist`."""

    statements: Sequence[Stage["Solve"]]
    stages: Sequence[Stage[Search]]
    sequel: Sequence[Stage["Solve"]] = ()


class Solve:
    """Follows a plan.

    Attributes:
        rounds: Each statement that was searched, with what was found.
        searches: Those that the plan's first table has begun.
    """

    def __init__(
        self, problem: Statements, plan: Plan, settings: Settings, journal: Journal
    ) -> None:
        self.problem, self.plan, self.settings, self.journal = problem, plan, settings, journal
        self.record: list[tuple[str, Outcome]] = []
        self.rounds: list[tuple[Statement, Findings]] = []
        self.searches: list[Search] = []

    def run(self) -> "Solve":
        asked, self.settings = self.settings, self.settings.by_default
        with self.journal.guard():
            follow(self.plan.statements, self)
            self.settings = asked
            for search in self.searches:
                search.settings = asked
            follow(self.plan.sequel, self)
        self.journal.wanted_gap = asked.gap
        if not self.rounds:
            if self.journal.stop_reason == "interrupted":
                raise KeyboardInterrupt
            statement = self.problem.statement(keep_smooth=True)
            self.rounds.append((statement, Findings(statement.program)))
        return self

    def search(self, statement: Statement, peers: Sequence[Search] = ()) -> Search:
        """Search a statement to the end of the plan. `peers` have searched others before."""
        search = Search(
            statement.program, self.journal, self.settings, self.plan.stages, statement, peers
        )
        search.rounds = self.rounds
        self.searches.append(search)
        search.conclude()
        return search

    @property
    def effort(self) -> float:
        return self.settings.effort

    @property
    def finished(self) -> bool:
        return self.journal.cut_short

    @property
    def standing(self) -> tuple[float, float]:
        values = (found.best.value for _, found in self.rounds if found.best)
        bounds = (found.standing for _, found in self.rounds)
        return min(values, default=np.inf), max(bounds, default=-np.inf)
