"""A quadratic cost of two-valued entries under counts, by swaps that keep those counts."""

from collections.abc import Callable

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.starts.count_walks import BinaryQuadratic, CountWalks
from rankmin.methods.starts.flips import Walks
from rankmin.methods.starts.rounding import Rounding

STAGE = "count swaps"
_LEAST_STEPS, _AGREEING = 40, 4
_PATIENCE, _LEAST_WORK = 2.5, 0.1  # times the work up to the last gain; a share of the budget


def run(search: Search, budget: float) -> Outcome:
    """Swap entries within their counts and assignments, from many starts, until those agree."""
    rounding = next(one for one in search.initializers if isinstance(one, Rounding))
    two, rng, program = search.structure.two_valued, search.rng(), search.program
    assert two is not None
    assert two.counts is not None
    A, b, equality = two.linear_rows
    problem = BinaryQuadratic(*two.cost_in_bits, A.toarray(), b, equality)
    form, origin = search.engine.first_order, Point(np.zeros(program.size))
    if len(form.cellwise.extras):
        return Outcome()
    if (walks := CountWalks.at_random(problem, two.counts, search.clock, rng)) is None:
        return Outcome()

    def offer(z: Array) -> bool:
        point = form.point(program.spectra(rounding.with_choice(z, origin)), np.zeros(0))
        verdict, sound, _ = search.consider(point)
        search.journal.record(STAGE, verdict.rank, verdict.violation, sound, verdict.value)
        return sound

    sound = walk(search, walks, offer, budget, rng)
    settled = walks.agreeing >= (2 if len(two.counts.others) else 1)
    return Outcome(walks.work, conclusive=sound and settled)


def walk(
    search: Search,
    walks: CountWalks | Walks,
    offer: Callable[[Array], bool],
    budget: float,
    rng: np.random.Generator,
) -> bool:
    """Advance until the walks agree or stop gaining. Says whether `offer` took every choice."""
    offered, gained_at = np.inf, 0.0
    agreeing = min(search.effort * _AGREEING, len(walks.lowest))
    while not search.finished:
        walks.advance(_LEAST_STEPS, search.clock, rng)
        if (values := walks.records).min() < offered:
            offered, gained_at = values.min(), walks.work
            if not offer(walks.best[values.argmin()]):
                return False  # the walks do not see rows with products, or curved cones
        enough = gained_at if walks.agreeing >= agreeing else _LEAST_WORK * budget + gained_at
        if walks.work >= min(budget, _PATIENCE * enough):
            break
    return True
