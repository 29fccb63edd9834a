"""The peak gain `sup |G|` on the edge of stability, and stability that is more than round-off."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.linalg

from rankmin.core.clock import Clock
from rankmin.lti.feedback import closed_loop
from rankmin.lti.gain import likely_peak_gain, peak_gain
from rankmin.lti.plant import Plant
from rankmin.lti.systems import System

ROUND_OFF = 1e-14
_RESOLVENT_SECONDS = 5e-9  # nominal, times the order to the fourth


def peak(system: System, quick: bool = False) -> tuple[float, complex]:
    """The H-infinity norm of a stable system, and the point s or z where it is reached.

    A `quick` value serves a descent, and proves nothing.
    """
    search = likely_peak_gain if quick else peak_gain
    if system.dt is None:
        gain, omega = search(system)
        return gain, complex(0, omega)
    identity = np.eye(system.order)
    inverse = np.linalg.inv(system.A + identity)
    B, C = inverse @ system.B, 2 * system.C @ inverse
    gain, omega = search(System(identity - 2 * inverse, B, C, system.D - system.C @ B))
    return gain, np.exp(2j * np.arctan(omega))


def loop_margins(
    plant: Plant, controller: System, clock: Clock | None = None
) -> tuple[float, float]:
    """The least disk margin and the largest peak sensitivity, of any one control or measurement.

    With the other loops closed and S the sensitivity there, they are `1 / ||S - 1/2||` and `||S||`
    (Seiler, Packard and Gahinet, 2020).
    """
    disk, worst, clock = np.inf, 0.0, clock or Clock()
    for side, K in ((plant, controller), (plant.dual(), controller.dual())):
        identity = np.eye(len(side.D))
        ports = {"B1": 0 * side.C.T, "D21": identity, "C1": side.C, "D11": identity, "D12": side.D}
        S = closed_loop(replace(side, **cast(Any, ports)), K)
        for k in range(len(identity)):
            clock.check()
            one = System(S.A, S.B[:, [k]], S.C[[k]], S.D[[k]][:, [k]], S.dt)
            worst = max(worst, peak(one)[0])
            disk = min(disk, 1 / max(peak(replace(one, D=one.D - 0.5))[0], 1e-16))
    return disk, worst


def h2_gramians(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The controllability and observability Gramians of a stable system."""
    A, B, C = system.A, system.B, system.C
    if not system.order:
        return A, A
    if system.dt is not None:
        # The Cayley transform turns Stein's equations into Lyapunov's.
        inverse = np.linalg.inv(A + np.eye(system.order))
        A, B, C = np.eye(system.order) - 2 * inverse, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    T, U = scipy.linalg.schur(A)
    left, right = U / scale[:, None], U * scale[:, None]
    B, C = left.T @ B, C @ right
    P = scipy.linalg.lapack.dtrsyl(T, T, -B @ B.T, tranb="T")[0]
    L = scipy.linalg.lapack.dtrsyl(T, T, -C.T @ C, trana="T")[0]
    return right @ P @ right.T, left @ L @ left.T


def h2_norm(system: System) -> float:
    """The H2 norm of a stable system, without the feedthrough of a continuous one."""
    square = np.vdot(system.C @ h2_gramians(system)[0], system.C)
    return float(np.sqrt(abs(square) + (system.dt is not None) * np.vdot(system.D, system.D)))


def decays_firmly(system: System, rate: float = 0.0, clock: Clock | None = None) -> bool:
    """Whether every matrix within round-off of A decays at this rate.

    Eigenvalues alone cannot say so: those of a nearly defective matrix move far more than it does.
    """
    if not system.order:
        return True
    A, identity = scipy.linalg.matrix_balance(system.A, permute=False)[0], np.eye(system.order)
    size = ROUND_OFF * max(float(np.linalg.norm(A, 2)), system.dt is not None)
    A = A + rate * identity if system.dt is None else A * np.exp(rate * system.dt)
    resolvent = System(A, identity, identity, 0 * identity, system.dt)
    if resolvent.margin <= size:
        return False
    if _lyapunov_shows_stable(A, system.dt is not None, size):
        return True
    (clock or Clock()).require(_RESOLVENT_SECONDS * system.order**4)
    return peak(resolvent)[0] * size < 1


def _lyapunov_shows_stable(A: np.ndarray, discrete: bool, radius: float) -> bool:
    """Whether one Lyapunov function serves every matrix within this radius of A.

    It is sufficient only, and takes n^3 operations where the resolvent's peak takes n^4.
    """
    identity = np.eye(len(A))
    P = h2_gramians(System(A, identity, identity, 0 * identity, 1.0 if discrete else None))[1]
    if not np.isfinite(P := (P + P.T) / 2).all():
        return False
    fall = P - A.T @ P @ A if discrete else -(A.T @ P + P @ A)
    values, norm = np.linalg.eigvalsh(P), float(np.linalg.norm(A, 2))
    # The radius is at least `ROUND_OFF * norm`; twice that covers the round-off in `fall` too.
    rise = 4 * radius * values[-1] * (max(norm, 1.0) + radius if discrete else 1.0)
    return bool(values[0] > 0 and np.linalg.eigvalsh(fall)[0] > max(rise, 0.5))


def reflected(A: np.ndarray) -> np.ndarray:
    """The matrix with its unstable eigenvalues mirrored in the unit circle."""
    T, U = scipy.linalg.schur(A)
    k = 0
    while k < len(T):
        size = 2 if k + 1 < len(T) and T[k + 1, k] else 1
        block = T[k : k + size, k : k + size]
        block /= max(abs(np.linalg.det(block)) ** (2 / size), 1.0)
        k += size
    return U @ T @ U.T
