"""Some entries of a transfer matrix, and the way between their model and one of the matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.lti.systems import System


@dataclass(frozen=True, eq=False)
class Part:
    """Entries that are fitted as a block if they fill one, and otherwise as a column.

    Attributes:
        names: Of the entries, row by row.
        rows: The row of the matrix that each entry is in, in the shape that is fitted.
        columns: The same for its column.
        size: The number of ports of the smallest network that has these entries.
    """

    names: tuple[str, ...]
    rows: np.ndarray
    columns: np.ndarray
    size: int

    @property
    def is_block(self) -> bool:
        return bool((self.columns == self.columns[0]).all())

    @property
    def caution(self) -> str | None:
        """What the user of an exported network must know."""
        if len(self.names) == self.size**2:
            return None
        return f"the fit is of {', '.join(self.names)} alone, so the other entries are 0"

    def of_model(self, whole: System) -> System:
        """These entries of a model. A column takes a copy of its states for each input."""
        C, D = whole.C[self.rows[:, 0]], whole.D[self.rows, self.columns]
        if self.is_block:
            return System(whole.A, whole.B[:, self.columns[0]], C, D, whole.dt)
        used = np.unique(self.columns)
        A = scipy.linalg.block_diag(*[whole.A] * len(used))
        C = np.hstack([C * (self.columns == k) for k in used])
        return System(A, whole.B[:, used].T.reshape(-1, 1), C, D, whole.dt)

    def in_network(self, model: System) -> System:
        """The square model that has these entries, and zeros elsewhere."""
        unit, D = np.eye(self.size), np.zeros((self.size, self.size))
        D[self.rows, self.columns] = model.D
        outputs = unit[:, self.rows[:, 0]]
        if self.is_block:
            B = model.B @ unit[self.columns[0]]
            return System(model.A, B, outputs @ model.C, D, model.dt)
        used = np.unique(self.columns)
        A = scipy.linalg.block_diag(*[model.A] * len(used))
        C = np.hstack([outputs @ (model.C * (self.columns == k)) for k in used])
        return System(A, np.vstack([model.B * unit[k] for k in used]), C, D, model.dt)
