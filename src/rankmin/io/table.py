"""The one table reader: a file in any format, seen as a matrix, a vector or named columns."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse

from rankmin.apps.common.arguments import MAX_DENSE
from rankmin.apps.common.sheets import Margins, Sheet
from rankmin.errors import InputError
from rankmin.io.delimited import split_text
from rankmin.io.files import decode, read_bytes, source_name
from rankmin.io.grid import Grid, check_cells, quoted
from rankmin.io.heading import find_heading
from rankmin.io.labels import Need, has_labels, numeric_header
from rankmin.io.records import Records
from rankmin.io.rows import (
    check_lengths,
    right_aligned,
    without_empty_rows,
    without_ruler,
    without_total,
)
from rankmin.io.stored import Stored, read_matrix_market, read_stored
from rankmin.io.times import skipped_times, spaced_labels, time_labels
from rankmin.io.triangle import to_square

# Western languages seldom have three accented letters in a row; other code pages read so do.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7f]{2}.?[^\x00-\x7f]{2}")


def read_table(
    path: str | Path,
    *,
    header: bool | None = None,
    labels: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
    keep_empty: bool | None = None,
    content: bytes | None = None,
) -> "Table":
    """Read delimited text, xlsx, `.npy`, `.npz`, `.mat` or Matrix Market, as the contents show.

    Whatever is left as None is detected.

    Args:
        path: The file, or `-` for standard input.
        header: Whether the first row names the columns.
        labels: Whether the first column names the rows; in a list, whether numbers are names.
        delimiter: A character, `tab` or `space`.
        decimal: `.` or `,`.
        encoding: That of a text file with no byte-order mark.
        skip: How many rows to ignore at the top.
        sheet: The sheet of a workbook, or the variable of a `.mat` or `.npz` file.
        keep_empty: Whether an empty row, or a skipped date in a series, stands for unknown values.
        content: The bytes of the file, if they have been read already.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {decimal!r}")
    name, content = source_name(path), content or read_bytes(path)
    notes: list[str] = []
    source: Stored | None = read_stored(content, name, sheet, decimal)
    guessed = False
    if source is None:
        text, guessed = decode(content, name, encoding)
        if text.lstrip()[:14].lower() == "%%matrixmarket":
            source = read_matrix_market(text, name)
        else:
            source = split_text(text, name, notes, delimiter, decimal, skip or 0)
    elif skip and isinstance(source, Grid):
        source = source.rows(source.lines > skip)
    return Table(name, source, header, labels, keep_empty, guessed, notes)


