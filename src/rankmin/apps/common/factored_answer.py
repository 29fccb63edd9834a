"""An answer that is a matrix, kept as two factors and formed only on request."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.arguments import MAX_DENSE
from rankmin.apps.common.lowrank import LowRank

MOST_WRITTEN_CELLS = 4_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FactoredAnswer(Answer):
    """The matrix `left @ right.T`.

    Attributes:
        rank: The number of columns of each factor.
        left: One row per row of the matrix.
        right: One row per column of the matrix.
        singular_values: Those that are not zero, in falling order.
        shape: The number of rows and of columns.
        row_labels: The data's own, if they had any.
        column_labels: The same for the columns.
    """

    KEYS: ClassVar[tuple[str, ...]] = (
        "rank",
        "matrix",
        "left",
        "right",
        "singular_values",
        "row_labels",
        "column_labels",
    )

    rank: int | None = None
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    singular_values: np.ndarray | None = None
    shape: tuple[int, int]
    row_labels: tuple[Any, ...] | None = None
    column_labels: tuple[Any, ...] | None = None

    @cached_property
    def matrix(self) -> np.ndarray | None:
        """The whole matrix; None beyond 50 million cells."""
        return self.dense() if self.rank is not None and self.cells <= MAX_DENSE else None

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def factors(self) -> LowRank:
        if self.left is None or self.right is None or self.singular_values is None:
            raise ValueError(f"there is no matrix: the status is {self.status}")
        return LowRank(self.left, self.right, self.singular_values)

    def dense(self) -> np.ndarray:
        """The whole matrix, at any size."""
        return self.factors.matrix

    def details(self) -> list[tuple[str, str]]:
        large = ", kept as factors" if self.cells > MOST_WRITTEN_CELLS else ""
        return [("size", f"{self.shape[0]} x {self.shape[1]}{large}")]

    def value_of(self, key: str) -> Any:
        return None if key == "matrix" and self.cells > MOST_WRITTEN_CELLS else getattr(self, key)

    def table(self) -> pd.DataFrame:
        """The matrix with its labels; beyond 4 million cells, the rows of both factors."""
        labels = [side and list(side) for side in (self.row_labels, self.column_labels)]
        if self.cells <= MOST_WRITTEN_CELLS:
            return pd.DataFrame(self.matrix, *labels)
        names = [f"factor {k + 1}" for k in range(self.rank or 0)]
        table = pd.DataFrame(np.vstack([self.factors.left, self.factors.right]), columns=names)
        places = (
            given or range(1, count + 1) for given, count in zip(labels, self.shape, strict=True)
        )
        table.insert(0, "label", [label for side in places for label in side])
        table.insert(0, "side", np.repeat(["row", "column"], self.shape))
        return table


def factor_fields(found: LowRank) -> dict[str, Any]:
    """The fields of a `FactoredAnswer` that describe its matrix."""
    return {
        "rank": found.rank,
        "left": found.left,
        "right": found.right,
        "singular_values": found.values,
    }
