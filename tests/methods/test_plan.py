"""The plan: its loop, its record, its explanation, and the manual's account of it."""

import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import rankmin as rm
from rankmin.methods import plan
from rankmin.methods.journal import Journal
from rankmin.methods.stage import Obstacle, Outcome, Stage, follow

DOCS = Path(__file__).parents[2] / "docs"


def subject():
    return SimpleNamespace(
        journal=Journal(), record=[], effort=2.0, finished=False, standing=(np.inf, -np.inf)
    )


def best_subset():
    rng, x = np.random.default_rng(0), cp.Variable(8)
    A, b = rng.normal(size=(20, 8)), rng.normal(size=20)
    return rm.Problem(rm.Minimize(cp.sum_squares(A @ x - b)), [rm.card(x) <= 3]), x


def test_stages_run_in_order_unless_an_obstacle_holds():
    budgets, one = [], subject()

    def spend(_, budget):
        budgets.append(budget)

    never = Obstacle("it is blocked", lambda _: True)
    follow([Stage("a", spend, budget=1), Stage("b", spend, [never]), Stage("c", spend, (), 3)], one)
    assert ([name for name, _ in one.record], budgets) == (["a", "c"], [2, 6])


def test_a_proof_or_a_complete_outcome_ends_the_plan():
    def prove(one, _):
        one.finished = True

    for last in (prove, lambda *_: Outcome(complete=True)):
        follow([Stage("last", last), Stage("needless", last)], one := subject())
        assert [name for name, _ in one.record] == ["last"]


def test_a_recurring_stage_follows_each_gain_and_wins_are_recorded():
    def gain(one, _):
        one.standing = (1.0, -np.inf)

    def idle(*_):
        return Outcome(work=0.5)

    stages = [Stage("idle", idle), Stage("gain", gain), Stage("again", idle, recurs=True)]
    follow(stages, one := subject())
    turns = [(turn.name, turn.improved, turn.work) for turn in one.journal.stages]
    assert turns == [("idle", False, 0.5), ("gain", True, 0), ("again", False, 0.5)]


def test_explain_foretells_the_stages_and_solves_nothing():
    problem, x = best_subset()
    told = problem.explain()
    assert x.value is None
    assert "card(8)" in str(told)
    assert "<table>" in told._repr_html_()
    allowed = {stage.name for stage in (*told.statements, *told.stages) if not stage.obstacle}
    assert "ranks" not in allowed
    ran = problem.solve().stages
    assert {turn.name for turn in ran} <= allowed
    assert any(turn.improved for turn in ran)


def test_the_manual_shows_the_plan():
    assert (DOCS / "plan.md").read_text(encoding="utf-8").endswith(plan.as_markdown() + "\n")


def test_a_stage_is_added_in_one_file_and_one_line(monkeypatch):
    page = (DOCS / "contributing.md").read_text(encoding="utf-8")
    file = re.search(r'title="corners.py"\n(.*?)```', page, re.DOTALL)[1]
    line = re.search(r'^    Stage\("corners".*\n', page, re.MULTILINE)[0]
    exec(file, corners := {})
    source = Path(plan.__file__).read_text(encoding="utf-8")
    source = re.sub(r"^STAGES: .*\n", lambda found: found[0] + line, source, flags=re.MULTILINE)
    exec(source, edited := {"__name__": "plan", "corners": SimpleNamespace(**corners)})
    monkeypatch.setattr(plan, "AUTO", edited["AUTO"])
    x = cp.Variable(4, nonneg=True)
    result = rm.Problem(rm.Minimize(rm.card(x)), [cp.sum(x) == 1]).solve()
    assert result.rank == 1
    assert (result.stages[0].name, result.history[0].stage) == ("corners", "corners")
