"""Tables as analysts keep them: columns of text among the numbers, and columns known by name."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.arguments import as_array, labels_of, listed
from rankmin.errors import InputError


@dataclass(frozen=True)
class Margins:
    """What a table holds beside its numbers and their labels.

    Attributes:
        texts: Each column of text, under its place among all the columns.
        heading: The name above the labels of the rows.
    """

    texts: dict[int, pd.Series] = field(default_factory=dict)
    heading: Any = None

    def around(self, numbers: pd.DataFrame) -> pd.DataFrame:
        """The table with its columns of text in their places."""
        table = numbers.rename_axis(self.heading)
        for place, column in sorted(self.texts.items()):
            table.insert(place, column.name, column.array, allow_duplicates=True)
        if isinstance(numbers.columns, pd.RangeIndex) and not any(
            isinstance(column.name, str) for column in self.texts.values()
        ):
            table.columns = pd.RangeIndex(table.shape[1])
        return table


@dataclass(frozen=True)
class Sheet:
    """A table's numbers, in any form that holds a matrix, and its margins."""

    numbers: Any
    margins: Margins = field(default_factory=Margins)


def as_sheet(data: Any) -> Sheet:
    """Set aside the columns of a DataFrame that hold no number: words, categories and dates."""
    if not isinstance(data, pd.DataFrame):
        return data if isinstance(data, Sheet) else Sheet(data)
    suspects = (k for k, kind in enumerate(data.dtypes) if kind.kind not in "biufc")
    texts = {k: data.iloc[:, k] for k in suspects if _is_text(data.iloc[:, k])}
    if texts and len(texts) == data.shape[1]:
        raise InputError("every column holds text; there must be numbers")
    numbers = data.iloc[:, [k for k in range(data.shape[1]) if k not in texts]] if texts else data
    return Sheet(numbers, Margins(texts, data.index.name))


def _is_text(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return True
    values = column.dropna().astype(object)
    words = values[[not _is_number(value) for value in values]]
    if 0 < len(words) < len(values):
        raise InputError(
            f"column {column.name} holds numbers, and also {words.iloc[0]!r}; "
            "put NaN for what is unknown, or leave the column out"
        )
    return bool(len(words))


def _is_number(value: Any) -> bool:
    try:
        # complex() reads the letter j as a number.
        float(value) if isinstance(value, str) else complex(value)
    except (TypeError, ValueError):
        return False
    return True


def by_name(rows: Any, labels: tuple[Any, ...] | None, width: int) -> tuple[np.ndarray, np.ndarray]:
    """New rows with NaN for their gaps, in the order of the `labels` of a fit's columns.

    Rows without names are taken in their own order. A Series or a vector is one row.

    Returns:
        The numbers, and for each of their columns its place among the given ones.
    """
    rows = rows.to_frame().T if isinstance(rows, pd.Series) else rows
    values, names = np.atleast_2d(as_array(rows, "rows", missing=True)), labels_of(rows, 1)
    order = np.arange(width)
    if labels is not None and names is not None:
        # A saved answer has its labels as text.
        wanted, given = pd.Index(map(str, labels)), pd.Index(map(str, names))
        folded = [side.str.strip().str.casefold() for side in (wanted, given)]
        keys, found = folded if all(side.is_unique for side in folded) else (wanted, given)
        if len(missing := wanted[~keys.isin(found)]):
            raise InputError(f"the new rows lack the column {listed(missing)}; add it, even empty")
        # An empty column may be one of text.
        if len(unknown := given[~found.isin(keys) & ~np.isnan(values).all(axis=0)]):
            raise InputError(f"the column {listed(unknown)} was not in the fit; leave it out")
        if not keys.equals(found):
            if not (keys.is_unique and found.is_unique):
                raise InputError("columns that share a name must be in the order of the fit")
            order = found.get_indexer(keys)
    elif values.ndim != 2 or values.shape[1] != width:
        raise InputError(f"new rows must have {width} columns, but their shape is {values.shape}")
    return values[:, order], order
