"""The rank-constrained LMIs of one plant, and the controller that a solution stands for.

A controller of order q exists just when there are X and Y that meet two projected Lyapunov or
bounded-real inequalities, with `[[X, I], [I, Y]]` semidefinite and of rank n + q at most
(Gahinet and Apkarian, 1994; Iwasaki and Skelton, 1994).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

from rankmin.apps.common.orders import Candidate, OrderSearch
from rankmin.apps.controller.problem import Design, Specification
from rankmin.lti.feedback import unpacked
from rankmin.lti.plant import Plant
from rankmin.model.hooks import Hooks
from rankmin.model.problem import Problem
from rankmin.model.terms import Minimize, rank

_GAIN_MARGIN = 0.99


def solve_coupled(task: Specification, search: OrderSearch[Design], share: float) -> None:
    """Minimize the coupling matrix's rank, and offer the controller of each point on the way."""
    for rate in stated_rates(task):
        plant = stated_plant(task, task.plants[0], rate)
        if _solve(task, plant, rate, search, share) or search.journal.cut_short:
            return


def stated_rates(task: Specification) -> list[float]:
    """Decay rates to state. A little more than is asked makes the inequalities strict.

    One Lyapunov matrix for both the rate and the norm is conservative, so the norm alone is next.
    """
    slight = 1e-4 * task.speeds[0] / (task.dt or 1.0)
    rate = 1.02 * task.decay + (slight if task.hinf else 10 * slight)
    return [rate, slight] if task.hinf and task.decay else [rate]


def stated_plant(task: Specification, plant: Plant, rate: float) -> Plant:
    """The plant whose loop must be stable with a gain below 1, at a pace of 1 if continuous."""
    plant = plant.slowed(rate).per_gain(_GAIN_MARGIN)
    if task.dt is None:
        pace, root = task.pace, np.sqrt(task.pace)
        ports = {name: getattr(plant, name) / root for name in ("B", "B1", "C", "C1")}
        plant = replace(plant, A=plant.A / pace, **ports)
    return plant


def restored(task: Specification, gain: np.ndarray, rate: float) -> Candidate[Design] | None:
    """Check the controller that a gain for the augmented, stated plant stands for."""
    stated = unpacked(gain, task.plants[0])
    if task.dt is None:
        root = np.sqrt(task.pace)
        A = task.pace * stated.A - rate * np.eye(stated.order)
        return task.check(replace(stated, A=A, B=root * stated.B, C=root * stated.C))
    shrink = np.exp(-rate * task.dt)
    return task.check(replace(stated, A=shrink * stated.A, B=shrink * stated.B))


def offer_reconstructed(
    task: Specification,
    search: OrderSearch[Design],
    plant: Plant,
    pair: tuple[Any, Any],
    order: int,
    rate: float,
) -> bool:
    """Offer the controller that `(X, Y)` stands for, with `order` states beyond the plant's."""
    gains = _gains(plant, *pair, order)
    found = [candidate for gain in gains if (candidate := restored(task, gain, rate))]
    # The gains grow, so the first that passes is the gentlest.
    return search.offer(min(found, key=_failure, default=None), "reconstruct")


def bounded_real(plant: Plant, loop: Any, lyapunov: Any) -> Any:
    """The matrix that is negative definite for a stable loop with a gain below 1.

    `loop` is `[[A Q, B], [C Q, D]]`, for the Lyapunov matrix Q. Both may be CVXPY expressions.
    """
    rows, columns = _places(plant)
    n, half = plant.states, rows.T @ loop @ columns
    signals = rows[n:].T @ rows[n:] + columns[n:].T @ columns[n:]
    if plant.dt is None:
        return half + half.T - signals
    states = sum(part[:n].T @ lyapunov @ part[:n] for part in (rows, columns))
    return half + half.T - signals - states


def ports(plant: Plant) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`M`, `L` and `R`, where the closed loop's `[[A, B], [C, D]]` is `M + L @ gain @ R`."""
    M = np.block([[plant.A, plant.B1], [plant.C1, plant.D11]])
    return M, np.vstack([plant.B, plant.D12]), np.hstack([plant.C, plant.D21])


def _places(plant: Plant) -> tuple[np.ndarray, np.ndarray]:
    """Where the loop's rows (x', z) and columns (x, w) lie in the bounded-real matrix."""
    n, (z, w) = plant.states, plant.D11.shape
    identity = np.eye(n + z + w + n * (plant.dt is not None))
    if plant.dt is None:
        return identity[: n + z], np.vstack([identity[:n], identity[n + z :]])
    return identity[: n + z], identity[n + z :]


def _solve(
    task: Specification, plant: Plant, rate: float, search: OrderSearch[Design], share: float
) -> bool:
    n = plant.states
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    coupling = cp.bmat([[X, np.eye(n)], [np.eye(n), Y]])
    constraints = [coupling >> 0, *_projected(plant, X), *_projected(plant.dual(), Y)]

    def accept(ranks: tuple[int, ...]) -> bool:
        order = max(ranks[0] - n, 0)
        return offer_reconstructed(task, search, plant, (X.value, Y.value), order, rate)

    hooks = Hooks(lower_bound=n + search.lowest, bound_reason="the plant's order", accept=accept)
    search.run.solve(Problem(Minimize(rank(coupling)), constraints), share, hooks=hooks, gap=None)
    return search.best is not None and (task.hinf is None or search.best.order <= n)


def _failure(candidate: Candidate[Design]) -> tuple[bool, float]:
    return not candidate.verified, candidate.error


def _projected(plant: Plant, X: cp.Variable) -> list[cp.Constraint]:
    """The inequality in the directions that the controls cannot affect."""
    n, (M, L, _) = plant.states, ports(plant)
    lengths = np.linalg.norm(L, axis=0)
    null = scipy.linalg.null_space((L / np.where(lengths > 0, lengths, 1.0)).T)
    if not null.size:
        return []
    states, outputs, moved, driven = null[:n], null[n:], null.T @ M[:, :n], null.T @ M[:, n:]
    # A Schur complement has removed the disturbances, whose block is -I.
    constant = driven @ driven.T - outputs.T @ outputs
    if plant.dt is None:
        half = moved @ X @ states
        return [half + half.T + constant << 0]
    return [moved @ X @ moved.T - states.T @ X @ states + constant << 0]


def _gains(plant: Plant, X: np.ndarray, Y: np.ndarray, order: int) -> Iterator[np.ndarray]:
    """Gains of rising size from the explicit solution of the inequality that was projected."""
    values, vectors = np.linalg.eigh(X - np.linalg.inv(Y))
    V = (vectors * np.sqrt(np.maximum(values, 0)))[:, len(X) - order :]
    try:
        # The closed loop's Lyapunov matrix is root @ root.T, and becomes I in this basis.
        root = np.block([[np.linalg.cholesky(X - V @ V.T), V], [0 * V.T, np.eye(order)]])
    except np.linalg.LinAlgError:
        return
    big = plant.augmented(order).in_basis(root)
    (M, L, R), (rows, columns) = ports(big), _places(big)
    free, L, R = bounded_real(big, M, np.eye(big.states)), rows.T @ L, R @ columns
    left, right = scipy.linalg.orth(L), scipy.linalg.orth(R.T)
    for weight in np.linalg.norm(free, 2) * np.geomspace(1e-3, 1e9, 13):
        try:
            through = np.linalg.solve(weight * left @ left.T - free, right)
            core = -weight * np.linalg.solve(right.T @ through, through.T @ left).T
        except np.linalg.LinAlgError:
            continue
        yield np.linalg.pinv(L) @ left @ core @ right.T @ np.linalg.pinv(R)
