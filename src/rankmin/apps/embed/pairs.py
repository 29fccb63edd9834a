"""What is known about pairs of points, from tables, sparse arrays or lists."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from rankmin.apps.common.arguments import as_array, labels_of
from rankmin.errors import InputError

MOST_POINTS, MOST_PAIRS = 200_000, 5_000_000
NAMES = ("distance", "lower", "upper", "weight")
_ASYMMETRY = 1e-6


@dataclass(frozen=True, eq=False)
class Pairs:
    """Distinct pairs `first < second`. A value that is not known for a pair is NaN."""

    labels: tuple[Any, ...]
    first: np.ndarray
    second: np.ndarray
    distance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray

    @property
    def count(self) -> int:
        return len(self.labels)

    def squares(self, points: np.ndarray) -> np.ndarray:
        """The squared distance of each pair of these points."""
        offsets = points[self.first] - points[self.second]
        return np.einsum("ij,ij->i", offsets, offsets)

    def table(self, values: np.ndarray) -> Any:
        """The symmetric sparse matrix of the values that are known."""
        known = ~np.isnan(values)
        i, j = self.first[known], self.second[known]
        entries = np.tile(values[known], 2), (np.r_[i, j], np.r_[j, i])
        return scipy.sparse.csr_array(entries, shape=(self.count,) * 2)

    @cached_property
    def band_places(self) -> np.ndarray:
        """Each point's place in an order that keeps the two points of every pair close."""
        return np.argsort(reverse_cuthill_mckee(self.table(np.ones(len(self.first))), True))

    def groups(self) -> np.ndarray:
        """For each point, the number of its connected part of the distance graph."""
        held = np.where(np.isnan(np.fmin(self.distance, self.upper)), np.nan, 1.0)
        if len(held) == self.count * (self.count - 1) // 2 and not np.isnan(held).any():
            return np.zeros(self.count, int)
        return connected_components(self.table(held), directed=False)[1]

    def name(self, pair: int) -> str:
        return f"({self.labels[self.first[pair]]}, {self.labels[self.second[pair]]})"


def as_pairs(given: dict[str, Any], listed: Any, symmetrize: bool) -> Pairs:
    """`given` holds any of `NAMES`: square tables, or with `listed = (i, j)` one value per pair."""
    given = {name: value for name, value in given.items() if value is not None}
    distance = given.get("distance")
    if isinstance(distance, tuple) and len(distance) == 3 and not isinstance(distance[0], tuple):
        listed, given["distance"] = distance[:2], distance[2]
    elif isinstance(distance, pd.DataFrame) and {"i", "j"} <= set(distance) - set(distance.index):
        listed = distance["i"], distance["j"]
        del given["distance"]
        given = {name: distance[name] for name in NAMES if name in distance} | given
    numbers = {name: value for name, value in given.items() if np.ndim(value) == 0}
    arrays = {name: value for name, value in given.items() if name not in numbers}
    if not arrays.keys() - {"weight"}:
        raise InputError("give a table of distances, or of lower and upper bounds on them")
    labels, parts = _from_tables(arrays) if listed is None else _from_list(listed, arrays)
    if not 2 <= len(labels) <= MOST_POINTS:
        raise InputError(f"there are {len(labels):,} points; from 2 to {MOST_POINTS:,} are allowed")
    columns = {name: _by_pair(name, *part, labels, symmetrize) for name, part in parts.items()}
    # Each column's keys are sorted already, which a stable sort exploits.
    keys = np.concatenate([found for name, (found, _) in columns.items() if name != "weight"])
    keys.sort(kind="stable")
    keys = keys[_firsts(keys)]
    if not 0 < len(keys) <= MOST_PAIRS:
        raise InputError(f"{len(keys):,} pairs are known; from 1 to {MOST_PAIRS:,} are allowed")
    values = {name: np.full(len(keys), _number(numbers.get(name), name)) for name in NAMES}
    for name, (found, known) in columns.items():
        same = np.array_equal(found, keys)
        values[name] = known if same else pd.Series(known, found).reindex(keys).to_numpy()
    pairs = Pairs(labels, *np.divmod(keys, len(labels)), **values)
    if (crossed := np.flatnonzero(pairs.lower > pairs.upper)).size:
        raise InputError(f"the pair {pairs.name(crossed[0])} has its lower bound above its upper")
    return pairs


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def _from_list(listed: Any, arrays: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Entries]]:
    if len(listed) != 2 or np.ndim(listed[0]) != 1 or np.shape(listed[0]) != np.shape(listed[1]):
        raise InputError("pairs must be (i, j): two lists of labels, of one length")
    ends = pd.Series(np.column_stack([np.asarray(side, object) for side in listed]).ravel())
    ends = ends.infer_objects()
    codes, labels = pd.factorize(ends, sort=pd.api.types.is_numeric_dtype(ends))
    if (codes < 0).any():
        raise InputError(f"pair {codes.argmin() // 2 + 1} lacks a label; add it or remove the pair")
    parts = {}
    for name, value in arrays.items():
        values = _values(value, name)
        if values.shape != (len(codes) // 2,):
            raise InputError(f"there are {len(codes) // 2} pairs, but {name} has {values.shape}")
        parts[name] = codes[::2], codes[1::2], values
    return tuple(labels.tolist()), parts


def _from_tables(arrays: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Entries]]:
    labels = next(filter(None, (labels_of(x, 0) or labels_of(x, 1) for x in arrays.values())), None)
    parts, sides = {}, set()
    for name, value in arrays.items():
        if scipy.sparse.issparse(value):
            stored = scipy.sparse.coo_array(value)
            shape, parts[name] = stored.shape, (stored.row, stored.col, _values(stored.data, name))
        else:
            table = _values(_aligned(value, labels), name)
            side = (1 + np.sqrt(1 + 8 * table.size)) / 2
            if table.ndim == 1 and side % 1 == 0:  # as from `pdist`
                shape, (i, j) = (int(side),) * 2, np.triu_indices(int(side), 1)
                parts[name] = i, j, table
            else:
                table = _without_blank_triangle(table)
                shape, known = table.shape, np.nonzero(~np.isnan(np.atleast_2d(table)))
                parts[name] = known[0], known[1], np.atleast_2d(table)[known]
        sides |= set(shape)
        if len(shape) != 2 or len(sides) > 1:
            raise InputError(f"{name} must be a square table, one row per point, not {shape}")
    return labels or tuple(range(1, sides.pop() + 1)), parts


