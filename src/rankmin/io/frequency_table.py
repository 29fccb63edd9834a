"""A frequency response from a table: a column of frequencies, then the entries by rows."""

import math
import re
from dataclasses import replace

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.errors import InputError
from rankmin.io.records import Records, name_key
from rankmin.io.response_columns import Column, entries_of, entry_values, named_part
from rankmin.io.table import Table

RADIANS_PER = {"rad/s": 1.0} | {
    f"{prefix}hz": 2 * np.pi * 1e3**power for power, prefix in enumerate(("", "k", "m", "g", "t"))
}
_FREQUENCY = re.compile(r"freq|(?<!p)hz|omega|rad/s|^[fwω]$")  # Zphz is a phase
_NAMED_FREQUENCY = re.compile(r"(?i)freq|hz|omega|rad/s")  # beside weights, w is no frequency
_OTHER_RADIANS = re.compile(r"\b[kmg]rad|rad/(?!s)|rpm", re.IGNORECASE)


def response_table(
    table: Table,
    unit: str | None,
    form: str | None,
    inputs: int | None,
    chosen: str | None = None,
    *,
    spectrum: bool = False,
) -> Response:
    """An entry is one column of complex numbers, or two: `ri`, or `ma` or `db` with an angle.

    `chosen` lists the columns, the frequency first. A `spectrum` is Z or Y, as its headings say.
    """
    records = table.records()
    headings = records.names or [""] * records.width
    indices = records.without_words() if chosen is None else _listed(records, chosen)
    if len(indices) < 2:
        raise InputError(f"{table.name} needs a column of frequencies, and then the response")
    named = (k for k in indices if _FREQUENCY.search(headings[k].lower()))
    first = next(named, indices[0]) if chosen is None else indices[0]
    indices.remove(first)
    omega = records.numbers(first) * _radians_per(table, headings[first], unit)
    wanted = [k for k in indices if chosen or named_part(headings[k]) != "spare"] or indices
    cells, notes = records.block(wanted, missing=True, allow_complex=True), list[str]()
    columns = [Column.of(k, headings[k], x) for k, x in zip(wanted, cells.T, strict=True)]
    if chosen:
        columns = [replace(x, part=None) if x.part == "spare" else x for x in columns]
    try:
        found = entries_of(columns, form and form.lower(), notes)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    found.sort(key=lambda entry: wanted.index(entry[0].index))
    used = [column.index for entry in found for column in entry]
    if np.isnan(cells[:, np.isin(wanted, used)]).any():
        records.block(used, missing=False, allow_complex=True)  # names the empty cell
    spare = [records.title(k) for k in indices if k not in used]
    if spectrum and not chosen:
        notes.append(f"fitting {' and '.join(map(records.title, used))} (else --columns)")
    elif spare:
        notes.append(f"these columns are not fitted: {', '.join(spare)}")
    table.remarks.extend(f"{table.name}: {note}" for note in dict.fromkeys(notes))
    values, entries = np.column_stack([entry_values(entry) for entry in found]), len(found)
    numbered = [re.search(r"(\d)\D?(\d)", entry[0].heading) for entry in found]
    places = [(int(place[1]), int(place[2])) for place in numbered if place]
    if len(set(places)) == entries > 1 and inputs is None:
        values = values[:, sorted(range(entries), key=places.__getitem__)]
        inputs = len({column for _, column in places})
    if inputs is None:
        inputs = math.isqrt(entries)
        if entries > 1 and inputs**2 == entries:
            table.remarks.append(f"{table.name}: the entries make a square matrix, row by row")
    if entries % inputs:
        raise InputError(f"{table.name} has {entries} entries; say how many make a row (--inputs)")
    kinds = (kind for kind in "zy" if spectrum and entries == 1 and found[0][0].is_of(kind))
    return Response.of(omega, values.reshape(len(omega), -1, inputs), next(kinds, None))


def _listed(records: Records, chosen: str) -> list[int]:
    """The columns that `--columns` names. A name may leave out a unit such as `/Ohm`."""
    short = [name_key(name.partition("/")[0]) for name in records.names or ()]
    indices: list[int] = []
    for key in map(str.strip, chosen.split(",")):
        unitless = not (records.has(key) or key.isdecimal()) and short.count(name_key(key)) == 1
        indices += [short.index(name_key(key))] if unitless else records.columns(key)
    if len(indices) < 2 or len(set(indices)) < len(indices):
        raise InputError(
            "--columns takes the frequency and then the values, each once, such as 1,4,5; "
            f"not {chosen!r}"
        )
    return indices


def radians_per(unit: str) -> float:
    """A key of `RADIANS_PER` in any letter case, except that mHz are millihertz."""
    return 2e-3 * np.pi if unit == "mHz" else RADIANS_PER[unit.lower()]


def stated_hertz(heading: str) -> str | None:
    """The multiple of Hz that a heading names, if any. A prefix may stand apart, as in `(k Hz)`."""
    found = re.search(r"(?i)(?:[kmgt]|(?<=[(\[/])[kmgt] )?hz", heading)
    return found and found[0].replace(" ", "")


def _radians_per(table: Table, name: str, unit: str | None) -> float:
    if re.search(r"(?<![a-z])(log|lg|ln)(?![a-z])", name.lower()):
        raise InputError(f"{table.name}: column {name!r} must hold frequencies, not logarithms")
    if unit is not None:
        return radians_per(unit)
    if stated := stated_hertz(name):
        return radians_per(stated)
    if re.search(r"(?i)rad|omega|^w$|ω", name) and not _OTHER_RADIANS.search(name):
        return 1.0
    raise InputError(
        f"{table.name} does not say in which unit its frequencies are: give --unit Hz or "
        "--unit rad/s, or name the first column 'frequency (Hz)' or 'omega'"
    )


def weight_table(table: Table, usual_unit: str) -> np.ndarray:
    """One weight for each frequency; or rows of a frequency, given back in rad/s, and a weight."""
    records = table.records()
    columns = records.without_words()
    values = records.block(columns, missing=False)
    if len(columns) != 2 or len(values) < 2:
        return values
    heading, other = (records.names[k] if records.names else "" for k in columns)
    if _NAMED_FREQUENCY.search(other) and not _NAMED_FREQUENCY.search(heading):
        heading, values = other, values[:, ::-1]
    if not re.search("(?i)hz|rad|omega", heading):
        table.remarks.append(
            f"{table.name}: the frequencies are in {usual_unit}; a header can say otherwise"
        )
        heading = usual_unit
    return values * [_radians_per(table, heading, None), 1]
