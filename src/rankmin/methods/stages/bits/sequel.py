"""Go on with the bits after the default search, for `gap` or `persist`."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from rankmin.methods.search import Search
from rankmin.methods.settings import SEED_STRIDE
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Outcome, Stage

_EFFORT_GROWTH = 3.0


def run(stages: Sequence[Stage[Search]], solve: Solve, _: float) -> Outcome:
    """Walk anew and branch on the 0/1 variables, in ever longer spells."""
    search, settings = solve.searches[-1], solve.settings
    endless = settings.persist or search.clock.limit < np.inf
    for number in count() if endless else [0]:
        search.clock.check()
        seed = search.seed + SEED_STRIDE * (number + 1)
        effort, gap = solve.effort * _EFFORT_GROWTH ** min(number, 20), settings.gap or 0.0
        search.resumed(stages, seed=seed, effort=effort, gap=gap, persist=False).follow()
        if search.finished:
            break
    return Outcome(complete=True)
