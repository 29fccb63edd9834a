"""Runs exported subcircuits in ngspice."""

import re
import shutil
import subprocess

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def simulate(folder, netlist, circuit, analysis, nodes):
    """The columns of the sweep and of the nodes' voltages; a complex one takes two."""
    (folder / "model.sp").write_text(netlist)
    probes = " ".join(f"v({node})" for node in nodes)
    control = ["set wr_singlescale", "set numdgt=15", analysis, f"wrdata out.txt {probes}", "quit"]
    deck = ["bench", ".include model.sp", *circuit, ".control", *control, ".endc", ".end"]
    (folder / "bench.cir").write_text("\n".join(deck) + "\n")
    done = subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert not re.search("error|warning|singular", done.stdout + done.stderr, re.IGNORECASE), done
    table = np.loadtxt(folder / "out.txt")
    return table[:, 0], table[:, 1:]


def heading(netlist):
    name, *pins = re.search(r"^\.subckt (.*)", netlist, re.MULTILINE)[1].split()
    return name, range(len(pins))


def simulated_scattering(folder, netlist, z0, low, high):
    """Copy j of the subcircuit is driven at port j, and every port ends in its reference."""
    (name, ports), circuit = heading(netlist), []
    for j in ports:
        circuit += [f"X{j} {' '.join(f'n{i}_{j}' for i in ports)} {name}"]
        circuit += [f"R{i}_{j} n{i}_{j} 0 {z0[i]}" for i in ports]
        circuit += [f"I{j} 0 n{j}_{j} dc 0 ac {2 / np.sqrt(z0[j])}"]
    nodes = [f"n{i}_{j}" for i in ports for j in ports]
    hertz, parts = simulate(folder, netlist, circuit, f"ac dec 20 {low} {high}", nodes)
    volts = (parts[:, ::2] + 1j * parts[:, 1::2]).reshape(-1, len(ports), len(ports))
    return 2 * np.pi * hertz, volts / np.sqrt(z0)[:, None] - np.eye(len(ports))
