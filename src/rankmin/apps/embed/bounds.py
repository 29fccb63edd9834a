"""Proofs that distances need so many dimensions (Schoenberg, 1935)."""

import numpy as np

from rankmin.apps.common.arguments import listed
from rankmin.apps.common.matching import (
    BOUND,
    NO_BOUND,
    TooFar,
    rank_beyond,
    tail_norms,
)
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.model import Stress
from rankmin.apps.embed.pairs import Pairs
from rankmin.core.durations import eigh_seconds
from rankmin.core.proofs.claims import Infeasibility, LeastRank
from rankmin.core.tolerances import SUM_ROUND_OFF

_REASON = "eigenvalues of the doubly centred squared distances"
_MOST_SEEDS, _LARGEST_CLIQUE = 200, 8
_MARGIN = 1e-6  # of the largest squared bound, well beyond what a verified answer may miss by
APART = LeastRank(1, reason="not all points coincide")


def prove(stress: Stress, norm: str, tol: float, size: float) -> LeastRank | TooFar:
    """Double centring never enlarges a misfit, and leaves minus twice the Gram matrix."""
    seconds = eigh_seconds(stress.pairs.count, vectors=False)
    if not (stress.is_complete and size and stress.clock.allows(BOUND, seconds)):
        return APART if tol < 1 - 1e-12 and size else NO_BOUND
    squares = stress.pairs.table(stress.target).toarray()
    values = stress.roots[stress.roots > 0].min() * _centred_values(squares)
    if norm == "fro":
        least = float(np.linalg.norm(np.minimum(values, 0))) / np.sqrt(2)
        tails = np.hypot(tail_norms(np.maximum(values, 0)) / np.sqrt(2), least)
    elif np.ptp(stress.roots) == 0:
        least, tails = max(-values[-1], 0), values
    else:
        return NO_BOUND
    if least > (tol + SUM_ROUND_OFF) * size:
        return TooFar(least / size, reason="no points in any dimension are that close")
    return LeastRank(rank_beyond(tails, tol * size, size), reason=_REASON)


def contradiction(pairs: Pairs, conditions: Conditions) -> Infeasibility | None:
    """A few points whose narrow bounds fit in no dimension, as rounded ones of a flat group."""
    lower, upper = conditions.lower, conditions.upper
    narrow = lower >= 0.99 * upper
    numbers = pairs.table(np.where(narrow, np.arange(1.0, len(lower) + 1), np.nan))
    middle, radius = np.r_[0, (upper + lower) / 2], np.r_[0, (upper - lower) / 2]
    margin = _MARGIN * np.max(upper, where=np.isfinite(upper), initial=lower.max())
    degrees = np.diff(numbers.indptr)
    for seed in np.argsort(-degrees, kind="stable")[: min(_MOST_SEEDS, (degrees > 1).sum())]:
        near = np.r_[seed, numbers.indices[numbers.indptr[seed] :][: min(degrees[seed], 50)]]
        among = numbers[near][:, near].toarray().astype(int)
        members, candidates = [0], among[0] > 0
        while candidates.any() and len(members) < _LARGEST_CLIQUE:
            members.append(int(np.argmax(candidates * (1 + (among[:, candidates] > 0).sum(1)))))
            candidates &= among[members[-1]] > 0
        own = among[np.ix_(members, members)]
        if -_centred_values(middle[own])[-1] > np.linalg.eigvalsh(radius[own])[-1] + margin:
            names = listed([pairs.labels[k] for k in np.sort(near[members])], _LARGEST_CLIQUE)
            return Infeasibility(reason=f"the bounds among {names} fit in no dimension")
    return None


def _centred_values(squares: np.ndarray) -> np.ndarray:
    """Twice the eigenvalues of the Gram matrix, from the largest down."""
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    return np.linalg.eigvalsh(-centred)[::-1]
