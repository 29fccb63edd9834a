"""Records under feedback, without inputs, with a poor input and from many sensors."""

import json

import numpy as np
import pytest
from cli_support import rankmin
from scipy import signal

import rankmin as rm
from rankmin.apps.identify.states import Signals, StateFit
from rankmin.plots.identify import plot_identification


def loop(pole, gain, noise, seed=0, samples=2500, delay=0):
    """`y+ = pole * y + 0.5 * u + e` under `u = r - gain * y`, around an operating point."""
    rng, u, y = np.random.default_rng(seed), np.zeros(samples), np.zeros(samples)
    for k in range(samples):
        y[k] = pole * y[k - 1] + 0.5 * u[k - 1 - delay] + noise * rng.normal()
        u[k] = rng.normal() - gain * y[k]
    return u + 40, y + 300


def vibration(samples, seed=0):
    """Modes of 3, 7 and 12 Hz with 2% damping, at six noisy sensors and 100 samples a second."""
    rng, rates = np.random.default_rng(seed), 2 * np.pi * np.array([3, 7, 12]) * (-0.02 + 1j)
    pairs = [np.poly([pole, pole.conjugate()]).real for pole in np.exp(rates / 100)]
    modes = np.transpose([signal.lfilter([1], a, rng.normal(size=samples)) for a in pairs])
    shapes = rng.normal(size=(3, 6))
    return modes / modes.std(axis=0) @ shapes + 0.3 * rng.normal(size=(samples, 6)), shapes


def test_feedback_is_noticed_and_noise_mends_it():
    u, y = loop(0.9, 0.8, 0.5)
    assert any("feedback" in w and "--noise" in w for w in rm.identify(u, y, rank=1).warnings)
    answer = rm.identify(u, y, validate=True, noise=True)
    assert (answer.order, answer.warnings) == (1, ())
    assert (answer.A.item(), (answer.C @ answer.B).item()) == pytest.approx((0.9, 0.5), abs=0.03)
    assert (answer.C @ answer.K).item() == pytest.approx(0.9, abs=0.06)
    assert (answer.D.item(), answer.noise_covariance.item()) == pytest.approx((0, 0.25), abs=0.02)
    assert answer.to_control().poles().item() == pytest.approx(answer.A.item())


def test_an_open_loop_with_coloured_noise_is_no_feedback():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 400), 5)
    y = signal.lfilter([0, 1], [1, -0.8], u) + signal.lfilter(
        [0.3], [1, -0.5], rng.normal(size=2000)
    )
    assert rm.identify(u, y, rank=1).warnings == ()


def test_predictions_follow_the_innovation_form():
    u, y = loop(1.05, 0.6, 0.1, samples=600)
    y[100:104] = np.nan
    answer = rm.identify(u, y, tol=0.2, noise=True)
    assert (answer.status, answer.A.item()) == ("optimal", pytest.approx(1.05, abs=0.02))
    state, predicted = answer.x0, []
    for drive, measured in zip(u - answer.u_offset, y - answer.y_offset, strict=True):
        predicted.append((answer.C @ state).item())
        miss = np.nan_to_num(measured - predicted[-1])
        state = answer.A @ state + answer.B[:, 0] * drive + answer.K[:, 0] * miss
    predicted += answer.y_offset
    assert answer.predict()[:, 0] == pytest.approx(predicted)
    assert answer.error == pytest.approx(np.sqrt(np.nanmean((predicted - y) ** 2)) / np.nanstd(y))
    u, y = loop(1.05, 0.6, 0.1, seed=1, samples=600)
    assert np.std(answer.predict(u, y)[:, 0] - y) == pytest.approx(0.1, rel=0.1)


def test_several_records_a_delay_and_a_check():
    u, y = zip(*(loop(0.8, 0.2, 0.2, seed, 700, delay=3) for seed in range(3)), strict=True)
    options = {"noise": True, "delay": "auto", "check": (u[2], y[2])}
    answer = rm.identify(u[:2], y[:2], validate=True, **options)
    assert (answer.order, answer.delay, answer.initial_states.shape) == (1, (3,), (2, 1))
    assert answer.check_error == pytest.approx(0.2 / np.std(y[2]), rel=0.1)
    assert np.isnan(answer.predict(u[2], y[2])[:, 0]).tolist() == [True] * 3 + [False] * 697


def test_three_modes_from_six_noisy_sensors():
    y, shapes = vibration(6000)
    answer = rm.identify(None, y, validate=True, dt=0.01)
    modes = answer.modes()
    assert modes.frequency.tolist() == pytest.approx([3, 7, 12], rel=0.01)
    assert modes.damping.tolist() == pytest.approx([0.02] * 3, rel=0.5)
    for found, true in zip(modes.iloc[:, 2:].to_numpy(), shapes, strict=True):
        assert found == pytest.approx(true / true[np.abs(true).argmax()], abs=0.05)
    assert "Hz" in str(answer)
    measured, modelled = (line.get_ydata() for line in plot_identification(answer).axes[-1].lines)
    assert np.median(measured / modelled) == pytest.approx(1, abs=0.1)


