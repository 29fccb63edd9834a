"""Distances from a square table, a triangle, a list of pairs or a TSPLIB file."""

from pathlib import Path
from typing import Any

from rankmin.io.files import decode, read_bytes, source_name
from rankmin.io.lists import is_list, pair_list
from rankmin.io.table import read_table
from rankmin.io.tsplib import is_tsplib, read_tsplib


def read_distances(
    path: str | Path,
    *,
    bounds: bool = False,
    pairs: bool | None = None,
    columns: str | None = None,
    notes: list[str] | None = None,
    **reading: Any,
) -> Any:
    """Read what `embed` takes as its first argument.

    Args:
        path: The file, or `-` for standard input.
        bounds: It lists `i j lower upper`.
        pairs: Whether it lists `i j distance`. By default that is detected.
        columns: Those of a list, if they are not the first.
        notes: Collects what was assumed.
        **reading: As for `read_table`.
    """
    name, content = source_name(path), read_bytes(path)
    if is_tsplib(content[:4096].replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")):
        return read_tsplib(decode(content, name, reading.get("encoding"))[0], name)
    table = read_table(path, content=content, **reading)
    if table.sparse is not None and not bounds:
        return table.sparse
    listed = bounds or columns or (is_list(table, False) if pairs is None else pairs)
    found = pair_list(table, bounds, columns) if listed else table.square()
    if notes is not None:
        notes += table.notes
    return found
