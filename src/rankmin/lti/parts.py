"""A system as a sum of parts, and its image under the bilinear map."""

import numpy as np
import scipy.linalg

from rankmin.lti.systems import System

_ROUND_OFF = 8 * np.finfo(float).eps
# Round-off scatters a repeated pole by no more than this share of the norm of A.
_WIDEST_SCATTER = 1e-3
_HIDDEN = 1e-13


def parallel(one: System, other: System) -> System:
    """The sum of two systems, with the states of the first one first."""
    A, B = scipy.linalg.block_diag(one.A, other.A), np.vstack([one.B, other.B])
    return System(A, B, np.hstack([one.C, other.C]), one.D + other.D, one.dt)


def slack(poles: np.ndarray, dt: float | None) -> np.ndarray:
    """How far each pole is inside the left half-plane or the unit disc."""
    return -poles.real if dt is None else 1 - np.abs(poles)


def split_unstable(system: System) -> tuple[System, System | None]:
    """The stable part, with D, and a minimal form of the rest, if there is any.

    The rest has every pole that round-off cannot tell from one on the boundary of stability.
    """
    if not system.order:
        return system, None
    A, (scale, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    poles, stable = _stable_poles(A, system.dt)
    if stable.all():
        return system, None
    T, basis, count = scipy.linalg.schur(
        A, sort=lambda x, y: stable[np.abs(poles - complex(x, y)).argmin()]
    )
    B, C = basis.T @ (system.B / scale[:, None]), (system.C * scale) @ basis
    first, rest = slice(count), slice(count, None)
    coupling = T[first, rest]
    if count:
        coupling = scipy.linalg.solve_sylvester(T[first, first], -T[rest, rest], -coupling)
    reached, seen = B[rest].copy(), C[:, first] @ coupling + C[:, rest]
    reached[:, np.linalg.norm(reached, axis=0) <= _HIDDEN * np.linalg.norm(B, axis=0)] = 0
    seen[np.linalg.norm(seen, axis=1) <= _HIDDEN * np.linalg.norm(C, axis=1)] = 0
    return (
        System(T[first, first], B[first] - coupling @ B[rest], C[:, first], system.D, system.dt),
        smallest(System(T[rest, rest], reached, seen, 0 * system.D, system.dt), np.abs(A).max()),
    )


def smallest(part: System, size: float) -> System:
    """A minimal form of a part that was split from a state matrix of this size."""
    centre = np.zeros_like(part.A) if part.dt is None else np.eye(part.order)
    moving = np.where(np.abs(part.A - centre) > _ROUND_OFF * size, part.A - centre, 0)
    least = System(moving, part.B, part.C, part.D, part.dt).minimal()
    if least.order == part.order:
        least = System(moving, part.B, part.C, part.D)
    A = least.A + centre[: least.order, : least.order]
    return System(A, least.B, least.C, part.D, part.dt)


def to_continuous(system: System) -> System:
    """The same values at `s = (2 / dt) (z - 1) / (z + 1)`. No pole may lie at -1."""
    if system.dt is None:
        return system
    rate, unit = 2 / system.dt, np.eye(system.order)
    inverse, size = np.linalg.inv(unit + system.A), np.sqrt(2 * rate)
    B, C = inverse @ system.B, system.C @ inverse
    return System(rate * inverse @ (system.A - unit), size * B, size * C, system.D - system.C @ B)


def to_discrete(system: System, dt: float | None) -> System:
    """The inverse of `to_continuous`."""
    if dt is None:
        return system
    rate, unit = 2 / dt, np.eye(system.order)
    inverse, size = np.linalg.inv(rate * unit - system.A), np.sqrt(2 * rate)
    A, B, C = inverse @ (rate * unit + system.A), inverse @ system.B, system.C @ inverse
    return System(A, size * B, size * C, system.D + system.C @ B, dt)


def warped(omega: np.ndarray, dt: float | None) -> np.ndarray:
    """Where `to_continuous` takes frequencies below the Nyquist frequency."""
    return omega if dt is None else 2 / dt * np.tan(omega * dt / 2)


def unwarped(omega: np.ndarray | float, dt: float | None) -> np.ndarray:
    """The inverse of `warped`."""
    return np.asarray(omega) if dt is None else 2 / dt * np.arctan(omega * dt / 2)


def _stable_poles(A: np.ndarray, dt: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The poles, and for each whether it stays stable when A changes by its round-off."""
    poles, size = np.linalg.eigvals(A).astype(complex), np.linalg.norm(A, 1)
    stable = slack(poles, dt) > 0
    if slack(poles, dt).min() > _WIDEST_SCATTER * size:
        return poles, stable
    poles, left, right = scipy.linalg.eig(A, left=True)
    room, alignment = slack(poles, dt), np.abs((left.conj() * right).sum(axis=0))
    stable = room > _ROUND_OFF * size
    doubtful = (room * alignment <= _ROUND_OFF * size) & (room <= _WIDEST_SCATTER * size)
    for pole in np.unique(poles[stable & doubtful & (poles.imag >= 0)]):
        # The condition number overstates the drift of a repeated pole; the pseudospectrum does not.
        edge = 1j * pole.imag if dt is None else np.exp(1j * np.angle(pole))
        path = (point * np.eye(len(A)) - A for point in (edge, (edge + pole) / 2))
        if all(scipy.linalg.svdvals(shifted)[-1] <= _ROUND_OFF * size for shifted in path):
            stable[(poles == pole) | (poles == pole.conjugate())] = False
    return poles, stable
