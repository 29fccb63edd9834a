"""The order by the simulation error on a held-out stretch of the record."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from rankmin.apps.common.matching import EXACT
from rankmin.apps.common.orders import Candidate
from rankmin.apps.common.run import Run
from rankmin.apps.common.validation import Score, Validation, choose_rank, rising_ranks
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.problem import MOST_STATES, IdentificationProblem
from rankmin.core.clock import Clock
from rankmin.errors import InputError

_HELD_SHARE, _STRETCHES, _FEWEST_SAMPLES, _TRIES = 0.3, 12, 24, 3
_RIDGE_SHARE = 0.2  # of the error
# A time constant past this share of the record, and past 30 samples, must cut the held-out error to
# this share of that without it, and again for each further state.
_SETTLINGS, _QUICK_ENOUGH, _FAR_BETTER = 60, 0.97, 0.9
_NEGLIGIBLE = 0.02  # of the mean squared error; so few stretches show so little by chance


def validated(problem: IdentificationProblem, run: Run) -> tuple[Validation, Candidate[Predictor]]:
    """The choice, and its model refitted to the whole record."""
    record = problem.record
    if record.known.any(axis=1).sum() < _FEWEST_SAMPLES:
        raise InputError(f"validate needs {_FEWEST_SAMPLES} samples or more")
    choice, chosen = _chosen(problem, run)
    if chosen is None:
        return choice, replace(problem, clock=Clock()).refined(np.zeros((0, 0)), record.y.T[:, :0])
    # A mode that settles only a few times in the record can pass for a drift of the disturbances.
    radius = max(np.exp(-_SETTLINGS / len(record.y)), _QUICK_ENOUGH)
    slowest = 1 - chosen.model.system.margin
    if slowest <= radius:
        problem = replace(problem, radius=max(radius, np.sqrt(max(slowest, 0.0))))
    elif not (run.journal.cut_short or run.journal.share_used_up):
        quick, other = _chosen(held := replace(problem, radius=radius), run, highest=choice.rank)
        if other and choice.error > _FAR_BETTER ** (1 + choice.rank - quick.rank) * quick.error:
            choice, chosen, problem = quick, other, held
    whole = replace(problem, clock=Clock(), ridge=_RIDGE_SHARE * chosen.error)
    system = chosen.model.system
    return choice, run.last_fit(lambda: whole.refined(system.A, system.C))


def _chosen(
    problem: IdentificationProblem, run: Run, highest: int = MOST_STATES
) -> tuple[Validation, Candidate[Predictor] | None]:
    found: dict[int, Candidate[Predictor]] = {}
    path = takewhile(lambda score: score.rank <= highest, _path(problem, run.seed, found))
    choice = choose_rank([path], run, excess=(_NEGLIGIBLE, np.inf))
    return choice, found.get(choice.rank)


def _path(
    problem: IdentificationProblem, seed: int, found: dict[int, Candidate[Predictor]]
) -> Iterator[Score]:
    """The end of each experiment is held out, so a drift that was mistaken for a mode shows."""
    record, best = problem.record, None
    held = np.zeros(len(record.y), bool)
    for span in record.spans:
        times = span.start + np.flatnonzero(record.known[span].any(axis=1))
        held[times[round((1 - _HELD_SHARE) * len(times)) :]] = True
    # The rows after the last that is kept only cost time.
    end = max(np.flatnonzero(~held).max() + 1, record.firsts[-1] + 1)
    kept = np.where(held[:, None], np.nan, record.y)[:end]
    part = replace(record, u=record.u[:end], y=kept).checked()
    for order in rising_ranks(replace(problem, record=part).highest):
        fit = replace(problem, record=part, ridge=_RIDGE_SHARE * (best.error if best else 0.0))
        rngs = (np.random.default_rng([seed, order, number]) for number in range(_TRIES))
        tries = [fit.attempt(order, best, number, rng) for number, rng in enumerate(rngs)]
        best = min(tries, key=lambda candidate: candidate.error)
        # The ridge came from the last order's error, and would hold a far better fit back.
        while fit.ridge > 1.3 * _RIDGE_SHARE * best.error > _RIDGE_SHARE * EXACT:
            fit = replace(fit, ridge=_RIDGE_SHARE * best.error)
            best = fit.refined(best.model.system.A, best.model.system.C)
        found[order] = best
        misses = best.model.simulate(record, part.u.mean(axis=0)) - record.y
        squares = (misses / record.output_unit) ** 2
        # Neighbouring errors are alike, so whole stretches count as the independent ones.
        stretches = np.array_split(squares[held], min(_STRETCHES, int(held.sum())))
        losses = np.array([np.nanmean(stretch) for stretch in stretches])
        yield Score(order, float(np.sqrt(np.nanmean(squares[~held]))), losses)
