"""A fit as a SPICE subcircuit, with what its user should be told."""

import warnings

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.apps.fit.waves import USUAL_OHMS, are_mixed_modes
from rankmin.errors import ExportWarning, InputError
from rankmin.lti.spice import port_drives, subcircuit
from rankmin.lti.systems import System


def check_circuit(response: Response) -> None:
    """Refuse data whose model can be no subcircuit."""
    if response.dt is not None or response.kept is not None:
        fault = "is discrete" if response.dt else "has unstable poles or integrators"
        raise InputError(f"the model {fault}; SPICE is written only for a stable continuous one")
    port_drives(response.parameter, *response.network_shape)


def netlist(
    system: System,
    response: Response,
    name: str,
    error: float | None,
    passive: bool | None,
    delay: float = 0.0,
) -> str:
    """The subcircuit, under comments that say what it models and how well."""
    parameter = str(response.parameter)
    check_circuit(response)
    z0 = np.full(system.inputs, USUAL_OHMS) if response.z0 is None else response.z0
    low, high = response.omega[[0, -1]] / (2 * np.pi)
    remarks = [
        f"{parameter.upper()}-parameter model of order {system.order}, fitted by rankmin",
        f"relative error {error:.3g} on the data, from {low:.6g} Hz to {high:.6g} Hz",
    ]
    if delay:
        remarks.append(f"with a delay of {delay:.10g} s, as an ideal line behind each driven port")
    for k in range(system.inputs):
        reference = f", reference {z0[k]:.10g} ohms" if parameter == "s" else ""
        label = f": {response.ports[k]}" if response.ports else ""
        remarks.append(f"p{k + 1} against node 0{reference}{label}")
    cautions: list[str] = []
    if response.part is not None:
        cautions += filter(None, [response.part.caution])
        cautions.append("the subcircuit is a part of a network, and is not checked for passivity")
    if parameter == "s" and response.z0 is None:
        cautions.append(f"the data give no reference impedance, so {USUAL_OHMS:g} ohms is assumed")
    if are_mixed_modes(response.ports):
        cautions.append("the data are mixed-mode, so the pins are modes and not the terminals")
    if passive is False:
        cautions.append("the subcircuit is not passive, so it may oscillate with some loads")
    for caution in cautions:
        warnings.warn(caution, ExportWarning, stacklevel=3)
    return subcircuit(system, parameter, z0, name, remarks + cautions, delay)
