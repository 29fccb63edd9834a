"""A table as columns, found by name or by number, and the checks of their cells."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from rankmin.errors import InputError
from rankmin.io.amounts import PERCENT, READINGS, bare
from rankmin.io.grid import MISSING, NUMBER, TEXT, Grid, quoted
from rankmin.io.notation import DASHES, plain_digits, to_number

_UNITS = re.compile(r"\s*[(\[].*[)\]]\s*$")
DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{2,4}(?!\d)|\d\d?:\d\d|\d{4}-\d\d$")
_REMARKS = re.compile(r"(remark|comment|(foot)?note)s?|bemerkung(en)?|kommentar", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[#=].*|(about|approx\.?|ca\.?|[A-Z]{3} )?\W*\d[\d\W]*+\S*+ ?\S*")
_RANGE = re.compile(r"(.+?)\s*(?::|-|\.\.)\s*(.+)")


def name_key(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Records:
    """Rows of data. A column is a name, a number from 1 as text, or an index from 0."""

    grid: Grid
    names: list[str] | None
    notes: list[str]

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def width(self) -> int:
        return self.grid.width

    def where(self, row: int) -> str:
        """The place in the file of a row, counted from 0."""
        return self.grid.where(row)

    def has(self, name: str) -> bool:
        """Whether a column has this name, in any letter case and with or without units."""
        return bool(self._named(name))

    def column(self, key: str | int) -> int:
        """The index of a column."""
        if isinstance(key, str) and (found := self._named(key)):
            if len(found) > 1:
                numbers = " and ".join(str(k + 1) for k in found)
                raise InputError(f"{self.grid.name}: columns {numbers} are all called {key!r}")
            return found[0]
        if isinstance(key, str) and not key.strip().isdecimal():
            names = ", ".join(map(quoted, self.names or ()))
            choice = f"its columns are {names}" if names else "it has no header, so use numbers"
            raise InputError(f"{self.grid.name} has no column {key!r}; {choice}")
        index = int(key) - 1 if isinstance(key, str) else key
        if not 0 <= index < self.width:
            raise InputError(
                f"{self.grid.name} has no column {index + 1}; its columns are 1 to {self.width}"
            )
        return index

    def columns(self, keys: str) -> list[int]:
        """The indices of columns and ranges between commas, such as `u,3,5-8` or `A1:A5`."""
        found: list[int] = []
        for key in [keys] if self.has(keys) else keys.split(","):
            span = None if self.has(key) else _RANGE.fullmatch(key.strip())
            if span and all(self.has(end) or end.isdecimal() for end in span.groups()):
                first, last = map(self.column, span.groups())
                found += range(first, last + 1) if first <= last else range(first, last - 1, -1)
            else:
                found.append(self.column(key))
        return found

    def without_words(self) -> list[int]:
        """Every column but those of remarks, categories or dates."""
        skipped = [k for k in range(self.width) if self.holds_words(k)]
        if len(skipped) == self.width:
            skipped = []
        for k in skipped:
            self.notes.append(
                f"{self.grid.name}: column {self.title(k)} holds words, and was skipped"
            )
        return [k for k in range(self.width) if k not in skipped]

    def without_last_words(self) -> "Records":
        """Drop the remarks at the ends of the rows, which some rows may have no cell for."""
        width = self.width
        while width > 1 and self.holds_words(width - 1):
            if (self.grid.kinds[:, width - 1] == NUMBER).any():
                break  # its cells may have slipped, which the lengths of the rows will show
            width -= 1
            self.notes.append(
                f"{self.grid.name}: column {self.title(width)} holds words, and was skipped"
            )
        return Records(self.grid.columns(0, width), self.names and self.names[:width], self.notes)

    def title(self, column: int) -> str:
        """How messages call a column."""
        name = self.names[column] if self.names else ""
        return quoted(name) if name else str(self.grid.margin + column + 1)

    def is_numeric(self, key: str | int) -> bool:
        """Whether a column holds numbers more often than text."""
        kinds = self.grid.kinds[:, self.column(key)]
        return bool((kinds == NUMBER).sum() > (kinds == TEXT).sum())

    def texts(self, key: str | int) -> list[str]:
        """A column as text. Numbers keep all their digits, with a decimal point and no grouping."""
        grid, index = self.grid, self.column(key)
        texts = [grid.text(row, index) for row in range(len(self))]
        for row in np.flatnonzero(grid.kinds[:, index] == NUMBER):
            written = isinstance(grid.cells[row, index], str) and not grid.signs[row, index]
            if written and not texts[row].isdigit():
                texts[row] = plain_digits(texts[row], grid.decimal) or texts[row]
        return texts

    def digits(self, key: str | int) -> list[str]:
        """As `texts`, and amounts such as `$1,200` as plain numbers too."""
        texts, index = self.texts(key), self.column(key)
        for row in np.flatnonzero(self.grid.signs[:, index]):
            digits, signs = bare(texts[row], flags=True) or ("", 0)
            texts[row] = f"{plain_digits(digits, self.grid.decimal)}{'e-2' * (signs & PERCENT)}"
        return texts

    def numbers(
        self,
        key: str | int,
        *,
        missing: bool = False,
        infinite: bool = False,
        allow_complex: bool = False,
    ) -> np.ndarray:
        """A column as numbers. With `missing`, an empty cell is NaN."""
        return self.block([self.column(key)], missing, infinite, allow_complex)[:, 0]

    def block(
        self, columns: list[int], missing: bool, infinite: bool = False, allow_complex: bool = False
    ) -> np.ndarray:
        """Several columns as numbers; the first bad cell is named."""
        values, kinds = self.grid.values[:, columns], self.grid.kinds[:, columns]
        faults = [(kinds == TEXT, "is not a number")]
        if not missing:
            faults.append((kinds != NUMBER, "is missing, and a number is needed"))
        if not infinite:
            faults.append((np.isinf(values), "is infinite, and a finite number is needed"))
        if np.iscomplexobj(values) and not allow_complex:
            faults.append((values.imag != 0, "is complex, and a real number is needed"))
        for bad, cause in faults:
            if bad.any():
                row, index = np.unravel_index(bad.argmax(), bad.shape)
                raise InputError(self._fault(int(row), columns[index], cause))
        cells = self.grid.cells
        if cells.dtype == object and not DASHES.isdisjoint(cells[:, columns][kinds == MISSING]):
            self.notes.append(f"{self.grid.name}: dashes were read as unknown, not as zero")
        if cells.dtype == object:
            self._note_signs(columns)
        return values if np.iscomplexobj(values) and values.imag.any() else values.real

    def _note_signs(self, columns: list[int]) -> None:
        grid, signs = self.grid, self.grid.signs[:, columns]
        if not signs.any():
            return
        for sign, reading in READINGS.items():
            if (found := (signs & sign) > 0).any():
                row, index = np.unravel_index(found.argmax(), found.shape)
                example = quoted(grid.text(int(row), columns[index]))
                self.notes.append(f"{grid.name}: {reading.format(example)}")
        percent = (signs & PERCENT) > 0
        mixed = ~percent & (abs(grid.values[:, columns]) > 0) & percent.any(axis=0)
        if mixed.any():
            row, index = np.unravel_index(mixed.argmax(), mixed.shape)
            self.notes.append(
                f"{grid.where(int(row), columns[index])} has no percent sign, unlike others in "
                "its column, and was not divided by 100"
            )

    def holds_words(self, column: int, lone_row: bool = False) -> bool:
        """Whether a column is of words. Spoiled numbers, such as `12kg`, must be refused.

        One row is too little to tell by, unless `lone_row` says that such a table is expected.
        """
        kinds = self.grid.kinds[:, column]
        words, numbers = np.flatnonzero(kinds == TEXT), (kinds == NUMBER).sum()
        if self.names and _REMARKS.fullmatch(self.names[column]):
            return bool(len(words) >= numbers)
        if numbers or not words.size or len(self) < (1 if self.names and lone_row else 2):
            return False
        texts = [self.grid.text(row, column) for row in words[:1000]]
        spoiled = sum(bool(_NUMBER_LIKE.fullmatch(x)) and not DATE.match(x) for x in texts)
        return 2 * spoiled < len(texts)

    def _named(self, name: str) -> list[int]:
        names = self.names or []
        exact = [k for k, heading in enumerate(names) if heading == name and heading]
        alike = [
            k for k, heading in enumerate(names) if heading and name_key(heading) == name_key(name)
        ]
        bare = [name_key(_UNITS.sub("", heading)) for heading in names]
        return exact or alike or [k for k, key in enumerate(bare) if key and key == name_key(name)]

    def _fault(self, row: int, column: int, cause: str) -> str:
        grid, text = self.grid, self.grid.text(row, column)
        name = f" ({quoted(self.names[column])})" if self.names and self.names[column] else ""
        message = f"{grid.where(row, column)}{name}: {quoted(text) if text else 'the cell'} {cause}"
        if grid.kinds[row, column] != TEXT:
            return message
        other = "," if grid.decimal == "." else "."
        if to_number(text, other) is not None:
            return f"{message}; the decimal mark was taken to be {grid.decimal!r} (--decimal)"
        if text.startswith("="):
            return f"{message}; save the values of formulas"
        if row == 0 and self.names is None:
            return f"{message}; use --header if the row names the columns, or --skip for a title"
        if grid.margin + column == 0:
            return f"{message}; correct it, or use --labels if the column names the rows"
        return f"{message}; correct or remove it"
