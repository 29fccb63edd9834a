"""What `fit` returns."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmin.apps.common.system_answer import SystemAnswer
from rankmin.apps.fit.netlist import netlist
from rankmin.apps.fit.passivity import activity
from rankmin.apps.fit.resonances import resonance_cautions, unseen_resonances
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.waves import USUAL_OHMS, ohms, renormalized, to_scattering
from rankmin.lti.gain import ACCURACY, peak_gain
from rankmin.lti.modes import mode_rows
from rankmin.lti.passivity import worst_excess
from rankmin.lti.systems import System

# A lossless network has a gain of 1 everywhere, and the data of one are rounded.
_PASSIVE = 1 + 1e-9
_DISCRETE_FORMAT = 3


class _Fallback(int):
    """A default that gives way to what the data state, and differs from the same number typed."""


_OF_THE_DATA = _Fallback(USUAL_OHMS)
_MODE = re.compile(r"[SDC]\d+(,\d+)?")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(SystemAnswer):
    """A real, stable, continuous model, `H(s) = C inv(s I - A) B + D` with s in rad/s.

    The reduction of a model also has that model's unstable part, as its first states, and its `dt`.

    Attributes:
        order: The number of states.
        A: The state matrix, in real modal form.
        B: The input matrix.
        C: The output matrix.
        D: The response at infinite frequency.
        poles: The eigenvalues of A.
        peak_gain: The largest spectral norm of H at any frequency, in the band or outside it.
        peak_frequency: Where that is reached, in rad/s; it may be infinite.
        passive: For network parameters, whether the model is passive at every frequency. Otherwise
            None.
        response: The data, as `omega` and `values`.
        tol: The error that was allowed, if one was given.
        weights: The factor on the error at each frequency of the data, if any were given.
    """

    KEYS = (
        *("order", "A", "B", "C", "D", "poles", "peak_gain", "peak_frequency", "passive"),
        *("parameter", "z0", "ports"),
        "dt",
    )

    poles: np.ndarray | None = None
    peak_gain: float | None = None
    peak_frequency: float | None = None
    passive: bool | None = None
    response: Response
    tol: float | None = None
    weights: np.ndarray | None = None

    @property
    def dt(self) -> float | None:
        """The sample time, if a discrete model was reduced."""
        return self.response.dt

    def to_dict(self) -> dict[str, Any]:
        """The keys of the command's JSON object, with arrays as they are."""
        raised = {} if self.dt is None else {"format_version": _DISCRETE_FORMAT}
        return super().to_dict() | raised

    @property
    def parameter(self) -> str | None:
        """Which network parameters the model gives: `s`, `y`, `z`, `g` or `h`, if that is known."""
        return self.response.parameter

    @property
    def z0(self) -> np.ndarray | None:
        """The real reference impedance of each port in ohms, if it is known."""
        return self.response.z0

    @property
    def ports(self) -> tuple[str, ...] | None:
        """The name of each port, if the data name them."""
        return self.response.ports

    def details(self) -> list[tuple[str, str]]:
        system, omega = self.system, self.peak_frequency or 0.0
        where = f"{omega:.4g} rad/s ({omega / (2 * np.pi):.4g} Hz)"
        rows = [
            ("size", f"{system.outputs} x {system.inputs}"),
            ("peak gain", f"{self.peak_gain:.6g} at {where if omega < np.inf else 'infinity'}"),
        ]
        if self.parameter is not None:
            reference = "" if self.z0 is None else f", reference {ohms(self.z0)}"
            rows.append(("parameters", f"{self.parameter.upper()}{reference}"))
        if self.ports is not None:
            rows.append(("ports", "; ".join(self.ports)))
        if self.dt is not None:
            rows.append(("sample time", f"{self.dt:g}"))
        if (kept := self.response.kept) is not None:
            poles = (f"{p if p.imag else p.real:.4g}" for p in kept.poles if p.imag >= 0)
            rows.append(("stable", f"no; the kept poles are {', '.join(poles)}"))
        elif system.order and self.dt is not None:
            rows.append(("stable", f"every pole has modulus {1 - system.margin:.8g} or less"))
        elif system.order:
            rows.append(("stable", f"every pole has real part {-system.margin:.4g} or less"))
        if self.passive is not None:
            fault = "the peak gain is above 1" if self.parameter == "s" else "not positive real"
            fault = fault if kept is None else "not stable"
            rows.append(("passive", "yes" if self.passive else f"no: {fault}"))
        return rows + mode_rows(system)

    def to_spice(self, name: str = "model") -> str:
        """The text of a SPICE subcircuit, `.subckt NAME p1 ... pN`, with a capacitor per state.

        Its ports are referred to node 0. A model that is not passive gets an `ExportWarning`.

        Args:
            name: Of the subcircuit. What SPICE does not allow in a name is replaced.
        """
        return netlist(self.system, self.response, str(name), self.error, self.passive)

    def to_network(self, hertz: Any, z0: Any = _OF_THE_DATA) -> Any:
        """The model as a scikit-rf `Network`. Y, Z, G and H are converted to S.

        Args:
            hertz: The frequencies, or a scikit-rf `Frequency`.
            z0: The network's reference impedances. By default they are those of the data, and
                50 ohms only if the data state none.
        """
        import skrf

        hertz = np.atleast_1d(np.asarray(getattr(hertz, "f", hertz), float))
        values = self.system.frequency_response(2 * np.pi * hertz)
        data_ohms = np.full(values.shape[1], USUAL_OHMS) if self.z0 is None else self.z0
        if self.parameter not in (None, "s"):
            values = to_scattering(values, self.parameter, data_ohms)
        frequency, chosen = skrf.Frequency.from_f(hertz, unit="Hz"), z0 is not _OF_THE_DATA
        network = skrf.Network(frequency=frequency, s=values, z0=z0 if chosen else data_ohms)
        if chosen and (self.z0 is not None or self.parameter not in (None, "s")):
            network.s = renormalized(values, data_ohms, network.z0)
        if self.ports is not None:
            network.port_names = list(self.ports)
            if all(_MODE.fullmatch(name) for name in self.ports):
                network.port_modes = np.array([name[0] for name in self.ports])
        return network


