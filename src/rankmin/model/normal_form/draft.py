"""A model while it is being rewritten, with the record of what was done to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.program.operators import AffineOperator
from rankmin.core.tolerances import SOLVE_ROUND_OFF
from rankmin.model import internals
from rankmin.model.affine import AffineReader, leaves
from rankmin.model.direct import is_plain, lower_plain
from rankmin.model.magnitudes import slope_sizes
from rankmin.model.trees import variables_and_parameters

COMPARISONS = (cp.constraints.Equality, cp.constraints.Inequality)
MIRRORED = {"symmetric", "hermitian", "PSD", "NSD"}


class Change(Enum):
    """The kinds of rewriting, in the words of `explain`."""

    COMPARED = "wrote cones as comparisons"
    GATHERED = "gathered constraints from a loop"
    OPPOSITE = "made opposite inequalities an equation"
    DEFINED = "substituted the definition of"
    FOLDED = "folded the epigraph of"
    SUBSTITUTED = ""
    SUMMED = "gathered the terms of a sum"
    ROOTED = "wrote a bound on squares as one on a norm"


@dataclass(frozen=True, eq=False)
class Rewrite:
    """Some constraints gave way to others. Both lists are empty where the cost was rewritten."""

    change: Change
    before: Sequence[cp.Constraint] = ()
    after: Sequence[cp.Constraint] = ()
    variable: cp.Variable | None = None


@dataclass
class Draft:
    """Minimize `cost`, with rank terms on the `counted` expressions, under `constraints`.

    Attributes:
        removed: Variables with their values, in the variables that were left at their turn.
    """

    cost: cp.Expression
    counted: list[cp.Expression]
    constraints: list[Any]
    removed: list[tuple[cp.Variable, cp.Expression]] = field(default_factory=list)
    rewrites: list[Rewrite] = field(default_factory=list)

    def apply(self, rewrites: Sequence[Rewrite]) -> None:
        """Put each one's new constraints in the place of its first old one."""
        successors: dict[int, Sequence[Any]] = {}
        for rewrite in rewrites:
            successors |= {id(old): () for old in rewrite.before}
            successors |= {id(old): rewrite.after for old in rewrite.before[:1]}
        self.constraints = [
            new for old in self.constraints for new in successors.get(id(old), [old])
        ]
        self.rewrites += rewrites

    def remove(self, removals: Sequence[tuple[Rewrite, cp.Expression]]) -> bool:
        """Put values in the place of variables, and say whether any could go.

        One stays if CVXPY would no longer see convexity without it, or if a row would cancel.
        """
        values = {id(rewrite.variable): value for rewrite, value in removals}
        dropped = {id(old) for rewrite, _ in removals for old in rewrite.before}
        gone, needed, changed = set(values), set[int](), {}
        for root in (self.cost, *self.counted, *self.constraints):
            if id(root) in dropped or not (held := gone & set(map(id, variables_in(root)))):
                continue
            try:
                changed[id(root)] = new = internals.replaced(root, values)
                is_sound = new.is_convex() if root is self.cost else _is_sound(new)
            except (TypeError, ValueError):  # an atom that asks for an attribute, such as symmetry
                is_sound = False
            needed |= set() if is_sound else held
        needed |= {id(r.variable) for r, _ in removals if not all(map(_is_sound, r.after))}
        if needed:
            others = [removal for removal in removals if id(removal[0].variable) not in needed]
            return bool(others) and self.remove(others)
        self.cost = changed.get(id(self.cost), self.cost)
        self.counted = [changed.get(id(old), old) for old in self.counted]
        self.removed += [(r.variable, value) for r, value in removals if r.variable is not None]
        affected = (old for old in self.constraints if id(old) in changed)
        substitutions = [Rewrite(Change.SUBSTITUTED, [old], [changed[id(old)]]) for old in affected]
        self.apply([*(rewrite for rewrite, _ in removals), *substitutions])
        return True


def _is_sound(root: Any) -> bool:
    sides = root.args if isinstance(root, cp.Constraint) else [root]
    rows = [root.expr] if type(root) in COMPARISONS else sides
    return bool(root.is_dcp()) and not any(map(_may_cancel, rows))


def _may_cancel(expression: Any) -> bool:
    """Whether the terms of some affine entry cancel along a random direction, and leave round-off.

    With `d == P @ x` and columns that sum to zero, `sum(d) == 0` would become an equation in x
    whose coefficients are round-off, and nothing would show that any more.
    """
    held = list(leaves(expression))
    if not all(isinstance(leaf, cp.Variable) for leaf in held):
        return False
    rng, steps = np.random.default_rng(0), {}
    for variable in held:
        step = np.asarray(rng.uniform(1, 2, variable.shape))
        if variable.is_complex():
            step = step + 1j * rng.uniform(1, 2, variable.shape)
        mirrored = variable.ndim == 2 and internals.attribute_names(variable) & MIRRORED
        steps[id(variable)] = step + step.conj().T if mirrored else step

    def along(leaf: Any) -> AffineOperator:
        return AffineOperator(
            sparse.csr_array(np.reshape(steps[id(leaf)], (-1, 1))), np.zeros(leaf.size)
        )

    with np.errstate(all="ignore"):
        moved = np.abs(AffineReader(along, 1)(expression).linear(np.ones(1)))
        sizes = slope_sizes(expression, lambda variable: np.abs(steps[id(variable)]))
    cancelled = np.flatnonzero(moved < SOLVE_ROUND_OFF * sizes.ravel())
    return bool(len(cancelled)) and not is_zero(cp.vec(expression, order="C")[cancelled])


def is_zero(affine: Any) -> bool:
    """Whether its coefficients and its constant are exactly zero. False where that is not known."""
    if not is_plain([], [affine]):
        return False
    entries = lower_plain([], [*variables_in(affine), affine]).maps[-1]
    return not (entries.F.nnz or entries.g.any())


def variables_in(*roots: Any) -> list[cp.Variable]:
    return variables_and_parameters(roots)[0]