def _aligned(table: Any, labels: tuple[Any, ...] | None) -> Any:
    """A labelled table with its rows and columns in one order."""
    if isinstance(table, pd.DataFrame) and labels and len(set(labels)) == len(labels) == len(table):
        for axis in (0, 1):
            if set(table.axes[axis]) == set(labels) and table.axes[axis].is_unique:
                table = table.reindex(list(labels), axis=axis)
    return table


def _without_blank_triangle(table: np.ndarray) -> np.ndarray:
    """A triangle of zeros opposite distances is no data: `numpy.triu` leaves one."""
    if table.ndim == 2 and 2 < len(table) == table.shape[1]:
        below = np.tri(len(table), k=-1, dtype=bool)
        for blank in (below, below.T):
            if not table[blank].any() and np.nan_to_num(table[blank.T]).any():
                return np.where(blank, np.nan, table)
    return table


def _values(value: Any, name: str) -> np.ndarray:
    if name == "upper" and np.asarray(value).dtype.kind == "f":
        value = np.where(np.isposinf(value), np.nan, value)
    values = as_array(value, name, missing=True)
    if (np.abs(values) > 1e70).any():
        raise InputError(f"{name} has entries beyond 1e70; use larger units")
    return values


def _number(value: Any, name: str) -> float:
    number = np.nan if value is None else float(_values(value, name))
    if number < 0:
        raise InputError(f"{name} must not be negative")
    return number


def _by_pair(
    name: str,
    i: np.ndarray,
    j: np.ndarray,
    values: np.ndarray,
    labels: tuple[Any, ...],
    symmetrize: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's key, and the one value that its entries give."""

    def entry(k: int) -> str:
        return f"({labels[i[k]]}, {labels[j[k]]}) is {values[k]:g}"

    if name != "lower" and (values < 0).any():
        raise InputError(f"the {name} {entry(int(np.argmax(values < 0)))}, which is negative")
    largest = np.nanmax(values, initial=0)
    loops = (i == j) & (values > _ASYMMETRY * largest)
    if name in ("distance", "lower") and loops.any():
        raise InputError(
            f"the {name} {entry(int(loops.argmax()))}, but a point is at distance 0 from itself; "
            "turn similarities into distances first"
        )
    kept = np.flatnonzero((i != j) & ~np.isnan(values))
    keys = np.minimum(i, j)[kept].astype(np.int64) * len(labels) + np.maximum(i, j)[kept]
    if (keys[1:] > keys[:-1]).all():
        return keys, values[kept]
    order = np.argsort(keys, kind="stable")
    keys, kept = keys[order], kept[order]
    starts, grouped = np.flatnonzero(_firsts(keys)), values[kept]
    low, high = np.minimum.reduceat(grouped, starts), np.maximum.reduceat(grouped, starts)
    if name in ("lower", "upper"):
        return keys[starts], high if name == "lower" else low
    if not symmetrize and (high - low).max() > _ASYMMETRY * largest:
        worst = kept[keys == keys[starts[(high - low).argmax()]]]
        raise InputError(
            f"the {name}s are asymmetric: {entry(worst[values[worst].argmin()])} and "
            f"{entry(worst[values[worst].argmax()])}; correct them, or average with symmetrize "
            "(--symmetrize)"
        )
    return keys[starts], np.add.reduceat(grouped, starts) / np.diff(starts, append=len(keys))


def _firsts(keys: np.ndarray) -> np.ndarray:
    """Marks the first of each run of equal keys."""
    return np.diff(keys, prepend=-1) > 0
