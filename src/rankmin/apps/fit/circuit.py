"""The resistors, capacitors and inductors of a one-port, in Foster's form.

`Z(s) = D + sum(r / (s - p))` is a chain of sections in series, one for each real pole or pair. An
admittance has the dual circuit: series and parallel change places, and so do L and C.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.lti.systems import System

_MOST_STATES = 24
_NEGLIGIBLE = 1e-6
_NOTICEABLE = 0.01  # of the gain at the highest frequency
# How many times the model's error a circuit may have: unremarked, and at all.
_AS_GOOD, _USABLE = 1.05, 2.0
_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnum", "", *"kMGT"], strict=True))


@dataclass(frozen=True)
class _Element:
    """`kind` is R, L or C, in the circuit of an impedance."""

    kind: str
    value: float

    def impedance(self, s: np.ndarray) -> np.ndarray:
        if self.kind == "C":
            return 1 / (s * self.value)
        return s * self.value if self.kind == "L" else np.full_like(s, self.value)

    def text(self, dual: bool) -> str:
        if self.kind == "R":
            return with_prefix(1 / self.value if dual else self.value, "ohm")
        return with_prefix(self.value, "H" if (self.kind == "L") != dual else "F")


# Branches in parallel, each of elements in series.
_Section = list[list[_Element]]


def with_prefix(value: float, unit: str) -> str:
    """A positive quantity to four digits, such as `4.7 nF`."""
    power = 3 * (int(f"{value:.3e}".partition("e")[2]) // 3)
    if power not in _PREFIXES:
        return f"{value:.4g} {unit}"
    return f"{value / 10.0**power:.4g} {_PREFIXES[power]}{unit}"


def circuit_rows(
    system: System, response: Response, error: float, weights: np.ndarray | None = None
) -> list[tuple[str, str]]:
    """The lines of a summary that give the circuit of a one-port's Z or Y.

    Elements that would be negative are left out, so each circuit is checked against the data.
    """
    if response.parameter not in ("z", "y") or system.D.size != 1 or system.dt is not None:
        return []
    if system.order > _MOST_STATES or (terms := _partial_fractions(system)) is None:
        return []
    poles, residues = terms[0], terms[1][:, 0]
    # Poles far above the band may only stand for an inductor, which is then the simpler account.
    circuits = [
        _foster(poles, residues, system.D.item(), response, limit)
        for limit in (response.omega[-1], np.inf)
    ]
    if (np.abs(poles) > response.omega[-1]).any():
        circuits.append(_with_refitted_series(circuits[0], response))
    errors = [_error(circuit, response, weights) for circuit in circuits]
    good = [k for k, found in enumerate(errors) if found <= _AS_GOOD * error + _NEGLIGIBLE]
    best = good[0] if good else int(np.argmin(errors))
    if not circuits[best] or errors[best] > _USABLE * error + _NEGLIGIBLE:
        return [("circuit", "no Foster form with positive elements was found")]
    dual = response.parameter == "y"
    title = f"these parts in {'parallel' if dual else 'series'} (Foster's form)"
    if abs(errors[best] - error) > 1e-3 * error + _NEGLIGIBLE:
        title += f", with an error of {errors[best]:.4g}"
    parts = [(f"part {k}", _text(section, dual)) for k, section in enumerate(circuits[best], 1)]
    return [("circuit", title), *parts]


def inductance_cautions(system: System, response: Response) -> list[str]:
    """The warning for a resonance above the band that may only imitate a term `s L`."""
    last, top = np.diagonal(response.values[-1]), response.omega[-1]
    if response.parameter is None:
        suspect = system.D.size == 1 and response.values.real.min() >= 0 and last[0].imag > 0
    else:
        suspect = response.parameter in ("z", "y")
    if not suspect or system.dt is not None or (terms := _partial_fractions(system)) is None:
        return []
    poles, residues = terms
    above = np.abs(poles) > top
    resonant = above & (np.abs(poles.imag) > np.abs(poles.real))
    slopes = -residues / np.where(above, poles, 1)[:, None] ** 2
    imitated, whole = slopes[resonant].sum(axis=0).real, slopes[above].sum(axis=0).real
    ports = np.flatnonzero(np.minimum(imitated, whole) * top > _NOTICEABLE * np.abs(last))
    if not ports.size:
        return []
    port = ports[0]
    pole = poles[resonant][slopes[resonant, port].real.argmax()]
    element = {
        "z": f"a series inductance of about {with_prefix(whole[port], 'H')}",
        "y": f"a parallel capacitance of about {with_prefix(whole[port], 'F')}",
    }.get(str(response.parameter), "a term that rises with frequency, such as a series inductance")
    return [
        f"the resonance at {with_prefix(abs(pole) / (2 * np.pi), 'Hz')} is above the data, and may "
        f"only imitate {element}{f' at port {port + 1}' if len(last) > 1 else ''}; a state-space "
        "model cannot rise without limit, so do not use this one above the band"
    ]


def _partial_fractions(system: System) -> tuple[np.ndarray, np.ndarray] | None:
    """The poles, and their residues in each diagonal entry; None if A has no basis of modes."""
    poles, vectors = np.linalg.eig(system.A)
    try:
        inputs = np.linalg.solve(vectors, system.B)
    except np.linalg.LinAlgError:
        return None
    ports = min(system.D.shape)
    return poles.astype(complex), (system.C @ vectors).T[:, :ports] * inputs[:, :ports]


def _foster(
    poles: np.ndarray, residues: np.ndarray, direct: float, response: Response, limit: float
) -> list[_Section]:
    """Poles past `limit` give only the first two terms of their series, `R + s L`."""
    far = np.abs(poles) > limit
    resistance = direct - (residues[far] / poles[far]).sum().real
    inductance = -(residues[far] / poles[far] ** 2).sum().real
    sections: list[_Section] = []
    for k in np.argsort(-np.abs(poles)):
        pole, residue, rate = poles[k], residues[k], -poles[k].real
        if far[k] or pole.imag < 0 or rate < 0:
            continue
        if pole.imag > 0:
            sections += [_resonator(pole, residue)] if residue.real > 0 else []
        elif residue.real > 0:
            leaks = rate > _NEGLIGIBLE * response.omega[0]
            leak = [[_Element("R", residue.real / rate)]] if leaks else []
            sections.append([*leak, [_Element("C", 1 / residue.real)]])
        elif residue.real < 0 < rate:
            shunt = -residue.real / rate
            sections.append([[_Element("R", shunt)], [_Element("L", shunt / rate)]])
            resistance -= shunt
    return _series(resistance, inductance, response) + sections


def _with_refitted_series(circuit: list[_Section], response: Response) -> list[_Section]:
    """With the lone resistor and inductor that best match what the other sections leave."""
    kept = [section for section in circuit if len(section) > 1 or section[0][0].kind == "C"]
    omega, rest = response.omega, response.values[:, 0, 0] - _impedance(kept, response.omega)
    return _series(rest.real.mean(), omega @ rest.imag / (omega @ omega or 1.0), response) + kept


def _series(resistance: float, inductance: float, response: Response) -> list[_Section]:
    gains, series = response.gains, list[_Section]()
    if resistance > _NEGLIGIBLE * gains.min():
        series.append([[_Element("R", resistance)]])
    if inductance * response.omega[-1] > _NEGLIGIBLE * gains[-1]:
        series.append([[_Element("L", inductance)]])
    return series


def _resonator(pole: complex, residue: complex) -> _Section:
    """`1 / (s C + G + 1 / (R + s L))`, whose losses R / L and G / C add up to `-2 Re(pole)`."""
    capacitance, losses = 1 / (2 * residue.real), -2 * pole.real
    in_coil = min(max(-(residue * pole.conjugate()).real / residue.real, 0.0), losses)
    across = losses - in_coil
    inductance = 1 / (capacitance * (abs(pole) ** 2 - in_coil * across))
    winding = [_Element("R", in_coil * inductance)] if in_coil > _NEGLIGIBLE * losses else []
    leak = [[_Element("R", 1 / (across * capacitance))]] if across > _NEGLIGIBLE * losses else []
    return [*leak, [*winding, _Element("L", inductance)], [_Element("C", capacitance)]]


def _impedance(circuit: list[_Section], omega: np.ndarray) -> np.ndarray:
    # At 0 Hz, a capacitor's impedance would divide by zero.
    s = 1j * np.where(omega > 0, omega, 1e-30 * (omega[-1] or 1.0))
    total = np.zeros_like(s)
    for section in circuit:
        total += 1 / sum(1 / sum(part.impedance(s) for part in branch) for branch in section)
    return total


def _error(circuit: list[_Section], response: Response, weights: np.ndarray | None) -> float:
    misses = np.abs(_impedance(circuit, response.omega) - response.values[:, 0, 0])
    misses *= 1.0 if weights is None else weights
    return float(misses.max() / (response.gains.max() or 1.0))


def _text(section: _Section, dual: bool) -> str:
    outer, inner = (" + ", " || ") if dual else (" || ", " + ")
    branches = [[element.text(dual) for element in branch] for branch in section]
    return outer.join(f"({inner.join(x)})" if len(x) > 1 else x[0] for x in branches)
