"""The `rankmin` program: one command for each module in `commands`."""

import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rankmin import __version__
from rankmin.cli import commands
from rankmin.cli.command import Command, Group


class Overview(TyperGroup):
    """Prints the list of commands as plain text: loading Rich would double the wait."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args or ["--help"])

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        rows = [(", ".join(flag.opts), getattr(flag, "help", "")) for flag in self.get_params(ctx)]
        sections = {"Options": rows}
        for name, command in self.commands.items():
            summary = (command.help or "").partition("\n")[0].replace(r"\[", "[")
            sections.setdefault(vars(command)["rich_help_panel"], []).append((name, summary))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)
        self.format_epilog(ctx, formatter)


def build() -> typer.Typer:
    """The program, with its commands in groups."""
    app = typer.Typer(
        name="rankmin",
        cls=Overview,
        help="Find the matrix of least rank in a convex set, verified.",
        epilog="Start with: rankmin demo\n\nExit codes: 0 verified, 1 no answer, 2 bad input.",
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program_flags)
    found: list[Command] = [
        getattr(import_module(f"{commands.__name__}.{module.name}"), module.name)
        for module in pkgutil.iter_modules(commands.__path__)
    ]
    for command in sorted(found, key=lambda command: list(Group).index(command.group)):
        command.register(app)
    return app


def main() -> None:
    """Run the program on the process's arguments."""
    # A label that the terminal's encoding lacks is spelled out.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    build()(prog_name="rankmin")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rankmin {__version__}")
        raise typer.Exit


def _program_flags(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Typer reads the program's own flags from this signature."""
