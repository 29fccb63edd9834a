"""Where the impedance spectrum lies in an instrument's export, which the table reader then reads.

BioLogic's `.mpt` files state the length of their header, whose last line names the columns. Gamry's
`.DTA` files list settings and tables, each under a keyword; the spectrum is the table `ZCURVE`.
"""

import re
from dataclasses import replace

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.errors import InputError
from rankmin.io.files import decode

_BIOLOGIC = re.compile(r"(EC|BT)-Lab ASCII FILE", re.IGNORECASE)
_BIOLOGIC_NAMES = re.compile(r"(?i)(^|[\t,; \"])freq/Hz\W.*\([ZY]")
_GAMRY = re.compile(r"\bEXPLAIN\W*[\r\n]\W*TAG\b", re.IGNORECASE)
_GAMRY_TABLE = re.compile(r'"?ZCURVE\d*\W+TABLE', re.IGNORECASE)
_GAMRY_KEYWORD = re.compile(r'"?[A-Za-z]')
_GAMRY_UNITS = re.compile(r"\W*#.*\bHz\b")
_INDENT = re.compile(r'^("")?[\t,;]')


def spectrum_text(content: bytes, name: str, encoding: str | None) -> str | None:
    """The text of an export with all but its spectrum blanked, so that rows keep their numbers."""
    start = content[:2000].replace(b"\0", b"").decode("ascii", "ignore")
    find = _biologic if _BIOLOGIC.search(start) else _gamry if _GAMRY.search(start) else None
    if find is None:
        return None
    return "\n".join(find(decode(content, name, encoding)[0].split("\n"), name))


def measured(response: Response, name: str, notes: list[str]) -> Response:
    """Without the rows of zeros that an instrument logs while the cell rests."""
    kept = (response.omega > 0) | response.values.any(axis=(1, 2))
    if not kept.any():
        raise InputError(f"{name} holds no impedance spectrum: all its frequencies are 0")
    if not kept.all():
        notes.append(f"{name}: {np.count_nonzero(~kept)} row(s) of zeros at 0 Hz were skipped")
    omega = response.omega[kept]
    if 3 * len(np.unique(omega)) <= 2 * len(omega):
        notes.append(f"{name}: the frequencies repeat, and one model is fitted to all the sweeps")
    return replace(response, omega=omega, values=response.values[kept])


def _biologic(lines: list[str], name: str) -> list[str]:
    # The stated length of the header is wrong once a file has been edited.
    headers = [k for k, line in enumerate(lines) if _BIOLOGIC_NAMES.search(line)]
    if not headers:
        raise InputError(
            f"{name} is a BioLogic export with no impedance spectrum; it needs the columns "
            "freq/Hz, Re(Z)/Ohm and -Im(Z)/Ohm"
        )
    return [""] * headers[0] + lines[headers[0] :]


def _gamry(lines: list[str], name: str) -> list[str]:
    starts = [k + 1 for k, line in enumerate(lines) if _GAMRY_TABLE.match(line)]
    if len(starts) != 1:
        raise InputError(
            f"{name} is a Gamry export with {len(starts) or 'no'} ZCURVE tables, where one "
            "impedance spectrum is needed"
        )
    table: list[str] = []
    for line in lines[starts[0] :]:
        if any(table) and _GAMRY_KEYWORD.match(line):  # such as EXPERIMENTABORTED
            break
        table.append("" if _GAMRY_UNITS.match(line) else _INDENT.sub("", line))
    if sum(bool(line.strip()) for line in table) < 2:
        raise InputError(f"{name}: its ZCURVE table is empty")
    # The row of units reads as a comment, so the one that matters joins its column's name.
    text = re.sub(r"\bFreq\b", "Freq (Hz)", "\n".join(table), count=1, flags=re.IGNORECASE)
    return [""] * starts[0] + [text]
