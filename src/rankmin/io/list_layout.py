"""Which columns of a list hold its two ends and its value, beside an index, times or remarks."""

import re

import numpy as np

from rankmin.io.grid import NUMBER, TEXT
from rankmin.io.records import DATE, Records, name_key

_ENDS = (("i", "j"), ("from", "to"), ("source", "target"), ("row", "column"), ("row", "col"))
_RATER = re.compile(
    r"(user|customer|reviewer|rater|reader|member|student|respondent|visitor)-?(id)?|uid"
)
_RATED = re.compile(
    r"(item|movie|film|product|book|song|track|artist|business|joke|anime|question)-?(id)?"
    r"|iid|isbn|asin"
)
_RATING = re.compile(r"(book-)?ratings?|scores?|stars|value|overall|count|plays")
_INDEX = re.compile(r"|unnamed:0|index|rownames?|\.\.\.1|x|id")
_STAMP = re.compile(r".*(timestamp|datetime)|(unix|review)*(time|date)|ts|(created|rated)at")
_UNIX_SECONDS = (3e8, 4e9)  # 1979 to 2096


def named_ends(records: Records) -> list[int]:
    """The columns that a header calls row and column, from and to, or the like."""
    named = (pair for pair in _ENDS if all(map(records.has, pair)))
    return [records.column(name) for name in next(named, ())]


def named_ratings(records: Records) -> list[int]:
    """The columns of who rated, what was rated, and the rating, if a header names all three."""
    keys = [name_key(name) for name in records.names or ()]
    found = [
        [k for k, key in enumerate(keys) if role.fullmatch(key)]
        for role in (_RATER, _RATED, _RATING)
    ]
    return [columns[0] for columns in found] if all(found) else []


def listed_columns(records: Records) -> list[int]:
    """Every column but an index, timestamps and remarks, as long as three are left."""
    kept = list(range(records.width))
    if len(kept) > 3 and _is_index(records):
        kept.remove(0)
    for k in kept[::-1]:
        wordy = k in kept[3:] and not (records.grid.kinds[:, k] == NUMBER).any()
        if len(kept) > 3 and (wordy or (k not in kept[1:3] and is_timestamp(records, k))):
            kept.remove(k)
    return kept


def is_timestamp(records: Records, column: int) -> bool:
    """By its name, as dates, or as Unix time in seconds or milliseconds."""
    if records.names and _STAMP.fullmatch(name_key(records.names[column])):
        return True
    if records.grid.kinds[0, column] == TEXT:
        return DATE.match(records.grid.text(0, column)) is not None
    values, (low, high) = records.grid.values[:, column].real, _UNIX_SECONDS
    within = (((values > unit * low) & (values < unit * high)).all() for unit in (1, 1000))
    return any(within) and not (values % 1).any()


def _is_index(records: Records) -> bool:
    """R and pandas put the numbers of the rows first, under no name."""
    first = records.grid.values[:, 0].real
    if records.names is None:
        counted = first[0] in (0, 1) and (np.diff(first) == 1).all()
        return bool(counted) and not records.is_numeric(2) and records.is_numeric(3)
    distinct = not (first % 1).any() and len(np.unique(first)) == len(first)
    return distinct and _INDEX.fullmatch(name_key(records.names[0])) is not None
