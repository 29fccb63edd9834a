"""Add to a point the rank-one directions along which a Lagrangian falls fastest.

From zero, these are the leading singular vectors of the gradient: the spectral start.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.first_order import Lagrangian
from rankmin.core.forms.steepest import steepest
from rankmin.core.program import Point
from rankmin.core.program.spectrum import Spectrum

_LENGTHS_TRIED = 12
_WIDE_GAP = 3.0


@dataclass(frozen=True)
class Directions:
    """For each block, with the singular values that each direction would reach by itself.

    Attributes:
        gains: The same directions, whose values are the roots of what each would save.
    """

    spectra: tuple[Spectrum, ...]
    gains: tuple[Spectrum, ...]

    def worth_more_than(self, prices: Array, up_to_a_gap: bool) -> tuple[Spectrum, ...]:
        """The `gains` that beat their piece's price.

        Those after a wide gap may only be the echo of the first, such as an offset seen through
        missing entries. They are better judged once the first are in place.
        """
        wanted, first = [], 0
        for gain in self.gains:
            price, first = prices[first : first + len(gain.values), None], first + len(gain.values)
            kept = gain.values**2 > price
            if up_to_a_gap:
                kept[:, 1:] &= (
                    np.cumprod(_WIDE_GAP * gain.values[:, 1:] > gain.values[:, :-1], axis=1) > 0
                )
            wanted.append(gain.truncated(kept.sum(axis=1)))
        return tuple(wanted)


def directions(merit: Lagrangian, point: Point, most: int, rng: np.random.Generator) -> Directions:
    """Up to `most` for each piece."""
    form = merit.form
    spectra = form.program.spectra(point)
    w = form.cells(spectra, point.x[form.cellwise.extras])
    slopes, bends = form.by_block(merit(w)[1]), form.by_block(merit.stiffness(w))
    found, gains = [], []
    for tables, now, slope, bend in zip(form.tables, spectra, slopes, bends, strict=False):
        block = tables.block
        offer = steepest(block, now, slope, most, rng, accurate=True)
        table = tables.spread(bend / block.reals_per_entry, real=True)
        squares = np.abs(offer.left) ** 2, np.abs(offer.right) ** 2
        along = tables.both_ways(table, *squares)[:, : block.shape[1]] * squares[0]
        curvature = along.sum(axis=1) / (2 if block.is_symmetric else 1)
        values = offer.values / np.maximum(curvature, 1e-6 * curvature.max(initial=0) + 1e-300)
        found.append(offer.with_values(np.minimum.accumulate(values, axis=1)))
        gains.append(
            offer.with_values(np.sqrt(found[-1].values * offer.values / (2 * merit.weight)))
        )
    return Directions(tuple(found), tuple(gains))


def widened(merit: Lagrangian, point: Point, offers: Directions, more: Array) -> Point:
    """The point with `more` of the offers for each piece, at the length that suits them."""
    form, program = merit.form, merit.form.program
    spectra, extras = program.spectra(point), point.x[form.cellwise.extras]
    added = tuple(
        offer.truncated(n) for offer, n in zip(offers.spectra, program.by_block(more), strict=True)
    )
    w, change = form.cells(spectra, extras), form.cells(added, 0 * extras)
    # The merit is convex along this line.
    values = {length: merit(w + length * change)[0] for length in (1.0, 0.5)}
    for _ in range(_LENGTHS_TRIED):
        length = min(values, key=values.__getitem__)
        if min(values) < length < max(values):
            break
        length = 3 * length if length == max(values) else length / 3
        values[length] = merit(w + length * change)[0]
    length = min(values, key=values.__getitem__)
    parts = zip(program.blocks, spectra, added, strict=True)
    joined = (now.joined(new.with_values(length * new.values), b.kind) for b, now, new in parts)
    return Point(point.x, tuple(joined))
