"""Which tries the search over ranks repeats."""

import cvxpy as cp
import numpy as np

import rankmin as rm
from rankmin.methods.starts.rounding import Rounding


def test_a_start_for_rank_one_is_not_repeated_at_higher_ranks(monkeypatch):
    asked, start = [], Rounding.start

    def counted(self, ranks, *arguments):
        asked.append(int(ranks.sum()))
        return start(self, ranks, *arguments)

    monkeypatch.setattr(Rounding, "start", counted)
    # The kissing number in four dimensions is 24, so every try at rank 4 fails.
    gram = cp.Variable((25, 25), PSD=True)
    apart = [cp.diag(gram) == 1, gram[np.triu_indices(25, 1)] <= 0.5]
    assert rm.Problem(rm.Minimize(rm.rank(gram)), apart).solve(rm.methods.Auto(0.1)).rank == 5
    assert asked.count(4) == 1
