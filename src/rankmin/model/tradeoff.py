"""The staircase of rank against a tolerance or another parameter."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rankmin.model.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class TradeOff:
    """One result per value of a parameter.

    Attributes:
        parameter: The parameter's name.
        values: Its values, in the order given.
        results: The result at each value.
        points: What was found at each value, or None: a mapping from variables to their values,
            or an application's answer.
    """

    parameter: str
    values: tuple[float, ...]
    results: tuple[Result, ...]
    points: tuple[Any, ...]

    @property
    def ranks(self) -> tuple[int | None, ...]:
        return tuple(result.rank for result in self.results)

    @property
    def lower_bounds(self) -> tuple[int, ...]:
        return tuple(result.lower_bound for result in self.results)

    def table(self) -> "pd.DataFrame":
        """The rank, the lower bound and the status at each value."""
        import pandas as pd

        columns = {
            "rank": pd.array(self.ranks, dtype="Int64"),
            "lower_bound": self.lower_bounds,
            "status": [str(result.status) for result in self.results],
        }
        return pd.DataFrame(columns, index=pd.Index(self.values, name=self.parameter))

    def __repr__(self) -> str:
        return str(self.table().to_string())

    def _repr_html_(self) -> str:
        return str(self.table().to_html())
