"""Describes what an installed rankmin offers to programs.

    python tests/release/surface.py MANUAL_FOLDER > tests/release/VERSION.json

Run that with a release installed, on the manual of that release. `test_release.py` compares.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import sys
from contextlib import suppress
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import cvxpy as cp
import typer.main
from typer.testing import CliRunner

import rankmin
from rankmin import plots
from rankmin.cli.app import build
from rankmin.cli.commands.demo import demo_names


def parameters(function):
    """Each one's name, whether it can be given by position, and its default."""
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if inspect.isfunction(thing) else {}
    bases = [kind for kind in thing.__mro__ if kind.__module__.startswith("rankmin")]
    names = {name for kind in bases for name in (*vars(kind), *inspect.get_annotations(kind))}
    members = {name: getattr(thing, name, None) for name in sorted(names) if name[0] != "_"}
    described = {
        "attributes": list(members),
        "methods": {
            name: parameters(member)
            for name, member in members.items()
            if inspect.isfunction(member) or inspect.ismethod(member)
        },
    }
    if dataclasses.is_dataclass(thing) or any("__init__" in vars(kind) for kind in bases):
        described["parameters"] = parameters(thing)
    return described


def shown_paths(manual):
    text = "\n".join(page.read_text(encoding="utf-8") for page in manual.rglob("*.md"))
    paths = set(re.findall(r"^::: (\S+)", text, re.MULTILINE))
    for module, names in re.findall(r"from (rankmin\S*) import ([\w, ]+)", text):
        paths |= {f"{module}.{name.strip()}" for name in names.split(",")}
    paths |= {f"rankmin.{name}" for name in rankmin.__all__}
    paths |= {f"rankmin.methods.{name}" for name in dir(rankmin.methods)}
    for module in pkgutil.iter_modules(plots.__path__, "rankmin.plots."):
        names = vars(import_module(module.name))
        paths |= {f"{module.name}.{name}" for name in names if name.startswith("plot_")}
    return sorted(paths)


def as_shown(path, manual):
    """Of an inner class that only an example imports, the members that the manual names."""
    described, text = describe(resolve(path)), contributing(manual)
    inner = path.startswith(
        ("rankmin.apps.common.", "rankmin.core.optimizers.", "rankmin.core.proofs.")
    )
    if inner and "attributes" in described:
        words = set(
            re.findall(r"\w+", " ".join(re.findall(r"(?s)```python.*?```|`[^`\n]+`", text)))
        )
        described["attributes"] = [name for name in described["attributes"] if name in words]
        described["methods"] = {k: v for k, v in described["methods"].items() if k in words}
    return described


def contributing(manual):
    return (manual / "contributing.md").read_text(encoding="utf-8")


def extensions(manual):
    """The example in each section on extending rankmin. They use attributes that no class lists."""
    pattern = r"(?s)## Adding an? (\w+)\n.*?```python\n(.*?)```"
    return {name: code.splitlines() for name, code in re.findall(pattern, contributing(manual))}


def probe_search(names):
    """Which of these dotted attributes the `search` has that a user's method is given."""

    class Probe:
        name = "probe"

        def run(self, search):
            for name in names:
                with suppress(AttributeError):
                    member = attrgetter(name)(search)
                    found[name] = {"parameters": parameters(member)} if callable(member) else {}

    found, x = {}, cp.Variable(4, nonneg=True)
    rankmin.Problem(rankmin.Minimize(rankmin.card(x)), [cp.sum(x) == 1]).solve(Probe())
    return found


def shown_of_search(manual):
    return sorted(set(re.findall(r"\bsearch\.([\w.]*\w)", "\n".join(extensions(manual)["method"]))))


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def command_line():
    """For each command its arguments in order, and its flags."""
    return {
        name: {
            "arguments": [[p.name, p.required] for p in command.params if p.opts[0][0] != "-"],
            "flags": [
                f for p in command.params for f in (*p.opts, *p.secondary_opts) if f[0] == "-"
            ],
        }
        for name, command in typer.main.get_command(build()).commands.items()
    }


def json_keys(demo):
    return list(json.loads(CliRunner().invoke(build(), ["demo", demo, "--json"]).stdout))


if __name__ == "__main__":
    manual = Path(sys.argv[1])
    surface = {
        "paths": {path: as_shown(path, manual) for path in shown_paths(manual)},
        "search": probe_search(shown_of_search(manual)),
        "extensions": extensions(manual),
        "methods": dict.fromkeys(rankmin.methods.NAMES),
        "commands": command_line(),
        "keys": {demo: json_keys(demo) for demo in demo_names()},
    }
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in entries.items())
        + "\n}"
        for part, entries in surface.items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
