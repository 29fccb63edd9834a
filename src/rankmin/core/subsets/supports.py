"""What a search over supports needs to know of a problem."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rankmin.core.arrays import Array, Sparse, stack_rows
from rankmin.core.program import Point, Program

FEW_ENTRIES = 40  # branching over more seldom ends within its budget


def stacked_cells(program: Program) -> tuple[Sparse, Array, Array]:
    """The cells of all blocks as `F @ x + g`, and the piece that each belongs to."""
    blocks, numbers = program.blocks, program.by_block(np.arange(len(program.full_ranks)))
    pieces = [number[block.places[0]] for block, number in zip(blocks, numbers, strict=True)]
    F = stack_rows([block.F for block in blocks], program.size)
    return F, np.concatenate([block.g for block in blocks]), np.concatenate(pieces)


class Supports(NamedTuple):
    """The supports that hold the chosen entries, and any of the candidates."""

    chosen: Array
    candidates: Array


@dataclass(frozen=True, eq=False)
class Allowance:
    """The price of each entry that may be chosen, and the limits `weights @ chosen <= room`.

    Attributes:
        pieces: Each entry's place among the program's pieces.
        paid: The price of the pieces that are not open to choice.
    """

    pieces: Array
    prices: Array
    weights: Array
    room: Array
    paid: float

    @classmethod
    def of(cls, program: Program, pieces: Array, other_ranks: Array) -> "Allowance":
        limits, prices = program.piece_limits, program.piece_weights
        weights = np.array([limit.weights for limit in limits]).reshape(-1, len(prices))
        room = np.array([limit.most + 1e-9 * abs(limit.most) for limit in limits])
        room = room - weights @ other_ranks
        return cls(pieces, prices[pieces], weights[:, pieces], room, float(prices @ other_ranks))

    @classmethod
    def at_most(cls, count: int, entries: int) -> "Allowance":
        """Any `count` of so many entries, at no price."""
        weights = np.ones((1, entries))
        return cls(np.arange(entries), np.zeros(entries), weights, np.array([count]), 0.0)

    def price(self, support: Array) -> float:
        return self.paid + float(self.prices[support].sum())

    def left(self, support: Array) -> Array:
        return self.room - self.weights[:, support].sum(axis=1)

    def affordable(self, support: Array) -> Array:
        """Marks the entries that can join a support."""
        marked = np.asarray((self.weights <= self.left(support)[:, None]).all(axis=0))
        marked[support] = False
        return marked

    def extended(self, support: Array, wanted: Array) -> Array:
        """The support with those of the wanted entries that fit, taken in their order."""
        for entry in wanted:
            if self.affordable(support)[entry]:
                support = np.append(support, entry)
        return np.sort(support)


@dataclass(frozen=True, eq=False)
class SupportFit:
    """The least cost on a support, which lists its entries in rising order."""

    support: Array
    cost: float
    unknowns: Array
    multipliers: Array


class SupportProblem(Protocol):
    """Fits supports, and predicts the cost on their neighbours.

    Attributes:
        shortlist: How many of the most promising moves deserve a fit.
        optimistic: Whether a move that is predicted to gain nothing can be left untried.
    """

    allowance: Allowance
    shortlist: int
    optimistic: bool

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        """Fit a support, less any entries that end at zero."""

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        """The cost without the i-th entry of the support and with entry j, at `[i, j]`.

        A last row stands for no removal, and a last column for no addition. Without `removals`
        there is only the last row.
        """


class ProgramSupports(SupportProblem, Protocol):
    """The supports of a program. `work` is the nominal seconds spent so far."""

    work: float

    def point(self, fit: SupportFit) -> Point: ...
