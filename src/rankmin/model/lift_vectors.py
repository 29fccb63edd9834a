"""Write what a model reads of a lifted matrix as products of the lift's vector."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array
from rankmin.model import internals


@dataclass(frozen=True, eq=False)
class LiftVector:
    """The definition that a lift's variables carry into any problem.

    Attributes:
        stated: The same as constraints of rank one, which the lift's own problem lists.
    """

    matrix: cp.Variable
    x: cp.Variable
    binary: Array
    unit: Array
    stated: list[Any]

    def bind(self) -> None:
        for variable in (self.matrix, self.x):
            vars(variable)["lift_vector"] = self

    @property
    def outer(self) -> cp.Expression:
        """The matrix, from the vector."""
        return self.entries(self.places)

    @property
    def places(self) -> Array:
        return np.arange(self.matrix.size).reshape(self.matrix.shape)

    @property
    def bits(self) -> list[cp.Expression]:
        if not len(self.binary):
            return []
        return [cp.real(self.x[self.binary]) if self.x.is_complex() else self.x[self.binary]]

    @property
    def rules(self) -> list[cp.Constraint]:
        """All that holds of the vector, but for its `bits` being 0 or 1."""
        rules = [_squared_moduli(self.x[self.unit]) == 1] if len(self.unit) else []
        if len(self.binary) and self.x.is_complex():
            rules.append(cp.imag(self.x[self.binary]) == 0)
        return rules

    def entries(self, places: Array) -> cp.Expression:
        """Those of the matrix, numbered by rows. Only they are multiplied."""
        side = self.matrix.shape[0]
        whole = self.x if side == self.x.size else cp.hstack([np.ones(1), self.x])
        mirrored = cp.conj(whole) if whole.is_complex() else whole
        rows, columns = np.divmod(places, side)
        if (rows == columns).all():
            flat = _squared_moduli(whole[rows.ravel()])
        elif side > self.x.size and not (rows * columns).any():
            flat = whole[rows.ravel()] + mirrored[columns.ravel()] - 1
        elif places.ndim == 2 and (rows == rows[:, :1]).all() and (columns == columns[:1]).all():
            return cp.outer(whole[rows[:, 0]], mirrored[columns[0]])
        else:
            flat = cp.multiply(whole[rows.ravel()], mirrored[columns.ravel()])
        return cp.reshape(flat, places.shape, order="C")


def undefined_lifts(found: list[Any], constraints: list[Any]) -> list[LiftVector]:
    """The lifts among these nodes whose matrices the constraints leave free."""
    carried = (vars(node).get("lift_vector") for node in found if type(node) is cp.Variable)
    lifts, listed = dict.fromkeys(filter(None, carried)), set(map(id, constraints))
    return [lift for lift in lifts if not listed.issuperset(map(id, lift.stated))]


def on_vectors(found: list[Any], lifts: list[LiftVector]) -> dict[int, Any]:
    """By id, a substitute for each node that picks entries of these lifts' matrices."""
    picked: dict[int, tuple[LiftVector, Array] | None] = {
        id(lift.matrix): (lift, lift.places) for lift in lifts
    }

    def places_of(node: Any) -> tuple[LiftVector, Array] | None:
        if id(node) not in picked:
            source = places_of(node.args[0]) if internals.only_picks(node) else None
            picked[id(node)] = source and (
                source[0],
                np.reshape(internals.applied(node, [source[1]]), node.shape).astype(int),
            )
        return picked[id(node)]

    return {id(node): pick[0].entries(pick[1]) for node in found if (pick := places_of(node))}


def _squared_moduli(entries: cp.Expression) -> cp.Expression:
    return cp.square(cp.abs(entries) if entries.is_complex() else entries)
