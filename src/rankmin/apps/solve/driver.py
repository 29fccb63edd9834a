"""`solve`: the optimum of a semidefinite program, then the least rank near it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from rankmin.apps.answer import Answer
from rankmin.apps.arguments import as_count, as_number
from rankmin.apps.run import Options, Run
from rankmin.apps.solve.program import Sdp
from rankmin.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SdpPoint(Answer):
    """A feasible point of a semidefinite program.

    Attributes:
        rank: The total over the blocks that count.
        value: The program's objective there.
        ranks: That of each block that counts.
        optimum: The best objective that was verified, if `within` was given.
        x: The primal point. None on the dual side.
        matrices: Every block at the point; a diagonal one as a vector.
        singular_values: Those of each block that counts.
    """

    KEYS = ("rank", "value", "ranks", "optimum", "x")

    rank: int | None = None
    value: float | None = None
    ranks: tuple[int, ...] = ()
    optimum: float | None = None
    x: np.ndarray | None = None
    matrices: tuple[np.ndarray, ...] = ()
    singular_values: tuple[np.ndarray, ...] = ()

    def details(self) -> list[tuple[str, str]]:
        rows = [("by block", " + ".join(map(str, self.ranks)))] if 1 < len(self.ranks) < 30 else []
        rows.append(("value", f"{self.value:.10g}"))
        return rows if self.optimum is None else [*rows, ("optimum", f"{self.optimum:.10g}")]

    def to_dict(self) -> dict[str, Any]:
        blocks = {f"block_{k}": matrix for k, matrix in enumerate(self.matrices, 1)}
        return super().to_dict() | (blocks if self.x is None else {})


def solve(
    program: Any,
    matrices: Any = None,
    *,
    within: float | None = None,
    blocks: Iterable[int] | None = None,
    dual: bool = False,
    **options: Unpack[Options],
) -> SdpPoint:
    """Find x for which `x[0] F1 + x[1] F2 + ... - F0` is PSD and has the least rank.

    Args:
        program: From `rankmin.io.sdpa.read_sdpa`. Or the cost c, with `matrices`.
        matrices: For each block, the symmetric matrices F0, F1, ... stacked.
        within: Keep `c @ x` within this much of its least value, in its own units.
        blocks: Those whose rank counts, numbered from 1. By default all.
        dual: Work on the dual instead: PSD Y with `trace(Fi Y) = c[i]`, of high `trace(F0 Y)`.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The point, its ranks and its objective.
    """
    run = Run(**options)
    sdp = program if matrices is None else Sdp.of(program, matrices)
    if not isinstance(sdp, Sdp):
        raise InputError("solve takes c and the matrices; rankmin.io.sdpa.read_sdpa reads a file")
    every = range(1, len(sdp.sides) + 1)
    counted = sorted({as_count(k, "each of blocks", least=1) for k in blocks or every})
    if counted[-1] not in every:
        raise InputError(f"there is no block {counted[-1]}; they go from 1 to {len(every)}")
    gap = None if within is None else as_number(within, "within")

    from rankmin.model.problem import Problem
    from rankmin.model.terms import Minimize, card, rank

    objective, parts, constraints, x = sdp.side(dual)
    cost = -objective if dual else objective
    fields: dict[str, Any] = {}
    if gap is not None:
        pinned = [] if dual else [x[k] == value for k, value in sdp.far_values().items()]
        best = run.relax(Problem(Minimize(cost), [*constraints, *pinned]), share=0.6)
        if pinned and best.value is None:
            best, pinned = run.relax(Problem(Minimize(cost), constraints), share=0.6), []
        if best.value is None:
            return SdpPoint.from_result(best, run.journal)
        constraints, fields["optimum"] = [*constraints, cost <= best.value + gap], objective.value
        if (
            pinned
            or best.value_bound is None
            or best.value - best.value_bound > 1e-5 * abs(best.value) + gap
        ):
            fields["warnings"] = (
                "the optimum is the best value that was found, and is not proved",
            )
    total = sum((rank if parts[k - 1].ndim == 2 else card)(parts[k - 1]) for k in counted)
    result = run.solve(Problem(Minimize(total), constraints), warm_start=gap is not None)
    if result.status.verified:
        fields |= {name: getattr(result, name) for name in ("rank", "ranks", "singular_values")}
        fields |= {"value": float(objective.value), "x": None if x is None else x.value}
        fields["matrices"] = tuple(part.value for part in parts)
    return SdpPoint.from_result(result, run.journal, **fields)
