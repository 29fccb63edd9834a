"""The trade-off between rank and error, for any application that takes a tolerance."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.arguments import as_number
from rankmin.apps.common.run import Options, Run
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import Infeasibility, LeastRank, Proof, Witness
from rankmin.core.proofs.gate import decide
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.loops.restarts import in_order
from rankmin.model.result import Result
from rankmin.model.tradeoff import TradeOff

TOLERANCES = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 0.001)


def sweep(
    application: Callable[..., Answer],
    *arguments: Any,
    tols: Iterable[float] = TOLERANCES,
    **keywords: Any,
) -> TradeOff:
    """Find the least rank at each of several tolerances.

    An answer serves every tolerance that its error meets, and a bound serves every tighter one.

    Args:
        application: A function that takes `tol`, such as `rankmin.factor`.
        *arguments: Its data.
        tols: The tolerances.
        **keywords: Its other keywords. `time_limit` bounds the whole sweep, and `executor`
            runs the tolerances in parallel, with the same outcome as without it.

    Returns:
        The staircase. Its `points` are the application's answers, or None.
    """
    values = tuple(as_number(tol, "each of tols") for tol in tols)
    if not values or keywords.keys() & {"tol", "rank"}:
        raise InputError("a sweep takes one or more tolerances as tols, and neither tol nor rank")
    run = Run(**{name: keywords.pop(name) for name in Options.__annotations__ if name in keywords})
    call = partial(
        application, *arguments, **keywords, method=run.method, seed=run.seed, solver=run.solver
    )
    if run.gap is not None:
        call = partial(call, gap=run.gap)
    if run.persist:
        if run.clock.share() is None:
            raise InputError("persist needs a time limit in a sweep, to share among the tolerances")
        call = partial(call, persist=True)
    # Loose tolerances are quick, and leave the time that they do not use to the tight ones.
    falling = sorted(set(values), reverse=True)
    at_once = 1 if run.executor is None else 2
    jobs = [(tol, min(at_once / (len(falling) - k), 1.0)) for k, tol in enumerate(falling)]
    answers: dict[float, Answer] = {}
    with run.journal.guard():
        outcomes = in_order(partial(_answer_at, call, run.clock), jobs, run.clock, run.executor)
        for tol, answer in zip(falling, outcomes, strict=True):
            answers[tol] = answer
            error = answer.error or 0.0
            run.journal.record(f"tol {tol:g}", answer.size or 0, error, answer.status.verified)
            if answer.stop_reason == "interrupted":
                raise KeyboardInterrupt
    results, points = zip(
        *(_pooled(tol, answers, run.journal.stop_reason) for tol in values), strict=True
    )
    return TradeOff("tol", values, results, points)


def _answer_at(call: Callable[..., Answer], clock: Clock, job: tuple[float, float]) -> Answer:
    tol, share = job
    # Workers have one BLAS thread, and the rounding must not depend on who does the work.
    with blas_threads(1):
        return call(tol=tol, time_limit=clock.share(share))


def _proofs_at(tol: float, answers: dict[float, Answer], premise: dict[str, Any]) -> list[Proof]:
    """Those of the runs at this tolerance or a looser one that share a premise, such as a delay."""
    proofs: list[Proof] = []
    for at in sorted(at for at in answers if at >= tol and answers[at].premise == premise):
        proofs.append(LeastRank(answers[at].lower_bound, reason=answers[at].bound_reason))
        if answers[at].status is Status.INFEASIBLE:
            proofs.append(Infeasibility(reason=answers[at].stop_reason))
    return proofs


def _pooled(
    tol: float, answers: dict[float, Answer], unreached: str
) -> tuple[Result, Answer | None]:
    """The best answer and the best bound that any of the runs gives at this tolerance."""
    direct = answers.get(tol)
    record: dict[str, Any] = {"stop_reason": unreached}
    if direct is not None:
        record = {
            "stop_reason": direct.stop_reason,
            "seconds": direct.seconds,
            "history": direct.history,
        }
    fitting = [
        answer
        for at, answer in answers.items()
        if answer.status.verified
        and (answer is direct or (at if answer.error is None else answer.error) <= tol)
    ]
    premise = {} if direct is None else direct.premise
    if not fitting:
        return Result(**record | decide(_proofs_at(tol, answers, premise)).fields()), None
    best = min(fitting, key=lambda each: (each.size, each.premise != premise, each.error or 0.0))
    proofs = _proofs_at(tol, answers, best.premise)
    rank = best.size or 0
    ruled = decide(proofs, Witness(rank)).fields()
    return Result(rank=rank, ranks=(rank,), **record | ruled), replace(best, **ruled)
