"""`embed`: from its arguments to the answer."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_count, as_number, listed, tol_or_rank
from rankmin.apps.common.matching import Matched, match
from rankmin.apps.common.run import Options, Run
from rankmin.apps.embed.anchors import Anchors, as_anchors
from rankmin.apps.embed.answer import Embedding
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.feasibility import meet
from rankmin.apps.embed.flaps import loose_points
from rankmin.apps.embed.pairs import Pairs, as_pairs
from rankmin.apps.embed.problem import Placing
from rankmin.apps.embed.robust import concentration
from rankmin.apps.embed.survey import Survey, locate
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError

_MOST_DOUBTED = 200_000


@blas_threads(1)
def embed(
    distances: Any = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    lower: Any = None,
    upper: Any = None,
    slack: float = 0.0,
    weights: Any = None,
    pairs: Any = None,
    norm: str = "fro",
    lipschitz: float | None = None,
    ordinal: float | None = None,
    squared: bool = False,
    symmetrize: bool = False,
    outliers: float = 0.0,
    anchors: Any = None,
    **options: Unpack[Options],
) -> Embedding:
    """Find points in the fewest dimensions whose distances meet all the given conditions.

    D stands for their squared distances, and D_hat for those of the data.

    Args:
        distances: A square array or labelled DataFrame, with NaN for the unknown; the output of
            `pdist`; a SciPy sparse array; `(i, j, values)`; or a DataFrame with the columns `i`,
            `j` and any of `distance`, `lower`, `upper` and `weight`.
        tol: Asks for `norm(D - D_hat) <= tol * norm(D_hat)` over the known pairs.
        rank: In place of `tol`, the dimension at which to find the least error. With `ordinal`,
            `lipschitz` or only bounds, the dimension in which to meet those.
        lower: Bounds on the distances, in the form of `distances`, or one number for all pairs
            that have other data.
        upper: The same from above.
        slack: Widens every bound by this much.
        weights: The weight of each pair's squared misfit; 1 by default.
        pairs: `(i, j)`, the labels of the pairs for which the arguments above list one value each.
        norm: `fro` or `spectral`.
        lipschitz: The most that `log(D / D_hat)` may vary over the pairs.
        ordinal: Use only the order of the distances. D may miss it by this share of its mean, as
            a root mean square; 0 keeps it strictly.
        squared: The distances and bounds are given as their squares.
        symmetrize: Average a pair's two entries where they differ.
        outliers: The share of the pairs that may be ignored, below 0.5. They then count in neither
            norm, and need not meet their bounds.
        anchors: The coordinates of some points, as a dict or a DataFrame by label. The answer is
            in these coordinates, and by default in as many dimensions.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The labelled points, with a proved bound on the dimension.
    """
    run = Run(**options)
    if norm not in ("fro", "spectral"):
        raise InputError(f"norm must be fro or spectral, not {norm!r}")
    given = {"distance": distances, "lower": lower, "upper": upper, "weight": weights}
    known = as_pairs(given, pairs, symmetrize)
    if squared:
        roots = {key: np.sqrt(np.maximum(getattr(known, key), 0)) for key in list(given)[:3]}
        known = replace(known, **roots)
    lipschitz = None if lipschitz is None else min(as_number(lipschitz, "lipschitz"), 100.0)
    ordinal = None if ordinal is None else as_number(ordinal, "ordinal")
    shapes = lipschitz is not None or ordinal is not None
    measured = not np.isnan(known.distance).all()
    if not measured and (shapes or tol is not None):
        raise InputError("tol, lipschitz and ordinal need distances; bounds take a slack")
    conditions = Conditions.of(
        known, as_number(slack, "slack"), lipschitz, ordinal, tol is not None
    )
    share, fixed, doubts = as_number(outliers, "outliers"), as_anchors(anchors, known.labels), []
    if share or fixed.width:
        _check_survey(share, measured and conditions.any, norm, run)
        if measured:
            default = fixed.width if fixed.width and tol is None and rank is None else rank
            tol, rank = tol_or_rank(tol, default)
        if rank is not None and as_count(rank, "rank") < fixed.width:
            raise InputError(f"rank is {rank}, but the anchors have {fixed.width} coordinates")
        outcome = locate(Survey(known, conditions, fixed, share, tol, run.clock), run, rank)
        if measured and not share:
            doubts = _doubts(Placing(known, conditions, norm, True, tol, run.clock), outcome, run)
    elif tol is not None or (measured and not shapes):
        tol, rank = tol_or_rank(tol, rank)
        task = Placing(known, conditions, norm, run.automatic, tol, run.clock)
        outcome = match(task, run, rank)
        doubts = [] if conditions.any else _doubts(task, outcome, run)
    else:
        outcome = meet(known, conditions, None if rank is None else as_count(rank, "rank"), run)
    points, fields = outcome.model, outcome.fields
    cautions = _cautions(known, points, fixed, fields.get("outliers", ()))
    fields["warnings"] = (*fields.get("warnings", ()), *cautions, *doubts)
    if points is not None:
        squares = known.squares(points)
        fields |= {"dimension": points.shape[1], "points": points}
        fields["distortion"] = None if lipschitz is None else conditions.distortion(squares)
        fields["disorder"] = None if ordinal is None else conditions.disorder(squares)
    return Embedding.ruled(
        run.journal, outcome.proofs, outcome.witness, labels=known.labels, pairs=known, **fields
    )


def _check_survey(share: float, mixed: bool, norm: str, run: Run) -> None:
    if share >= 0.5:
        raise InputError(f"outliers is a share below 0.5, such as 0.02 for 2%, not {share:g}")
    if mixed or norm != "fro" or not run.automatic:
        raise InputError(
            "outliers and anchors take distances or bounds, but not both, and do not combine with "
            "lipschitz, ordinal, the spectral norm or a method other than auto"
        )


def _doubts(task: Placing, outcome: Matched[np.ndarray], run: Run) -> list[str]:
    """Say so if a few pairs hold most of the error."""
    points, found = outcome.model, None
    if points is not None:
        found = concentration(task.pairs, task.stress.roots, points)
    unexplained = points is None or (points.shape[1] > 3 and task.tol is not None)
    affordable = len(task.pairs.first) <= _MOST_DOUBTED and not run.journal.cut_short
    if unexplained and not found and affordable:
        # Further dimensions absorb wrong distances, which stand out in a fit with few.
        with run.journal.guard():
            for width in range(2, min(3, task.full_rank) + 1):
                points = task.refine(width, None, 0, np.random.default_rng(run.seed))
                if found := concentration(task.pairs, task.stress.roots, points):
                    break
    if not found or points is None:
        return []
    worst = task.pairs.name(int(np.abs(task.stress.at(points).residual).argmax()))
    return [
        f"{found[0]:,} of the pairs, above all {worst}, hold {found[1]:.0%} of the squared error "
        f"in {points.shape[1]} dimensions; if some distances are wrong, ignore them with "
        "outliers (--outliers 0.03)"
    ]


def _cautions(
    pairs: Pairs, points: np.ndarray | None, anchors: Anchors, outliers: tuple[tuple[Any, Any], ...]
) -> list[str]:
    cautions, groups = anchors.cautions(0 if points is None else points.shape[1]), pairs.groups()
    if anchors.width:
        # Anchors join their parts of the graph.
        held = np.isin(groups, groups[anchors.numbers])
        groups = np.unique(np.where(held, -1, groups), return_inverse=True)[1]
    if groups.max():
        apart = [pairs.labels[k] for k in np.flatnonzero(groups != np.bincount(groups).argmax())]
        cautions.append(
            f"the distance graph is disconnected: no known distances join {listed(apart)} "
            f"to the rest, so the {groups.max() + 1} groups are placed arbitrarily"
        )
    if points is not None and pairs.count > points.shape[1] + 1:
        used, number = np.ones(len(pairs.first)), {name: k for k, name in enumerate(pairs.labels)}
        keys = [number[i] * pairs.count + number[j] for i, j in outliers]
        used[np.isin(pairs.first * pairs.count + pairs.second, keys)] = np.nan
        if loose := loose_points(pairs.table(used), anchors.numbers, points.shape[1]):
            names = listed([pairs.labels[k] for k in loose])
            cautions.append(f"too few distances are known to fix the place of {names}")
    return cautions
