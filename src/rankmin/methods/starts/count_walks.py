"""Minimize `c @ z + z @ Q @ z / 2` over 0/1 entries under linear rows, by moves that keep counts.

The entries form a table (`core/structure/counts.py`), and each 1 is a token in its line. A token
moves along its line, or trades columns with another. The search is Taillard's (1991) robust tabu
search, from many starts at once. Rows that are no counts are penalized.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from rankmin.core.arrays import Array, inverse_or_one, peak
from rankmin.core.clock import Clock
from rankmin.core.structure.counts import Counts, Family
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_ALIKE = 1e-9  # of the cost's largest coefficient
_BARRED = 1e6  # added to the merit of a recent move, which is then taken only if no other is left
_MOST_SHIFTS, _MOST_TRADES, _LEAST_MOVERS = 400, 1200, 5  # that one walk weighs in a step
_MOVES_IN_A_STEP, _FEWEST_WALKS, _MOST_WALKS = 8000, 8, 48

Moves = tuple[Array, tuple[Array, ...]]
"""Which moves of each walk are valid, and the entries that they turn off and on, in turn."""


@dataclass(frozen=True, eq=False)
class BinaryQuadratic:
    """The cost, with Q symmetric and its diagonal zero; and `A @ z <= b`, or equal where marked."""

    c: Array
    Q: Array
    A: Array
    b: Array
    equality: Array

    def excess(self, levels: Array) -> Array:
        """How far each row is broken, given `A @ z - b`."""
        excess = np.where(self.equality, np.abs(levels), levels)
        return np.where(excess > SOLVE_ROUND_OFF, excess, 0.0)


class TokenTable:
    """The entries by line and column, with spare ones that hold the tokens which a line may lack.

    Attributes:
        size: The number of entries, spare ones included. As an entry, it stands for a hole.
        entries: The entry at each line and column.
        line, column: Those of each entry.
        tokens: How many each line has.
        least, most: The tokens that each column may hold.
    """

    def __init__(self, counts: Counts) -> None:
        line, columns = counts.lines.sets.copy(), counts.columns
        free = np.flatnonzero(line < 0)
        line[free] = len(counts.lines.most) + np.arange(len(free))
        self.tokens = np.r_[counts.lines.most, np.ones(len(free), int)]
        spares = self.tokens - np.r_[counts.lines.least, np.zeros(len(free), int)]
        self.line = np.r_[line, np.repeat(np.arange(len(spares)), spares)]
        self.column = np.r_[columns.sets, np.full(spares.sum(), -1)]
        loose = np.flatnonzero(self.column < 0)
        loose = loose[np.argsort(self.line[loose], kind="stable")]
        places = np.arange(len(loose)) - np.searchsorted(self.line[loose], self.line[loose])
        self.column[loose] = len(columns.most) + places
        self.size, width = len(self.line), self.column.max() + 1
        self.entries = np.full((len(spares), width), self.size)
        self.entries[self.line, self.column] = np.arange(self.size)
        self.least, self.most = np.zeros(width, int), np.full(width, self.size)
        self.least[: len(columns.most)], self.most[: len(columns.most)] = (
            columns.least,
            columns.most,
        )
        self.trades = len(columns.most) > 0
        self.shifts = bool((self.least < self.most).any()) and self.least.sum() < self.tokens.sum()

    def filled(self, walks: int, rng: np.random.Generator) -> Array | None:
        """The entries of each walk's tokens; None if the counts contradict each other."""
        if not self.trades:
            draws = np.where(self.entries < self.size, rng.random((walks, *self.entries.shape)), 2)
            chosen = np.argsort(np.argsort(draws)) < self.tokens[:, None]
            return np.broadcast_to(self.entries, draws.shape)[chosen].reshape(walks, -1)
        sums = [
            scipy.optimize.LinearConstraint(_membership(family), family.least, family.most)
            for family in (
                Family(self.line, self.tokens, self.tokens),
                Family(self.column, self.least, self.most),
            )
        ]
        # The vertices of a transportation polytope are whole.
        found = scipy.optimize.milp(rng.random(self.size), constraints=sums, bounds=(0, 1))
        return np.tile(np.flatnonzero(found.x > 0.5), (walks, 1)) if found.success else None


def _membership(family: Family) -> sparse.csr_array:
    count = len(family.sets)
    places = family.sets, np.arange(count)
    return sparse.csr_array((np.ones(count), places), (len(family.most), count))


