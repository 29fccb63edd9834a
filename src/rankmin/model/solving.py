"""One solve: from a model, through a search, to a result that was checked on the user's terms."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin import methods
from rankmin.core.program import Point, Program
from rankmin.core.program.check import Verdict, overlooked
from rankmin.core.program.scaling import magnified
from rankmin.core.proofs.claims import Witness
from rankmin.core.proofs.gate import decide, survives
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.status import Status
from rankmin.errors import InputError
from rankmin.methods import policy
from rankmin.methods.conic.backends import solver_name
from rankmin.methods.conic.options import with_options
from rankmin.methods.findings import Findings, as_witness
from rankmin.methods.journal import GAP_REACHED, Journal
from rankmin.methods.persistence import persist
from rankmin.methods.search import Method, Search, checked_gap, checked_switch
from rankmin.model import values
from rankmin.model.audit import checked_proofs
from rankmin.model.building import Model
from rankmin.model.hooks import Hooks
from rankmin.model.result import Result
from rankmin.model.semidefinite import clear_negative_round_off
from rankmin.model.verification import Measured, measure

_MOST_RESCALINGS = 2

# The searches of one solve, each on its own statement of the problem.
Rounds = list[tuple[Model, Findings]]


@dataclass(frozen=True)
class Settings:
    """The options of a solve that do not refer to CVXPY objects, so that they can travel.

    Attributes:
        cap: All that is asked is whether the objective can be this low.
    """

    method: Method
    seed: int
    solver: str | None
    polish: bool
    executor: Executor | None
    gap: float | None = None
    persist: bool = False
    cap: float | None = None

    @classmethod
    def checked(
        cls,
        method: Any,
        seed: Any,
        solver: Any,
        polish: bool,
        executor: Any,
        gap: Any = None,
        solver_options: Any = None,
        persist: Any = False,
    ) -> "Settings":
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor")
        _refuse_solver_as_method(method)
        solver = with_options(solver_name(solver), solver_options)
        goals = checked_gap(gap), checked_switch(persist, "persist")
        return cls(methods.resolve(method), int(seed), solver, polish, executor, *goals)

    def stated(self, build: Callable[[bool], Model], keep_smooth: bool) -> Model:
        """The model as the method takes it. A published one keeps the user's own matrices."""
        model = build(keep_smooth and getattr(self.method, "takes_smooth_costs", False))
        return model.in_line_units() if getattr(self.method, "takes_line_units", False) else model

    def search(self, program: Program, journal: Journal) -> Search:
        search = Search(
            program,
            journal,
            seed=self.seed,
            solver=self.solver,
            executor=self.executor,
            polish=self.polish,
        )
        search.gap = journal.wanted_gap = self.gap
        search.persist, search.cap = self.persist, self.cap
        return search


def _refuse_solver_as_method(method: Any) -> None:
    """CVXPY's first argument is the solver, and ours is the method."""
    if isinstance(method, str) and method.upper() in cp.settings.SOLVERS:
        raise InputError(
            f"{method} is a conic solver, and the first argument of solve is the method: write "
            f"solve(solver={method.upper()!r})"
        )


def searched(
    build: Callable[[bool], Model],
    settings: Settings,
    journal: Journal,
    hooks: Hooks,
) -> Rounds:
    """`build` gives the model, with its smooth cost kept or written as cones."""
    before = journal.clock.elapsed
    model = settings.stated(build, keep_smooth=True)
    # Lowering cannot be cut short, so it is not counted.
    journal.clock.extend(journal.clock.elapsed - before)
    if model.program.smooth is None:
        rounds = _rounds(model, settings, journal, hooks)
    else:
        rounds = _smooth_rounds(model, build, settings, journal, hooks)
    for _ in range(_MOST_RESCALINGS):
        if journal.cut_short or (finer := _for_small_rows(rounds)) is None:
            break
        rounds.append((finer, _search(finer, settings, journal, hooks).found))
    if settings.persist and model.program.blocks and not journal.cut_short:
        _persist(rounds, settings, journal, hooks)
    return rounds


def concluded(rounds: Rounds, journal: Journal) -> Result:
    """Write the best point of these searches, and report on it."""
    return report(rounds, _write_best_of(rounds), journal)


def challenger(
    build: Callable[[bool], Model], settings: Settings, hooks: Hooks, seconds: float
) -> Witness | None:
    """The best point of a search with other seeds. The variables keep their values."""
    settings = replace(settings, seed=settings.seed + policy.SEED_STRIDE, gap=None, persist=False)
    with values.preserved(build(False)):
        rounds = searched(build, settings, Journal(seconds), hooks)
        best = _write_best_of(rounds)
    return None if best is None else _witness(*rounds[-1], best)


def _write_best_of(rounds: Rounds) -> Measured | None:
    """Put the round with the best point last, and write that point."""
    if sum(bool(found.points) for _, found in rounds) > 1:
        rounds.sort(key=lambda own: -best.value if (best := write_best(*own)) else -np.inf)
    else:
        rounds.sort(key=lambda own: bool(own[1].points))
    return write_best(*rounds[-1])


def _search(
    model: Model,
    settings: Settings,
    journal: Journal,
    hooks: Hooks,
    may_rescale: bool = False,
    rival: Search | None = None,
) -> Search:
    search = settings.search(model.program, journal)
    search.may_rescale = may_rescale
    if rival is not None:
        search.rival, search.agreed = rival.incumbent, rival.agreed
        search.found.raise_value_bound(rival.found.value_bound, rival.found.least_value.reason)
    with journal.guard():
        _attach(search, model, hooks)
    if not journal.cut_short:
        search.conclude(settings.method)
    return search


