"""Integer programs and branching, against enumeration and planted points."""

import _thread
import os
import threading
from itertools import combinations, product
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.regions import Sectors, VectorBox
from rankmin.core.proofs.intervals import Intervals
from rankmin.core.proofs.signs import sign_bound
from rankmin.io.matpower import read_case
from rankmin.methods.stages.exact import highs, signs


def _choices(count, low=0.0):
    return np.array(list(product((low, 1.0), repeat=count)))


def test_the_smallest_cover_is_proved_by_default():
    covers = np.random.default_rng(1).random((25, 12)) < 0.3
    covers[np.arange(25), np.arange(25) % 12] = True
    every = _choices(12)
    least = every[(every @ covers.T >= 1).all(axis=1)].sum(axis=1).min()
    x = cp.Variable(12, nonneg=True)
    result = rm.Problem(rm.Minimize(rm.card(x)), [x <= 1, covers @ x >= 1]).solve()
    assert (result.status, result.rank, result.lower_bound) == ("optimal", least, least)


def test_a_knapsack_is_proved_by_default():
    rng, every = np.random.default_rng(2), _choices(14)
    weights = rng.integers(100, 200, 14)
    values = weights + rng.integers(20, size=14)
    answer = rm.knapsack(values, weights, 1000)
    assert (answer.status, answer.value) == (
        "optimal",
        (every @ values)[every @ weights <= 1000].max(),
    )


@pytest.mark.parametrize("seed", range(3))
def test_weights_of_many_decades_give_no_false_bound(seed):
    rng, every = np.random.default_rng(seed), _choices(14)
    weights = np.round(10 ** rng.uniform(0, 9, 14))
    values, room = weights + rng.integers(5, size=14), every[rng.integers(len(every))] @ weights
    best = (every @ values)[every @ weights <= room].max()
    assert rm.knapsack(values, weights, room).value_bound >= best


@pytest.mark.parametrize("kind", ["free", "equation", "inequality", "quadratic", "variable"])
def test_a_binary_quadratic_cost_is_closed(kind):
    rng, every, lift = np.random.default_rng(3), _choices(15), rm.Lift(15, binary=True)
    P, R, t = *rng.standard_normal((2, 15, 15)), cp.Variable()
    constraints, allowed = {
        "free": ([], np.ones(len(every), bool)),
        "equation": ([cp.sum(lift.x) == 4], every.sum(axis=1) == 4),
        "inequality": ([R[0] @ lift.x <= -3], every @ R[0] <= -3),
        "quadratic": ([lift.quadratic(R) <= -9], (every @ R * every).sum(axis=1) <= -9),
        "variable": ([R[0] @ lift.x + 1 <= t, t <= -2], every @ R[0] <= -3),
    }[kind]
    result = lift.problem(rm.Minimize(lift.quadratic(P) + 7), constraints).solve(gap=0)
    least = (every @ P * every).sum(axis=1)[allowed].min() + 7
    assert result.status == "optimal"
    assert result.value == pytest.approx(least)
    assert result.value_bound <= least + 1e-9


def test_a_parity_that_no_choice_has_is_infeasible():
    lift = rm.Lift(8, binary=True)
    problem = lift.problem(None, [2 * cp.sum(lift.x) == 7])
    assert problem.solve(rm.methods.Auto(0.02), gap=0).status == "infeasible"


def test_the_bound_on_signs_holds_however_early_it_stops():
    rng, every = np.random.default_rng(4), _choices(9, -1.0)
    C, A = (own + own.T for own in rng.standard_normal((2, 9, 9)))
    least = (every @ C * every).sum(axis=1)[(every @ A * every).sum(axis=1) <= 0].min()
    bounds = [sign_bound(C, A[None], enough)[0] for enough in (5 * least, 1.2 * least, least, 0)]
    assert max(bounds) <= least
    assert max(bounds) >= 1.5 * least


