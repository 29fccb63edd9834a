"""`rankmin complete`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rankmin.cli.command import Group, command
from rankmin.cli.flags import Reading, StatisticalGoal
from rankmin.cli.job import Job
from rankmin.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from rankmin.apps.common.answer import Answer
    from rankmin.apps.common.sheets import Sheet
    from rankmin.apps.complete.answer import Completion
    from rankmin.io.saved_completion import SavedModel

_data = partial(typer.Option, rich_help_panel="The matrix", show_default=False)


@command(
    Group.DATA,
    "rankmin complete table.csv -o filled.csv",
    "rankmin complete survey.csv --validate --keep-known --columns A1:O5 -o filled.csv",
    "rankmin complete ratings.txt --triples --tol 0.1 --lower 1 --upper 5",
    "rankmin complete survey.csv --validate --apply new.csv -o filled.csv",
)
def complete(
    goal: StatisticalGoal,
    reading: Reading,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table with empty cells, or a list of entries.")
    ],
    triples: Annotated[
        bool | None, _data("--triples/--table", help="FILE lists row column value, or is a table.")
    ] = None,
    lower: Annotated[
        str | None,
        _data(metavar="X|FILE", help="A lower bound on every entry: a number or a table."),
    ] = None,
    upper: Annotated[
        str | None, _data(metavar="X|FILE", help="An upper bound, in the same way.")
    ] = None,
    columns: Annotated[
        str | None,
        _data(metavar="A,B,C:F", help="The columns to use; C:F is a range. With --triples, three."),
    ] = None,
    keep_known: Annotated[
        bool, _data("--keep-known", help="Write the given values in the known cells.")
    ] = False,
    apply: Annotated[
        Path | None,
        _data(
            metavar="FILE", help="New rows to fill from the fit; or a saved answer, to fill FILE."
        ),
    ] = None,
) -> Job:
    """Fill in a matrix with the least rank.

    The known cells are matched exactly, or within --tol; for noisy data, use --validate.
    A zero is a value, not a gap.
    """
    from rankmin.apps.complete import complete as find
    from rankmin.io import lists
    from rankmin.io.files import read_bytes, source_name
    from rankmin.io.saved_completion import saved_model
    from rankmin.plots.matrices import plot_completion, plot_filled_rows

    content = read_bytes(file)
    if apply is not None:
        if goal.sweep or goal.tols is not None:
            raise InputError("--apply needs one model; leave out --sweep and --tols")
        other = read_bytes(apply)
        saved, new = saved_model(content, source_name(file)), (apply, other)
        if saved is None and (saved := saved_model(other, source_name(apply))):
            new = file, content
        new_table = reading.read(*new)
        new_rows = new_table.sheet(columns)
        if saved is not None:
            if goal.keywords() or lower or upper:
                raise InputError("a saved answer is not fitted again; leave out the flags of a fit")
            return Job(
                partial(_from_saved, saved, new_rows), plot_filled_rows, notes=new_table.notes
            )
    table = reading.read(file, content)
    data: Any = table.sparse
    if data is not None and columns is not None:
        raise InputError(f"{table.name} is a sparse matrix, and is used whole; leave out --columns")
    if data is None:
        if triples is None:
            # New rows are a table, and three full columns would pass for a list of entries.
            undecided = columns is None and apply is None
            triples = undecided and lists.is_list(table, gaps_mean_table=True)
        data = lists.triples(table, columns) if triples else table.sheet(columns)
    call = partial(
        find,
        data,
        lower=reading.bound(lower, table.remarks),
        upper=reading.bound(upper, table.remarks),
        keep_known=keep_known,
    )
    if apply is None:
        return Job(call, plot_completion, goal, notes=table.notes)
    notes = (*table.notes, *new_table.notes)
    return Job(partial(_from_fit, call, new_rows), plot_filled_rows, goal, notes=notes)


def _from_saved(saved: "SavedModel", rows: "Sheet", **options: Any) -> "Answer":
    from rankmin.apps.common.run import Run
    from rankmin.apps.complete.applied import applied

    return applied(saved.law, saved.labels, saved.rank, rows, Run(**options))


def _from_fit(fit: "Callable[..., Completion]", rows: "Sheet", **options: Any) -> "Answer":
    from rankmin.apps.common.run import Run
    from rankmin.apps.complete.applied import applied

    run, model = Run(), fit(**options)
    if model.rank is None:
        return model
    kept = {"error": model.error, "warnings": model.warnings}
    return applied(model.row_law, model.column_labels, model.rank, rows, run, **kept)
