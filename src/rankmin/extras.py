"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from rankmin.errors import InputError

_EXTRAS = {
    "control": ("python-control", "control"),
    "openpyxl": ("openpyxl", "excel"),
    "h5py": ("h5py", "matlab"),
    "sklearn": ("scikit-learn", "sklearn"),
    "distributed": ("Dask", "cluster"),
}


def require(module: str, purpose: str) -> ModuleType:
    """Import a module of an optional package, or say which extra `purpose` needs."""
    package, extra = _EXTRAS[module.partition(".")[0]]
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs {package}: pip install 'rankmin[{extra}]'") from None
