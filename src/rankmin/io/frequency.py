"""Frequency responses from Touchstone files, tables and MATLAB files."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.apps.fit.sources import Band, as_band, describes_model, response_of_fields
from rankmin.errors import InputError
from rankmin.io.files import decode, mat_variables, read_bytes, source_name
from rankmin.io.frequency_table import RADIANS_PER, radians_per, response_table, stated_hertz
from rankmin.io.spectra import measured, spectrum_text
from rankmin.io.table import read_table
from rankmin.io.touchstone import read_touchstone
from rankmin.lti.model_fields import field_name, refuse_delays, refuse_loose_fields

_EXTENSION = re.compile(r"\.(?:[ghsyz](\d+)p|ts)(?=(\.gz)?$)", re.IGNORECASE)
_OMEGA, _VALUES = ("W", "OMEGA"), ("G", "H", "RESPONSE")
_VERSION = re.compile(rb"^(?:\xef\xbb\xbf)?[ \t]*\[version\]", re.IGNORECASE | re.MULTILINE)


def read_response(
    path: str | Path,
    *,
    unit: str | None = None,
    form: str | None = None,
    inputs: int | None = None,
    columns: str | None = None,
    parameter: str | None = None,
    z0: Any = None,
    band: Any = None,
    notes: list[str] | None = None,
    **reading: Any,
) -> Response:
    """Read what `fit` takes from a file. Nothing in the file is ever run or unpickled.

    Args:
        path: Touchstone (`.s2p`, `.ts`), `.mat` with A, B, C or with w and G, a table, or an
            impedance spectrum from BioLogic (`.mpt`) or Gamry (`.DTA`).
        unit: Of a table's frequencies, if its header does not say: `rad/s`, `Hz`, `GHz`, ...
        form: Of a table's pairs of columns, if its header does not say: `ri`, `ma` or `db`.
        inputs: How many entries of a table make a row of the response matrix.
        columns: Of a table, by name or number between commas: the frequency, then the values.
        parameter: Which network parameters a table holds: `s`, `y`, `z`, `g` or `h`.
        z0: Their reference impedances. S-parameters that state others are renormalized.
        band: The lowest and the highest frequency to read, in `unit`. Without that, they are in
            Hz for Touchstone, in the unit of a table's header, and otherwise in rad/s.
        notes: Collects what was assumed.
        **reading: As for `read_table`.
    """
    remarks = [] if notes is None else notes
    response = _read(path, unit, form, inputs, columns, remarks, reading, as_band(band))
    response = response.labelled(parameter, z0)
    if notes is None:
        return response
    notes += response.notes
    return replace(response, notes=())


def _read(
    path: str | Path,
    unit: str | None,
    form: str | None,
    inputs: int | None,
    columns: str | None,
    notes: list[str],
    reading: dict[str, Any],
    band: Band | None,
) -> Response:
    name, content = source_name(path), read_bytes(path)
    if unit is not None and unit.lower() not in RADIANS_PER:
        raise InputError(f"--unit takes one of {', '.join(RADIANS_PER)}, not {unit!r}")
    extension = _EXTENSION.search(name)
    if extension or _VERSION.search(content[:65536]):
        _refuse_columns(columns, name)
        text = decode(content, name, reading.get("encoding"))[0]
        ports = int(extension[1]) if extension and extension[1] else None
        network = read_touchstone(text, name, ports, notes, reading.get("decimal"))
        return _cut(network, _in_radians(band, unit or "Hz"))
    if content.startswith(b"MATLAB") and (
        found := _from_matlab(
            mat_variables(content, name),
            name,
            reading.get("sheet"),
            _in_radians(band, unit or "rad/s"),
        )
    ):
        _refuse_columns(columns, name)
        return found
    export = None if reading.get("skip") else spectrum_text(content, name, reading.get("encoding"))
    if export is not None:
        content, reading = export.encode(), reading | {"encoding": "utf-8"}
    table = read_table(path, content=content, **reading)
    response = response_table(table, unit, form, inputs, columns, spectrum=export is not None)
    notes += table.notes
    if export is not None:
        return _cut(measured(response, name, notes), _in_radians(band, unit or "Hz"))
    if band is None:
        return response
    named = stated_hertz(" ".join(table.records().names or ()))
    return _cut(response, _in_radians(band, unit or named or "rad/s"))


def _refuse_columns(columns: str | None, name: str) -> None:
    if columns is not None:
        raise InputError(f"--columns chooses among the columns of a table, and {name} is not one")


def _in_radians(band: Band | None, unit: str) -> Band | None:
    return band and (band[0] * radians_per(unit), band[1] * radians_per(unit))


def _cut(response: Response, band: Band | None) -> Response:
    return response if band is None else response.within(*band)


def listed_numbers(text: str | None, usage: str) -> list[float] | None:
    """The value of a flag that takes numbers between commas, if it was given."""
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{usage}, not {text!r}") from None


def _from_matlab(
    variables: dict[str, Any], name: str, wanted: str | None, band: Band | None
) -> Response | None:
    """The model or the response in the struct that is named, in the file, or in its one struct."""
    structs = {key: x for key, x in variables.items() if isinstance(x, dict) and _is_response(x)}
    if wanted in structs or not _is_response(variables):
        if not structs:
            if wanted is None and {"A", "B"} <= variables.keys():
                raise InputError(f"{name} has A and B, but a model needs C too")
            return None
        chosen = [key for key in structs if wanted in (None, key)]
        if len(chosen) != 1:
            raise InputError(f"{name}: choose a model with --variable from: {', '.join(structs)}")
        if "A" in map(field_name, structs[chosen[0]]):
            refuse_loose_fields(structs[chosen[0]], variables)
        variables = structs[chosen[0]]
    try:
        return _from_fields(variables, band)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _is_response(fields: dict[str, Any]) -> bool:
    names = set(map(field_name, fields))
    return describes_model(fields) or not (names.isdisjoint(_OMEGA) or names.isdisjoint(_VALUES))


def _from_fields(fields: dict[str, Any], band: Band | None) -> Response:
    if describes_model(fields):
        return response_of_fields(fields, band)
    refuse_delays(fields)
    named = {field_name(key): value for key, value in fields.items()}
    omega, values = (next(named[key] for key in keys if key in named) for keys in (_OMEGA, _VALUES))
    response = Response.of(omega, values)
    unit = "".join(map(str, np.ravel(named.get("FREQUENCYUNIT", "rad/s"))))
    if unit != "rad/TimeUnit" and unit.lower() not in RADIANS_PER:
        raise InputError(f"FrequencyUnit must be one of {', '.join(RADIANS_PER)}, not {unit!r}")
    omega = response.omega * radians_per(unit.replace("TimeUnit", "s"))
    return _cut(replace(response, omega=omega), band)
