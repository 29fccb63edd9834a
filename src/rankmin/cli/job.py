"""What a command or a demo hands to the report."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rankmin.cli.flags import Goal

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd
    from matplotlib.figure import Figure

    from rankmin.apps.common.answer import Answer
    from rankmin.apps.fit.response import Response


@dataclass(frozen=True)
class Job:
    """An application with its data, ready to be solved and reported.

    Attributes:
        call: Takes the solve options, and the goal's `tol` or `rank`. It must be picklable, as
            `functools.partial(application, data)` is, for a sweep to run on workers.
        plot: Draws a verified answer.
        goal: What was asked of an application that takes a tolerance.
        tols: The tolerances of a sweep, where the usual ones do not suit.
        notes: What to tell the user about the way in which the input was read.
        response: The data of a fit, which decide whether it can be saved as a network.
        tables: Further files to write, each with the table that it holds of a verified answer.
    """

    call: "Callable[..., Answer]"
    plot: "Callable[[Any], Figure]"
    goal: Goal | None = None
    tols: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    response: "Response | None" = None
    tables: "tuple[tuple[Path, Callable[[Any], pd.DataFrame]], ...]" = ()
