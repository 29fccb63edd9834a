"""Which local searches the search over ranks tries at given ranks, and when it gives up."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.engine import Engine
from rankmin.methods import local_searches as local
from rankmin.methods.joint import thresholded
from rankmin.methods.local_searches import LocalSearch
from rankmin.methods.loops.budget import Budget
from rankmin.methods.starts import Initializer, persistence_at

# Ranks that keep failing get the first number of nominal seconds, or the second as a multiple of
# the work so far, whichever is more. They are given up sooner when the third number of tries have
# ended at one residual, to the share in the fourth.
_WITHOUT_ANSWER = (6.0, 3.0, 12, 0.01)  # any answer is worth far more than a lower one
_ISOLATED = (4.0, 2.0, 12, 0.01)  # a point with more equations than unknowns has a small basin
_AT_THE_BOUND = (2.0, 2.0, 20, 0.01)  # success would be a proof too
_WITH_EQUALITIES = (1.5, 2.0, 6, 0.01)  # equalities make many local minima
_USUAL = (0.6, 1.5, 4, 0.02)
_BENIGN = (0.6, 1.5, 2, 0.08)  # a second try that gains nothing is evidence


def kinds(
    engine: Engine, initializers: Sequence[Initializer], ranks: Array, varied: bool = False
) -> tuple[list[LocalSearch], list[LocalSearch]]:
    """The local searches for given ranks: those to try once, and those to repeat."""
    informed: list[LocalSearch] = [partial(local.initialized, one) for one in initializers]
    first = [local.truncated, *informed, local.squeezed]
    repeated = [local.restarted, local.annealed]
    if engine.program.counts_entries:
        # An entry is in or out, so there is little to squeeze, and a random support is hopeless.
        first, repeated = first[:-1], [local.annealed]
    elif engine.program.chooses_groups_or_ranks:
        first, repeated = (
            first[:-1],
            [thresholded, local.annealed if engine.suits_trailing else local.descended],
        )
    elif engine.suits_trailing:
        first.remove(local.squeezed)  # it would only repeat the truncation
    else:
        first.insert(1 + len(informed), local.descended)
        repeated.insert(0, local.descended)
    if varied:
        repeated.append(local.detoured)
        if all(block.full_rank > 1 for block in engine.program.blocks):
            repeated += [local.descended, local.perturbed]
            repeated += [local.symmetric] * any(block.is_psd for block in engine.program.blocks)
    # One that has no start for these ranks would spend its share of the work on nothing.
    informed = [kind for kind, one in zip(informed, initializers, strict=True) if one.suits(ranks)]
    if persistence_at(initializers, ranks):
        informed *= 4
    return first, [*repeated, *informed * len(repeated)]


def budget(
    engine: Engine,
    initializers: Sequence[Initializer],
    ranks: Array,
    best: Array | None,
    spent: float,
    effort: float,
    decisive: bool = False,
) -> Budget:
    """For ranks below the `best` so far, after `spent` nominal seconds. They are `decisive` if they
    meet the bound."""

    def of(work: float, multiple: float, repeats: float, tolerance: float) -> Budget:
        return Budget(effort * max(work, multiple * spent), effort * repeats, tolerance)

    if asked := persistence_at(initializers, ranks):
        # Tries at isolated points all fail alike, so that says nothing.
        least, multiple = _WITHOUT_ANSWER[:2] if best is None else (0.0, 0.0)
        return of(max(asked, least), multiple, np.inf, 0.0)
    if best is None:
        return of(*_WITHOUT_ANSWER)
    if not ranks.any():
        return Budget(0.0, 1, 0.0, tries=1)  # at rank zero the problem is convex
    if engine.overdetermined(best):
        # A solution of more equations than unknowns is no accident, and a lower one hardly exists.
        tries = 1 if engine.program.counts_entries and effort <= 1 else 2
        return Budget(0.3 * effort * spent * (effort > 1), 2 * effort, 0.01, tries)
    if engine.overdetermined(ranks):
        return of(*_ISOLATED)
    # Where many blocks share inequalities, the bound is more often short than the search.
    if decisive and (engine.has_equalities or len(engine.program.weights) <= 2):
        return of(*_AT_THE_BOUND)
    if engine.has_equalities or not engine.is_benign:
        return of(*(_WITH_EQUALITIES if engine.has_equalities else _USUAL))
    hasty = of(*_BENIGN)
    hasty.only_gains = True
    return hasty
