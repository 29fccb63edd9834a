"""`rankmin sparse`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rankmin.cli.command import Group, command
from rankmin.cli.flags import Reading, StatisticalGoal
from rankmin.cli.job import Job
from rankmin.errors import InputError

_model = partial(typer.Option, rich_help_panel="The model", show_default=False)


@command(
    Group.DATA,
    "rankmin sparse A.csv b.csv --tol 0.01",
    "rankmin sparse houses.csv --target price --intercept --validate",
)
def sparse(
    goal: StatisticalGoal,
    reading: Reading,
    matrix: Annotated[Path, typer.Argument(metavar="A", help="The matrix, or a whole table.")],
    values: Annotated[
        Path | None, typer.Argument(metavar="[B]", help="One entry per row of A.")
    ] = None,
    target: Annotated[
        str | None, _model(metavar="COLUMN", help="In place of B: a name, or a number from 1.")
    ] = None,
    intercept: Annotated[bool, _model("--intercept", help="Add a free constant.")] = False,
) -> Job:
    """Find the solution of A x = b with the fewest nonzeros.

    The equations hold exactly, or within --tol of the norm of b.
    """
    from rankmin.apps.sparse import sparse as find
    from rankmin.plots.vectors import plot_sparse

    if values is not None and target is None:
        A, b, notes = reading.equations(matrix, values, allow_complex=True)
        return Job(partial(find, A, b, intercept=intercept), plot_sparse, goal, notes=notes)
    if values is not None or target is None:
        raise InputError("give either the file B, or the column of A to predict as --target")
    table = reading.read(matrix)
    data, chosen = (table.matrix(allow_complex=True, columns=columns) for columns in (None, target))
    if chosen.shape[1] != 1:
        raise InputError(f"--target takes one column, and {target!r} names {chosen.shape[1]}")
    named = chosen.columns[0] if isinstance(chosen.columns[0], str) else int(target)
    call = partial(find, data, target=named, intercept=intercept)
    return Job(call, plot_sparse, goal, notes=tuple(dict.fromkeys(table.notes)))
