"""Hard searches with known answers, and the option `persist`."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cli_support import rankmin

import rankmin as rm
from rankmin.methods.journal import Journal
from rankmin.methods.loops.portfolio import Portfolio


def spherical_code(count, cosine):
    gram = cp.Variable((count, count), PSD=True)
    apart = [cp.diag(gram) == 1, gram[np.triu_indices(count, 1)] <= cosine]
    return gram, apart


def interrupt_after(steps):
    seen = []

    def watch(step):
        seen.append(step)
        if len(seen) == steps:
            raise KeyboardInterrupt

    return watch


def test_the_28_lines_in_seven_dimensions():
    gram = cp.Variable((28, 28), PSD=True)
    apart = [cp.diag(gram) == 1, cp.abs(gram[np.triu_indices(28, 1)]) <= 1 / 3]
    assert rm.Problem(rm.Minimize(0), [*apart, rm.rank(gram) <= 7]).solve().status == "optimal"
    assert np.abs(gram.value[np.triu_indices(28, 1)]) == pytest.approx(1 / 3, abs=1e-6)


def test_persistence_finds_the_24_cell_on_any_executor():
    gram, apart = spherical_code(24, 0.5)
    problem, found = rm.Problem(rm.Minimize(0), [*apart, rm.rank(gram) <= 4]), []
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            result = problem.solve(rm.methods.Auto(0.01), persist=True, executor=executor)
            assert result.stop_reason == "met the bound"
            found.append(gram.value)
    assert np.abs(2 * found[0] - np.round(2 * found[0])).max() < 1e-5
    assert found[1] == pytest.approx(found[0])


@pytest.mark.parametrize("kind", ["rank", "card", "cost", "subset", "joint"])
def test_without_a_proof_only_the_user_ends_it(kind):
    rng, X = np.random.default_rng(0), cp.Variable((8, 8))
    A, data = rng.standard_normal((40, 64)), rng.standard_normal((8, 8))
    residual = A @ cp.vec(X - data, order="C")
    problem = {
        "rank": rm.Problem(rm.Minimize(rm.rank(X)), [residual == 0]),
        "card": rm.Problem(rm.Minimize(rm.card(X)), [cp.norm(residual) <= 10]),
        "cost": rm.Problem(rm.Minimize(cp.sum_squares(residual)), [rm.rank(X) <= 1]),
        "subset": rm.Problem(rm.Minimize(cp.sum(cp.huber(residual))), [rm.card(X) <= 9]),
        "joint": rm.Problem(rm.Minimize(4 * rm.rank(X) + rm.card(X - data))),
    }[kind]
    plain = problem.solve(rm.methods.Auto(0.1))
    assert "persist=True" in str(plain)
    longer = problem.solve(rm.methods.Auto(0.1), persist=True, time_limit=plain.seconds + 0.7)
    assert (longer.status, longer.stop_reason) == ("feasible", "time limit")
    assert "persist=True" not in str(longer)


def test_an_interruption_keeps_the_best_answer():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 60)), rng.standard_normal(20)
    plain = rm.sparse(A, b, tol=0.1)
    watch = interrupt_after(len(plain.history) + 20)
    answer = rm.sparse(A, b, tol=0.1, persist=True, progress=watch)
    assert (plain.status, answer.stop_reason) == ("feasible", "interrupted")
    assert answer.nonzeros <= plain.nonzeros
    assert np.linalg.norm(A @ answer.x - b) <= 0.1 * np.linalg.norm(b)
    assert "persist=True" in str(plain)
    assert "hint" not in dict(plain.summary())  # which is saved in workbooks


def test_the_command_line_offers_its_switch():
    assert "--persist searches on" in rankmin("demo", "sparse").out


def test_a_proof_ends_it_at_once():
    run = rankmin("approximate", "-", "--rank", 1, "--persist", "--json", stdin="3,0\n0,1\n")
    assert run.json["status"] == "optimal"


def test_bad_uses():
    with pytest.raises(rm.InputError, match="True or False"):
        rm.sparse(np.eye(2), [1, 0], persist="no")
    with pytest.raises(rm.InputError, match="time limit"):
        rm.sweep(rm.sparse, np.eye(2), [1, 0], persist=True)


def test_work_follows_credit():
    portfolio, kinds = Portfolio(), [min, max]
    for kind in kinds:
        portfolio.charge(kind, 1.0)
    portfolio.reward(max, 2.0)
    assert portfolio.round(kinds, 10).count(max) == 8


def test_a_long_history_keeps_its_records():
    journal = Journal()
    for number in range(20_000):
        journal.record("try", 3 if number == 12_345 else 4, 0.0, verified=True)
    assert len(journal.history) < 6000
    assert min(step.rank for step in journal.history) == 3


def problem_with_many_minima(kind, seed):
    rng = np.random.default_rng(seed)
    Q, A, x = rng.normal(size=(9, 9)), rng.normal(size=(8, 14)), cp.Variable(14)
    if kind == "subset":
        misfit = cp.sum_squares(A @ x - rng.normal(size=8))
        return rm.Problem(rm.Minimize(misfit), [rm.card(x) <= 3])
    lift = rm.Lift(9, binary=kind == "count")
    rules = [cp.sum(lift.x) == 4] if kind == "count" else [lift.x >= 0, lift.x <= 1]
    return lift.problem(rm.Minimize(lift.quadratic(Q + Q.T)), rules)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["box", "count", "subset"])
def test_gap_and_persist_only_add_to_the_default_search(kind, seed):
    problem = problem_with_many_minima(kind, seed)
    plain = problem.solve(seed=seed)
    steps = [(step.stage, step.merit) for step in plain.history]
    for option in ({"gap": 10.0}, {"gap": 1e-3}, {"persist": True}):
        longer = problem.solve(seed=seed, progress=interrupt_after(len(steps) + 5), **option)
        assert [(step.stage, step.merit) for step in longer.history[: len(steps)]] == steps
        assert longer.value <= plain.value


def test_a_gap_that_stays_open_takes_the_time_limit_and_ends_without_one():
    rng, X = np.random.default_rng(0), cp.Variable((4, 4))
    misfit = cp.sum_squares(rng.normal(size=(10, 16)) @ cp.vec(X, order="C") - rng.normal(size=10))
    problem = rm.Problem(rm.Minimize(misfit), [rm.rank(X) <= 1])
    unlimited = problem.solve(rm.methods.Auto(0.1), gap=1e-4)
    assert unlimited.gap > 1e-4
    limited = problem.solve(rm.methods.Auto(0.1), gap=1e-4, time_limit=0.5)
    assert limited.stop_reason == "time limit"
