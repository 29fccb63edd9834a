"""Tries in which ranks and supports change together, by thresholding at a falling level.

Cutting one term at a time leaves the other with a wrong support.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.balancing import balanced
from rankmin.core.forms.engine import Engine
from rankmin.core.forms.first_order import Descent, descend, first_lagrangian
from rankmin.core.forms.thresholding import Cooling, Thresholding
from rankmin.core.program import Limit, Point
from rankmin.methods.local_searches import Reached, Trial

_CLEAR = 2.0  # times its threshold, a value is no longer in doubt
_MOST_NEWTON_TRIES, _MOST_EXCHANGES = 3, 20
_STRIDES, _SETTLING_SWEEPS, _TOLERANCE = (1.0, 1.15, 1.4, 2.0, 4.0), 2, 1e-6
# Where a matrix repeats its unknowns, as a Hankel matrix does, the plain balance lets the entries
# take the whole signal. Successive tries raise their thresholds by these factors.
_BESIDE_STRUCTURE = (2.5, 2.5, 1.6, 4.0, 1.0)


def thresholded(trial: Trial) -> Reached:
    """Make one try without a cost. Most run on balanced blocks, if those differ from the given."""
    engine = trial.engine
    even = balanced(first_lagrangian(engine.first_order, engine.origin()))
    if even is None or trial.number % 3 == 2:
        return _cooled(trial)
    found = _cooled(replace(trial, engine=Engine(even), source=Point(trial.source.x)))
    return replace(trial, ranks=found.ranks).newton("threshold", Point(found.point.x), found.work)


def _cooled(trial: Trial) -> Reached:
    """Cool until the ranks hold still, and make them exact by Newton steps."""
    run, cooling = _prepared(trial)
    last, failed, tries, work = run.ranks, run.ranks, 0, 0.0

    def exact(patience: float) -> Reached:
        ranks = np.maximum(run.ranks, trial.least)
        start = trial.engine.padded(run.point, ranks, 0.1, trial.rng)
        return replace(trial, ranks=ranks).newton("threshold", start, run.work + work, patience)

    values = [run.value]
    for level in run.cool(cooling):
        ranks, still = run.ranks, (run.ranks == last).all()
        last, falling = ranks, run.value < cooling.rate * values[-1]
        values.append(run.value)
        clear = still and (ranks != failed).any() and (ranks == run.clear_of(_CLEAR * level)).all()
        stalled = len(values) > 8 and run.value > 0.9 * values[-8]
        if run.value < 1e-22 or (stalled and (run.is_full(level) or level**2 < 1e-9 * run.value)):
            break
        # The residual is then no more than what the shrinkage leaves.
        explained = run.value < _CLEAR * level**2 * trial.engine.program.freedom(ranks)
        if clear and falling and explained and tries < _MOST_NEWTON_TRIES:
            if (reached := exact(0.5)).converged:
                return reached
            tries, work, failed = tries + 1, reached.work - run.work, ranks
    return exact(1.0)


def thresholded_minimum(trial: Trial) -> Descent:
    """Cool a cost until the limits or the prices decide, then exchange and refit."""
    run, cooling = _prepared(trial)
    last = run.ranks
    for level in run.cool(cooling):
        ranks = run.ranks
        held, last = (ranks == last).all(), ranks
        if held and (ranks == run.clear_of(_CLEAR * level)).all() and run.is_full(level):
            break
    return _exchanged(run, trial)


def _exchanged(run: Thresholding, trial: Trial) -> Descent:
    """Refit at fixed ranks, and let the steepest entries replace the weakest, while that helps.

    A refit makes a new entry gain more than its slope says, so later steps are made too long.
    """
    engine, prices = trial.engine, trial.engine.program.piece_weights
    best, lowest, work, strides = None, np.inf, 0.0, list(_STRIDES)
    for _ in range(_MOST_EXCHANGES):
        run.sweep(stride=strides[0])
        for _ in range(_SETTLING_SWEEPS):
            run.sweep()
        ranks, work, value = np.maximum(run.ranks, trial.least), work + run.work, np.inf
        if best is None or (ranks != best.point.ranks).any():
            start = engine.padded(run.point, ranks, 0.01, trial.rng)
            found = descend(engine.first_order, start, trial.clock, _TOLERANCE, after=run.merit)
            work, value = work + found.work, found.cost + prices @ ranks
        if best is None or value < lowest - _TOLERANCE * abs(lowest):
            best, lowest = found, value
        elif not (strides := strides[1:]):
            break
        run = Thresholding(
            best.lagrangian, best.point, trial.least, trial.limits, trial.clock, trial.rng
        )
    assert best is not None
    return replace(best, work=work)


def _prepared(trial: Trial) -> tuple[Thresholding, Cooling]:
    """Set up a try and its cooling. The first is plain; later ones vary the balance and rate."""
    engine, program, rng, number = trial.engine, trial.engine.program, trial.rng, trial.number
    origin, limits = engine.origin(), list(trial.limits)
    of_terms, rate, softness = np.ones(len(program.weights)), 0.8, 3.0
    matrices = program.full_ranks > 1
    if number:
        of_terms = np.exp(0.2 * rng.standard_normal(len(of_terms)))
        rate, softness = rng.uniform(0.8, 0.9), np.exp(rng.uniform(0, 2))
    leaning = of_terms[program.term_of_piece]
    if engine.suits_trailing and matrices.any():
        leaning[~matrices] *= _BESIDE_STRUCTURE[number % len(_BESIDE_STRUCTURE)]
    if number % 2 and (caps := _caps(trial, matrices)):
        limits += caps
    elif number % 4 == 2 and program.piece_weights.all():
        leaning = leaning * _by_price(trial)
    # A rank that a limit holds down can safely be let in early.
    held = np.any([limit.weights for limit in limits if not limit.weights[~matrices].sum()], axis=0)
    leaning = leaning / np.where(matrices & held, 1.2, 1)
    merit = first_lagrangian(engine.first_order, origin)
    run = Thresholding(merit, origin, trial.least, limits, trial.clock, rng)
    return run, Cooling(rate, 4, softness, leaning)


def _caps(trial: Trial, matrices: Array) -> list[Limit]:
    """Limits for the matrices' ranks near the source's, most often at a gap in its spectrum."""
    program, caps = trial.engine.program, []
    spectra, pieces = program.spectra(trial.source), program.by_block(np.arange(len(matrices)))
    for numbers, known in zip(pieces, spectra, strict=True):
        for piece, values in zip(numbers[matrices[numbers]], known.values, strict=False):
            values = values[values > 0]
            odds = np.r_[(values[:-1] / values[1:]) ** 2 - 1, np.ones(2 if len(values) else 1)]
            most = 1 + trial.rng.choice(len(odds), p=odds / odds.sum())
            caps.append(Limit(np.eye(1, len(matrices), piece)[0], most))
    return caps


def _by_price(trial: Trial) -> Array:
    """The leaning at which each threshold stands for the piece's weight in the objective."""
    program = trial.engine.program
    noise = [np.sqrt(block.shape[1:]).sum() for block in program.blocks]
    leaning = np.sqrt(program.piece_weights) / np.repeat(noise, [b.count for b in program.blocks])
    return leaning / leaning.min()
