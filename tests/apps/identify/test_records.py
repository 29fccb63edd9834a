"""Several records, gaps, delays and drifts, against planted systems."""

import control
import numpy as np
import pandas as pd
import pytest
from cli_support import rankmin
from scipy import signal

import rankmin as rm

DENOMINATOR = [1, -1.4, 0.6]


def experiment(seed, samples=200, delay=0, noise=0.0):
    """It begins in motion."""
    rng = np.random.default_rng(seed)
    u = 3 + rng.normal(size=samples + 50)
    y = 80 + signal.lfilter(np.r_[np.zeros(1 + delay), 1, 0.3], DENOMINATOR, u)
    return u[50:], y[50:] + noise * rng.normal(size=samples)


def test_records_share_a_model_and_not_a_state():
    u, y = zip(*(experiment(seed, 40 + 10 * seed) for seed in range(3)), strict=True)
    answer = rm.identify(u, y, tol=0)
    assert (answer.status, answer.initial_states.shape) == ("optimal", (3, 2))
    assert np.poly(answer.A) == pytest.approx(DENOMINATOR, abs=1e-6)
    assert answer.simulate(u[2], answer.initial_states[2]).ravel() == pytest.approx(y[2])


def test_missing_outputs_are_left_out_and_filled():
    u, y = experiment(0)
    gaps = (np.random.default_rng(1).random(200) < 0.15) | (np.abs(np.arange(200) - 90) < 15)
    answer = rm.identify(u, np.where(gaps, np.nan, y), tol=1e-8)
    assert (answer.status, answer.order) == ("optimal", 2)
    assert answer.simulate().ravel() == pytest.approx(y)


@pytest.mark.parametrize("delay", [12, "auto"])
def test_a_delay_costs_no_states(delay):
    u, y = experiment(0, 400, delay=12, noise=0.05)
    answer = rm.identify(u, y, tol=0.03, delay=delay)
    assert (answer.order, answer.delay) == (2, (12,))
    step = signal.lfilter(np.r_[np.zeros(13), 1, 0.3], DENOMINATOR, np.ones(40))
    simulated = answer.simulate(answer.u_offset + np.ones(40)) - answer.y_offset
    assert simulated.ravel() == pytest.approx(step, abs=0.05)
    assert control.step_response(answer.to_control(), 39).outputs == pytest.approx(step, abs=0.05)


def test_each_input_has_its_own_delay():
    (first, one), (second, other) = experiment(0, 600, 0, 0.05), experiment(1, 600, 7)
    answer = rm.identify(np.c_[first, second], one + other, tol=0.03, delay="auto")
    assert (answer.order, answer.delay) == (2, (0, 7))


def oven(seed, samples, noise):
    """Two slow lags behind 12 samples of delay, under an input that seldom switches."""
    rng = np.random.default_rng(seed)
    u = rng.choice([35.0, 55.0], samples // 40 + 1).repeat(40)[:samples]
    y = signal.lfilter(np.r_[np.zeros(13), 0.002, 0.002], np.poly([0.98, 0.88]), u - 45)
    return u, 180 + y + noise * rng.normal(size=samples)


def test_a_delay_behind_slow_lags_is_found():
    answer = rm.identify(*oven(0, 800, 0.2), rank=2, delay="auto")
    assert abs(answer.delay[0] - 12) <= 2


def test_each_record_may_drift_in_its_own_way():
    lines = [(0, 0.05), (30, -0.02), (-7, 0.1)]
    u, y = zip(*(experiment(seed, 60) for seed in range(3)), strict=True)
    y = [
        outputs + start + rate * np.arange(60)
        for outputs, (start, rate) in zip(y, lines, strict=True)
    ]
    answer = rm.identify(u[:2], y[:2], tol=1e-7, drift=True, check=(u[2], y[2]))
    assert (answer.status, answer.order) == ("optimal", 2)
    assert np.c_[answer.record_offsets, answer.drift_rates] == pytest.approx(
        np.array(lines[:2]), abs=1e-4
    )
    assert answer.simulate().ravel() == pytest.approx(np.concatenate(y[:2]))
    assert answer.check_error < 1e-6


def test_a_check_finds_the_second_records_state():
    answer = rm.identify(*experiment(0), tol=1e-8, check=experiment(1))
    assert answer.check_error < 1e-7
    u, y = experiment(2)
    assert answer.simulate(u, answer.check(u, y).x0).ravel() == pytest.approx(y)
    assert np.abs(answer.simulate(u).ravel() - y).max() > 0.1


def test_a_drift_leaves_the_offset_near_the_data():
    rng = np.random.default_rng(3)
    u = rng.normal(size=100).repeat(10)
    y = signal.lfilter([0, 0.2], [1, -0.8], u) + np.arange(1000) / 1000 + rng.normal(0, 0.02, 1000)
    answer = rm.identify(u[:500], y[:500], tol=0.1)
    assert answer.error <= 0.1
    assert abs(answer.y_offset.item() - y[:500].mean()) < 2 * y.std()


def test_validation_keeps_a_mode_that_is_truly_slow():
    rng = np.random.default_rng(0)
    u = rng.normal(size=12).repeat(50)
    y = signal.lfilter([0, 0.01], [1, -0.99], u) + rng.normal(0, 0.02, 600)
    answer = rm.identify(u, y, validate=True)
    assert answer.A.item() == pytest.approx(0.99, abs=1e-3)


def test_the_command(tmp_path):
    for seed in range(3):
        table = pd.DataFrame(dict(zip("uy", experiment(seed, delay=4), strict=True)))
        table.loc[20:25, "y"] = np.nan
        table.to_csv(tmp_path / f"{seed}.csv", index_label="time")
    files, plot = [tmp_path / f"{seed}.csv" for seed in range(3)], tmp_path / "fit.png"
    flags = "--inputs", "u", "--outputs", "y", "--tol", 1e-6, "--delay", 4, "--plot", plot
    shown = rankmin("identify", *files[:2], "--check", files[2], *flags, "--json").json
    assert (shown["order"], shown["delay"], len(shown["initial_states"])) == (2, [4], 2)
    assert shown["check_error"] < 1e-6


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delay": 195}, "leaves fewer"),
        ({"delay": [1, 2]}, "each of the 1"),
        ({"delay": "long"}, "'auto'"),
        ({"check": np.ones(9)}, "pair"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(rm.InputError, match=message):
        rm.identify(*experiment(0), tol=0.1, **keywords)