def test_ctrl_c_keeps_the_least_open_bound(monkeypatch):
    rng, every, calls = np.random.default_rng(5), _choices(17, -1.0), []

    def interrupting(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return sign_bound(*arguments)

    monkeypatch.setattr(signs, "sign_bound", interrupting)
    P, lift = rng.standard_normal((17, 17)), rm.Lift(17, unit_modulus=True)
    result = lift.problem(rm.Minimize(lift.quadratic(P))).solve(gap=0)
    assert (result.status, result.stop_reason) == ("feasible", "interrupted")
    assert result.value_bound <= (every @ P * every).sum(axis=1).min() <= result.value + 1e-9


def test_ctrl_c_stops_highs(monkeypatch):
    """Market split problems (Cornuejols and Dawande, 1999) keep it busy for hours."""
    A, lift = np.random.default_rng(6).integers(100, size=(6, 50)), rm.Lift(50, binary=True)

    class Interrupting(threading.Thread):
        def run(self):
            threading.Timer(0.05, _thread.interrupt_main).start()
            super().run()

    monkeypatch.setattr(highs, "Thread", Interrupting)
    problem = lift.problem(rm.Minimize(lift.x[0]), [A @ lift.x == A.sum(axis=1) // 2])
    result = problem.solve(rm.methods.Auto(0.02), persist=True, time_limit=60)
    assert result.stop_reason == "interrupted"


@pytest.mark.parametrize("kind", ["box", "real", "complex"])
def test_regions_never_lose_a_vector(kind):
    rng = np.random.default_rng(7)
    pattern = EntryPattern.of(5, *np.triu_indices(5), kind == "complex")

    def draw():
        v = rng.uniform(-1, 1, 5) * (np.exp(7j * rng.random(5)) if kind == "complex" else 1)
        return pattern.cells(np.r_[1, v[1:]])

    def holds(region, cells):
        A, b = region.rows()
        return (A @ cells <= b + 1e-12).all()

    for _ in range(4):
        cells, ones, half = draw(), np.ones(5), np.full(10, np.pi)
        region = Sectors(pattern, 0 * ones, ones, -half, half)
        if kind == "box":
            region = VectorBox(pattern, 0, 1.0, -ones, ones)
        for _ in range(12):
            blurred = (cells + draw() + draw()) / 3
            if kind == "box":
                region = region.cutting(draw() - 0.8) or region
            region = next(part for part in region.split(blurred) if holds(part, cells))
            gauges = region.gauges() @ cells
            below, above = rng.exponential(0.5, (2, len(gauges)))
            region = region.narrowed(Intervals(gauges - below, gauges + above))
            assert holds(region, cells)


def test_a_concave_cost_on_a_polytope_is_closed():
    rng, lift = np.random.default_rng(8), rm.Lift(3)
    A, b = np.r_[np.eye(3), -np.eye(3), rng.standard_normal((4, 3))], rng.uniform(1, 2, 10)
    faces = [list(rows) for rows in combinations(range(10), 3)]
    corners = [np.linalg.solve(A[r], b[r]) for r in faces if abs(np.linalg.det(A[r])) > 1e-9]
    most = max(x @ x for x in corners if (A @ x <= b + 1e-9).all())
    problem = lift.problem(rm.Maximize(cp.sum(lift.moduli)), [A @ lift.x <= b], products=False)
    result = problem.solve(gap=0)
    assert result.status == "optimal"
    assert result.value == pytest.approx(most, rel=3e-6)


def test_a_power_case_with_a_gap_is_closed():
    path = Path(os.environ.get("RANKMIN_DATA", "")) / "power" / "pglib_opf_case3_lmbd.m"
    if not path.exists():
        pytest.skip("needs RANKMIN_DATA")
    answer = rm.powerflow(read_case(path), gap=0)
    assert answer.status == "optimal"
    assert answer.cost == pytest.approx(5812.64, abs=0.01)
