"""Answers as JSON, CSV, xlsx, NumPy and MATLAB files."""

import json
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rankmin.apps.common.answer import Answer
from rankmin.apps.fit.answer import Fit
from rankmin.apps.fit.netlist import check_circuit
from rankmin.apps.fit.response import Response
from rankmin.errors import InputError
from rankmin.extras import require
from rankmin.io.destination import check_destination, replacing
from rankmin.io.touchstone_writer import TOUCHSTONE_SUFFIX, check_touchstone, write_touchstone

FORMAT_VERSION = 1

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_SPICE = (".sp", ".cir", ".subckt")


def check_output(path: Path) -> None:
    """Refuse now what `write_answer` would refuse after the solve."""
    touchstone = path.suffix.lower() if TOUCHSTONE_SUFFIX.fullmatch(path.suffix) else ".s2p"
    check_destination(path, [*_WRITERS, touchstone])
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", "writing .xlsx")


def check_network(path: Path, response: Response | None) -> None:
    """Refuse a format for networks, unless one model is fitted to the `response` of a network."""
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        check_touchstone(response, path)
    if path.suffix.lower() not in _SPICE:
        return
    if response is None:
        raise InputError(f"cannot write {path}: only one model from fit can be saved in this form")
    check_circuit(response)


def write_answer(answer: Answer, path: str | Path) -> None:
    """Save an answer in the format that the extension names.

    Args:
        answer: What an application returned.
        path: A name that ends in `.json`, `.csv`, `.tsv`, `.xlsx`, `.npz` or `.mat`. For the
            fit of a network, `.sp`, `.cir` or `.subckt` gives a SPICE subcircuit, and `.sNp` or
            `.ts` a Touchstone file.
    """
    path = Path(path)
    check_output(path)
    check_network(path, answer.response if isinstance(answer, Fit) else None)
    with replacing(path) as draft:
        _WRITERS.get(path.suffix.lower(), write_touchstone)(answer, draft)


def check_table_output(path: Path) -> None:
    """Refuse now what `write_table` would refuse."""
    check_destination(path, (".csv", ".tsv", ".xlsx"))
    check_output(path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Save a table as delimited text or as a workbook."""
    check_table_output(path)
    with replacing(path) as draft:
        if path.suffix.lower() == ".xlsx":
            _write_sheets(_cells(table), [], draft)
        else:
            _write_delimited(table, draft)


def to_json(values: Mapping[str, Any]) -> str:
    """Strict JSON: a complex number is [re, im], and a number that is not finite is null."""
    return json.dumps({"format_version": FORMAT_VERSION, **_plain(values)}, allow_nan=False)


def has_labels(index: pd.Index) -> bool:
    """Whether an axis of a table says more than the positions do."""
    return not isinstance(index, pd.RangeIndex) or index.name is not None


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind in "iubf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _write_json(answer: Answer, path: Path) -> None:
    path.write_text(to_json(answer.to_dict()) + "\n", encoding="utf-8")


def _table(answer: Answer) -> pd.DataFrame:
    """The answer's own table, or else one line for each entry of each of its keys."""
    table = answer.table()
    if table is not None:
        return table
    lines = []
    for name, value in _flat({name: getattr(answer, name) for name in answer.KEYS}).items():
        for place, entry in np.ndenumerate(np.asarray(value, dtype=object)):
            row, column, *_ = (*(k + 1 for k in place), None, None)
            lines.append((name, row, column, entry))
    return pd.DataFrame(lines, columns=["name", "row", "column", "value"], dtype=object)


def _flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same values, with one name for each field of a record."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}_{field}": item for field, item in value.items()}
        else:
            flat[name] = value
    return flat


def _cells(table: pd.DataFrame) -> list[list[Any]]:
    rows = table.to_numpy(dtype=object, na_value=None).tolist()
    heading = list(table.columns)
    if has_labels(table.index):
        heading = [table.index.name, *heading]
        rows = [[label, *row] for label, row in zip(table.index, rows, strict=True)]
    return [heading, *rows] if has_labels(table.columns) else rows


def _write_text(answer: Answer, path: Path) -> None:
    _write_delimited(_table(answer), path)


def _write_delimited(table: pd.DataFrame, path: Path) -> None:
    cells = pd.DataFrame(_cells(table), dtype=object).map(_csv_cell)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    text = cells.to_csv(sep=separator, header=False, index=False, lineterminator="\n")
    # Excel reads anything but ASCII in a local code page, unless there is a byte-order mark.
    path.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")


def _csv_cell(value: Any) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return "" if value is None else str(value)


def _write_xlsx(answer: Answer, path: Path) -> None:
    summary = [*answer.summary(), *(("warning", text) for text in answer.warnings)]
    _write_sheets(_cells(_table(answer)), summary, path)


def _write_sheets(cells: list[list[Any]], summary: list[tuple[str, str]], path: Path) -> None:
    openpyxl = require("openpyxl", "writing .xlsx")
    if len(cells) > _SHEET_ROWS or any(len(row) > _SHEET_COLUMNS for row in cells):
        raise InputError("the answer is too large for a sheet; write .csv, .npz or .mat")
    book = openpyxl.Workbook()
    book.active.title = "answer"
    sheets: list[tuple[Any, Any]] = [(book.active, cells)]
    if summary:
        sheets.append((book.create_sheet("summary"), summary))
    for sheet, rows in sheets:
        for i, row in enumerate(rows, 1):
            for j, value in enumerate(row, 1):
                if value is None or isinstance(value, int | float | np.integer):
                    sheet.cell(i, j, value)
                else:
                    sheet.cell(i, j, _NOT_IN_XML.sub("\ufffd", str(value))).data_type = "s"
    book.save(path)


def _arrays(answer: Answer) -> dict[str, np.ndarray]:
    """Every key that has a value; a list of records gives one array for each of their fields."""
    arrays = {"format_version": np.asarray(FORMAT_VERSION)}
    for name, value in _flat(answer.to_dict()).items():
        if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
            for field, column in pd.DataFrame(list(value)).items():
                arrays[f"{name}_{field}"] = np.array(column.tolist())
        elif value is not None:
            arrays[name] = np.asarray(value)
    # Arrays of objects would be pickled.
    return {name: x.astype(str) if x.dtype == object else x for name, x in arrays.items()}


def _write_npz(answer: Answer, path: Path) -> None:
    arrays: dict[str, Any] = _arrays(answer)
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _write_mat(answer: Answer, path: Path) -> None:
    arrays = _arrays(answer)
    cells = {name: x.astype(object) for name, x in arrays.items() if x.dtype.kind == "U" and x.ndim}
    scipy.io.savemat(path, arrays | cells, appendmat=False, oned_as="column", do_compression=True)


def _write_spice(answer: Answer, path: Path) -> None:
    assert isinstance(answer, Fit)
    path.write_text(answer.to_spice(path.stem), encoding="ascii")


_WRITERS: dict[str, Callable[[Answer, Path], None]] = {
    ".json": _write_json,
    ".csv": _write_text,
    ".tsv": _write_text,
    ".xlsx": _write_xlsx,
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".ts": write_touchstone,
    **dict.fromkeys(_SPICE, _write_spice),
}
