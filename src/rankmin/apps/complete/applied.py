"""A fitted completion, applied to new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.arguments import labels_of
from rankmin.apps.common.run import Run
from rankmin.apps.common.sheets import Sheet, as_sheet, by_name
from rankmin.apps.complete.new_rows import RowLaw
from rankmin.core.proofs.claims import Witness
from rankmin.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FilledRows(Answer):
    """What `complete --apply` reports: the new rows, and the rank of the model that filled them."""

    KEYS = ("rank", "matrix", "row_labels", "column_labels")

    rank: int
    matrix: np.ndarray
    row_labels: tuple[Any, ...] | None
    column_labels: tuple[Any, ...] | None
    gaps: np.ndarray
    rows: pd.DataFrame

    def details(self) -> list[tuple[str, str]]:
        return [("new rows", f"{len(self.matrix):,}, with {self.gaps.sum():,} cells filled")]

    def table(self) -> pd.DataFrame:
        return self.rows


def applied(
    law: RowLaw, labels: tuple[Any, ...] | None, rank: int, rows: Sheet, run: Run, **fields: Any
) -> FilledRows:
    """Fill the rows of a table. That proves nothing about their rank."""
    numbers = filled_numbers(law, labels, rows.numbers)
    return FilledRows.ruled(
        run.journal,
        (),
        Witness(rank),
        rank=rank,
        matrix=numbers.to_numpy(),
        row_labels=labels_of(numbers, 0),
        column_labels=labels_of(numbers, 1),
        gaps=np.isnan(np.asarray(rows.numbers)) & numbers.notna().to_numpy(),
        rows=rows.margins.around(numbers),
        stop_reason="applied the model",
        **fields,
    )


def fill(law: RowLaw, labels: tuple[Any, ...] | None, rows: Any) -> pd.DataFrame:
    """The filled rows, with their own labels, order of columns and text."""
    sheet = as_sheet(rows)
    return sheet.margins.around(filled_numbers(law, labels, sheet.numbers))


def filled_numbers(law: RowLaw, labels: tuple[Any, ...] | None, numbers: Any) -> pd.DataFrame:
    if hasattr(numbers, "tocoo"):
        raise InputError("new rows must be dense, with NaN for the unknown cells")
    values, order = by_name(numbers, labels, len(law.centres))
    axes = numbers.axes if isinstance(numbers, pd.DataFrame) else ()
    filled = np.full((len(values), np.shape(numbers)[-1]), np.nan)
    filled[:, order] = law.filled(values)
    return pd.DataFrame(filled, *axes)
