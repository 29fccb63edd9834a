"""Least squares over two-valued entries, which the lift makes a linear cost."""

from dataclasses import replace

import numpy as np

from rankmin.core.structure.quadratics import with_linear_cost
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome

_CANCELLING = 1e-12  # of the terms that cancel in the linear cost


def run(search: Search, _: float) -> Outcome:
    """Search a quadratic cost of two-valued entries as a linear cost of their products."""
    quadratics, two_valued = search.structure.quadratics, search.structure.two_valued
    assert quadratics is not None
    assert two_valued is not None
    if (linear := with_linear_cost(search.program, quadratics)) is None:
        return Outcome()
    inner = search.within(linear, *search.starts)
    inner.journal, inner.settings = search.journal, replace(search.settings, cap=None)
    inner.hints = replace(inner.hints, accept=search.hints.accept)
    if search.best is not None:
        inner.consider(search.best.point)
    try:
        inner.follow()
    finally:
        if inner.best is not None:
            search.consider(inner.best.point)
        largest = max(np.abs(two_valued.values).max(), quadratics.size, 1.0) ** 2
        margin = _CANCELLING * (abs(linear.offset) + largest * np.abs(linear.cost).sum())
        proof = inner.found.least_value
        search.found.raise_value_bound(proof.value - margin, proof.reason)
    answered = search.best is not None
    return Outcome(inner.work, conclusive=answered, bounded=answered, complete=answered)
