"""A quadratic cost of bits alone under linear rows: list the choices, walk, or branch on signs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, inverse_or_one, peak
from rankmin.core.program import Point
from rankmin.core.structure.bits.quadratic import BitQuadratic
from rankmin.core.structure.counts import find_counts
from rankmin.core.tolerances import PRODUCT_ROUND_OFF
from rankmin.methods.loops import tree
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages.counted import walk
from rankmin.methods.stages.exact.choices import FEW_SIGNS, suits_signs
from rankmin.methods.stages.exact.signs import SignTree
from rankmin.methods.starts.count_walks import BinaryQuadratic, CountWalks
from rankmin.methods.starts.flips import Flips, Walks

_MOST_OFFERS, _WALKS, _MOST_SLOPES, _MOST_PARTS = 50, 32, 4e6, 13


def by_listing(search: Search, _: float) -> None:
    """Evaluate every choice of a few bits at once."""
    quadratic = _quadratic(search)
    values, places = quadratic.listed(), np.arange(quadratic.bits.count)
    doubtful, least = np.inf, np.inf  # among the choices that failed, and those not yet offered
    for _ in range(_MOST_OFFERS):
        number = int(values.argmin())
        least = quadratic.objective(float(values[number]) - quadratic.round_off)
        if least >= tree.cutoff(search):
            break
        search.clock.check()
        if not _offer(search, number >> places & 1, "enumeration"):
            doubtful = min(doubtful, least)
        values[number] = np.inf
    tree.conclude(search, min(least, doubtful, tree.cutoff(search)), "enumeration")


def by_walks(search: Search, budget: float) -> Outcome:
    """Flip bits, or swap them within their counts, from many starts, until those agree."""
    quadratic, rng = _quadratic(search), search.rng()
    rows, walks = quadratic.bits.rows, None
    if len(rows.b) and (counts := find_counts(rows.A, rows.b, rows.equality)):
        problem = BinaryQuadratic(quadratic.c, quadratic.Q, rows.A, rows.b, rows.equality)
        walks = CountWalks.at_random(problem, counts, search.clock, rng)
    taken = walks or _flips(quadratic, rng)
    walk(search, taken, lambda z: _offer(search, z, "bit walks"), budget, rng)
    return Outcome(taken.work)


def has_sign_tree(search: Search) -> bool:
    """Whether semidefinite bounds suit the cost. Unasked, they must have a chance to close."""
    if (quadratic := search.structure.bit_quadratic) is None:
        return False
    bits, pairs = quadratic.bits, int(np.count_nonzero(quadratic.Q)) // 2
    asked = search.settings.wants_proof or bits.count <= FEW_SIGNS
    return asked and suits_signs(bits.count, pairs, len(bits.rows.b))


def by_signs(search: Search, budget: float) -> Outcome:
    """Branch on the bits, with semidefinite bounds."""
    program, work = search.program, tree.allowed_work(search, budget)
    if program.smooth is None or not program.smooth.rooted:
        _branch(search, work)
        return Outcome(conclusive=search.best is not None)
    squared = replace(program.smooth, rooted=False)
    inner = search.within(replace(program, smooth=squared, offset=0.0, least_cost=0.0))
    inner.settings = replace(inner.settings, gap=search.settings.gap)
    try:
        if search.best is not None:
            inner.consider(search.best.point)
        _branch(inner, work)
    finally:
        if inner.best is not None:
            search.offer(inner.best.point, tree.STAGE)
        least = np.inf if inner.found.infeasibility else inner.found.value_bound
        tree.conclude(search, _quadratic(search).objective(least), tree.STAGE)
    return Outcome(conclusive=search.best is not None)


def _branch(search: Search, work: float) -> None:
    binary = _quadratic(search).as_binary()
    SignTree(search, binary, lambda z: _offer(search, z, tree.STAGE), _step(binary.cost)).run(work)


def _step(cost: Array) -> float:
    """A number that divides every coefficient, but for round-off; zero if none is found."""
    sizes = np.abs(cost)
    faint = PRODUCT_ROUND_OFF * sizes.sum()
    for step in sizes[sizes > faint].min(initial=sizes.max()) / np.arange(1, _MOST_PARTS):
        if step > 1e6 * faint and np.abs(sizes - step * np.round(sizes / step)).sum() <= faint:
            return float(step)
    return 0.0


def _quadratic(search: Search) -> BitQuadratic:
    assert search.structure.bit_quadratic is not None
    return search.structure.bit_quadratic


def _offer(search: Search, z: Array, stage: str) -> bool:
    """Says whether the choice is verified."""
    verdict, sound, _ = search.consider(Point(_quadratic(search).point(z)))
    search.journal.record(stage, verdict.rank, verdict.violation, sound, verdict.value)
    return sound


def _flips(quadratic: BitQuadratic, rng: np.random.Generator) -> Walks:
    rows, count = quadratic.bits.rows, quadratic.bits.count
    unit, width = max(peak(quadratic.c), peak(quadratic.Q)) or 1.0, 1 + len(rows.b)
    units = inverse_or_one(np.abs(rows.A).max(axis=1, initial=0))
    Q = sparse.csr_array(quadratic.Q / unit)
    pairs = sparse.csr_array((Q.data, Q.indices * width, Q.indptr), (count, count * width))
    changes = np.c_[quadratic.c / unit, rows.A.T * units]
    flips = Flips(np.r_[0, -rows.b * units], changes, pairs, np.r_[False, rows.equality])
    walks = int(np.clip(_MOST_SLOPES // changes.size, 1, _WALKS))
    return Walks(flips, rng.random((walks, count)) < 0.5)
