"""Plants from what users hold: mappings of matrices, and the ecosystem's systems."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.apps.common.arguments import as_array, as_count
from rankmin.errors import InputError
from rankmin.lti.model_fields import (
    as_whole_system,
    field_name,
    is_empty,
    refuse_delays,
    sample_time,
    stated,
    without_mass,
)
from rankmin.lti.plant import SHAPES, Plant
from rankmin.lti.systems import is_system

MOST_STATES = 300
MOST_SIGNALS = 600
_SYNONYMS = {"B2": "B", "C2": "C", "D22": "D"}


def as_plants(source: Any, nmeas: int | None = None, ncon: int | None = None) -> list[Plant]:
    """One plant or several, which must suit one controller."""
    several = isinstance(source, list | tuple) and all(map(_is_plant, source))
    plants = [as_plant(each, nmeas, ncon) for each in (source if several else [source])]
    if not plants:
        raise InputError("give at least one plant")
    first = plants[0]
    for number, plant in enumerate(plants[1:], 2):
        if plant.D.shape != first.D.shape:
            raise InputError(
                f"one controller cannot serve plant 1, with {_ports(first)}, and plant {number}, "
                f"with {_ports(plant)}"
            )
        if plant.dt != first.dt:
            raise InputError(
                f"plant 1 has dt = {first.dt or 0} and plant {number} has dt = {plant.dt or 0}; "
                "give them one sample time (0 is continuous time)"
            )
    return plants


def as_plant(source: Any, nmeas: int | None = None, ncon: int | None = None) -> Plant:
    """A mapping of matrices or any system. `nmeas` and `ncon` count its last outputs and inputs."""
    if isinstance(source, Mapping):
        plant = _from_mapping(source)
    elif isinstance(source, Plant):
        plant = source
    else:
        plant = Plant.of(as_whole_system(source))
        reduced = plant.D.size > 1 or hasattr(source, "ninputs")
        plant = replace(plant, converted=reduced and is_system(source) and not hasattr(source, "A"))
    if nmeas is not None or ncon is not None:
        plant = _partitioned(plant, nmeas, ncon)
    _check_size(plant.states, max(*plant.D11.shape, *plant.D.shape))
    if not plant.D.size:
        raise InputError("a plant needs at least one control input and one measurement")
    for name in SHAPES:
        if getattr(plant, name).size:
            as_array(getattr(plant, name), name)
    return plant


def matrix_name(key: object) -> str | None:
    """The matrix that a key stands for in any letter case; None for any other key."""
    name = field_name(key)
    name = _SYNONYMS.get(name, name)
    return name if name in SHAPES else None


def _from_mapping(source: Mapping[Any, Any]) -> Plant:
    given: dict[str, Any] = {}
    for key, value in source.items():
        if (name := matrix_name(key)) and not is_empty(value):
            if name in given:
                raise InputError(f"the plant gives {name} twice, once as {key}; keep one")
            given[name] = value
    refuse_delays(source)
    if missing := [name for name in "ABC" if name not in given]:
        keys = ", ".join(repr(str(key)[:20]) for key in list(source)[:12]) or "none"
        raise InputError(f"the plant has no {' or '.join(missing)}; its keys are {keys}")
    arrays = {name: as_array(value, name) for name, value in given.items()}
    sizes: dict[str, int] = {}
    for name, sides in SHAPES.items():
        if name in arrays:
            arrays[name] = _shaped(arrays[name], name, sides, sizes)
    _check_size(sizes["x"], max(sizes.values()))
    for name, sides in SHAPES.items():
        if name not in arrays or not arrays[name].any():
            arrays[name] = np.zeros([sizes.get(side, 0) for side in sides])
    driving = ("A", "B", "B1")
    arrays |= zip(driving, without_mass(source, *(arrays[name] for name in driving)), strict=True)
    plant = Plant(**arrays, dt=sample_time(source), converted=False)
    nmeas, ncon = (_stated_count(source, name) for name in ("nmeas", "ncon"))
    return plant if nmeas is None and ncon is None else _partitioned(plant, nmeas, ncon)


def _stated_count(source: Mapping[Any, Any], name: str) -> int | None:
    if (value := stated(source, name.upper())) is None:
        return None
    count = as_array(value, name)
    if count.size != 1 or count.item() % 1:
        raise InputError(f"{name} must be one whole number")
    return int(count.item())


def _shaped(array: np.ndarray, name: str, sides: str, sizes: dict[str, int]) -> np.ndarray:
    """A matrix that agrees with the sizes so far, and adds its own. A flat list is oriented."""
    if name.startswith("D") and array.size == 1 and not array.any():
        return array
    rows, columns = (sizes.get(side) for side in sides)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if rows == array.size and columns != rows else (1, -1))
        array = array.T if columns == 1 else array
    if array.ndim == 2:
        for side, length in zip(sides, array.shape, strict=True):
            sizes.setdefault(side, length)
        if array.shape == tuple(sizes[side] for side in sides):
            return array
    shape = " x ".join(map(str, array.shape))
    if name == "A" or array.ndim != 2:
        raise InputError(f"{name} must be a {'square ' * (name == 'A')}matrix, not {shape}")
    wanted = " x ".join(str(sizes[side]) for side in sides)
    raise InputError(f"{name} is {shape}, but the other matrices need it to be {wanted}")


def _partitioned(plant: Plant, nmeas: int | None, ncon: int | None) -> Plant:
    if plant.has_channel:
        if (nmeas, ncon) == plant.D.shape:
            return plant
        raise InputError("the plant has B1 and C1 already; leave out nmeas and ncon")
    outputs, inputs = plant.D.shape
    z, w = outputs - as_count(nmeas, "nmeas", least=1), inputs - as_count(ncon, "ncon", least=1)
    if min(z, w) < 0:
        raise InputError(f"nmeas and ncon are too large for a plant with {_ports(plant)}")
    B, C, D = plant.B, plant.C, plant.D
    channel = B[:, :w], C[:z], D[:z, :w], D[:z, w:], D[z:, :w]
    return Plant(plant.A, B[:, w:], C[z:], D[z:, w:], *channel, plant.dt, plant.converted)


def _check_size(states: int, signals: int) -> None:
    if states > MOST_STATES:
        raise InputError(
            f"the plant has {states} states, past the limit of {MOST_STATES}; reduce it first"
        )
    if signals > MOST_SIGNALS:
        raise InputError(f"the plant has {signals} signals, past the limit of {MOST_SIGNALS}")


def _is_plant(source: Any) -> bool:
    matrices = isinstance(source, tuple) and 3 <= len(source) <= 5 and not np.isscalar(source[0])
    return matrices or isinstance(source, Mapping | Plant) or is_system(source)


def _ports(plant: Plant) -> str:
    return f"{plant.D.shape[1]} input(s) and {len(plant.D)} output(s)"
