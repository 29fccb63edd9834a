"""A case is read as MATLAB would assign it, and every limit in it counts."""

import numpy as np
import pytest
from scipy.io import savemat

import rankmin as rm
from rankmin.apps.powerflow.angles import convex_limits
from rankmin.apps.powerflow.network import as_network
from rankmin.io.matpower import read_case

HEAD = "function mpc = pair\n"
TABLES = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 2 2 80 20 0 0 1 1 0 230 1 1.05 0.95];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0; 2 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0.02 0.1 0.02 900 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.01 10 0; 2 0 0 3 0.01 40 0];
"""
DEAR = ".gencost = [2 0 0 3 0 99 0; 2 0 0 3 0 99 0];\n"


@pytest.fixture
def read(tmp_path):
    def read(tail="", head=HEAD):
        (tmp_path / "pair.m").write_text(head + TABLES + tail)
        return read_case(tmp_path / "pair.m")

    return read


@pytest.mark.parametrize("head", [HEAD, "function [mpc] = pair(), ", "mpc = struct();\n"])
@pytest.mark.parametrize(
    "tail",
    [
        "return;\nmpc" + DEAR,
        "old" + DEAR,
        "end\nfunction mpc = other\nmpc" + DEAR,
        "%{\n%{\n%}\nmpc" + DEAR + "%}\n",
        "#{\nmpc" + DEAR + "#}\nendfunction\n",
        "mpc.version = 2; mpc.baseMVA = 1d2; mpc.note = 'it''s 5%'; mpc.dcline = [1 2 0];",
    ],
)
def test_only_what_would_be_assigned_is_read(read, head, tail):
    network = as_network(read(tail, head))
    assert (network.base, network.gencost[:, 5].tolist()) == (100, [10, 40])


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        ("if 0\nmpc" + DEAR + "end", "line 7 has 'if 0'"),
        ("mpc.gen(2, 9) = 0;", "line 7"),
        ("mpc = [];", "no table to mpc"),
        ("mpc.gencost = [2 0 0 3 0 1 0; 2 0 0 3 0 1];", "row 2 has fewer numbers"),
        ("mpc.gencost = [2 0 0 3 0 1 0; 2 0 0 3 -1 1 0];", r"row 2 \(generator 2\)"),
        ("mpc.gencost = [1 0 0 3 0 0 50 900 99 999; 2 0 0 2 1 0];", r"generator 1\).*output 50"),
        ("mpc.if.map = [1 1]; mpc.if.lims = [];", "interface limits"),
        ("mpc.busdc = [1 1 0];", "DC grids"),
        ("mpc.branch = [1 2 0 0 0 0 0 0 0 0 0; 1 2 0 0 0 0 0 0 0 0 1];", "branch row 2 has no imp"),
        ("mpc.branch = [1 7 0 1 0 0 0 0 0 0 1];", "branch row 1 refers to bus 7"),
        ("mpc.baseMVA = 0;", "baseMVA must be positive, not 0"),
    ],
)
def test_a_refusal_names_the_place(read, tail, cause):
    with pytest.raises(rm.InputError, match=cause):
        rm.powerflow(read(tail))


def test_the_limit_on_buses_is_named(read):
    with pytest.raises(rm.InputError, match="3,002 buses, past the limit of 3,000"):
        as_network(read() | {"bus": np.tile(read()["bus"], (1501, 1))})


def test_the_struct_mpc_is_the_case_among_others(read, tmp_path):
    savemat(path := tmp_path / "c.mat", {"old": read("mpc" + DEAR), "mpc": read()})
    assert read_case(path)["gencost"][:, 5].tolist() == [10, 40]


@pytest.mark.parametrize(("rating", "status"), [(900, "optimal"), (0, "feasible")])
@pytest.mark.parametrize("row", [(1, 2, -360, 2), (2, 1, -2, 360), (1, 2, -179, 2)])
def test_a_wide_range_of_angles_is_met_at_least_cost(read, row, rating, status):
    case = read()
    case["branch"][0, [0, 1, 11, 12, 5]] = *row, rating
    answer = rm.powerflow(case)
    assert answer.va[0] - answer.va[1] == pytest.approx(2, abs=1e-4)
    assert answer.cost == pytest.approx(1709.774, rel=1e-5)  # PYPOWER's
    assert answer.status == status


def test_no_angle_within_the_rating_is_ruled_out(read):
    rng, case, narrowed = np.random.default_rng(0), read(), 0
    angles = np.linspace(-np.pi, np.pi, 181)
    for _ in range(60):
        drawn = rng.uniform([0, -0.2, 0, -40, -250, 0], [0.1, 0.2, 2500, 40, -90, 170])
        case["branch"][0, [2, 3, 5, 9, 11, 12]] = drawn
        network = as_network(case)
        (low, high), (start, end) = network.angle_limits[:, 0], convex_limits(network)[:, 0]
        cut = angles[(low <= angles) & (angles <= high) & ((angles < start) | (end < angles))]
        narrowed += bool(cut.size)
        for angle in cut:
            flows = network.flows(0.95 * np.exp([1j * angle, 0]))
            assert np.abs(flows).max() > network.ratings[0]
    assert narrowed > 5


def test_rounded_breakpoints_of_a_straight_cost(read):
    line = "1 0 0 4 0 0 33.33333 333.33333 66.66667 666.66667 100 1000"
    answer = rm.powerflow(read(f"mpc.gencost = [{line}; 2 0 0 2 40 0];"))
    assert answer.cost == pytest.approx(10 * answer.pg[0] + 40 * answer.pg[1], rel=1e-6)
    assert answer.cost == pytest.approx(811.96, rel=1e-4)
