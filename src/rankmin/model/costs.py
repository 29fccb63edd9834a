"""Split a CVXPY cost into its linear part, its smooth atoms, and the rest, which becomes cones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from rankmin.core.arrays import Array, dense, selection
from rankmin.core.program import losses
from rankmin.core.program.operators import AffineOperator
from rankmin.core.program.smooth import SmoothCost
from rankmin.model import internals, signs
from rankmin.model.affine import AffineReader, leaves, picked, real_part

_ENTRYWISE = {
    cp.logistic: (1, losses.Logistic),
    cp.exp: (1, losses.Exponential),
    cp.log: (-1, losses.NegativeLog),
    cp.entr: (-1, losses.NegativeEntropy),
}


@dataclass
class SplitCost:
    """The cost is the sum of all these parts.

    Attributes:
        linear: Affine expressions, each with the weights of its entries.
        smooth: Losses, each with its affine argument and the numbers of the entries that it takes.
        domain: What the atoms demand of the entries whose weight is zero.
        rooted: As in `SmoothCost`.
        rounds_kinks: Whether absolute values and hinges count as smooth.
    """

    offset: float = 0.0
    linear: list[tuple[Any, Array]] = field(default_factory=list)
    smooth: list[tuple[losses.Loss, Any, Array]] = field(default_factory=list)
    domain: list[cp.Constraint] = field(default_factory=list)
    rest: Any = field(default_factory=lambda: cp.Constant(0.0))
    rooted: bool = False
    rounds_kinks: bool = False

    @classmethod
    def of(cls, cost: cp.Expression, keep_smooth: bool, rounds_kinks: bool) -> "SplitCost":
        offset, parts = _weighted_leaves(cost)
        split, lone = cls(offset, rounds_kinks=rounds_kinks), len(parts) == 1
        for node, weights in parts:
            if node.is_affine():
                split.linear.append((node, weights))
            elif not (keep_smooth and split._add_smooth(node, weights.real, lone)):
                factors = weights.real.reshape(node.shape)
                if cost.parameters() and not node.parameters():
                    factors = _as_parameter(factors, node)
                split.rest = split.rest + cp.sum(cp.multiply(factors, node))
        # Numbers do not show every sign that Parameters and atoms declare.
        return split if split.rest.is_convex() else cls(rest=cost)

    def needed(self) -> list[Any]:
        """The expressions whose maps `assembled` needs, beside the variables."""
        nodes = [*(node for node, _ in self.linear), *(node for _, node, _ in self.smooth)]
        return [leaf for node in nodes for leaf in leaves(node)]

    def assembled(
        self, leaf: Callable[[Any], AffineOperator], width: int
    ) -> tuple[Array, float, SmoothCost | None]:
        """The linear part's slope and offset, and the smooth part."""
        read, slope, offset = AffineReader(leaf, width), np.zeros(width), self.offset
        for node, weights in self.linear:
            slope += read(node).adjoint(weights)
            offset += float(np.vdot(weights, read(node).g).real)
        arguments = tuple(
            picked(read(node) if node.is_complex() else real_part(read(node)), entries)
            for _, node, entries in self.smooth
        )
        smooth = SmoothCost(
            tuple(loss for loss, _, _ in self.smooth), arguments, self.rooted, bool(self.domain)
        )
        return slope, offset, smooth if arguments else None

    def _add_smooth(self, node: Any, weights: Array, lone: bool) -> bool:
        """Take an atom whose entries have these weights, if it is a smooth one."""
        if not node.args:
            return False
        kind, inner = type(node), node.args[0]
        if (squared := _squared_entries(node, weights)) is not None:
            return self._add_power(*squared, 2.0)
        if (power := internals.exponent(node)) is not None:
            if 0 != power < 1:
                return self._add(losses.PositivePower, inner, np.abs(weights), p=power)
            # CVXPY confines the argument to x >= 0, unless the exponent is a power of two.
            even = power % 2 == 0 and (math.frexp(power)[0] == 0.5 or signs.is_nonneg(inner))
            unconfined = even or isinstance(inner, cp.abs)
            return power > 1 and unconfined and self._add_power(inner, weights, power)
        if internals.is_euclidean_norm(node) and node.size == 1:
            self.rooted = lone and self._add(losses.Square, inner, weights.repeat(inner.size) ** 2)
            return self.rooted
        if self.rounds_kinks and (kind is cp.abs or (kind is cp.norm1 and node.size == 1)):
            return self._add(losses.Kink, inner, np.resize(weights, inner.size), low=-1.0)
        if self.rounds_kinks and kind is cp.minimum and len(node.args) == 2:
            return self._add_maximum(cp.maximum(*(-side for side in node.args)), -weights)
        if self.rounds_kinks and kind is cp.maximum and len(node.args) == 2:
            return self._add_maximum(node, weights)
        if kind in _ENTRYWISE:
            sign, loss = _ENTRYWISE[kind]
            return self._add(loss, inner, sign * weights)
        if kind is cp.log1p:
            return self._add(losses.NegativeLog, 1 + inner, -weights)
        if kind is cp.huber and np.size(bend := internals.huber_threshold(node)) == 1:
            return self._add(losses.Huber, inner, weights, low=-float(bend), high=float(bend))
        if kind in (cp.kl_div, cp.rel_entr):
            return self._add_divergence(node, weights)
        return inner.is_affine() and not inner.is_complex() and self._add_coupled(node, weights)

    def _add(self, kind: type[losses.Loss], node: Any, weights: Array, **options: Any) -> bool:
        if not node.is_affine() or (node.is_complex() and kind is not losses.Square):
            return False
        if node.size != len(weights) or weights.min() < 0:
            return False
        if issubclass(kind, losses.OfPositive) and not weights.all():
            self.domain.append(cp.vec(node, order="C")[np.flatnonzero(weights == 0)] >= 0)
        if len(entries := np.flatnonzero(weights)):
            self.smooth.append((kind(weights[entries], **options), node, entries))
        return True

    def _add_power(self, node: Any, weights: Array, power: float) -> bool:
        node = node.args[0] if isinstance(node, cp.abs) else node
        if power != 2:
            return self._add(losses.EvenPower, node, weights, p=power)
        if _is_hinge(node):
            return self._add(losses.Huber, node.args[0], weights, low=0.0, high=np.inf)
        if internals.is_euclidean_norm(node) and node.size == 1:
            node, weights = node.args[0], weights.repeat(node.args[0].size)
        return self._add(losses.Square, node, weights)

    def _add_maximum(self, node: Any, weights: Array) -> bool:
        """`max(f, g)` is `g + pos(f - g)`, and `pos(abs(r) - e)` is two hinges."""
        first, second = node.args
        if _is_hinge(node) and (sides := _dead_zone(first)) is not None:
            return all(self._add(losses.Kink, side, weights, low=0.0) for side in sides)
        if _is_hinge(node):
            return self._add(losses.Kink, first, weights, low=0.0)
        if not self._add(losses.Kink, first - second, weights, low=0.0):
            return False
        self.linear.append((second + np.zeros(node.shape), weights))
        return True

    def _add_divergence(self, node: Any, weights: Array) -> bool:
        """`a log(a / b)`, less `a - b` for `kl_div`, where one of the two is constant."""
        (a, b), slope = node.args, 1.0 if isinstance(node, cp.kl_div) else 0.0
        fixed, moving = (a, b) if a.is_constant() else (b, a)
        if not fixed.is_constant():
            return False
        known = np.broadcast_to(dense(fixed.value), node.shape).ravel()
        if fixed is a and self._add(losses.NegativeLog, moving, weights * known):
            slopes, offsets = (
                slope * weights,
                special.xlogy(known, known) - slope * known,
            )
        elif fixed is b and known.min() > 0 and self._add(losses.NegativeEntropy, moving, weights):
            slopes, offsets = -weights * (np.log(known) + slope), slope * known
        else:
            return False
        self.linear.append((moving, slopes))
        self.offset += float(weights @ offsets)
        return True

    def _add_coupled(self, node: Any, weights: Array) -> bool:
        """The atoms that are no sum over their argument's entries."""
        loss: losses.Loss | None = None
        inner = node.args[0]
        entries = np.arange(inner.size).reshape(inner.shape)
        if isinstance(node, cp.log_sum_exp) and isinstance(node.axis, int | None):
            loss = losses.LogSumExp(weights)
            entries = entries if node.axis is None else np.moveaxis(entries, node.axis, -1)
        elif isinstance(node, cp.log_det):
            loss = losses.NegativeLogDet(-weights)
        elif isinstance(node, cp.QuadForm) and not node.args[1].is_complex():
            P = node.args[1].value
            loss = losses.QuadraticForm(np.abs(weights), float(np.sign(weights[0])) * (P + P.T) / 2)
        if loss is not None:
            self.smooth.append((loss, inner, entries))
        return loss is not None


