"""S-parameters at real reference impedances R, from any description of a network.

Let the columns of V and I be the port voltages and currents of independent experiments. Then

    S = R^(-1/2) (V - R I) inv(V + R I) R^(1/2).

This never forms Z or Y, which a through connection lacks. For complex references, see Kurokawa
(1965) on power waves, and Marks and Williams (1992) on pseudo-waves and travelling waves.
"""

import re
from collections.abc import Sequence

import numpy as np

from rankmin.core.tolerances import PRODUCT_ROUND_OFF
from rankmin.errors import InputError

USUAL_OHMS = 50.0


def are_mixed_modes(ports: Sequence[str] | None) -> bool:
    """Whether ports are named as modes: `D1,2` as in Touchstone, or `D1` and `C2`."""
    names = [] if ports is None else list(map(str, ports))
    modes = all(re.fullmatch(r"[SDC]\d+(,\d+)?", name) for name in names)
    return modes and any(name[0] != "S" for name in names)


def current_driven(parameter: str, ports: int) -> np.ndarray:
    """For each port of Y, Z, G or H, whether its input is the current and not the voltage."""
    return np.resize({"y": [0], "z": [1], "g": [0, 1], "h": [1, 0]}[parameter], ports) == 1


def to_scattering(values: np.ndarray, parameter: str, resistances: np.ndarray) -> np.ndarray:
    """The S-parameters of Y, Z, G or H in physical units."""
    driven, unit = current_driven(parameter, len(resistances))[:, None], np.eye(len(resistances))
    return _scattering(np.where(driven, values, unit), np.where(driven, unit, values), resistances)


def renormalized(
    values: np.ndarray, impedances: np.ndarray, references: np.ndarray, waves: str = "power"
) -> np.ndarray:
    """S-parameters at other references.

    Args:
        values: As (frequencies, ports, ports).
        impedances: Their references, as (ports,) or (frequencies, ports).
        references: The new references, as either.
        waves: `power`, `pseudo` or `traveling`. They differ only for complex references.
    """
    forward, unit = np.asarray(impedances, complex)[..., None], np.eye(values.shape[1])
    backward = forward.conj() if waves == "power" else forward
    if waves == "traveling":
        size = np.sqrt(forward)
    else:
        size = np.sqrt(forward.real) if waves == "power" else abs(forward) / np.sqrt(forward.real)
    size = size / (forward + backward)
    voltages, currents = size * (backward * unit + forward * values), size * (unit - values)
    return _scattering(voltages, currents, references)


def steady_resistances(impedances: np.ndarray) -> np.ndarray:
    """A real reference for each port: its own, or a round one near its median over frequency."""
    first = impedances[0].real
    steady = (np.abs(impedances - first) <= 1e-12 * first).all(axis=0)
    return np.where(steady, first, [float(f"{x:.2g}") for x in np.median(abs(impedances), axis=0)])


def ohms(resistances: np.ndarray) -> str:
    """The references of the ports, for a message."""
    shown = resistances[:1] if np.ptp(resistances) == 0 else resistances
    return f"{', '.join(f'{x:g}' for x in shown)} ohms"


def _scattering(voltages: np.ndarray, currents: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Complex references give power waves, as is usual in scikit-rf."""
    z = references[..., None]
    incident, reflected = ((voltages + x * currents) / np.sqrt(z.real) for x in (z, -z.conj()))
    try:
        values = np.linalg.solve(incident.mT, reflected.mT).mT
    except np.linalg.LinAlgError:
        raise InputError(
            "the network oscillates with these reference impedances, so it has no S-parameters "
            "at them; choose another z0"
        ) from None
    # A tolerance relative to the peak gain would have a matched load's round-off fitted.
    return values if np.abs(values).max(initial=0) > PRODUCT_ROUND_OFF else np.zeros_like(values)
