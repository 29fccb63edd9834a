"""The root locus, which settles whether a static gain serves single-loop plants."""

import numpy as np
import scipy.linalg

from rankmin.apps.controller.loop import KEPT, closed
from rankmin.apps.controller.plant import Plant
from rankmin.apps.controller.task import Task

# Poles of multiplicity three are computed to about this share of their size.
_CLEARLY = 1e-5


def survey(task: Task) -> tuple[float, bool]:
    """The gain that does best, and whether all gains clearly fail the decay rate.

    Poles cross the edge only at finitely many gains. The ends of a stable interval are among
    them, so these gains are tested as well as those between.
    """
    plants = [plant.slowed(KEPT * task.decay) for plant in task.plants]
    ends = np.unique(np.concatenate([[0.0], *map(_crossings, plants)]))
    far = 2 * np.abs(ends).max() or 1.0
    gains = np.r_[(ends[1:] + ends[:-1]) / 2, ends, -far, far]
    reaches = np.array([max(_reach(plant, gain, task.pace) for plant in plants) for gain in gains])
    return float(gains[reaches.argmin()]), bool(reaches.min() > _CLEARLY)


def _reach(plant: Plant, gain: float, pace: float) -> float:
    """How far the worst pole is past the edge, for its size."""
    if abs(1 - gain * plant.D.item()) < 1e-12:
        return np.inf
    poles = closed(plant, np.array([[gain]])).poles
    if plant.dt is None:
        return float((poles.real / (np.abs(poles) + pace)).max(initial=-1.0))
    return float(((np.abs(poles) - 1) / (np.abs(poles - 1) + pace)).max(initial=-1.0))


def _crossings(plant: Plant) -> np.ndarray:
    """The gains `1 / G` where the response G is real on the edge, and some others."""
    A, B, C, n = plant.A, plant.B, plant.C, plant.states
    identity, zero, column = np.eye(n), np.zeros((n, n)), np.zeros((n, 1))
    # The zeros of G(s) - G(-s), or of G(z) - G(1/z).
    if plant.dt is None:
        left, right = [zero, -A, -B], [zero, identity, column]
    else:
        left, right = [zero, identity, column], [zero, A, B]
    M = np.block([[A, zero, B], left, [C, -C, 0.0]])
    N = np.block([[identity, zero, column], right, [0 * C, 0 * C, 0.0]])
    zeros = scipy.linalg.eigvals(M, N)
    zeros = zeros[np.isfinite(zeros)]
    if plant.dt is None:
        points = 1j * np.unique(np.r_[0, np.abs(zeros.imag)])
    else:
        points = np.exp(1j * np.unique(np.r_[0, np.pi, np.abs(np.angle(zeros))]))
    with np.errstate(all="ignore"):
        gains = (1 / np.r_[plant.loop.evaluate(points).ravel(), plant.D.ravel()]).real
    return gains[np.isfinite(gains)]
