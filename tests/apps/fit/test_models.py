"""Models that are unstable, discrete, algebraic or large, and bands."""

import json

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal, sparse

import rankmin as rm
from rankmin.io.frequency import read_response
from rankmin.io.writers import write_answer

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 1e4, 200)


def rod(cells, insulated=False):
    A = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(cells, cells)).tolil()
    if insulated:
        A[0, 0] = A[-1, -1] = -1
        return A.tocsc() * cells**2, np.eye(cells, 1) * cells, np.eye(1, cells, cells - 1)
    size = (cells + 1) ** 2
    return A.tocsc() * size, np.eye(cells, 1) * size, np.eye(1, cells, cells // 2)


def values(answer, omega=OMEGA):
    return answer.system.frequency_response(omega).ravel()


def test_an_unstable_pole_is_kept_and_counted():
    plant = 1 / (s - 1) + 1 / (s + 2) + 1e-4 / (s + 30) + 1e-4 / (s + 50)
    answer = rm.fit(plant, tol=0.01, parameter="z")
    assert_allclose(np.sort(answer.poles.real), [-2, 1], atol=0.05)
    assert (answer.order, answer.lower_bound, answer.passive) == (2, 2, False)
    assert np.abs(values(answer) - plant(1j * OMEGA)).max() <= 0.005
    assert answer.peak_gain == pytest.approx(np.abs(values(answer)).max(), rel=1e-3)
    assert "kept poles are 1" in str(answer)
    assert rm.fit(plant, rank=1).order == 1
    with pytest.raises(rm.InputError, match="SPICE"):
        answer.to_spice()
    with pytest.raises(rm.InputError, match="passivity cannot"):
        rm.fit(plant, tol=0.01, parameter="z", passive=True)


@pytest.mark.parametrize("kept", [1 / s, 1 / s**2, 1 / s**3, 1 / (s**2 + 4)])
def test_poles_on_the_axis_in_any_basis(kept):
    plant = ct.ss(kept + 1 / (s + 2) + 1e-4 / (s + 30))
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(plant.A.shape))[0]
    answer = rm.fit((Q.T @ plant.A @ Q, Q.T @ plant.B, plant.C @ Q), tol=0.01)
    assert (answer.order, answer.peak_gain) == (len(kept.poles()) + 1, np.inf)
    assert np.abs(values(answer) - plant(1j * OMEGA))[OMEGA > 0.1].max() <= 0.005


def test_a_hidden_unstable_state_is_not_counted():
    answer = rm.fit((np.diag([1.0, -1]), [[0.0], [1]], [[1.0, 1]]), tol=0.01)
    assert answer.order == 1
    assert "left out: 1" in str(answer)


@pytest.mark.parametrize("poles", [[0.9], [1, 0.9], [-1, 0.9], [0, 0, 1.2]])
def test_a_discrete_model_stays_discrete(poles, tmp_path):
    plant = ct.tf([1], np.poly(poles), 0.1) + ct.tf([1e-4], [1, 0.5], 0.1)
    answer = rm.fit(plant, tol=1e-3)
    reduced, z = answer.to_control(), np.exp(1j * np.linspace(0.01, 3.1, 99))
    assert (reduced.dt, answer.order) == (0.1, len(poles))
    assert np.abs(reduced(z) - plant(z)).max() < 0.1
    assert answer.peak_gain >= np.abs(reduced(z)).max() * (1 - 1e-6)
    write_answer(answer, path := tmp_path / "a.json")
    saved = json.loads(path.read_text())
    assert (saved["format_version"], saved["dt"]) == (3, 0.1)


def test_descriptor_models(tmp_path):
    """x1' = -x1 + x2 and 0 = -x2 + u give 1 / (s + 1)."""
    lag = {"E": np.diag([1.0, 0]), "A": [[-1.0, 1], [0, -1]], "B": [[0.0], [1]], "C": [[1.0, 0]]}
    io.savemat(path := tmp_path / "m.mat", lag)
    for model in (lag, read_response(path)):
        assert_allclose(values(rm.fit(model, tol=1e-6)), 1 / (1j * OMEGA + 1), atol=1e-6)
    with pytest.raises(rm.InputError, match="singular"):
        rm.fit(lag | {"A": np.diag([1.0, 0])}, tol=0.1)


