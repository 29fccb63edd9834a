"""The least rank under a bound on a misfit, from the least misfit at a few ranks.

The rank doubles until a minimum is within the cap, and is then bisected. A bound on the misfit that
is above the cap rules out its rank and all below.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.methods.findings import Findings
from rankmin.methods.journal import Journal
from rankmin.methods.settings import cap_range
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Outcome
from rankmin.methods.statement import Misfit, Statement

_HASTY_EFFORT = 0.05  # the share for a search that only brackets the least rank
_REASON = "at any lower rank, the misfit has a bound above its limit"


def run(solve: Solve, _: float) -> Outcome:
    """Minimize the misfit at a rank, double that until the cap is met, and then bisect."""
    assert solve.problem.misfit is not None
    ladder = MisfitLadder(solve, solve.problem.misfit)
    try:
        ladder.climb()
    finally:
        solve.rounds.append(ladder.findings())
    return Outcome(conclusive=ladder.reached is not None, complete=ladder.settled)


class MisfitLadder:
    """Narrows the range in which the least rank lies.

    Attributes:
        reached: The lowest rank that is known to meet the cap.
        least: The lowest that no proof rules out.
    """

    def __init__(self, solve: Solve, misfit: Misfit) -> None:
        self.solve, self.misfit = solve, misfit
        ranks = [
            _first_rank(found) for statement, found in solve.rounds if statement.verifies(found)
        ]
        self.reached, self.least = min(ranks, default=None), 0
        self._kept: tuple[Statement, Findings] | None = None

    @property
    def settled(self) -> bool:
        return self.least >= (self.misfit.full_rank + 1 if self.reached is None else self.reached)

    def climb(self) -> None:
        full, missed = self.misfit.full_rank, -1
        if self.reached is None:
            while self.reached is None and missed < full:
                rank = min(max(2 * missed, missed + 1), full)
                missed = missed if self._meets_cap(rank, hasty=True) else rank
            while self.reached is not None and self.reached - missed > 2:
                rank = (missed + self.reached) // 2
                missed = missed if self._meets_cap(rank, hasty=True) else rank
        streak = 0
        while self.reached is not None and not self.settled:
            stride = 2 ** max(streak - 1, 0)
            if self._meets_cap(max(self.reached - stride, self.least), hasty=stride > 1):
                streak += 1
            elif stride == 1:
                return
            else:
                streak = 0

    def _meets_cap(self, rank: int, hasty: bool) -> bool:
        solve, cap, outer = self.solve, self.misfit.cap, self.solve.journal
        settings = replace(solve.settings, gap=None, cap=cap)
        if hasty:
            settings = replace(settings, effort=_HASTY_EFFORT * settings.effort, persist=False)
        journal = Journal(outer.clock.share())
        inner = Solve(self.misfit.at_rank(rank), solve.plan, settings, journal).run()
        answered = [pair for pair in inner.rounds if pair[0].verifies(pair[1])]
        lowest = min(answered, key=lambda pair: pair[1].points[-1].value, default=None)
        best, (enough, too_much) = lowest and lowest[1].best, cap_range(cap)
        met = best is not None and best.value <= enough
        if lowest is not None and met:
            self.reached = _first_rank(lowest[1])
        if met or self.reached is None:
            self._kept = lowest or inner.rounds[-1]
        if not met and any(
            found.infeasibility or found.value_bound > too_much for _, found in inner.rounds
        ):
            self.least = max(self.least, rank + 1)
        excess = np.inf if best is None else max(best.value - cap, 0.0) / (abs(cap) or 1.0)
        shown = best.rank if best and met else rank
        spectra = best.singular_values if best else ()
        outer.record("least misfit", shown or rank, excess, met, singular_values=spectra)
        if journal.stop_reason == "interrupted":
            raise KeyboardInterrupt
        outer.clock.check()
        return met

    def findings(self) -> tuple[Statement, Findings]:
        """Those of the user's own problem: the points within the cap, and the least rank."""
        misfit = self.misfit
        at_rank, inner = self._kept or (misfit.at_rank(0).statement(keep_smooth=True), None)
        statement = misfit.as_asked(at_rank)
        program, found = statement.program, Findings(statement.program)
        for verdict in inner.points if inner else ():
            if verdict.value <= cap_range(misfit.cap)[0]:
                value = program.offset + float(program.piece_weights @ verdict.ranks)
                found.points.append(replace(verdict, value=value))
        if self.least > misfit.full_rank:
            found.rule_out("at every rank, the misfit has a bound above its limit")
        else:
            terms = np.eye(1, len(program.weights), dtype=int)[0] * self.least
            found.raise_rank_bounds(RankBounds.of(program, _REASON, terms=terms))
        return statement, found


def _first_rank(found: Findings) -> int:
    """That of the first term, at the best point."""
    return int(found.program.term_ranks(found.points[-1].ranks)[0])
