"""Knapsack and subset-sum instances."""

import json
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rankmin.errors import InputError
from rankmin.io.files import decode, parsing, read_bytes, source_name
from rankmin.io.records import Records, name_key
from rankmin.io.table import Table, read_table

_VALUES, _WEIGHTS = ("value", "values", "profit", "profits"), ("weight", "weights")
_COPIES = ("quantity", "qty", "count", "copies", "stock", "available", "bound", "multiplicity")
_PLAIN = re.compile(r"[-+\d.eE\s]+")


def read_knapsack(
    path: str | Path, capacity: float | None, **reading: Any
) -> tuple[Any, Any, float, tuple[str, ...]]:
    """Values, weights, capacity and notes, from a table or from `n capacity value weight ...`."""
    name, content = source_name(path), read_bytes(path)
    text = _text(content, name, reading)
    if _PLAIN.fullmatch(text) and (listed := _counted(text.split(), name, capacity is None)):
        return listed[0], listed[1], listed[2] if capacity is None else capacity, ()
    table = read_table(path, content=content, **reading)
    records = table.records()
    value, weight = _value_and_weight(table, records)
    _check_other_columns(table, records, (value, weight))
    if capacity is None and records.has("capacity"):
        stated = records.numbers("capacity", missing=True)
        capacity = stated[0] if (np.isnan(stated[1:]) | (stated[1:] == stated[0])).all() else None
    if capacity is None:
        raise InputError(f"{name} states no capacity; give --capacity")
    named = 0 not in (value, weight) and not (
        records.names and name_key(records.names[0]) == "capacity"
    )
    values = pd.Series(records.numbers(value), records.texts(0) if named else None)
    return values, records.numbers(weight), capacity, table.notes


def read_subset_sum(
    path: str | Path, target: int | None, **reading: Any
) -> tuple[list[Any], Any, tuple[str, ...]]:
    """The numbers with all their digits, the target and notes, from JSON or from a list."""
    name, content = source_name(path), read_bytes(path)
    text = _text(content, name, reading)
    notes: tuple[str, ...] = ()
    if text.lstrip()[:1] in ("{", "["):
        with parsing(name, "JSON"):
            found = json.loads(text, parse_float=Decimal)
        fields = {name_key(k): x for k, x in found.items()} if isinstance(found, dict) else {}
        numbers = fields.get("weights", fields.get("numbers", found))
        target = fields.get("target") if target is None else target
        if modular := sorted(fields.keys() & {"modulus", "modulo", "mod"}):
            raise InputError(f"{name} has the key {modular[0]}; modular sums are not supported")
        if not isinstance(numbers, list):
            raise InputError(f"{name} needs the key weights, with a list of whole numbers")
    else:
        table = read_table(path, content=content, **reading)
        records = table.records()
        columns = [k for k in range(records.width) if records.is_numeric(k)] or [0]
        if len(columns) > 1 and len(records) > 1:
            raise InputError(f"{name} must hold one row or one column of whole numbers")
        records.block(columns, missing=False)
        with parsing(name, "whole numbers"):
            numbers = [Decimal(cell) for k in columns for cell in records.digits(k)]
        notes = table.notes
    if target is None:
        raise InputError(f"{name} states no target; give --target")
    return numbers, target, notes


def _text(content: bytes, name: str, reading: dict[str, Any]) -> str:
    """Nothing for a workbook or a stored array."""
    stored = content.startswith((b"PK", b"\x93NUMPY", b"MATLAB"))
    return "" if stored else decode(content, name, reading.get("encoding"))[0]


def _counted(words: list[str], name: str, required: bool) -> tuple[Any, Any, float] | None:
    """A count, the capacity, that many pairs, and perhaps a 0/1 solution."""
    with parsing(name, "numbers"):
        numbers = np.array(words, float)
    count = int(min(numbers[0], len(numbers))) if numbers[0] % 1 == 0 else 0
    rest = numbers[2 + 2 * count :]
    if (
        count > 0
        and len(numbers) >= 2 + 2 * count
        and len(rest) in (0, count)
        and set(rest) <= {0, 1}
    ):
        return numbers[2 : 2 + 2 * count : 2], numbers[3 : 2 + 2 * count : 2], float(numbers[1])
    if required:
        raise InputError(
            f"{name} should hold a count, the capacity, and that many lines 'value weight'; for "
            "a table of items alone, give --capacity"
        )
    return None


def _check_other_columns(table: Table, records: Records, used: tuple[int, int]) -> None:
    """Refuse numbers of copies, and note other numbers, which may be a second kind of weight."""
    for key in filter(records.has, _COPIES):
        if records.is_numeric(key) and (records.numbers(key, missing=True) != 1).any():
            raise InputError(
                f"{table.name} has the column {key}, but each item is taken once at most; give "
                "each copy a row, or remove the column"
            )
    known = {*used, *(records.column(key) for key in ("capacity", *_COPIES) if records.has(key))}
    for k in range(1, records.width):
        if k not in known and records.is_numeric(k):
            table.remarks.append(f"{table.name}: column {records.title(k)} is not used")


def _value_and_weight(table: Table, records: Records) -> tuple[int, int]:
    named = [
        [records.column(key) for key in keys if records.has(key)] for keys in (_VALUES, _WEIGHTS)
    ]
    if all(named):
        return named[0][0], named[1][0]
    numeric = [k for k in range(records.width) if records.is_numeric(k)]
    if records.names is not None or len(numeric) != 2:
        raise InputError(f"{table.name} needs a header with the columns value and weight")
    table.remarks.append(f"{table.name} has no header; its columns are value, weight")
    return numeric[0], numeric[1]
