"""A fitted model as a Touchstone file, at the frequencies of its data."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rankmin.apps.common.answer import Answer
from rankmin.apps.fit.answer import Fit
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.waves import USUAL_OHMS
from rankmin.errors import ExportWarning, InputError
from rankmin.io.mixed_mode import terminal_references

TOUCHSTONE_SUFFIX = re.compile(r"\.(?:s\d+p|ts)", re.IGNORECASE)
_PAIRS_PER_LINE = 4
_ASSUMED = f"the data state no reference impedance, so {USUAL_OHMS:g} ohms is written; z0 sets it"


def check_touchstone(response: Response | None, path: Path) -> None:
    """Refuse data that are no network, or whose number of ports is not that of the extension."""
    if response is None:
        raise InputError(f"cannot write {path.name}: Touchstone holds one model from fit")
    outputs, inputs = response.network_shape
    if outputs != inputs:
        raise InputError(
            f"cannot write {path.name}: the response is {outputs} x {inputs}, and a network's is "
            "square"
        )
    if response.parameter is None:
        raise InputError(
            f"cannot write {path.name}: say which parameters the data are, with --parameter s, "
            "y, z, g or h"
        )
    if path.suffix.lower() not in (".ts", f".s{inputs}p"):
        raise InputError(
            f"cannot write {path.name}: the network is a {inputs}-port, so end the name in "
            f".s{inputs}p or .ts"
        )


def write_touchstone(answer: Answer, path: Path) -> None:
    """Version 1.0, which every tool reads, for `.sNp` with S at one reference; otherwise 2.0."""
    assert isinstance(answer, Fit)
    if answer.z0 is None and answer.parameter == "s":
        warnings.warn(_ASSUMED, ExportWarning, stacklevel=3)
    with path.open("w", encoding="ascii", errors="replace") as file:
        file.writelines(f"{line}\n" for line in _lines(answer, path.suffix.lower() == ".ts"))


def _lines(answer: Fit, keywords: bool) -> Iterator[str]:
    system, names = answer.network_system, answer.ports or ()
    # Fifteen digits undo the round-off of the way through rad/s.
    hertz = np.unique([float(f"{w / (2 * np.pi):.15g}") for w in answer.response.omega])
    z0 = np.full(system.inputs, USUAL_OHMS) if answer.z0 is None else answer.z0
    terminals = terminal_references(names, z0) if names else None
    references = [f"{x:.15g}" for x in (z0 if terminals is None else terminals)]
    keywords |= answer.parameter != "s" or len(set(references)) > 1 or terminals is not None
    yield f"! A model of order {answer.order} from rankmin fit, with an error of {answer.error:.4g}"
    if answer.delay:
        yield f"! The values include a delay of {answer.delay:.10g} s"
    if (part := answer.response.part) and part.caution:
        yield f"! Note: {part.caution}"
    if answer.z0 is None:
        yield f"! Note: {_ASSUMED}"
    for number, name in enumerate(names if terminals is None else (), 1):
        yield f"! Port[{number}] = {re.sub('[^ -~]', '?', name)}"
    if keywords:
        yield "[Version] 2.0"
    yield f"# Hz {str(answer.parameter).upper()} RI R {references[0]}"
    if keywords:
        yield f"[Number of Ports] {system.inputs}"
        if system.inputs == 2:
            yield "[Two-Port Data Order] 21_12"
        yield f"[Number of Frequencies] {len(hertz)}"
        yield f"[Reference] {' '.join(references)}"
        if terminals is not None:
            yield f"[Mixed-Mode Order] {' '.join(names)}"
        yield "[Network Data]"
    for frequency, matrix in zip(hertz, answer.network_response(2 * np.pi * hertz), strict=True):
        yield f"{frequency:.15g} " + "\n  ".join(_entries(matrix))
    if keywords:
        yield "[End]"


def _entries(matrix: np.ndarray) -> Iterator[str]:
    """A two-port takes one line, by columns. Otherwise each row begins a line."""
    for row in (matrix.T.reshape(1, 4) if len(matrix) == 2 else matrix).tolist():
        for start in range(0, len(row), _PAIRS_PER_LINE):
            yield " ".join(f"{x.real!r} {x.imag!r}" for x in row[start : start + _PAIRS_PER_LINE])
