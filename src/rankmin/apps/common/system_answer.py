"""What the applications that find a linear system return in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rankmin.apps.common.answer import Answer
from rankmin.errors import InputError
from rankmin.lti.modes import modes_of
from rankmin.lti.systems import System

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SystemAnswer(Answer):
    """A state-space model and its conversions. A discrete one also has the attribute `dt`."""

    RANK = "order"

    order: int | None = None
    A: np.ndarray | None = None
    B: np.ndarray | None = None
    C: np.ndarray | None = None
    D: np.ndarray | None = None

    @property
    def system(self) -> System:
        """The model, for evaluation and simulation."""
        A, B, C, D = (getattr(self, name) for name in "ABCD")
        if A is None:
            raise InputError("no model was found, so there is none to convert; see the status")
        return System(A, B, C, D, getattr(self, "dt", None))

    @property
    def output_names(self) -> tuple[Any, ...]:
        """What the columns of `modes` are called."""
        return tuple(f"y{number + 1}" for number in range(self.system.outputs))

    def modes(self) -> "pd.DataFrame":
        """A row for each real pole or complex pair, by rising frequency.

        The columns are `frequency` in Hz, the `damping` ratio, and the mode's shape at each output,
        scaled so that its largest entry is 1.
        """
        import pandas as pd

        found, names = modes_of(self.system), self.output_names
        numbers = pd.DataFrame([mode[:2] for mode in found], None, ["frequency", "damping"], float)
        shapes = np.reshape([mode.shape for mode in found], (len(found), len(names)))
        labels = [f"{name} shape" if name in numbers else name for name in names]
        return pd.concat([numbers, pd.DataFrame(shapes, columns=labels)], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the command's JSON object, with arrays as they are."""
        keys, found = (
            ("frequency", "damping", "shape"),
            [] if self.A is None else modes_of(self.system),
        )
        modes = [dict(zip(keys, mode, strict=False)) for mode in found]
        return super().to_dict() | {"modes": None if self.A is None else modes}

    def to_control(self) -> Any:
        """The model as a python-control `StateSpace`."""
        return self.system.to_control()

    def to_scipy(self) -> Any:
        """The model as a `scipy.signal.StateSpace`."""
        return self.system.to_scipy()
