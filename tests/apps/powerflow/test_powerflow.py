"""Every dispatch is checked with PYPOWER's admittance matrices."""

import numpy as np
import pytest
from cli_support import rankmin
from pypower.api import case9, makeYbus

import rankmin as rm
from rankmin.cli.demos.powerflow import ring
from rankmin.io.matpower import read_case
from rankmin.methods.nonlinear import uno
from rankmin.methods.stages import sparse_lift


def check(case, found):
    bus, gen, branch = (np.array(case[name], float) for name in ("bus", "gen", "branch"))
    bus[:, 0], gen[:, 0], branch[:, :2] = bus[:, 0] - 1, gen[:, 0] - 1, branch[:, :2] - 1
    base, vm, va = float(np.ravel(case["baseMVA"])[0]), np.array(found["vm"]), np.array(found["va"])
    whole, *ends = makeYbus(base, bus, branch)
    voltage, fed = vm * np.exp(1j * np.radians(va)), -bus[:, 2] - 1j * bus[:, 3]
    np.add.at(fed, gen[:, 0].astype(int), np.array(found["pg"]) + 1j * np.array(found["qg"]))
    for line, (taken, given, *reactive) in zip(
        case.get("dcline", ()), found["dcline"], strict=True
    ):
        ends_of_line = [int(line[0]) - 1, int(line[1]) - 1]
        fed[ends_of_line] += np.array([-taken, given]) + 1j * np.array(reactive)
        assert given == pytest.approx(line[2] * (taken - line[15] - line[16] * taken), abs=1e-4)
    assert np.abs(voltage * (whole @ voltage).conj() - fed / base).max() <= 1e-6
    assert np.maximum(bus[:, 12] - vm, vm - bus[:, 11]).max() <= 1e-6
    for side, admittance in enumerate(ends):
        flow = np.abs(voltage[branch[:, side].astype(int)] * (admittance @ voltage).conj())
        assert (flow <= branch[:, 5] / base + 1e-6)[branch[:, 5] > 0].all()
    assert found["cost_bound"] <= found["cost"]


def test_a_relaxation_that_is_not_tight_is_not_taken_for_the_answer():
    answer = rm.powerflow(ring(48))
    check(ring(48), vars(answer))
    assert answer.status == "feasible"
    assert answer.cost > 1.001 * answer.cost_bound


def test_a_tight_relaxation_is_proved_by_the_multipliers_alone():
    answer = rm.powerflow(case9())
    check(case9(), vars(answer))
    assert (answer.status, round(answer.cost, 2)) == ("optimal", 5296.69)
    assert {step.stage for step in answer.history} == {"start"}


def test_a_published_method_searches_the_whole_matrix():
    answer = rm.powerflow(ring(90), method="logdet")
    check(ring(90), vars(answer))
    assert answer.cost == pytest.approx(rm.powerflow(ring(90)).cost, rel=1e-4)


def test_taps_shunts_angle_limits_and_outages():
    case = {name: np.array(value, float) for name, value in case9().items()}
    case["branch"][0, 8:10], case["bus"][4, 4:6] = (0.97, 3), (2, 15)
    case["branch"][2, 10], case["gen"][2, 7], case["branch"][6, 11:13] = 0, 0, (-5, 5)
    answer = rm.powerflow(case)
    check(case, vars(answer))
    assert answer.pg[2] == 0
    assert abs(answer.va[7] - answer.va[1]) <= 5 + 1e-4
    prices = zip(case["gencost"][:2, 4:], answer.pg, strict=False)
    assert answer.cost == pytest.approx(sum(np.polyval(*pair) for pair in prices))


def test_too_much_load_is_proved_infeasible():
    case = ring(48)
    case["bus"][0][2] = 5000
    assert rm.powerflow(case).status == "infeasible"


def two_islands(line, prices=(10, 50)):
    """Lossless grids with 100 MW of load each, which only a DC line joins."""
    bus = [
        [k + 1, 1 if k % 2 else 3, k % 2 * 100, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9] for k in range(4)
    ]
    return {
        "baseMVA": 100,
        "bus": bus,
        "gen": [[k, 0, 0, 100, -100, 1, 100, 1, 300, 0] for k in (1, 3)],
        "branch": [[k, k + 1, 0, 0.05, 0, 0, 0, 0, 0, 0, 1, -360, 360] for k in (1, 3)],
        "gencost": [[2, 0, 0, 2, price, 0] for price in prices],
        "dcline": [[2, 4, 0, *[0] * 14], [2, 4, 1, 0, 0, 0, 0, 1, 1, *line]],
    }


