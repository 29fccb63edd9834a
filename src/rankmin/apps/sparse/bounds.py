"""Proofs that a solution needs so many nonzeros."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rankmin.apps.common.matching import NO_BOUND, TooFar
from rankmin.apps.sparse.model import COLUMN_NOISE, Equations, squares
from rankmin.core.arrays import adjoint
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.proofs.subsets import SubsetBounds
from rankmin.core.subsets.design import least_squares_design
from rankmin.core.subsets.supports import FEW_ENTRIES, Allowance
from rankmin.core.tolerances import SUM_ROUND_OFF
from rankmin.methods.loops.tree import Tree

_MOST_GRAM_COLUMNS = 3000
_MOST_NODES, _MOST_WORK = 30_000, 1e8
_ZERO = 1e-14
# Singular values that fall smoothly into the round-off leave the span of the columns in doubt.
_CLEAR = 1e-11
_WORST_CONDITION = 1e3  # up to it, one margin for round-off serves all supports
_SHARP = 1e-8  # of a misfit: the margin that is too small to cost a proof


class Choice(NamedTuple):
    """The best columns, their misfit at most, and the misfit that no choice goes below."""

    misfit: float
    columns: list[int]
    least_misfit: float


def prove(equations: Equations, tol: float) -> LeastRank | TooFar:
    A, b = equations.A, equations.b
    size = float(np.linalg.norm(b))
    radius = (tol + SUM_ROUND_OFF) * size
    if size <= radius:
        return NO_BOUND
    left, values, right = np.linalg.svd(A, full_matrices=False)
    least_misfit = _distance_from_span(equations, left, values)
    if least_misfit > radius:
        return TooFar(
            least_misfit / size, reason="b is too far from every combination of the columns of A"
        )
    proofs = [LeastRank(1, reason="zero is too far")]
    if A.shape[1] <= _MOST_GRAM_COLUMNS:
        coherent = _by_coherence(A, b / size, radius / size)
        proofs.append(LeastRank(coherent, reason="the columns' coherence"))
    if len(values) == A.shape[1] and values[-1] > 1e-6 * values[0]:
        inverse = adjoint(right) / values
        weights = np.abs(inverse @ (adjoint(left) @ b)) ** 2
        spare = (np.sqrt(radius**2 - least_misfit**2) * (1 + 1e-6) + 1e-9 * size) ** 2
        needed = int((weights / squares(inverse, 1) > spare).sum())
        many = int((values[-1] ** 2 * np.cumsum(np.sort(weights)) > spare).sum())
        reason = "the cost of zeros in the least-squares solution"
        proofs.append(LeastRank(max(needed, many), reason=reason))
    return max(proofs, key=lambda proof: proof.rank)


def _distance_from_span(equations: Equations, left: np.ndarray, values: np.ndarray) -> float:
    """A lower bound on the misfit of any x, from the SVD of A, less what round-off may hide."""
    kept = values > _ZERO * values[0]
    if not kept.all() and ((values[kept] < _CLEAR * values[0]).any() or _hides_rows(equations)):
        return 0.0
    parts = adjoint(left[:, kept]) @ equations.b
    doubt = COLUMN_NOISE * values[0] * np.linalg.norm(parts / values[kept])
    return max(float(np.linalg.norm(equations.b - left[:, kept] @ parts) - doubt), 0.0)


def _hides_rows(equations: Equations) -> bool:
    """Whether some equations are in units so small that they pass for the others' round-off."""
    lengths = np.sqrt(squares(equations.A, 1))
    rows, lengths = equations.A[lengths > 0], lengths[lengths > 0]
    if not len(rows) or lengths.min() > 1e-3 * lengths.max():
        return False
    given, even = (np.linalg.svd(A, compute_uv=False) for A in (rows, rows / lengths[:, None]))
    return bool((even > _CLEAR * even[0]).sum() > (given > _ZERO * given[0]).sum())


def _by_coherence(A: np.ndarray, b: np.ndarray, radius: float) -> int:
    """k columns capture at most their products with b, over their least Gram eigenvalue."""
    overlaps = -np.sort(-np.abs(adjoint(A) @ A), axis=1)
    overlaps[:, 0] = 0
    least = 1 - np.cumsum(overlaps, axis=1).max(axis=0)  # by Gershgorin's discs
    captured = np.cumsum(-np.sort(-(np.abs(b.conj() @ A) ** 2)))
    return 1 + int((captured + 1e-10 < least * (1 - radius**2)).sum())


