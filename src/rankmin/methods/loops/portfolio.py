"""Share the work among kinds of try, in favour of those that have done well on this problem."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import partial

from rankmin.methods.local_searches import LocalSearch

_UNKNOWN_WORK = 1e3  # of a kind that has not run, so that it gets one try in a round
_FADING = 0.7


class Portfolio:
    """Its choices depend only on finished rounds, so an executor does not change them."""

    def __init__(self) -> None:
        self._credit: defaultdict[Hashable, float] = defaultdict(float)
        self._work: defaultdict[Hashable, float] = defaultdict(float)
        self._tries: Counter[Hashable] = Counter()

    def begin(self) -> None:
        """Start the accounts of work afresh, for other ranks. The credit stays."""
        self._work.clear()
        self._tries.clear()

    def round(self, kinds: Sequence[LocalSearch], size: int) -> list[LocalSearch]:
        """The next tries. A kind that is listed more often gets a larger share."""
        listed, by_key = Counter(map(_key, kinds)), {_key(kind): kind for kind in kinds}
        shares = {key: times * (1 + self._credit[key]) for key, times in listed.items()}
        spent, chosen = {key: self._work[key] for key in listed}, []
        for _ in range(size):
            key = min(listed, key=lambda kind: spent[kind] / shares[kind])
            spent[key] += self._work[key] / self._tries[key] if self._tries[key] else _UNKNOWN_WORK
            chosen.append(by_key[key])
        return chosen

    def charge(self, kind: LocalSearch, work: float) -> None:
        self._work[_key(kind)] += work
        self._tries[_key(kind)] += 1

    def reward(self, kind: LocalSearch, credit: float) -> None:
        for key in self._credit:
            self._credit[key] *= _FADING
        self._credit[_key(kind)] += credit


def _key(kind: LocalSearch) -> Hashable:
    return (kind.func, *map(id, kind.args)) if isinstance(kind, partial) else kind