def test_the_command_takes_outputs_alone(tmp_path):
    np.savetxt(tmp_path / "bridge.csv", vibration(1500)[0], delimiter=",")
    words = ["identify", tmp_path / "bridge.csv", "--outputs", "1-6", "--rank", "6", "--dt", "0.01"]
    for name in ("model.json", "model.mat", "model.csv"):
        assert rankmin(*words, "--output", tmp_path / name).code == 0
    saved = json.loads((tmp_path / "model.json").read_text())
    assert np.shape(saved["K"]) == np.shape(saved["noise_covariance"]) == (6, 6)
    assert [mode["frequency"] for mode in saved["modes"]] == pytest.approx([3, 7, 12], rel=0.03)


def test_the_modes_of_a_fit():
    omega = np.geomspace(1, 1000, 80)
    s = 1j * omega
    modes = rm.fit(omega, 900 / (s**2 + 6 * s + 900) + 5 / (s + 5), tol=1e-6).modes()
    assert (2 * np.pi * modes.frequency).tolist() == pytest.approx([5, 30])
    assert modes.damping.tolist() == pytest.approx([1, 0.1])


def test_one_sine_is_too_little():
    u = 5 * np.sin(0.3 * np.arange(500))
    y = signal.lfilter([0, 1, 0.5], [1, -1.2, 0.7], u) + np.random.default_rng(0).normal(
        0, 0.01, 500
    )
    warnings = rm.identify(u[200:], y[200:], validate=True).warnings
    assert any("about 1 frequency" in warning for warning in warnings)


@pytest.mark.parametrize(("noise", "words"), [(False, "past inputs"), (True, "residuals")])
def test_an_order_that_is_too_low_shows_in_the_residuals(noise, words):
    rng = np.random.default_rng(0)
    u = rng.normal(size=800)
    y = signal.lfilter([0, 1, 0.5], [1, -1.2, 0.7], u) + rng.normal(0, 0.1, 800)
    assert any(words in warning for warning in rm.identify(u, y, rank=1, noise=noise).warnings)


def test_thirty_sensors_with_gaps():
    rng = np.random.default_rng(0)
    u, angles = rng.normal(size=(4000, 2)), np.linspace(0.3, 2.5, 6)
    filters = ([1, -1.9 * np.cos(angle), 0.9025] for angle in angles)
    y = np.transpose([signal.lfilter([0, 1, 0], a, u @ rng.normal(size=2)) for a in filters])
    y = y @ rng.normal(size=(6, 30))
    y[500:510, 3] = y[900:905] = np.nan
    answer = rm.identify(u, y, rank=12)
    assert answer.error < 1e-3
    assert np.sort(np.angle(answer.system.poles))[6:] == pytest.approx(angles, abs=1e-4)


@pytest.mark.parametrize("noise", [False, True])
def test_no_time_is_no_finding(noise):
    answer = rm.identify(
        *loop(0.9, 0.8, 0.5, samples=300), validate=True, noise=noise, time_limit=0
    )
    assert (answer.status, answer.order) == ("not_found", None)
    assert "time limit" in answer.stop_reason
    assert "the time ran out" in answer.warnings[0]


def test_the_accumulated_gradient_is_that_of_the_misfit():
    rng, counted = np.random.default_rng(0), np.arange(60) % 7 > 0
    tables = (rng.normal(size=(60, width)) for width in (2, 1, 3))
    signals = Signals(*tables, counted, [slice(0, 25), slice(25, 60)], rng.normal(size=(3, 3)))
    blocks = [0.4 * rng.normal(size=(side, side)) for side in (2, 1)]
    fit = StateFit(signals, blocks, rng.normal(size=(3, 4)), 0.99)
    step = 1e-6 * rng.normal(size=17)
    change = (fit.moved(step).misfit ** 2 - fit.moved(-step).misfit ** 2) / 4
    assert fit.quadratic().gradient @ step == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize("option", [{"drift": True}, {"method": "logdet"}])
def test_what_noise_does_not_take_is_refused(option):
    with pytest.raises(rm.InputError, match=f"leave out {next(iter(option))}"):
        rm.identify(*loop(0.9, 0.8, 0.5, samples=50), rank=1, noise=True, **option)


def test_an_unstable_plant_with_a_slow_predictor_is_validated():
    rng, x = np.random.default_rng(0), 0.0
    y, u = 0.01 * rng.normal(size=1500), np.repeat(rng.choice([-1.0, 1.0], 300), 5)
    for k in range(len(y)):
        y[k] += x
        u[k] -= 0.6 * y[k]
        x = 1.05 * x + 0.5 * u[k]
    answer = rm.identify(u, y, validate=True, noise=True)
    assert np.linalg.eigvals(answer.A) == pytest.approx([1.05], abs=0.01)