class CountWalks:
    """Each walk takes its best move that does not undo a recent one, even uphill.

    Attributes:
        best: The best choice that each walk has seen within the rows.
        lowest: Its cost over the largest coefficient; infinite if it has seen none.
        work: The nominal seconds spent so far.
    """

    def __init__(
        self, problem: BinaryQuadratic, table: TokenTable, held: Array, movers: int
    ) -> None:
        self.problem, self.table, self.held, self.movers = problem, table, held, movers
        self.count, self.walks = len(problem.c), np.arange(len(held))
        unit, padding = max(peak(problem.c), peak(problem.Q)) or 1.0, table.size + 1 - self.count
        self.c, self.Q = (
            np.pad(problem.c / unit, (0, padding)),
            np.pad(problem.Q / unit, (0, padding)),
        )
        units = inverse_or_one(np.abs(problem.A).max(axis=1, initial=0))
        self.A, self.b = np.pad(problem.A.T * units, ((0, padding), (0, 0))), problem.b * units
        # A hole counts as taken, so that no token moves there.
        self.taken = np.zeros((len(held), table.size + 1), bool)
        self.taken[self.walks[:, None], held] = self.taken[:, -1] = True
        self.loads = np.array([np.bincount(table.column[z], None, len(table.most)) for z in held])
        self.free_from = np.zeros(self.taken.shape, np.int32)
        self.best, self.lowest = self.taken[:, : self.count].copy(), np.full(len(held), np.inf)
        self.weights = np.ones((len(held), 1, len(self.b)))
        self.step, self.work = 0, 0.0
        self.slopes, self.levels = self.c + self.taken @ self.Q, self.taken @ self.A - self.b
        self.values = ((self.slopes + self.c) * self.taken).sum(axis=1) / 2

    @classmethod
    def at_random(
        cls, problem: BinaryQuadratic, counts: Counts, clock: Clock, rng: np.random.Generator
    ) -> "CountWalks | None":
        """Walks from random choices that meet the counts, if those leave anything to move."""
        table, rows = TokenTable(counts), counts.others
        if not (tokens := int(table.tokens.sum())):
            return None
        reach = (len(table.most) if table.shifts else 0) + (tokens if table.trades else 0)
        most_moves = _MOST_TRADES if table.trades or len(rows) else _MOST_SHIFTS
        movers = min(tokens, max(_LEAST_MOVERS, most_moves // max(reach, 1)))
        walks = np.clip(_MOVES_IN_A_STEP // max(movers * reach, 1), _FEWEST_WALKS, _MOST_WALKS)
        if not reach or (held := table.filled(int(walks), rng)) is None:
            return None
        others = problem.A[rows], problem.b[rows], problem.equality[rows]
        made = cls(BinaryQuadratic(problem.c, problem.Q, *others), table, held, movers)
        if table.trades:
            made._shuffle(2 * tokens, clock, rng)
        made._keep_records()
        return made

    @property
    def records(self) -> Array:
        return self.lowest

    @property
    def agreeing(self) -> int:
        """How many walks have reached the lowest cost."""
        return int((np.isfinite(self.lowest) & (self.lowest <= self.lowest.min() + _ALIKE)).sum())

    def advance(self, steps: int, clock: Clock, rng: np.random.Generator) -> None:
        walks, tokens = self.walks, self.held.shape[1]
        vacant = self.table.size - tokens
        longest = min(tokens, 30) + 3 if self.table.trades else min(vacant // 2, 12 + vacant // 10)
        # Ties are common with equal weights; each walk breaks them in an order of its own.
        self.slopes += _ALIKE / tokens / 100 * rng.uniform(-1, 1, self.slopes.shape)
        for _ in range(steps):
            clock.check()
            moves = self._moves(self._promising(rng))
            merits = [self._merits(*move) for move in moves]
            chosen, entries = self._least(moves, merits)
            self._apply(walks[chosen], entries[:, chosen])
            stays = rng.integers(1, min(tokens // 2, 10) + 2, (2, len(walks)))
            absences = rng.integers(longest // 3, longest + 1, (2, len(walks))) + 2
            self.free_from[walks, entries[0::2]] = self.step + absences
            if not self.table.trades:
                self.free_from[walks, entries[1::2]] = self.step + stays
            self.step += 1
            self.work += 2e-4 + sum(merit.size for merit in merits) * 2e-8 * (2 + len(self.b))
            self._keep_records()

    def _shuffle(self, steps: int, clock: Clock, rng: np.random.Generator) -> None:
        walks = self.walks
        for _ in range(steps):
            clock.check()
            moves = self._moves(rng.integers(self.held.shape[1], size=(len(walks), 1)))
            draws = [np.where(valid, rng.random(valid.shape), np.inf) for valid, _ in moves]
            chosen, entries = self._least(moves, draws)
            self._apply(walks[chosen], entries[:, chosen])
            self.work += 2e-4

    def _keep_records(self) -> None:
        """Rows that stay broken gain weight."""
        broken = self.problem.excess(self.levels) > 0
        self.weights = np.clip(self.weights * np.where(broken, 1.15, 0.95)[:, None], 0.01, 1e4)
        record = (self.values < self.lowest - _ALIKE) & ~broken.any(axis=1)
        self.best[record], self.lowest[record] = (
            self.taken[record, : self.count],
            self.values[record],
        )

    def _promising(self, rng: np.random.Generator) -> Array:
        """The tokens whose moves are weighed: all, or those that seem to gain most by leaving."""
        table, walks, tokens = self.table, self.walks[:, None], self.held.shape[1]
        if self.movers == tokens:
            return np.broadcast_to(np.arange(tokens), self.held.shape)
        barred = self.free_from > self.step
        arrivals = np.where(self.taken | barred, _BARRED, self.slopes)[:, table.entries].min(axis=2)
        changes = arrivals[walks, table.line[self.held]] - self.slopes[walks, self.held]
        changes[barred[walks, self.held]] += _BARRED
        if table.trades or len(self.b):  # the estimate ignores the partner and the other rows
            changes[rng.random(changes.shape) < self.movers / tokens / 2] = -np.inf
        return np.argpartition(changes, self.movers, axis=1)[:, : self.movers]

    def _moves(self, movers: Array) -> list[Moves]:
        """The shifts and the trades of these tokens."""
        table, walks, moves = self.table, self.walks[:, None, None], list[Moves]()
        off = self.held[self.walks[:, None], movers][..., None]
        line, column = table.line[off], table.column[off]
        if table.shifts:
            on = table.entries[line[..., 0]]
            valid = ~self._of_walks(self.taken, on) & (np.minimum(off, on) < self.count)
            if table.trades:
                valid &= self.loads[walks, column] > table.least[column]
                valid &= (self.loads < table.most)[:, None]
            moves.append((valid, (off, on)))
        if table.trades:
            other, width = self.held[:, None], len(table.most)
            on = table.entries.take(line * width + table.column[other])
            other_on = table.entries.take(table.line[other] * width + column)
            valid = ~(self._of_walks(self.taken, on) | self._of_walks(self.taken, other_on))
            moves.append((valid, (off, on, other, other_on)))
        return moves

    def _of_walks(self, values: Array, entries: Array) -> Array:
        return values.take(entries + values.shape[1] * self.walks[:, None, None])

    def _merits(self, valid: Array, entries: tuple[Array, ...]) -> Array:
        """What each move adds to the cost, with penalties. A record may undo a recent move."""
        changes, side = np.zeros(valid.shape), len(self.Q)
        for place, entry in enumerate(entries):
            slopes = self._of_walks(self.slopes, entry)
            changes += slopes if place % 2 else -slopes
            for before, earlier in enumerate(entries[:place]):
                pairs = self.Q.take(earlier * side + entry)
                changes += -pairs if (place + before) % 2 else pairs
        recent = self.free_from > self.step
        if len(entries) == 2:
            barred = self._of_walks(recent, entries[0]) | self._of_walks(recent, entries[1])
        else:
            barred = self._of_walks(recent, entries[1]) & self._of_walks(recent, entries[3])
        record = changes < (self.lowest - self.values - _ALIKE)[:, None, None]
        if len(self.b):
            gains = sum(self.A[on] for on in entries[1::2]) - sum(
                self.A[off] for off in entries[::2]
            )
            excess = self.problem.excess(self.levels[:, None, None] + gains)
            penalties = (excess @ self.weights.swapaxes(1, 2)[:, None])[..., 0]
            changes, record = changes + penalties, record & (penalties == 0)
        changes[barred & ~record] += _BARRED
        return np.where(valid, changes, np.inf)

    def _least(self, moves: list[Moves], merits: list[Array]) -> tuple[Array, Array]:
        """Which walks have a move, and the four entries of their best. A shift ends in holes."""
        walks, least = self.walks, np.full(len(self.walks), np.inf)
        chosen = np.full((4, len(walks)), self.table.size)
        for (valid, entries), merit in zip(moves, merits, strict=True):
            mover, target = np.divmod(merit.reshape(len(walks), -1).argmin(axis=1), valid.shape[2])
            better = merit[walks, mover, target] < least
            least = np.minimum(least, merit[walks, mover, target])
            for row, entry in zip(chosen, entries, strict=False):
                picked = entry[walks, mover % entry.shape[1], target % entry.shape[2]]
                row[better] = picked[better]
        return least < np.inf, chosen

    def _apply(self, walks: Array, entries: Array) -> None:
        for off, on in (entries[:2], entries[2:]):
            real = off < self.table.size
            moving, off, on = walks[real], off[real], on[real]
            self.values[moving] += (
                self.slopes[moving, on] - self.slopes[moving, off] - self.Q[off, on]
            )
            self.slopes[moving] += self.Q[on] - self.Q[off]
            self.levels[moving] += self.A[on] - self.A[off]
            self.taken[moving, off], self.taken[moving, on] = False, True
            self.held[moving, (self.held[moving] == off[:, None]).argmax(axis=1)] = on
            self.loads[moving, self.table.column[off]] -= 1
            self.loads[moving, self.table.column[on]] += 1
