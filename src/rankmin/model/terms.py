"""Rank terms, and the objectives and bounds that are written with them."""

from copy import copy
from dataclasses import dataclass, field
from enum import Enum
from functools import reduce
from numbers import Integral, Real
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.constants import with_dense_stacks
from rankmin.model.sampled import Sampled

_NOT_FOR_CVXPY = (
    "CVXPY cannot solve or evaluate a rank term: write rm.Problem(rm.Minimize(...), constraints) "
    "in place of cp.Problem, and read the ranks from the result of its solve()"
)


class Counted(Enum):
    """What a term counts, and how it is written."""

    RANK = "rank({})"
    ENTRIES = "card({})"
    ROWS = "card({}, axis=1)"
    COLUMNS = "card({}, axis=0)"
    NEGATIVE_EIGENVALUES = "negative_eigenvalues({})"


SUPPORTS = (Counted.ENTRIES, Counted.ROWS, Counted.COLUMNS)


@dataclass(frozen=True, eq=False)
class Term:
    """The rank of an affine expression, or another count that is a sum of ranks."""

    expression: cp.Expression
    counted: Counted
    sampled: Sampled | None = None
    written: cp.Expression | None = field(default=None, repr=False)  # before any substitution

    @property
    def as_written(self) -> cp.Expression:
        return self.expression if self.written is None else self.written

    @property
    def key(self) -> tuple[int, Counted]:
        return id(self.sampled or self.as_written), self.counted

    def __str__(self) -> str:
        return self.counted.value.format(self.as_written)


class RankSum(cp.Parameter):
    """Weighted rank terms plus a CVXPY expression, built by arithmetic on `rank` and `card`.

    It poses as a Parameter without a value, because a CVXPY expression on the left of an operator
    accepts nothing but its own kind. `as_rank_sum` picks such an expression apart again.
    """

    def __init__(self, terms: tuple[tuple[Any, Term], ...] = (), rest: Any = 0) -> None:
        super().__init__()
        self.terms, self.rest = terms, rest

    @property
    def value(self) -> NoReturn:
        """`cp.Problem.solve` reads the value of each Parameter first."""
        raise InputError(_NOT_FOR_CVXPY)

    @value.setter
    def value(self, value: Any) -> None:
        if value is not None:
            raise InputError("a rank term cannot be given a value: write rank(X) <= r")

    @property
    def cost(self) -> cp.Expression:
        """All but the rank terms."""
        return self.rest if isinstance(self.rest, cp.Expression) else cp.Constant(self.rest)

    def name(self) -> str:
        parts = [str(t) if _is_number(w) and w == 1 else f"{w} * {t}" for w, t in self.terms]
        return " + ".join(parts if _is_zero(self.rest) else [*parts, str(self.rest)])

    def __add__(self, other: Any) -> "RankSum":
        other = as_rank_sum(other)
        return RankSum(self.terms + other.terms, self.rest + other.rest)

    def __radd__(self, other: Any) -> "RankSum":
        return as_rank_sum(other) + self

    def __mul__(self, weight: Any) -> "RankSum":
        _require_constant(weight, "a rank term can only be multiplied by a number or a Parameter")
        terms = tuple((weight * factor, term) for factor, term in self.terms)
        return RankSum(terms, 0 if _is_zero(self.rest) else weight * self.rest)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "RankSum":
        _require_constant(divisor, "a rank term can only be divided by a number or a Parameter")
        if _is_zero(divisor):
            raise InputError("a rank term is divided by zero")
        return self * (1 / divisor)

    def __neg__(self) -> "RankSum":
        return self * -1

    def __sub__(self, other: Any) -> "RankSum":
        return self + -as_rank_sum(other)

    def __rsub__(self, other: Any) -> "RankSum":
        return -self + other

    def __le__(self, most: Any) -> "RankLimit":
        difference = self - most
        _require_constant(
            difference.rest, "bound ranks by a number or a Parameter, as in rank(X) <= 2"
        )
        require_positive(difference, "a bound")
        return RankLimit(difference)

    def __ge__(self, least: Any) -> NoReturn:
        raise InputError(
            "a rank cannot be bounded from below, because almost any small change raises it: "
            "write rank(X) <= r, or minimize rank(X)"
        )

    __gt__ = __ge__

    def __lt__(self, most: Any) -> NoReturn:
        raise InputError("strict bounds are not supported: for rank(X) < r write rank(X) <= r - 1")

    def __eq__(self, other: Any) -> NoReturn:
        raise InputError("a rank cannot be fixed exactly: write rank(X) <= r")

    __ne__ = __eq__
    __hash__ = object.__hash__

    __repr__ = name


