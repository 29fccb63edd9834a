"""MATPOWER case files, which are parsed as tables and never run."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rankmin.errors import InputError
from rankmin.io.files import decode, mat_variables, read_bytes, source_name

_BLOCK_COMMENT = re.compile(r"^\s*%\{\s*$.*?^\s*%\}\s*$", re.MULTILINE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#].*|\.\.\..*\n""")
_HEADING = re.compile(r"function\s+(\w+)\s*=\s*[^\n;]*|end\b|return\b")
_FIELD = re.compile(
    r"""\w+\.(\w+)(?:\.\w+)*\s*=\s*(\[[^\[\]]*\]|\{(?:'[^'\n]*'|[^{}'])*\}|'[^'\n]*'|"[^"\n]*"|"""
    r"""[-+]?[\d.]+(?:[eE][-+]?\d+)?)[ \t]*(?=[;,\n]|\Z)"""
)
_STATEMENT = re.compile(r"[^\s;,]")


def read_case(path: str | Path, encoding: str | None = None) -> dict[str, Any]:
    """Read a case for `powerflow`.

    Args:
        path: A `.m` file that only assigns tables, or a `.mat` file with the struct.
        encoding: That of a text file with no byte-order mark.
    """
    name, content = source_name(path), read_bytes(path)
    if content.startswith(b"MATLAB"):
        variables = mat_variables(content, name)
        case = next((x for x in variables.values() if isinstance(x, dict)), variables)
        return case | {"version": np.ravel(case.get("version", 2))[0]}
    text = _BLOCK_COMMENT.sub("", decode(content, name, encoding)[0])
    text = _TEXT_OR_COMMENT.sub(lambda found: found[1] or " ", text)
    case, at = {}, 0
    while start := _STATEMENT.search(text, at):
        at = start.start()
        if field := _FIELD.match(text, at):
            case[field[1]], at = _value(field[2], f"{name}: {field[1]}"), field.end()
        elif heading := _HEADING.match(text, at):
            at = heading.end()
        else:
            line = text[at : at + 60].partition("\n")[0].strip()
            raise InputError(
                f"{name} has {line!r}, which is not a table of a version 2 case. Code is never "
                "run: load the case in MATPOWER and write it with savecase"
            )
    return case


def _value(text: str, where: str) -> Any:
    if text[0] in "'\"{":
        return text[1:-1]
    lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", text.strip("[]")))
    rows = [row for row in lines if row]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) and not where.endswith("gencost"):
            raise InputError(f"{where}, row {number} has {len(row)} numbers, not {len(rows[0])}")
    try:
        width = max(map(len, rows), default=0)
        return np.array([row + ["0"] * (width - len(row)) for row in rows], float)
    except ValueError as error:
        raise InputError(f"{where} must hold plain numbers ({error})") from None
