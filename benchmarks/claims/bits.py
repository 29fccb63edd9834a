"""Models with 0/1 variables, against the enumeration of their choices."""

from collections.abc import Callable
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog, lsq_linear

import rankmin as rm
from claims.draws import Rng, gaussian, pick, scale, sometimes, units


def _choices(count: int) -> np.ndarray:
    return np.array(list(product((0.0, 1.0), repeat=count)))


def _bits(rng: Rng, count: int) -> tuple[cp.Expression, list[Any]]:
    """0/1 entries in one of their spellings, and the constraints that make them so."""
    if sometimes(rng, 0.6):
        return cp.Variable(count, boolean=True), []
    x, size = cp.Variable(count), scale(rng, 2)
    spellings = (
        ((x / size + 1) / 2, [x**2 == size**2]),
        ((x / size + 1) / 2, [cp.abs(x) == size]),
        (x / size, [cp.multiply(x, size - x) == 0]),
    )
    return spellings[rng.integers(len(spellings))]


def _judge(
    rng: Rng, cost: Any, rules: list[Any], z: Any, least: float, size: float, time_limit: float
) -> None:
    """`least` is the minimum, and `size` that of the cost's terms."""
    gap = 0.0 if sometimes(rng, 0.3) else None
    result = rm.Problem(rm.Minimize(cost), rules).solve(gap=gap, time_limit=time_limit)
    note = f"the minimum is {least!r}: {result.value!r}, {result.value_bound!r}, {result}"
    assert result.status != "unbounded", note
    if least == np.inf:
        assert not result.status.verified, note
        return
    assert result.status != "infeasible", note
    assert result.value_bound is None or result.value_bound <= least + 1e-8 * size, note
    assert result.status != "optimal" or result.value <= least + 3e-6 * size, note
    if result.status.verified:
        slack = 0 if isinstance(z, cp.Variable) else 1e-7
        assert np.abs(z.value - np.round(z.value)).max() <= slack, f"{z.value}: {note}"
        assert result.value >= least - 1e-6 * size, note


def _rows(rng: Rng, z: Any, choices: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """Random rows on the bits, and the choices that meet them."""
    rules, count = [], choices.shape[1]
    for _ in range(pick(rng, (0, 1, 1, 2))):
        row = rng.integers(-2, 9, count) if sometimes(rng) else np.ones(count)
        side, unit, equal = int(rng.integers(1, count + 1)), scale(rng, 3), sometimes(rng, 0.4)
        rules.append(unit * row @ z == unit * side if equal else unit * row @ z <= unit * side)
        choices = choices[choices @ row == side if equal else choices @ row <= side]
    return rules, choices


def bits_alone(rng: Rng, time_limit: float) -> None:
    """Linear, indefinite, cubic and least-squares costs."""
    count, unit = int(rng.integers(2, 13)), scale(rng, 4)
    z, rules = _bits(rng, count)
    rows, Z = _rows(rng, z, _choices(count))
    H, c = unit * gaussian(rng, count, count), unit * gaussian(rng, count)
    y = H @ rng.integers(2, size=count) + c * pick(rng, (0, 1e-4, 1))
    costs = (
        (c @ z, Z @ c),
        (z @ (H @ z) + c @ z, (Z @ H * Z).sum(axis=1) + Z @ c),
        (cp.sum(cp.multiply(z @ H, z) * z[0]) + c @ z, (Z @ H * Z).sum(axis=1) * Z[:, 0] + Z @ c),
        (cp.sum_squares(H @ z - y) / unit, ((Z @ H.T - y) ** 2).sum(axis=1) / unit),
        (cp.norm(H @ z - y), np.linalg.norm(Z @ H.T - y, axis=1)),
        (cp.norm1(H @ z - y), np.abs(Z @ H.T - y).sum(axis=1)),
    )
    cost, values = costs[rng.integers(len(costs))]
    least = values.min(initial=np.inf)
    _judge(rng, cost, rules + rows, z, least, abs(least) + unit, time_limit)


def bits_times_flows(rng: Rng, time_limit: float) -> None:
    """Each choice leaves a linear program."""
    count, unit = int(rng.integers(2, 6)), scale(rng, 3)
    z, rules = _bits(rng, count)
    rows, Z = _rows(rng, z, _choices(count))
    A, b = gaussian(rng, 2, count), gaussian(rng, 2)
    Q, c, prices = gaussian(rng, count, count), gaussian(rng, count), gaussian(rng, count)
    low, high = -rng.uniform(0, 3, count) * sometimes(rng), rng.uniform(0.5, 3, count)
    ends = [(linprog(c + one @ Q, A * one, b, bounds=np.c_[low, high]), one) for one in Z]
    least = unit * min((end.fun + prices @ one for end, one in ends if end.success), default=np.inf)
    x = cp.multiply(units(rng, count, 2), cp.Variable(count))
    rules += [*rows, A @ cp.multiply(z, x) <= b, x >= low, x <= high]
    cost = unit * (c @ x + z @ (Q @ x) + prices @ z)
    _judge(rng, cost, rules, z, least, abs(least) + unit, time_limit)


def switched_fit(rng: Rng, time_limit: float) -> None:
    """Bits switch coefficients on, by big-M rows or by products, beside an intercept or `card`."""
    count, unit, reach = int(rng.integers(2, 6)), scale(rng, 3), pick(rng, (0.5, 3, 100))
    z, rules = _bits(rng, count)
    rows, Z = _rows(rng, z, _choices(count))
    A = np.eye(count + 1, count) if sometimes(rng, 0.3) else gaussian(rng, 3 * count, count)
    y, prices = 2 * gaussian(rng, len(A)), rng.uniform(-0.3, 2, count)
    signed, centred, most = sometimes(rng), sometimes(rng), pick(rng, (count, count, 1, 2))
    low, supports = -reach if signed else 0, _choices(count)
    B, target = (A - A.mean(axis=0), y - y.mean()) if centred else (A, y)
    misfits = [
        2 * lsq_linear(B[:, on > 0], target, (low, reach), "bvls").cost
        if on.any()
        else target @ target
        for on in supports
    ]
    allowed = (supports <= Z[:, None]).all(axis=2) & (supports.sum(axis=1) <= most)
    values = np.where(allowed, misfits, np.inf).min(axis=1, initial=np.inf) + Z @ prices
    w = cp.Variable(count)
    if sometimes(rng, 0.7):
        fit, limits = A @ w, [w <= reach * z, w >= low * z]
    else:
        fit, limits = A @ cp.multiply(z, w), [w <= reach, w >= low]
    limits += [rm.card(w) <= most] if most < count else []
    cost = unit * (cp.sum_squares(fit + (cp.Variable() if centred else 0) - y) + prices @ z)
    least = unit * values.min(initial=np.inf)
    _judge(rng, cost, rules + rows + limits, z, least, abs(least) + unit, time_limit)


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    family.__name__: family for family in (bits_alone, bits_times_flows, switched_fit)
}