@pytest.mark.parametrize(
    ("prices", "line_cost", "flow", "toll"),
    [
        ((10, 50), None, 60, 0),
        ((50, 10), None, (-30 + 2) / 0.95, 0),  # the limit holds at the end that sends
        ((10, 50), [2, 0, 0, 3, 0.5, 0, 7], 37.5, 0.5 * 37.5**2 + 7),
        ((10, 50), [1, 0, 0, 3, -30, 0, 20, 50, 60, 4050], 20, 50),
    ],
)
def test_a_dc_line_with_losses_limits_and_a_cost(prices, line_cost, flow, toll):
    case = two_islands([-30, 60, -5, 5, -np.inf, np.inf, 2, 0.05], prices)
    if line_cost:
        case["dclinecost"] = [line_cost] * 2
    answer = rm.powerflow(case)
    check(case, vars(answer))
    assert answer.status == "optimal"
    assert answer.dcline[:, 0] == pytest.approx([0, flow], abs=1e-2)
    assert abs(answer.dcline[1, 2]) <= 5 + 1e-4
    assert answer.cost == pytest.approx(np.dot(prices, [100 + flow, 102 - 0.95 * flow]) + toll)


def test_costs_of_dc_lines_are_counted():
    case = two_islands([0, 60, 0, 0, 0, 0, 0, 0]) | {"dclinecost": [[2, 0, 0, 1, 0]]}
    with pytest.raises(rm.InputError, match="dclinecost has 1 rows for 2 DC lines"):
        rm.powerflow(case)


def test_a_small_case_needs_no_uno(monkeypatch):
    monkeypatch.setattr(uno, "is_installed", lambda: False)
    answer = rm.powerflow(case9())
    check(case9(), vars(answer))
    assert (answer.status, round(answer.cost, 2)) == ("optimal", 5296.69)
    assert "unopy" in rm.powerflow(ring(48)).warnings[0]


def test_the_pairs_give_a_weaker_bound_where_the_cliques_are_too_dear(monkeypatch):
    case = ring(48)
    on_cliques = rm.powerflow(case)
    monkeypatch.setattr(sparse_lift, "_MANY_CLIQUES", 0)
    monkeypatch.setattr(sparse_lift, "_MOST_WORK_ON_MANY", 0)
    answer = rm.powerflow(case)
    check(case, vars(answer))
    assert 0.5 * on_cliques.cost < answer.cost_bound <= on_cliques.cost_bound * (1 + 1e-6)


def written(case):
    tables = (
        "[\n" + "".join(" ".join(map(str, row)) + "; % a row\n" for row in case[name]) + "]"
        for name in list(case)[1:]
    )
    fields = zip(case, ("100", *tables), strict=True)
    return "function mpc = ring\nmpc.version = '2';\n" + "".join(
        f"mpc.{k} = {x};\n" for k, x in fields
    )


def test_a_case_file():
    names = "mpc.bus_name = {'50% }';\n'b';'c'};\n"
    check(ring(90), rankmin("powerflow", "-", "--json", stdin=written(ring(90)) + names).json)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [("mpc.bus(:, 3) = 2 * mpc.bus(:, 3);", "never run"), ("mpc.dcline = [1 2 1];", "17 columns")],
)
def test_what_is_not_supported_is_refused(extra, cause):
    done = rankmin("powerflow", "-", stdin=written(ring(90)) + extra)
    assert done.code == 2
    assert cause in done.err


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("WB2", 877.78),
        ("WB5", 946.58),
        ("case14", 8081.52),
        ("nesta_case9_bgm__nco", 3087.84),
        ("pglib_opf_case118_ieee", 97214),
    ],
)
def test_published_cases(data, name, best):
    found = rankmin("powerflow", data / "power" / f"{name}.m", "--json").json
    check(read_case(data / "power" / f"{name}.m"), found)
    assert found["cost"] == pytest.approx(best, rel=1e-4)
