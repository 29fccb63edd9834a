"""Lower bounds on `max(norm2(H(jw) - G))` over real models H of a given order.

Split the points `+-jw` into two sets x and y. For any H of order n, the Loewner matrix, with blocks
`(H(x_i) - H(y_j)) / (x_i - y_j)`, has rank n at most (Mayo and Antoulas, 2007).
"""

import numpy as np

from rankmin.apps.fit.samples import Samples
from rankmin.core.proofs.claims import Infeasibility

REASON = "singular values of the Loewner matrix"
_LEVELS = (0.0, 0.3, 0.7)


def least_errors(samples: Samples, side: int) -> np.ndarray:
    """No real model of order n, stable or not, has a worst weighted error below entry n."""
    weights, least = np.broadcast_to(samples.weights, len(samples)), np.zeros(0)
    # On the frequencies whose weight reaches a level, the plain error counts at least so much.
    for level in np.unique(np.quantile(weights[weights > 0], _LEVELS, method="lower")):
        at_level = level * _least_plain_errors(samples.take(np.flatnonzero(weights >= level)), side)
        size = max(len(at_level), len(least))
        least = np.maximum(*(np.pad(part, (0, size - len(part))) for part in (at_level, least)))
    return least


def _least_plain_errors(samples: Samples, side: int) -> np.ndarray:
    """The same without the weights.

    With a Cauchy matrix Q, the Loewner matrix is `diag(G_x) Q - Q diag(G_y)`. Errors of size e
    move it by `2 e norm(Q)` at most, so by Weyl's inequality its singular values above that
    survive. Interlaced sets admit weights that make Q orthogonal, which makes the bound tight.
    """
    samples = samples.take(np.flatnonzero(samples.omega > 0)).distinct()
    samples = samples.take(samples.spread(max(side // max(samples.values.shape[:2]), 8)))
    if not len(samples):
        return np.zeros(0)
    points = np.r_[-samples.omega[::-1], samples.omega]
    values = np.concatenate([samples.values[:, :, ::-1].conj(), samples.values], 2)
    gaps = points[:, None] - points + np.eye(len(points))
    sign = (-1.0) ** np.arange(len(points))
    weights = np.exp(-0.5 * sign * (np.log(np.abs(gaps)) @ sign))
    cauchy = np.outer(weights[::2], weights[1::2]) / gaps[::2, 1::2]
    sigma = np.linalg.svd(
        loewner_matrix(values[:, :, ::2], values[:, :, 1::2], cauchy), compute_uv=False
    )
    # Scaling has rounded the frequencies, which shows in the differences of close ones.
    jumps = np.linalg.norm(np.diff(values), axis=(0, 1))
    blur = 1e-15 * (jumps * np.abs(points[1:]) / np.diff(points)).max()
    return np.maximum(sigma / (2 * np.linalg.norm(cauchy, 2)) - 1e-12 - blur - samples.noise, 0)


def loewner_matrix(left: np.ndarray, right: np.ndarray, cauchy: np.ndarray) -> np.ndarray:
    """The blocks `(left_i - right_j) * cauchy_ij`, with the rows of each output together."""
    blocks = (left.transpose(0, 2, 1)[..., None] - right[:, None]) * cauchy[:, None]
    return blocks.reshape(len(left) * len(cauchy), -1)


def contradiction(
    omega: np.ndarray, values: np.ndarray, tol: float, weights: np.ndarray
) -> Infeasibility | None:
    """Why no real model at all meets the tolerance, if the data show that directly."""
    limit = tol * (1 + 1e-9)
    for k in np.flatnonzero(omega == 0):
        if (least := weights[k] * np.linalg.norm(values[k].imag, 2)) > limit:
            reason = f"the response at frequency 0 is not real, so the error is {least:.3g} or more"
            return Infeasibility(reason=reason)
    for k in np.flatnonzero(np.diff(omega) == 0):
        jump = np.linalg.norm(values[k + 1] - values[k], 2)
        if (least := weights[k : k + 2].min() * jump / 2) > limit:
            reason = f"two responses at {omega[k]:g} rad/s force an error of {least:.3g}"
            return Infeasibility(reason=reason)
    return None
