"""Network parameters from Touchstone files of versions 1.0 to 2.1 (IBIS Open Forum, 2024).

scikit-rf's parser is not used: it converts every kind of parameter to S, scales version 1
admittances as if they were impedances, and reorders mixed-mode ports.
"""

import re
from dataclasses import replace

import numpy as np

from rankmin.apps.fit.response import MOST_ENTRIES, Response
from rankmin.apps.fit.waves import current_driven
from rankmin.errors import InputError
from rankmin.io.mixed_mode import are_modes, mode_references
from rankmin.io.touchstone_syntax import TouchstoneText

_HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# The last of each kind is its default.
_OPTION_WORDS = (tuple(_HERTZ_PER), ("y", "z", "g", "h", "s"), ("db", "ri", "ma"))
_RESISTANCES = re.compile(r"\br\s*=?((?:\s*[-+(.\d][-+().\dej]*)+)(?:\s*ohms?\b)?")
_NOISE_COLUMNS = 5


def read_touchstone(
    text: str, name: str, ports: int | None, notes: list[str], decimal: str | None = None
) -> Response:
    """The network of a file, in physical units or at real references that do not vary.

    Args:
        text: The content of the file.
        name: Its name, for messages.
        ports: The number in its extension. [Number of Ports] comes before it.
        notes: Collects what was assumed.
        decimal: A comma, if the numbers have one in place of the point.
    """
    file = TouchstoneText.of(text, name, decimal)
    unit, parameter, form, stated = _options(file)
    if file.later_options:
        notes.append(
            f"{name}, line {file.later_options[0]}: another option line is ignored, as the format "
            "requires"
        )
    ports = file.count("number of ports") if "number of ports" in file.keywords else ports
    if ports is None or not 0 < ports**2 <= MOST_ENTRIES:
        raise InputError(
            f"{name} must state its number of ports, from 1 to {MOST_ENTRIES**0.5:.0f}"
        )
    first_version = file.choice("version", "1.0", "1.1", "2.0", "2.1", "2") < "2"
    layout = file.choice("matrix format", "full", "lower", "upper")
    entries = ports**2 if layout == "full" else ports * (ports + 1) // 2
    records = _records(file, ports, 1 + 2 * entries)
    if (np.diff(records[:, 0]) <= 0).any():
        notes.append(f"{name}: the frequencies do not rise throughout; all are fitted, in order")
    values = _matrices(_complex(records[:, 1::2], records[:, 2::2], form), ports, layout)
    if ports == 2 and file.choice("two port data order", "21_12", "12_21") == "21_12":
        values = values.mT
    ordered = first_version or layout != "full" or "two port data order" in file.keywords
    if ports == 2 and not ordered:
        notes.append(f"{name} lacks [Two-Port Data Order]; 21 is taken to come before 12")
    references = _references(file, file.keywords.get("reference", stated), ports)
    if parameter == "s" and file.impedances:
        references = _solver_impedances(file, len(records), ports, notes)
    names, references = _ports(file, references, ports)
    omega = 2 * np.pi * (_HERTZ_PER[unit] * records[:, 0])
    if parameter == "s":
        return replace(Response.of_network(omega, values, references, file.waves), ports=names)
    response = Response.of(omega, values).labelled(parameter, np.real_if_close(references))
    if first_version:
        scale = references.real ** np.where(current_driven(parameter, ports), 0.5, -0.5)
        response = replace(response, values=scale[:, None] * response.values * scale)
        if np.ptp(references.real):
            notes.append(
                f"{name} is normalized to unequal references, on which programs disagree; entry "
                "i, j is taken to be normalized to the geometric mean of those of ports i and j"
            )
    notes.append(f"{name} holds {parameter.upper()}-parameters, which are fitted in physical units")
    return replace(response, ports=names)


def _options(file: TouchstoneText) -> tuple[str, str, str, list[str]]:
    """The unit, the parameter, the form and the references, which may come in any order."""
    if file.options is None:
        raise InputError(f"{file.name} has no Touchstone option line, such as '# GHz S MA R 50'")
    words = _RESISTANCES.sub(" ", file.options).split()
    if file.impedances and "r" in words:
        # scikit-rf leaves R without a value when the references are in comments.
        words.remove("r")
    if unknown := [word for word in words if not any(word in kind for kind in _OPTION_WORDS)]:
        cause = "no resistance after" if unknown[0] == "r" else "the unknown word"
        raise InputError(f"{file.name}: the option line has {cause} {unknown[0][:40]!r}")
    for kind in _OPTION_WORDS:
        if len(rivals := sorted(set(words) & set(kind))) > 1:
            raise InputError(f"{file.name}: the option line has both {' and '.join(rivals)}")
    unit, parameter, form = (next((w for w in words if w in k), k[-1]) for k in _OPTION_WORDS)
    stated = _RESISTANCES.search(file.options)
    return unit, parameter, form, stated[1].split() if stated else ["50"]


