"""What a command is: a function from its own arguments to a job."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from typing import Any

import typer

from rankmin.cli.flags import Output, SearchFlags
from rankmin.cli.help import Documented
from rankmin.cli.job import Job


class Group(StrEnum):
    """The headings of `rankmin --help`."""

    START = "Start here"
    SYSTEMS = "Systems and control"
    DATA = "Geometry, statistics and data"
    LIFTS = "Rank-one lifts and semidefinite programs"


@dataclass(frozen=True)
class Command:
    """A function whose dataclass parameters stand for their fields, each a flag."""

    prepare: Callable[..., Job]
    group: Group
    examples: tuple[str, ...]

    def register(self, app: typer.Typer) -> None:
        declared = inspect.signature(self.prepare, eval_str=True).parameters.values()
        kinds: dict[str, Any] = {
            p.name: p.annotation for p in declared if is_dataclass(p.annotation)
        }
        kinds |= {"search": SearchFlags, "output": Output}
        bundles = {name: (kind, inspect.signature(kind).parameters) for name, kind in kinds.items()}

        def invoke(**values: Any) -> None:
            from rankmin.cli.report import report

            for name, (kind, flags) in bundles.items():
                values[name] = kind(**{flag: values.pop(flag) for flag in flags})
            search, output = values.pop("search"), values.pop("output")
            raise typer.Exit(report(lambda: self.prepare(**values), search, output))

        flat = [p for p in declared if p.name not in bundles]
        flat += [flag for _, flags in bundles.values() for flag in flags.values()]
        flat = [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
        vars(invoke)["__signature__"] = inspect.Signature(flat)
        invoke.__annotations__ = {p.name: p.annotation for p in flat}
        app.command(
            self.prepare.__name__.replace("_", "-"),
            cls=Documented,
            help=_paragraphs(inspect.getdoc(self.prepare) or ""),
            epilog="\n".join(f"Example: {line}" for line in self.examples),
            rich_help_panel=self.group.value,
        )(invoke)


def command(group: Group, example: str, *more: str) -> Callable[[Callable[..., Job]], Command]:
    """Make a command of a function that reads its input and returns a job."""
    return lambda prepare: Command(prepare, group, (example, *more))


def _paragraphs(text: str) -> str:
    """Let the terminal break the lines."""
    return "\n\n".join(" ".join(part.split()) for part in text.split("\n\n"))
