"""The one path from a command's job to its output and its exit code."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

from rankmin.apps.common.answer import Answer
from rankmin.apps.sweep import TOLERANCES, sweep
from rankmin.cli import terminal
from rankmin.cli.flags import Goal, Output, SearchFlags
from rankmin.cli.job import Job
from rankmin.cli.staircase import Staircase
from rankmin.cli.workers import executor_for
from rankmin.core.clock import Clock
from rankmin.errors import InputError
from rankmin.io.destination import check_destination, replacing
from rankmin.io.writers import (
    check_network,
    check_output,
    check_table_output,
    to_json,
    write_answer,
    write_table,
)
from rankmin.plots.figure import FORMATS, save_figure
from rankmin.plots.validation import plot_validation

VERIFIED, NO_ANSWER, BAD_INPUT = 0, 1, 2


def report(prepare: Callable[[], Job], search: SearchFlags, output: Output) -> int:
    """Check the destinations, read the input, solve, and show and save the answer."""
    try:
        with terminal.plain_warnings():
            clock = Clock(search.time_limit)
            _check_destinations(output)
            job = prepare()
            for note in job.notes:
                terminal.tell("note", note)
            if output.output is not None:
                swept = job.goal and job.goal.tolerances(TOLERANCES)
                check_network(output.output, None if swept else job.response)
            for path, _ in job.tables:
                check_table_output(path)
            answer = _solve(job, search, clock, output.progress)
            plot: Callable[[Any], Any] = plot_validation if answer.validation else job.plot
            plot = Staircase.plot if isinstance(answer, Staircase) else plot
            _deliver(answer, plot, output, search.persist)
            for path, table in job.tables if answer.status.verified else ():
                write_table(table(answer), path)
                terminal.tell("wrote", str(path))
    except InputError as error:
        terminal.tell("error", str(error))
        return BAD_INPUT
    except MemoryError:
        terminal.tell("error", "the problem does not fit in this machine's memory")
        return BAD_INPUT
    return VERIFIED if answer.status.verified else NO_ANSWER


def _check_destinations(output: Output) -> None:
    if output.output is not None:
        check_output(output.output)
    if output.plot is not None:
        check_destination(output.plot, FORMATS)


def _solve(job: Job, search: SearchFlags, clock: Clock, progress: bool | None) -> Answer:
    goal = job.goal or Goal()
    tols, wanted = goal.tolerances(job.tols or TOLERANCES), goal.keywords()
    with (
        executor_for(search.workers, search.scheduler) as executor,
        terminal.progress_display(progress) as show,
        redirect_stdout(sys.stderr),
    ):
        options: dict[str, Any] = {
            "method": search.method,
            "seed": search.seed,
            "time_limit": clock.share(),
            "solver": search.solver,
            "progress": show,
            "executor": executor,
            "gap": search.gap,
            "persist": search.persist,
        }
        if not tols:
            return job.call(**wanted, **options)
        began = clock.elapsed
        staircase = Staircase.of(sweep(job.call, tols=tols, **options))
        return replace(staircase, seconds=clock.elapsed - began)


def _deliver(answer: Answer, plot: Callable[[Any], Any], output: Output, persisted: bool) -> None:
    # The answer is shown first, so that a full disk cannot cost the user a long solve.
    with terminal.reader_may_leave():
        if output.json:
            print(to_json(answer.to_dict()), flush=True)
        else:
            terminal.show(answer, persisted)
    for warning in answer.warnings:
        terminal.tell("warning", warning)
    if not answer.status.verified:
        terminal.tell("no answer", _why_not(answer, output))
        return
    if output.output is not None:
        write_answer(answer, output.output)
        terminal.tell("wrote", str(output.output))
    if output.plot is not None:
        with replacing(output.plot) as draft:
            save_figure(plot(answer), draft)
        terminal.tell("wrote", str(output.plot))


def _why_not(answer: Answer, output: Output) -> str:
    parts = [
        f"none was found, though one may exist ({answer.stop_reason})"
        if answer.status == "not_found"
        else f"the problem is proved {answer.status}"
    ]
    if answer.error is not None:
        parts.append(f"the least error reached is {answer.error:.4g}")
    if output.output or output.plot:
        parts.append("no file was written")
    return "; ".join(parts)
