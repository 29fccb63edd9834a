"""Points that meet the conditions alone: minimize rank(Gram) with no error to measure."""

from typing import Any

import numpy as np

from rankmin.apps.common.matching import NO_BOUND, Matched
from rankmin.apps.common.run import Run
from rankmin.apps.embed.anchors import as_anchors
from rankmin.apps.embed.bounds import APART, contradiction
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.model import principal
from rankmin.apps.embed.nonmetric import nonmetric
from rankmin.apps.embed.pairs import Pairs
from rankmin.apps.embed.survey import Survey, locate
from rankmin.core.proofs.claims import Infeasibility, LeastRank, Witness

# Beyond this many pairs, the engine takes minutes to give up a dimension that an order rules out.
_MOST_ORDERED_FOR_AUTO = 1000
_SPACE, _CHAIN_POINTS = 3, range(100, 1000)


def meet(
    pairs: Pairs, conditions: Conditions, dimension: int | None, run: Run
) -> Matched[np.ndarray]:
    """The conditions alone, with no error to measure."""
    if proof := contradiction(pairs, conditions):
        return Matched(None, (proof,), None, _advice(conditions))
    if not conditions.narrowed:
        start = _chain(pairs, conditions, run) if dimension in (None, _SPACE) else None
        found = _by_engine(pairs, conditions, dimension, start, run)
        return _in_space(pairs, conditions, found, run) if dimension is None else found
    spread = conditions.lower.any() or (not conditions.floating and np.nansum(pairs.distance))
    bound, points = APART if spread else NO_BOUND, None
    if run.automatic and not conditions.floating and conditions.lipschitz is None:
        with run.journal.guard():
            points = nonmetric(pairs, conditions, dimension, run.journal)
    small = len(pairs.first) <= _MOST_ORDERED_FOR_AUTO
    fields: dict[str, Any] = {}
    if points is None or (dimension is None and small and points.shape[1] > bound.rank):
        # The engine's problem has steps of our own, so only its points count.
        found = _by_engine(pairs, conditions, dimension, points, run)
        if points is None or (found.model is not None and found.model.size < points.size):
            points = found.model
        fields["warnings"] = found.fields.get("warnings", ())
    return Matched(points, (bound,), None if points is None else Witness(points.shape[1]), fields)


def _survey(pairs: Pairs, conditions: Conditions, run: Run) -> Survey:
    return Survey(pairs, conditions, as_anchors(None, pairs.labels), 0.0, None, run.clock)


def _chain(pairs: Pairs, conditions: Conditions, run: Run) -> np.ndarray | None:
    """Points in space that meet few but narrow bounds, such as a molecule's, if they are found."""
    narrow = np.count_nonzero(conditions.lower >= 0.9 * conditions.upper)
    sparse = 2 * pairs.count <= narrow <= len(pairs.first) <= 7 * pairs.count
    plain = run.automatic and conditions.lipschitz is None
    if plain and sparse and pairs.count in _CHAIN_POINTS:
        survey, rng = _survey(pairs, conditions, run), np.random.default_rng(run.seed)
        with run.journal.guard():
            for _ in range(2):
                if (found := survey.built_up(_SPACE, rng)) and found.verified:
                    return found.model.points
    return None


def _in_space(
    pairs: Pairs, conditions: Conditions, found: Matched[np.ndarray], run: Run
) -> Matched[np.ndarray]:
    """Search again in three dimensions, if a few more were found and no proof asks for them.

    Most measured distances come from space. A chain of atoms has many mirrored parts there, which
    a search over mirror images sorts out more often than the engine does.
    """
    least = max((p.rank for p in found.proofs if isinstance(p, LeastRank)), default=0)
    near = found.model is not None and least <= _SPACE < found.model.shape[1] <= _SPACE + 2
    if not near or not run.automatic or run.journal.cut_short or conditions.lipschitz is not None:
        return found
    flat = locate(_survey(pairs, conditions, run), run.brief(), _SPACE)
    return found if flat.model is None else Matched(flat.model, found.proofs, flat.witness, {})


def _by_engine(
    pairs: Pairs, conditions: Conditions, dimension: int | None, start: np.ndarray | None, run: Run
) -> Matched[np.ndarray]:
    from rankmin.apps.embed.gram import Gram
    from rankmin.methods.starts.layouts import by_shortest_paths
    from rankmin.model.hooks import Hooks
    from rankmin.model.problem import Problem
    from rankmin.model.terms import Minimize, rank

    gram = Gram(pairs, whole=not run.automatic)
    constraints = [*gram.constraints, *conditions.constraints(gram.squares)]
    constraints += [] if dimension is None else [rank(gram.matrix) <= dimension]
    if start is None and conditions.ordinal is not None:
        start = by_shortest_paths(pairs.table(pairs.distance), dimension or 4)
    starts = [] if start is None else [gram.values(start)]

    def accept(ranks: tuple[int, ...]) -> bool:
        return conditions.hold(pairs.squares(principal(gram.points(ranks[0]))))

    hooks = Hooks(starts, accept=accept)
    objective = Minimize(rank(gram.matrix) if dimension is None else 0)
    result = run.solve(Problem(objective, constraints), hooks=hooks)
    proofs = tuple(p for p in result.proofs if isinstance(p, LeastRank | Infeasibility))
    fields: dict[str, Any] = {"stop_reason": result.stop_reason}
    if result.status.verified:
        points = principal(gram.points(result.rank or 0))
        if conditions.hold(pairs.squares(points)):
            return Matched(points, proofs, Witness(points.shape[1]), fields)
    return Matched(None, proofs, None, fields | _advice(conditions))


def _advice(conditions: Conditions) -> dict[str, Any]:
    text = "some bounds are exact; if they are rounded, allow a slack (--slack) of their last digit"
    return {"warnings": (text,)} if (conditions.lower == conditions.upper).any() else {}
