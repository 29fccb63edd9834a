"""Changes of order that give the refinement a good start: drop a mode, add one, or truncate."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from rankmin.apps.fit.jacobian import flat, regressors
from rankmin.apps.fit.model import Modes
from rankmin.apps.fit.samples import Samples
from rankmin.core.arrays import triangular
from rankmin.lti.systems import System

_RIDGE = 1e-20
_NOVELTY = 1e-4
_DC = 30.0  # the weight that stands in for an exact value, in a start


def _states(modes: Modes, s: np.ndarray) -> np.ndarray:
    """Real-form states as (states, inputs, points): each mode's first, then each pair's second."""
    pair = modes.poles.imag > 0
    states = modes.right[:, :, None] / (s - modes.poles[:, None, None])
    mirror = modes.right.conj()[pair, :, None] / (s - modes.poles.conj()[pair, None, None])
    second = 1j * (states[pair] - mirror)
    states[pair] += mirror
    return np.concatenate([states, second])


class _ResidueRegression:
    """The least-squares output directions and D for given poles and input directions."""

    def __init__(self, modes: Modes, samples: Samples) -> None:
        self.given = modes
        self.weights = samples.weights * np.where(samples.exact_dc & (samples.omega == 0), _DC, 1)
        values = samples.values * self.weights
        basis = flat(regressors(_states(modes, samples.s)) * self.weights)
        self.lengths = np.linalg.norm(basis, axis=1) + 1e-150
        self.basis = basis / self.lengths[:, None]
        columns = np.vstack([self.basis.T, np.sqrt(_RIDGE) * np.eye(len(basis))])
        orthogonal, triangle = scipy.linalg.qr(columns, mode="economic", check_finite=False)
        self.orthogonal = orthogonal[: basis.shape[1]]
        self.inverse = scipy.linalg.lapack.dtrtri(triangle)[0]
        projection = flat(values) @ self.orthogonal
        self.gains = projection @ self.inverse.T
        fitted = (projection @ self.orthogonal.T).view(complex)
        self.residual = values - fitted.reshape(values.shape)

    def modes(self) -> Modes:
        count, order = len(self.given.poles), self.given.order
        gains = self.gains / self.lengths
        left = gains[:, :count].T + 0j
        left[self.given.poles.imag > 0] += 1j * gains[:, count:order].T
        return replace(self.given, left=left, D=gains[:, order:])

    def losses(self) -> np.ndarray:
        """How much the squared error grows without each mode, when the others make up for it."""
        seconds = len(self.given.poles) + np.cumsum(self.given.sizes - 1) - 1
        losses = []
        for first, (second, size) in enumerate(zip(seconds, self.given.sizes, strict=True)):
            states = [first, second][:size]
            rows, gains = self.inverse[states], self.gains[:, states]
            losses.append(np.sum(gains.T * np.linalg.lstsq(rows @ rows.T, gains.T)[0]))
        return np.array(losses)


def refitted(modes: Modes, samples: Samples) -> Modes:
    """The same poles, after one round of alternating least squares on the residues."""
    if samples.poles is None:
        size = np.clip(np.abs(modes.poles), *samples.pole_range)
        damping = np.maximum(-np.cos(np.angle(modes.poles - 1e-300)), samples.least_damping)
        height = np.where(modes.poles.imag > 0, np.sqrt(np.maximum(1 - damping**2, 1e-16)), 0)
        modes = replace(modes, poles=size * (-damping + 1j * height))
    modes = _ResidueRegression(modes.transposed(), samples.transposed()).modes().transposed()
    return _ResidueRegression(modes, samples).modes()


def with_full_residues(poles: np.ndarray, samples: Samples) -> Modes:
    """The least-squares model whose residues at these poles may have any rank."""
    outputs, inputs, _ = samples.values.shape
    entries = replace(samples, values=samples.values.reshape(outputs * inputs, 1, -1))
    ones = np.ones((len(poles), 1), complex)
    fitted = _ResidueRegression(Modes(poles, ones, ones, ones), entries).modes()
    residues = fitted.left.reshape(-1, outputs, inputs)
    ranks = [min(outputs, inputs)] * len(poles)
    return from_residues(poles, list(residues), ranks, fitted.D.reshape(outputs, inputs))


def from_residues(
    poles: np.ndarray, residues: list[np.ndarray], ranks: list[int], D: np.ndarray
) -> Modes:
    """Split each residue into as many modes as its rank."""
    modes = Modes.constant(D)
    for pole, residue, rank in zip(poles, residues, ranks, strict=True):
        left, sigma, right = np.linalg.svd(residue if pole.imag else residue.real)
        modes = modes.joined(np.full(rank, pole), (left[:, :rank] * sigma[:rank]).T, right[:rank])
    return modes


def without_weakest(modes: Modes, samples: Samples, count: int = 1, skip: int = 0) -> Modes:
    """Drop the modes that are missed least for their states, after sparing the first `skip`."""
    losses = np.minimum(
        _ResidueRegression(modes, samples).losses(),
        _ResidueRegression(modes.transposed(), samples.transposed()).losses(),
    )
    ranking = np.roll(np.argsort(losses / modes.sizes), -skip)
    return refitted(modes.select(ranking[count:]), samples)


def with_more(
    modes: Modes, samples: Samples, room: int, rng: np.random.Generator, count: int = 1
) -> Modes:
    """Add modes, of `room` states at most, by orthogonal matching pursuit on the residual."""
    regression = _ResidueRegression(modes, samples)
    poles = _possible_poles(samples, regression.residual, room, rng)
    if not len(poles):
        return modes
    offers = _aligned(poles, samples, regression.residual * samples.weights)
    states, pair = flat(_states(offers, samples.s) * regression.weights), poles.imag > 0
    spans = np.zeros((len(poles), 2, states.shape[1]))
    spans[:, 0], spans[pair, 1] = states[: len(poles)], states[len(poles) :]
    spans /= np.linalg.norm(spans, axis=(1, 2), keepdims=True) + 1e-150
    residual, known = flat(regression.residual), regression.orthogonal.T
    for _ in range(count):
        spans -= np.tensordot(np.tensordot(spans, known, (2, 1)), known, 1)
        # The shift discounts a mode that helps only with a residue that the others must cancel.
        whitening = np.linalg.inv(np.linalg.cholesky(spans @ spans.mT + _NOVELTY * np.eye(2)))
        explained = whitening @ np.tensordot(spans, residual, (2, 1))
        scores = np.linalg.norm(explained, axis=(1, 2)) * rng.uniform(0.7, 1, len(poles))
        best = np.argmax(np.where(offers.sizes <= room, scores, -1))
        if offers.sizes[best] > room:
            break
        room -= offers.sizes[best]
        modes = modes.joined(poles[best], offers.left[best], offers.right[best])
        known = scipy.linalg.orth(spans[best].T).T
    return refitted(_ResidueRegression(modes, samples).modes(), samples)


def _aligned(poles: np.ndarray, samples: Samples, residual: np.ndarray) -> Modes:
    """For each pole, the rank-one residue that correlates best with the residual."""
    matches = np.tensordot((1 / (samples.s - poles[:, None])).conj(), residual, (1, 2))
    left, _, right = np.linalg.svd(matches)
    real = poles.imag == 0
    left[real], _, right[real] = np.linalg.svd(matches[real].real)
    return Modes(poles, left[:, :, 0], right[:, 0], residual[:, :, 0].real)


def _possible_poles(
    samples: Samples, residual: np.ndarray, room: int, rng: np.random.Generator
) -> np.ndarray:
    """Real poles all over the band, and pairs of many widths where the residual is large."""
    if samples.poles is not None:
        return samples.poles[(samples.poles.imag == 0) | (room > 1)]
    least, top = samples.omega[samples.omega > 0].min(initial=1.0), samples.omega[-1] or 1.0
    real = -np.exp(rng.uniform(np.log(least / 3), np.log(top * 3), 12)) + 0j
    if room < 2:
        return real
    energy = np.linalg.norm(residual, axis=(0, 1)) ** 4 + 1e-200
    at = rng.choice(len(samples), 80, p=energy / energy.sum())
    centre = np.maximum(samples.omega[at], least)
    spacing = np.gradient(samples.omega)[at] if len(samples) > 1 else centre
    spacing = np.clip(spacing, 1e-6 * centre, centre)
    width = spacing / 2 * (2 * centre / spacing) ** rng.uniform(0, 1, len(at))
    inside = -width + 1j * np.abs(centre + width * rng.normal(0, 0.5, len(at)))
    outside = np.outer([top, least], [-0.1 + 1j]) * rng.uniform(
        [[1.0], [0.4]], [[1.6], [1.0]], (2, 4)
    )
    return np.r_[real, inside, outside.ravel()]


def truncated(modes: Modes, samples: Samples, order: int) -> Modes:
    """Balanced truncation, with Gramians summed over the frequencies of the data."""
    system = modes.system()
    weights = np.sqrt(np.gradient(samples.omega)) if len(samples) > 1 else np.ones(1)
    weights = weights * np.sqrt(samples.weights)
    # The modal A is normal, so its eigenvectors are orthonormal.
    triangle, vectors = scipy.linalg.schur(system.A, output="complex")
    poles = triangle.diagonal()
    roots = []
    for basis, drive in (vectors, system.B), (vectors.conj(), system.C.T):
        modal = (basis.conj().T @ drive)[:, :, None] * weights / (samples.s - poles[:, None, None])
        roots.append(triangular(flat(np.tensordot(basis, modal, 1)).T).T)
    left, sigma, right = np.linalg.svd(roots[1].T @ roots[0])
    order = min(order, int((sigma > 1e-14 * sigma[0]).sum()))
    into = (roots[1] @ left[:, :order] / np.sqrt(sigma[:order])).T
    back = roots[0] @ right[:order].T / np.sqrt(sigma[:order])
    reduced = System(into @ system.A @ back, into @ system.B, system.C @ back, system.D)
    return refitted(Modes.of(reduced), samples)
