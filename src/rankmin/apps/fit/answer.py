"""What `fit` returns."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmin.apps.common.system_answer import SystemAnswer
from rankmin.apps.fit.circuit import circuit_rows, inductance_cautions
from rankmin.apps.fit.delay import delay_factor, in_seconds
from rankmin.apps.fit.netlist import netlist
from rankmin.apps.fit.passivity import activity
from rankmin.apps.fit.problem import MOST_STATES
from rankmin.apps.fit.resonances import resonance_cautions, unseen_resonances
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.waves import USUAL_OHMS, ohms, renormalized, to_scattering
from rankmin.errors import ExportWarning
from rankmin.lti.gain import ACCURACY, peak_gain
from rankmin.lti.modes import mode_rows
from rankmin.lti.passivity import worst_excess
from rankmin.lti.systems import System

# A lossless network has a gain of 1 everywhere, and the data of one are rounded.
_PASSIVE = 1 + 1e-9
_EXTENDED_FORMAT = 3  # a reader of an earlier one would overlook a delay or a sample time
_STATE_LIMIT = f"the bound is above {MOST_STATES} states"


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
        delay: In seconds. The answer is `exp(-s * delay)` times H; `system` is H alone.
    """

    KEYS = (
        *("order", "A", "B", "C", "D", "poles", "peak_gain", "peak_frequency", "passive"),
        *("parameter", "z0", "ports"),
        *("delay", "entries", "dt"),
    )

    poles: np.ndarray | None = None
    peak_gain: float | None = None
    peak_frequency: float | None = None
    passive: bool | None = None
    response: Response
    tol: float | None = None
    weights: np.ndarray | None = None
    delay: float = 0.0

    @property
    def dt(self) -> float | None:
        """The sample time, if a discrete model was reduced."""
        return self.response.dt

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

    @property
    def entries(self) -> tuple[str, ...] | None:
        """The names of the model's entries, row by row, if only some were fitted."""
        return None if self.response.part is None else self.response.part.names

    @property
    def premise(self) -> dict[str, Any]:
        return {"delay": self.delay} if self.delay else {}

    @property
    def network_system(self) -> System:
        """`system` as a square network, with zeros for any entries that were not fitted."""
        part = self.response.part
        return self.system if part is None else part.in_network(self.system)

    def frequency_response(self, omega: Any) -> np.ndarray:
        """The answer with its delay, at frequencies in rad/s, as (frequencies, outputs, inputs)."""
        return self.system.frequency_response(omega) * delay_factor(omega, self.delay)

    def network_response(self, omega: Any) -> np.ndarray:
        """The same for `network_system`, with an `ExportWarning` if that adds zeros."""
        if (part := self.response.part) and part.caution:
            warnings.warn(part.caution, ExportWarning, stacklevel=3)
        return self.network_system.frequency_response(omega) * delay_factor(omega, self.delay)

    def hint(self, switch: str) -> list[tuple[str, str]]:
        return [] if self.stop_reason == _STATE_LIMIT else super().hint(switch)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the command's JSON object, with arrays as they are."""
        extended = self.delay or self.dt is not None
        return super().to_dict() | ({"format_version": _EXTENDED_FORMAT} if extended else {})

    def to_control(self) -> Any:
        """The model as a python-control `StateSpace`. A delay is left out, with a warning."""
        self._warn_of_delay()
        return super().to_control()

    def to_scipy(self) -> Any:
        """The model as a `scipy.signal.StateSpace`. A delay is left out, with a warning."""
        self._warn_of_delay()
        return super().to_scipy()

    def _warn_of_delay(self) -> None:
        if self.delay:
            message = (
                f"a StateSpace cannot hold the delay of {in_seconds(self.delay)}, so it is left "
                "out; delay the input by answer.delay, or use answer.frequency_response"
            )
            warnings.warn(message, ExportWarning, stacklevel=3)

    def details(self) -> list[tuple[str, str]]:
        system, omega = self.system, self.peak_frequency or 0.0
        where = f"{omega:.4g} rad/s ({omega / (2 * np.pi):.4g} Hz)"
        rows = [
            ("size", f"{system.outputs} x {system.inputs}"),
            ("peak gain", f"{self.peak_gain:.6g} at {where if omega < np.inf else 'infinity'}"),
        ]
        if self.delay:
            rows.append(("delay", f"{in_seconds(self.delay)}, besides the states"))
        if self.entries is not None:
            rows.append(("entries", ", ".join(self.entries)))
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
        if not self.delay and kept is None:
            rows += circuit_rows(system, self.response, self.error or 0.0, self.weights)
        return rows + mode_rows(system)

    def to_spice(self, name: str = "model") -> str:
        """The text of a SPICE subcircuit, `.subckt NAME p1 ... pN`, with a capacitor per state.

        Its ports are referred to node 0. A model that is not passive gets an `ExportWarning`.

        Args:
            name: Of the subcircuit. What SPICE does not allow in a name is replaced.
        """
        system = self.network_system
        return netlist(system, self.response, str(name), self.error, self.passive, self.delay)

    def to_network(self, hertz: Any, z0: Any = _OF_THE_DATA) -> Any:
        """The model as a scikit-rf `Network`. Y, Z, G and H are converted to S.

        Args:
            hertz: The frequencies, or a scikit-rf `Frequency`.
            z0: The network's reference impedances. By default they are those of the data, and
                50 ohms only if the data state none.
        """
        import skrf

        hertz = np.atleast_1d(np.asarray(getattr(hertz, "f", hertz), float))
        values = self.network_response(2 * np.pi * hertz)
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


def past_the_limit(bound: int) -> dict[str, Any]:
    """The fields of a `Fit` whose lower bound leaves nothing to search."""
    advice = (
        f"this tolerance needs {bound} states or more, and fit builds {MOST_STATES} at most; take "
        "out a delay with --delay auto, fit fewer entries with --entries and --pairs (delay=, "
        "entries= and pairs= in Python), or raise the tolerance"
    )
    return {"stop_reason": _STATE_LIMIT, "warnings": (advice,)}


def describe(
    system: System, response: Response, tol: float | None = None, delay: float = 0.0
) -> dict[str, Any]:
    """The fields of a `Fit` that follow from its model, and from the data without their delay."""
    gain, omega = peak_gain(system)
    fault = _active(system, response, gain, tol)
    judged = response.parameter == "s" or activity(response) is not None
    if response.part is not None:
        fault, judged = [], False
    elif judged and delay and gain and response.parameter != "s":
        fault = ["the model is not passive: with a delay, its real part changes sign"]
    cautions = _cautions(system, response, gain, omega)
    if not delay and response.model is None:
        cautions += inductance_cautions(system, response)
    return {
        **{name: getattr(system, name) for name in ("order", "A", "B", "C", "D", "poles")},
        "peak_gain": gain,
        "peak_frequency": omega,
        "passive": not fault if judged else None,
        "warnings": (*response.notes, *fault, *cautions),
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
