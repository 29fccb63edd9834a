"""A continuous system as a SPICE subcircuit of resistors, capacitors and transconductances.

Each port is a resistor r beside a current source e / r, so that `v = e + r i`. Its input u and
its source e are the voltages of two inner nodes, and y is the system's output, in volts:

    driven by a wave (S):     u = v - e / 2,   e = 2 y,     y = (v - r i) / 2
    driven by a current (Z):  u = v - e,       e = y - u,   y = v
    driven by a voltage (Y):  u = v,           e = u - y,   y = r i

Each state is the voltage of one capacitor. Every node has a resistor to ground, so that any
simulator finds the operating point. With a delay, the system is driven by w in place of u: the far
end of a matched ideal line.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from rankmin.errors import InputError
from rankmin.lti.systems import System

# For each drive: the share of e in u, and the shares of y and of u in e.
_SHARES = {"wave": (-0.5, 2.0, 0.0), "current": (-1.0, 1.0, -1.0), "voltage": (0.0, -1.0, 1.0)}
_HYBRIDS = {"h": ["current", "voltage"], "g": ["voltage", "current"]}
_UNIFORM = {"s": "wave", "z": "current", "y": "voltage"}
# Simulators replace these words before they look for a subcircuit.
_RESERVED = {"gnd", "ground", "param", "params", "temper", "time", "hertz"}
_LINE_OHMS = 50.0
_LONGEST_NAME, _LONGEST_REMARK = 60, 120


def subcircuit(
    system: System,
    parameter: str,
    z0: np.ndarray,
    name: str,
    remarks: Sequence[str] = (),
    delay: float = 0.0,
) -> str:
    """The text of `.subckt NAME p1 ... pN`, whose ports are referred to node 0.

    Args:
        system: A stable, continuous, square model, in rad/s, ohms and siemens.
        parameter: What it gives: `s`, `y`, `z`, `g` or `h`.
        z0: The positive reference of each port, for S-parameters.
        name: Any text; it is made into a SPICE name.
        remarks: Any texts; each is made into one line of comment.
        delay: The seconds by which every input is delayed.
    """
    drives = port_drives(parameter, system.outputs, system.inputs)
    ohms = z0 if parameter == "s" else _port_resistances(system, drives)
    scaled, name = _scaled_states(_in_volts(system, drives, ohms)), spice_name(name)
    pins = " ".join(f"p{k + 1}" for k in range(len(drives)))
    source = "w" if delay else "u"
    lines = [
        *map(_comment, remarks),
        f".subckt {name} {pins}",
        *_ports(scaled, drives, ohms, source),
        *(_lines(scaled, delay) if delay else ()),
        *_states(scaled, source),
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"


def port_drives(parameter: str | None, outputs: int, inputs: int) -> list[str]:
    """What the parameters take as given at each port. Those of no circuit are refused."""
    if outputs != inputs:
        raise InputError(
            f"a SPICE subcircuit needs one input and one output for each port, and this response "
            f"is {outputs} x {inputs}"
        )
    if parameter in _UNIFORM:
        return [_UNIFORM[parameter]] * inputs
    if parameter not in _HYBRIDS:
        raise InputError(
            "a SPICE subcircuit needs S, Y, Z, G or H parameters, and these data do not say which "
            "they are; fit a Touchstone file, or name them with --parameter"
        )
    if inputs != 2:
        raise InputError(f"{parameter.upper()}-parameters describe 2 ports, not {inputs}")
    return _HYBRIDS[parameter]


def spice_name(text: str) -> str:
    """A letter, and then only letters, digits and underscores, all in ASCII."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"\W+", "_", "".join(letters), flags=re.ASCII).strip("_")
    if not name[:1].isalpha() or name.lower() in _RESERVED:
        name = f"model_{name}"
    return name[:_LONGEST_NAME].rstrip("_")


def _comment(text: str) -> str:
    """Besides line ends, simulators give a meaning to backslashes, braces, quotes and more."""
    return "* " + re.sub(r"[^\w .,:()=+/-]", "_", text, flags=re.ASCII)[:_LONGEST_REMARK]


