"""Minimize `merit(w) + sum of t * width * log(width + sigma)` over all pieces, as the level falls.

Each block takes proximal gradient steps in turn (Bolte, Sabach and Teboulle, 2014), so ranks and
supports change together. A piece's threshold t is the level times `sqrt(rows) + sqrt(columns)`,
the norm of noise of its shape. The first levels are then nuclear norm plus l1 with the weights of
Candes, Li, Ma and Wright (2011), and the later ones count.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rankmin.core.arrays import Array, adjoint, gaussian, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.first_order import Lagrangian
from rankmin.core.program import Limit, Point, Program, spectrum
from rankmin.core.program.allocation import allocate
from rankmin.core.program.blocks import Block
from rankmin.core.program.spectrum import Spectrum

_LOWEST_SHARE = 1e-10  # of the first level
_MOST_BACKTRACKS = 12
# Larger pieces follow only their leading subspace, with so many spare directions.
_LARGEST_FULL_SIDE, _SPARE = 24, 4


@dataclass(frozen=True)
class Cooling:
    """How the level falls.

    Attributes:
        rate: The factor from one level to the next.
        sweeps: The steps of each block at each level.
        softness: The width over the threshold. An infinite one gives the convex relaxation.
        leaning: A factor on the threshold of each piece.
    """

    rate: float
    sweeps: int
    softness: float
    leaning: Array


class _BlockSteps:
    """One block's iterate. Its values are judged in units in which the merit's curvature is 1."""

    def __init__(self, block: Block, span: slice, start: Spectrum, stiffness: Array) -> None:
        self.block, self.span, self.spectrum = block, span, start
        entries = block.shape[1] * block.shape[2] * block.reals_per_entry
        bends = np.bincount(block.places[0], stiffness, block.count)[:, None] / entries
        self.bends = np.where(bends > 0, bends, peak(bends) or 1.0)
        self.roots, self.caution = np.sqrt(self.bends), 1.0
        self.noise = np.sqrt(block.shape[1]) + np.sqrt(block.shape[2])
        self._basis = start.right

    def stepped(self, slope: Array, rng: np.random.Generator) -> tuple[Array, Spectrum]:
        """The iterate, and the leading part of a gradient step from it."""
        block, now = self.block, self.spectrum.matrices()
        step = block.spread(slope / block.multiplicity) / (self.caution * self.bends[:, None])
        moved, width = now - step, self.spectrum.width + _SPARE
        if block.full_rank <= max(_LARGEST_FULL_SIDE, 2 * width):
            return now, spectrum.of_matrices(moved, block.kind)
        basis = self._basis[:, :, : width - 1]
        fresh = gaussian(rng, (*basis.shape[:2], width - basis.shape[2]), block.is_complex)
        basis = np.concatenate([basis, fresh], axis=2)
        if block.is_symmetric:
            basis = np.linalg.qr(np.concatenate([basis, moved @ basis], axis=2))[0]
            core = spectrum.of_matrices(adjoint(basis) @ moved @ basis, block.kind)
            vectors = basis @ core.left
            found = replace(core, left=vectors, right=vectors)
        else:
            basis = np.linalg.qr(moved @ basis)[0]
            core = spectrum.of_matrices(adjoint(basis) @ moved, block.kind)
            found = replace(core, left=basis @ core.left)
        self._basis = found.right
        return now, found

    def shrunk(self, found: Spectrum, threshold: Array, softness: float, price: Array) -> Array:
        """The proximal map of the logarithm, in the merit's units; zero below a piece's price."""
        values, pull = found.values * self.roots, threshold / self.caution
        width = np.maximum(softness * threshold, pull)
        root = np.sqrt(np.maximum((values + width) ** 2 - 4 * pull * width, 0))
        kept = values > np.maximum(pull, np.sqrt(2 * price / self.caution))
        return kept * np.maximum(values - width + root, 0) / 2


class Thresholding:
    """An iterate that stays within the limits.

    Attributes:
        merit: What falls. Where there is a cost, the constraints' multipliers move with the level.
        work: Nominal seconds.
    """

    def __init__(
        self,
        merit: Lagrangian,
        start: Point,
        least: Array,
        limits: Sequence[Limit],
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        form, self.program = merit.form, merit.form.program
        self.merit, self.least, self.limits, self.clock, self.rng = merit, least, limits, clock, rng
        spectra = self.program.spectra(start)
        self.w = form.cells(spectra, start.x[form.cellwise.extras])
        *stiffness, extras = form.by_block(merit.stiffness(self.w))
        spans = map(slice, form.ends, form.ends[1:])
        parts = zip(form.cellwise.blocks, spans, spectra, stiffness, strict=True)
        self.blocks = [_BlockSteps(*part) for part in parts]
        self._extras = slice(form.ends[-1], None)
        self._extras_bends = np.where(extras > 0, extras, peak(extras) or 1.0)
        self._extras_caution, self.work = 1.0, 0.0
        self.value, self._slope = merit(self.w)
        self._work_of_a_step = 1e-4 + form.work(least) + 3e-8 * len(self.w)
        self._most, self._shared = _by_block(self.program, limits)

    @property
    def spectra(self) -> tuple[Spectrum, ...]:
        return tuple(steps.spectrum for steps in self.blocks)

    @property
    def extras(self) -> Array:
        return self.w[self._extras]

    @property
    def ranks(self) -> Array:
        return np.concatenate([factored.ranks for factored in self.spectra])

    @property
    def point(self) -> Point:
        return self.merit.form.point(self.spectra, self.extras)

    def clear_of(self, level: float) -> Array:
        """How many values of each piece stand above their threshold at this level."""
        parts = (steps.spectrum.values * steps.roots > level * steps.noise for steps in self.blocks)
        return np.concatenate([part.sum(axis=1) for part in parts])

    def is_full(self, level: float) -> bool:
        """Whether every piece is kept from growing by a limit, or by its price at this level."""
        ranks = self.ranks
        noise = np.concatenate([np.full(steps.block.count, steps.noise) for steps in self.blocks])
        stopped = (ranks == self.program.full_ranks) | ((level * noise) ** 2 < self._prices() / 4)
        for limit in self.limits:
            stopped |= limit.weights > limit.most * (1 + 1e-9) - limit.weights @ ranks
        return bool(stopped.all())

    def cool(self, cooling: Cooling, first: float | None = None) -> Iterator[float]:
        """Sweep at each level, and yield it. By default the first lets one direction in."""
        leanings = [leaning[:, None] for leaning in self.program.by_block(cooling.leaning)]
        for _ in range(3 if len(self.extras) else 0):
            self._step_extras()
        level = self._steepest(leanings) if first is None else first
        lowest = _LOWEST_SHARE * level
        while (level := cooling.rate * level) > lowest:
            pairs = zip(self.blocks, leanings, strict=True)
            thresholds = [level * steps.noise * leaning for steps, leaning in pairs]
            before, held = self.value, self.ranks
            for _ in range(cooling.sweeps):
                self.sweep(thresholds, cooling.softness)
            yield level
            if abs(before - self.value) < 0.1 * abs(before) and (held == self.ranks).all():
                level = min(level, max(self._steepest(leanings), level / 10))
            if self.program.has_cost and self.merit.form.constrained:
                self.merit = replace(self.merit, shift=self.merit.penalty(self.w).outside)
                self.value, self._slope = self.merit(self.w)

    def sweep(
        self, thresholds: Sequence[Array] | None = None, softness: float = 1.0, stride: float = 1.0
    ) -> None:
        """One step of each block. With no thresholds it keeps the largest values, unshrunk.

        A `stride` above 1 lengthens the steps of the supports, even if the merit then rises.
        """
        self.clock.check()
        for number, prices in enumerate(self.program.by_block(self._prices())):
            threshold = np.zeros(1) if thresholds is None else thresholds[number]
            block_stride = stride if self.blocks[number].block.full_rank == 1 else 1.0
            self._step(number, threshold, softness, prices[:, None], block_stride)
        if len(self.extras):
            self._step_extras()

    def _prices(self) -> Array:
        """What a rank costs in the merit's units. With no cost to trade it for, nothing."""
        program, merit = self.program, self.merit
        prices = program.piece_weights * (merit.weight if program.has_cost else 0.0)
        if prices.any() and merit.smooth is not None and merit.smooth.rooted:
            return 2 * prices * merit.smooth.value(self.w)
        return prices

    def _steepest(self, leanings: list[Array]) -> float:
        rates = []
        for steps, leaning in zip(self.blocks, leanings, strict=True):
            for _ in range(3):  # the leading subspace takes a few products to find
                found = steps.stepped(self._slope[steps.span], self.rng)[1]
            rates.append(peak(found.values * steps.roots / leaning) / steps.noise)
        return max(rates)

    def _step(
        self, number: int, threshold: Array, softness: float, price: Array, stride: float
    ) -> None:
        steps = self.blocks[number]
        steps.caution /= stride
        for _ in range(_MOST_BACKTRACKS):
            before, found = steps.stepped(self._slope[steps.span], self.rng)
            found = found.with_values(steps.shrunk(found, threshold, softness, price))
            found = found.truncated(self._allowed(number, found))
            found = found.with_values(found.values / steps.roots)
            after, w = found.matrices(), self.w.copy()
            w[steps.span] = steps.block.gather(after)
            squares = np.abs(after - before).reshape(len(after), -1) ** 2
            square = float(np.sum(steps.bends * squares))
            taken, steps.caution = self._tried(w, square, steps.caution * stride**2)
            steps.caution /= stride
            if taken:
                steps.spectrum = found
                return

    def _allowed(self, number: int, found: Spectrum) -> Array:
        """The block's ranks within the limits, where the weakest values of all blocks give way."""
        values, most = found.values, self._most[number]
        if np.count_nonzero(values) > most:
            cut = np.partition(values, -most - 1, axis=None)[-most - 1]
            found = found.with_values(np.where(values > cut, values, 0.0))
        if not self._shared:
            return found.ranks
        ranks = [found.ranks if k == number else s.ranks for k, s in enumerate(self.spectra)]
        if all(limit.allows(np.concatenate(ranks)) for limit in self._shared):
            return found.ranks
        spectra = [
            steps.spectrum.with_values(steps.spectrum.values * steps.roots) for steps in self.blocks
        ]
        spectra[number] = found
        allowed = allocate(self.program, tuple(spectra), self.least, list(self.limits))
        return found.ranks if allowed is None else self.program.by_block(allowed)[number]

    def _step_extras(self) -> None:
        for _ in range(_MOST_BACKTRACKS):
            step, w = self._slope[self._extras] / self._extras_bends, self.w.copy()
            step /= self._extras_caution
            w[self._extras] -= step
            length = float(self._extras_bends @ step**2)
            taken, self._extras_caution = self._tried(w, length, self._extras_caution)
            if taken:
                return

    def _tried(self, w: Array, square: float, caution: float) -> tuple[bool, float]:
        """Move to w unless the merit bends much more than the step assumed; adapt the caution."""
        value, slope = self.merit(w)
        self.work += self._work_of_a_step
        if not np.isfinite(value):
            return False, 4 * caution
        bend = float((slope - self._slope) @ (w - self.w)) / square if square else caution
        if bend > 1.5 * caution:
            return False, min(bend, 10 * caution)
        self.w, self.value, self._slope = w, value, slope
        return True, max(bend, 0.7 * caution, 1e-6)


def _by_block(program: Program, limits: Sequence[Limit]) -> tuple[list[int], list[Limit]]:
    """The most values of each block, and the limits that cannot be put so simply."""
    most, shared = [block.count * block.full_rank for block in program.blocks], []
    for limit in limits:
        parts = program.by_block(limit.weights)
        used = [number for number, weights in enumerate(parts) if weights.any()]
        if len(used) == 1 and not np.ptp(weights := parts[used[0]]):
            most[used[0]] = int(np.clip(limit.most * (1 + 1e-9) / weights[0], 0, most[used[0]]))
        else:
            shared.append(limit)
    return most, shared