def can_enumerate(equations: Equations, count: int) -> bool:
    """Whether every choice of so many columns can be tried in about a second."""
    rows, columns = equations.A.shape
    nodes = math.comb(columns, count - 1) if count else 1
    return nodes <= _MOST_NODES and nodes * rows * columns <= _MOST_WORK


def best_columns(equations: Equations, count: int, clock: Clock) -> Choice:
    """The best choice of at most `count` columns: by branching, if they are few and far from
    dependent. Otherwise the fits with many columns rule out nothing, or are lost in round-off."""
    A = equations.A
    if count > 2 and A.shape[1] <= min(FEW_ENTRIES, len(A)):
        values = np.linalg.svd(A, compute_uv=False)
        if values[-1] * _WORST_CONDITION > values[0] and (fits := _fits(equations, count)):
            choice = _branched(fits, clock)
            if not 0 < _SHARP * choice.least_misfit < fits.margin:
                return choice
    return _enumerated(equations, count, clock)


def _fits(equations: Equations, count: int) -> SubsetBounds | None:
    """The engine's bounds on supports. A complex column is a pair of real ones."""
    A, b, entries = equations.A, equations.b, np.arange(equations.A.shape[1])
    owners = entries
    if np.iscomplexobj(A):
        A, owners = np.kron(A, [1, 1j]), entries.repeat(2)
        A, b = np.vstack([A.real, A.imag]), np.r_[b.real, b.imag]
    design = least_squares_design(A, -b, owners, Allowance.at_most(count, len(entries)), 0.0, True)
    return SubsetBounds.of(design, np.zeros(0), 1.0)


def _branched(bounds: SubsetBounds, clock: Clock) -> Choice:
    least, best = np.inf, list[int]()

    def keep(value: float, support: np.ndarray) -> None:
        nonlocal least, best
        least, best = value, support.tolist()

    tree = Tree(bounds.root, partial(bounds.expand, keep))
    tree.explore(lambda: least, clock)
    return Choice(least + 2 * bounds.margin, best, tree.bound)


def _enumerated(equations: Equations, count: int, clock: Clock) -> Choice:
    """Try every choice of at most `count` columns.

    Each column carries an estimate of its round-off, which grows as the chosen ones are projected
    out. What is left of a column is a new direction only if it is longer than that.
    """

    def below(rest: np.ndarray, noise: np.ndarray, first: int, left: int) -> Choice:
        """The last column of `rest` is the residual."""
        clock.check()
        lengths, residual = np.sqrt(squares(rest)), rest[:, -1]
        usable = np.flatnonzero(lengths[:-1] > noise[:-1])
        if not left or not len(usable):
            return Choice(lengths[-1] + noise[-1], [], lengths[-1] - noise[-1])
        units, tilts = rest[:, usable] / lengths[usable], noise[usable] / lengths[usable]
        parts = (residual.conj() @ units).conj()
        misfits = np.sqrt(squares(residual[:, None] - units * parts))
        # A tilted direction moves the misfit by a share of its part, and of the misfit itself.
        doubts = noise[-1] + tilts * (np.abs(parts) + tilts * misfits)
        place = (misfits + doubts).argmin()
        best = misfits[place] + doubts[place], [first + int(usable[place])]
        least_misfit = (misfits - doubts).min()
        for k, column in enumerate(usable[: max(len(usable) - left + 1, 1)] if left > 1 else ()):
            later = rest[:, column + 1 :]
            shares = units[:, k].conj() @ later
            grown = noise[column + 1 :] + tilts[k] * np.abs(shares)
            found = below(
                later - np.outer(units[:, k], shares), grown, first + column + 1, left - 1
            )
            best = min(best, (found.misfit, [first + int(column), *found.columns]))
            least_misfit = min(least_misfit, found.least_misfit)
        return Choice(*best, least_misfit)

    whole = np.column_stack([equations.A, equations.b])
    found = below(whole, COLUMN_NOISE * np.sqrt(squares(whole)), 0, count)
    return found._replace(
        least_misfit=0.0 if _hides_rows(equations) else max(float(found.least_misfit), 0.0)
    )