class _NamedWithAdvice(type):
    """`cp.Problem` prints the type of a constraint that it refuses."""

    def __str__(cls) -> str:
        return f"{cls.__name__}. {_NOT_FOR_CVXPY}"


@dataclass(frozen=True, eq=False, repr=False)
class RankLimit(metaclass=_NamedWithAdvice):
    """The constraint `excess <= 0`. It is no `cp.Constraint`, so programs can tell them apart."""

    excess: RankSum

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a rank bound is a constraint, not a truth value: write rank(X) <= r alone"
        )

    def __repr__(self) -> str:
        return f"{RankSum(self.excess.terms)} <= {-self.excess.rest}"


@cp.Minimize.register
class Minimize:
    """The objective of least value.

    Args:
        objective: Rank terms with positive weights, a convex CVXPY expression, their sum, or 0.
    """

    sign = 1

    def __init__(self, objective: Any) -> None:
        self.objective = as_rank_sum(objective)
        self.minimized = self.objective if self.sign > 0 else -self.objective
        name = type(self).__name__
        require_positive(self.minimized, name)

    def with_minimized(self, minimized: RankSum) -> "Minimize":
        """An objective of the same sense that minimizes this."""
        other = copy(self)
        other.minimized, other.objective = minimized, minimized if self.sign > 0 else -minimized
        return other

    @property
    def args(self) -> NoReturn:
        """Registered as CVXPY's own kind, it gets this far into `cp.Problem`."""
        raise InputError(_NOT_FOR_CVXPY)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.objective})"


class Maximize(Minimize):
    """The objective of greatest value.

    Args:
        objective: A concave CVXPY expression, less any rank terms.
    """

    sign = -1


def distinct_terms(objective: Minimize, bounds: list[RankLimit]) -> list[Term]:
    """Each term once: the objective's first, then those that appear only in bounds."""
    sums = (objective.minimized, *(bound.excess for bound in bounds))
    return list({term.key: term for ranks in sums for _, term in ranks.terms}.values())


def rank(matrix: Any) -> RankSum:
    """The rank of a matrix, to minimize or to bound from above.

    Args:
        matrix: Any affine CVXPY matrix, real or complex. It is not assumed to be semidefinite.
    """
    if isinstance(matrix, Sampled):
        return RankSum(((1, Term(_affine(matrix.entries, "rank"), Counted.RANK, matrix)),))
    expression = _affine(matrix, "rank")
    if expression.ndim == 1 and expression.size > 1:
        raise InputError(
            "rank needs a matrix, and this is a vector: write card(x) to count its nonzeros"
        )
    if expression.ndim > 2:
        raise InputError(f"rank needs a matrix, and this has shape {expression.shape}")
    return RankSum(((1, Term(expression, Counted.RANK)),))


def card(vector: Any, axis: int | None = None) -> RankSum:
    """The number of nonzero entries, rows or columns, to minimize or to bound from above.

    Args:
        vector: Any affine CVXPY expression, real or complex.
        axis: For a matrix, 1 counts its nonzero rows and 0 its nonzero columns. As in `cp.norm`,
            it is the axis along which entries form a group.
    """
    expression = _affine(vector, "card")
    if axis is None:
        return RankSum(((1, Term(expression, Counted.ENTRIES)),))
    if isinstance(axis, bool) or not isinstance(axis, Integral) or not -2 <= axis <= 1:
        raise InputError(f"card takes axis=1 to count rows or axis=0 for columns, not {axis!r}")
    if expression.ndim != 2:
        raise InputError(
            f"card with an axis needs a matrix, and this has shape {expression.shape}: leave the "
            "axis out to count entries, or reshape it so that each group is a row"
        )
    return RankSum(((1, Term(expression, Counted.ROWS if axis % 2 else Counted.COLUMNS)),))


