"""What a solve established."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a solve.

    Attributes:
        OPTIMAL: Verified, and a bound proves that nothing better exists.
        FEASIBLE: Verified, with no such proof.
        NOT_FOUND: No verified point; one may exist.
        INFEASIBLE: Proved to have no point.
        UNBOUNDED: Proved to have points of ever better cost.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    NOT_FOUND = "not_found"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"

    @property
    def verified(self) -> bool:
        """Whether the outcome comes with a verified point."""
        return self in (Status.OPTIMAL, Status.FEASIBLE)
