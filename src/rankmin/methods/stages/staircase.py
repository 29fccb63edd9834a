"""A large sparse Gram matrix with fixed blocks: a spectral start, Newton steps and a certificate.

Where the certificate fails, its least eigenvector leads down at the next rank (Boumal, 2015).
"""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.proofs.gate import RELATIVE_GAP
from rankmin.core.proofs.sparse_duals import sparse_bound
from rankmin.core.structure.gram_factor import GramFactor
from rankmin.core.tolerances import PRODUCT_ROUND_OFF
from rankmin.methods.findings import gap
from rankmin.methods.nonlinear import tangents
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.starts.spectral import SpectralStarts, least_vectors

_SPARE_RANKS, _MOST_RESTARTS = 3, 12
_MOST_STEP_WORK = 2.0  # nominal seconds; with more fill, gradients do better
_MOST_STEP_WORK_ON_SPHERES = 0.02  # where they are well conditioned too
_FEW_ENTRIES = 1500  # of a factor of products, for which restarts from anywhere are cheap
_SHORT_CLIMB = 0.05  # nominal seconds; after dearer descents, those restarts are the quicker way
_TIGHT = 10 * RELATIVE_GAP  # a gap that is left to round-off, and that no search would close
_REASON = "a sparse factorization of the Lagrangian's matrix"


def run(search: Search, budget: float) -> Outcome:
    """Start from the cost's least eigenvectors, and climb the ranks until a certificate holds."""
    stairs, rng = _Climb(search), search.rng()
    starts, rank, size = stairs.starts, stairs.rank, stairs.blocks.largest_group
    most = _MOST_STEP_WORK if size > 1 else _MOST_STEP_WORK_ON_SPHERES
    if rank < size or stairs.blocks.factorization_seconds * rank**3 > most:
        return Outcome()
    given = map(stairs.form.factor, search.starts)
    fitted = [starts.roundings(one, rank)[0] for one in given if one.shape[1] >= rank]
    ends = []
    for start in fitted + starts.first(size if size > 1 else rank, rng, search.clock)[:2]:
        ends.append(stairs.descended(start, "spectral start"))
        if stairs.certifies(ends[-1]):
            return Outcome(stairs.work, conclusive=True, complete=True)
    if not ends:
        return Outcome(stairs.work)
    factor = min(ends, key=stairs.blocks.value)
    spent, is_small = stairs.work, search.program.products and factor.size <= _FEW_ENTRIES
    if is_small and spent > search.effort * _SHORT_CLIMB:
        stairs.way_down(factor)
        return Outcome(stairs.work, conclusive=stairs.is_settled, complete=stairs.is_settled)
    budget = min(budget, spent) if is_small else budget
    while (direction := stairs.way_down(factor)) is not None:
        if factor.shape[1] >= rank + _SPARE_RANKS or stairs.work > spent + 3 * budget:
            break
        factor = stairs.descended(starts.widened(factor, direction), "staircase")
        is_global = stairs.certifies(factor)
        if factor.shape[1] > rank:
            stairs.descended(starts.roundings(factor, rank)[0], "rounding")
        if is_global or stairs.is_settled:
            break
    for _ in range(_MOST_RESTARTS if factor.shape[1] > rank else 0):
        if stairs.is_settled or stairs.work > spent + 4 * budget:
            break
        mixed = factor @ rng.standard_normal((factor.shape[1], rank))
        stairs.descended(starts.roundings(mixed, rank)[0], "rounding")
    is_done = search.best is not None and (stairs.is_settled or not is_small)
    return Outcome(stairs.work, conclusive=is_done, complete=is_done)


def certify(search: Search, _: float) -> None:
    """Bound the cost from the best point's multipliers, by one sparse factorization."""
    assert search.best is not None
    stairs = _Climb(search)
    if not stairs.certifies(factor := stairs.form.factor(search.best.point)):
        stairs.way_down(factor)


class _Climb:
    """Descends at any rank, and enters the points and the bounds in the search."""

    def __init__(self, search: Search) -> None:
        structure = search.structure
        assert structure.fixed_blocks is not None
        self.search, self.form = search, structure.fixed_blocks
        self.blocks = self.form.blocks
        self.starts, self.work = SpectralStarts(self.blocks), 0.0
        if isinstance(self.form, GramFactor):
            self.rank = self.form.rank
        else:
            assert structure.at_ranks is not None
            self.rank = int(structure.at_ranks.ranks[0])

    @property
    def is_settled(self) -> bool:
        value, bound = self.search.incumbent, self.search.found.value_bound
        return self.search.finished or value - bound <= _TIGHT * abs(value) < np.inf

    def _objective(self, value: float) -> float:
        """The program's, from the blocks' cost."""
        program, total = self.search.program, value + self.form.offset
        return (program.smooth.from_sum(total) if program.smooth else total) + program.offset

    def _least_shift(self, factor: Array) -> float:
        """That of the Lagrangian's matrix which costs the bound the whole gap that is allowed."""
        program, value = self.search.program, self.blocks.value(factor)
        allowed = gap(program, self._objective(value))
        if program.smooth and program.smooth.rooted:
            allowed *= max(2 * program.smooth.from_sum(value + self.form.offset), allowed)
        return allowed / self.blocks.trace

    def _point(self, factor: Array) -> Point:
        return self.form.point(np.pad(factor, ((0, 0), (0, self.rank - factor.shape[1]))))

    def descended(self, factor: Array, kind: str) -> Array:
        """A local minimum of the same width, which is offered if its rank is allowed."""
        search, width = self.search, factor.shape[1]
        if width <= self.rank and search.best is None:
            search.offer(self._point(factor), kind)
        factor, work = tangents.minimize(self.blocks, factor, self.starts.fitted, search.clock)
        self.work += work
        if width <= self.rank:
            search.offer(self._point(factor), kind)
        else:
            search.note(kind, np.array([width]), 0.0)
        return factor

    def certifies(self, factor: Array) -> bool:
        """Whether the factor is proved to solve the relaxation."""
        return self._bound(factor, self._least_shift(factor) * 0.8 * 4.0 ** np.r_[:3])

    def way_down(self, factor: Array) -> Array | None:
        """A direction of negative curvature, if there is one. The curvature gives a bound."""
        search, blocks = self.search, self.blocks
        matrix = blocks.lagrangian(factor)[0]
        found = least_vectors(matrix, blocks.weights, 1, search.rng(), search.clock)
        if found is None:
            return None
        shift, least = -float(found[0][0]), self._least_shift(factor)
        self._bound(factor, max(shift, 10 * least) * np.array([1.2, 3.0, 10.0, 100.0]))
        return found[1] if shift > least else None

    def _bound(self, factor: Array, shifts: Array) -> bool:
        search, blocks = self.search, self.blocks
        matrix, value, size = blocks.lagrangian(factor)
        value -= PRODUCT_ROUND_OFF * (size + abs(self.form.offset))
        bound = sparse_bound(matrix, blocks.weights, blocks.trace, value, shifts, search.clock)
        if np.isfinite(bound):
            search.found.raise_cost_bound(self._objective(bound), _REASON)
        return bool(np.isfinite(bound))
