"""What rules a specification out for controllers of every order."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.apps.controller.loop import KEPT, decay_rate
from rankmin.apps.controller.plant import Plant
from rankmin.apps.formulas import pole_text
from rankmin.apps.systems import System

_SINGULAR = 1e-13
_SAME_MODE = 1e-6


@dataclass(frozen=True)
class FixedMode:
    """A pole that is in the closed loop whatever the controller is.

    Attributes:
        plant: The number of the plant, from 1.
        pole: The pole; of a complex pair, the upper one.
        cause: `uncontrollable` or `unobservable`.
    """

    plant: int
    pole: complex
    cause: str

    def __str__(self) -> str:
        return f"the mode at {pole_text(self.pole)} is {self.cause}"


def slow_fixed_modes(plants: list[Plant], decay: float) -> list[FixedMode]:
    """The modes that feedback cannot move, and that do not decay at this rate."""
    found = []
    for number, given in enumerate(plants, 1):
        plant = Plant.of(given.loop).balanced()
        for cause, side in (("uncontrollable", plant), ("unobservable", plant.dual())):
            found += [FixedMode(number, pole, cause) for pole in _slow_unreached(side, decay)]
    return found


def least_gain(plant: Plant) -> tuple[float, float]:
    """A closed-loop gain that no controller goes below, and its frequency in rad/s.

    At each frequency, feedback changes nothing that the controls cannot reach or the measurements
    cannot see (Parrott, 1978).
    """
    (z, w), poles = plant.D11.shape, plant.loop.poles
    feedthrough = np.block([[plant.D11, plant.D12], [plant.D21, plant.D]])
    whole = System(plant.A, np.c_[plant.B1, plant.B], np.r_[plant.C1, plant.C], feedthrough)
    if plant.dt is None:
        size = np.abs(poles).max(initial=0.0) or 1.0
        omega = np.r_[0, size * np.geomspace(1e-4, 10, 100), 1.01 * np.abs(poles)]
        points = 1j * omega
    else:
        size, omega = 1.0, np.r_[0, np.geomspace(1e-4, np.pi, 100)] / plant.dt
        points = np.exp(1j * omega * plant.dt)
    # Beside a pole the responses are large, and their round-off could pass for a gain.
    clear = np.abs(points[:, None] - poles).min(axis=1, initial=np.inf) > 1e-3 * size
    responses = dict(zip(omega[clear], whole.evaluate(points[clear]), strict=True))
    if plant.dt is None:
        responses[np.inf] = feedthrough
    best = (0.0, 0.0)
    for at, G in responses.items():
        unreached = _beyond_range(G[:z, w:], G[:z, :w])
        unseen = _beyond_range(G[z:, :w].conj().T, G[:z, :w].conj().T)
        best = max(best, (max(unreached, unseen) * (1 - 1e-6), float(at)))
    return best


def _beyond_range(columns: np.ndarray, response: np.ndarray) -> float:
    """The gain outside a space that holds the columns. No rank is decided, except of zeros."""
    columns = columns[:, columns.any(axis=0)]
    rest = (
        np.linalg.svd(columns)[0][:, columns.shape[1] :] if columns.size else np.eye(len(columns))
    )
    gain = np.linalg.norm(rest.conj().T @ response, 2) if rest.size else 0.0
    return float(gain - 1e-8 * np.linalg.norm(response))


def _slow_unreached(plant: Plant, decay: float) -> list[complex]:
    if not plant.states:
        return []
    size = np.linalg.norm(plant.A, 2) or 1.0
    lengths = np.linalg.norm(plant.B, axis=0)
    B = plant.B * size / np.where(lengths > 0, lengths, 1.0)
    # Feedback parts the movable modes from the fixed ones, which they could blur in a Jordan block.
    moved = plant.A + B @ np.random.default_rng(0).standard_normal(B.T.shape) / plant.states
    found: list[complex] = []
    for pole in scipy.linalg.eigvals(moved):
        rate = decay_rate(np.array([pole]), plant.dt)
        on_edge = not decay and 0 < rate * (plant.dt or 1 / size) <= _SINGULAR
        if pole.imag < 0 or not (on_edge or rate <= KEPT * decay):
            continue
        known = any(abs(pole - other) <= _SAME_MODE * size for other in found)
        if not known and _loses_rank(plant.A, B, pole, float(size)):
            parts = (x if abs(x) > _SINGULAR * size else 0.0 for x in (pole.real, pole.imag))
            found.append(complex(*parts))
    return sorted(found, key=lambda pole: -pole.real)


def _loses_rank(A: np.ndarray, B: np.ndarray, pole: complex, size: float) -> bool:
    """Hautus's test, with each row in its own units so that slow modes are not lost among fast."""
    rows = np.linalg.norm(np.c_[A, B], axis=1) + abs(pole) + 1e-2 * size
    pencil = np.c_[A - pole * np.eye(len(A)), B] / rows[:, None]
    return bool(scipy.linalg.svdvals(pencil)[-1] <= _SINGULAR)
