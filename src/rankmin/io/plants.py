"""Plants from JSON and MATLAB files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rankmin.apps.controller.sources import as_plant, matrix_name
from rankmin.errors import InputError
from rankmin.io.files import read_json, read_mat, source_name
from rankmin.lti.model_fields import field_name, outer_fields, refuse_loose_fields
from rankmin.lti.plant import Plant

_DEEPEST = 3


def read_plants(path: str | Path, dt: float | None = None) -> list[Plant]:
    """Read the plants in a JSON or `.mat` file.

    A plant is an object, a struct or a whole file with the matrices `A`, `B`, `C`, and optionally
    `D`, `B1`, `C1`, `D11`, `D12`, `D21`, `E` and the sample time `dt`. Several may stand in a list.

    Args:
        path: The file, or `-` for standard input.
        dt: The sample time of plants that state none.
    """
    name, binary = source_name(path), ".mat" in map(str.lower, Path(path).suffixes[-2:])
    workspace: dict[str, Any] = {}
    if not binary:
        found = list(_plants_in(read_json(path)))
    elif _is_plant(variables := read_mat(path)):
        found = [variables]
    else:
        found = list(_plants_in(list(variables.values())))
        workspace = {k: x for k, x in variables.items() if dt is None or field_name(k) != "DT"}
    if not found:
        hint = "; save a MATLAB ss object's matrices, from ssdata, and not the object" * binary
        raise InputError(f"{name} holds no plant, which needs the matrices A, B and C{hint}")
    plants = []
    for number, matrices in enumerate(found, 1):
        where = f"{name}, plant {number}" if len(found) > 1 else name
        try:
            refuse_loose_fields(matrices, workspace)
            plant = as_plant(matrices)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if dt and plant.dt is None:
            plant = as_plant(vars(plant) | {"dt": dt})
        elif dt is not None and (dt or None) != plant.dt:
            raise InputError(f"{where} has the sample time {plant.dt}; leave out --dt")
        plants.append(plant)
    return plants


def _plants_in(value: Any, depth: int = 0) -> Iterator[Mapping[str, Any]]:
    """A field such as `dt` that stands beside plants holds for those that lack it."""
    if isinstance(value, np.void) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if _is_plant(value):
        yield value
    elif depth < _DEEPEST:
        for item in _items(value):
            for plant in _plants_in(item, depth + 1):
                yield (
                    {**plant, **outer_fields(plant, value)} if isinstance(value, Mapping) else plant
                )


def _is_plant(value: Any) -> bool:
    return isinstance(value, Mapping) and not set("ABC").isdisjoint(map(matrix_name, value))


def _items(value: Any) -> list[Any]:
    """The members of an object, a list, a cell array or a struct array."""
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, np.ndarray) and value.dtype.kind in "OV":
        return list(value.flat)
    return value if isinstance(value, list) else []