def describe(system: System, response: Response, tol: float | None = None) -> dict[str, Any]:
    """The fields of a `Fit` that follow from its model."""
    gain, omega = peak_gain(system)
    fault = _active(system, response, gain, tol)
    judged = response.parameter == "s" or activity(response) is not None
    return {
        **{name: getattr(system, name) for name in ("order", "A", "B", "C", "D", "poles")},
        "peak_gain": gain,
        "peak_frequency": omega,
        "passive": not fault if judged else None,
        "warnings": (*response.notes, *fault, *_cautions(system, response, gain, omega)),
    }


def _active(system: System, response: Response, gain: float, tol: float | None) -> list[str]:
    """The warning for a network model that is not passive."""
    active, measured = activity(response), response.gains.max()
    if response.parameter == "s":
        if active is not None and abs(gain - 1) < 2 * ACCURACY:
            gain = 1 + worst_excess(system, scattering=True)[0]
        if gain <= _PASSIVE:
            return []
        fault = f"its gain reaches {gain:.6g}"
        fault += f"; nor are the data, which reach {measured:.4g}" if measured > _PASSIVE else ""
    else:
        worst = 0.0 if active is None else worst_excess(system, scattering=False)[0]
        if active is None or worst <= (_PASSIVE - 1) * measured:
            return []
        fault = f"its real part falls to {-worst:.4g}"
        fault += "; nor are the data" if active > _PASSIVE - 1 else ""
    if active is not None and active <= (tol or _PASSIVE - 1):
        fault += "; --passive (passive=True) finds a model that is"
    return [f"the model is not passive: {fault}"]


def _cautions(system: System, response: Response, gain: float, omega: float) -> list[str]:
    if response.model is not None:
        return []
    unseen, measured = unseen_resonances(system, response), response.gains.max()
    cautions = resonance_cautions(system, response, unseen)
    if gain > 3 * measured and not np.isclose(unseen, omega, rtol=0.01, atol=0).any():
        inside = response.omega[0] <= omega <= response.omega[-1]
        cautions.append(
            f"{'between the samples' if inside else 'outside the band of the data'}, the gain "
            f"reaches {gain / measured:.3g} times their peak; only their frequencies are checked"
        )
    freedom = system.order * (system.inputs + system.outputs) + system.D.size
    if system.order and freedom >= 2 * response.values.size:
        cautions.append(
            f"the model has {freedom} parameters for {2 * response.values.size} real numbers of "
            "data, so the fit says little about other frequencies"
        )
    return cautions