def _port_resistances(system: System, drives: list[str]) -> np.ndarray:
    """Any would do. One near the port's own impedance keeps u and y alike in size."""
    corners = np.unique(np.r_[0, np.abs(system.poles)])
    values = system.frequency_response(corners[:: 1 + len(corners) // 20])
    sizes = np.median(np.abs(values.diagonal(axis1=1, axis2=2)), axis=0)
    decades = np.round(np.log10(np.where(sizes > 0, sizes, 1.0)))
    return 10.0 ** np.clip(np.where(np.array(drives) == "current", decades, -decades), -2, 9)


def _in_volts(system: System, drives: list[str], ohms: np.ndarray) -> System:
    """A wave is multiplied by the root of its port's resistance, and a current by all of it."""
    power = np.array([{"wave": 0.5, "current": 1.0, "voltage": 0.0}[drive] for drive in drives])
    into, out = ohms**power, (ohms ** (1 - power))[:, None]
    return System(system.A, system.B / into, out * system.C, out * system.D / into)


def _scaled_states(system: System) -> System:
    """Each mode reaches about a volt for a volt of input, as simulators' tolerances expect."""
    count, mode_of = connected_components(system.A != 0, directed=False)
    scale = np.ones(system.order)
    for mode in range(count):
        states = np.flatnonzero(mode_of == mode)
        decay = -np.linalg.eigvals(system.A[np.ix_(states, states)]).real.max()
        scale[states] = np.linalg.norm(system.B[states]) / decay or 1.0
    return System(system.A, system.B / scale[:, None], system.C * scale, system.D)


def _ports(system: System, drives: list[str], ohms: np.ndarray, source: str) -> Iterator[str]:
    for k, (drive, r) in enumerate(zip(drives, ohms, strict=True)):
        p, u, e = (f"{letter}{k + 1}" for letter in "pue")
        e_in_u, y_in_e, u_in_e = _SHARES[drive]
        direct = _named(source, y_in_e * system.D[k])
        direct[u] = direct.get(u, 0.0) + u_in_e
        yield f"* port {k + 1}"
        yield from _node(p, r, {e: 1 / r})
        yield from _node(u, 1.0, {p: 1.0, e: e_in_u})
        yield from _node(e, 1.0, direct | _named("x", y_in_e * system.C[k]))


def _lines(system: System, delay: float) -> Iterator[str]:
    for k in np.flatnonzero(system.B.any(axis=0) | system.D.any(axis=0)) + 1:
        yield f"* delay {k}"
        yield from _node(f"a{k}", _LINE_OHMS, {f"u{k}": 2 / _LINE_OHMS})
        yield f"T{k} a{k} 0 w{k} 0 Z0={_LINE_OHMS!r} TD={float(delay)!r}"
        yield from _node(f"w{k}", _LINE_OHMS, {})


def _states(system: System, source: str) -> Iterator[str]:
    """Each equation is divided by its pole's size, so that only the capacitor has a time scale."""
    for k, row in enumerate(system.A):
        x, rate = f"x{k + 1}", float(np.linalg.norm(row))
        leak = -row[k] if row[k] < 0 else rate
        coupling = row.copy()
        coupling[k] += leak
        sources = _named("x", coupling / rate) | _named(source, system.B[k] / rate)
        yield f"* state {k + 1}"
        yield f"C{x} {x} 0 {1 / rate!r}"
        yield from _node(x, rate / leak, sources)


def _named(letter: str, gains: np.ndarray) -> dict[str, float]:
    return {f"{letter}{k + 1}": gain for k, gain in enumerate(gains)}


def _node(node: str, ohms: float, sources: dict[str, float]) -> Iterator[str]:
    """A resistor to ground, and currents into the node in proportion to other nodes' voltages."""
    yield f"R{node} {node} 0 {float(ohms)!r}"
    for control, siemens in sources.items():
        if siemens:
            yield f"G{node}_{control} 0 {node} {control} 0 {float(siemens)!r}"
