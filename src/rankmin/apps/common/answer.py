"""What every application returns."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

from rankmin.apps.common.validation import STOP_REASON, Validation, ValidationRow
from rankmin.core.proofs.claims import LeastRank, Proof, Witness
from rankmin.core.proofs.gate import decide
from rankmin.core.status import Status
from rankmin.methods.journal import GAP_REACHED, SHARE_USED_UP, Journal, Step
from rankmin.model.result import Result, could_persist

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Answer:
    """The outcome of an application. Fields that describe a point are None without one.

    Attributes:
        status: What was established.
        lower_bound: No solution of the stated problem has a smaller rank.
        bound_reason: Why the lower bound holds, in words.
        error: The quantity that `tol` bounds, measured on the returned numbers. Without an
            answer, the least value that was reached.
        warnings: What a reader should know before trusting the answer.
        history: The steps that were tried.
        stop_reason: Why the search ended.
        seconds: Wall time of the whole call.
        proofs: What the status and the bounds rest on.
        validation: With `validate`, each rank that was tried, with its `error` and its
            `validation_error`.
        validation_error: That of the chosen rank, on the held-out data.
    """

    KEYS: ClassVar[tuple[str, ...]] = ()
    """The attributes that a subclass adds to the JSON object."""
    RANK: ClassVar[str | None] = "rank"
    """The attribute that holds what was minimized: an order, a dimension, a count."""
    VALUE_BOUND: ClassVar[tuple[str | None, int]] = (None, 1)
    """The attribute that holds the bound on a value, and -1 if that value is maximized."""

    status: Status
    lower_bound: int = 0
    bound_reason: str = ""
    error: float | None = None
    warnings: tuple[str, ...] = ()
    history: tuple[Step, ...] = ()
    stop_reason: str = ""
    seconds: float = 0.0
    proofs: tuple[Proof, ...] = ()
    validation: tuple[ValidationRow, ...] | None = None
    validation_error: float | None = None

    @classmethod
    def ruled(
        cls,
        journal: Journal,
        proofs: Iterable[Proof | None],
        witness: Witness | None,
        **fields: Any,
    ) -> Self:
        """Finish a call. The gate gives the status and the bounds.

        Args:
            journal: The call's history and clock.
            proofs: Only those about the problem as the user stated it, or about a relaxation.
            witness: The answer's rank and value, if it was verified on the user's own data.
            **fields: The application's own.
        """
        ruling = decide(proofs, witness)
        met = "met the bound" if ruling.status is Status.OPTIMAL else "search finished"
        if ruling.status is Status.FEASIBLE and journal.reached(ruling.gap):
            met = GAP_REACHED
        recorded: dict[str, Any] = {
            "history": tuple(journal.history),
            "stop_reason": journal.stop_reason or met,
            "seconds": journal.clock.elapsed,
        }
        fields = recorded | fields | ruling.fields(*cls._value_bound_of(fields))
        if journal.share_used_up and fields["stop_reason"] == "search finished":
            fields["stop_reason"] = SHARE_USED_UP
        if journal.clock.stopped and fields["stop_reason"] == "time limit":
            fields["stop_reason"] = "interrupted"  # a later solve was given no time
        if left_out := journal.clock.left_out:
            note = f"there was no time for {', nor for '.join(left_out)}"
            fields["warnings"] = (*fields.get("warnings", ()), note)
        return cls(**fields)

    @classmethod
    def _value_bound_of(cls, fields: dict[str, Any]) -> tuple[str | None, int]:
        """`VALUE_BOUND`, for an answer whose sense depends on the call."""
        return cls.VALUE_BOUND

    @classmethod
    def validated(cls, journal: Journal, choice: Validation, **fields: Any) -> Self:
        """Finish a call whose rank was chosen by validation. That proves nothing."""
        rank = fields.get(cls.RANK or "")
        reason = journal.stop_reason or (SHARE_USED_UP if journal.share_used_up else STOP_REASON)
        witness = None if rank is None else Witness(rank, value=fields["error"])
        return cls.ruled(journal, (), witness, stop_reason=reason, **choice.fields, **fields)

    @classmethod
    def from_journal(cls, journal: Journal, **fields: Any) -> Self:
        """As `ruled`, for an application of your own that gives its bound or status as fields."""
        rank, reason = fields.get(cls.RANK or ""), fields.get("bound_reason", "")
        proofs = [*fields.pop("proofs", ()), LeastRank(fields.get("lower_bound", 0), reason=reason)]
        answer = cls.ruled(journal, proofs, None if rank is None else Witness(rank), **fields)
        return replace(answer, **fields) if "status" in fields else answer

    @classmethod
    def from_ladder(cls, ladder: Any, **fields: Any) -> Self:
        """As `from_journal`, with the error of an order search's best model, or its closest."""
        found = ladder.best or ladder.closest
        return cls.from_journal(ladder.journal, **({"error": found and found.error} | fields))

    @classmethod
    def from_result(cls, result: Result, journal: Journal, **fields: Any) -> Self:
        """As `from_journal`, with the proofs of a solve of the stated problem."""
        reason = journal.stop_reason or result.stop_reason
        return cls.from_journal(journal, proofs=result.proofs, **({"stop_reason": reason} | fields))

    @property
    def size(self) -> int | None:
        """The rank, by whichever name the application gives it."""
        return getattr(self, self.RANK) if self.RANK else None

    @property
    def premise(self) -> dict[str, Any]:
        """What the bound takes as given, where another run on these data may choose otherwise."""
        return {}

    def details(self) -> list[tuple[str, str]]:
        """The application's own lines in the summary of a verified answer."""
        return []

    def table(self) -> "pd.DataFrame | None":
        """A verified answer as one labelled table, if it has such a form."""
        return None

    def preview(self) -> "pd.DataFrame | None":
        """The part of the table that a terminal shows."""
        return self.table()

    def value_of(self, key: str) -> Any:
        """What files hold under a key."""
        return getattr(self, key)

    def summary(self) -> list[tuple[str, str]]:
        """Names and values, in the order in which every application shows them."""
        rows = [("status", str(self.status))]
        if self.RANK and self.size is not None:
            rows.append((self.RANK, str(self.size)))
        if self.RANK and (self.lower_bound or self.bound_reason):
            reason = f" ({self.bound_reason})" if self.bound_reason else ""
            rows.append(("lower bound", f"{self.lower_bound}{reason}"))
        if self.error is not None:
            name = "error" if self.status.verified else "least error reached"
            rows.append((name, f"{self.error:.4g}"))
        if self.validation_error is not None:
            rows.append(("held-out error", f"{self.validation_error:.4g}"))
        if self.status.verified:
            rows += self.details()
        rows += [("stopped", self.stop_reason), ("seconds", f"{self.seconds:.3g}")]
        return rows

    def hint(self, switch: str) -> list[tuple[str, str]]:
        """A row that offers `persist`, in the reader's spelling, where it could gain something."""
        if not could_persist(self.status, self.stop_reason):
            return []
        return [("hint", f"{switch} searches on, until a proof or the time limit")]

    def to_dict(self) -> dict[str, Any]:
        """The keys of the command's JSON object, with arrays as they are."""
        names = ("lower_bound", "seconds", *self.KEYS, "error", "bound_reason", "stop_reason")
        values = {name: self.value_of(name) for name in names}
        if self.validation is not None:
            values["validation_error"] = self.validation_error
            values["validation"] = [asdict(row) for row in self.validation]
        return {"status": str(self.status), **values, "warnings": list(self.warnings)}

    def _rows(self) -> list[tuple[str, str]]:
        warnings = (("warning", text) for text in self.warnings)
        return [*self.summary(), *self.hint("persist=True"), *warnings]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in self._rows())
        return f"<table>{''.join(cells)}</table>"
