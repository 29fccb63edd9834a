"""The loss of `loss.py`, with passivity among its terms:

    loss(H) ** q = sum of sigma_i(H(jw) - G(w)) ** q + sum of max(level + k v_i(w), 0) ** q.

The v_i are the eigenvalues of `(H* H - I) / 2` for S-parameters, and else of `-(H + H*) / 2`, less
the ceiling. So no term is above `level` just if the error is not, and the model is passive at the
guarded frequencies. This is the method of centres (Huard, 1967).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from rankmin.apps.fit.jacobian import ResponseJacobian
from rankmin.apps.fit.loss import Deviation, ErrorNorm, GaussNewton
from rankmin.apps.fit.model import Sections
from rankmin.apps.fit.passivity import Passivity
from rankmin.apps.fit.samples import Samples

_OFFSETS = np.array([-2.0, -0.8, 0.0, 0.8, 2.0])  # from a resonance, in units of its damping
_RESONANT = 0.3  # a pair with more damping is resolved by fixed frequencies
_SOFT = 0.03  # beyond the band, an excess this large doubles a term
_SIGNIFICANT = 1e-4
_ROWS_PER_UNKNOWN = 3
_LEAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Guard:
    """The frequencies at which passivity is watched. Those near a resonance move with it.

    Attributes:
        fixed: Those that stay.
        owners: For each of the others, the pair that it follows.
        offsets: Its logarithmic distance from that pair, in units of the damping.
    """

    fixed: np.ndarray
    owners: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, model: Sections, omega: np.ndarray) -> "Guard":
        natural, damping = model.shape[model.groups[0]], np.exp(model.shape[model.groups[1]])
        sharp = np.flatnonzero(damping < _RESONANT)
        if not len(sharp):
            return cls(omega, sharp, np.zeros(0))
        offsets = (np.log(omega + 1e-300)[:, None] - natural[sharp]) / damping[sharp]
        nearest = np.abs(offsets).argmin(axis=1)
        offsets = offsets[np.arange(len(omega)), nearest]
        tied = np.abs(offsets) < _OFFSETS[-1]
        owners = np.r_[sharp[nearest[tied]], np.repeat(sharp, len(_OFFSETS))]
        return cls(omega[~tied], owners, np.r_[offsets[tied], np.tile(_OFFSETS, len(sharp))])

    def spans(self, model: Sections) -> np.ndarray:
        return self.offsets * np.exp(model.shape[model.pairs + self.owners])

    def omega(self, model: Sections) -> np.ndarray:
        return np.r_[np.exp(model.shape[self.owners] + self.spans(model)), self.fixed]


@dataclass(frozen=True, eq=False)
class GuardedDeviation(Deviation):
    """Its `sigma` goes on with the terms of the guarded frequencies.

    Attributes:
        plain: The deviation from the data alone.
        values: The response at the guarded frequencies, as (points, ports, ports).
        supply: The Hermitian matrices whose eigenvalues are the v_i.
    """

    plain: Deviation
    values: np.ndarray
    supply: np.ndarray


class PassiveNorm(ErrorNorm):
    """The merit, for models with the sections of `start`. `rest` is a part that is held fixed."""

    def __init__(
        self,
        samples: Samples,
        power: float,
        passivity: Passivity,
        level: float,
        start: Sections,
        watched: np.ndarray,
        rest: Sections | None = None,
    ) -> None:
        super().__init__(samples, power)
        self.passivity, self.level, self.rest = passivity, level, rest
        self.guard = Guard.of(start, watched)
        self.stiffness = self._stiffness(self.guard.omega(start))

    def at(self, model: Sections) -> GuardedDeviation:
        plain = super().at(model)
        values = self._response(plain.model, self.guard.omega(plain.model))
        if self.passivity.scattering:
            supply = (values.conj().mT @ values - np.eye(len(model.D))) / 2
        else:
            supply = -(values + values.conj().mT) / 2
        finite = np.isfinite(supply).all()
        terms = self.terms(np.linalg.eigvalsh(supply)[:, ::-1]) if finite else plain.sigma + np.inf
        sigma = np.vstack([plain.sigma, terms])
        return GuardedDeviation(plain.model, plain.errors, sigma, plain, values, supply)

    def terms(self, eigenvalues: np.ndarray) -> np.ndarray:
        over = self.stiffness[:, None] * (eigenvalues - self.passivity.ceiling)
        return np.maximum(self.level + over, 0)

    def slopes(self, x: GuardedDeviation) -> np.ndarray:
        """The derivative of the response in the logarithm of each frequency that moves."""
        moving, spans = slice(len(self.guard.owners)), x.model.shape[x.model.groups[1]]
        step = 1e-4 * np.minimum(np.exp(spans[self.guard.owners]), 1)
        omega = self.guard.omega(x.model)[moving]
        ahead, behind = (self._response(x.model, omega * np.exp(h)) for h in (step, -step))
        return (ahead - behind) / (2 * step[:, None, None])

    def _local(self, x: Deviation) -> GaussNewton:
        assert isinstance(x, GuardedDeviation)
        return _GuardedGaussNewton(x, self)

    def _response(self, model: Sections, omega: np.ndarray) -> np.ndarray:
        values = model.response(1j * omega)
        if self.rest is not None:
            values += self.rest.response(1j * omega)
        return np.moveaxis(values, 2, 0) * self.passivity.unit

    def _stiffness(self, omega: np.ndarray) -> np.ndarray:
        """The factor k. Far from the data, a soft bound lets the poles find their way round it."""
        passivity, band = self.passivity, self.samples.omega
        beyond = np.maximum(omega / (band[-1] or 1.0) - 1, 1 - omega / (band[0] + 1e-100))
        least = min(self.level / _SOFT, 1.0)
        stiffness = np.maximum(1 / (1 + (np.maximum(beyond, 0) / 0.1) ** 2), least)
        # Where the tolerance is tighter, so is the room for an excess.
        weights = np.broadcast_to(self.samples.weights, len(band))
        stiffness *= np.maximum(np.interp(omega, band, weights), 1)
        if passivity.anchor is None:
            return stiffness
        # Near an exact value, the little room that it leaves must still show in the terms.
        room = passivity.ceiling - passivity.excess(passivity.anchor[:, :, None])[0]
        near = np.minimum((passivity.knee / (omega + 1e-100)) ** 2, 0.3 * self.level / room)
        return np.maximum(stiffness, near)


class _GuardedGaussNewton(GaussNewton):
    """The model of the data's part, joined with explicit rows for the guarded frequencies."""

    def __init__(self, x: GuardedDeviation, merit: PassiveNorm) -> None:
        power, loss = merit.power, x.loss(merit.power)
        super().__init__(x.plain, merit.samples, power)
        self.x, self.merit, data_loss = x, merit, x.plain.loss(power)
        share, data_gradient = (data_loss / loss) ** (power - 2), self.gradient
        self.share = max(share, _LEAST_SHARE)
        self.hessian *= self.share
        self.gradient = share * data_gradient
        self.watched = np.flatnonzero(x.sigma[len(x.plain.sigma) :, 0] > 0)
        self.guard_rows = np.zeros((0, len(self.gradient)))
        if not len(self.watched):
            return
        eigenvalues, vectors = np.linalg.eigh(x.supply)
        terms = merit.terms(eigenvalues) / loss
        pulls = terms ** (power - 1)
        jacobian = ResponseJacobian(
            x.model,
            1j * merit.guard.omega(x.model),
            merit.stiffness * merit.passivity.unit,
            merit.samples.exact_dc,
        )
        _follow_poles(jacobian, merit, x)
        probes = self._probes((vectors * pulls[:, None]) @ vectors.conj().mT, slice(None))
        gradient = loss * jacobian.adjoint(np.moveaxis(probes, 0, 2))
        self.gradient = self.gradient + gradient
        weights = np.where(terms[:, -1] > 0, np.maximum(terms[:, -1] ** (power - 2), 1e-3), 0)
        self.metric = self.metric + jacobian.squared_lengths(weights)
        self._add_rows(jacobian, terms, vectors)
        # The two parts are joined by a norm, which curves where one grows at the other's cost.
        rows, mass = self.guard_rows, float(np.sum(terms**power))
        if power > 2 and mass > 1e-12 and data_loss:
            trade = data_gradient * loss / data_loss**2 - gradient / (loss * mass)
            rows = np.vstack([rows, np.sqrt((power - 2) * mass * max(1 - mass, 0)) * trade])
        if len(rows):
            self.hessian = blas.dsyrk(1.0, rows.T, 1.0, self.hessian, overwrite_c=True)

    def _probes(self, hermitian: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
        """What measures, in a change of the response, that of the supply along these matrices."""
        return self.x.values[points] @ hermitian if self.merit.passivity.scattering else -hermitian

    def _add_rows(self, jacobian: ResponseJacobian, terms: np.ndarray, vectors: np.ndarray) -> None:
        """The curvature of a function of eigenvalues is a divided difference of its derivative."""
        power, (i, j) = self.merit.power, np.indices((terms.shape[1],) * 2)
        high, low = terms[:, np.maximum(i, j)], terms[:, np.minimum(i, j)]
        ratio = np.minimum(low / (high + 1e-300), 1 - 1e-8)
        curvature = (high > 0) * high ** (power - 2) * (1 - ratio ** (power - 1)) / (1 - ratio)
        # A term at 0 stands for an eigenvalue that is further off.
        eigenvalues = np.linalg.eigvalsh(self.x.supply) * self.merit.stiffness[:, None]
        gaps = np.abs(eigenvalues[:, i] - eigenvalues[:, j]) / self.x.loss(power)
        curvature *= np.where(low > 0, 1, np.minimum(high / (gaps + 1e-300), 1))
        significant = curvature > _SIGNIFICANT * max(curvature.max(), 1e-3)
        count = min(int(significant.sum()), _ROWS_PER_UNKNOWN * len(self.hessian) + 300)
        if not count:
            return
        k, i, j = np.unravel_index(
            np.argpartition(-curvature.ravel(), count - 1)[:count], high.shape
        )
        size = np.sqrt(curvature[k, i, j])
        phase = size * np.select([i == j, i < j], [0.5, np.sqrt(0.5)], 1j * np.sqrt(0.5))
        half = (phase[:, None] * vectors[k, :, i])[:, :, None] * vectors[k, :, j].conj()[:, None]
        self.watched, self.directions = k, half + half.conj().mT
        self.linear_rows = rows = jacobian.rows(k, self._probes(self.directions, k))
        radial = np.where(i == j, size * terms[k, i], 0)
        radial /= np.linalg.norm(radial) + 1e-300
        # The norm curves along its own gradient only as its square does.
        self.guard_rows = rows - (1 - (power - 1) ** -0.5) * np.outer(radial, radial @ rows)

    def drift(self, step: np.ndarray, moved: Deviation) -> np.ndarray:
        assert isinstance(moved, GuardedDeviation)
        drift = self.share * super().drift(step, moved)
        if not len(self.guard_rows):
            return drift
        change = (moved.supply - self.x.supply)[self.watched]
        along = np.einsum("rab,rab->r", self.directions.conj(), change).real
        surprise = along * self.merit.stiffness[self.watched] - self.linear_rows @ step
        return drift + surprise @ self.guard_rows


def _follow_poles(jacobian: ResponseJacobian, merit: PassiveNorm, x: GuardedDeviation) -> None:
    """Add to the derivatives in the poles what comes from the frequencies that move with them."""
    owners = merit.guard.owners
    points = np.arange(len(owners))
    if len(owners):
        slopes = merit.slopes(x) * merit.stiffness[points, None, None]
        spans = merit.guard.spans(x.model)[:, None, None]
        jacobian.poles[owners, :, :, points] += slopes
        jacobian.poles[x.model.pairs + owners, :, :, points] += slopes * spans