def _records(file: TouchstoneText, ports: int, width: int) -> np.ndarray:
    """A row for each frequency. Its numbers may take many lines, but it begins a line."""
    numbers, counts = np.asarray(file.numbers), np.array(file.counts, int)
    ends = np.cumsum(counts)
    starts = ends - counts
    if ports > 1 and set(file.counts) == {3} and "number of ports" not in file.keywords:
        raise InputError(
            f"{file.name} has the lines of a 1-port; its number of ports is not {ports}"
        )
    if ports == 2:
        # Nothing marks version 1 noise data, except that the frequency ceases to rise.
        last = np.flatnonzero(counts != _NOISE_COLUMNS).max(initial=-1)
        size = next((x for x in starts[last + 1 :] if x % width == 0), 0)
        if size and numbers[size] <= numbers[size - width]:
            numbers, starts, ends = numbers[:size], starts[ends <= size], ends[ends <= size]
    astride = np.flatnonzero(starts // width != (ends - 1) // width)
    if astride.size or len(numbers) % width:
        begun = (starts[astride[0]] if astride.size else len(numbers)) // width * width
        raise file.fault(
            file.lines[int(np.searchsorted(starts, begun))],
            f"a {ports}-port has {width} numbers for each frequency, and this one has not; the "
            "file is cut short or damaged, or it has another number of ports",
        )
    count, stated = len(numbers) // width, file.count("number of frequencies")
    if not count:
        raise InputError(f"{file.name} has 0 frequencies; it is empty or cut short")
    if stated not in (None, count):
        raise InputError(
            f"{file.name} has {count} frequencies and states {stated}; it is cut short or edited"
        )
    return numbers.reshape(count, width)


def _complex(first: np.ndarray, second: np.ndarray, form: str) -> np.ndarray:
    # What is not finite is refused later, and -inf dB is a zero.
    with np.errstate(all="ignore"):
        if form == "ri":
            return first + 1j * second
        return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))


def _matrices(entries: np.ndarray, ports: int, layout: str) -> np.ndarray:
    if layout == "full":
        return entries.reshape(-1, ports, ports)
    rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    values = np.empty((len(entries), ports, ports), complex)
    values[:, rows, columns] = values[:, columns, rows] = entries
    return values


def _references(file: TouchstoneText, words: list[str], ports: int) -> np.ndarray:
    try:
        references = np.array([complex(word) for word in words])
    except ValueError:
        raise InputError(
            f"{file.name}: the reference impedances {' '.join(words)[:40]!r} are not numbers"
        ) from None
    if len(references) not in (1, ports):
        raise InputError(f"{file.name} has {len(words)} reference impedances for {ports} ports")
    return np.resize(references, ports)


def _solver_impedances(
    file: TouchstoneText, count: int, ports: int, notes: list[str]
) -> np.ndarray:
    """After each frequency come the real and imaginary parts of a vector, or of a matrix."""
    sizes = {len(block) for block in file.impedances}
    if len(file.impedances) != count or sizes not in ({2 * ports}, {2 * ports**2}):
        raise InputError(
            f"{file.name}: each of the {count} frequencies needs one '! Port Impedance' comment "
            f"with {2 * ports} numbers, or none may have one; the file is cut short or edited"
        )
    impedances = np.array(file.impedances).view(complex)
    if impedances.shape[1] == ports:
        return impedances
    diagonal = impedances[:, :: ports + 1]
    if np.count_nonzero(impedances) > np.count_nonzero(diagonal):
        notes.append(f"{file.name}: only the diagonal of its port impedance matrices is used")
    return diagonal


def _ports(
    file: TouchstoneText, references: np.ndarray, ports: int
) -> tuple[tuple[str, ...] | None, np.ndarray]:
    """The names of the rows of the matrix, and their references."""
    if "mixed mode order" not in file.keywords:
        names = tuple(file.port_names.get(k, str(k)) for k in range(1, ports + 1))
        return names if file.port_names else None, references
    names = tuple(
        re.sub(r" ?, ?", ",", " ".join(file.keywords["mixed mode order"])).upper().split()
    )
    if len(names) != ports or not are_modes(names):
        raise InputError(
            f"{file.name}: [Mixed-Mode Order] must name each of the {ports} ports, as in 'S3' or "
            "in both of 'D1,2 C1,2'"
        )
    if (of_modes := mode_references(names, references)) is None:
        raise InputError(f"{file.name}: the two ports of a mixed-mode pair need one reference")
    return names, of_modes
