"""The linear complementarity problem as a rank-one lift (Mohan, 2018, 3.5)."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rankmin.apps.answer import Answer
from rankmin.apps.arguments import as_matrix, as_vector
from rankmin.apps.run import Options, Run
from rankmin.errors import InputError

MOST_PAIRS = 200
_MOST_WITH_PRODUCTS = 16
_TOLERANCE = 1e-8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Complementary(Answer):
    """Nonnegative vectors with `w = M z + q`, and an exact zero in each pair.

    Attributes:
        w: The slack.
        z: The solution.
    """

    KEYS = ("w", "z")
    RANK = None

    w: np.ndarray | None = None
    z: np.ndarray | None = None

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"w": self.w, "z": self.z})


def lcp(M: Any, q: Any, **options: Unpack[Options]) -> Complementary:
    """Find `w >= 0` and `z >= 0` with `w = M @ z + q` and `w @ z = 0`.

    Args:
        M: Any square matrix; it need not be symmetric or definite.
        q: One entry per row of M.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The two vectors. `error` is the largest residual, as a share of q's largest entry.
    """
    run = Run(**options)
    M = as_matrix(M, "M", square=True)
    q, count = as_vector(q, "q", length=len(M)), len(M)
    if count > MOST_PAIRS:
        raise InputError(f"M has {count:,} rows, past the limit of {MOST_PAIRS}")

    from rankmin.model.hooks import Hooks
    from rankmin.model.lift import Lift

    # The lifted matrix mixes 1, w, z and their products, so all must be of one size.
    size, gains = np.abs(q).max() or 1.0, np.linalg.norm(M, axis=0)
    gains[gains == 0] = 1
    lift = Lift(2 * count)

    def read() -> dict[str, Any]:
        w, z = np.split(np.asarray(lift.value), 2)
        active, z = z > w, np.zeros(count)
        guess = np.asarray(lift.value)[count:][active] * size / gains[active]
        square = M[np.ix_(active, active)]
        z[active] = np.maximum(guess - np.linalg.lstsq(square, square @ guess + q[active])[0], 0)
        w = np.maximum(M @ z + q, 0) * ~active
        return {"w": w, "z": z, "error": float(np.abs(M @ z + q - w).max() / size)}

    constraints = [
        lift.x >= 0,
        lift.x[:count] == (M / gains) @ lift.x[count:] + q / size,
        lift.outer[np.arange(count), count + np.arange(count)] == 0,
    ]
    problem = lift.problem(None, constraints, products=count <= _MOST_WITH_PRODUCTS)
    result = run.solve(problem, hooks=Hooks(accept=lambda _: read()["error"] <= _TOLERANCE))
    found = read() if result.status.verified else {}
    return Complementary.from_result(result, run.journal, status=result.status, **found)
