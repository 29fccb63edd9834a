"""Ctrl-C and the time limit, both simulated, in every application."""

from functools import partial
from itertools import count

import numpy as np
import pytest
from pypower.api import case9
from scipy import signal, sparse
from scipy.spatial.distance import pdist

import rankmin as rm
from rankmin.apps.factor.rotation import ROTATIONS
from rankmin.core import clock as clocks
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import LevenbergMarquardt
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.duality import dual_bound
from rankmin.lti.margins import decays_firmly
from rankmin.lti.systems import System


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def low_rank(rows, columns, rank, noise=0.0):
    return normal(rows, rank) @ normal(rank, columns, seed=1) + noise * normal(
        rows, columns, seed=2
    )


def calls():
    table = np.where(normal(12, 10, seed=3) > 0.7, np.nan, low_rank(12, 10, 2, 0.1))
    u, omega, steps = normal(200), np.linspace(0.1, 5, 40), 1 - 0.7 ** np.arange(1, 21)
    y = signal.lfilter([0, 1], [1, -1.2, 0.5], u) + 0.05 * normal(200, seed=1)
    response = 1 / (1j * omega + 1) + 1 / (4 - omega**2 + 0.4j * omega)
    chain = np.eye(3, k=1), np.eye(3)[:, 2:], np.eye(3)[:1]
    weights, phases = np.arange(11.0, 19) ** 2, np.exp(1j * normal(6))
    blocks = [np.array([-np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]]])]
    return {
        "approximate": partial(rm.approximate, y[:30], "hankel", rank=2),
        "complete": partial(rm.complete, table, rank=2),
        "sparse": partial(rm.sparse, normal(20, 60), normal(20, seed=1), rank=6),
        "factor": partial(rm.factor, np.cov(low_rank(8, 50, 2, 0.3)), rank=2),
        "embed": partial(rm.embed, pdist(normal(8, 3)), rank=2),
        "identify": partial(rm.identify, u, y, rank=2),
        "fit": partial(rm.fit, omega, response, rank=2),
        "realize": partial(rm.realize, steps - 0.01, steps + 0.01),
        "controller": partial(rm.controller, chain),
        "powerflow": partial(rm.powerflow, case9()),
        "knapsack": partial(rm.knapsack, weights + 30, weights, 700),
        "subset_sum": partial(rm.subset_sum, [3, 5, 9, 14], 17),
        "lcp": partial(rm.lcp, np.eye(3) + 0.1 * normal(3, 3), normal(3)),
        "phase": partial(rm.phase, np.abs(np.fft.fft(normal(6)))),
        "unit_modulus": partial(rm.unit_modulus, normal(2, 6), normal(2, 6) @ phases),
        "solve": partial(rm.solve, [1.0, 0.0], blocks, within=0.1),
    }


@pytest.mark.parametrize("name", calls())
def test_ctrl_c_after_a_verified_point_returns_a_point(name):
    pressed = []

    def press(step):
        if step.verified and not pressed:
            pressed.append(step)
            raise KeyboardInterrupt

    answer = calls()[name](progress=press)
    assert pressed
    assert answer.status.verified
    assert answer.stop_reason == "interrupted" or answer.status == "optimal"


@pytest.mark.parametrize("name", calls())
def test_ctrl_c_at_the_first_look_at_the_clock_gives_an_answer(name, monkeypatch):
    looks = count()

    def check(clock):
        if not next(looks):
            raise KeyboardInterrupt
        real(clock)

    real = Clock.check
    monkeypatch.setattr(Clock, "check", check)
    answer = calls()[name]()
    assert answer.status != "infeasible"
    assert answer.stop_reason == "interrupted" or not next(looks)


@pytest.mark.parametrize("name", ["approximate", "complete", "factor", "embed", "identify"])
def test_ctrl_c_in_the_first_refinement_returns_its_iterate(name, monkeypatch):
    monkeypatch.setattr(LevenbergMarquardt, "step", interrupt)
    answer = calls()[name]()
    assert (answer.status, answer.size, answer.stop_reason) == ("feasible", 2, "interrupted")
    assert answer.error < 1


