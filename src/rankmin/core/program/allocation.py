"""Choose which singular values to keep, when not all of them can stay."""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program.program import Limit, Program
from rankmin.core.program.spectrum import Spectrum


def allocate(
    program: Program,
    spectra: tuple[Spectrum, ...],
    least: Array,
    limits: list[Limit],
    *,
    grow: bool = False,
    blur: Array | None = None,
) -> Array | None:
    """The ranks, from `least` up, that keep the largest values for their price within the limits.

    Args:
        program: The program of the spectra.
        spectra: One per block.
        least: The rank that each piece needs.
        limits: Limits with one weight per piece.
        grow: Whether values that are zero may be kept too.
        blur: A factor on each piece's values, to vary the choice.
    """
    if not all(limit.allows(least) for limit in limits):
        return None
    piece, values = _candidates(program, spectra, least, grow)
    prices = np.reshape([limit.weights for limit in limits], (len(limits), len(least)))
    room = np.array([limit.most * (1 + 1e-9) for limit in limits]) - prices @ least
    price = (prices / np.maximum(prices.max(axis=1, keepdims=True, initial=0), 1e-300)).sum(axis=0)
    worth = (values * (1 if blur is None else blur[piece])) ** 2 / np.maximum(price[piece], 1e-9)
    waiting, ranks = piece[np.argsort(-worth, kind="stable")], least.copy()
    while len(waiting := waiting[(prices[:, waiting] <= room[:, None]).all(axis=0)]):
        spent = np.cumsum(prices[:, waiting], axis=1)
        taken = int((spent <= room[:, None]).all(axis=0).sum())
        ranks += np.bincount(waiting[:taken], minlength=len(ranks))
        room, waiting = room - spent[:, taken - 1], waiting[taken:]
    return ranks


def at_most(program: Program, total: int) -> Limit:
    """A limit on the count of the ranks that the objective weighs."""
    return Limit(np.sign(program.piece_weights), total)


def above(spectra: tuple[Spectrum, ...], level: float) -> Array:
    """How many values of each piece exceed a level."""
    return np.concatenate([np.zeros(0, int), *((s.values > level).sum(axis=1) for s in spectra)])


def falling_values(program: Program, spectra: tuple[Spectrum, ...], ranks: Array) -> Array:
    """The values within `ranks` that the objective weighs, from the largest down."""
    parts = zip(
        spectra, program.by_block(np.where(program.piece_weights > 0, ranks, 0)), strict=True
    )
    return -np.sort(-np.concatenate([s.values[s.leading(kept)] for s, kept in parts]))


def _candidates(
    program: Program, spectra: tuple[Spectrum, ...], least: Array, grow: bool
) -> tuple[Array, Array]:
    """The piece and the size of each value beyond `least`."""
    pieces, sizes, first = [np.zeros(0, int)], [np.zeros(0)], 0
    for block, factored, fewest in zip(
        program.blocks, spectra, program.by_block(least), strict=True
    ):
        values = factored.values
        if grow:
            values = np.pad(values, ((0, 0), (0, block.full_rank - factored.width)))
        wanted = (np.arange(values.shape[1]) >= fewest[:, None]) & (grow | (values > 0))
        pieces.append(first + np.nonzero(wanted)[0])
        sizes.append(values[wanted])
        first += block.count
    return np.concatenate(pieces), np.concatenate(sizes)
