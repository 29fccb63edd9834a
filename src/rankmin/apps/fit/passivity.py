"""Passivity as a demand on a fit: `excess(H(jw)) <= ceiling` at every frequency.

The ceiling is a little below 0, so that another check, or a simulator, agrees.
"""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.apps.fit.model import Modes
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.samples import Samples
from rankmin.errors import InputError
from rankmin.lti.passivity import crossings, excess, peaks, resonances, worst_excess
from rankmin.lti.systems import System

_MARGIN = 1e-6
_MARGIN_AT_RANK = 1e-8
# An exact value at frequency 0 may be lossless, and then leaves room for round-off only.
_EXCESS_IGNORED = 2e-10


@dataclass(frozen=True, eq=False)
class Passivity:
    """The demand, for models in the units of `Samples`.

    Attributes:
        scattering: Whether the gain is bounded, or else the Hermitian part.
        unit: What turns a scaled response into one whose excess is measured.
        ceiling: The excess that the search aims to stay below.
        accepted: The excess that the final check allows.
        anchor: With an exact value at frequency 0, that value.
        knee: With an anchor, the frequency at which the data leave it.
    """

    scattering: bool
    unit: float
    ceiling: float
    accepted: float
    anchor: np.ndarray | None = None
    knee: float = 0.0

    @classmethod
    def of(
        cls, response: Response, samples: Samples, peak: float, tol: float | None
    ) -> "Passivity":
        """The demand for these data, if a passive model can be within the tolerance of them."""
        scattering = _is_scattering(response)
        unit, weights = peak if scattering else 1.0, np.broadcast_to(samples.weights, len(samples))
        excesses = excess(np.moveaxis(samples.values, 2, 0) * unit, scattering)
        least = weights * excesses / unit
        if tol is not None and least.max() > tol:
            worst = least.argmax()
            raise InputError(
                f"the data are active: {_fault(response, worst)}, so every passive model has an "
                f"error of {least[worst]:.3g} or more; raise the tolerance to allow that"
            )
        margin = _MARGIN_AT_RANK if tol is None else min(_MARGIN, unit * tol / weights.max() / 20)
        if not samples.exact_dc:
            return cls(scattering, unit, -margin, -margin / 2)
        if excesses[0] > _EXCESS_IGNORED:
            raise InputError(
                f"the data are active: {_fault(response, 0)}, so no passive model is exact there"
            )
        ceiling = max(-margin, excesses[0] / 2 + 2 * _EXCESS_IGNORED)
        anchor = samples.values[:, :, 0].real
        away = np.linalg.norm(samples.values - anchor[:, :, None], axis=(0, 1)) > 0.1
        knee = samples.omega[away & (samples.omega > 0)].min(initial=1.0)
        return cls(scattering, unit, ceiling, ceiling + abs(ceiling) / 2, anchor, knee)

    @classmethod
    def gain_within(cls, bound: float) -> "Passivity":
        """The like demand that a scaled model's gain is at most `bound`."""
        return cls(True, 1 / bound, -_MARGIN, -_MARGIN / 2)

    def holds(self, system: System, peak: float) -> bool:
        """The final check, on a model in the user's units."""
        worst = worst_excess(system, self.scattering)[0]
        return worst <= self.accepted * (1.0 if self.scattering else peak)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """That of scaled responses, as (outputs, inputs, points)."""
        return excess(np.moveaxis(values, 2, 0) * self.unit, self.scattering)

    def peaks(self, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies at which the excess peaks, and its values there, the worst first."""
        sections, system = modes.sections(), replace(modes, left=modes.left * self.unit).system()
        named = crossings(replace(system, D=system.D * self.unit), self.scattering, self.ceiling)
        grid = np.union1d(named, np.r_[resonances(modes.poles), infinity(modes)])
        return peaks(lambda omega: self.excess(sections.response(1j * omega)), grid)

    def repaired(self, modes: Modes, worst: float) -> Modes:
        """A passive model near one whose excess reaches `worst`. The excess is convex."""
        if worst <= self.ceiling:
            return modes
        if self.anchor is None and not self.scattering:
            return replace(modes, D=modes.D + (worst - self.ceiling) * np.eye(len(modes.D)))
        anchor = 0 * modes.D if self.anchor is None else self.anchor
        safe = float(self.excess(anchor[:, :, None])[0])
        share = (self.ceiling - safe) / (worst - safe)
        return replace(modes, left=share * modes.left, D=anchor + share * (modes.D - anchor))


def activity(response: Response) -> float | None:
    """The data's largest excess as a share of their gain, if they are those of a network."""
    _, outputs, inputs = response.values.shape
    if response.parameter is None or outputs != inputs:
        return None
    worst = excess(response.values, response.parameter == "s").max()
    return float(worst / (response.gains.max() or 1.0))


def infinity(modes: Modes) -> float:
    """A frequency at which the model is D, but for round-off."""
    return 1e12 * float(np.abs(modes.poles).max(initial=1.0))


def _is_scattering(response: Response) -> bool:
    _, outputs, inputs = response.values.shape
    if response.parameter is None:
        raise InputError(
            "passivity depends on what the data are; say which with --parameter s, y or z "
            "(parameter= in Python)"
        )
    if outputs != inputs:
        raise InputError(f"a passive network has a square response, not {outputs} x {inputs}")
    return response.parameter == "s"


def _fault(response: Response, point: int) -> str:
    scattering, omega = response.parameter == "s", response.omega[point]
    amount = excess(response.values[[point]], scattering)[0]
    what = f"gain is {1 + amount:.10g}" if scattering else f"real part is {-amount:.4g}"
    return f"at {omega / (2 * np.pi):.6g} Hz ({omega:.6g} rad/s) their {what}"
