"""`rankmin factor`."""

from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Annotated

import typer

from rankmin.cli.command import Group, command
from rankmin.cli.flags import Reading, StatisticalGoal
from rankmin.cli.job import Job
from rankmin.errors import InputError

_data = partial(typer.Option, rich_help_panel="The data", show_default=False)
_model = partial(typer.Option, rich_help_panel="The model", show_default=False)


@command(
    Group.DATA,
    "rankmin factor correlations.csv --tol 0.05",
    "rankmin factor survey.csv --observations --columns A1:O5 --validate",
)
def factor(
    goal: StatisticalGoal,
    reading: Reading,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A covariance or correlation table, or triangle.")
    ],
    observations: Annotated[
        bool, _data("--observations", help="FILE holds raw data, one row per observation.")
    ] = False,
    columns: Annotated[
        str | None, _data(metavar="A,B,C:F", help="With --observations: the variables to use.")
    ] = None,
    samples: Annotated[
        int | None, _data(metavar="N", help="The observations behind a covariance, for --validate.")
    ] = None,
    standardize: Annotated[bool, _data("--standardize", help="Fit the correlations.")] = False,
    diagonal: Annotated[
        bool, _model("--diagonal/--no-diagonal", help="Whether there are uniquenesses.")
    ] = True,
    lower: Annotated[
        str | None,
        _model(metavar="X|FILE", help="A lower bound on the fitted entries: a number or a table."),
    ] = None,
    upper: Annotated[
        str | None, _model(metavar="X|FILE", help="An upper bound, in the same way.")
    ] = None,
    rotation: Annotated[str, _model(metavar="NAME", help="varimax, oblimin or none.")] = "varimax",
    scores: Annotated[
        Path | None,
        _data(metavar="FILE", help="With --observations: write each row's factor scores here."),
    ] = None,
) -> Job:
    """Find the fewest common factors of a covariance.

    The loadings L and the uniquenesses psi >= 0 bring L L' + diag(psi) within --tol of it.
    """
    from rankmin.apps.factor import factor as find
    from rankmin.plots.factor import plot_factors

    if columns is not None and not observations:
        raise InputError("--columns chooses among raw data; give --observations too")
    if scores is not None:
        if not observations or goal.sweep or goal.tols is not None:
            raise InputError("--scores needs raw data (--observations), and one model (no sweep)")
        if scores.exists() and file.exists() and scores.samefile(file):
            raise InputError(f"--scores would overwrite the data in {file}; name another file")
    table = reading.read(file)
    if observations:
        data = table.matrix(missing=True, columns=columns)
    else:
        data = table.square(diagonal=1.0, missing=False)
    call = partial(
        find, data, observations=observations, standardize=standardize, rotation=rotation
    )
    call = partial(
        call,
        diagonal=diagonal,
        lower=reading.bound(lower, table.remarks),
        upper=reading.bound(upper, table.remarks),
    )
    more = ((scores, methodcaller("scores", data)),) if scores else ()
    return Job(partial(call, samples=samples), plot_factors, goal, notes=table.notes, tables=more)
