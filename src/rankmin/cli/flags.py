"""The flags that commands share, each declared once."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rankmin.errors import InputError

if TYPE_CHECKING:
    from rankmin.io.table import Table

_goal = partial(typer.Option, rich_help_panel="What to find", show_default=False)
_reading = partial(typer.Option, rich_help_panel="Reading tables", show_default=False)
_search = partial(typer.Option, rich_help_panel="Search")
_output = partial(typer.Option, rich_help_panel="Output", show_default=False)


@dataclass(frozen=True)
class Goal:
    """The least rank within a tolerance, the best fit at a rank, or the trade-off."""

    tol: Annotated[
        float | None, _goal(metavar="T", help="The least rank within this relative error.")
    ] = None
    rank: Annotated[int | None, _goal(metavar="R", help="The best fit at this rank.")] = None
    sweep: Annotated[
        bool, _goal("--sweep", help="The trade-off between rank and error, down to --tol if given.")
    ] = False
    tols: Annotated[
        str | None, _goal(metavar="T1,T2,...", help="Sweep over exactly these tolerances.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The application's keywords for a single solve."""
        if self.tol is not None and self.rank is not None:
            raise InputError(
                "give --tol (the least rank within it) or --rank (the best fit), not both"
            )
        return {name: x for name, x in (("tol", self.tol), ("rank", self.rank)) if x is not None}

    def tolerances(self, usual: tuple[float, ...]) -> tuple[float, ...]:
        """The tolerances of the sweep; none for a single solve."""
        if not self.sweep and self.tols is None:
            return ()
        if self.rank is not None:
            raise InputError("a sweep tries many ranks; leave out --rank")
        if self.tols is None:
            return usual if self.tol is None else (*(t for t in usual if t > self.tol), self.tol)
        if self.tol is not None:
            raise InputError("give --tol or --tols, not both")
        try:
            return tuple(float(part) for part in self.tols.split(","))
        except ValueError:
            raise InputError(f"--tols takes numbers such as 0.1,0.05, not {self.tols!r}") from None


@dataclass(frozen=True)
class StatisticalGoal(Goal):
    """Or the least rank that predicts."""

    validate: Annotated[
        bool, _goal("--validate", help="The least rank that predicts held-out data as well as any.")
    ] = False

    def keywords(self) -> dict[str, Any]:
        if self.validate and (self.sweep or self.tols is not None):
            raise InputError("--validate chooses the rank itself; leave out --sweep and --tols")
        return super().keywords() | ({"validate": True} if self.validate else {})


@dataclass(frozen=True)
class Reading:
    """What settles a table that can be read in more than one way."""

    header: Annotated[
        bool | None, _reading("--header/--no-header", help="The first row names the columns.")
    ] = None
    labels: Annotated[
        bool | None,
        _reading("--labels/--no-labels", help="The first column, or a list's ids, are labels."),
    ] = None
    delimiter: Annotated[
        str | None, _reading(metavar="CHAR", help="Between cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, _reading(metavar="CHAR", help="The decimal mark: . or ,")] = None
    encoding: Annotated[
        str | None, _reading(metavar="NAME", help="The text encoding, such as cp1251.")
    ] = None
    skip: Annotated[int | None, _reading(metavar="N", min=0, help="Ignore the first N lines.")] = (
        None
    )
    sheet: Annotated[
        str | None,
        _reading("--sheet", "--variable", metavar="NAME", help="The sheet, or the stored array."),
    ] = None
    keep_empty: Annotated[
        bool | None,
        _reading("--keep-empty/--skip-empty", help="An empty row, or a skipped date, is a gap."),
    ] = None

    def read(self, path: Path, content: bytes | None = None) -> "Table":
        """Read a table from a file, or from standard input for `-`."""
        from rankmin.io.table import read_table

        return read_table(path, content=content, **asdict(self))

    def bound(self, text: str | None, notes: list[str] | None = None) -> Any:
        """A flag's number, or the table in the file that it names, whose notes join `notes`."""
        try:
            return None if text is None else float(text)
        except ValueError:
            table = self.read(Path(str(text)))
        values = table.matrix(missing=True).to_numpy()
        if notes is not None:
            notes += table.notes
        return values

    def equations(
        self, matrix: Path, vector: Path, allow_complex: bool = False
    ) -> tuple[Any, Any, tuple[str, ...]]:
        """A matrix and a vector from two files, with the notes on both."""
        tables = self.read(matrix), self.read(vector)
        A = tables[0].matrix(allow_complex=allow_complex)
        b = tables[1].vector(allow_complex=allow_complex, pairs=allow_complex and len(A) > 2)
        return A, b, (*tables[0].notes, *tables[1].notes)


@dataclass(frozen=True)
class SearchFlags:
    """How to search, and where."""

    method: Annotated[
        str, _search(metavar="NAME", help="auto, or one heuristic such as nuclear or logdet.")
    ] = "auto"
    seed: Annotated[int, _search(metavar="N", min=0, help="Seed of the random starts.")] = 0
    time_limit: Annotated[
        float | None,
        _search(
            metavar="SECONDS", min=0, help="Stop after this long, with the best verified answer."
        ),
    ] = None
    solver: Annotated[
        str | None, _search(metavar="NAME", help="The conic solver, such as SCS or CLARABEL.")
    ] = None
    workers: Annotated[
        int, _search(metavar="N", min=1, help="Processes for restarts and sweep points.")
    ] = 1
    scheduler: Annotated[
        str | None, _search(metavar="ADDRESS", help="A Dask cluster to use in place of --workers.")
    ] = None
    gap: Annotated[
        float | None,
        _search(
            metavar="G",
            min=0,
            help="Stop once the bound is within this share of the value, such as 0.01.",
        ),
    ] = None
    persist: Annotated[
        bool, _search("--persist", help="Keep searching until a proof, the time limit or Ctrl-C.")
    ] = False


@dataclass(frozen=True)
class Output:
    """Where the answer goes."""

    output: Annotated[
        Path | None,
        _output(
            "-o",
            "--output",
            metavar="FILE",
            help="Save as .json, .csv, .tsv, .xlsx, .npz or .mat. The command fit also saves a "
            "network as SPICE (.sp) or Touchstone (such as .s2p).",
        ),
    ] = None
    plot: Annotated[
        Path | None, _output(metavar="FILE", help="Draw as .png, .svg, .pdf, .jpg or .eps.")
    ] = None
    json: Annotated[bool, _output("--json", help="Print one JSON object, not a summary.")] = False
    progress: Annotated[
        bool | None,
        _output("--progress/--no-progress", help="Show the steps. By default, on a terminal."),
    ] = None
