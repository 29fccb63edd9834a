"""What `complete` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.factored_answer import MOST_WRITTEN_CELLS, FactoredAnswer
from rankmin.apps.common.sheets import Margins
from rankmin.apps.complete.applied import fill
from rankmin.apps.complete.entries import Entries
from rankmin.apps.complete.new_rows import RowLaw
from rankmin.errors import InputError

_PRODUCT = "left @ right.T"
_OFFSETS = ("row_offsets", "column_offsets", "column_scales")
_EXTENDED_FORMAT = 2  # a reader of format 1 would take the product for the table
_FORMAT_WITH_LAW = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Completion(FactoredAnswer):
    """A matrix of low rank that matches the known entries.

    `matrix`, `predict` and the saved files all follow `formula`.

    Attributes:
        undetermined_rows: Those with fewer known entries than the rank, by label or number from 1.
        undetermined_columns: The same for the columns.
        entries: The known entries, as `rows`, `columns` and `values`.
        row_offsets: With `validate`, one for each row, in the columns' scales.
        column_offsets: With `validate`, one for each column, in its own unit.
        column_scales: With `validate`, the unit in which each column was fitted; 0 if constant.
        clipped_to: With `validate`, the `lower` and `upper` bounds, if any were given.
        keep_known: Whether the known cells have their given values, and not the fitted ones.
        bounds: The `lower` and `upper` bounds, if any were given.
        margins: The columns of text, which `table()` puts back in their places.
    """

    KEYS = (*FactoredAnswer.KEYS, "undetermined_rows", "undetermined_columns")

    undetermined_rows: tuple[Any, ...] = ()
    undetermined_columns: tuple[Any, ...] = ()
    entries: Entries
    row_offsets: np.ndarray | None = None
    column_offsets: np.ndarray | None = None
    column_scales: np.ndarray | None = None
    clipped_to: EntryBounds | None = None
    keep_known: bool = False
    bounds: EntryBounds | None = None
    margins: Margins = field(default_factory=Margins)

    @cached_property
    def row_law(self) -> RowLaw:
        """The normal law that the fit gives to a row, by which new rows are filled."""
        if self.rank is None:
            raise InputError(f"there is no model to fill rows with: the status is {self.status}")
        rows, columns, scales = self.row_offsets, self.column_offsets, self.column_scales
        if rows is None or columns is None or scales is None:
            law = RowLaw.of_product(self.factors.left, self.factors.right, self.error or 0.0)
        else:
            held_out = 1.0 if self.validation_error is None else self.validation_error
            law = RowLaw.of_shrunken(self.entries, self.factors, (rows, columns), scales, held_out)
        return law if self.bounds is None else law.within(self.bounds)

    def transform(self, rows: Any) -> Any:
        """Fill the gaps of new rows, with the offsets, scales and shrinkage of this fit.

        Args:
            rows: An array with NaN for the unknown cells, or a DataFrame, whose columns are
                matched by name and whose text passes through.

        Returns:
            An array or a DataFrame, as was given. The known cells keep their values.
        """
        table = fill(self.row_law, self.column_labels, rows)
        return table if isinstance(rows, pd.DataFrame) else table.to_numpy(copy=True)

    @property
    def formula(self) -> str:
        """How to rebuild the matrix from the keys of a saved answer, in NumPy's notation."""
        text = _PRODUCT
        if self.column_scales is not None:
            text = f"column_offsets + column_scales * (row_offsets[:, None] + {text})"
        if self.clipped_to is not None:
            text = f"clip({text}, lower, upper)"
        return f"where(known, given, {text})" if self.keep_known else text

    def predict(self, rows: Any, columns: Any) -> np.ndarray:
        """The entries at pairs of a row and a column, without forming the matrix.

        Args:
            rows: Labels if the data had them, and otherwise positions from 0.
            columns: The same for the columns.
        """
        places = _places(rows, self.row_labels), _places(columns, self.column_labels)
        i, j = np.broadcast_arrays(*places)
        fitted = self.fitted(i, j)
        if not self.keep_known:
            return fitted
        given = self.entries.find(i, j)
        return np.where(np.isnan(given), fitted, given)[()]

    def fitted(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The model's own values at positions from 0, whatever `keep_known` is."""
        return self._finished(self.factors.at(rows, columns), rows, columns)

    def fitted_rows(self, rows: np.ndarray) -> np.ndarray:
        """The same for whole rows."""
        product = self.factors.left[rows] @ self.factors.right.T
        return self._finished(product, rows[:, None], np.arange(self.shape[1]))

    def _finished(self, values: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        rows, columns, scales = self.row_offsets, self.column_offsets, self.column_scales
        if rows is not None and columns is not None and scales is not None:
            values = columns[j] + scales[j] * (rows[i] + values)
        if self.clipped_to is None:
            return values
        limits = self.clipped_to.at(i, j)
        return np.clip(values, limits.lower, limits.upper)

    def dense(self) -> np.ndarray:
        matrix = self.fitted_rows(np.arange(self.shape[0]))
        if self.keep_known:
            matrix[self.entries.rows, self.entries.columns] = self.entries.values
        return matrix

    def to_dict(self) -> dict[str, Any]:
        values = super().to_dict()
        if self.formula == _PRODUCT:
            return values
        values |= {"format_version": _EXTENDED_FORMAT, "formula": self.formula}
        if self.column_scales is not None:
            values |= {name: getattr(self, name) for name in _OFFSETS}
            law = self.row_law
            values |= {"row_centres": law.centres, "row_basis": law.basis, "row_noise": law.noise}
            values["format_version"] = _FORMAT_WITH_LAW
        if self.clipped_to is not None:
            values |= {"lower": self.clipped_to.lower, "upper": self.clipped_to.upper}
        return values

    def table(self) -> pd.DataFrame:
        table = super().table()
        rows, columns, scales = self.row_offsets, self.column_offsets, self.column_scales
        if self.cells > MOST_WRITTEN_CELLS and rows is not None:
            table.insert(2, "offset", np.r_[rows, columns])
            table.insert(3, "scale", np.r_[np.ones(len(rows)), scales])
        return table if self.cells > MOST_WRITTEN_CELLS else self.margins.around(table)

    def details(self) -> list[tuple[str, str]]:
        known, freedom = len(self.entries), self.entries.freedom(self.rank or 0)
        spare = f", {known / freedom:.3g} per degree of freedom" if freedom else ""
        model = [] if self.formula == _PRODUCT else [("matrix", self.formula)]
        return [
            *super().details(),
            ("known", f"{known:,} ({100 * known / self.cells:.3g}%){spare}"),
            *model,
        ]


def _places(keys: Any, labels: tuple[Any, ...] | None) -> np.ndarray:
    if labels is None:
        return np.asarray(keys)
    wanted = np.asarray(keys, dtype=object)
    places = pd.Index(labels).get_indexer(wanted.ravel().tolist())
    if (places < 0).any():
        raise InputError(f"the matrix has no label {wanted.ravel()[places.argmin()]!r}")
    return places.reshape(wanted.shape)