@dataclass(frozen=True)
class Table:
    """The cells of a file. Each view decides what is header, label and data for its purpose."""

    name: str
    source: Stored
    header: bool | None = None
    labels: bool | None = None
    keep_empty: bool | None = None
    guessed_encoding: bool = False
    remarks: list[str] = field(default_factory=list)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the views so far have skipped or assumed, for the user to see."""
        return tuple(dict.fromkeys(self.remarks))

    @property
    def sparse(self) -> scipy.sparse.coo_array | None:
        """The listed entries, if the file is in a sparse format."""
        return None if isinstance(self.source, Grid) else self.source

    def records(self, *, keep_empty: bool = False) -> Records:
        """Columns by name or number. With `keep_empty`, a row of empty cells is a record."""
        grid = self._grid(missing=False)
        header = self.header
        if header is None and _has_pandas_frame(grid):
            header = True
            self.remarks.append(f"{grid.where(0)} was read as pandas' header (else --no-header)")
        names, body = find_heading(grid, header, self.remarks)
        if names and not keep_empty:
            body = without_ruler(body, self.remarks, partial=True)
        body = without_empty_rows(body, self.keep_empty, keep_empty, self.remarks)
        names, body = _same_width(names, without_total(body, self.remarks))
        check_lengths(body, names, exact=False)
        return Records(body, names, self.remarks)

    def matrix(
        self, *, missing: bool = False, allow_complex: bool = False, columns: str | None = None
    ) -> pd.DataFrame:
        """The numbers, or the chosen `columns`, with any labels. With `missing`, empty is NaN."""
        rows, data, _ = self._framed(Need(missing, square=False))
        return _frame(rows, data, _chosen(data, columns), missing, allow_complex)

    def sheet(self, columns: str | None = None) -> Sheet:
        """A matrix with gaps, and the columns of words that stand among its own."""
        rows, data, heading = self._framed(Need(missing=True, square=False))
        shown = list(range(data.width)) if columns is None else data.columns(columns)
        chosen = _chosen(data, columns)
        chosen = [k for k in chosen if not data.holds_words(k, lone_row=True)] or chosen
        texts = {
            place: pd.Series(
                [data.grid.text(row, k) or None for row in range(len(data))],
                name=data.names and (data.names[k] or str(k + 1)),
                dtype=object,
            )
            for place, k in enumerate(shown)
            if k not in chosen
        }
        self.remarks[:] = [
            re.sub("(words, and was skipped)$", r"\1 in the fit", x) for x in self.remarks
        ]
        return Sheet(_frame(rows, data, chosen, True, False), Margins(texts, heading or None))

    def samples(
        self, *, allow_complex: bool = False, columns: str | None = None, series_only: bool = False
    ) -> pd.DataFrame:
        """A matrix of one row per sample, where a time that its labels skip is a row of NaN.

        With `series_only`, that holds for a single column or row, and not for a wider table.
        """
        rows, data, heading = self._framed(Need(missing=True, square=False))
        chosen = _chosen(data, columns)
        frame = _frame(rows, data, chosen, True, allow_complex)
        across = series_only and len(frame) == 1
        series = frame.T if across else frame
        times, heading = (
            (list(map(str, frame.columns)), "")
            if across
            else time_labels(data, rows, heading, chosen)
        )
        if times is None or (series_only and series.shape[1] > 1):
            return frame
        spaced = spaced_labels(times, heading, self.keep_empty, self.name, self.remarks)
        if spaced is None:
            return frame
        self.remarks.append(
            f"{self.name} {skipped_times(*spaced)}; each is a gap (else --skip-empty)"
        )
        labels, places = spaced
        series = series.set_axis(places).reindex(range(len(labels))).set_axis(labels)
        return series.T if across else series

    def sample_places(self, records: Records) -> np.ndarray:
        """The place of each row among evenly spaced samples, where its time may skip some."""
        times, heading = time_labels(records)
        spaced = spaced_labels(times or [], heading, self.keep_empty, self.name, self.remarks)
        if spaced is None:
            return np.arange(len(records))
        self.remarks.append(
            f"{self.name} {skipped_times(*spaced)}; each is a gap (else --skip-empty)"
        )
        return spaced[1]

    def vector(
        self, *, missing: bool = False, allow_complex: bool = False, pairs: bool = False
    ) -> np.ndarray:
        """One column or one row. With `pairs`, two columns are real and imaginary parts."""
        values = self.matrix(missing=missing, allow_complex=allow_complex).to_numpy(copy=True)
        height, width = values.shape
        if pairs and width == 2 and height > 1 and not np.iscomplexobj(values):
            self.remarks.append(f"{self.name}: the two columns are real and imaginary parts")
            return values @ [1, 1j]
        if min(height, width) > 1:
            hint = "; see --labels if the first names the rows, or --decimal , for decimal commas"
            raise InputError(
                f"{self.name} has {height} rows and {width} columns of numbers, where one column "
                f"is needed{hint if width == 2 else ''}"
            )
        return values.ravel()

    def square(self, *, diagonal: float = 0.0, missing: bool = True) -> pd.DataFrame:
        """A full table or either triangle, mirrored. `diagonal` fills one that is left out."""
        rows, data, _ = self._framed(Need(missing, square=True))
        data = data.without_last_words()
        values = data.block(list(range(data.width)), missing=True)
        if np.tril(data.grid.filled, -1).any() and np.triu(data.grid.filled, 1).any():
            shifted = right_aligned(values, data.grid)
            if shifted is None:
                check_lengths(data.grid, data.names, exact=True)
            values = values if shifted is None else shifted
        square = to_square(values, rows, data.names, diagonal, self.name, self.remarks)
        unknown = np.argwhere(np.isnan(square.to_numpy()))
        if not missing and unknown.size:
            row, column = (
                k + 1 if isinstance(square.index, pd.RangeIndex) else quoted(square.index[k])
                for k in unknown[0]
            )
            raise InputError(f"{self.name}: the entry in row {row}, column {column} is missing")
        return square

    def _grid(self, missing: bool) -> Grid:
        if isinstance(self.source, Grid):
            return self.source
        check_cells(self.source.shape[0] * self.source.shape[1], self.name, MAX_DENSE)
        dense = self.source.toarray()
        if missing:
            listed = np.zeros(dense.shape, dtype=bool)
            listed[self.source.coords] = True
            dense = np.where(listed, dense, np.nan)
        return Grid.of_array(self.name, dense)

    def _framed(self, need: Need) -> tuple[list[str] | None, Records, str]:
        """The labels of the rows, the data under the names of its columns, and the labels' name."""
        grid, notes = self._grid(need.missing), self.remarks
        names, body = find_heading(grid, self.header, notes)
        names, body = _same_width(names, body)
        while body.width > 1 and not body.filled[:, 0].any() and not (names and names[0]):
            if need.missing and not need.square and names is None:
                break
            names, body = names and names[1:], body.columns(1)
        if names and not (need.square and names[0]):
            body = without_ruler(body, notes)
        filled = without_empty_rows(body, False, False, notes)
        undecided = names is None and self.header is None
        if undecided and (found := numeric_header(filled, need, self.labels, notes)):
            (names, labelled), body = found, body.rows(body.lines > filled.lines[0])
        else:
            labelled = has_labels(names, filled, need, notes)
        labelled = labelled if self.labels is None else self.labels
        gaps = need.missing and not need.square and not labelled
        body = without_empty_rows(body, self.keep_empty, gaps, notes)
        rows, heading = None, names[0] if names and labelled else ""
        if labelled:
            if body.width < 2:
                raise InputError(f"{self.name} has labels but no numbers; leave out --labels")
            # In a square table, "Total" may be one of the variables.
            if not need.square or (
                names and body.text(-1, 0) not in names and len(body) >= len(names)
            ):
                body = without_total(body, notes)
            rows = [body.text(row, 0) or f"row {body.lines[row]}" for row in range(len(body))]
            names, body = names and names[1:], body.columns(1)
        self.check_spelling([*(rows or ()), *(names or ())])
        return rows, Records(body, names, notes), heading

    def check_spelling(self, labels: list[str]) -> None:
        """Refuse labels that show a guessed code page to be wrong."""
        accented = [label for label in labels if not label.isascii()]
        if not self.guessed_encoding or not accented:
            return
        if garbled := next(filter(_GARBLED.search, accented), None):
            raise InputError(
                f"{self.name} is not UTF-8, and as Windows-1252 it has {quoted(garbled)}; "
                "name its encoding, such as --encoding cp1251, gbk, cp932 or cp1252"
            )
        self.remarks.append(
            f"{self.name} was read as Windows-1252, as in {quoted(accented[0])} (else --encoding)"
        )


