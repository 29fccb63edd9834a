"""`rankmin identify`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rankmin.cli.command import Group, command
from rankmin.cli.flags import Reading, StatisticalGoal
from rankmin.cli.job import Job
from rankmin.errors import InputError

_record = partial(typer.Option, rich_help_panel="The record", show_default=False)


@command(
    Group.SYSTEMS,
    "rankmin identify test.csv --inputs heater --outputs 3,4 --tol 0.1",
    "rankmin identify a.csv b.csv --inputs u --outputs y --validate --delay auto --check c.csv",
)
def identify(
    goal: StatisticalGoal,
    reading: Reading,
    file: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Records: tables of one row per sample.")
    ],
    outputs: Annotated[str, _record(metavar="A,B,...", help="Columns by name, or number from 1.")],
    inputs: Annotated[
        str | None, _record(metavar="A,B,...", help="The same. With none, --noise is implied.")
    ] = None,
    dt: Annotated[float, _record(metavar="T", help="The sample time. By default 1.")] = 1.0,
    feedthrough: Annotated[
        bool | None,
        _record(
            "--feedthrough/--no-feedthrough",
            help="Whether D may be nonzero. By default it may, except with --noise.",
        ),
    ] = None,
    noise: Annotated[
        bool, _record("--noise", help="Model the noise too: for feedback and unstable plants.")
    ] = False,
    delay: Annotated[
        str, _record(metavar="N,...|auto", help="Samples before each input acts.")
    ] = "0",
    drift: Annotated[
        bool, _record("--drift", help="Fit each record's own offset and straight-line drift.")
    ] = False,
    check: Annotated[
        Path | None, _record(metavar="FILE", help="Report the error on this second record.")
    ] = None,
) -> Job:
    """Identify the discrete system of least order from records of its outputs and any inputs.

    Its simulation, with an initial state and offsets, is within --tol of the outputs' variation.
    With --noise, its one-step prediction is.
    """
    from rankmin.apps.identify import identify as find
    from rankmin.plots.identify import plot_identification

    notes: list[str] = []
    u: Any
    u, y = zip(*(_read(path, reading, inputs, outputs, notes) for path in file), strict=True)
    u = u if inputs is not None else None
    second = None if check is None else _read(check, reading, inputs, outputs, notes)
    call = partial(find, u, y, dt=dt, feedthrough=feedthrough, delay=_delays(delay), check=second)
    call = partial(call, drift=drift, noise=noise)
    return Job(call, plot_identification, goal, (0.7, 0.5, 0.3, 0.2, 0.15, 0.1, 0.05), tuple(notes))


def _read(
    path: Path, reading: Reading, inputs: str | None, outputs: str, notes: list[str]
) -> list[Any]:
    """The inputs and the outputs as DataFrames, with NaN for what is missing."""
    import pandas as pd

    table = reading.read(path)
    records = table.records()
    places, chosen = (
        table.sample_places(records),
        ([] if inputs is None else records.columns(inputs), records.columns(outputs)),
    )
    if both := set(chosen[0]) & set(chosen[1]):
        raise InputError(f"column {min(both) + 1} is both an input and an output; choose one")
    names, frames = records.names or [""] * records.width, []
    for columns in chosen[0 if chosen[0] else 1 :]:
        labels = [names[k] or f"column {k + 1}" for k in columns]
        frame = pd.DataFrame(records.block(columns, missing=True), places, labels)
        frames.append(frame.reindex(range(places.max(initial=-1) + 1)))
    notes += table.notes
    return frames if chosen[0] else [None, *frames]


def _delays(text: str) -> Any:
    if text == "auto":
        return text
    try:
        numbers = [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--delay takes whole numbers of samples, or auto, not {text!r}") from None
    return numbers if len(numbers) > 1 else numbers[0]
