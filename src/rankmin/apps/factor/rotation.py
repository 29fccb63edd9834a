"""Orthogonal rotations of loadings, which leave the fitted covariance as it is."""

import numpy as np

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


def arranged(loadings: np.ndarray) -> np.ndarray:
    """The strongest factor first, and each with the sign that makes its loadings' sum positive."""
    loadings = loadings[:, np.argsort(-np.square(loadings).sum(axis=0), kind="stable")]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
