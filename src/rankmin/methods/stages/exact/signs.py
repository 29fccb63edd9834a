"""Branch and bound for a quadratic cost of signs. A node fixes some; the last few are listed."""

from collections.abc import Callable

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.binary import BinaryProgram
from rankmin.core.proofs.signs import sign_bound
from rankmin.core.tolerances import PRODUCT_ROUND_OFF, SUM_ROUND_OFF
from rankmin.methods.loops.tree import Parts, cutoff, explore, sharing
from rankmin.methods.search import Search

_LISTED = 12
_MOST_CURVED_ROWS = 16  # more are mostly products of the linear ones
_SLACK = 1e-7


class SignTree:
    """A node has 1 for the anchor, and then 1, -1 or 0 for each sign, where 0 leaves it open.

    `offer` takes a 0/1 choice, and says whether it is verified. A positive `step` divides
    every coefficient of the cost, so that bounds can be rounded up.
    """

    def __init__(
        self,
        search: Search,
        binary: BinaryProgram,
        offer: Callable[[Array], bool],
        step: float = 0.0,
    ) -> None:
        self.step = step
        self.search, self.binary, self.offer = search, binary, offer
        self.cost, self.rows = binary.in_signs(binary.cost, 0.0), _row_forms(binary)
        self.size = float(np.abs(self.cost).sum())
        self.offset = binary.offset - PRODUCT_ROUND_OFF * self.size
        listed = min(_LISTED, binary.count)
        bits = np.arange(2**listed)[:, None] >> np.arange(listed) & 1
        self.table = np.c_[np.ones(len(bits)), 2.0 * bits - 1]

    def run(self, most_work: float) -> None:
        root = np.eye(1, self.binary.count + 1, dtype=np.int8)[0]
        explore(self.search, root, self._expand, most_work)

    def _expand(self, node: Array, level: float) -> tuple[Parts[Array], float]:
        free = np.flatnonzero(node == 0)
        basis = np.c_[node, np.eye(len(node))[:, free]]
        cost, rows = basis.T @ self.cost @ basis, basis.T @ self.rows @ basis
        if len(free) <= _LISTED:
            return [(self._least(self.table, basis, cost, rows), None)], 3e-4 * (1 + len(rows))
        ceiling = 2 * self.size  # no choice costs this much
        enough = min(self._rounded_up(level) - 0.99 * self.step - self.offset, ceiling)
        bound, X, steps = sign_bound(cost, rows, enough + 1e-10 * self.size)
        work = steps * (1e-4 + 2e-9 * len(cost) ** 3) * (1 + len(rows) / 4)
        if bound >= enough:
            return [
                (np.inf if bound >= ceiling else self._rounded_up(bound + self.offset), None)
            ], work
        self._least(np.where(X * X[:, :1] < 0, -1.0, 1.0), basis, cost, rows)
        weights = np.linalg.norm(cost - np.diag(cost.diagonal()), axis=1) + 1e-9 * self.size
        entry, parts = free[np.argmax((weights * (1.2 - np.abs(X[0])))[1:])], []
        for sign in (1, -1):
            parts.append(node.copy())
            parts[-1][entry] = sign
        return sharing(self._rounded_up(bound + self.offset), parts), work

    def _rounded_up(self, value: float) -> float:
        if not self.step or not np.isfinite(value):
            return value
        steps = np.ceil((value - self.binary.offset) / self.step - 1e-3)
        return float(self.offset + steps * self.step - SUM_ROUND_OFF * self.size)

    def _least(self, choices: Array, basis: Array, cost: Array, rows: Array) -> float:
        """Offer the best of these choices. No point among them costs less than the result."""
        values = np.einsum("ki,ki->k", choices @ cost, choices) + self.offset
        wanted = values < cutoff(self.search)
        least, kept = values[~wanted].min(initial=np.inf), np.flatnonzero(wanted)
        for row in rows:
            kept = kept[np.einsum("ki,ki->k", choices[kept] @ row, choices[kept]) <= 0]
        for k in kept[np.argsort(values[kept])]:
            self.search.clock.check()
            z = ((basis @ choices[k])[1:] + 1) / 2
            if not self.binary.broken(z, np.zeros(0)).any():
                least = min(least, values[k])
                if self.offer(z):
                    break
        return float(least)


def _row_forms(binary: BinaryProgram) -> Array:
    """Forms that are at most zero at every point. A linear equation is tighter as its square."""
    used, side, forms = ~binary.idle, binary.count + 1, []
    if (used & binary.curved).sum() > _MOST_CURVED_ROWS:
        used = used & ~binary.curved
    for row in np.flatnonzero(used):
        form = binary.in_signs(binary.A[[row]].toarray().ravel(), -binary.b[row])
        if binary.equality[row] and not binary.curved[row]:
            slopes = np.r_[form[0, 0], 2 * form[0, 1:]]
            forms.append(np.outer(slopes, slopes))
        else:
            forms += [form, -form] if binary.equality[row] else [form]
    stack = np.reshape(forms, (-1, side, side))
    stack[:, 0, 0] -= _SLACK
    return stack / np.linalg.norm(stack, axis=(1, 2), keepdims=True)
