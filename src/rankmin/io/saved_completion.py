"""The model in a saved answer of `complete`, as far as it is needed to fill new rows."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.complete.new_rows import RowLaw
from rankmin.errors import InputError
from rankmin.io.files import check_size, decode, mat_variables, parsing

_NEWEST_FORMAT = 3


@dataclass(frozen=True)
class SavedModel:
    law: RowLaw
    labels: tuple[Any, ...] | None
    rank: int


def saved_model(content: bytes, name: str) -> SavedModel | None:
    """The model in a JSON, `.npz` or `.mat` answer; None if the file is no saved answer."""
    values = _keys(content, name)
    if values is None:
        return None
    if values.get("right") is None or "undetermined_rows" not in values:
        raise InputError(f"{name} holds no model that complete has fitted; save one with -o")
    with parsing(name, "saved completion"):
        if int(np.ravel(values["format_version"])[0]) > _NEWEST_FORMAT:
            raise InputError(f"{name} was saved by a later version of rankmin; upgrade")
        law, rank = _law(values), int(np.ravel(values["rank"])[0])
        labels = values.get("column_labels")
        parts = law.centres, law.scales, law.basis, law.noise
        if any(len(x) != len(law.basis) or not np.isfinite(x).all() for x in parts):
            raise ValueError("its parts do not fit together")
        if law.noise.min() <= 0:
            raise ValueError("its noise is not positive")
        return SavedModel(law, labels if labels is None else _labels(labels), rank)


def _labels(labels: Any) -> tuple[Any, ...]:
    return tuple(np.ravel(x)[0] if np.ndim(x) else x for x in np.ravel(np.array(labels, object)))


def _keys(content: bytes, name: str) -> Mapping[str, Any] | None:
    values: Any = None
    if content.startswith(b"MATLAB 5"):
        values = mat_variables(content, name)
    elif content.startswith(b"PK") and b"format_version.npy" in content:
        with parsing(name, "saved answer"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(sum(member.file_size for member in members), name)
            values = dict(np.load(io.BytesIO(content), allow_pickle=False))
    elif content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        with parsing(name, "saved answer"):
            values = json.loads(decode(content, name)[0])
    return values if isinstance(values, Mapping) and "format_version" in values else None


def _law(values: Mapping[str, Any]) -> RowLaw:
    def vector(key: str) -> np.ndarray:
        return np.ravel(np.array(values.get(key), float))

    def matrix(key: str, height: int) -> np.ndarray:
        return vector(key).reshape(height, -1)

    if values.get("column_scales") is None:
        rank = int(vector("rank")[0])
        left, right = (
            vector(key).reshape(-1, rank) if rank else np.zeros((len(values[key]), 0))
            for key in ("left", "right")
        )
        return RowLaw.of_product(left, right, float(np.nan_to_num(vector("error")[0])))
    scales = vector("column_scales")
    if "row_basis" in values:
        basis = matrix("row_basis", len(scales))
        law = RowLaw(vector("row_centres"), scales, basis, vector("row_noise"))
    else:
        # Format 2 has no law: the fitted rows stand for the signal, the held-out error for noise.
        offsets = vector("row_offsets")
        left = np.column_stack([offsets, matrix("left", len(offsets))])
        right = np.column_stack([np.ones(len(scales)), matrix("right", len(scales))])
        mean, error = left.mean(axis=0), np.nan_to_num(vector("validation_error")[0], nan=1.0)
        plain = RowLaw.of_product(left - mean, right, 0.0)
        centres = vector("column_offsets") + scales * (right @ mean)
        law = RowLaw(centres, scales, plain.basis * plain.scales[0], plain.noise + error**2)
    if "lower" not in values:
        return law
    lower, upper = (np.array(values[key], float) + 0 * scales for key in ("lower", "upper"))
    return law.within(EntryBounds(np.fmax(lower, -np.inf), np.fmin(upper, np.inf)))