def negative_eigenvalues(matrix: Any) -> RankSum:
    """The number of negative eigenvalues, to minimize or to bound from above.

    Args:
        matrix: An affine CVXPY matrix that is symmetric or Hermitian at every point. Pass its
            negative to count the positive eigenvalues.
    """
    expression = _affine(matrix, "negative_eigenvalues")
    shape = expression.shape
    if expression.size != 1 and (len(shape) != 2 or shape[0] != shape[1]):
        raise InputError(f"negative_eigenvalues needs a square matrix, and this has shape {shape}")
    return RankSum(((1, Term(expression, Counted.NEGATIVE_EIGENVALUES)),))


def as_rank_sum(value: Any) -> RankSum:
    if isinstance(value, RankSum):
        return value
    if _is_number(value):
        return RankSum((), float(value))
    if not isinstance(value, cp.Expression):
        raise InputError(
            f"expected rank terms, a number or a CVXPY scalar, not {type(value).__name__}"
        )
    if value.size != 1 or value.is_complex():
        raise InputError("a cost must be a real scalar: apply cp.sum, cp.norm or cp.real to it")
    if not holds_ranks(value):
        return RankSum((), cp.sum(value) if value.ndim else value)
    if internals.is_sum(value):
        return reduce(RankSum.__add__, map(as_rank_sum, value.args))
    if internals.is_negation(value):
        return -as_rank_sum(value.args[0])
    if internals.is_quotient(value):
        return as_rank_sum(value.args[0]) / _plain(value.args[1])
    if internals.is_product(value):
        weight, ranks = sorted(value.args, key=holds_ranks)
        return as_rank_sum(ranks) * _plain(weight)
    raise InputError(
        "rank terms cannot go inside a CVXPY function: only add them, weight them, and use the "
        "built-in sum"
    )


def holds_ranks(value: Any) -> bool:
    """Whether a CVXPY expression or constraint has swallowed a rank term."""
    return any(isinstance(parameter, RankSum) for parameter in value.parameters())


def _plain(weight: cp.Expression) -> Any:
    return weight.value.item() if isinstance(weight, cp.Constant) else weight


def require_positive(ranks: RankSum, place: str) -> None:
    """Refuse weights known to be negative. A Parameter's is checked when it is read."""
    for weight, term in ranks.terms:
        if _is_number(weight) and not 0 <= weight < np.inf:
            raise InputError(wrong_sign(term, place))


def wrong_sign(term: Term, place: str) -> str:
    return (
        f"{place} would push {term} up, and ranks can only be pushed down: use a finite, positive "
        "weight, as in Minimize(cost + rank(X)), Maximize(gain - rank(X)) or rank(X) <= r"
    )


def _affine(value: Any, name: str) -> cp.Expression:
    if not isinstance(value, cp.Expression):
        try:
            constant = value if sparse.issparse(value) else np.asarray(value) * 1.0
        except (TypeError, ValueError):
            constant = None
        if constant is None or constant.dtype.kind not in "fc":
            raise InputError(
                f"{name} needs a CVXPY expression or an array; join a list with cp.bmat"
            )
        value = cp.Constant(constant)
    if holds_ranks(value):
        raise InputError(f"{name} needs an expression in the variables, with no rank term in it")
    return with_dense_stacks(value)


def _require_constant(value: Any, message: str) -> None:
    if isinstance(value, cp.Expression):
        if value.size != 1 or not value.is_constant() or value.is_complex() or holds_ranks(value):
            raise InputError(message)
    elif not _is_number(value):
        raise InputError(message)


def _is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape == () and value.dtype.kind in "iuf"
    return isinstance(value, Real)


def _is_zero(value: Any) -> bool:
    return _is_number(value) and value == 0
