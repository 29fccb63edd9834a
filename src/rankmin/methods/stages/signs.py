"""Round a relaxation to many two-valued vectors, and improve them together until they agree."""

import numpy as np

from rankmin.core.program import Point
from rankmin.methods.search import Search
from rankmin.methods.starts.rounding import Rounding

# So many walks share the cost of each array operation, and take at least so many steps.
_WALKS, _LEAST_STEPS = 32, 50
_LEAST_WORK, _AGREEING = 0.15, 4


def search_signs(search: Search, near: Point, spent: float) -> bool:
    """Walk, if the entries' two values are the only constraint. Says whether a point came of it."""
    program = search.program
    rounding = next((one for one in search.initializers if isinstance(one, Rounding)), None)
    if rounding is None or not rounding.unconstrained:
        return False
    if program.smooth is not None or program.cones.size > program.cones.linear:
        return False
    form, rng = search.engine.first_order, search.rng()
    if len(form.cellwise.extras):
        return False
    walks = rounding.walks(near, _WALKS, rng)
    most_work = search.effort * max(_LEAST_WORK, spent)
    agreeing = min(search.effort * _AGREEING, _WALKS)
    offered, verified = np.inf, False
    while True:
        walks.advance(max(len(rounding.entries), _LEAST_STEPS), search.clock, rng)
        over = walks.work >= most_work or walks.agreeing >= agreeing
        if (over or search.clock.left < np.inf) and walks.lowest.min() < offered:
            offered = walks.lowest.min()
            rounded = rounding.with_choice(walks.best[walks.lowest.argmin()], near)
            search.offer(form.point(program.spectra(rounded), np.zeros(0)), rounding.name)
            verified = search.best is not None
        if over or search.finished:
            return verified and not search.refusals
