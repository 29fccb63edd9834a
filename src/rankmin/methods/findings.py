"""What one search has established: its best points, and its proofs."""

from dataclasses import dataclass, field

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Program
from rankmin.core.program.check import Verdict
from rankmin.core.proofs.challenge import proofs_are_withheld
from rankmin.core.proofs.claims import Infeasibility, LeastRank, LeastValue, Proof, Witness
from rankmin.core.proofs.gate import allowed_gap
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.tolerances import SUM_ROUND_OFF

_KEPT_POINTS = 4
_SMALL = 1e-4  # of the value
_SLACK = 1e-8  # of that scale: what a point gains by using up the tolerance on the constraints


@dataclass
class Findings:
    """The bounds here steer the search. Only the gate turns them into a result's.

    Attributes:
        points: The last few verified points, each better than the one before.
        rank_bounds: The ranks that no point goes below.
        cost_bound: On the cost, without the rank terms.
        infeasibility: The proof that there is no point.
        ray: A point, and a direction from it along which the cost falls without end.
        refuted: The bounds that a verified point has contradicted.
        examined_ranks: The ranks of the pieces that a proof has been aimed at.
    """

    program: Program
    points: list[Verdict] = field(default_factory=list)
    infeasibility: Infeasibility | None = None
    ray: tuple[Array, Array] | None = None
    refuted: list[Proof] = field(default_factory=list)
    examined_ranks: set[tuple[int, ...]] = field(default_factory=set)

    def __post_init__(self) -> None:
        program = self.program
        self.rank_bounds, self._rank_proofs = RankBounds.of(program), list[RankBounds]()
        self._plain_cost = LeastValue(program.offset, reason="there is no cost")
        self._listens = not proofs_are_withheld()
        if program.has_cost:
            least = program.least_cost if self._listens else -np.inf
            self._plain_cost = LeastValue(least, reason="the cost's sign")
        self._cost, self._value = self._plain_cost, LeastValue(-np.inf, reason="")

    @property
    def best(self) -> Verdict | None:
        return self.points[-1] if self.points else None

    @property
    def cost_bound(self) -> float:
        return self._cost.value

    @property
    def least_value(self) -> LeastValue:
        priced = self.rank_bounds.least(self.program.weights)
        reasons = [self._cost.reason] * self.program.has_cost + [self.rank_bounds.reason] * bool(
            priced
        )
        added = LeastValue(self._cost.value + priced, reason="; ".join(reasons))
        return max(added, self._value, key=lambda proof: proof.value)

    @property
    def value_bound(self) -> float:
        return self.least_value.value

    @property
    def tangent_gain(self) -> float:
        """What the best point may gain by its violation of curved cones that only just touch.

        There a point can be as far from the set as the root of its violation.
        """
        program, best = self.program, self.best
        if best is None or not best.violation or program.cones.size == program.cones.linear:
            return 0.0
        slope = program.cost + (program.smooth(best.point.x)[1] if program.smooth else 0)
        return float(np.sqrt(10 * best.violation) * np.linalg.norm(slope))

    @property
    def standing(self) -> float:
        """A number that rises with every bound."""
        if self.infeasibility is not None or self.ray is not None:
            return np.inf
        return float(np.arcsinh(max(self.value_bound, -1e300))) + self.rank_bounds.total

    def proofs(self) -> list[Proof | None]:
        least_rank = LeastRank(self.rank_bounds.total, reason=self.rank_bounds.reason)
        return [least_rank, self.least_value, self.infeasibility]

    def raise_rank_bounds(self, bounds: RankBounds) -> None:
        if bounds.total and self._listens:
            self._rank_proofs.append(bounds)
            self.rank_bounds = self.rank_bounds.joined(bounds, self.program)
            self._drop_refuted()
        if self.rank_bounds.breaks_limits(self.program):
            why = f": {self.rank_bounds.reason}" if self.rank_bounds.reason else ""
            self.rule_out(f"no point has ranks as low as the bound asks{why}")

    def raise_cost_bound(self, bound: float, reason: str) -> None:
        if bound > self._cost.value and self._listens:
            self._cost = LeastValue(float(bound), reason=reason)
            self._drop_refuted()

    def raise_value_bound(self, bound: float, reason: str) -> None:
        if bound > self._value.value and self._listens:
            self._value = LeastValue(float(bound), reason=reason)
            self._drop_refuted()

    def rule_out(self, reason: str) -> None:
        """Record that there is no point."""
        if self._listens:
            self.infeasibility = self.infeasibility or Infeasibility(reason=reason)
            self._drop_refuted()

    def keep(self, verdict: Verdict) -> None:
        self.points = [*self.points[1 - _KEPT_POINTS :], verdict]
        self._drop_refuted()

    def _drop_refuted(self) -> None:
        if (best := self.best) is None:
            return
        program, dropped = self.program, len(self.refuted)
        if not self.rank_bounds.admits(program, best.ranks):
            self.refuted.append(LeastRank(self.rank_bounds.total, reason=self.rank_bounds.reason))
            self._rank_proofs = [
                bounds for bounds in self._rank_proofs if bounds.admits(program, best.ranks)
            ]
            self.rank_bounds = RankBounds.of(program)
            for bounds in self._rank_proofs:
                self.rank_bounds = self.rank_bounds.joined(bounds, program)
        slack = 10 * gap(program, best.value) + _SLACK * float(np.linalg.norm(program.cost))
        below = self.value_bound - slack - best.value
        if below > 0 and below > self.tangent_gain:
            self.refuted.append(self.least_value)
            self._cost = self._plain_cost
        if self.infeasibility is not None:
            self.refuted.append(self.infeasibility)
            self.infeasibility = None
        if len(self.refuted) > dropped:
            self._value = LeastValue(-np.inf, reason="")  # it may rest on what was refuted


def as_witness(program: Program, rank: int, value: float, round_off: float) -> Witness:
    """A point of this program, as the gate sees it."""
    price = float(program.weights[program.weights > 0].min(initial=np.inf))
    if not program.has_cost:
        # Sums of weights differ by whole prices or by their differences, never by a share.
        return Witness(rank, value, 1e-12 * abs(value), constant=value, price=price)
    undershoot = _SLACK * float(np.linalg.norm(program.cost))
    if round_off < min(abs(value), abs(value - program.offset)):
        # The value is not zero, so an allowance that is not small beside it would prove nothing.
        small = min(round_off, _SMALL * abs(value))
        round_off, undershoot = small, undershoot + round_off - small
    return Witness(rank, value, round_off, program.offset, price, undershoot)


def gap(program: Program, value: float) -> float:
    """How close a bound must come to end the search: half of what the gate allows."""
    round_off = SUM_ROUND_OFF * float(np.linalg.norm(program.cost))
    if program.smooth is not None:
        round_off += program.smooth.round_off
    return allowed_gap(as_witness(program, 0, value, round_off)) / 2
