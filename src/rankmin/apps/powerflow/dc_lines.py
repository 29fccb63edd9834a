"""DC lines as MATPOWER models them: a source at each end, and a loss linear in the flow."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class DcLines:
    """The rows of `dcline` and `dclinecost` in service, with bus numbers turned into positions.

    Attributes:
        in_service: Marks them among the file's.
    """

    rows: np.ndarray
    costs: np.ndarray
    in_service: np.ndarray

    @property
    def limits(self) -> np.ndarray:
        """The least and the most MW, and then MVAr, fed in at the starts and then at the ends.

        As in MATPOWER, a limit on the flow holds at the end that sends it.
        """
        flow, none = self.rows[:, 9:11].T, np.array([[-np.inf], [np.inf]])
        forward = flow >= 0
        at_start, at_end = -np.where(forward, flow, none)[::-1], np.where(forward, none, flow)
        return np.block([[at_start, at_end], [self.rows[:, 11:13].T, self.rows[:, 13:15].T]])

    def in_file_order(self, fed: np.ndarray) -> np.ndarray:
        """MATPOWER's PF, PT, QF and QT, from the power fed in at the starts and then the ends."""
        (start, end), flows = fed.reshape(2, -1), np.zeros((len(self.in_service), 4))
        flows[self.in_service] = np.column_stack([-start.real, end.real, start.imag, end.imag])
        return flows
