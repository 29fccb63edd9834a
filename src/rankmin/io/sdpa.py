"""Semidefinite programs in SDPA's sparse format."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse

from rankmin.apps.solve.program import MOST_CELLS, MOST_UNKNOWNS, Sdp
from rankmin.errors import InputError
from rankmin.io.files import read_text, source_name

_PUNCTUATION = str.maketrans(",(){}", "     ")
# SCIP-SDP states further constraints in what SDPA takes for comments.
_EXTENSION = re.compile(r"^\*(INTEGER|RANK1)\*?\s*^\*[ \t]*\d", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


def read_sdpa(path: str | Path, encoding: str | None = None) -> Sdp:
    """Read a program for `solve` from a `.dat-s` file.

    Args:
        path: The file, or `-` for standard input.
        encoding: That of a file with no byte-order mark.
    """
    name = source_name(path)
    text = read_text(path, encoding)
    if extension := _EXTENSION.search(text):
        raise InputError(f"{name} has a section *{extension[1]}, which is not supported")
    lines = enumerate(text.translate(_PUNCTUATION).split("\n"), 1)
    rows = (
        (number, re.split(r'[=*"%]', line)[0].split())
        for number, line in lines
        if line.strip() and line.lstrip()[0] not in '*"%'
    )

    def take(count: int, what: str) -> np.ndarray:
        found: list[float] = []
        while len(found) < count:
            number, words = next(rows, (0, []))
            if not words:
                raise InputError(f"{name} ends before {what}; it is not a whole SDPA sparse file")
            if any(map(_NUMBER.fullmatch, words[count - len(found) :][:1])):
                raise InputError(
                    f"{name}, line {number}: too many numbers for {what}, which needs {count}"
                )
            found += [_number(word, name, number) for word in words[: count - len(found)]]
        return np.array(found)

    unknowns, count = take(1, "the number of unknowns")[0], take(1, "the number of blocks")[0]
    if not all(1 <= n <= MOST_UNKNOWNS and n % 1 == 0 for n in (unknowns, count)):
        raise InputError(f"{name}: the unknowns and the blocks must number 1 to {MOST_UNKNOWNS:,}")
    sides = take(int(count), "the blocks' sizes")
    if (
        (sides % 1).any()
        or not sides.all()
        or np.where(sides > 0, sides**2, -sides).sum() > MOST_CELLS
    ):
        raise InputError(
            f"{name}: block sizes must be whole, with {MOST_CELLS:,} entries in all at most"
        )
    c, sides = take(int(unknowns), "the cost"), sides.astype(int)
    entries: list[dict[tuple[int, int], float]] = [{} for _ in sides]
    for number, words in rows:
        values = [_number(word, name, number) for word in words]
        if len(values) != 5 or any(value % 1 for value in values[:4]):
            raise InputError(
                f"{name}, line {number}: expected matrix, block, row, column and value"
            )
        matrix, block, i, j = map(int, values[:4])
        side = sides[block - 1] if 1 <= block <= count else 0
        if not (0 <= matrix <= unknowns and min(i, j) >= 1 and max(i, j) <= abs(side)) or (
            side < 0 and i != j
        ):
            raise InputError(f"{name}, line {number}: the entry is outside the stated sizes")
        for cell in {(i - 1) * side + j - 1, (j - 1) * side + i - 1} if side > 0 else {i - 1}:
            if entries[block - 1].setdefault((cell, matrix), values[4]) != values[4]:
                raise InputError(f"{name}, line {number}: the entry was given another value before")
    if not any(entries):
        raise InputError(f"{name} lists no entry of any matrix; it is not a whole SDPA sparse file")
    maps = []
    for side, block_entries in zip(sides, entries, strict=True):
        places, shape = (
            np.reshape([*block_entries], (-1, 2)).astype(int).T,
            (max(side * abs(side), -side), len(c) + 1),
        )
        maps.append(
            scipy.sparse.csr_array(([*block_entries.values()], tuple(places)), shape, float)
        )
    return Sdp(c, tuple(sides.tolist()), tuple(maps))


def _number(word: str, name: str, line: int) -> float:
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else np.inf
    if abs(value) > 1e100:
        raise InputError(f"{name}, line {line}: {word[:30]!r} is not a finite number")
    return value
