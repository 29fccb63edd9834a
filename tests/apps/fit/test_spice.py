"""Exported subcircuits, simulated by ngspice and compared with the circuits that were fitted."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cli_support import rankmin
from spice_support import heading, needs_ngspice, simulate, simulated_scattering

import rankmin as rm
from rankmin.errors import ExportWarning, InputError
from rankmin.io.writers import write_answer


def remainder_of_a_pulse(folder, netlist, load, width, end):
    """The largest voltage in the last tenth of the time, over the largest of all."""
    name, ports = heading(netlist)
    circuit = [f"X1 {' '.join(f'n{i}' for i in ports)} {name}"]
    circuit += [f"R{i} n{i} 0 {load}" for i in ports if load]
    circuit += [f"I1 0 n0 pwl(0 0 {width} 0.02 {2 * width} 0)"]
    analysis = f"tran {width / 10} {end}"
    time, volts = simulate(folder, netlist, circuit, analysis, [f"n{i}" for i in ports])
    return np.abs(volts[time > 0.9 * end]).max() / np.abs(volts).max()


def tee(s, gyration=0.0):
    """The impedances of a lossy T of order 4, resonant near s = j. A gyrator keeps it passive."""
    shunt, left = 1 / (1 / 200 + s / 40 + 1 / (3 + 40 * s)), 10 + 1 / (1 / 30 + s / 60)
    right = 5 + 1 / (1 / 80 + 1 / (25 * s))
    rows = [[shunt + left, shunt + gyration], [shunt - gyration, shunt + right]]
    return np.moveaxis(np.array(rows), 2, 0)


def converted(Z, parameter, z0):
    if parameter == "s":
        scaled = Z / np.sqrt(np.outer(z0, z0))
        return np.linalg.solve(scaled + np.eye(2), scaled - np.eye(2))
    H = np.array([[np.linalg.det(Z), Z[:, 0, 1]], [-Z[:, 1, 0], np.ones(len(Z))]]) / Z[:, 1, 1]
    H = np.moveaxis(H, 2, 0)
    return {"z": Z, "y": np.linalg.inv(Z), "h": H, "g": np.linalg.inv(H)}[parameter]


@cache
def fitted_tee(parameter, hertz=1e9, level=1.0):
    s, z0 = 1j * np.geomspace(0.03, 30, 60), level * np.array([50.0, 75.0])
    values = converted(level * tee(s, 20), parameter, z0)
    return rm.fit(2 * np.pi * hertz * s.imag, values, tol=1e-9, parameter=parameter, z0=z0)


CASES = [
    *((parameter, 1e9, 1.0) for parameter in "syzgh"),
    ("s", 1.0, 1.0),
    ("s", 3e11, 1.0),
    ("z", 1e6, 1e-5),
    ("y", 50.0, 1e6),
]


@needs_ngspice
@pytest.mark.parametrize(("parameter", "hertz", "level"), CASES)
def test_ngspice_gives_the_scattering_of_the_circuit(tmp_path, parameter, hertz, level):
    answer = fitted_tee(parameter, hertz, level)
    netlist = answer.to_spice()
    omega, found = simulated_scattering(tmp_path, netlist, answer.z0, hertz / 1e3, hertz * 1e3)
    circuit = level * tee(1j * omega / (2 * np.pi * hertz), 20)
    assert np.abs(found - converted(circuit, "s", answer.z0)).max() < 1e-5


@needs_ngspice
@pytest.mark.parametrize("load", [5, None])
@pytest.mark.parametrize(("parameter", "hertz", "level"), CASES[:7])
def test_a_pulse_dies_away(tmp_path, parameter, hertz, level, load):
    netlist = fitted_tee(parameter, hertz, level).to_spice()
    assert remainder_of_a_pulse(tmp_path, netlist, load, 0.2 / hertz, 30 / hertz) < 1e-4


@needs_ngspice
def test_a_passive_model_of_a_delay_line_is_reproduced_and_dies_away(tmp_path):
    hertz = np.linspace(1e7, 2e9, 40)
    through = np.exp(-0.05 - 0.1 * np.sqrt(1j * hertz / 1e9) - 2j * np.pi * hertz * 5e-10)
    values = through[:, None, None] * np.array([[0, 1], [1, 0]])
    answer = rm.fit(2 * np.pi * hertz, values, tol=0.02, z0=75, passive=True)
    omega, found = simulated_scattering(tmp_path, answer.to_spice(), answer.z0, 1e6, 1e11)
    assert np.abs(found - answer.system.frequency_response(omega)).max() < 1e-5
    for load in 5, None:
        assert remainder_of_a_pulse(tmp_path, answer.to_spice(), load, 1e-10, 1e-7) < 1e-3


@needs_ngspice
def test_a_pulse_grows_in_a_negative_resistance(tmp_path):
    """A capacitor beside -2 ohms has stable admittances, and runs away with a 5-ohm load."""
    s = 1j * np.geomspace(0.1, 100, 30)
    answer = rm.fit(s.imag, s / (1 + s / 10) - 0.5, tol=1e-9, parameter="y")
    with pytest.warns(ExportWarning, match="may oscillate"):
        assert remainder_of_a_pulse(tmp_path, answer.to_spice(), 5, 1, 30) == 1


def test_the_elements_are_plain_and_there_is_a_capacitor_for_each_state():
    answer = fitted_tee("s", 3e11, 1.0)
    lines = [line.split() for line in answer.to_spice("tee").splitlines() if line[0] != "*"]
    assert (lines[0], lines[-1]) == ([".subckt", "tee", "p1", "p2"], [".ends", "tee"])
    names = [line[0] for line in lines[1:-1]]
    assert len(set(names)) == len(names)
    assert {name[0] for name in names} == set("RCG")
    assert sum(name[0] == "C" for name in names) == answer.order == 4
    assert all(0.5 < float(line[-1]) < 100 for line in lines if line[0][0] == "R")
    assert all(abs(float(line[-1])) < 100 for line in lines if line[0][0] == "G")


@needs_ngspice
@pytest.mark.parametrize(("parameter", "value"), [("s", 0.2), ("z", 112.5), ("y", 1 / 112.5)])
def test_a_resistor_needs_no_state(tmp_path, parameter, value):
    answer = rm.fit([1, 2, 3], [value] * 3, tol=1e-6, parameter=parameter, z0=75)
    _, found = simulated_scattering(tmp_path, answer.to_spice(), np.array([50.0]), 1, 1e9)
    assert answer.order == 0
    assert np.allclose(found, 62.5 / 162.5)


@needs_ngspice
@pytest.mark.parametrize(
    "name", ["2 µF (réf).v1", "a\n.end\nR9 p1 0 1", "滤波器", "", "GND", "x\\\\", "n" * 300]
)
def test_names_add_no_lines(tmp_path, name):
    answer = fitted_tee("s", 1e9, 1.0)
    netlist = replace(answer, response=replace(answer.response, ports=(name, name))).to_spice(name)
    assert netlist.isascii()
    assert len(netlist.splitlines()) == len(answer.to_spice().splitlines())
    assert re.search(r"^\.subckt [A-Za-z]\w{,59} p1 p2$", netlist, re.MULTILINE)
    omega, found = simulated_scattering(tmp_path, netlist, answer.z0, 1e8, 1e10)
    assert np.allclose(found, answer.system.frequency_response(omega))


@pytest.mark.parametrize("suffix", [".sp", ".CIR", ".subckt"])
def test_the_command_names_the_subcircuit_for_its_file_and_warns_of_gain(tmp_path, suffix):
    data, output = tmp_path / "amplifier.s1p", tmp_path / f"my amp-2{suffix}"
    data.write_text("# MHz S RI R 75\n1 2 0\n2 2 0\n3 2 0\n")
    done = rankmin("fit", data, "--tol", 0.01, "-o", output)
    assert done.code == 0
    assert "may oscillate" in " ".join(done.err.split())
    assert "\n.subckt my_amp_2 p1\n" in output.read_text()
    assert "\nRp1 p1 0 75.0\n" in output.read_text()


def test_an_assumed_reference_gets_a_warning():
    answer = rm.fit([1, 2, 3], [0.2] * 3, tol=0.01, scattering=True)
    with pytest.warns(ExportWarning, match="50 ohms is assumed"):
        assert "\nRp1 p1 0 50.0\n" in answer.to_spice()


def test_pins_that_are_modes_get_a_warning():
    answer = fitted_tee("s", 1e9, 1.0)
    answer = replace(answer, response=replace(answer.response, ports=("D1,2", "C1,2")))
    with pytest.warns(ExportWarning, match="pins are modes"):
        assert "p2 against node 0, reference 75 ohms: C1,2" in answer.to_spice()


def test_what_is_no_network_is_refused_and_the_old_file_is_kept(tmp_path):
    output = tmp_path / "model.sp"
    output.write_text("old")
    refused = {
        "do not say which": rm.fit([1, 2, 3], [0.2] * 3, tol=0.01),
        "is 2 x 1": rm.fit([1, 2, 3], np.ones((3, 2, 1)), tol=0.01, parameter="z"),
        "no model was found": rm.fit([0, 1], [1j, 1], tol=0.01, parameter="z"),
        "only one model from fit": rm.approximate(np.eye(2), rank=1),
    }
    for cause, answer in refused.items():
        with pytest.raises(InputError, match=cause):
            write_answer(answer, output)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("flags", [("--tol", 0.1), ("--sweep", "--scattering")])
def test_the_command_refuses_before_it_solves(tmp_path, flags):
    (tmp_path / "data.csv").write_text("omega,re,im\n0,1,0\n1,0.5,-0.5\n2,0.2,-0.4\n")
    done = rankmin("fit", tmp_path / "data.csv", *flags, "-o", tmp_path / "model.sp")
    assert (done.code, done.out) == (2, "")
