"""Every model is simulated again with SciPy."""

import control
import numpy as np
import pytest
from cli_support import rankmin
from numpy.testing import assert_allclose
from scipy import signal

import rankmin as rm

POLES = np.array([[0.7, 0.5, 0], [-0.5, 0.7, 0], [0, 0, 0.9]])


def error(model, u, y):
    system = (*(np.array(model[name]) for name in "ABCD"), 1)
    simulated = signal.dlsim(system, u - model["u_offset"], x0=model["x0"])[1] + model["y_offset"]
    assert np.abs(np.linalg.eigvals(model["A"])).max() < 1
    return np.linalg.norm(simulated - y) / np.linalg.norm(y - y.mean(axis=0))


def record(seed, inputs, outputs, noise):
    rng = np.random.default_rng(seed)
    B, C = rng.uniform(0.5, 1, (3, inputs)), rng.uniform(-1, 1, (outputs, 3))
    u = 5 + rng.standard_normal((250, inputs))
    y = 30 + signal.dlsim((POLES, B, C, np.zeros((outputs, inputs)), 1), u, x0=[3, -2, 1])[1]
    return u, y + noise * (y - y.mean(axis=0)).std() * rng.standard_normal(y.shape)


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 2), (1, 3)])
@pytest.mark.parametrize("method", ["auto", "logdet"])
def test_a_noisy_record_with_offsets_and_a_start(inputs, outputs, method):
    u, y = record(0, inputs, outputs, 0.01)
    answer = rm.identify(u, y, tol=0.012, method=method)
    assert answer.lower_bound <= answer.order == 3
    assert error(vars(answer), u, y) == pytest.approx(answer.error)
    assert answer.error <= 0.012


def test_an_exact_record_gives_the_poles():
    answer = rm.identify(*record(1, 1, 2, 0), tol=0)
    assert answer.status == "optimal"
    assert_allclose(np.poly(answer.A), np.poly(POLES), atol=1e-7)


def test_a_tolerance_below_the_noise_reports_the_least_error():
    u, y = record(2, 1, 1, 0.2)
    answer = rm.identify(u[:60], y[:60], tol=1e-3)
    assert answer.status == "not_found"
    assert 1e-3 < answer.error < 0.3


def test_a_response_from_python_control():
    system = control.ss([[0.5]], [[1]], [[2]], 0, dt=0.1)
    u = np.random.default_rng(0).standard_normal(40)
    answer = rm.identify(control.forced_response(system, None, u), rank=1)
    assert_allclose([answer.dt, answer.A.item(), (answer.C @ answer.B).item()], [0.1, 0.5, 2])


@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "tol", "most"),
    [
        ("dryer", [1], [2], 0.1, 4),
        ("robot_arm", [1], [2], 0.05, 4),
        ("exchanger", [2], [3], 0.22, 3),
        ("CD_player_arm", [1, 2], [3, 4], 0.22, 12),
    ],
)
def test_measured_records(data, name, inputs, outputs, tol, most):
    path, listed = data / "responses" / f"{name}.dat", lambda columns: ",".join(map(str, columns))
    flags = ("--inputs", listed(inputs), "--outputs", listed(outputs), "--tol", tol, "--json")
    found, table = rankmin("identify", path, *flags).json, np.loadtxt(path)
    assert found["order"] <= most
    assert error(found, table[:, np.subtract(inputs, 1)], table[:, np.subtract(outputs, 1)]) <= tol


def test_a_short_record_gets_its_second_state_with_a_warning():
    u = np.random.default_rng(0).standard_normal(9)
    y = signal.lfilter([0, 1, 0.5], np.poly([0.8, -0.6]), u)
    answer = rm.identify(u, y, tol=1e-6)
    assert_allclose(np.sort(np.linalg.eigvals(answer.A)), [-0.6, 0.8], atol=1e-4)
    assert any("says little" in text for text in answer.warnings)