def _chosen(data: Records, columns: str | None) -> list[int]:
    """The columns asked for, or all that hold no words, once the rows are known to be whole."""
    trimmed = data.without_last_words()
    check_lengths(trimmed.grid, trimmed.names, exact=True)
    return trimmed.without_words() if columns is None else data.columns(columns)


def _frame(
    rows: list[str] | None, data: Records, chosen: list[int], missing: bool, allow_complex: bool
) -> pd.DataFrame:
    names = data.names and [data.names[k] or str(k + 1) for k in chosen]
    values = data.block(chosen, missing, allow_complex=allow_complex)
    return pd.DataFrame(values, index=rows, columns=names)


def _has_pandas_frame(grid: Grid) -> bool:
    """Whether the columns are called 0, 1, 2, ..., beside an index that counts likewise."""
    if grid.width < 3 or len(grid) < 3 or grid.cells.dtype != object:
        return False
    counted = grid.texts(0) == ["", *map(str, range(grid.width - 1))]
    return counted and np.array_equal(grid.values[1:, 0], np.arange(len(grid) - 1))


def _same_width(names: list[str] | None, body: Grid) -> tuple[list[str] | None, Grid]:
    """Drop the columns on the right that have neither a name nor a value."""
    named = max((k + 1 for k, name in enumerate(names or ()) if name), default=0)
    width = min(max(named, int(body.reach.max())), body.width)
    return names and [*names, *[""] * width][:width], body.columns(0, width)
