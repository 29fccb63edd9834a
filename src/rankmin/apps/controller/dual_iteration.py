"""The dual iteration (Iwasaki, 1999), on the plant augmented with the controller's states.

A gain K makes the loop `M + L K R` pass the bounded-real inequality just when some `M + L F` and
some `M + E R` pass it with one Lyapunov matrix Q. With the injection E held, a step solves

    minimize level  subject to  bounded_real(loop, Q) <= level * diag(Q, I)  for both loops

for Q and the feedback F. The next step does the same on the dual plant, whose injection is F'.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import islice

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.common.run import Run
from rankmin.apps.controller.inequalities import (
    bounded_real,
    offer_reconstructed,
    ports,
    stated_plant,
    stated_rates,
)
from rankmin.apps.controller.problem import Design, Specification
from rankmin.core.program.relaxation import ConvexSet, semidefinite
from rankmin.core.program.stack import Stack
from rankmin.errors import InputError
from rankmin.lti.plant import Plant
from rankmin.methods.conic import Conic
from rankmin.methods.published.dual_iteration import DualIteration

# One step may change Q by this factor, and use a feedback of so many times the plant's size.
_STRETCH, _GAIN = 10.0, 10.0


def iterate_dually(task: Specification, search: OrderSearch[Design], method: DualIteration) -> None:
    """Raise the order until a run ends in a verified controller."""
    if len(task.plants) > 1:
        raise InputError(
            f"dual-iteration takes one plant, and there are {len(task.plants)}: "
            "use linearization or auto"
        )
    for order in range(search.lowest, search.problem.highest + 1):
        for rate in stated_rates(task):
            plant = stated_plant(task, task.plants[0], rate).augmented(order)
            for number in range(method.starts):
                if search.best is not None and search.best.order <= order:
                    return
                rng = np.random.default_rng([search.seed, order, number])
                with search.journal.attempt(method.name, order):
                    _descend(task, search, method, _mixed(plant, rng), rate)


def _mixed(plant: Plant, rng: np.random.Generator) -> Plant:
    """In a random basis. Controller states that start uncoupled from the plant's would stay so."""
    noise = rng.normal(size=(plant.states, plant.states))
    return plant.in_basis(scipy.linalg.expm((noise + noise.T) / np.sqrt(8 * plant.states)))


def _descend(
    task: Specification,
    search: OrderSearch[Design],
    method: DualIteration,
    start: Plant,
    rate: float,
) -> None:
    order, identity = start.states - task.plants[0].states, np.eye(start.states)
    levels = [np.inf, np.inf]
    for plant, level in islice(_iterates(start, search.run), method.iterations):
        search.journal.record(method.name, order, max(level, 0.0), merit=level)
        if level < 0 and offer_reconstructed(task, search, plant, (identity, identity), 0, rate):
            return
        if levels[-2] - level <= method.tolerance * abs(level):
            return
        levels.append(level)


def _iterates(plant: Plant, run: Run) -> Iterator[tuple[Plant, float]]:
    """The plant in the basis where Q is I, and the level that both loops meet there."""
    held, level, turned = None, 0.0, False
    while (step := _step(plant, held, level, run)) is not None:
        root, fed_back = step
        plant, fed_back = plant.in_basis(root), _in_basis(fed_back, root)
        if held is None:
            level = _level(plant, fed_back)
        else:
            level = max(_level(plant, fed_back), _level(plant, _in_basis(held, root)))
            yield plant.dual() if turned else plant, level
        plant, held, turned = plant.dual(), fed_back.T, not turned


def _step(
    plant: Plant, held: np.ndarray | None, level: float, run: Run
) -> tuple[np.ndarray, np.ndarray] | None:
    """A factor of the next Q, and the loop `M + L F`.

    The level multiplies Q, so it is held too, and the step maximizes the room below it.
    """
    n, (M, L, _) = plant.states, ports(plant)
    L, upper, identity = scipy.linalg.orth(L), np.triu_indices(n), np.eye(n)
    entries, shape = len(upper[0]), (L.shape[1], M.shape[1])
    most = _GAIN * max(float(np.linalg.norm(M, 2)), 1.0)

    def unknowns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`diag(Q, I)`, and F times that."""
        right = np.eye(M.shape[1])
        right[upper] = right[upper[::-1]] = x[:entries]
        return right, x[entries:-1].reshape(shape)

    def semidefinites(x: np.ndarray) -> list[np.ndarray]:
        right, product = unknowns(x)
        Q, loops = right[:n, :n], [M @ right + L @ product]
        loops += [] if held is None else [held @ right]
        weight = scipy.linalg.block_diag(
            Q, np.eye(len(M) - n), right if plant.dt else right[n:, n:]
        )
        room = level * weight - x[-1] * np.eye(len(weight))
        size = np.block([[np.eye(shape[0]), product / most], [product.T / most, right]])
        # Without a performance channel the inequalities are homogeneous, and Q needs a scale.
        widest = _STRETCH * identity - Q if plant.has_channel else np.array([[n - np.trace(Q)]])
        limits = [size, widest, Q - identity / _STRETCH]
        if not plant.has_channel:
            limits.append(np.array([[np.trace(Q) - 0.99 * n]]))
        return [*limits, *(room - bounded_real(plant, loop, Q) for loop in loops)]

    cost = np.r_[np.zeros(entries + shape[0] * shape[1]), -1.0]
    x = Conic(_convex_set(semidefinites, len(cost), run), run.solver).solve(cost, run.clock).x
    if x is None:
        return None
    right, product = unknowns(x)
    return np.linalg.cholesky(right[:n, :n]), M + L @ np.linalg.solve(right, product.T).T


def _convex_set(affine: Callable[[np.ndarray], list[np.ndarray]], size: int, run: Run) -> ConvexSet:
    """Where all the matrices are PSD. On small plants, CVXPY would take longer than the solver."""
    constants, slopes = affine(np.zeros(size)), []
    for unit in np.eye(size):
        run.clock.check()
        slopes.append(affine(unit))
    stacks = (
        Stack(sparse.csr_array((np.array(images) - constant).reshape(size, -1).T), constant[None])
        for constant, *images in zip(constants, *slopes, strict=True)
    )
    return reduce(ConvexSet.meet, map(semidefinite, stacks))


def _in_basis(loop: np.ndarray, basis: np.ndarray) -> np.ndarray:
    n, loop = len(basis), loop.copy()
    loop[:, :n] = loop[:, :n] @ basis
    loop[:n] = np.linalg.solve(basis, loop[:n])
    return loop


def _level(plant: Plant, loop: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(bounded_real(plant, loop, np.eye(plant.states)))[-1])
