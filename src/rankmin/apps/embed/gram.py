"""The Gram matrix of the points, as the rank term of a `Problem`."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from rankmin.apps.common.matching import check_engine_size
from rankmin.apps.embed.pairs import Pairs
from rankmin.model.sampled import Sampled

_ALWAYS_WHOLE, _MOST_WHOLE = 160, 1000


class Gram:
    """A whole matrix, which conic solvers can prove things about, or only the entries in use."""

    def __init__(self, pairs: Pairs, whole: bool) -> None:
        count, i, j = pairs.count, pairs.first, pairs.second
        self.matrix: Any
        if whole or count <= _ALWAYS_WHOLE:
            check_engine_size(count, _MOST_WHOLE, "points")
            self.matrix = gram = cp.Variable((count, count), PSD=True, name="gram")
            self.squares = gram[i, i] + gram[j, j] - 2 * gram[i, j]
            self.constraints = [cp.sum(gram, axis=0) == 0]
            return
        points, entries = np.arange(count), cp.Variable(count + len(i), name="gram")
        self.matrix = Sampled(entries, np.r_[points, i], np.r_[points, j], (count, count), psd=True)
        columns = np.column_stack([i, j, count + np.arange(len(i))]).ravel()
        rows = np.tile([1.0, 1.0, -2.0], len(i)), columns, 3 * np.arange(len(i) + 1)
        self.squares, self.constraints = scipy.sparse.csr_array(rows) @ entries, []

    def values(self, points: np.ndarray) -> dict[Any, np.ndarray]:
        return {self.matrix: points if isinstance(self.matrix, Sampled) else points @ points.T}

    def points(self, dimension: int) -> np.ndarray:
        if isinstance(self.matrix.value, tuple):
            return self.matrix.value[0][:, :dimension]
        values, vectors = np.linalg.eigh(self.matrix.value)
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :dimension]
