"""Runs the command line in this process."""

import json
from dataclasses import dataclass

from typer.testing import CliRunner

from rankmin.cli.app import build


@dataclass(frozen=True)
class Done:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def rankmin(*arguments, stdin=None):
    words = [str(argument) for argument in arguments]
    result = CliRunner().invoke(build(), words, input=stdin, catch_exceptions=False)
    return Done(result.exit_code, result.stdout, result.stderr)
