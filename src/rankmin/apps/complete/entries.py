"""The known entries of a matrix, from a table with gaps, a sparse array or triples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from rankmin.apps.common.arguments import as_array, as_count, as_matrix, as_vector, labels_of
from rankmin.errors import InputError

MOST_ENTRIES, LONGEST_SIDE = 20_000_000, 2_000_000
Labels = tuple[Any, ...] | None


@dataclass(frozen=True)
class Entries:
    """Distinct cells, in the order of the rows and then of the columns."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]
    labels: tuple[Labels, Labels] = (None, None)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """How many entries each row has, and each column."""
        height, width = self.shape
        return np.bincount(self.rows, minlength=height), np.bincount(self.columns, minlength=width)

    def chosen(self, mask: np.ndarray) -> "Entries":
        """Some of the entries, in the same matrix."""
        rows, columns, values = self.rows[mask], self.columns[mask], self.values[mask]
        return replace(self, rows=rows, columns=columns, values=values)

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values at these cells, with NaN for the unknown ones."""
        height, width = self.shape
        cells = self.rows.astype(np.int64) * width + self.columns
        wanted = rows.astype(np.int64) % height * width + columns % width
        places = np.minimum(np.searchsorted(cells, wanted), len(self) - 1)
        return np.where(cells[places] == wanted, self.values[places], np.nan)

    def spread(self, values: np.ndarray) -> Any:
        """A sparse matrix with these values in the known cells."""
        ends = np.r_[0, np.cumsum(self.counts[0])]
        return scipy.sparse.csr_array((values, self.columns, ends), shape=self.shape)

    def freedom(self, rank: int) -> int:
        """The dimension of the matrices of this rank."""
        return rank * (sum(self.shape) - rank)

    def densest(self, side: int) -> np.ndarray:
        """The submatrix of the fullest rows and columns, with NaN for its gaps."""
        down, across = (np.argsort(np.argsort(-counts, kind="stable")) for counts in self.counts)
        rows, columns = down[self.rows], across[self.columns]
        inside = (rows < side) & (columns < side)
        table = np.full(np.minimum(self.shape, side), np.nan)
        table[rows[inside], columns[inside]] = self.values[inside]
        return table

    def name(self, axis: int, place: int) -> Any:
        """The label of a row or a column, or else its number from 1."""
        labels = self.labels[axis]
        return int(place) + 1 if labels is None else labels[place]


def as_entries(data: Any, shape: Any = None) -> Entries:
    if isinstance(data, Entries):
        return data
    if isinstance(data, tuple) and len(data) == 3 and not isinstance(data[0], tuple):
        return _from_triples(*data, shape)
    if shape is not None:
        raise InputError("shape goes with triples (rows, columns, values); leave it out")
    if scipy.sparse.issparse(data):
        if data.ndim != 2:
            raise InputError(f"data must be a matrix, but its shape is {data.shape}")
        listed = scipy.sparse.coo_array(data)
        return _from_triples(listed.row, listed.col, listed.data, listed.shape)
    table = as_matrix(data, "data", missing=True)
    rows, columns = np.nonzero(~np.isnan(table))
    labels = labels_of(data, 0), labels_of(data, 1)
    return _checked(Entries(rows, columns, table[rows, columns], table.shape, labels))


def _from_triples(rows: Any, columns: Any, values: Any, shape: Any) -> Entries:
    values = as_vector(values, "values", missing=True)
    if shape is not None and np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), not {shape!r}")
    sides = (
        (None, None)
        if shape is None
        else [as_count(n, "each side of shape", least=1) for n in shape]
    )
    down, height, row_labels = _places(rows, "row", len(values), sides[0])
    across, width, column_labels = _places(columns, "column", len(values), sides[1])
    cells = down * width + across
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(cells[order], kind="stable")]
    again = np.diff(cells[order], prepend=-1) == 0
    kept = order[~again]
    labels = row_labels, column_labels
    entries = Entries(down[kept], across[kept], values[kept], (height, width), labels)
    clashes = np.flatnonzero(again & (np.diff(values[order], prepend=0) != 0))
    if len(clashes):
        first, second = order[clashes[0] - 1 : clashes[0] + 1]
        raise InputError(
            f"the entry in row {entries.name(0, down[first])}, column "
            f"{entries.name(1, across[first])} is given as {values[first]:g} and as "
            f"{values[second]:g}; keep one, or their mean"
        )
    return _checked(entries)


def _places(keys: Any, axis: str, count: int, side: int | None) -> tuple[np.ndarray, int, Labels]:
    """Positions from 0, the number of them, and the labels if the keys are not numbers."""
    if np.shape(keys) != (count,):
        raise InputError(f"there are {count} values, but the {axis}s have shape {np.shape(keys)}")
    if not pd.api.types.is_numeric_dtype(keys := pd.Series(keys)):
        named = pd.Categorical(keys, None if keys.dtype == "category" else keys.dropna().unique())
        if (named.codes < 0).any():
            raise InputError(f"triple {named.codes.argmin() + 1} has no {axis}; add or remove it")
        labels = tuple(named.categories.tolist())
        if side not in (None, len(labels)):
            raise InputError(f"there are {len(labels)} {axis} labels, but shape asks for {side}")
        return named.codes.astype(np.int64), len(labels), labels
    places = as_array(keys, f"the {axis}s")
    side = side or int(places.max()) + 1
    _check_side(side)
    if (bad := (places % 1 != 0) | (places < 0) | (places >= side)).any():
        raise InputError(
            f"triple {bad.argmax() + 1} has the {axis} index {places[bad][0]:g}; "
            f"use whole numbers from 0 to {max(side - 1, 0)}, or labels"
        )
    return places.astype(np.int64), side, None


def _check_side(side: int) -> None:
    if side > LONGEST_SIDE:
        raise InputError(
            f"the matrix has a side of {side:,}, past the limit of {LONGEST_SIDE:,}; "
            "give identifiers as labels, not as indices"
        )


def _checked(entries: Entries) -> Entries:
    _check_side(max(entries.shape))
    if not len(entries):
        raise InputError("no entry of the matrix is known")
    if len(entries) > MOST_ENTRIES:
        raise InputError(f"{len(entries):,} entries are known, past the limit of {MOST_ENTRIES:,}")
    return entries
