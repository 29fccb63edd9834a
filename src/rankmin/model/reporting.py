"""From the findings of a solve to its result, which is checked on the user's own terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.core.program.check import Verdict, overlooked
from rankmin.core.proofs.claims import Witness
from rankmin.core.proofs.gate import decide, survives
from rankmin.core.status import Status
from rankmin.methods.findings import Findings, as_witness
from rankmin.methods.journal import GAP_REACHED, Journal
from rankmin.model import values
from rankmin.model.audit import checked_proofs
from rankmin.model.building import Model
from rankmin.model.result import Result
from rankmin.model.semidefinite import clear_negative_round_off
from rankmin.model.verification import Measured, measure

# The searches of one solve, each on its own statement of the problem.
Rounds = list[tuple[Model, Findings]]


def concluded(rounds: Rounds, journal: Journal) -> Result:
    """Write the best point of these searches, and report on it."""
    return report(rounds, _write_best_of(rounds), journal)


def best_witness(rounds: Rounds) -> Witness | None:
    """Write the best point of these searches, and give it as the gate sees it."""
    if (best := _write_best_of(rounds)) is None:
        return None
    return _witness(*rounds[-1], best)


def _write_best_of(rounds: Rounds) -> Measured | None:
    """Put the round with the best point last, and write that point."""
    if sum(bool(found.points) for _, found in rounds) > 1:
        rounds.sort(key=lambda pair: -best.value if (best := write_best(*pair)) else -np.inf)
    else:
        rounds.sort(key=lambda pair: bool(pair[1].points))
    return write_best(*rounds[-1])


def _written(model: Model, verdict: Verdict) -> Measured:
    values.write(model, verdict.point)
    values.clear_zeros(model, verdict.ranks)
    clear_negative_round_off(model)
    measured, program = measure(model), model.program
    # In the user's units, a row of picofarads would pass whatever its entries are.
    if program.counts_groups and overlooked(program, verdict.point.x):
        return replace(measured, verified=False)
    return measured


def write_best(model: Model, found: Findings) -> Measured | None:
    """Leave in the variables the best point that passes the check in the user's own terms."""
    chosen: tuple[Measured, Verdict] | None = None
    for verdict in reversed(found.points):
        measured = _written(model, verdict)
        if measured.verified and (chosen is None or measured.value < chosen[0].value):
            if sum(measured.ranks) <= verdict.rank:
                return measured
            chosen = measured, verdict
    if chosen is not None:
        return _written(model, chosen[1])
    values.write(model, None)
    return None


def _witness(model: Model, found: Findings, measured: Measured) -> Witness:
    witness = as_witness(model.program, sum(measured.ranks), measured.value, measured.round_off)
    return replace(witness, undershoot=witness.undershoot + found.tangent_gain)


def report(rounds: Rounds, measured: Measured | None, journal: Journal) -> Result:
    """The result for the measured point, which is from the last of these searches."""
    model, witness = rounds[-1][0], None
    fields: dict[str, Any] = {}
    if measured is not None:
        witness = _witness(*rounds[-1], measured)
        fields = {
            "rank": witness.rank,
            "ranks": measured.ranks,
            "value": model.sign * measured.value + 0.0,
            "violation": measured.violation,
            "singular_values": measured.singular_values,
            "kept": measured.kept,
        }
        if model.program.pattern is not None:
            cells = model.terms[0].expression.value[0, : model.program.pattern.side]
            fields["singular_values"] = (cells.sum(keepdims=True),)
        for proof in (proof for _, found in rounds for proof in found.refuted):
            survives(proof, witness)
    ruling = decide((proof for pair in rounds for proof in checked_proofs(*pair)), witness)
    reason = journal.stop_reason or "search finished"
    if ruling.status is Status.UNBOUNDED:
        values.write(model, None)
        fields = {}
    elif ruling.status is Status.OPTIMAL:
        reason = "met the bound"
    elif journal.reached(ruling.gap):
        reason = GAP_REACHED
    elif measured is None and rounds[-1][1].points:
        reason = "no point passed the check on the model's own terms"
    fields |= {"history": tuple(journal.history), "stages": tuple(journal.stages)}
    fields["stop_reason"] = reason
    fields |= ruling.fields("value_bound", model.sign)
    return Result(**fields, gap=ruling.gap, sign=model.sign, seconds=journal.clock.elapsed)
