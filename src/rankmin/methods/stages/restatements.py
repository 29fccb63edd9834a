"""The stages that search the problem in another statement: as cones, or in other units."""

from dataclasses import replace

import numpy as np

from rankmin.core.presolve.far_rows import without_far_rows
from rankmin.core.presolve.scaling import magnified
from rankmin.core.program import Program
from rankmin.core.program.check import check, overlooked
from rankmin.methods import relaxing
from rankmin.methods.findings import Findings
from rankmin.methods.search import Search
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Outcome
from rankmin.methods.statement import Statement

_COARSE = 300.0  # cones hold a cost to 1e-9 of its scale, and a proof needs 1e-6 of its value
_MOST_ROUNDS = 3


def as_written(solve: Solve, _: float) -> None:
    """Search the problem in its normal form, with a smooth cost kept as a function."""
    clock, before = solve.journal.clock, solve.journal.clock.elapsed
    statement = solve.problem.statement(keep_smooth=True)
    clock.extend(clock.elapsed - before)  # lowering cannot be cut short, so it is not counted
    if not _answered_without_far_rows(solve, statement):
        solve.search(statement)


def _answered_without_far_rows(solve: Solve, statement: Statement) -> bool:
    """Search without bounds that are far beyond the data. Forget that search if they matter."""
    if (near := without_far_rows(statement.program)) is None:
        return False
    rounds, found = len(solve.rounds), solve.search(statement.rescaled(near)).found
    inside = found.best is not None and check(statement.program, found.best.point, True).feasible
    if found.ray is None and (inside or found.infeasibility is not None):
        return True
    del solve.rounds[rounds:], solve.searches[-1]
    return False


def reframed(solve: Solve, _: float) -> Outcome:
    """Solve a lift on its vector alone, or in a centre and units of its own."""
    for problem in solve.problem.reframed:
        inner = Solve(problem, solve.plan, solve.settings, solve.journal).run()
        rounds = inner.rounds
        if solve.journal.cut_short or any(
            found.standing == np.inf or statement.verifies(found) for statement, found in rounds
        ):
            solve.rounds += rounds
            solve.searches += inner.searches
            return Outcome(complete=True)
    return Outcome()


def for_small_rows(solve: Solve, _: float) -> None:
    """Search again in finer units, where the best point breaks rows that its units hid."""
    statement, found = _last_with_a_point(solve)
    assert found.best is not None
    program, x = statement.program, found.best.point.x
    missed = overlooked(program, x) or overlooked(program, x, only_with_data=False)
    if (finer := magnified(program, x, missed)) is not None:
        solve.search(statement.rescaled(finer))


def breaks_small_rows(solve: Solve) -> bool:
    statement, found = _last_with_a_point(solve)
    if found.best is None or not overlooked(
        found.program, found.best.point.x, only_with_data=False
    ):
        return False
    return not statement.verifies(replace(found, points=[found.best]))


def _last_with_a_point(solve: Solve) -> tuple[Statement, Findings]:
    return next((pair for pair in reversed(solve.rounds) if pair[1].best), solve.rounds[-1])


def as_cones(solve: Solve, _: float) -> None:
    """Write the smooth cost as cones, for an answer or for the bounds of conic solves."""
    smooth, statement = solve.searches[-1], solve.problem.statement(keep_smooth=False)
    assert smooth.statement is not None
    if smooth.best is None or not smooth.statement.verifies(smooth.found):
        solve.search(statement)
        return
    if is_coarse(statement.program, smooth.incumbent):
        best = statement.carried(smooth.best.point, smooth.statement, smooth.clock)
        statement = statement.around(best)
    solve.search(statement, [smooth])


def wants_cones(search: Search) -> bool:
    """Whether a search with a smooth cost has no answer, or conic solves would pay for a bound."""
    program, settings, smooth = search.program, search.settings, search.program.smooth
    assert smooth is not None
    assert search.statement is not None
    if not program.is_convex_but_for_ranks:
        return bool(program.products) and settings.wants_proof and not smooth.quadratic
    if settings.cap is not None and not settings.persist:
        return False  # a relaxation of the ranks says next to nothing of a cap that some rank meets
    if not search.statement.verifies(search.found):
        return True
    if any(outcome.bounded for _, outcome in search.record):
        return False
    entries = program.A.nnz + len(program.b) + sum(one.entries for one in smooth.arguments)
    sides = [
        block.shape[1] * (2 if block.is_complex else 1) for block in program.blocks if block.is_psd
    ]
    work = 1.5e-6 * entries + sum(1e-10 * side**6 for side in (*sides, *program.cones.psd))
    if program.counts_groups and not smooth.quadratic:
        rows = sum(len(one.g) for one in smooth.arguments)
        work += relaxing.proof_work(4 * rows, rows + program.size)
    needed = settings.wants_proof or search.found.value_bound == -np.inf
    return needed or relaxing.is_cheap(program.size, work, search.work)


def in_finer_units(search: Search, _: float) -> Outcome:
    """Search again in units that suit the best point, whose cost is tiny beside the data."""
    statement, best = search.statement, search.best
    if statement is None or best is None or len(search.rounds) >= _MOST_ROUNDS:
        return Outcome()
    finer = statement.around(best.point)
    if np.linalg.norm(finer.program.cost) > np.linalg.norm(search.program.cost) / 10:
        return Outcome()
    inner = Search(finer.program, search.journal, search.settings, search.plan, finer)
    inner.rounds, inner.starts = search.rounds, [finer.carried(best.point, statement, search.clock)]
    inner.conclude()
    search.peers = [inner]
    search.found.raise_value_bound(inner.found.value_bound, inner.found.least_value.reason)
    return Outcome(complete=True)


def is_coarse(program: Program, value: float) -> bool:
    """Whether a value is so far below the cost's own scale that it has lost too many digits."""
    return _COARSE * abs(value - program.offset) < float(np.linalg.norm(program.cost))
