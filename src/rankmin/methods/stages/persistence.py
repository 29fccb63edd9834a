"""Go on after the default search, for `gap` or `persist`. That search's findings can only gain."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from rankmin.core.forms.satisfying import redrawn
from rankmin.core.program import Point
from rankmin.methods.minima import LocalMinima
from rankmin.methods.search import Search
from rankmin.methods.settings import SEED_STRIDE
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Outcome, Stage
from rankmin.methods.stages import product_bounds
from rankmin.methods.stages.ranks import RankSearch

_EFFORT_GROWTH, _MOST_SEEKING_EFFORT = 3.0, 16.0  # from one spell to the next


def tighten(bounding: Sequence[Stage[Search]], solve: Solve, _: float) -> Outcome:
    """Work on the bounds that the default search found too dear, and branch briefly."""
    for search in dict.fromkeys(_seeker_and_prover(solve)):
        again = search.resumed(bounding)
        again.starts = []
        again.follow()
        search.record += again.record
        search.minima.relaxed = again.minima.relaxed or search.minima.relaxed
        if search.finished:
            return Outcome(complete=True)
    return Outcome()


def run(
    seeking: Sequence[Stage[Search]], proving: Sequence[Stage[Search]], solve: Solve, _: float
) -> None:
    """Restart and perturb the best points, in turn with ever longer branching."""
    seeker, prover = _seeker_and_prover(solve)
    ranks, minima = RankSearch(seeker, 1.0, seeker.initializers), seeker.minima
    endless = solve.settings.persist or seeker.clock.limit < np.inf
    for number in count(1) if endless else [1]:
        seeker.clock.check()
        growth, seed = _EFFORT_GROWTH ** min(number, 20), seeker.seed + SEED_STRIDE * number
        effort = solve.effort if not endless else min(growth, _MOST_SEEKING_EFFORT)
        spell = seeker.resumed(seeking, seed=seed, persist=False, effort=effort)
        if seeker.program.has_cost or seeker.structure.is_sparse_lift or seeker.program.products:
            minima = _seek_lower_costs(spell, minima)
        else:
            with seeker.journal.attempt("persist"):
                ranks.search = spell
                ranks.persist()
        if not solve.settings.persist:
            growth *= solve.effort / _EFFORT_GROWTH  # the first tree for a gap is a long one
        if not seeker.finished:
            prover.resumed(proving, seed=seed, effort=growth).follow()
        if seeker.finished or prover.finished:
            return


def _seeker_and_prover(solve: Solve) -> tuple[Search, Search]:
    """Points come quickest with a smooth cost, and proofs from the last statement."""
    prover = solve.searches[-1]
    if prover.peers and prover.has_run("finer units"):
        prover = prover.peers[0]
        prover.settings = solve.settings
    return next((one for one in prover.peers if one.program.smooth is not None), prover), prover


def _seek_lower_costs(spell: Search, before: LocalMinima) -> LocalMinima:
    """Restart with fresh evidence, but from the same relaxation and around the same best point."""
    spell.minima = LocalMinima(relaxed=before.relaxed, best_unknowns=before.best_unknowns)
    if spell.program.products:
        spell.record.append((product_bounds.STAGE, Outcome(bounded=True)))
    if before.relaxed is not None:
        spell.record.append(("relaxation", Outcome()))
    spell.starts = _shaken_best(spell)
    spell.follow()
    return spell.minima


def _shaken_best(search: Search) -> list[Point]:
    if search.best is None or search.structure.is_sparse_lift or search.program.products:
        return []
    program, best, rng = search.program, search.best, search.rng()
    pairs = zip(program.spectra(best.point), program.by_block(best.ranks), strict=True)
    point = Point(best.point.x, tuple(spectrum.truncated(ranks) for spectrum, ranks in pairs))
    return [redrawn(search.engine.first_order, point, int(rng.integers(1, 6)), rng)]
