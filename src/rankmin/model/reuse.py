"""Keep a step's last outcome for the next solve, until what it was made from changes."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse

Outcome = TypeVar("Outcome")


class Reused(Generic[Outcome]):
    """The last outcome of a step that depends on some objects and on some Parameters' values."""

    def __init__(self) -> None:
        self._last: tuple[Sequence[Any], Any, Outcome] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Reused, ()  # a copy of a model has other variables

    def get(self, objects: Sequence[Any], data: list[Any], make: Callable[[], Outcome]) -> Outcome:
        """The `objects` must be the very same as last time, and the `data` equal."""
        key = list(map(id, objects)), contents(data)
        if self._last is None or self._last[1] != key:
            self._last = objects, key, make()  # holding the objects keeps their ids theirs
        return self._last[2]


def contents(data: Any) -> Any:
    """A key that only equal arrays, numbers, slices and lists of them share."""
    if isinstance(data, (list, tuple)):
        return type(data), *map(contents, data)
    if sparse.issparse(data):
        cells = data.tocoo()
        return data.shape, contents([cells.data, cells.row, cells.col])
    if isinstance(data, np.ndarray):
        return data.shape, data.dtype.str, hashlib.sha256(data.tobytes()).digest()
    return repr(data)