def _persist(rounds: Rounds, settings: Settings, journal: Journal, hooks: Hooks) -> None:
    """Add to the findings of the round whose form of the problem searches best."""
    if any(found.infeasibility is not None or found.ray is not None for _, found in rounds):
        return

    def resumed(model: Model, found: Findings) -> Search:
        search = settings.search(model.program, journal)
        search.found = found
        for other in (other for _, other in rounds if other is not found):
            search.rival = min(search.rival, other.best.value if other.best else np.inf)
            found.raise_value_bound(other.value_bound, other.least_value.reason)
        _attach(search, model, hooks)
        return search

    with journal.guard():
        last = resumed(*rounds[-1])
        separate = len(rounds) > 1 and rounds[0][0].program.smooth is not None
        persist(resumed(*rounds[0]) if separate else last, last)


def _smooth_rounds(
    model: Model, build: Callable[[bool], Model], settings: Settings, journal: Journal, hooks: Hooks
) -> Rounds:
    """A search with the smooth cost; then with cones, for an answer or for a bound that pays."""
    search = _search(model, settings, journal, hooks)
    rounds = [(model, search.found)]
    # A relaxation of the ranks says next to nothing about a cap that some rank meets.
    if journal.cut_short or search.settled or (settings.cap is not None and not settings.persist):
        return rounds
    if write_best(model, search.found) is None:
        return rounds + _rounds(settings.stated(build, keep_smooth=False), settings, journal, hooks)
    if search.cones_add_nothing:
        return rounds
    if not policy.wants_cones(
        model.program, search.work, search.found.value_bound, search.wants_proof
    ):
        return rounds
    conic = settings.stated(build, keep_smooth=False)
    if policy.is_coarse(conic.program, search.incumbent):
        with journal.guard():
            conic = conic.around(values.read(conic, values.current(conic), journal.clock))
    return [*rounds, (conic, _search(conic, settings, journal, hooks, rival=search).found)]


def _rounds(model: Model, settings: Settings, journal: Journal, hooks: Hooks) -> Rounds:
    """One search; and more in finer units, where the cost turns out tiny beside the data."""
    rounds: Rounds = []
    while True:
        may_rescale = model.program.has_cost and len(rounds) < _MOST_RESCALINGS
        search = _search(model, settings, journal, hooks, may_rescale)
        rounds.append((model, search.found))
        if journal.cut_short or search.best is None or not search.needs_rescaling:
            return rounds
        finer = model.around(search.best.point)
        if np.linalg.norm(finer.program.cost) > np.linalg.norm(model.program.cost) / 10:
            search.may_rescale = False
            search.conclude(settings.method)
            return rounds
        values.write(model, search.best.point)
        model, hooks = finer, replace(hooks, starts=[values.current(model), *hooks.starts])


def _for_small_rows(rounds: Rounds) -> Model | None:
    """The model in finer units, if the last best point fails on rows that its units hid."""
    model, found = next((own for own in reversed(rounds) if own[1].best), rounds[-1])
    if found.best is None:
        return None
    x = found.best.point.x
    missed = overlooked(model.program, x, only_with_data=False)
    if not missed or _written(model, found.best).verified:
        return None
    program = magnified(model.program, x, overlooked(model.program, x) or missed)
    return None if program is None else replace(model, program=program)


def _attach(search: Search, model: Model, hooks: Hooks) -> None:
    search.starts = [values.read(model, start, search.clock) for start in hooks.starts]
    search.found.raise_rank_bounds(
        RankBounds.of(model.program, hooks.bound_reason, total=hooks.lower_bound)
    )
    if hooks.value_bound is not None:
        search.found.raise_value_bound(model.sign * hooks.value_bound, "the caller's bound")
        search.bounded_by_caller = True

    def ranks(verdict: Verdict) -> tuple[int, ...]:
        return tuple(model.program.term_ranks(verdict.ranks).tolist())

    def accept(verdict: Verdict) -> bool:
        values.write(model, verdict.point)
        return hooks.accept is None or hooks.accept(ranks(verdict))

    def repair(verdict: Verdict) -> Point | None:
        start = hooks.repair and hooks.repair(ranks(verdict))
        return values.read(model, start, search.clock) if start else None

    if hooks.accept is not None:
        search.accept, search.repair = accept, repair


def _written(model: Model, verdict: Verdict) -> Measured:
    values.write(model, verdict.point)
    clear_negative_round_off(model)
    measured, program = measure(model), model.program
    # In the user's units, a row of picofarads would pass whatever its entries are.
    if program.counts_groups and overlooked(program, verdict.point.x):
        return replace(measured, verified=False)
    return measured


def write_best(model: Model, found: Findings) -> Measured | None:
    """Leave in the variables the best point that passes the check in the user's own terms."""
    chosen: tuple[Measured, Point] | None = None
    for verdict in reversed(found.points):
        measured = _written(model, verdict)
        if measured.verified and (chosen is None or measured.value < chosen[0].value):
            if sum(measured.ranks) <= verdict.rank:
                return measured
            chosen = measured, verdict.point
    values.write(model, chosen and chosen[1])
    return chosen and chosen[0]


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
        }
        for proof in (proof for _, found in rounds for proof in found.refuted):
            survives(proof, witness)
    ruling = decide((proof for own in rounds for proof in checked_proofs(*own)), witness)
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
    fields |= {"history": tuple(journal.history), "stop_reason": reason}
    fields |= ruling.fields("value_bound", model.sign)
    return Result(**fields, gap=ruling.gap, sign=model.sign, seconds=journal.clock.elapsed)
