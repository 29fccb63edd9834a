"""The lines of a Touchstone file, sorted into options, keywords, numbers and telling comments."""

import re
from array import array
from dataclasses import dataclass, field

from rankmin.apps.fit.response import MOST_VALUES
from rankmin.errors import InputError

_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_KEYWORDS = (
    "version",
    "number of ports",
    "two port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed mode order",
    "network data",
    "noise data",
    "begin information",
    "end information",
    "end",
)
_IMPEDANCES = re.compile(r"\s*port impedances?(.*)", re.IGNORECASE)
_PORT_NAME = re.compile(r"\s*port\s*\[(\d{1,4})\]\s*=\s*(\S.*)", re.IGNORECASE)
_WAVES = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition")


@dataclass
class TouchstoneText:
    """What a file says, before any of it is given a meaning.

    Attributes:
        name: Of the file.
        options: The first option line, in lower case. The format ignores later ones.
        later_options: Where there are later ones that differ from it.
        keywords: The words after each keyword, in lower case, from as many lines as they take.
        numbers: Those of the network data, and of the noise data that follow them in version 1.
        counts: How many numbers each line of data has.
        lines: Where each line of data is in the file.
        impedances: The numbers of each `! Port Impedance` comment, as field solvers write them.
        port_names: From comments such as `! Port[1] = in`, by the port's number.
        waves: How S is defined at complex references. HFSS uses travelling waves.
    """

    name: str
    options: str | None = None
    keywords: dict[str, list[str]] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    counts: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)
    port_names: dict[int, str] = field(default_factory=dict)
    waves: str = "traveling"
    later_options: list[int] = field(default_factory=list)
    _impedances_go_on: bool = False

    @classmethod
    def of(cls, text: str, name: str, decimal: str | None = None) -> "TouchstoneText":
        found, section = cls(name), ""
        for number, whole in enumerate(text.split("\n"), 1):
            line, _, comment = whole.partition("!")
            line = line.strip().lower()
            if decimal == "," and "mixed" not in line and section != "mixed mode order":
                line, comment = line.replace(",", "."), re.sub(r"(?<=\d),(?=\d)", ".", comment)
            keyword = _KEYWORD.match(line)
            key = " ".join(re.split(r"[\s_-]+", keyword[1].strip())) if keyword else None
            if section == "begin information" and key != "end information":
                continue
            if key == "end":
                break
            if keyword and key is not None:
                if key not in _KEYWORDS:
                    raise found.fault(number, f"[{keyword[1][:40]}] is not a Touchstone keyword")
                if found.keywords.get(key) not in (None, [], keyword[2].split()):
                    raise found.fault(number, f"[{key.title()}] was given another value before")
                section, found.keywords[key] = key, keyword[2].split()
            elif line.startswith("#"):
                found.options = line[1:] if found.options is None else found.options
                if line[1:].split() != found.options.split():
                    found.later_options.append(number)
            elif line and found._awaits(section, line):
                found.keywords[section] += line.split()
            elif line and section != "noise data":
                found._add_numbers(line, number)
            found._add_comment(comment, alone=not line)
        if section == "begin information":
            raise InputError(f"{name} has [Begin Information] and no [End Information]")
        return found

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")

    def choice(self, keyword: str, *allowed: str) -> str:
        """The word after a keyword. Without the keyword, the first that is allowed."""
        word = " ".join(self.keywords.get(keyword, allowed[:1]))
        if word not in allowed:
            raise InputError(
                f"{self.name}: [{keyword.title()}] takes {' or '.join(allowed)}, not {word[:40]!r}"
            )
        return word

    def count(self, keyword: str) -> int | None:
        """The whole number after a keyword, if the file has that keyword."""
        if keyword not in self.keywords:
            return None
        if not re.fullmatch(r"\d{1,12}", word := " ".join(self.keywords[keyword])):
            raise InputError(f"{self.name}: [{keyword.title()}] takes a count, not {word[:40]!r}")
        return int(word)

    def _awaits(self, section: str, line: str) -> bool:
        """Whether a line goes on with a keyword. Early files have no [Network Data] to end one."""
        if section == "mixed mode order":
            return line[0] in "sdc"
        if section in ("", "network data", "noise data", "end information"):
            return False
        wanted = self.count("number of ports") if section == "reference" else 1
        return len(self.keywords[section]) < (wanted or 1)

    def _add_numbers(self, line: str, number: int) -> None:
        words = line.split()
        try:
            self.numbers.extend(map(float, words))
        except ValueError:
            word = next(word for word in words if _numbers(word) is None)
            comma = re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", word)
            advice = "give --decimal , for decimal commas" if comma else "comments begin with !"
            raise self.fault(number, f"{word[:40]!r} is not a number; {advice}") from None
        if len(self.numbers) > 3 * MOST_VALUES:
            raise InputError(f"{self.name} is past the limit of {MOST_VALUES:,} values")
        self.counts.append(len(words))
        self.lines.append(number)

    def _add_comment(self, comment: str, alone: bool) -> None:
        goes_on, self._impedances_go_on = self._impedances_go_on and alone, False
        if not comment:
            return
        if goes_on and (more := _numbers(comment)):
            self.impedances[-1] += more
            self._impedances_go_on = True
        elif self.counts and (stated := _IMPEDANCES.match(comment)):
            if (first := _numbers(stated[1].replace("!", " "))) is not None:
                self.impedances.append(first)
                self._impedances_go_on = True
        elif named := _PORT_NAME.match(comment):
            self.port_names[int(named[1])] = named[2].strip()
        elif defined := _WAVES.search(comment):
            self.waves = defined[1]


def _numbers(text: str) -> list[float] | None:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return None
