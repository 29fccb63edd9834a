"""Rotations of loadings, which leave the fitted covariance as it is."""

import numpy as np
import scipy

from rankmin.core.clock import Clock

_SWEEPS = 200


def varimax(loadings: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """Kaiser's (1958) rotation on rows of unit length, by exact turns of pairs of factors."""
    clock = clock or Clock()
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    loaded = lengths[:, 0] > 1e-12 * lengths.max()
    unit, count = loadings[loaded] / lengths[loaded], loadings.shape[1]
    # A round of a tournament turns disjoint pairs, all at once. An odd count has one bye.
    seats = np.arange(count + count % 2)
    for _ in range(int(np.clip(3e7 / (1 + unit.size * count), 2, _SWEEPS)) if count > 1 else 0):
        largest = 0.0
        for _ in range(len(seats) - 1):
            clock.check()
            pairs = np.array([seats[: len(seats) // 2], seats[: len(seats) // 2 - 1 : -1]])
            first, second = pairs[:, pairs.max(axis=0) < count]
            plane = unit[:, first] + 1j * unit[:, second]
            squares = plane * plane
            angles = np.angle((squares * squares).mean(axis=0) - squares.mean(axis=0) ** 2) / 4
            plane *= np.exp(-1j * angles)
            unit[:, first], unit[:, second] = plane.real, plane.imag
            largest = max(largest, np.abs(angles).max())
            seats[1:] = np.roll(seats[1:], 1)
        if largest < 1e-9:
            break
    rotated = loadings.copy()
    rotated[loaded] = unit * lengths[loaded]
    return rotated


def oblimin(loadings: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """The pattern of direct oblimin with gamma 0 (Jennrich and Sampson, 1966), rows unweighted.

    It has local minima, so the better is kept of two starts: the given axes, and varimax's.
    """
    clock, count = clock or Clock(), loadings.shape[1]
    size = np.linalg.norm(loadings) / np.sqrt(len(loadings))
    if count < 2 or not size:
        return loadings

    def pattern(axes: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.linalg.solve(axes / np.linalg.norm(axes, axis=0), start.T).T

    def criterion(flat: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        clock.check()
        axes = flat.reshape(count, count)
        lengths, rotated = np.linalg.norm(axes, axis=0), pattern(axes, start)
        unit, others = axes / lengths, np.sum(rotated**2, axis=1, keepdims=True) - rotated**2
        slope = -np.linalg.solve(unit.T, (rotated * others).T @ rotated)
        slope -= unit * np.sum(unit * slope, axis=0)
        return float(np.sum(rotated**2 * others)) / 4, (slope / lengths).ravel()

    ends, options = [], {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1000}
    for start in (loadings / size, varimax(loadings, clock) / size):
        found = scipy.optimize.minimize(
            criterion, np.eye(count).ravel(), (start,), "L-BFGS-B", True, options=options
        )
        ends.append((found.fun, pattern(found.x.reshape(count, count), start)))
    return size * min(ends, key=lambda end: end[0])[1]


ROTATIONS = {"varimax": varimax, "oblimin": oblimin}


def correlations(pattern: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The C for which `pattern @ C @ pattern.T` is `loadings @ loadings.T`."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    turn = np.linalg.lstsq(pattern / lengths, loadings / lengths)[0]
    found = turn @ turn.T
    np.fill_diagonal(found, 1.0)
    return found


def arranged(loadings: np.ndarray) -> np.ndarray:
    """The strongest factor first, and each with the sign that makes its loadings' sum positive."""
    loadings = loadings[:, np.argsort(-np.square(loadings).sum(axis=0), kind="stable")]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
