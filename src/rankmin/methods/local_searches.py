"""Single tries at given ranks. Each depends only on its arguments, so it can run on any worker."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.forms.annealing import AnnealStep, Schedule, anneal
from rankmin.core.forms.engine import Engine
from rankmin.core.forms.factored import Factored
from rankmin.core.forms.feasibility import converge, magnitude, residuals
from rankmin.core.forms.satisfying import in_orbits, redrawn, satisfy
from rankmin.core.forms.squeezing import squeeze
from rankmin.core.program import Limit, Point
from rankmin.core.program.allocation import above, allocate
from rankmin.methods.starts import Initializer

_SQUEEZE_STEPS = 20
_SMALL_START = 0.03
_INSETS = ((), (0.1,), (), (0.3, 0.1))
_WORTH_NEWTON_STEPS = 0.02  # the length of the residual


@dataclass(frozen=True)
class Reached:
    """Where a try ended, and the nominal seconds that it took."""

    stage: str
    point: Point
    ranks: Array
    residual: float
    converged: bool
    work: float


@dataclass(frozen=True)
class Trial:
    """What a try works with. `limits` and `least` bound the ranks of a try that chooses its own."""

    engine: Engine
    clock: Clock
    source: Point
    ranks: Array
    limits: list[Limit]
    least: Array
    rng: np.random.Generator
    number: int = 0
    patience: float = 1.0  # a factor on how long a try that stalls goes on
    closest: Point | None = None  # of the failed tries at such ranks

    def newton(
        self, stage: str, point: Point, work: float = 0.0, patience: float = 1.0, inset: float = 1.0
    ) -> Reached:
        form = self.engine.form(self.ranks)
        state = form.place(point, self.ranks)
        outcome = converge(
            form, state, self.clock, patience=patience * min(self.patience, 1), inset=inset
        )
        work += (outcome.steps + 1) * form.work(self.ranks)
        point = form.point(outcome.state)
        return Reached(stage, point, self.ranks, outcome.residual, outcome.converged, work)

    def squeeze(self, stage: str, point: Point, work: float = 0.0) -> Reached:
        form = self.engine.form(self.ranks)
        if isinstance(form, Factored):
            held = above(form.program.spectra(point), 1e-9)
            held = np.minimum(held, 2 * self.ranks + 4)
            if (held > self.ranks).any():
                point = form.point(squeeze(form, form.place(point, held), self.ranks, self.clock))
                work += _SQUEEZE_STEPS * form.work(held)
        return self.newton(stage, point, work)


LocalSearch = Callable[[Trial], Reached]


def truncated(trial: Trial) -> Reached:
    return trial.newton("truncate", trial.source)


def squeezed(trial: Trial) -> Reached:
    return trial.squeeze("squeeze", trial.source)


def restarted(trial: Trial) -> Reached:
    return trial.newton("restart", trial.engine.random(trial.ranks, trial.source, trial.rng))


def descended(trial: Trial) -> Reached:
    """A random start and gradient steps, which are far cheaper than Newton's."""
    start = trial.engine.random(trial.ranks, trial.source, trial.rng)
    # From a small start the strongest directions grow first, and fewer lines end up misplaced.
    small = tuple(
        spectrum.with_values(_SMALL_START * spectrum.values) for spectrum in start.spectra or ()
    )
    return _satisfied(
        "descend", trial, Point(start.x, small) if small and trial.number % 3 < 2 else start
    )


def symmetric(trial: Trial) -> Reached:
    engine, rng = trial.engine, trial.rng
    start = engine.padded(engine.random(trial.ranks, trial.source, rng), trial.ranks, 0.1, rng)
    return _satisfied("symmetric start", trial, engine.matched(in_orbits(start, rng)))


def perturbed(trial: Trial) -> Reached:
    """Redraw a few lines of the factors of the try that came closest."""
    engine, rng = trial.engine, trial.rng
    start = engine.padded(trial.closest or trial.source, trial.ranks, 0.1, rng)
    return _satisfied(
        "perturb", trial, redrawn(engine.first_order, start, int(rng.integers(1, 6)), rng)
    )


