"""Delays, chosen entries and differential pairs, against closed forms and scikit-rf."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import skrf
from cli_support import rankmin
from numpy.testing import assert_allclose
from spice_support import needs_ngspice, simulated_scattering

import rankmin as rm
from rankmin.apps.fit import Response
from rankmin.apps.fit.entries import chosen
from rankmin.errors import ExportWarning, InputError
from rankmin.io.writers import write_answer

OMEGA, DELAY = 2 * np.pi * np.linspace(0, 5e9, 120), 3e-9
GAINS = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 4, 4))


def four_port(omega):
    s = 1j * np.asarray(omega)[:, None, None]
    return (GAINS[0] + GAINS[1] / (1 + s / 6e9)) * np.exp(-s * DELAY)


def network(omega=OMEGA):
    return skrf.Network(f=omega / (2 * np.pi), f_unit="Hz", s=four_port(omega), z0=50)


def modes(omega, parameter="s"):
    """With the pairs 1-3 and 2-4. scikit-rf pairs neighbours."""
    mixed = network(omega)
    mixed.renumber([1, 2], [2, 1])
    mixed.se2gmm(2)
    return getattr(mixed, parameter)


@cache
def fitted(entries):
    return rm.fit(network(), tol=1e-8, pairs="1-3,2-4", entries=entries, delay=DELAY)


def test_a_lossy_line_needs_few_states():
    w = 2 * np.pi * np.linspace(0, 20e9, 1001)
    line = np.exp(-4e-6 * np.sqrt(2j * w) - 1e-8j * w)
    answer = rm.fit(w, line, tol=0.01, delay="auto")
    assert answer.order <= 6
    assert np.abs(answer.frequency_response(w).ravel() - line).max() <= 0.01
    assert_allclose(answer.response.values.ravel(), line)
    assert "at a delay of 10.0" in answer.bound_reason


@pytest.mark.parametrize("delay", [0, 2])
def test_a_dead_time_is_found_on_a_logarithmic_grid(delay):
    s = 1j * np.geomspace(0.01, 100, 150)
    answer = rm.fit(s.imag, np.exp(-delay * s) / (5 * s + 1), tol=1e-5, delay="auto")
    assert (answer.order, answer.delay) == (1, pytest.approx(delay, abs=1e-3))


def test_a_bound_past_the_limit_ends_the_search():
    w = 2 * np.pi * np.linspace(0, 20e9, 600)
    answer = rm.fit(w, np.exp(-1.35e-8j * w), tol=0.01, persist=True)
    assert answer.order is None
    assert answer.lower_bound > 500
    assert not answer.history
    assert all(word in str(answer) for word in ("500", "--delay", "--entries", "--pairs"))
    assert "persist" not in str(answer)


@pytest.mark.parametrize("parameter", "syz")
def test_pairs_give_the_modes(parameter):
    omega = OMEGA[:5]
    whole = Response.of(omega, getattr(network(omega), parameter)).labelled(parameter, 50)
    paired = chosen(whole, None, [(1, 3), (2, 4)])
    assert_allclose(paired.values, modes(omega, parameter), rtol=1e-6)
    assert_allclose(paired.z0, [100, 100, 25, 25])


CHOICES = {
    "Sdd21": ([0, 1], [[0, 0], [1, 0]]),
    "Sdd21,Sdd11": ([0, 1], [[1, 0], [1, 0]]),
    "Scd21,Sdc12": ([0, 3], [[0, 1], [1, 0]]),
}


def expected(entries, omega):
    ports, mask = CHOICES[entries]
    return modes(omega)[:, ports][:, :, ports] * mask


@pytest.mark.parametrize("entries", CHOICES)
def test_networks_hold_the_delay(tmp_path, entries):
    answer = fitted(entries)
    with pytest.warns(ExportWarning, match="other entries are 0"):
        assert_allclose(answer.to_network(network().f).s, expected(entries, OMEGA), atol=1e-7)
    with pytest.warns(ExportWarning, match="other entries are 0"):
        write_answer(answer, tmp_path / "part.s2p")
    assert_allclose(skrf.Network(tmp_path / "part.s2p").s, expected(entries, OMEGA), atol=1e-7)


@needs_ngspice
@pytest.mark.filterwarnings("ignore::rankmin.errors.ExportWarning")
@pytest.mark.parametrize("entries", CHOICES)
def test_ngspice_reproduces_the_delay(tmp_path, entries):
    answer = fitted(entries)
    omega, found = simulated_scattering(tmp_path, answer.to_spice(), answer.z0, 1e6, 1e10)
    assert_allclose(found, expected(entries, omega), atol=1e-5)


@needs_ngspice
def test_a_delayed_impedance_is_not_passive(tmp_path):
    def impedance(omega):
        return (20 + 10 / (1 + 1j * omega / 6e9)) * np.exp(-1j * omega * DELAY)

    answer = rm.fit(OMEGA, impedance(OMEGA), tol=1e-8, parameter="z", delay=DELAY)
    with pytest.warns(ExportWarning, match="not passive"):
        omega, found = simulated_scattering(tmp_path, answer.to_spice(), [50.0], 1e6, 1e10)
    assert_allclose(found.ravel(), (impedance(omega) - 50) / (impedance(omega) + 50), atol=1e-5)


@pytest.mark.parametrize("convert", ["to_control", "to_scipy"])
def test_state_space_objects_warn_of_the_delay(convert):
    with pytest.warns(ExportWarning, match="delay of 3 ns"):
        getattr(fitted("Sdd21"), convert)()


def test_entries_of_a_model():
    model = (np.diag([-1.0, -3]), np.eye(2), np.array([[1.0, 2], [3, 4]]), np.zeros((2, 2)))
    answer = rm.fit(model, tol=1e-6, entries=["G21", "G12"])
    assert_allclose(answer.frequency_response([2]).ravel(), [3 / (2j + 1), 2 / (2j + 3)], 1e-5)


def test_the_command(tmp_path):
    network().write_touchstone(path := tmp_path / "channel.s4p")
    flags = ("fit", path, "--pairs", "1-3,2-4", "--entries", "sdd21", "--json")
    saved = rankmin(*flags, "--delay", DELAY, "--tol", 1e-6).json
    assert (saved["format_version"], saved["delay"], saved["entries"]) == (3, DELAY, ["Sdd21"])
    rows = rankmin(*flags, "--delay", "auto", "--tols", "0.1,0.001").json["sweep"]
    assert all(row["rank"] <= 1 and abs(row["delay"] - DELAY) < 1e-10 for row in rows)
    assert "format_version" not in rm.fit(OMEGA, 1 + 0 * OMEGA, tol=0.1, delay=0).to_dict()


def test_a_sweep_keeps_each_bound_to_its_delay():
    def fit(tol, **options):
        return rm.fit(network(), tol=tol, entries="S21", delay=DELAY - (tol > 0.01) * 4e-10)

    loose, tight = rm.sweep(fit, tols=[0.02, 0.001]).points
    assert fit(0.02).lower_bound > 1
    assert [(each.order, each.delay) for each in (loose, tight)] == [(1, DELAY)] * 2
    assert loose.lower_bound <= 1
    assert tight.lower_bound == 1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        *(({"delay": bad}, "delay takes") for bad in (-1, "soon", np.nan, True, [1, 2])),
        ({"entries": "S21", "passive": True}, "whole network"),
        ({"entries": "S51"}, "no S51"),
        ({"entries": "Y21"}, "hold S-parameters"),
        ({"entries": "S21,s21"}, "twice"),
        ({"entries": ""}, "one or more"),
        ({"entries": "Sdd21"}, "name the pairs"),
        ({"entries": "Sdd21", "pairs": "1-3"}, "d1, c1, s2, s3"),
        ({"pairs": "1-3,3-4"}, "twice"),
        ({"pairs": "1-5"}, "1 to 4"),
        ({"pairs": "13"}, "two port numbers"),
        ({"pairs": "1-2", "z0": [50, 75, 50, 50]}, "one reference"),
    ],
)
def test_bad_input(keywords, cause):
    with pytest.raises(InputError, match=cause):
        rm.fit(network(), tol=0.1, **keywords)


@needs_ngspice
def test_a_measured_channel(tmp_path):
    path = Path(os.environ.get("RANKMIN_DATA", "missing"), "frequency", "example2_THRU.s4p")
    if not path.exists():
        pytest.skip("RANKMIN_DATA does not hold the channel")
    flags = ("--pairs", "1-3,2-4", "--entries", "Sdd21", "--delay", "auto", "--tol", 0.01)
    saved = rankmin("fit", path, *flags, "--json", "-o", tmp_path / "thru.sp").json
    assert saved["order"] <= 12
    netlist = (tmp_path / "thru.sp").read_text()
    omega, found = simulated_scattering(tmp_path, netlist, [100.0, 100.0], 1e7, 4e10)
    A, B, C, D = (np.array(saved[key]) for key in "ABCD")
    model = C @ np.linalg.solve(1j * omega[:, None, None] * np.eye(len(A)) - A, B) + D
    assert_allclose(found[:, 1, 0], model.ravel() * np.exp(-1j * omega * saved["delay"]), atol=1e-5)
