"""The mode in which a second search tries to beat a proof must expose proofs that are false."""

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.apps.common.orders import Candidate, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.core.proofs.claims import Infeasibility, LeastRank
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.errors import RefutedProofWarning


@pytest.fixture(autouse=True)
def challenging(monkeypatch):
    monkeypatch.setenv("RANKMIN_CHALLENGE", "5")


class Claiming:
    """Makes a claim, and searches only if that leaves anything to search for."""

    name = "claiming"

    def __init__(self, claim):
        self.claim = claim

    def run(self, search):
        self.claim(search.found)
        if not search.finished and search.found.value_bound < 2:
            rm.methods.Auto().run(search)


def one_nonzero():
    x = cp.Variable(3)
    return x, rm.Problem(rm.Minimize(rm.card(x)), [cp.sum(x) == 1])


@pytest.mark.parametrize(
    "claim",
    [
        lambda found: found.rule_out("false"),
        lambda found: found.raise_value_bound(2.0, "false"),
        lambda found: found.raise_rank_bounds(RankBounds.of(found.program, "false", total=2)),
    ],
)
def test_a_false_claim_is_refuted(claim, monkeypatch):
    with pytest.warns(RefutedProofWarning, match="false"):
        one_nonzero()[1].solve(Claiming(claim))
    monkeypatch.delenv("RANKMIN_CHALLENGE")
    assert one_nonzero()[1].solve(Claiming(claim)).status in ("infeasible", "not_found")


def test_a_true_proof_stands_and_the_variables_keep_the_answer(monkeypatch):
    x, problem = one_nonzero()
    assert problem.solve().status == "optimal"
    challenged = x.value
    monkeypatch.delenv("RANKMIN_CHALLENGE")
    problem.solve()
    assert np.array_equal(x.value, challenged)


@pytest.mark.parametrize("proof", [LeastRank(3, reason="false"), Infeasibility(reason="false")])
def test_a_false_claim_of_an_application_is_refuted(proof):
    class FromTwo(OrderProblem):
        highest = 5

        def bounds(self, search):
            yield proof

        def attempt(self, order, nearest, number, rng):
            return self.check(order)

        def check(self, model):
            return Candidate(model, model, 0.0, verified=model >= 2)

    with pytest.warns(RefutedProofWarning, match="false"):
        OrderSearch(FromTwo(), Run()).solve()
