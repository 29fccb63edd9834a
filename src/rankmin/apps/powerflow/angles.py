"""Limits on angle differences. A range is convex in `V V^H` only up to half a turn."""

from dataclasses import replace

import numpy as np

from rankmin.apps.powerflow.network import Network
from rankmin.core.tolerances import SOLVE_ROUND_OFF


def convex_limits(network: Network) -> np.ndarray:
    """Ranges of half a turn at most that every operating point meets; infinite if none is known."""
    (low, high), (start, end) = network.angle_limits, _windows(network)
    known = high - low < 2 * np.pi
    low, high, start, end = np.where(known, [low, high, start, end], 0)
    known &= _is_ruled_out(network, low, start) & _is_ruled_out(network, end, high)
    return np.where(known, [start, end], [[-np.inf], [np.inf]])


def relaxed_and_restricted(network: Network) -> tuple[Network, Network | None]:
    """The grid without the ranges that are not convex, and with half a turn of each, if any."""
    low, high = network.angle_limits
    wide = np.isinf(convex_limits(network)[0]) & (high - low < 2 * np.pi)
    if not wide.any():
        return network, None
    relaxed, restricted = (np.pad(network.branch, ((0, 0), (0, 2))) for _ in range(2))
    relaxed[wide, 11:13] = 0
    restricted[wide, 11:13] = np.degrees(_windows(network).T[wide])
    return replace(network, branch=relaxed), replace(network, branch=restricted)


def _windows(network: Network) -> np.ndarray:
    """The half turn of each range that is nearest to zero. Narrow and full ranges stay whole."""
    low, high = network.angle_limits
    wide = (high - low > np.pi + SOLVE_ROUND_OFF) & (high - low < 2 * np.pi)
    start = np.clip(-np.pi / 2, low, high - np.pi)
    return np.where(wide, [start, start + np.pi], [low, high])


def _is_ruled_out(network: Network, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether each range is empty, or would load the start of its branch past the rating.

    The current is a sum of two terms, and `|a + b|^2 >= (1 + min(cos, 0)) (|a|^2 + |b|^2) +
    2 max(cos, 0) |a| |b|` for the least cosine of the angle between them.
    """
    near, far = network.admittances[0]
    first, last = np.angle(near * far.conj()) + np.array([low, high])
    opposed = (np.pi - first) % (2 * np.pi) <= last - first
    cosine = np.where(opposed, -1, np.minimum(np.cos(first), np.cos(last)))
    least = np.maximum(network.bus[:, 12], 0)[network.ends]
    a, b = np.abs([near, far]) * least
    squared = (1 + np.minimum(cosine, 0)) * (a**2 + b**2) + 2 * np.maximum(cosine, 0) * a * b
    return (high - low <= SOLVE_ROUND_OFF) | (least[0] * np.sqrt(squared) > network.ratings)
