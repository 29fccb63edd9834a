"""What a solve would do, said without solving; and the plan as a table for the manual."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import numpy as np

from rankmin.core.program import Program
from rankmin.methods.search import Search
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Stage

_WIDTH = 100


@dataclass(frozen=True)
class Forecast:
    """One stage, as far as it is known before the solve.

    Attributes:
        name: That of the stage.
        purpose: What it does.
        obstacle: Why it does not apply; None where it does.
        skipped_if: What the search may come to know, that would make it needless.
    """

    name: str
    purpose: str
    obstacle: str | None
    skipped_if: tuple[str, ...]

    @property
    def words(self) -> str:
        if self.obstacle is not None:
            return f"no: {self.obstacle}"
        return self.purpose + (f" Not if {'; '.join(self.skipped_if)}." if self.skipped_if else "")


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `Problem.explain` returns.

    Attributes:
        size: The unknowns, rows and terms after presolve, and the kind of cost.
        presolve: What the normal form has changed.
        structure: What was found in the program.
        statements: The stages that choose how the problem is written.
        stages: Those that search the first statement, in order.
    """

    size: tuple[str, ...]
    presolve: tuple[str, ...]
    structure: tuple[str, ...]
    statements: tuple[Forecast, ...]
    stages: tuple[Forecast, ...]

    def _sections(self) -> dict[str, list[tuple[str, str]]]:
        facts = {"size": self.size, "presolve": self.presolve, "structure": self.structure}
        return {
            "problem": [(name, "; ".join(found) or "nothing") for name, found in facts.items()],
            "statements": [(one.name, one.words) for one in self.statements],
            "stages": [(one.name, one.words) for one in self.stages],
        }

    def __repr__(self) -> str:
        lines = []
        for title, rows in self._sections().items():
            lines.append(title)
            for name, text in rows:
                first = f"  {name:<19} "
                lines.append(fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * 22))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left, rows = 'style="text-align: left"', []
        for title, section in self._sections().items():
            rows.append(f'<tr><th colspan="2" {left}>{title}</th></tr>')
            rows += [
                f"<tr><td {left}>{escape(name)}</td><td {left}>{escape(text)}</td></tr>"
                for name, text in section
            ]
        return f"<table>{''.join(rows)}</table>"


def explain(solve: Solve, terms: Sequence[str], changes: Sequence[str]) -> Explanation:
    """Lower the statement that would be searched first, and ask each stage about it."""
    problem = solve.problem
    if problem.reframed:
        problem = problem.reframed[0]
    elif problem.misfit is not None and problem.misfit.comes_first:
        problem = problem.misfit.at_rank(1)
    statement = problem.statement(keep_smooth=True)
    search = Search(statement.program, solve.journal, solve.settings.by_default, (), statement)
    search.take_hints()
    solve.searches.append(search)
    return Explanation(
        (*_sizes(search.program), *terms),
        (*changes, *search.program.reductions),
        tuple(search.structure.described()),
        _forecasts((*solve.plan.statements, *solve.plan.sequel), solve),
        _forecasts(solve.plan.stages, search),
    )


def _forecasts(plan: Sequence[Stage[Any]], subject: Any) -> tuple[Forecast, ...]:
    last = next((place for place, stage in enumerate(plan) if stage.ends(subject)), len(plan))
    return tuple(
        Forecast(
            stage.name,
            stage.purpose,
            stage.obstacle(subject, foreseen=True),
            tuple(one.words for one in stage.obstacles if not one.fixed),
        )
        for stage in plan[: last + 1]
    )


def _sizes(program: Program) -> list[str]:
    cones = program.cones
    counts = {
        "unknown": program.size,
        "equation": cones.zero,
        "linear inequality": cones.nonneg,
        "second-order cone": len(cones.soc),
        "matrix inequality": len(cones.psd),
        "exponential or power cone": len(cones.triples),
        "product": sum(int(np.prod(product.result.shape)) for product in program.products),
        "0/1 entry": 0 if program.bits is None else program.bits.count,
    }
    words = [_counted(count, noun) for noun, count in counts.items() if count or noun == "unknown"]
    kind = "a linear" if program.smooth is None else "a smooth"
    return [", ".join(words), f"{kind if program.has_cost else 'no'} cost"]


def _counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def as_table(plan: Sequence[Stage[Any]]) -> str:
    """The stages in Markdown. One that has several turns is described at its first."""
    lines, seen = ["| stage | does | budget | not where |", "|---|---|---|---|"], set()
    for stage in plan:
        budget = f"{stage.budget:g}" if stage.budget else ""
        reasons = "; ".join(one.words for one in stage.obstacles if one.fixed)
        does = stage.purpose + (" It follows each gain." if stage.recurs else "")
        does += " The plan ends here for products and 0/1 variables." if stage.final else ""
        cells = ("Again.", "", "") if stage.name in seen else (does, budget, reasons)
        lines.append(f"| {' | '.join([stage.name, *cells])} |")
        seen.add(stage.name)
    return "\n".join(lines)
