"""No layer imports one above it, and the command line starts without the numerical libraries."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import rankmin as rm

HEIGHTS = {
    "errors": 0,
    "extras": 1,
    "core": 1,
    "methods": 2,
    "model": 3,
    "lti": 3,
    "apps": 4,
    "io": 5,
    "plots": 5,
    "cli": 6,
}
ROOT = Path(rm.__file__).parent


@cache
def outline(path):
    """The names that a file imports, and the classes that it defines."""
    imported, classes = [], []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.ClassDef):
            classes.append(node.name)
    return imported, classes


def imports(path):
    return outline(path)[0]


def test_imports_point_down():
    upward = []
    for layer in HEIGHTS:
        for path in (ROOT / layer).rglob("*.py"):
            for name in imports(path):
                package, other, *_ = *name.split("."), ""
                if package != "rankmin" or other in (layer, "__version__"):
                    continue
                if HEIGHTS[other] >= HEIGHTS[layer]:
                    upward.append((path.name, name))
    assert not upward


def test_the_core_needs_no_modelling_library():
    used = {name.split(".")[0] for path in (ROOT / "core").rglob("*.py") for name in imports(path)}
    assert used - sys.stdlib_module_names <= {"rankmin", "numpy", "scipy", "threadpoolctl"}


def loaded_by(*commands):
    """The modules in a new process once it has run these commands, all with success."""
    script = (
        "import sys\nfrom rankmin.cli.app import build\n"
        "for words in sys.argv[1:]:\n"
        "    assert not build()(words.split(), standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, *commands], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_loads_no_numerical_library():
    loaded = loaded_by("--help", "fit --help")
    assert "rankmin.cli.commands.embed" in loaded
    assert not loaded & {"numpy", "scipy", "cvxpy", "pandas", "matplotlib", "rich.console"}


def test_a_command_loads_only_what_it_uses():
    loaded = loaded_by(*(f"demo {name}" for name in ("complete", "factor", "fit", "identify")))
    heavy = {"cvxpy", "matplotlib", "skrf", "control", "highspy", "distributed", "rich.progress"}
    assert "rankmin.apps.identify" in loaded
    assert not loaded & {*heavy, "scipy.signal", "scipy.stats", "scipy.optimize", "scipy.io"}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(rm, name).__doc__ for name in rm.__all__)


def test_there_is_no_import_circle():
    """Imports inside functions count too, since they only hide a circle."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= paths.keys()


def test_no_two_classes_share_a_name():
    names = Counter(name.lstrip("_") for path in ROOT.rglob("*.py") for name in outline(path)[1])
    assert [name for name, count in names.items() if count > 1] == []
