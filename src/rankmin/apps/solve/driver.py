"""`solve`: the optimum of a semidefinite program, then the least rank near it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.answer import Answer
from rankmin.apps.common.arguments import as_count, as_number
from rankmin.apps.common.run import Options, Run
from rankmin.apps.solve.program import Sdp
from rankmin.core.proofs.claims import LeastRank, Proof, Witness
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.journal import SHARE_USED_UP
from rankmin.model.result import Result

# A point that breaks the constraints a little may cost this share less than the optimum.
_UNDERSHOOT = 1e-6
_RANK_TOLERANCE = 1e-9
# Factors come first past this side, unless the blocks split into cliques no larger than this.
_LARGE_SIDE, _SMALL_CLIQUE = 150, 40
_PROVED_GAP = 1e-6
_UNPROVED = "the optimum is the best value that was found, and is not proved"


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


@blas_threads(1)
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
        **options: `method`, `seed`, `time_limit`, `solver`, `progress`, `executor` and `gap`.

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
    cost, chosen = -objective if dual else objective, [parts[k - 1] for k in counted]
    total = sum((rank if part.ndim == 2 else card)(part) for part in chosen)

    def read(result: Result | None) -> dict[str, Any]:
        point = {"value": float(objective.value), "x": None if x is None else x.value}
        return point | _ranks(result, chosen) | {"matrices": tuple(part.value for part in parts)}

    fields: dict[str, Any]
    if gap is None:
        result = run.solve(Problem(Minimize(total), constraints))
        witness = None if result.rank is None else Witness(result.rank)
        fields = {"stop_reason": result.stop_reason} | (read(result) if witness else {})
        return SdpPoint.ruled(run.journal, result.proofs, witness, **fields)

    def optimum(rules: list[Any]) -> Result:
        if run.solver is None and (most := _sufficient_rank(sdp, dual)):
            # A rank limit that excludes no value brings in the search on factors.
            limits = [rank(p) <= min(most, p.shape[0]) for p in parts if p.ndim == 2]
            limited = Problem(Minimize(cost), [*rules, *limits])
            found = run.solve(limited, share=0.6, method="auto", gap=_PROVED_GAP)
            if found.status is not Status.NOT_FOUND:
                return found
        return run.relax(Problem(Minimize(cost), rules), share=0.6)

    pinned = [] if dual else [x[k] == value for k, value in sdp.far_values().items()]
    best = optimum([*constraints, *pinned])
    if pinned and best.value is None:
        best, pinned = optimum(constraints), []
    if best.value is None:
        reason = SHARE_USED_UP if best.stop_reason == "time limit" else best.stop_reason
        return SdpPoint.ruled(run.journal, best.proofs, None, stop_reason=reason)
    fields, level = read(None) | {"optimum": float(objective.value)}, best.value + gap
    doubt = np.inf if best.value_bound is None else best.value - best.value_bound
    # Measured from the bound, the answer is proved to be near the optimum.
    margin = 1.01 * doubt if best.status is not Status.OPTIMAL and 0 < doubt < gap / 2 else 0.0
    close = cost <= level - margin
    result = run.solve(Problem(Minimize(total), [*constraints, close]), warm_start=True)
    if result.status.verified:
        fields |= read(result)
    proofs: list[Proof] = [proof for proof in result.proofs if isinstance(proof, LeastRank)]
    if (best.violation or margin) and result.lower_bound:
        # The level may be below the one that was asked for, so the bound must hold at a higher.
        level += _UNDERSHOOT * (abs(best.value) + sdp.cost_scale())
        least = min(result.lower_bound, fields["rank"])
        lower = [*constraints, cost <= level, total <= least - 1]
        refuted = least > 0 and _is_infeasible(Problem(Minimize(0), lower), run)
        proofs = [LeastRank(least, reason=result.bound_reason)] if refuted else []
    witness = Witness(fields["rank"])
    reached = -fields["value"] if dual else fields["value"]
    if reached < best.value - gap:  # the first stage stopped short
        fields["optimum"] = fields["value"]
    near = best.value_bound is not None and reached - best.value_bound <= gap
    if pinned or not (near or best.status is Status.OPTIMAL):
        # The point may be too far from the true optimum. With a value that nothing bounds, it is
        # not called optimal.
        witness, fields["warnings"] = Witness(witness.rank, reached), (_UNPROVED,)
    return SdpPoint.ruled(run.journal, proofs, witness, **fields)


def _sufficient_rank(sdp: Sdp, dual: bool) -> int | None:
    """One at which every objective value is reached; None where a conic solver is the quicker.

    On the dual side it is that of Barvinok (1995) and Pataki (1998).
    """
    side, count = max(sdp.sides), len(sdp.c)
    is_thin = 8 * count < side**2 if dual else count < side
    if side <= _LARGE_SIDE or not is_thin or sdp.largest_clique() <= _SMALL_CLIQUE:
        return None
    return math.isqrt(2 * count + 2) if dual else side


def _ranks(result: Result | None, blocks: list[Any]) -> dict[str, Any]:
    """Those of a search, or else of the blocks' values as they stand."""
    if result is not None:
        return {name: getattr(result, name) for name in ("rank", "ranks", "singular_values")}
    spectra = (np.linalg.eigvalsh(b.value) if b.ndim == 2 else b.value for b in blocks)
    values = tuple(-np.sort(-np.abs(spectrum)) for spectrum in spectra)
    ranks = tuple(
        int(np.sum(spectrum > _RANK_TOLERANCE * min(spectrum[0], 1))) for spectrum in values
    )
    return {"rank": sum(ranks), "ranks": ranks, "singular_values": values}


def _is_infeasible(problem: Any, run: Run) -> bool:
    """By the bounds, with next to no search."""
    from rankmin.methods.auto import Auto

    return run.solve(problem, share=0.5, method=Auto(effort=0.02)).status is Status.INFEASIBLE
