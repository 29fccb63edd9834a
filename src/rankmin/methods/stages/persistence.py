"""Go on after the plan has ended, until a proof or the time limit."""

from collections.abc import Sequence
from itertools import count

from rankmin.core.forms.satisfying import redrawn
from rankmin.core.program import Point
from rankmin.methods.search import Search
from rankmin.methods.settings import SEED_STRIDE
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Stage
from rankmin.methods.stages.ranks import RankSearch

_EFFORT_GROWTH, _MOST_SEEKING_EFFORT = 3.0, 16.0  # from one spell to the next


def run(
    seeking: Sequence[Stage[Search]], proving: Sequence[Stage[Search]], solve: Solve, _: float
) -> None:
    """Restart and perturb the best points, in turn with ever longer branching."""
    prover = solve.searches[-1]
    seeker = next((one for one in prover.peers if one.program.smooth is not None), prover)
    ranks = RankSearch(seeker, 1.0, seeker.initializers)
    for number in count(1):
        seeker.clock.check()
        effort, seed = _EFFORT_GROWTH ** min(number, 20), seeker.seed + SEED_STRIDE * number
        spell = seeker.resumed(
            seeking, seed=seed, persist=False, effort=min(effort, _MOST_SEEKING_EFFORT)
        )
        if seeker.program.has_cost or seeker.structure.is_sparse_lift:
            spell.starts = _shaken_best(spell)
            spell.follow()
        else:
            with seeker.journal.attempt("persist"):
                ranks.search = spell
                ranks.persist()
        prover.resumed(proving, seed=seed, effort=effort).follow()
        if seeker.finished or prover.finished:
            return


def _shaken_best(search: Search) -> list[Point]:
    if search.best is None or search.structure.is_sparse_lift:
        return []
    program, best, rng = search.program, search.best, search.rng()
    pairs = zip(program.spectra(best.point), program.by_block(best.ranks), strict=True)
    point = Point(best.point.x, tuple(spectrum.truncated(ranks) for spectrum, ranks in pairs))
    return [redrawn(search.engine.first_order, point, int(rng.integers(1, 6)), rng)]
