"""A series s_hat whose Hankel matrix H is too large to form:

minimize rank(H(s))  subject to  normF(H(s) - H(s_hat)) <= tol * normF(H(s_hat)).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from rankmin.apps.approximate import bounds
from rankmin.apps.approximate.model import Exponentials, Signal, WeightedSeries
from rankmin.apps.approximate.problem import RANK_TOLERANCE
from rankmin.apps.approximate.products import HankelProducts
from rankmin.apps.approximate.starts import estimate_poles
from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.common.matching import DIVERGED, RankModel, Task
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.common.run import Run
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.proofs.survivors import rank_beyond
from rankmin.core.tolerances import SUM_ROUND_OFF
from rankmin.errors import InputError

MOST_SAMPLES = 500_000
_SECONDS_PER_SAMPLE = 4e-6  # of the first sketch
_REASON = "singular values of a projection of the data"


def most_modes(length: int) -> int:
    """The highest rank that is tried; a step of the fit costs `length * rank ** 2`."""
    return int(np.clip(6e6 // length, 24, 300))


class LongSeries(Task[Signal]):
    """Every product with the matrix is taken by FFT.

    Attributes:
        full_rank: The highest rank that is tried.
        likely: Where a sketch suggests that the climb begin; past `full_rank` if it is hopeless.
    """

    def __init__(self, series: np.ndarray, rows: int, tol: float | None, clock: Clock) -> None:
        super().__init__(tol, clock)
        self.rows, self.gaps, steps = rows, np.isnan(series), np.arange(len(series))
        filled = np.interp(steps, steps[~self.gaps], series[~self.gaps])
        self.matrix = HankelProducts(np.where(self.gaps, filled, series), rows)
        self.target = WeightedSeries(self.matrix.series, np.sqrt(self.matrix.counts) * ~self.gaps)
        self.size = float(np.linalg.norm(self.target.roots * self.target.series))
        self.full_rank = min(most_modes(len(series)), min(self.matrix.shape) - 1)
        self.rank_tolerance = float(np.clip(self.limit / 2, SUM_ROUND_OFF, RANK_TOLERANCE))
        self.likely = 0

    def _block(self, series: np.ndarray) -> HankelProducts:
        """The submatrix on the longest stretch without a gap."""
        edges = np.r_[-1, np.flatnonzero(self.gaps), len(series)]
        longest = np.diff(edges).argmax()
        stretch, (height, width) = (
            series[edges[longest] + 1 : edges[longest + 1]],
            self.matrix.shape,
        )
        rows = min(height, max((len(stretch) + 1) // 2, len(stretch) - width + 1))
        return HankelProducts(stretch, rows)

    def _proof(self, tails: np.ndarray) -> LeastRank:
        # A model's rank leaves out its smallest singular values, so the bound must allow for them.
        radius = (self.limit + self.rank_tolerance * np.sqrt(min(self.matrix.shape))) * self.size
        least = max(rank_beyond(tails, radius, self.size), int(radius < 0.999 * self.size))
        return LeastRank(least, reason=_REASON)

    def prove(self) -> LeastRank:
        block, rng, width = self._block(self.target.series), np.random.default_rng(0), 24
        self.clock.expect(_SECONDS_PER_SAMPLE * sum(block.shape))
        while True:
            began = self.clock.elapsed
            values = LowRank.sketched(block, width, 1, rng).values
            rests = block.norm**2 - np.cumsum(np.r_[0, values**2])
            self.likely = int((rests > (self.limit**2 + 1e-12) * self.size**2).sum())
            if self.likely <= width - 4 or width > self.full_rank:
                return self._proof(bounds.projected_tails(values))
            wider = min(3 * width, self.full_rank + 8)
            # A sketch cannot be cut short, and its factorizations grow as its width squared.
            self.clock.expect((self.clock.elapsed - began) * (wider / width) ** 2)
            width = wider

    def first_order(self, search: OrderSearch[Signal]) -> int:
        return min(max(search.lowest, self.likely), self.full_rank)

    def refines(self, run: Run) -> bool:
        return self.likely <= self.full_rank

    def refine(
        self, rank: int, near: Signal | None, number: int, rng: np.random.Generator
    ) -> Signal:
        length = len(self.gaps)
        window = max(length // (2 + number), rank + 1)
        series = self.target.series
        series = series if near is None else np.where(self.gaps, near.series, series)
        poles = estimate_poles(series, self.gaps, rank, window, rng, self.clock)
        steps = int(np.clip(3e8 / (length * (rank + 1) ** 2), 4, 40))
        modes = least_squares(
            Exponentials(self.target, poles),
            self.clock,
            steps,
            1e-5,
            lambda at: self.keep(Signal(at.series, at.poles)),
        )
        return Signal(modes.series, modes.poles)

    def measure(self, model: Signal) -> tuple[int, float] | None:
        if not np.abs(model.series).max() <= DIVERGED * np.abs(self.target.series).max():
            return None
        found, matrix = self._sketch(model), HankelProducts(model.series, self.rows)
        # On random vectors, what the sketch has missed shows its Frobenius norm.
        probes = np.random.default_rng(1).standard_normal((matrix.shape[1], 16))
        missed = np.linalg.norm(matrix @ probes - found.left @ (found.right.T @ probes)) / 4
        if 3 * missed > self._noise(found):
            return None
        misfit = np.linalg.norm(self.target.roots * (model.series - self.target.series))
        return int((found.values > self._noise(found)).sum()), float(misfit)

    def factors(self, model: Signal) -> LowRank:
        """The model's matrix at the rank that its own entries show."""
        found = self._sketch(model)
        return found.truncated(int((found.values > self._noise(found)).sum()))

    def _sketch(self, model: Signal) -> LowRank:
        matrix, width = HankelProducts(model.series, self.rows), len(np.asarray(model.poles)) + 6
        return LowRank.sketched(matrix, width, 0, np.random.default_rng(0))

    def _noise(self, found: LowRank) -> float:
        return self.rank_tolerance * min(found.values.max(initial=0), self.size)

    def polish(self, search: OrderSearch[Signal]) -> None:
        """A model tells the signal from the noise, which sharpens the bound."""
        if search.order is None and search.best is not None and not search.settled:
            data, model = self._block(self.target.series), self._block(search.best.model.series)
            search.bounds.append(self._proof(bounds.tails_beside(data, model, search.best.order)))

    def state(self) -> RankModel[Signal]:
        raise InputError("methods other than auto need the series' matrix; ask for fewer rows")

    def run_engine(self, search: OrderSearch[Signal]) -> None:
        """The engine would form the matrix."""

    def tries(self, rank: int) -> int:
        return int(np.clip(2e7 / (len(self.gaps) * (rank + 1) ** 2), 1, 2))

    def rounds(self, order: int) -> Iterable[Sequence[int]]:
        return [range(self.tries(order))]

    def suits_engine(self, rank: int) -> bool:
        return False