def detoured(trial: Trial) -> Reached:
    """Add a few ranks or entries at random, converge there, and drop the weakest again."""
    engine, program, rng = trial.engine, trial.engine.program, trial.rng
    ranks, more = trial.ranks.copy(), rng.integers(1, 3 + np.count_nonzero(trial.ranks) // 2)
    ranks[rng.permutation(np.flatnonzero(ranks < program.full_ranks))[:more]] += 1
    start = engine.padded(trial.closest or trial.source, ranks, 0.5, rng)
    wide = replace(trial, ranks=ranks).newton("detour", start, patience=0.5)
    allotted = allocate(program, program.spectra(wide.point), trial.least, trial.limits)
    narrow = replace(trial, ranks=trial.ranks if allotted is None else allotted)
    return narrow.squeeze("detour", wide.point, wide.work)


def _satisfied(stage: str, trial: Trial, start: Point) -> Reached:
    form = trial.engine.first_order
    start = trial.engine.padded(start, trial.ranks, 0.1, trial.rng)
    found = satisfy(
        form, start, trial.clock, _INSETS[trial.number % len(_INSETS)], trial.patience / 2
    )
    length = float(np.sqrt(2 * found.lagrangian.penalty(found.w).value))
    if length < _WORTH_NEWTON_STEPS and not found.escaped:
        # The tightest arrangements leave no room for an inset.
        return trial.newton(stage, found.point, found.work, inset=0.0 if length < 1e-4 else 1.0)
    return Reached(stage, found.point, trial.ranks, length, False, found.work)


def initialized(initializer: Initializer, trial: Trial) -> Reached:
    point, work = initializer.start(trial.ranks, trial.source, trial.number, trial.clock, trial.rng)
    if point is None:
        return Reached(initializer.name, trial.source, trial.ranks, np.inf, False, work + 1e-4)
    if len(trial.ranks) > 1:
        allotted = allocate(trial.engine.program, point.spectra or (), trial.least, trial.limits)
        trial = replace(trial, ranks=trial.ranks if allotted is None else allotted)
    return trial.squeeze(initializer.name, trial.engine.matched(point), work)


def annealed(trial: Trial, watch: Callable[[AnnealStep, float], None] | None = None) -> Reached:
    """Anneal, and try Newton steps whenever the ranks hold still. Later tries are slower."""
    engine, program = trial.engine, trial.engine.program
    form = engine.form_for_any_ranks
    start = engine.origin()
    if trial.number and not isinstance(form, Factored):
        start = Point(engine.random(trial.ranks, trial.source, trial.rng).x * trial.rng.uniform())
    tried: set[bytes] = set()
    last, held, lengths, work = None, 0, [], 0.0
    for stage in anneal(form, start, _schedule(trial), trial.clock, trial.rng):
        lengths.append(residuals(form, stage.state)[0])
        work += 1.5 * form.work(stage.ranks)
        if watch is not None:
            watch(stage, lengths[-1])
        held = held + 1 if last is not None and (last.firm == stage.firm).all() else 0
        last, ranks = stage, np.maximum(stage.firm, trial.least)
        clear = (stage.firm == stage.ranks).all()
        if not all(limit.allows(ranks) for limit in trial.limits):
            if held or not all(limit.allows(ranks * 0.7) for limit in trial.limits):
                break
            continue
        falling = len(lengths) > 1 and lengths[-1] < 0.9 * lengths[-2]
        ready = (held >= 1 and clear and falling) or (held >= 2 and falling) or lengths[-1] < 1e-7
        if ready and (stage.firm >= trial.least).all() and ranks.tobytes() not in tried:
            tried.add(ranks.tobytes())
            reached = replace(trial, ranks=ranks).newton(
                "anneal", form.point(stage.state), work, 0.5
            )
            if reached.converged:
                return reached
            work = reached.work
        stalled = len(lengths) > 12 and lengths[-1] > 0.98 * lengths[-12]
        if (stalled and stage.level < 1e-4 * lengths[-1]) or magnitude(stage.state) > 1e7:
            break
    assert last is not None
    point = form.point(last.state)
    kept = tuple(
        f.truncated(r)
        for f, r in zip(last.state.spectra, program.by_block(last.ranks), strict=True)
    )
    ranks = allocate(program, kept, trial.least, trial.limits)
    if ranks is None:
        return Reached("anneal", point, last.ranks, np.inf, False, work)
    point = engine.padded(point, ranks, 0.1, trial.rng) if (ranks > last.ranks).any() else point
    return replace(trial, ranks=ranks).newton("anneal", point, work)


def _schedule(trial: Trial) -> Schedule:
    program, rng = trial.engine.program, trial.rng
    # Each scalar is in or out for good, so they repay a gentler start than a matrix's directions.
    scalars = any(block.is_scalar and block.count > 1 for block in program.blocks)
    rate, softness = (0.85, 10.0) if scalars else (0.7, 3.0)
    if not (scalars or trial.number or not trial.engine.is_benign):
        rate = 0.5
    prices = program.piece_weights + sum(limit.weights for limit in program.piece_limits)
    prices = np.clip(prices / (prices.max(initial=0) or 1.0), 1e-3, 1)
    if trial.number:
        rate **= 1 / (1 + min(trial.number, 3) * rng.uniform(0.5, 1))
        softness *= np.exp(rng.uniform(-1.2, 0.7))
        prices = prices * rng.uniform(0.8, 1.2, len(prices))
    return Schedule(rate, softness, prices)
