"""The order of a 2 x 2 system against the tolerance, after Fazel, Hindi and Boyd (2001)."""

from dataclasses import replace

from rankmin.cli.command import Job
from rankmin.cli.demos import fit
from rankmin.cli.flags import Goal


def demo() -> Job:
    return replace(fit.demo(), goal=Goal(sweep=True))
