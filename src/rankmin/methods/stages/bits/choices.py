"""Bits beside anything else: round the relaxation, improve the choice, and branch.

A choice is evaluated by fixing its bits, presolving again, and searching what is left by the plan.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.presolve.prepare import prepare
from rankmin.core.program import Point
from rankmin.core.structure.bits.fixing import fixed, onto_rows
from rankmin.core.structure.bits.monomials import with_results
from rankmin.methods.findings import gap
from rankmin.methods.loops import tree
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages.bits.relaxed import NodeRelaxation, Relaxed

STAGE = "choices"
_WHOLE = 1e-6
FEW_BITS = 8  # the tree lists their choices as quickly as a local search would
_INNER_EFFORT, _STEP_EFFORT, _INNER_WORK = 0.3, 0.03, 0.02
_ROUNDING_PERIOD, _DIVE_STEPS, _MOST_SWAPS = 10, 8, 2000
_AGREEING, _TO_FIND_ANY = 3, 4.0


def run(search: Search, budget: float) -> Outcome:
    """Round the relaxation, flip and swap bits, and branch; search the rest at each choice."""
    choices = Choices(search)
    if (root := choices.rows.narrowed(np.full(choices.count, -1, np.int8))) is None:
        tree.conclude(search, np.inf, "the rows of the 0/1 variables")
        return Outcome()
    known = search.found.value_bound
    relaxed = choices.relaxation(root)
    if not choices.exact and search.program.has_cost and relaxed.bound <= known:
        choices.relaxation.affordable, relaxed = False, Relaxed(-np.inf)  # its factors lack ranges
    tree.conclude(search, relaxed.bound, "the convex relaxation")
    for upwards in (True, False):
        if not search.finished and relaxed.x is not None:
            choices.dive(root, relaxed, upwards)
    if (root < 0).sum() > FEW_BITS:
        agreed = (search.best is None or not choices.exact) and choices.restart(root, budget / 2)
        if not agreed:
            choices.descend(relaxed, choices.work + budget / 4)
    work = tree.allowed_work(search, budget if search.best else _TO_FIND_ANY * budget)
    # A tree that starts without a bound gets none until it has met nearly every choice.
    blind = relaxed.bound == -np.inf or not choices.exact
    hopeless = blind and (root < 0).sum() > 2 * FEW_BITS and not search.settings.wants_proof
    if not (search.finished or (hopeless and search.best)):
        tree.explore(search, root, choices.expand, work)
    return Outcome(choices.work)


class Choices:
    """Evaluates choices of the bits, each once. A node has -1 for each bit that is open.

    Attributes:
        exact: Whether the relaxation of a full choice meets the products.
        bounds: Of the choices so far, by their bytes.
        ends: The value and the point of those that have one.
    """

    def __init__(self, search: Search) -> None:
        bits = search.structure.bits
        assert bits is not None
        self.search, self.program, self.count, self.rows = (
            search,
            bits.leading,
            bits.count,
            bits.rows,
        )
        self.relaxation, self.rng = NodeRelaxation(search), search.rng()
        self.exact = search.structure.linearization.exact
        self.bounds: dict[bytes, float] = {}
        self.ends: dict[bytes, tuple[float, Array]] = {}
        self.inner_work, self.nodes = 0.0, 0

    @property
    def work(self) -> float:
        return self.relaxation.work + self.inner_work

    def evaluate(self, z: Array, relaxed: Relaxed | None = None) -> float:
        """Offer the best point of a choice, unless it cannot win. Gives the choice's bound."""
        z = z.astype(np.int8)
        if (key := z.tobytes()) not in self.bounds:
            self.inner_work += 1e-4
            meets_rows = self.rows.holding(self.rows.A @ z - self.rows.b)
            self.bounds[key] = self._bound(z, relaxed) if meets_rows else np.inf
        return self.bounds[key]

    def _bound(self, z: Array, relaxed: Relaxed | None) -> float:
        relaxed = relaxed or self.relaxation(z)
        if relaxed.bound >= tree.cutoff(self.search):
            return relaxed.bound
        if relaxed.x is not None and self.exact:
            idle = self.search.structure.linearization.idle
            value = self._offer(
                with_results(self.program, self.relaxation.snapped(z, relaxed.x), idle)
            )
            if value < np.inf and value - relaxed.bound <= gap(self.search.program, value):
                return relaxed.bound
        x = np.pad(z.astype(float), (0, self.program.size - self.count))
        return max(relaxed.bound, self._search_rest(np.arange(len(x)) < self.count, x)[0])

    def _search_rest(
        self, marked: Array, x: Array, effort: float = _INNER_EFFORT
    ) -> tuple[float, Array | None]:
        """The bound and the best point, where the marked unknowns keep their values."""
        search, self.inner_work = self.search, self.inner_work + _INNER_WORK
        if (rest := fixed(self.program, marked, x)) is None:
            return np.inf, None
        if not rest.size and rest.complete:
            value = self._offer(rest.origin)
            if value == np.inf:
                return -np.inf, None
            return value - gap(search.program, value) / 2, rest.origin
        unscaled, rest = rest, prepare(rest) if rest.complete else rest
        inner, point = search.within(rest), None
        inner.settings = replace(inner.settings, effort=effort * min(search.effort, 10))
        try:
            inner.take_hints()
            inner.follow()
        finally:
            self.inner_work += inner.work
            if inner.best is not None:
                point = rest.restore(inner.best.point.x)
                if self._offer(point, None if rest.complete else inner.best.point) == np.inf:
                    # The inner search has used its tolerance in units of its own.
                    self._offer(unscaled.restore(onto_rows(unscaled, unscaled.basis.T @ point)))
        if inner.found.ray is not None:
            start, direction = inner.found.ray
            outer = self.program
            search.found.ray = (
                outer.restore(rest.restore(start)),
                outer.basis @ (rest.basis @ direction),
            )
        return np.inf if inner.found.infeasibility else inner.found.value_bound, point

    def _offer(self, x: Array, factored: Point | None = None) -> float:
        """The point's value; infinite unless it is verified."""
        search = self.search
        verdict, sound, _ = search.consider(
            Point(self.program.restore(x), None if factored is None else factored.spectra)
        )
        search.journal.record(STAGE, verdict.rank, verdict.violation, sound, verdict.value)
        key = (x[: self.count] > 0.5).astype(np.int8).tobytes()
        if sound and verdict.value < self._value(key):
            self.ends[key] = verdict.value, x
        return verdict.value if sound else np.inf

    def _value(self, key: bytes) -> float:
        return self.ends[key][0] if key in self.ends else np.inf

    def expand(self, node: Array, level: float) -> tuple[tree.Parts[Array], float]:
        before, relaxed, free = self.work, self.relaxation(node), np.flatnonzero(node < 0)
        if relaxed.bound >= level or not len(free):
            bound = relaxed.bound if relaxed.bound >= level else self.evaluate(node, relaxed)
            return [(bound, None)], self.work - before
        leaning, self.nodes = self._leaning(relaxed), self.nodes + 1
        doubts = np.minimum(leaning, 1 - leaning)[free]
        due = doubts.max() <= _WHOLE or self.nodes % _ROUNDING_PERIOD == 0
        if due and (z := self._rounded(node, leaning)) is not None:
            self.evaluate(z)
        parts = (self._with(node, free[[doubts.argmax()]], value) for value in (1, 0))
        kept = [part for part in parts if part is not None]
        return tree.sharing(relaxed.bound if kept else np.inf, kept), self.work - before

    def dive(self, node: Array, relaxed: Relaxed, upwards: bool) -> None:
        """Fix the highest bits at 1, or round the surest ones; solve again, and go on."""
        while (node < 0).any() and relaxed.bound < tree.cutoff(self.search):
            leaning = self._leaning(relaxed)
            doubts = np.minimum(leaning, 1 - leaning)
            if not len(split := np.flatnonzero((node < 0) & (doubts > _WHOLE))):
                break
            order = split[np.argsort(-leaning[split] if upwards else doubts[split])]
            values, share = (
                np.where(upwards | (leaning[order] > 0.5), 1, 0),
                len(order) // _DIVE_STEPS,
            )
            tries = [(order[:share], values[:share])] if share > 1 else []
            for entries, chosen in [*tries, (order[:1], values[:1]), (order[:1], 1 - values[:1])]:
                part = self._with(node, entries, chosen)
                if part is not None and (below := self.relaxation(part, np.inf)).x is not None:
                    node, relaxed = part, below
                    break
            else:
                return
        if (z := self._rounded(node, self._leaning(relaxed))) is not None:
            self.evaluate(z)

    def restart(self, root: Array, most_work: float) -> bool:
        """From random choices, fit the other factors of the products and the bits in turn.

        Says whether several such tries have reached the best value.
        """
        search, values, held = self.search, list[float](), self._continuous_factors()
        z = self._best()
        while self.work < most_work and not search.finished:
            search.clock.check()
            self.inner_work += 1e-3
            if z is not None:
                values.append(self._alternate(z, held))
            near = search.incumbent + 1e3 * gap(search.program, search.incumbent)
            if search.best and (self.exact or sum(value <= near for value in values) >= _AGREEING):
                return not self.exact
            z = self._rounded(root, self.rng.random(self.count))
        return False

    def _alternate(self, z: Array, held: Array) -> float:
        value = np.inf
        while True:
            self.evaluate(z)
            if not self._value(key := z.tobytes()) < value:
                return value
            value, x = self.ends[key]
            if not held.any() or (moved := self._search_rest(held, x, _STEP_EFFORT)[1]) is None:
                return value
            if (z := (moved[: self.count] > 0.5).astype(np.int8)).tobytes() == key:
                return value

    def _continuous_factors(self) -> Array:
        held = np.zeros(self.program.size, bool)
        for product in self.program.products:
            held[product.left.F.indices] = held[product.right.F.indices] = True
        for product in self.program.products:
            held[product.result.F.indices] = False
        held[: self.count] = False
        return held

    def descend(self, relaxed: Relaxed, most_work: float) -> None:
        """Take the first flip or swap that gains, with those first that the relaxation favours."""
        search, before = self.search, np.inf
        while search.incumbent < before and (z := self._best()) is not None:
            before = search.incumbent
            for neighbour in self._neighbours(z, self._leaning(relaxed)):
                if self.work >= most_work or search.finished:
                    return
                self.evaluate(neighbour)
                if search.incumbent < before:
                    break

    def _neighbours(self, z: Array, leaning: Array) -> Iterator[Array]:
        rows, regret = self.rows, np.r_[np.abs(z - leaning), 0.5]
        ones, zeros = (np.r_[np.flatnonzero(z == value), self.count] for value in (1, 0))
        off, on = (index.ravel()[:-1] for index in np.meshgrid(ones, zeros))
        order = np.argsort(-regret[off] - regret[on] - 1e-3 * self.rng.random(len(on)))
        slopes, levels = np.pad(rows.A.T, ((0, 1), (0, 0))), rows.A @ z - rows.b
        for moves in np.array_split(order, 1 + len(order) // _MOST_SWAPS):
            self.search.clock.check()
            for move in moves[rows.holding(levels + slopes[on[moves]] - slopes[off[moves]])]:
                neighbour = np.append(z, 0)
                neighbour[off[move]], neighbour[on[move]] = 0, 1
                yield neighbour[:-1]

    def _best(self) -> Array | None:
        bits, best = self.search.structure.bits, self.search.best
        if bits is None or best is None:
            return None
        return ((best.point.x[bits.unknowns] - bits.low) / bits.jump > 0.5).astype(np.int8)

    def _leaning(self, relaxed: Relaxed) -> Array:
        return (
            self.rng.random(self.count) if relaxed.x is None else relaxed.x[: self.count].clip(0, 1)
        )

    def _with(self, node: Array, entries: Array, values: Array | int) -> Array | None:
        node = node.copy()
        node[entries] = values
        return self.rows.narrowed(node)

    def _rounded(self, node: Array, leaning: Array) -> Array | None:
        """A choice near these values that meets the rows of the bits, the highest ones first."""
        nearest = self._with(node, np.flatnonzero(node < 0), np.round(leaning[node < 0]))
        if nearest is not None:
            return nearest
        for entry in np.argsort(-leaning)[:, None]:
            if node[entry[0]] < 0:
                self.search.clock.check()
                self.inner_work += 5e-5 + 1e-8 * self.rows.A.size
                value = round(leaning[entry[0]])
                parts = (self._with(node, entry, tried) for tried in (value, 1 - value))
                if (part := next((one for one in parts if one is not None), None)) is None:
                    return None
                node = part
        return node