def _as_parameter(weights: Array, node: Any) -> Any:
    """An atom's weights in a form whose next values need no new compilation."""
    convex = node.is_convex()
    if not (weights >= 0 if convex else weights <= 0).all():
        return weights
    parameter = cp.Parameter(node.shape, nonneg=convex, nonpos=not convex)
    internals.assign_unchecked(parameter, weights)
    return parameter


def _is_hinge(node: Any) -> bool:
    if not isinstance(node, cp.maximum) or len(node.args) != 2:
        return False
    return node.args[1].is_constant() and not np.any(dense(node.args[1].value))


def _dead_zone(node: Any) -> tuple[Any, Any] | None:
    """For `abs(r) - e` with e >= 0, the expressions `r - e` and `-r - e`."""
    if not internals.is_sum(node) or len(node.args) != 2:
        return None
    size, shift = node.args
    if not (isinstance(size, cp.abs) and shift.is_constant() and np.max(dense(shift.value)) <= 0):
        return None
    return size.args[0] + shift, shift - size.args[0]


def _squared_entries(node: Any, weights: Array) -> tuple[Any, Array] | None:
    """For `sum_squares`, its argument and the weight of each entry."""
    if not isinstance(node, cp.quad_over_lin) or not node.args[1].is_constant() or node.size > 1:
        return None
    return node.args[0], (weights / node.args[1].value).ravel().repeat(node.args[0].size)


def _weighted_leaves(cost: cp.Expression) -> tuple[float, list[tuple[Any, Array]]]:
    """The cost's constant, and its slope in each entry of the parts that it is affine in."""
    if cost.is_constant():
        return float(np.real(dense(cost.value)).item()), []
    nodes = list({id(leaf): leaf for leaf in leaves(cost)}.values())
    ends = np.cumsum([0, *(internals.real_size(node) for node in nodes)])
    first_of, width = dict(zip(map(id, nodes), ends, strict=False)), int(ends[-1])

    def leaf(node: Any) -> AffineOperator:
        F = selection(first_of[id(node)] + np.arange(node.size), width)
        if node.is_complex():
            F = F + 1j * sparse.csr_array((F.data, F.indices + node.size, F.indptr), F.shape)
        return AffineOperator(F, np.zeros(node.size))

    whole = AffineReader(leaf, width)(cost)
    slopes, parts = np.split(whole.adjoint(np.ones(1)), ends[1:]), []
    for node, slope in zip(nodes, slopes, strict=False):
        parts.append((node, [1, 1j] @ slope.reshape(2, -1) if node.is_complex() else slope))
    return float(whole.g.real[0]), parts
