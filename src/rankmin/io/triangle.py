"""A square table from a full one or from either triangle."""

import numpy as np
import pandas as pd

from rankmin.errors import InputError
from rankmin.io.grid import quoted
from rankmin.io.records import name_key


def to_square(
    values: np.ndarray,
    rows: list[str] | None,
    columns: list[str] | None,
    diagonal: float,
    name: str,
    notes: list[str],
) -> pd.DataFrame:
    """Mirror the known entries into the unknown ones; `diagonal` fills a diagonal left out."""
    for labels in filter(None, (rows, columns)):
        _check_distinct(labels, name)
    placed = _by_labels(values, rows, columns) if rows and columns else None
    square, names = placed or _by_position(values, rows, columns, diagonal, name, notes)
    square = np.where(np.isnan(square), square.T, square)
    if diagonal == 0 or np.isnan(square.diagonal()).all():
        np.fill_diagonal(square, np.nan_to_num(square.diagonal(), nan=diagonal))
    return pd.DataFrame(square, index=names, columns=names)


def _check_distinct(labels: list[str], name: str) -> None:
    repeated = pd.Index(labels).duplicated()
    if repeated.any():
        raise InputError(f"{name} uses the label {quoted(labels[repeated.argmax()])} twice")


def _by_labels(
    values: np.ndarray, rows: list[str], columns: list[str]
) -> tuple[np.ndarray, list[str]] | None:
    """Place each entry by its labels. A triangle without its diagonal lacks one on each side."""
    exact = len(set(map(name_key, rows))) < len(rows) or len(set(map(name_key, columns))) < len(
        columns
    )
    down, across = ([x if exact else name_key(x) for x in side] for side in (rows, columns))
    only_down, only_across = set(down) - set(across), set(across) - set(down)
    lower = only_across <= {across[0]} and only_down <= {down[-1]}
    upper = only_down <= {down[0]} and only_across <= {across[-1]}
    known = ~np.isnan(values)
    if only_down or only_across:
        lower = lower and not np.triu(known, 1).any()
        upper = upper and not np.tril(known, -1).any()
        if not (lower or upper) or (len(down) == len(across) == 1):
            return None
    spelled = dict(zip(across, columns, strict=True)) | dict(zip(down, rows, strict=True))
    order = list(dict.fromkeys(across + down if only_across and lower else down + across))
    place = {key: k for k, key in enumerate(order)}
    square = np.full((len(order), len(order)), np.nan, values.dtype)
    square[np.ix_([place[key] for key in down], [place[key] for key in across])] = values
    return square, [spelled[key] for key in order]


def _by_position(
    values: np.ndarray,
    rows: list[str] | None,
    columns: list[str] | None,
    diagonal: float,
    name: str,
    notes: list[str],
) -> tuple[np.ndarray, list[str] | None]:
    names, known = rows or columns, ~np.isnan(values)
    height, width = values.shape
    if not np.triu(known, 1).any() or not np.tril(known, -1).any():
        lower = not np.triu(known, 1).any()
        if height == width and known.diagonal().any() and not _has_diagonal(values, diagonal):
            if rows and columns:
                names = [columns[0], *rows] if lower else [*rows, columns[-1]]
            elif names:
                names = ["(first)", *names] if lower == bool(rows) else [*names, "(last)"]
            notes.append(f"{name} was read as a triangle without its diagonal")
            padded = np.pad(
                values, ((1, 0), (0, 1)) if lower else ((0, 1), (1, 0)), constant_values=np.nan
            )
            return padded, names
    # A triangle without its diagonal may keep the row or the column that is then empty.
    if height == width + 1 and not np.triu(known).any():
        return np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan), rows
    if height == width + 1 and not np.tril(known, -1).any():
        return np.pad(values, ((0, 0), (1, 0)), constant_values=np.nan), rows
    if width == height + 1 and not np.triu(known, 1).any():
        return np.pad(values, ((1, 0), (0, 0)), constant_values=np.nan), columns
    if width == height + 1 and not np.tril(known).any():
        return np.pad(values, ((0, 1), (0, 0)), constant_values=np.nan), columns
    if height != width:
        flag = {
            1: "; say --header if its first row is labels",
            -1: "; say --labels if its first column is labels",
        }
        raise InputError(
            f"{name} has {height} rows and {width} columns of numbers, where a square table or a "
            f"triangle is needed{flag.get(height - width, '')}"
        )
    if rows and columns:
        notes.append(f"{name}: rows and columns have different labels, and were matched in order")
    return values, names


def _has_diagonal(triangle: np.ndarray, diagonal: float) -> bool:
    """Distances have zeros there, and covariances have entries that bound all the others."""
    entries = np.nan_to_num(triangle.diagonal().real)
    if diagonal == 0:
        return not entries.any()
    sizes = np.nan_to_num(abs(triangle))
    bounded = (entries > 0).all() and (sizes**2 <= 1.01 * np.outer(entries, entries)).all()
    return bool(bounded or sizes.max() > diagonal)
