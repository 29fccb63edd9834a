"""A mode for tests, in which a second search tries to beat what the first has proved.

Nobody refutes a false bound once it has ended the search. With `RANKMIN_CHALLENGE` set to a number
of seconds, each search that claims anything is followed by one of that length to which no proof is
shown. A point of the second that contradicts a proof of the first gives a `RefutedProofWarning`.
The result is still that of the first search.
"""

import math
import os
from collections.abc import Callable, Iterable
from contextvars import ContextVar

from rankmin.core.proofs.claims import LeastRank, LeastValue, Proof, Witness
from rankmin.core.proofs.gate import survives
from rankmin.errors import InputError

VARIABLE = "RANKMIN_CHALLENGE"

_withheld = ContextVar("withheld", default=False)


def proofs_are_withheld() -> bool:
    """Whether the present search is a challenger, which must take no notice of any proof."""
    return _withheld.get()


def challenge(proofs: Iterable[Proof], search: Callable[[float], Witness | None]) -> None:
    """Test proofs against the best point that `search` finds in the seconds that it is given."""
    if not (setting := os.environ.get(VARIABLE)) or proofs_are_withheld():
        return
    try:
        seconds = float(setting)
    except ValueError:
        raise InputError(f"{VARIABLE} must be a number of seconds, not {setting!r}") from None
    if not (claims := list(filter(_says_something, proofs))):
        return
    token = _withheld.set(True)
    try:
        witness = search(seconds)
    finally:
        _withheld.reset(token)
    if witness is not None:
        for proof in claims:
            survives(proof, witness)


def _says_something(proof: Proof) -> bool:
    if isinstance(proof, LeastRank):
        return proof.rank > 0
    return not isinstance(proof, LeastValue) or math.isfinite(proof.value)
