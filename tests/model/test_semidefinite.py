"""Semidefinite blocks that are large, structured, or not declared Hermitian."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

import rankmin as rm
from rankmin.apps.common.answer import Answer
from rankmin.apps.common.run import Run
from rankmin.apps.solve import Sdp
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.program.relaxation import relaxation
from rankmin.methods import conic, relaxing
from rankmin.methods.conic import backends


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def program_of(problem):
    return problem._build(True).program


def pencil(side, unknowns, is_complex=False):
    rng, x = np.random.default_rng(0), cp.Variable(unknowns)
    terms = complex_normal(rng, side, side, unknowns)
    terms = terms if is_complex else terms.real
    flat = (terms + terms.swapaxes(0, 1).conj()).reshape(-1, unknowns) @ x
    return (
        x,
        50 * np.eye(side) + cp.reshape(flat, (side, side), order="C"),
        rng.normal(size=unknowns),
    )


def test_a_beamformer_declared_complex_and_not_hermitian():
    h, w = complex_normal(np.random.default_rng(0), 3), cp.Variable((3, 3), complex=True)
    served = [w >> 0, cp.real(cp.trace(np.outer(h, h.conj()) @ w)) >= 1, rm.rank(w) <= 1]
    result = rm.Problem(rm.Minimize(cp.real(cp.trace(w))), served).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(1 / np.vdot(h, h).real, rel=1e-5)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", ["auto", "logdet"])
def test_a_hermitian_target_of_a_plain_variable(is_complex, method):
    root = complex_normal(np.random.default_rng(1), 4, 4)
    root = root if is_complex else root.real
    target, w = root @ root.conj().T, cp.Variable((4, 4), complex=is_complex)
    problem = rm.Problem(rm.Minimize(cp.sum_squares(w - target)), [w >> 0, rm.rank(w) <= 2])
    assert program_of(problem).blocks[0].is_psd
    least = np.sum(np.linalg.eigvalsh(target)[:2] ** 2)
    assert problem.solve(method).value == pytest.approx(least, rel=1e-5 if method == "auto" else 1)


@pytest.mark.parametrize(
    ("more", "hermitian"),
    [
        (lambda w, h: [cp.trace(h @ w) == 1], True),
        (lambda w, h: [cp.imag(cp.trace(h @ w)) == 0, cp.diag(w) == 1], True),
        (lambda w, h: [w[0, 1] == 0.1j, w[1, 0] == -0.1j], True),
        (lambda w, h: [w[0, 1] == 0.1j, w[1, 0] == 0.1j], False),
        (lambda w, h: [w[0, 1] == 1, w[1, 0] == 0], False),
        (lambda w, h: [cp.trace(w) == 1j], False),
        (lambda w, h: [cp.imag(cp.trace(w)) >= 1], False),
        (lambda w, h: [cp.abs(w[0, 1] - 2) <= 1], False),
        (lambda w, h: [cp.real(w[0, 1]) == 1, rm.card(w) <= 3], False),
    ],
)
def test_only_an_invariant_problem_is_made_hermitian(more, hermitian):
    root, w = complex_normal(np.random.default_rng(2), 3, 3), cp.Variable((3, 3), complex=True)
    problem = rm.Problem(rm.Minimize(rm.rank(w)), [w >> 0, *more(w, root @ root.conj().T)])
    assert program_of(problem).blocks[0].is_psd == hermitian
    if hermitian:
        assert problem.solve().rank == 1


@pytest.mark.parametrize(
    "cost",
    [
        lambda w: w[0, 1] + cp.trace(w),
        lambda w: cp.sum_squares(w - np.array([[1e6, 1], [0, 1e6]])),
        lambda w: cp.sum_squares(np.diag([1, 2]) @ w),
        lambda w: cp.sum(cp.huber(w + np.array([[9, 8], [7, 9]]))),
    ],
)
def test_a_cost_that_reads_the_skew_part_keeps_it(cost):
    w = cp.Variable((2, 2))
    problem = rm.Problem(rm.Minimize(cost(w)), [w >> 0, rm.rank(w) <= 1])
    assert not program_of(problem).blocks[0].is_symmetric


@pytest.mark.parametrize(("side", "is_complex"), [(50, False), (26, True)])
def test_a_large_inequality_is_proved_by_its_own_multipliers(side, is_complex, monkeypatch):
    x, matrix, cost = pencil(side, 10, is_complex)
    convex = [matrix >> 0, cp.sum(x) == 0.1, x[0] <= -0.01]
    least = cp.Problem(cp.Minimize(cost @ x), convex).solve(cp.SCS, eps=1e-7)
    monkeypatch.setattr(relaxing, "affordable", lambda *_: False)
    monkeypatch.setattr(relaxing, "work", lambda *_: 100.0)
    result = rm.Problem(rm.Minimize(cost @ x), [*convex, rm.rank(matrix) <= side - 1]).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(least, rel=1e-5)


def test_a_set_up_that_would_overrun_is_not_begun(monkeypatch):
    monkeypatch.setattr(backends, "_HAS_DENSE_SCS", False)
    x, matrix, cost = pencil(200, 8)
    convex = relaxation(program_of(rm.Problem(rm.Minimize(cost @ x), [matrix >> 0])))
    solver = conic.Conic(convex, "SCS")
    solver._backend = lambda *_: pytest.fail("the set-up began")
    with pytest.raises(OutOfTime):
        solver.solve(cost, Clock(0.5))


def test_a_plain_sdp_of_side_101():
    """The Lovasz number of an odd cycle."""
    side = 101
    x, i = cp.Variable((side, side), PSD=True), np.arange(side)
    result = rm.Problem(rm.Maximize(cp.sum(x)), [cp.trace(x) == 1, x[i, i - 1] == 0]).solve()
    cosine = np.cos(np.pi / side)
    assert result.status == "optimal"
    assert result.value == pytest.approx(side * cosine / (1 + cosine), rel=1e-6)


@pytest.mark.parametrize("in_unknowns", [False, True])
def test_a_banded_program_is_split_into_cliques_on_either_side(in_unknowns):
    root = np.triu(np.tril(np.random.default_rng(3).normal(size=(60, 60)), 2))
    data, t, x = root + root.T, cp.Variable(), cp.Variable((60, 60), PSD=True)
    value, rules = (t, [t * np.eye(60) >> data]) if in_unknowns else (cp.trace(data @ x), [])
    sense = rm.Minimize if in_unknowns else rm.Maximize

    def solved(*more):
        program = program_of(rm.Problem(sense(value), [*rules, *more]))
        reply, bound = conic.on_cliques(relaxation(program), program.cost).bound(
            program.cost, Clock()
        )
        return reply.report.name, abs(bound + program.offset)

    usual = [] if in_unknowns else [cp.trace(x) == 1, x[0, 0] + x[1, 1] <= 1]
    assert solved(*usual) == ("SOLVED", pytest.approx(np.linalg.eigvalsh(data)[-1], rel=1e-6))
    empty = [t * np.eye(60) << -np.eye(60)] if in_unknowns else [cp.trace(x) == 1, x[0, 1] >= 0.6]
    assert solved(*empty) == ("EMPTY", np.inf)


def test_a_tall_dense_inequality_without_a_rank_term():
    """The largest eigenvalue of a dense matrix, in a dense basis."""
    first, second = np.random.default_rng(5).normal(size=(2, 70, 70))
    data, metric, t = first + first.T, second @ second.T + 70 * np.eye(70), cp.Variable()
    result = rm.Problem(rm.Minimize(t), [t * metric >> data]).solve()
    assert result.value == pytest.approx(scipy.linalg.eigvalsh(data, metric)[-1], rel=1e-6)


def test_a_dense_inequality_is_not_split():
    x, matrix, cost = pencil(60, 3)
    program = program_of(rm.Problem(rm.Minimize(cost @ x), [matrix >> 0]))
    assert conic.on_cliques(relaxation(program), program.cost) is None


def test_a_stage_that_ran_out_of_its_share_is_reported():
    run = Run(time_limit=100)
    run.note_stop("time limit", share=0.5)
    assert "share of the time limit" in Answer.ruled(run.journal, [], None).stop_reason


def test_a_large_dense_dual_is_solved_on_its_factors(monkeypatch):
    """The best cut of a bipartite graph takes every edge, and so does its relaxation."""
    side, rng = 160, np.random.default_rng(4)
    edges = np.zeros((side, side))
    edges[:80, 80:] = rng.random((80, 80)) < 0.4
    laplacian = np.diag((edges + edges.T).sum(axis=0)) - edges - edges.T
    units = sparse.eye_array(side**2, format="csc")[:, :: side + 1]
    maps = sparse.csr_array(sparse.hstack([laplacian.reshape(-1, 1) / 4, units]))
    monkeypatch.setattr(relaxing, "affordable", lambda *_: False)
    found = rm.solve(Sdp(np.ones(side), (side,), (maps,)), within=0.1, dual=True)
    assert (found.rank, found.warnings) == (1, ())
    assert found.optimum == pytest.approx(edges.sum(), rel=1e-6)
    assert np.diag(found.matrices[0]) == pytest.approx(1)
