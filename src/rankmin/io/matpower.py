"""MATPOWER case files, which are parsed as tables and never run."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rankmin.errors import InputError
from rankmin.io.files import decode, mat_variables, read_bytes, source_name

_TEXT = r"'(?:[^'\n]|'')*+'" + r'|"[^"\n]*"'
_BLOCK_MARK = re.compile(r"\s*[%#]([{}])\s*")
_TEXT_OR_COMMENT = re.compile(rf"({_TEXT})|[%#].*|\.\.\..*\n")
_HEADING = re.compile(r"\s*function\b\s*(\w+|\[[^\]]*\])\s*=\s*[\w.-]+(?:[ \t]*\([^)\n]*\))?")
_ENDING = re.compile(r"(?:return|function)\b|end(?:function)?\b[\s;,]*(?:function\b|\Z)")
_NUMBER = r"[-+]?(?:[\d.]+(?:[eEdD][-+]?\d+)?|[Ii]nf)"
_ASSIGNMENT = re.compile(
    rf"(\w+(?:\.\w+)*)\s*=\s*(\[[^\[\]]*\]|\{{(?:{_TEXT}|[^{{}}'\"])*\}}|{_TEXT}|{_NUMBER}|"
    r"struct(?:\(\))?)[ \t]*(?=[;,\n]|\Z)"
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
        case = _stored_case(mat_variables(content, name), name)
    else:
        case = _assigned_case(decode(content, name, encoding)[0], name)
    return case | {"version": next(iter(np.ravel(case.get("version", 2))), 2)}


def _stored_case(variables: dict[str, Any], name: str) -> dict[str, Any]:
    """The struct `mpc`, as for MATPOWER; or else the only case."""
    cases = {key: x for key, x in variables.items() if isinstance(x, dict) and "bus" in x}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{name} has several cases ({', '.join(cases)}); call one of them mpc")
    return cases.get("mpc", next(iter(cases.values()), variables))


def _assigned_case(source: str, name: str) -> dict[str, Any]:
    """What the file's first function would return, or what a script would leave in `mpc`."""
    text = _without_comments(source)
    heading = _HEADING.match(text)
    outputs = re.findall(r"\w+", heading[1]) if heading else []
    if len(outputs) > 1:
        raise InputError(f"{name} returns separate tables, as version 1 does; save it as version 2")
    variables: dict[str, dict[str, str]] = {}
    at = heading.end() if heading else 0
    while start := _STATEMENT.search(text, at):
        at = start.start()
        if _ENDING.match(text, at) and (variables or heading):
            break
        if not (assignment := _ASSIGNMENT.match(text, at)):
            line, number = text[at : at + 60].partition("\n")[0].strip(), source.count("\n", 0, at)
            raise InputError(
                f"{name}, line {number + 1} has {line!r}, which is not a table of a version 2 "
                "case. Code is never run: load the case in MATPOWER and write it with savecase"
            )
        variable, *fields = assignment[1].split(".")
        if not fields:
            variables.pop(variable, None)
        elif len(fields) == 1 or assignment[2].strip("[] \n"):
            variables.setdefault(variable, {})[fields[0]] = assignment[2]
        at = assignment.end()
    wanted = outputs[0] if outputs else next(iter(variables)) if len(variables) == 1 else "mpc"
    if wanted not in variables:
        raise InputError(f"{name} assigns no table to {wanted}, which should hold the case")
    return {key: _value(x, f"{name}: {key}") for key, x in variables[wanted].items()}


def _without_comments(text: str) -> str:
    """Comments and continuations become spaces, so that the rest keeps its place."""
    lines, depth = text.split("\n"), 0
    for k, line in enumerate(lines):
        if mark := _BLOCK_MARK.fullmatch(line):
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
        if depth:
            lines[k] = " " * len(line)
    return _TEXT_OR_COMMENT.sub(lambda found: found[1] or " " * len(found[0]), "\n".join(lines))


def _value(text: str, where: str) -> Any:
    if text[0] in "'\"{":
        return text[1:-1]
    if text.startswith("struct"):
        return np.zeros((0, 0))
    text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text.strip("[]"))
    lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", text))
    rows = [row for row in lines if row]
    width = max(map(len, rows), default=0)
    table = np.zeros((len(rows), width))
    for number, (row, words) in enumerate(zip(table, rows, strict=True), 1):
        try:
            row[: len(words)] = words
        except ValueError as error:
            raise InputError(f"{where}, row {number} must hold plain numbers ({error})") from None
        if not where.endswith(("gencost", "dclinecost")):
            if len(words) != len(rows[0]):
                raise InputError(
                    f"{where}, row {number} has {len(words)} numbers, not {len(rows[0])}"
                )
        # Zeros may fill a short row of costs, but never stand for its coefficients.
        elif width > 3 and len(words) < 4 + row[3] * (2 if row[0] == 1 else 1):
            raise InputError(f"{where}, row {number} has fewer numbers than its NCOST says")
    return table
