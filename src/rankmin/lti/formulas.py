"""Small systems written out, for summaries."""

import numpy as np

from rankmin.lti.systems import System

_MOST_TERMS = 12


def formula_rows(system: System) -> list[tuple[str, str]]:
    """The gain, the transfer function and the poles, as far as they fit on a few lines."""
    if system.order > _MOST_TERMS or (not system.order and not 0 < system.D.size <= _MOST_TERMS):
        return []
    if not system.order:
        lines = (" ".join(f"{entry:.6g}" for entry in row) for row in system.D)
        return [("gain", f"[{'; '.join(lines)}]")]
    poles = sorted((pole for pole in system.poles if pole.imag >= 0), key=lambda pole: -pole.real)
    rows = [("poles", ", ".join(map(pole_text, poles)))]
    if system.D.size != 1:
        return rows
    below = np.poly(system.A)
    above = np.convolve(below, np.r_[system.D.ravel(), system.markov(system.order).ravel()])
    letter = "s" if system.dt is None else "z"
    ratio = " / ".join(f"({_polynomial(part[: len(below)], letter)})" for part in (above, below))
    return [("transfer function", ratio), *rows]


def pole_text(pole: complex) -> str:
    """A real pole, or a complex one with its conjugate."""
    return f"{pole.real:.6g}" + (f" +/- {abs(pole.imag):.6g}j" if pole.imag else "")


def _polynomial(coefficients: np.ndarray, letter: str) -> str:
    terms = []
    for power, value in enumerate(coefficients[::-1].real):
        variable = ("", letter, f"{letter}^{power}")[min(power, 2)]
        size = "" if abs(value) == 1 and power else f"{abs(value):.6g}"
        if value:
            terms.append(f"{'-' if value < 0 else '+'} {f'{size} {variable}'.strip()}")
    text = " ".join(reversed(terms)) or "0"
    return f"-{text[2:]}" if text.startswith("-") else text.removeprefix("+ ")
