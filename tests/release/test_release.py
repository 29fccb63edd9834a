"""A program written against a release keeps working, and the files that it saved still open."""

import json
from pathlib import Path

import numpy as np
import pytest
from cli_support import demo_outputs, rankmin
from release import surface

import rankmin as rm

HERE = Path(__file__).parent
RELEASES = {
    version: json.loads((HERE / f"{version}.json").read_text(encoding="utf-8"))
    for version in ("0.1.0", "0.2.0")
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def recorded(part):
    return [(version, name) for version in RELEASES for name in RELEASES[version].get(part, ())]


def check_calls_still_work(before, now):
    places = [parameter[:2] for parameter in before if parameter[1] in POSITIONAL]
    assert [parameter[:2] for parameter in now[: len(places)]] == places
    defaults = {name: default for name, _, default in now}
    for name, _, default in before:
        assert name in defaults
        assert default is None or defaults[name] == default, name
    required = {name for name, kind, default in now if default is None and "VAR" not in kind}
    assert required <= {name for name, _, default in before if default is None}


@pytest.mark.parametrize(("version", "path"), recorded("paths"))
def test_names_keywords_and_attributes(version, path):
    before, now = RELEASES[version]["paths"][path], surface.describe(surface.resolve(path))
    assert set(before.get("attributes", ())) <= set(now.get("attributes", ()))
    if "parameters" in before:
        check_calls_still_work(before["parameters"], now["parameters"])
    for name, parameters in before.get("methods", {}).items():
        check_calls_still_work(parameters, now["methods"][name])


@pytest.mark.parametrize(("version", "name"), recorded("search"))
def test_what_a_method_may_ask_of_the_search(version, name):
    before, now = RELEASES[version]["search"][name], surface.probe_search([name])[name]
    if "parameters" in before:
        check_calls_still_work(before["parameters"], now["parameters"])


@pytest.mark.parametrize(("version", "name"), recorded("extensions"))
def test_an_extension_written_for_the_release_runs(version, name):
    """Each example ends with assertions on its answer."""
    exec("\n".join(RELEASES[version]["extensions"][name]), {})


@pytest.mark.parametrize("version", RELEASES)
def test_methods_commands_and_flags(version):
    assert RELEASES[version]["methods"].keys() <= set(rm.methods.NAMES)
    commands = surface.command_line()
    for name, before in RELEASES[version]["commands"].items():
        now, count = commands[name], len(before["arguments"])
        assert set(before["flags"]) <= set(now["flags"]), name
        assert len(now["arguments"]) >= count, name
        were_required = [required for _, required in before["arguments"]] + [False] * 9
        assert all(
            new <= old for (_, new), old in zip(now["arguments"], were_required, strict=False)
        )


@pytest.mark.parametrize(("version", "demo"), recorded("keys"))
def test_json_keys(version, demo):
    assert set(RELEASES[version]["keys"][demo]) <= set(demo_outputs(demo)[0].json)


# Release 0.1.0 completed this table from all but its last cell, and fitted 1 / (s + 1).
TABLE = np.outer([1, 2, 3], [1, 10, 100.0])


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "npz", "mat"])
@pytest.mark.parametrize("command", [["complete"], ["approximate", "--tol", 1e-9]])
def test_a_saved_table_is_read_again(command, suffix):
    choice = ["--variable", "matrix"] if suffix in ("npz", "mat") else []
    choice = ["--sheet", "answer"] if suffix == "xlsx" else choice
    done = rankmin(*command, HERE / "saved" / f"completion.{suffix}", *choice, "--json")
    assert done.json["rank"] == 1
    assert done.json["matrix"] == pytest.approx(TABLE)


def test_a_saved_model_is_fitted_again():
    done = rankmin("fit", HERE / "saved" / "model.mat", "--tol", 1e-3, "--json")
    assert np.ravel(done.json["A"]) == pytest.approx([-1], rel=1e-2)


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_a_saved_model_serves_as_a_plant(suffix):
    done = rankmin("controller", HERE / "saved" / f"model.{suffix}", "--decay", 2, "--json")
    assert done.json["order"] == 0
    assert -1 + done.json["D"][0][0] <= -2 + 1e-4


# Release 0.2.0 saved `complete gaps.csv --validate --lower 0 --keep-known` in format 2. That file
# is this table, with noise of 0.01 and some cells left out.
OFFSET_TABLE = np.array([10, 20, 30, 40, 50]) + np.outer(np.linspace(-2, 2, 16), [1, -2, 3, 1, 2])
FORMAT_2 = HERE / "saved" / "format_2"


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "npz", "mat"])
def test_a_saved_table_of_format_2_is_read_again(suffix):
    choice = {"npz": "--variable", "mat": "--variable", "xlsx": "--sheet"}.get(suffix)
    choice = [choice, "answer" if suffix == "xlsx" else "matrix"] if choice else []
    done = rankmin(
        "approximate", FORMAT_2 / f"completion.{suffix}", *choice, "--tol", 0.01, "--json"
    )
    assert done.json["rank"] == 2
    assert done.json["matrix"] == pytest.approx(OFFSET_TABLE, abs=0.1)


def test_format_2_keeps_its_keys_and_their_meaning():
    before = json.loads((FORMAT_2 / "completion.json").read_text(encoding="utf-8"))
    flags = "--validate", "--lower", 0, "--keep-known", "--json"
    now = rankmin("complete", FORMAT_2 / "gaps.csv", *flags).json
    assert before["format_version"] == 2 <= now["format_version"]
    assert before.keys() <= now.keys()
    given = np.genfromtxt(FORMAT_2 / "gaps.csv", delimiter=",")
    for answer in (before, now):
        offsets = np.array(answer["row_offsets"])[:, None]
        product = np.array(answer["left"]) @ np.array(answer["right"]).T
        fitted = answer["column_offsets"] + answer["column_scales"] * (offsets + product)
        rebuilt = np.where(np.isnan(given), np.maximum(fitted, answer["lower"]), given)
        assert rebuilt == pytest.approx(np.array(answer["matrix"]))
        assert rebuilt == pytest.approx(OFFSET_TABLE, abs=0.1)