def test_a_constraint_of_index_two():
    """Two masses that are tied together move as one."""
    A = [[-1.0, 0, 1], [0, -3, -1], [1, -1, 0]]
    answer = rm.fit({"E": np.diag([1.0, 1, 0]), "A": A, "B": np.eye(3, 1)}, tol=1e-6)
    assert_allclose(values(answer), 1 / (2j * OMEGA + 4), atol=1e-6)
    assert "no C" in str(answer)


def test_an_improper_model_needs_a_band():
    """A source across a capacitor and a resistor draws the current (s + 1) u."""
    circuit = {"E": np.diag([1.0, 0]), "A": [[-1.0, 1], [-1, 0]], "B": [[0.0], [1]]}
    omega = np.linspace(0.1, 10, 50)
    for model in (circuit, s + 1, signal.TransferFunction([1, 1], [1])):
        with pytest.raises(rm.InputError, match="improper"):
            rm.fit(model, tol=0.01)
        answer = rm.fit(model, tol=0.01, band=(0.1, 10))
        assert_allclose(values(answer, omega), 1j * omega + 1, atol=0.101)


def test_a_band_restricts_models_and_data(tmp_path):
    plant = 1 / (s + 1) + 1e5 * s / (s**2 + 1e5 * s + 1e14)
    assert rm.fit(plant, tol=0.01, band=(0, 100)).order == 1
    omega = np.geomspace(0.1, 1e7, 81)
    answer = rm.fit(omega, plant(1j * omega), tol=0.01, band=(0, 100), weights=np.ones(81))
    assert (answer.order, len(answer.response.omega)) == (1, 31)
    (path := tmp_path / "a.csv").write_text("kHz,re,im\n1,1,0\n2,1,0\n3,1,0\n")
    assert_allclose(read_response(path, band=(2, 3)).omega, [4e3 * np.pi, 6e3 * np.pi])
    for band, cause in (((2, 1), "LOW < HIGH"), ((1e8, 1e9), "no frequency")):
        with pytest.raises(rm.InputError, match=cause):
            rm.fit(omega, plant(1j * omega), tol=0.01, band=band)


def test_a_large_sparse_model():
    answer = rm.fit(rod(4001), tol=1e-3)
    assert np.abs(values(answer) - 0.5 / np.cosh(np.sqrt(1j * OMEGA) / 2)).max() < 6e-4
    assert answer.order <= 5
    assert "samples, and not at all frequencies" in str(answer)
    with pytest.raises(rm.InputError, match="100,000"):
        rm.fit(rod(100_001), tol=1e-3)


def test_a_large_model_keeps_its_integrator():
    answer, root = rm.fit(rod(2000, insulated=True), tol=1e-3), np.sqrt(1j * OMEGA)
    assert np.abs(values(answer) - 1 / (root * np.sinh(root))).max() < 2e-4
    assert np.abs(answer.poles).min() == 0


def test_a_narrow_resonance_of_a_large_model_is_found():
    A, B, C = rod(1601)
    A = sparse.block_diag([A, [[-0.01, 777], [-777, -0.01]]], format="csc")
    answer = rm.fit((A, np.r_[B, [[0.004], [0]]], np.c_[C, [[1, 0]]]), tol=0.01)
    assert abs(values(answer, [777]).item()) == pytest.approx(0.2, abs=0.006)


def test_a_large_free_structure_keeps_its_rigid_motion():
    K = -rod(800, insulated=True)[0]
    A = sparse.block_array([[None, sparse.eye_array(800)], [-K, -0.01 * K]])
    answer = rm.fit((A, np.eye(1600, 1, -800) * 800, np.eye(1, 1600, 799)), tol=0.01)
    omega = np.linspace(0.1, 30, 200)
    damped = 1 + 0.01j * omega
    root = 1j * omega / np.sqrt(damped)
    assert np.abs(values(answer, omega) - 1 / (damped * root * np.sinh(root))).max() < 0.07
    assert answer.response.kept.order == 2
