"""`rankmin fit`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rankmin.cli.command import Group, command
from rankmin.cli.flags import Goal, Reading
from rankmin.cli.job import Job

_table = partial(typer.Option, rich_help_panel="Tables of frequency data", show_default=False)


@command(
    Group.SYSTEMS,
    "rankmin fit filter.s2p --tol 0.01 --plot fit.png",
    "rankmin fit filter.s2p --tol 0.01 -o filter.sp",
    "rankmin fit model.mat --sweep",
)
def fit(
    goal: Goal,
    reading: Reading,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Touchstone, a table, or .mat with A, B, C.")
    ],
    poles: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use only these poles, in rad/s: complex, or re and im."),
    ] = None,
    unit: Annotated[
        str | None,
        _table(metavar="NAME", help="The unit of the first column: rad/s, Hz, kHz, MHz or GHz."),
    ] = None,
    form: Annotated[
        str | None, _table(metavar="NAME", help="What each pair of columns holds: ri, ma or db.")
    ] = None,
    inputs: Annotated[
        int | None, _table(metavar="N", min=1, help="How many entries make a row of the matrix.")
    ] = None,
    columns: Annotated[
        str | None,
        _table(metavar="LIST", help="The frequency's column, then the values', by name or number."),
    ] = None,
    scattering: Annotated[
        bool, _table("--scattering", help="The data are S-parameters: report passivity.")
    ] = False,
    parameter: Annotated[
        str | None, _table(metavar="NAME", help="The kind of network parameters: s, y, z, g or h.")
    ] = None,
    z0: Annotated[
        str | None,
        typer.Option(
            "--z0", metavar="OHMS", help="The model's reference resistances: 75, or 50,75."
        ),
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table of weights by frequency, or the word relative."),
    ] = None,
    band: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="Fit only these frequencies, in the unit of --unit."),
    ] = None,
    exact_dc: Annotated[
        bool, typer.Option("--exact-dc", help="Meet the value at 0 Hz exactly.")
    ] = False,
    dc: Annotated[
        str | None,
        typer.Option("--dc", metavar="X,...", help="The exact value at 0 Hz, if the data lack it."),
    ] = None,
    passive: Annotated[
        bool,
        typer.Option("--passive", help="Admit only models that are passive at all frequencies."),
    ] = False,
    delay: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="Take out a delay, at no cost in states; or auto."),
    ] = None,
    entries: Annotated[
        str | None, typer.Option(metavar="S21,...", help="Fit only these entries.")
    ] = None,
    pairs: Annotated[
        str | None,
        typer.Option(metavar="1-3,...", help="Differential pairs of ports, for entries as Sdd21."),
    ] = None,
) -> Job:
    """Fit the stable system of least order to a frequency response.

    At every frequency, the error's spectral norm is within --tol of the largest gain of the data.
    """
    from rankmin.apps.fit import fit as find
    from rankmin.apps.fit.entries import chosen
    from rankmin.io.frequency import listed_numbers, read_response
    from rankmin.io.frequency_table import weight_table
    from rankmin.plots.fit import plot_fit

    notes: list[str] = []
    ohms = listed_numbers(z0, "--z0 takes ohms, such as 75 or 50,75")
    at_rest = listed_numbers(dc, "--dc takes real entries row by row, such as 0.5 or 0,1,1,0")
    network: dict[str, Any] = {"parameter": parameter, "z0": ohms, "columns": columns}
    network["band"] = listed_numbers(band, "--band takes two frequencies, such as 1e4,1e9")
    response = read_response(
        file, unit=unit, form=form, inputs=inputs, notes=notes, **network, **asdict(reading)
    )
    given = None if poles is None else Reading().read(poles).vector(allow_complex=True, pairs=True)
    call = partial(find, response, poles=given, scattering=scattering)
    if weights is not None and weights != "relative":
        usual = unit or ("Hz" if response.parameter else "rad/s")
        table = Reading().read(Path(weights))
        call = partial(call, weights=weight_table(table, usual))
        notes += table.notes
    else:
        call = partial(call, weights=weights)
    call = partial(call, exact_dc=exact_dc, dc=at_rest, passive=passive)
    call = partial(call, delay=delay, entries=entries, pairs=pairs)
    tols = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01)
    fitted = chosen(response.labelled("s" if scattering else None), entries, pairs)
    return Job(call, plot_fit, goal, tols, tuple(notes), fitted)
