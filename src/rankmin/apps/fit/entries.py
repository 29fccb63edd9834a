"""Choose what is fitted: differential pairs of ports, and entries by names such as `Sdd21`.

The modes of a pair are those of Bockelman and Eisenstadt (1995).
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.apps.fit.part import Part
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.waves import are_mixed_modes
from rankmin.errors import InputError
from rankmin.lti.systems import System

_ENTRY = re.compile(r"([a-z])([dcs]{2})?(?:(\d)(\d)|(\d{1,4})_(\d{1,4}))", re.IGNORECASE | re.ASCII)
_PAIR = re.compile(r"(\d{1,4})-(\d{1,4})", re.ASCII)
# The factors on the difference and on the sum of a pair's outputs: waves, voltages or currents.
_MODE_FACTORS = {"s": (0.5**0.5, 0.5**0.5), "z": (1.0, 0.5), "y": (0.5, 1.0)}


def chosen(response: Response, entries: Any, pairs: Any) -> Response:
    """The response with these ports paired, and then only these entries."""
    if response.part is not None and (entries is not None or pairs is not None):
        raise InputError("these data are already a choice of entries; choose from the whole")
    if response.kept is not None and (entries is not None or pairs is not None):
        raise InputError(
            "the model's unstable and integrating part is kept whole, so it takes no entries or "
            "pairs; choose the rows of C and the columns of B"
        )
    if pairs is not None:
        response = _paired(response, _as_pairs(pairs, response))
    return response if entries is None else _with_entries(response, _listed(entries, "entries"))


def _listed(given: Any, name: str) -> list[Any]:
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    if not np.iterable(given) or not (items := list(given)):
        example = "S21,S11" if name == "entries" else "1-3,2-4"
        raise InputError(f"{name} takes a list of one or more, such as {example}")
    return items


def _as_pairs(given: Any, response: Response) -> list[tuple[int, int]]:
    """The positive and the negative port of each pair, counted from 0."""
    _, outputs, ports = response.values.shape
    if response.parameter not in _MODE_FACTORS or outputs != ports:
        raise InputError("pairs need a square matrix of S, Y or Z parameters; see --parameter")
    if are_mixed_modes(response.ports):
        raise InputError("the data are mixed-mode already, so leave out pairs; entries takes Sdd21")
    pairs = []
    for item in _listed(given, "pairs"):
        text = "-".join(map(str, item)) if np.iterable(item) and not isinstance(item, str) else item
        if not (match := _PAIR.fullmatch(str(text))):
            raise InputError(f"a pair is two port numbers, as in 1-3,2-4, not {item!r}")
        pairs.append((int(match[1]) - 1, int(match[2]) - 1))
    used = [port for pair in pairs for port in pair]
    for port in used:
        if not 0 <= port < ports:
            raise InputError(f"pairs name port {port + 1}, and the ports are 1 to {ports}")
        if used.count(port) > 1:
            raise InputError(f"pairs name port {port + 1} twice")
    return pairs


def _paired(response: Response, pairs: list[tuple[int, int]]) -> Response:
    """The differential modes come first, then the common ones, then the unpaired ports."""
    unit, z0 = np.eye(response.values.shape[1]), response.z0
    plus, minus = np.array(pairs).T
    single = np.setdiff1d(np.arange(len(unit)), pairs)
    if z0 is not None:
        if not np.allclose(z0[plus], z0[minus], 1e-9, 0):
            raise InputError("the two ports of a pair need one reference impedance; --z0 sets it")
        z0 = np.r_[2 * z0[plus], z0[plus] / 2, z0[single]]
    odd, even = _MODE_FACTORS[str(response.parameter)]
    T = np.vstack(
        [odd * (unit[plus] - unit[minus]), even * (unit[plus] + unit[minus]), unit[single]]
    )
    names = [f"{mode}{i + 1},{j + 1}" for mode in "DC" for i, j in pairs]
    ports = (*names, *(f"S{k + 1}" for k in single))
    if (model := response.model) is not None:
        model = System(model.A, model.B @ T.T, T @ model.C, T @ model.D @ T.T, model.dt)
    values, noise = T @ response.values @ T.T, 2 * response.noise
    return replace(response, values=values, model=model, noise=noise, z0=z0, ports=ports)


def _with_entries(response: Response, listed: list[Any]) -> Response:
    named: dict[tuple[int, int], str] = {}
    for entry in listed:
        place, name = _located(str(entry), response)
        if place in named:
            raise InputError(f"entries name {name} twice")
        named[place] = name
    if len(named) == response.values[0].size:
        return response
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*named, strict=True))
    if len(named) == len(rows) * len(columns):
        i, j = np.meshgrid(rows, columns, indexing="ij")
    else:
        i, j = np.array(list(named)).T[:, :, None]
    names = tuple(named[place] for place in zip(i.flat, j.flat, strict=True))
    # The ports of G and H differ in kind, so neither can be left out.
    kept = np.arange(2) if response.parameter in ("g", "h") else np.union1d(i, j)
    model = response.model and Part(names, i, j, len(kept)).of_model(response.model)
    places = np.searchsorted(kept, np.array([i, j]))
    return replace(
        response,
        values=response.values[:, i, j],
        model=model,
        z0=None if response.z0 is None else response.z0[kept],
        ports=response.ports and tuple(response.ports[k] for k in kept),
        part=Part(names, places[0], places[1], len(kept)),
    )


def _located(entry: str, response: Response) -> tuple[tuple[int, int], str]:
    """An entry's row and column, and its name in the usual spelling."""
    if not (match := _ENTRY.fullmatch(entry.strip())):
        raise InputError(f"an entry is named as S21, Sdd21 or S12_3 are, not {entry[:40]!r}")
    letter, modes = match[1].upper(), (match[2] or "").lower()
    numbers = [int(number) for number in match.groups()[2:] if number]
    name = letter + modes + ("_" if max(numbers) > 9 else "").join(map(str, numbers))
    if response.parameter not in (None, letter.lower()):
        raise InputError(
            f"the data hold {str(response.parameter).upper()}-parameters, so they have no {name}"
        )
    shape, mixed = response.values.shape[1:], are_mixed_modes(response.ports)
    if modes and not mixed:
        raise InputError(f"{name} is a mixed-mode entry; name the pairs, as in --pairs 1-3,2-4")
    if mixed and not modes:
        raise InputError(f"the ports are modes, so {name} needs them too, as in {letter}dd21")
    if not mixed:
        if not all(1 <= number <= side for number, side in zip(numbers, shape, strict=True)):
            raise InputError(f"the response is {shape[0]} x {shape[1]}, so it has no {name}")
        return (numbers[0] - 1, numbers[1] - 1), name
    places = _mode_places(response.ports or ())
    row, column = (places.get(key) for key in zip(modes, numbers, strict=True))
    if row is None or column is None:
        known = ", ".join(f"{mode}{number}" for mode, number in places)
        raise InputError(f"the data have no {name}; their modes are {known}")
    return (row, column), name


def _mode_places(ports: tuple[str, ...]) -> dict[tuple[str, int], int]:
    """The row of each mode. Pairs are numbered from 1, and the single ports follow them."""
    odd, even, single = ([k for k, name in enumerate(ports) if name[0] == m] for m in "DCS")
    terminals = [set(name[1:].split(",")) for name in ports]
    mates = [k for first in odd for k in even if terminals[k] == terminals[first]]
    even = mates if len(mates) == len(even) else even
    kinds = ("d", odd, 1), ("c", even, 1), ("s", single, 1 + max(len(odd), len(even)))
    return {(mode, n): k for mode, rows, first in kinds for n, k in enumerate(rows, first)}
