"""The refinement of models of one order: which frequencies, which loss, and how much work."""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.apps.fit.refine import Refiner, Trial
from rankmin.apps.fit.samples import Samples
from rankmin.apps.fit.sections import Modes
from rankmin.core.clock import Clock

_ROUGH = 8
_SHARP = (24, 80, 300, 1000)
_EXCHANGES = 4
# Past this many unknowns, modes are refined a window of frequencies at a time.
_MOST_UNKNOWNS = 1300


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its worst error, its smooth loss, and the least error in sight from it."""

    modes: Modes
    worst: float
    loss: float
    outlook: float


def step_cost(samples: Samples, order: int) -> float:
    """Roughly the floating-point work of one step. Effort is counted in it, never in seconds."""
    p, m, points = samples.values.shape
    unknowns = order * (p + m + 1) + p * m
    rows = min(2 * unknowns, points * min(p, m) ** 2)
    return 5e7 + (unknowns + rows) * unknowns**2 + points * p * m * order * (12 * order + 600)


class Polisher:
    """Refines on a subset of the frequencies, which grows to hold every peak of the error."""

    def __init__(self, samples: Samples, order: int, goal: float, clock: Clock) -> None:
        self.samples, self.goal, self.refiner = samples, goal, Refiner(clock)
        self.points = samples.spread(max(240, 6 * order // min(samples.values.shape[:2])))
        self.working = samples.take(self.points)
        # Errors between the working frequencies can be slightly larger.
        self.aim = goal if len(self.points) == len(samples) else 0.998 * goal
        self.work = 0.0
        self.best: Candidate | None = None

    @property
    def done(self) -> bool:
        return self.best is not None and self.best.worst <= self.goal

    def judge(self, modes: Modes) -> Candidate:
        """Measure a model at every frequency, and keep it if it is the best so far."""
        trial = Trial.of(modes.sections(), self.samples)
        self._add_peaks(trial.sigma[:, 0])
        candidate = Candidate(modes, trial.worst, trial.loss(_ROUGH), trial.outlook(_ROUGH))
        if self.best is None or candidate.worst < self.best.worst:
            self.best = candidate
        return candidate

    def rough(self, modes: Modes) -> Candidate:
        """Near enough to a local minimum to tell which of two starts is better."""
        modes = self._descend(modes, 2, 15, 1e-2)[0]
        self.judge(modes)
        return self.judge(self._descend(modes, _ROUGH, 30, 2e-3)[0])

    def sharpen(self, modes: Modes) -> None:
        """Lower the worst error, for as long as the goal, if there is one, is in sight."""
        for power in _SHARP:
            for _ in range(_EXCHANGES):
                if self.done:
                    return
                # A near miss is worth a slow crawl.
                near = self.best is not None and self.best.worst < 1.02 * self.goal
                modes, outlook, worst = self._descend(modes, power, 40, 1e-4 if near else 4e-4)
                settled = self.judge(modes).worst <= worst * (1 + 0.3 / power)
                if 0 < self.goal < outlook * (1 - 0.3 / power - 0.003):
                    return
                if settled and worst > self.goal:
                    break

    def _add_peaks(self, errors: np.ndarray) -> None:
        padded = np.r_[0, errors, 0]
        peaks = np.flatnonzero((errors >= padded[:-2]) & (errors > padded[2:]))
        missed = peaks[errors[peaks] > errors[self.points].max()]
        if len(missed):
            self.points = np.union1d(self.points, missed[np.argsort(-errors[missed])[:40]])
            self.working = self.samples.take(self.points)

    def _descend(
        self, modes: Modes, power: float, steps: int, stall: float
    ) -> tuple[Modes, float, float]:
        """The refined model, its outlook, and its worst error on the working frequencies."""
        width = max(_MOST_UNKNOWNS // (sum(modes.D.shape) + 1), 8)
        if modes.order <= width:
            modes, trial = self._steps(modes, self.working, power, steps, stall)
            return modes, trial.outlook(power), trial.worst
        for sweep in range(max(steps // 15, 2)):
            modes = modes.select(np.argsort(np.abs(modes.poles)))
            # Smaller windows cost less for each state, and their edges move between sweeps.
            windows = (np.cumsum(modes.sizes) + sweep % 2 * width // 4) // (width // 2)
            for count in np.bincount(windows)[windows[0] :]:
                rest = replace(modes.select(slice(count, None)), D=0 * modes.D)
                left = self.working.values - rest.sections().response(self.working.s)
                part, trial = self._steps(
                    modes.select(slice(count)), replace(self.working, values=left), power, 3, stall
                )
                modes = replace(rest.joined(part.poles, part.left, part.right), D=part.D)
        return modes, trial.outlook(power), trial.worst

    def _steps(
        self, modes: Modes, samples: Samples, power: float, steps: int, stall: float
    ) -> tuple[Modes, Trial]:
        before = self.refiner.steps
        trial = self.refiner.descend(modes.sections(), samples, power, steps, stall, self.aim)
        self.work += (self.refiner.steps - before) * step_cost(samples, modes.order)
        return trial.model.modes(), trial
