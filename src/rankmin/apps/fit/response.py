"""What `fit` approximates: sampled frequency data, or a model at all frequencies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmin.apps.common.arguments import as_array, as_vector
from rankmin.apps.fit.part import Part
from rankmin.apps.fit.waves import are_mixed_modes, ohms, renormalized, steady_resistances
from rankmin.errors import InputError
from rankmin.lti.model_fields import as_whole_system
from rankmin.lti.parts import to_continuous, unwarped
from rankmin.lti.systems import System, is_system

PARAMETERS = ("s", "y", "z", "g", "h")
MOST_ENTRIES = 1024
MOST_VALUES = 10_000_000
MOST_MODEL_STATES = 1500
# A grid around a model's poles steps by this share of the distance to the nearest one.
_GRID_STEP = 0.2
_NOISE_POINTS = 200


@dataclass(frozen=True, eq=False)
class Response:
    """A frequency response.

    Attributes:
        omega: Rising frequencies, in rad/s.
        values: The response, as (frequencies, outputs, inputs).
        parameter: `s`, `y`, `z`, `g` or `h` for the parameters of a network.
        kept: The unstable and integrating part of a model, which is not reduced.
        dt: The sample time of a discrete model.
        model: The system that was sampled, if the fit must hold between the samples too.
        noise: The round-off in values that were computed from a system.
        z0: The real reference impedance of each port in ohms, if it is known.
        ports: The name of each port, if the data name them.
        notes: What was changed in the data as they were given.
        part: Which entries the values are, if they are not all. `z0` and `ports` are then those of
            the ports that these entries join.
    """

    omega: np.ndarray
    values: np.ndarray
    parameter: str | None = None
    model: System | None = None
    noise: float = 0.0
    z0: np.ndarray | None = None
    ports: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    part: Part | None = None
    kept: System | None = None
    dt: float | None = None

    @classmethod
    def of(cls, omega: Any, values: Any, parameter: str | None = None) -> "Response":
        """Check and sort a user's arrays. Negative frequencies are mirrored."""
        omega = as_vector(omega, "the frequencies")
        values = as_array(values, "the response", allow_complex=True).astype(complex)
        values = _frequency_first(values, len(omega))
        check_size(*values.shape)
        values[omega < 0] = values[omega < 0].conj()
        rising = np.argsort(np.abs(omega), kind="stable")
        return cls(np.abs(omega)[rising], values[rising]).labelled(parameter)

    @classmethod
    def of_network(cls, omega: Any, values: Any, z0: np.ndarray, waves: str) -> "Response":
        """S-parameters, renormalized if their references are complex or vary with frequency.

        A rational model cannot follow such references, and a circuit cannot have them.

        Args:
            omega: The frequencies, in rad/s.
            values: As (frequencies, ports, ports).
            z0: The references, as (ports,) or (frequencies, ports).
            waves: The definition of S: `power`, `pseudo` or `traveling`.
        """
        given = cls.of(omega, values)
        z0 = np.atleast_2d(as_array(z0, "the reference impedances", allow_complex=True))
        # Below its cutoff, a waveguide's impedance is imaginary. Only travelling waves allow that.
        usable = (z0.real > 0) | ((z0.real == 0) & (z0.imag != 0) & (waves == "traveling"))
        if not usable.all():
            raise InputError(f"a reference impedance must be positive, not {z0[~usable][0]:g}")
        steady = steady_resistances(z0)
        if np.allclose(z0, steady, 1e-12, 0):
            return given.labelled("s", steady)
        fault = "are complex" if np.allclose(z0, z0[0], 1e-12, 0) else "vary with frequency"
        note = (
            f"the reference impedances {fault}, so the data are renormalized to {ohms(steady)}; "
            "z0 chooses others"
        )
        found = cls.of(omega, renormalized(values, z0, steady, waves)).labelled("s", steady)
        return replace(found, notes=(note,))

    def labelled(self, parameter: str | None, z0: Any = None) -> "Response":
        """The data, with what a user says of them. S at a known reference is renormalized to z0."""
        kind = self.parameter if parameter is None else str(parameter).lower()
        if kind == self.parameter and z0 is None and (kind is None or self.part):
            return self
        if self.part is not None:
            raise InputError("parameter and z0 describe a whole network, not a choice of entries")
        kind = kind or "s"
        if kind not in PARAMETERS:
            raise InputError(f"parameter takes one of {', '.join(PARAMETERS)}, not {parameter!r}")
        if self.parameter not in (None, kind):
            raise InputError(
                f"the data hold {str(self.parameter).upper()}-parameters, not {kind.upper()}"
            )
        _, outputs, inputs = self.values.shape
        if kind in ("g", "h") and (outputs, inputs) != (2, 2):
            raise InputError(f"{kind.upper()}-parameters are 2 x 2, not {outputs} x {inputs}")
        if z0 is None:
            return replace(self, parameter=kind)
        z0 = as_vector([z0] if np.isscalar(z0) else z0, "z0")
        if outputs != inputs:
            raise InputError(f"the response is {outputs} x {inputs}; only a square one has a z0")
        if len(z0) not in (1, inputs) or z0.min() <= 0:
            raise InputError(
                f"z0 must be one positive resistance, or one for each of {inputs} ports"
            )
        z0 = z0 * np.ones(inputs)
        if kind != "s" or self.z0 is None or np.array_equal(z0, self.z0):
            return replace(self, parameter=kind, z0=z0)
        note = f"the data are renormalized to {ohms(z0)}"
        return replace(self, values=renormalized(self.values, self.z0, z0), z0=z0, notes=(note,))

    def with_dc(self, value: Any) -> "Response":
        """With a sample at frequency 0, whose entries may be listed row by row."""
        value, shape = as_array(value, "dc"), self.values.shape[1:]
        if not self.omega[0]:
            raise InputError("the data have a value at frequency 0; use exact_dc in place of dc")
        if value.size != self.values[0].size:
            raise InputError(f"dc needs the {shape[0]} x {shape[1]} entries, not {value.size}")
        values = np.concatenate([value.reshape(1, *shape), self.values])
        return replace(self, omega=np.r_[0, self.omega], values=values)

    def within(self, low: float, high: float) -> "Response":
        """The samples from `low` to `high` rad/s."""
        inside = (low * (1 - 1e-12) <= self.omega) & (self.omega <= high * (1 + 1e-12))
        if not inside.any():
            raise InputError(
                f"no frequency lies in the band from {low:.6g} to {high:.6g} rad/s; the data "
                f"run from {self.omega[0]:.6g} to {self.omega[-1]:.6g} rad/s"
            )
        return replace(self, omega=self.omega[inside], values=self.values[inside], model=None)

    @classmethod
    def of_model(cls, model: System) -> "Response":
        """Sample a stable model so finely that little can happen between the samples."""
        omega = unwarped(pole_grid(to_continuous(model).poles), model.dt)
        check_size(len(omega), model.outputs, model.inputs)
        return replace(cls.sampled(omega, model), model=model, dt=model.dt)

    @classmethod
    def sampled(cls, omega: np.ndarray, model: System) -> "Response":
        """The transposed system takes other round-off to the same values, and so measures it."""
        with np.errstate(all="ignore"):
            values = model.frequency_response(omega)
        response = cls.of(omega, values)
        some = slice(None, None, 1 + len(omega) // _NOISE_POINTS)
        again = model.dual().frequency_response(omega[some]).mT
        return replace(
            response, noise=10 * float(np.linalg.norm(again - values[some], axis=(1, 2)).max())
        )

    @property
    def network_shape(self) -> tuple[int, int]:
        """The outputs and inputs of the network that a model of these data is exported as."""
        _, outputs, inputs = self.values.shape
        return (outputs, inputs) if self.part is None else (self.part.size, self.part.size)

    @property
    def gains(self) -> np.ndarray:
        return np.linalg.norm(self.values, 2, axis=(1, 2))

    def stable_peak(self) -> float:
        """The unit of an answer's errors: the largest gain of its data, less the kept part."""
        kept = 0 if self.kept is None else self.kept.frequency_response(self.omega)
        return float(np.linalg.norm(self.values - kept, 2, axis=(1, 2)).max()) or 1.0

    def errors(self, system: System) -> np.ndarray:
        """The spectral norm of the difference from a system, at each frequency."""
        return np.linalg.norm(system.frequency_response(self.omega) - self.values, 2, axis=(1, 2))


def as_response(data: Any, response: Any = None) -> Response:
    """Frequency data, in whatever form `fit` accepts them as its first two arguments."""
    if response is None and isinstance(data, tuple | list) and len(data) == 2:
        data, response = data
    if response is not None:
        if is_system(response):
            omega = as_vector(data, "the frequencies")
            return Response.sampled(omega, as_whole_system(response))
        return Response.of(data, response)
    if isinstance(data, Response):
        return data
    if hasattr(data, "frequency") and hasattr(data, "z0"):
        return _from_network(data)
    if hasattr(data, "omega") and hasattr(data, "ninputs"):
        values = data.frdata if hasattr(data, "frdata") else data.fresp
        return Response.of(data.omega, np.moveaxis(values, 2, 0))
    raise InputError(
        "fit takes frequencies in rad/s and a response, a scikit-rf Network, python-control "
        f"frequency data, or a system to reduce, not {type(data).__name__} alone; "
        "rankmin.io.frequency.read_response reads a file"
    )


def _from_network(network: Any) -> Response:
    response = Response.of_network(2 * np.pi * network.f, network.s, network.z0, network.s_def)
    names = network.port_names
    if set(network.port_modes) - {"S"} and not are_mixed_modes(names):
        names = [f"{mode}{k}" for k, mode in enumerate(network.port_modes, 1)]
    named = names is not None and len(names) == network.nports
    return replace(response, ports=tuple(map(str, names))) if named else response


def _frequency_first(values: np.ndarray, count: int) -> np.ndarray:
    if not 1 <= values.ndim <= 3 or count not in (len(values), values.shape[-1]):
        raise InputError(
            f"there are {count} frequencies, so the response must have the shape ({count},) or "
            f"({count}, outputs, inputs), not {values.shape}"
        )
    if len(values) != count:
        values = np.moveaxis(values, -1, 0)
    return values.reshape(*values.shape, *[1] * (3 - values.ndim))


def check_size(count: int, outputs: int, inputs: int) -> None:
    if outputs * inputs > MOST_ENTRIES or count * outputs * inputs > MOST_VALUES:
        raise InputError(
            f"the response is {outputs} x {inputs} at {count:,} frequencies, past the limits of "
            f"{MOST_ENTRIES} entries and {MOST_VALUES:,} values; use fewer ports or frequencies"
        )


def pole_grid(poles: np.ndarray) -> np.ndarray:
    """Frequencies from 0 up, closer together near the poles."""
    if not len(poles):
        return np.array([0.0, 1.0])
    omega, top = [0.0], 1e3 * np.abs(poles).max()
    while omega[-1] < top:
        distance = np.abs(1j * omega[-1] - poles).min()
        omega.append(omega[-1] + max(_GRID_STEP * distance, 1e-13 * omega[-1]))
    return np.array(omega)
