"""Replace a large matrix variable of low rank by the few entries that the model reads.

A matrix of that rank with those entries is a value of the variable, so nothing is lost.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import dense, peak, row_lengths
from rankmin.model import internals
from rankmin.model.building import as_number
from rankmin.model.normal_form.readings import NotSparse, Readings
from rankmin.model.sampled import Sampled
from rankmin.model.terms import Counted, Minimize, RankLimit, RankSum, Term, distinct_terms
from rankmin.model.trees import variables_and_parameters

# Up to so many entries, the bounds and the searches that need a whole matrix are worth their cost.
_MOST_DENSE, _MOST_DENSE_WITH_FIXED_ENTRIES = 4_000_000, 40_000
_READ_SHARE, _RANK_SHARE = 0.1, 0.1

Parts = tuple[Minimize, list[RankLimit], list[Any]]


def with_sampled_variables(parts: Parts) -> tuple[Parts, list[Any]]:
    """The problem in sampled matrices, and those of the constraints that are left to verify.

    The others ask for a PSD variable, which its factor makes it.
    """
    stated = parts[2]
    for term in distinct_terms(parts[0], parts[1]):
        if (rank := _low_rank(term, parts)) is None:
            continue
        variable: Any = term.expression
        try:
            parts = _sampled(variable, rank, parts)
        except NotSparse:
            continue
        stated = [one for one in stated if not _holds_psd(one, variable)]
    return parts, stated


def _low_rank(term: Term, parts: Parts) -> int | None:
    """The limit on a large real variable that is in no other term, and whose rank has no price."""
    variable, (objective, bounds, _) = term.expression, parts
    if not isinstance(variable, cp.Variable) or variable.size <= _MOST_DENSE_WITH_FIXED_ENTRIES:
        return None
    others = [one.expression for one in distinct_terms(objective, bounds) if one.key != term.key]
    if (
        term.counted is not Counted.RANK
        or term.sampled is not None
        or "lift_definition" in vars(variable)
        or any(one.key == term.key for _, one in objective.minimized.terms)
        or any(one is variable for one in variables_and_parameters(others)[0])
    ):
        return None
    rank = np.inf
    for excess in (bound.excess for bound in bounds):
        weight = sum(as_number(w) for w, one in excess.terms if one.key == term.key)
        rank = min(rank, -as_number(excess.rest) / weight) if weight > 0 else rank
    return int(rank + 1e-9) if 1 <= rank <= _RANK_SHARE * min(variable.shape) else None


def _holds_psd(constraint: Any, variable: cp.Variable) -> bool:
    """Whether a constraint is `variable >> 0`."""
    if type(constraint) is not cp.constraints.PSD:
        return False
    parts = constraint.expr.args if internals.is_sum(constraint.expr) else [constraint.expr]
    others = [part for part in parts if part is not variable]
    is_zero = (part.is_constant() and not peak(dense(part.value)) for part in others)
    return len(others) < len(parts) and all(is_zero)


def _sampled(variable: cp.Variable, rank: int, parts: Parts) -> Parts:
    objective, bounds, stated = parts
    attributes, cost = internals.attribute_names(variable), objective.minimized.cost
    constraints = [one for one in stated if not _holds_psd(one, variable)]
    psd = "PSD" in attributes or len(constraints) < len(stated)
    # At rank one a PSD matrix is a lift, whose own stages read every entry.
    if attributes not in (({"PSD"}, {"symmetric"}) if psd else (set(),)) or (psd and rank == 1):
        raise NotSparse
    is_huge = variable.size > _MOST_DENSE
    if not (is_huge or (psd and cost.is_affine() and not cost.is_constant())):
        raise NotSparse
    readings = Readings(variable, int(_READ_SHARE * variable.size))
    for constraint in constraints:
        readings.add(constraint)
    if not (is_huge or _only_fix_entries(constraints, readings)):
        raise NotSparse
    readings.add(cost)
    matrix, substitutes = _in_entries(readings, psd, rank)
    term = Term(matrix.entries, Counted.RANK, matrix, written=variable)

    def restated(ranks: RankSum) -> RankLimit:
        terms = tuple((w, term if t.expression is variable else t) for w, t in ranks.terms)
        return RankLimit(RankSum(terms, ranks.rest))

    minimized = RankSum(objective.minimized.terms, internals.replaced(cost, substitutes))
    return (
        objective.with_minimized(minimized),
        [restated(bound.excess) for bound in bounds],
        [internals.replaced(constraint, substitutes) for constraint in constraints],
    )


def _only_fix_entries(constraints: list[Any], readings: Readings) -> bool:
    """Whether each constraint gives values to some entries, which the sparse certificate suits."""
    for constraint in constraints:
        moving = [side for side in constraint.args if not side.is_constant()]
        if type(constraint) is not cp.constraints.Equality or len(moving) != 1:
            return False
        node = moving[0]
        while id(node) not in readings.found and internals.only_picks(node):
            node = node.args[0]
        if id(node) not in readings.found:
            return False
    return all(row_lengths(weights).max() == 1 for _, weights in readings.found.values())


def _in_entries(readings: Readings, psd: bool, rank: int) -> tuple[Sampled, dict[int, Any]]:
    """The sampled matrix, and by id each expression of the readings in terms of its entries."""
    variable, found = readings.variable, list(readings.found.values())
    height, width = variable.shape
    read = np.concatenate([np.zeros(0, int), *(weights.indices for _, weights in found)])
    rows, columns = np.divmod(read, width)
    if psd:
        read = np.minimum(rows, columns) * width + np.maximum(rows, columns)
    cells, places = np.unique(read, return_inverse=True)
    if not 0 < len(cells) <= readings.most:
        raise NotSparse
    entries, substitutes = cp.Variable(len(cells)), {}
    ends = np.cumsum([len(weights.indices) for _, weights in found])
    for (node, weights), unknowns in zip(found, np.split(places, ends), strict=False):
        shape = node.size, len(cells)
        matrix = sparse.csr_array((weights.data * 1.0, unknowns, weights.indptr), shape, copy=True)
        matrix.sum_duplicates()
        substitutes[id(node)] = cp.reshape(cp.Constant(matrix) @ entries, node.shape, order="C")
    rows, columns = np.divmod(cells, width)
    sampled = Sampled(entries, rows, columns, (height, width), psd, variable=variable, rank=rank)
    return sampled, substitutes