@pytest.mark.parametrize("name", ["sparse", "identify"])
def test_ctrl_c_in_the_fit_after_validation_keeps_the_choice(name, monkeypatch):
    call, looks, last = calls()[name], count(), None

    def check(clock):
        if next(looks) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Clock, "check", check)
    whole = call.func(*call.args, validate=True)
    looks, last = count(), next(looks) - 1
    answer = call.func(*call.args, validate=True)
    assert (answer.size, answer.stop_reason) == (whole.size, "interrupted")


def interrupt(*arguments, **keywords):
    raise KeyboardInterrupt


def test_ctrl_c_in_the_rotation_keeps_the_factors(monkeypatch):
    monkeypatch.setitem(ROTATIONS, "varimax", interrupt)
    covariance = low_rank(9, 9, 2) @ low_rank(9, 9, 2).T + np.eye(9)
    answer = rm.factor(covariance, tol=1e-6)
    fitted = answer.loadings @ answer.loadings.T + np.diag(answer.uniquenesses)
    assert np.linalg.norm(fitted - covariance) <= 1e-6 * np.linalg.norm(covariance)
    assert answer.rotation == "none"
    assert "there was no time for the varimax rotation" in answer.warnings


def test_ctrl_c_in_the_margins_keeps_the_controller(monkeypatch):
    monkeypatch.setattr("rankmin.apps.controller.answer.loop_margins", interrupt)
    answer = rm.controller(([[1.0]], [[1.0]], [[1.0]]))
    assert answer.closed_loops[0].margin > 0
    assert answer.disk_margin is None
    assert "there was no time for the margins" in answer.warnings


def test_ctrl_c_while_a_model_is_lowered_keeps_the_greedy_choice(monkeypatch):
    monkeypatch.setattr(rm.Problem, "solve", interrupt)
    answer = calls()["knapsack"]()
    assert 0 < answer.weights @ answer.chosen <= 700
    assert answer.stop_reason == "interrupted"


@pytest.mark.parametrize("wish", [{"tol": 0.01}, {"rank": 3}])
def test_a_sketch_stands_in_for_an_svd_that_would_be_late(wish, monkeypatch):
    def seconds(shape, *_):
        return 1e6 if min(shape) > 50 else 0

    monkeypatch.setattr("rankmin.apps.common.lowrank.svd_seconds", seconds)
    matrix = low_rank(80, 60, 3, 1e-3)
    answer = rm.approximate(matrix, time_limit=100, **wish)
    assert (answer.status, answer.rank, answer.stop_reason) == ("feasible", 3, "time limit")
    assert np.linalg.norm(answer.matrix - matrix) < 0.01 * np.linalg.norm(matrix)


def test_a_bound_that_would_be_late_is_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr("rankmin.apps.sparse.problem.svd_seconds", lambda *_: 1e6)
    A = normal(20, 10)
    answer = rm.sparse(A, A[:, 2] - A[:, 7], time_limit=100)
    assert list(np.flatnonzero(answer.x)) == [2, 7]
    assert "there was no time for the best lower bound" in answer.warnings


def test_multipliers_are_not_corrected_once_the_time_is_up(monkeypatch):
    at_least_one = ConvexSet(sparse.csr_array([[-1.0]]), np.array([-1.0]), Cones(nonneg=1))
    bound = partial(dual_bound, at_least_one, np.ones(1), np.array([0.9]))
    assert 0.89 < bound(clock=Clock()) <= 1
    monkeypatch.setattr(clocks, "_LATENESS", 0.0)
    assert bound(clock=Clock(0)) == -np.inf


@pytest.mark.parametrize("dt", [None, 1.0])
@pytest.mark.parametrize(("coupling", "firm"), [(0.1, True), (3.0, True), (100.0, False)])
def test_firm_decay_of_a_jordan_block(dt, coupling, firm):
    """Its distance from instability is about `0.5**10 / coupling**9`."""
    A = (0.5 if dt else -0.5) * np.eye(10) + coupling * np.eye(10, k=1)
    turn = np.linalg.qr(normal(10, 10))[0]
    system = System(turn @ A @ turn.T, np.ones((10, 1)), np.ones((1, 10)), np.zeros((1, 1)), dt)
    assert decays_firmly(system) == firm
