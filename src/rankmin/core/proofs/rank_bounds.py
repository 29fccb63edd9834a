"""Ranks that no feasible point goes below."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Program


@dataclass(frozen=True)
class RankBounds:
    """Lower bounds on the rank of each piece, of each term, and on their total, with the proofs."""

    pieces: Array
    terms: Array
    total: int
    reasons: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        program: Program,
        reason: str = "",
        pieces: Array | None = None,
        terms: Array | None = None,
        total: int = 0,
    ) -> "RankBounds":
        """From whichever of the three a proof gives."""
        pieces = np.zeros_like(program.full_ranks) if pieces is None else pieces
        terms = np.maximum(program.term_ranks(pieces), 0 if terms is None else terms)
        alone = program.term_sizes[program.term_of_piece] == 1
        pieces = np.where(alone, terms[program.term_of_piece], pieces)
        total = max(int(terms.sum()), total)
        return cls(pieces, terms, total, (reason,) if total and reason else ())

    @classmethod
    def of_pieces(
        cls, program: Program, reason: str, chosen: int | Array, rank: int
    ) -> "RankBounds":
        """From one rank that each of the chosen pieces needs."""
        pieces = np.zeros_like(program.full_ranks)
        pieces[chosen] = rank
        return cls.of(program, reason, pieces)

    @property
    def reason(self) -> str:
        return "; ".join(self.reasons)

    def joined(self, other: "RankBounds", program: Program) -> "RankBounds":
        """Both bounds at once. A proof that the other makes needless is dropped."""
        pieces, terms = np.maximum(self.pieces, other.pieces), np.maximum(self.terms, other.terms)
        both = RankBounds.of(program, "", pieces, terms, max(self.total, other.total))
        enough = [bounds.reasons for bounds in (self, other) if bounds.total == both.total]
        reasons = enough[0] if enough else tuple(dict.fromkeys(self.reasons + other.reasons))
        return RankBounds(both.pieces, both.terms, both.total, reasons)

    def least(self, weights: Array) -> float:
        """A bound on a weighted sum of the terms' ranks."""
        spare = self.total - int(self.terms.sum())
        return float(weights @ self.terms + (spare * weights.min() if spare else 0))

    def breaks_limits(self, program: Program) -> bool:
        return any(not limit.allows_sum(self.least(limit.weights)) for limit in program.limits)

    def admits(self, program: Program, ranks: Array) -> bool:
        each = (ranks >= self.pieces).all() and (program.term_ranks(ranks) >= self.terms).all()
        return bool(each and ranks.sum() >= self.total)
