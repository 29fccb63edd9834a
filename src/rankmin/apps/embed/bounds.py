"""Proofs that distances need so many dimensions (Schoenberg, 1935)."""

from itertools import islice

import numpy as np

from rankmin.apps.common.arguments import listed
from rankmin.apps.common.matching import BOUND, NO_BOUND, TooFar
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.model import Stress
from rankmin.apps.embed.pairs import Pairs
from rankmin.core.durations import eigh_seconds
from rankmin.core.proofs.claims import Infeasibility, LeastRank
from rankmin.core.proofs.ranks.cliques import cliques, gram_values
from rankmin.core.proofs.survivors import rank_beyond, tail_norms
from rankmin.core.structure.distances import Distances
from rankmin.core.tolerances import SUM_ROUND_OFF

_REASON = "eigenvalues of the doubly centred squared distances"
_MOST_SEEDS, _MOST_NEIGHBOURS, _LARGEST_CLIQUE = 200, 50, 8
_MARGIN = 1e-6  # of the largest squared bound, well beyond what a verified answer may miss by
APART = LeastRank(1, reason="not all points coincide")


def prove(stress: Stress, norm: str, tol: float, size: float) -> LeastRank | TooFar:
    """Bound the dimension by the Gram matrix, since double centring never enlarges a misfit."""
    seconds = eigh_seconds(stress.pairs.count, vectors=False)
    if not (stress.is_complete and size and stress.clock.allows(BOUND, seconds)):
        return APART if tol < 1 - 1e-12 and size else NO_BOUND
    squares = stress.pairs.table(stress.target).toarray()
    values = stress.roots[stress.roots > 0].min() * 2 * gram_values(squares)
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
    distances = Distances(pairs.count, pairs.first, pairs.second, lower, upper, lower)
    margin = _MARGIN * np.max(upper, where=np.isfinite(upper), initial=lower.max())
    narrow = cliques(distances, lower >= 0.99 * upper, _LARGEST_CLIQUE, _MOST_NEIGHBOURS)
    for clique in islice(narrow, _MOST_SEEDS):
        values, error = clique.spectrum(len(clique.members))
        if -values[-1] > error + margin / 2:
            names = listed([pairs.labels[k] for k in np.sort(clique.members)], _LARGEST_CLIQUE)
            return Infeasibility(reason=f"the bounds among {names} fit in no dimension")
    return None
