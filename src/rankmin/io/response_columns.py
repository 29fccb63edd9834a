"""What the headings of a frequency response's columns say, and which columns make each entry."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rankmin.errors import InputError

_WORD = r"(?<![a-z])(?:{})(?![a-z])"
_SUBJECT = r"(?:[zy]|[ghs](?=\d))?"  # as in ReZ and imS21
# The first that matches counts: `imag` holds `mag`, and `gain (dB)` is in decibels.
_PARTS = {
    "spare": r"coher|uncert|stdev|sigma|delay|rad/s|" + _WORD.format("std|sd|err|errors?"),
    "im": r"imag|quadrature|reactance|susceptance|[zy]\d* ?(''|\"|″|[\u2032\u2019]{2})|"
    + _WORD.format(f"[zy]?im{_SUBJECT}"),
    "re": r"real|in.?phase|resistance|conductance|[zy]\d* ?['\u2032\u2019]|"
    + _WORD.format(f"[zy]?re{_SUBJECT}"),
    "db": rf"decibel|db[vmu]?{_SUBJECT}(?![a-z])",
    "angle": r"phase|phz|angle|[°φϕθ∠]|"
    + _WORD.format(f"(ang|arg){_SUBJECT}|argument|phi?|theta|deg|degrees?|g?rad|radians?|lag"),
    "size": r"mag|abs|ampl|gain|modul|betrag|\|.+\||" + _WORD.format(f"[zy]?mod{_SUBJECT}"),
}
_BOOKKEEPING = re.compile(
    r"freq(?!.*resp)|^omega|^time|^temp|index|weight|vswr|^(pt|points?|no\.?|[kmg]?hz)$|^f\W+[kmg]?hz"
)
_MINUS = re.compile(r"""(?:^['"= ]*|[(\[] *)[-\u2212\u2013] ?[^\W\d]|^(?:neg|minus)|\blag\b""")
_PREFIXED = re.compile(r"(?<![A-Za-z])([GMkKmuµμ]) ?(?:(?i:ohms?)|[ΩΩ]|S)(?![A-Za-z\d^-])")
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "m": 1e-3} | dict.fromkeys("uµμ", 1e-6)
_UNREAD = re.compile(_WORD.format("log|lg|ln|loss|attenuation|squared") + r"|\|(\^2|²)")
_FORMS = {"ri": "re", "ma": "size", "db": "db"}
_ROUNDING = 0.02  # of an entry's peak, between two forms of it


@dataclass(frozen=True, eq=False)
class Column:
    """`part` is a key of `_PARTS`, or None if the heading does not say."""

    index: int
    heading: str
    part: str | None
    cells: np.ndarray

    @classmethod
    def of(cls, index: int, heading: str, cells: np.ndarray) -> "Column":
        return cls(index, heading, named_part(heading), cells)

    @property
    def digits(self) -> list[str]:
        return re.findall(r"\d", self.heading)

    @property
    def factor(self) -> float:
        """Undoes a minus sign in the heading, and the prefix of ohms or siemens."""
        unit = _PREFIXED.search(self.heading) if self.part not in ("db", "angle") else None
        sign = -1 if _MINUS.search(self.heading.lower().replace("_", " ")) else 1
        return sign * (_PREFIXES[unit[1]] if unit else 1)

    @property
    def values(self) -> np.ndarray:
        return self.factor * self.cells

    def is_of(self, letter: str) -> bool:
        """Whether it is a part of Z, say, as `Re(Z)` and `Zmod` are."""
        pattern = rf"(?<![a-z])(?:re|im)?{letter}(?:re|real|im|imag|mod|phz)?(?![a-z])"
        return bool(re.search(pattern, self.heading.lower()))


Entry = tuple[Column, ...]


def named_part(heading: str) -> str | None:
    name = heading.lower()
    unnamed = "spare" if _BOOKKEEPING.search(name) else None
    return next((part for part, words in _PARTS.items() if re.search(words, name)), unnamed)


def entries_of(columns: list[Column], form: str | None, notes: list[str]) -> list[Entry]:
    """Each entry's complex column, or its two real ones. Other columns are left out."""
    if form not in (None, *_FORMS):
        raise InputError(f"--form takes ri, ma or db, not {form!r}")
    entries: list[Entry]
    if any(np.iscomplexobj(column.cells) for column in columns):
        entries = [(x,) for x in columns if x.part is None or np.nan_to_num(x.cells.imag).any()]
    elif any(column.part for column in columns):
        entries = _named_pairs(columns, form, notes)
    else:
        entries = _pairs_in_order(columns, form, notes)
    for column in (column for entry in entries for column in entry):
        name = column.heading.lower()
        if found := _UNREAD.search(name if column.part != "db" else name.replace("log", "")):
            raise InputError(
                f"column {column.heading!r} is not the response itself, by its {found[0]!r}; give "
                "a magnitude or a gain in dB, and name it so"
            )
        if column.part == "size" and form is None and (column.values < 0).any():
            raise InputError(
                f"column {column.heading!r} has negative magnitudes; give --form db if they are "
                "decibels, or else --form ma"
            )
        if column.part == "angle" and not re.search("rad|deg|°", name):
            notes.append("angles are in degrees, unless the header says rad")
        if column.factor != 1:
            notes.append(f"column {column.heading!r} is multiplied by {column.factor:g}")
    return entries


def entry_values(entry: Entry) -> np.ndarray:
    if len(entry) == 1:
        return entry[0].values
    first, second = (column.values for column in entry)
    if entry[0].part == "re":
        return first + 1j * second
    # Grad is German for degrees.
    angle = second if re.search("(?<!g)rad", entry[1].heading.lower()) else np.radians(second)
    with np.errstate(over="ignore", invalid="ignore"):  # What is not finite is refused later.
        return (10 ** (first / 20) if entry[0].part == "db" else first) * np.exp(1j * angle)


def _pairs_in_order(columns: list[Column], form: str | None, notes: list[str]) -> list[Entry]:
    if len(columns) % 2:
        raise InputError(
            f"there are {len(columns)} columns after the frequencies; each entry needs two, such "
            "as its real and its imaginary part"
        )
    if form is None:
        notes.append("columns are real and imaginary parts (else --form)")
    return [_in_form(pair, form or "ri") for pair in zip(columns[::2], columns[1::2], strict=True)]


def _in_form(pair: Entry, form: str) -> Entry:
    second = "im" if form == "ri" else "angle"
    return replace(pair[0], part=_FORMS[form]), replace(pair[1], part=second)


def _named_pairs(columns: list[Column], form: str | None, notes: list[str]) -> list[Entry]:
    columns = _with_partners(columns, notes)
    real, imaginary, sizes, decibels, angles = (
        [column for column in columns if column.part == part]
        for part in ("re", "im", "size", "db", "angle")
    )
    choices = [decibels, sizes] if form == "db" else [sizes, decibels]
    choices.append(sorted(sizes + decibels, key=lambda column: column.index))
    polar = next((_matched(x, angles) for x in choices if len(x) == len(angles)), [])
    if len(real) != len(imaginary) or not (real or polar):
        names = ", ".join(repr(column.heading) for column in columns if column.part)
        raise InputError(
            f"the columns {names} do not make pairs; each entry needs a real and an imaginary "
            "part, or a magnitude and a phase"
        )
    cartesian = _matched(real, imaginary)
    if form is not None:
        chosen = (cartesian or polar) if form == "ri" else (polar or cartesian)
        entries = [_in_form(pair, form) for pair in chosen]
    else:
        entries = cartesian + [pair for pair in polar if not _repeats(pair, cartesian)]
    if any(first.is_of("z") for first, _ in entries):  # Analyzers list the admittance as well.
        entries = [pair for pair in entries if pair[0].is_of("z") or not pair[0].is_of("y")]
    return sorted(entries, key=lambda pair: pair[0].index)


def _with_partners(columns: list[Column], notes: list[str]) -> list[Column]:
    """If only one column of each pair says what it is, as in `Z, phase`, the other follows."""
    named = [column for column in columns if column.part]
    if 2 * len(named) != len(columns) or len({column.part for column in named}) > 1:
        return columns
    part = {"re": "im", "im": "re", "angle": "size"}.get(str(named[0].part), "angle")
    words = {"re": "a real part", "im": "an imaginary part", "size": "a magnitude"}
    for column in columns:
        if not column.part:
            notes.append(f"column {column.heading!r} is taken for {words.get(part, 'a phase')}")
    return [column if column.part else replace(column, part=part) for column in columns]


def _matched(firsts: list[Column], seconds: list[Column]) -> list[Entry]:
    """By the numbers in their headings, as in S21, or else in their order."""
    one, other = (sorted(x, key=lambda column: column.digits) for x in (firsts, seconds))
    alike = [column.digits for column in one] == [column.digits for column in other]
    return list(zip(*((one, other) if alike else (firsts, seconds)), strict=True))


def _repeats(polar: Entry, cartesian: list[Entry]) -> bool:
    """Whether a magnitude and a phase only restate an entry. If so, they must agree with it."""
    namesakes = [pair for pair in cartesian if pair[0].digits == polar[0].digits]
    values = entry_values(polar)
    for known in map(entry_values, namesakes):
        with np.errstate(all="ignore"):
            for candidate in (known, 1 / known):
                if not (np.abs(values - candidate) > _ROUNDING * np.abs(values).max()).any():
                    return True
    if namesakes:
        names = [" and ".join(repr(x.heading) for x in pair) for pair in (polar, namesakes[0])]
        raise InputError(
            f"the columns {names[0]} disagree with {names[1]}; choose with --form, or number the "
            "headings if they are different entries"
        )
    return False
