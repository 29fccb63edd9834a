"""The order by the simulation error on a held-out stretch of the record."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from rankmin.apps.common.matching import EXACT
from rankmin.apps.common.orders import Candidate
from rankmin.apps.common.run import Run
from rankmin.apps.common.validation import Score, Validation, choose_rank, rising_ranks
from rankmin.apps.identify.innovations import InnovationProblem
from rankmin.apps.identify.model import Predictor
from rankmin.apps.identify.problem import IdentificationProblem
from rankmin.apps.identify.record import MOST_STATES, Record
from rankmin.core.clock import Clock
from rankmin.errors import InputError

_HELD_SHARE, _STRETCHES, _FEWEST_SAMPLES, _TRIES = 0.3, 12, 24, 3
_FOLDS, _STRETCHES_IN_A_FOLD, _FOLD_STALL = 3, 4, 1e-5
_FLATTERY = 1.0
_OPENING_PARTS, _LONGEST_OPENING = 20, 60
_RIDGE_SHARE = 0.2  # of the error
# A time constant past this share of the record, and past 30 samples, must cut the held-out error to
# this share of that without it, and again for each further state.
_SETTLINGS, _QUICK_ENOUGH, _FAR_BETTER = 60, 0.97, 0.9
_NEGLIGIBLE = 0.02  # of the mean squared error; so few stretches show so little by chance


def validated(
    problem: IdentificationProblem | InnovationProblem, run: Run
) -> tuple[Validation, Candidate[Predictor] | None]:
    """The choice, and its model refitted to the whole record; None if there was no time for one."""
    record = problem.record
    if record.known.any(axis=1).sum() < _FEWEST_SAMPLES:
        raise InputError(f"validate needs {_FEWEST_SAMPLES} samples or more")
    if isinstance(problem, InnovationProblem):
        return _by_predictions(problem, run)
    choice, chosen = _chosen(problem, run)
    if chosen is None or _ended_at_zero(choice, run):
        return choice, None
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


def _ended_at_zero(choice: Validation, run: Run) -> bool:
    """Whether the time ran out before any state had helped, which shows nothing."""
    return not choice.rank and (run.journal.cut_short or run.journal.share_used_up)


def _split(record: Record) -> tuple[np.ndarray, Record]:
    """Marks the held-out end of each experiment, where a drift that was taken for a mode shows;
    and the record without those outputs."""
    held = np.zeros(len(record.y), bool)
    for span in record.spans:
        times = span.start + np.flatnonzero(record.known[span].any(axis=1))
        held[times[round((1 - _HELD_SHARE) * len(times)) :]] = True
    # The rows after the last that is kept only cost time.
    end = max(np.flatnonzero(~held).max() + 1, record.firsts[-1] + 1)
    kept = np.where(held[:, None], np.nan, record.y)[:end]
    return held, replace(record, u=record.u[:end], y=kept).checked()


def _by_predictions(
    problem: InnovationProblem, run: Run
) -> tuple[Validation, Candidate[Predictor] | None]:
    """Stretches are held out in turn, and orders are compared by the likelihood of their errors."""
    record, found = problem.record, dict[int, Candidate[Predictor]]()
    fit, samples = replace(problem, whitens=True), len(record.y)
    folds = np.arange(samples) * _FOLDS * _STRETCHES_IN_A_FOLD // samples % _FOLDS
    # Only the first samples of an experiment show its initial state, so no fold goes without them.
    for span in record.spans:
        start = folds[span]
        start[: min(len(start) // _OPENING_PARTS, _LONGEST_OPENING) + 1] = -1
    scoring = record.measured & (folds >= 0)

    def misses(candidate: Candidate[Predictor]) -> np.ndarray:
        with np.errstate(all="ignore"):
            errors = (candidate.model.simulate(record) - record.y) / record.output_unit
        return np.where(record.known, np.nan_to_num(errors, nan=1e50).clip(-1e50, 1e50), 0)

    def scored(candidate: Candidate[Predictor]) -> Score:
        merits, squares = np.zeros((2, samples))
        for held in (folds == number for number in range(_FOLDS)):
            errors = misses(fit.refitted(candidate.model, _FOLD_STALL, held))
            merits[held] = _surprises(errors[held], errors[~held])
            squares[held] = np.sum(errors[held] ** 2, axis=1)
        # Every fold began from a fit to all the samples, which flatters each parameter a little.
        merits += (
            _FLATTERY * candidate.order * (record.u.shape[1] + 2 * record.y.shape[1]) / samples
        )
        losses = squares[scoring] * record.measured.sum() / record.known.sum()
        return Score(candidate.order, candidate.error, losses, merits[scoring])

    def path() -> Iterator[Score]:
        best = None
        for order in rising_ranks(fit.highest):
            numbers = range(min(fit.tries(order), _TRIES) if order else 1)
            rngs = (np.random.default_rng([run.seed, order, number]) for number in numbers)
            tries = [fit.attempt(order, best, number, rng) for number, rng in enumerate(rngs)]
            fits = [_surprises(errors, errors).sum() for errors in map(misses, tries)]
            found[order] = best = tries[int(np.argmin(fits))]
            yield scored(best)

    choice = choose_rank([path()], run)
    if choice.rank not in found or _ended_at_zero(choice, run):
        return choice, None
    return choice, found[choice.rank]


def _surprises(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Twice each row's negative log-likelihood, under the covariance of the known errors."""
    values, vectors = np.linalg.eigh(known.T @ known / len(known))
    values = np.maximum(values, max(EXACT**2, 1e-10 * values[-1]))
    return (errors @ vectors) ** 2 @ (1 / values) + np.log(values).sum()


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
    record, best = problem.record, None
    held, part = _split(record)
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
