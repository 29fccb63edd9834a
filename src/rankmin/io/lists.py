"""Lists of pairs and of matrix entries: two columns of labels, then numbers."""

from typing import Any

import numpy as np
import pandas as pd

from rankmin.errors import InputError
from rankmin.io.grid import MISSING, quoted
from rankmin.io.records import Records, name_key
from rankmin.io.table import Table

_ENDS = (("i", "j"), ("from", "to"), ("source", "target"), ("row", "column"), ("row", "col"))
_VALUES = {
    "distance": ("distance", "dist", "d", "dissimilarity", "value"),
    "lower": ("lower", "lo", "low", "min", "lb"),
    "upper": ("upper", "hi", "high", "max", "ub"),
    "weight": ("weight", "w"),
}


def is_list(table: Table, gaps_mean_table: bool) -> bool:
    """Whether a header names two ends, or three columns can hardly be anything but a list."""
    records = _peek(table)
    if records is None or records.width < 3:
        return False
    if _named_ends(records) and any(records.has(x) for names in _VALUES.values() for x in names):
        return True
    if records.width != 3 or not records.is_numeric(2):
        return False
    ends = [records.texts(k) for k in (0, 1)]
    if not records.is_numeric(1):
        return True
    whole = all(text.isdecimal() for side in ends for text in side)
    if gaps_mean_table:
        return whole and all(records.texts(2)) and len(set(zip(*ends, strict=True))) == len(records)
    return whole and (
        len(records) > 4 or (all(a != b for a, b in zip(*ends, strict=True)) and ends[0][0] != "0")
    )


def pair_list(table: Table, bounds: bool, columns: str | None) -> pd.DataFrame:
    """The columns `i`, `j`, and `distance` or `lower` and `upper`; a header may name more."""
    records = table.records()
    wanted = ["i", "j", *(("lower", "upper") if bounds else ("distance",))]
    if columns is not None:
        chosen = records.columns(columns)
        if len(chosen) != len(wanted):
            raise InputError(f"--columns takes {len(wanted)} columns: {', '.join(wanted)}")
        keys = dict(zip(wanted, chosen, strict=True))
    else:
        keys = _pair_columns(records, wanted)
    i, j = _labels(table, records, keys.pop("i"), keys.pop("j"))
    values = {
        name: records.numbers(key, missing=True, infinite=name == "upper")
        for name, key in keys.items()
    }
    return pd.DataFrame({"i": i, "j": j, **values})


def triples(table: Table) -> tuple[Any, Any, np.ndarray]:
    """Rows, columns and values. Whole numbers are positions, from 1 unless a 0 is among them."""
    records = table.records()
    if records.width < 3:
        raise InputError(f"{table.name} needs three columns: row, column and value")
    ends = _named_ends(records) or [0, 1]
    value = records.column("value") if records.has("value") else min({0, 1, 2} - set(ends))
    sides = [_labels(table, records, key)[0] for key in ends]
    first = min([1, *(side.min() for side in sides if side.dtype != object)])
    table.remarks.append(f"{table.name} lists row, column and value, counting from {first}")
    rows, columns = (side if side.dtype == object else side - first for side in sides)
    return rows, columns, records.numbers(value, missing=True)


def _peek(table: Table) -> Records | None:
    try:
        return Table(table.name, table.source, table.header).records()
    except InputError:
        return None


def _named_ends(records: Records) -> list[int]:
    named = (pair for pair in _ENDS if all(map(records.has, pair)))
    return [records.column(name) for name in next(named, ())]


def _pair_columns(records: Records, wanted: list[str]) -> dict[str, int]:
    if records.width < len(wanted):
        raise InputError(f"{records.grid.name} needs the columns {', '.join(wanted)}")
    keys = dict(zip("ij", _named_ends(records) or (0, 1), strict=True))
    for name, aliases in _VALUES.items():
        if found := [alias for alias in aliases if records.has(alias)]:
            keys[name] = records.column(found[0])
    if all(name in keys for name in wanted):
        return keys
    rest = [k for k in range(records.width) if k not in (keys["i"], keys["j"])]
    numeric = [records.is_numeric(k) for k in rest]
    ten_columns = "lower" in wanted and numeric == [True] * 4 + [False] * 4
    if ten_columns and not (records.block(rest[:2], missing=True) % 1).any():
        records.notes.append(
            f"{records.grid.name}: columns 3 and 4 are residue numbers, and 5 and 6 the bounds, "
            "as MD-jeep writes them (else --columns)"
        )
        rest = rest[2:]
    return keys | dict(zip(wanted[2:], rest, strict=False))


def _labels(table: Table, records: Records, *columns: int) -> np.ndarray:
    """The columns as whole numbers if they all are, and otherwise as text."""
    texts = np.array([records.texts(k) for k in columns], object)
    numeric = all(map(records.is_numeric, columns))
    blank = (texts == "") | (numeric & (records.grid.kinds[:, list(columns)].T == MISSING))
    if blank.any():
        side, row = np.argwhere(blank)[0]
        raise InputError(f"{records.grid.where(row, columns[side])}: the label is missing")
    if numeric:
        values = records.grid.values[:, list(columns)].T.real
        if (values % 1 == 0).all() and values.min() >= 0 and values.max() < 2**53:
            return values.astype(np.int64)
    names = list(dict.fromkeys(texts.flat))
    table.check_spelling(names)
    seen: dict[str, str] = {}
    for name in names:
        key = name_key(name).rstrip(".") or name
        if (other := seen.setdefault(key, name)) != name and any(map(str.isalpha, key)):
            table.remarks.append(
                f"{table.name}: {quoted(other)} and {quoted(name)} count as two labels"
            )
            break
    return texts
