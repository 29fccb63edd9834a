"""What a stored model may state besides its matrices: `E`, a sample time and delays."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rankmin.errors import InputError
from rankmin.lti.systems import System, as_system, is_system

_SAMPLE_TIME = re.compile(r"TS|DT|TSAMP(LE)?|SAMPL(E|ING)(TIME|PERIOD|INTERVAL)")
_DELAY = re.compile(r"DELAY|DEADTIME")
_SINGULAR = 1e14


def field_name(key: object) -> str:
    """A key in capitals and without separators. Every name of the sample time becomes `DT`."""
    name = re.sub(r"[\s_-]", "", str(key)).upper()
    return "DT" if _SAMPLE_TIME.fullmatch(name) else name


def changes_dynamics(key: object) -> bool:
    """Whether a field of this name changes what the matrices mean."""
    name = field_name(key)
    return name in ("E", "DT", "DISCRETE", "ISDISCRETE") or bool(_DELAY.search(name))


def is_empty(value: Any) -> bool:
    """Whether a field is left blank, as MATLAB's `[]` and JSON's `null` are."""
    if isinstance(value, list):
        return all(isinstance(row, list) and not row for row in value)
    return value is None or 0 in getattr(value, "shape", ())


def stated(fields: Mapping[Any, Any], *names: str) -> Any:
    """The value under any of these names, or None. Keys that repeat it must agree."""
    found = [(key, x) for key, x in fields.items() if field_name(key) in names and not is_empty(x)]
    for key, value in found[1:]:
        if not np.array_equal(_numbers(value, key), _numbers(found[0][1], found[0][0])):
            raise InputError(f"{names[0]} is given twice, as {found[0][0]} and {key}; keep one")
    return found[0][1] if found else None


def outer_fields(model: Mapping[Any, Any], outer: Mapping[Any, Any]) -> dict[Any, Any]:
    """The sample time, `E` and delays that stand beside a model, where it has none."""
    present = set(map(field_name, model))
    return {
        key: value
        for key, value in outer.items()
        if changes_dynamics(key) and field_name(key) not in present and not _holds_model(value)
    }


def refuse_loose_fields(model: Mapping[Any, Any], workspace: Mapping[Any, Any]) -> None:
    """A variable such as `dt` beside a struct may belong to its model, or to a simulation."""
    for key, value in outer_fields(model, workspace).items():
        if _is_nonzero(value):
            raise InputError(
                f"the variable {key} stands beside the model's struct; make it a field of the "
                "struct, or leave it out of the file"
            )


def sample_time(fields: Mapping[Any, Any]) -> float | None:
    """None in continuous time."""
    value = stated(fields, "DT")
    dt = np.zeros(1) if value is None else _numbers(value, "dt")
    # MATLAB writes -1 for a sample time that is not specified.
    if dt.size != 1 or (dt.item() < 0 and dt.item() != -1):
        raise InputError("dt must be one positive number, or 0 for continuous time")
    if not dt.item() and _is_nonzero(stated(fields, "DISCRETE", "ISDISCRETE")):
        raise InputError("the model is marked as discrete, but has no sample time; give dt")
    return abs(dt.item()) or None


def refuse_delays(fields: Mapping[Any, Any]) -> None:
    for key, value in fields.items():
        if _DELAY.search(field_name(key)) and _is_nonzero(value):
            raise InputError(
                f"{key} is not zero, and delays are not supported; put the delay into the model "
                "itself, as MATLAB's pade and absorbDelay do"
            )


def without_mass(fields: Mapping[Any, Any], *matrices: np.ndarray) -> list[np.ndarray]:
    """The matrices on the right of `E x' = A x + B u`, divided by E if the fields have one."""
    if (mass := stated(fields, "E")) is None:
        return list(matrices)
    E, states = _numbers(mass, "E"), len(matrices[0])
    if E.shape != (states, states):
        raise InputError(
            f"E is read as in E x' = A x + B u, so it must be {states} x {states}, not "
            f"{' x '.join(map(str, E.shape))}; rename it if it means something else"
        )
    rows = np.abs(E).max(axis=1, keepdims=True)  # The units of the equations must not matter.
    if not rows.all() or np.linalg.cond(E / rows) > _SINGULAR:
        raise InputError("the matrix E is singular; remove the algebraic equations first")
    return [np.linalg.solve(E / rows, matrix / rows) for matrix in matrices]


def with_fields(system: System, fields: Mapping[Any, Any]) -> System:
    """The system that the matrices and the other fields describe together."""
    refuse_delays(fields)
    A, B = without_mass(fields, system.A, system.B)
    return System(A, B, system.C, system.D, sample_time(fields))


def as_whole_system(source: Any) -> System:
    """As `as_system`, for objects that may have such fields, like the structs of `loadmat`."""
    system = as_system(source)
    if isinstance(source, System) or not is_system(source):
        return system
    fields = {key: getattr(source, key, None) for key in dir(source) if changes_dynamics(key)}
    public = {key: x for key, x in fields.items() if key[0] != "_" and not callable(x)}
    return with_fields(system, public)


def _holds_model(value: Any) -> bool:
    """A model may itself be called `E` or `no_delay`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OV":
        return "A" in map(field_name, value.dtype.names or ()) or any(map(_holds_model, value.flat))
    if isinstance(value, list):
        return any(map(_holds_model, value))
    return isinstance(value, Mapping) and "A" in map(field_name, value)


def _is_nonzero(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_is_nonzero, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_is_nonzero, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.kind in "OV":
        return _is_nonzero(value.tolist())
    if isinstance(value, str):
        return not re.fullmatch(r"[0.\s]*|false", value.lower())
    return not is_empty(value) and bool(np.any(_dense(value) != 0))


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _numbers(value: Any, name: object) -> np.ndarray:
    try:
        array = np.atleast_2d(np.asarray(_dense(value), complex))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of one length") from None
    if array.imag.any() or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real numbers")
    return array.real
