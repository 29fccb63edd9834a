"""Rank-constrained LMIs for several plants, which have no projected form in common.

Each plant has its own Lyapunov matrix Q, and W stands for the product of the gain K and what the
controller sees, `S = [C Q, D21] + D W`. Then `W = K S` just when `[[W, K], [S, I]]` has the rank
of its identity block.
"""

import cvxpy as cp
import numpy as np

from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.controller.inequalities import (
    bounded_real,
    ports,
    restored,
    stated_plant,
    stated_rates,
)
from rankmin.apps.controller.problem import Design, Specification
from rankmin.model.hooks import Hooks
from rankmin.model.problem import Problem
from rankmin.model.terms import Minimize, rank


def solve_lifted(
    task: Specification, search: OrderSearch[Design], order: int, share: float
) -> None:
    """Look for a controller of this order, and offer what is found."""
    rate = stated_rates(task)[0]
    plants = [stated_plant(task, plant, rate).augmented(order) for plant in task.plants]
    p, m = plants[0].D.shape
    K = cp.Variable((m, p))
    products, seen, constraints = [], [], []
    for plant in plants:
        n, (M, L, R) = plant.states, ports(plant)
        Q, W = cp.Variable((n, n), symmetric=True), cp.Variable((m, M.shape[1]))
        states, inputs = np.split(np.eye(M.shape[1]), [n])
        right = states.T @ Q @ states + inputs.T @ inputs
        # Without a performance channel the inequalities are homogeneous, and Q needs a scale.
        least = 0.0 if plant.has_channel else 1.0
        constraints += [Q >> least * np.eye(n), bounded_real(plant, M @ right + L @ W, Q) << 0]
        products.append(W)
        seen.append(R @ right + plant.D @ W)
    lift = cp.bmat([[*products, K], [*seen, np.eye(p)]])

    def accept(_: tuple[int, ...]) -> bool:
        search.offer(restored(task, K.value, rate), "reconstruct")
        return True

    hooks = Hooks(lower_bound=p, bound_reason="the identity block", accept=accept)
    search.run.solve(Problem(Minimize(rank(lift)), constraints), share, hooks=hooks, gap=None)
