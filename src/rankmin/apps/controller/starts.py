"""Controllers to start from, and the units in which their entries are of size 1."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from rankmin.apps.controller.placement import placed
from rankmin.apps.controller.problem import Specification
from rankmin.core.clock import Clock
from rankmin.lti.feedback import closed_loop, packed, unpacked
from rankmin.lti.gramians import discounted_gramians, truncation
from rankmin.lti.plant import Plant
from rankmin.lti.systems import System

PLACED_STATES = 24  # larger determinants are too ill-conditioned to fit


def first_gain(
    task: Specification,
    order: int,
    nearest: System | None,
    number: int,
    rng: np.random.Generator,
    clock: Clock,
) -> tuple[np.ndarray, float]:
    """The packed start of a try, and its speed.

    Every fourth try starts from the nearest controller, the others at random, and every second
    one goes on to place the poles.
    """
    speed = random_speed(task, rng) if number else task.pace
    if nearest is not None and number % 4 == 0 and (number == 0 or nearest.order != order):
        return resized(task, nearest, order, speed, rng, clock), speed
    gain = random_gain(task, order, speed, rng)
    if number % 2 and max(plant.states for plant in task.plants) <= PLACED_STATES:
        plants = [plant.augmented(order).slowed(task.decay) for plant in task.plants]
        gain = placed(plants, gain, units(task, order, speed), speed, clock)
    return gain, speed


def units(task: Specification, order: int, speed: float) -> np.ndarray:
    """The size of each entry of a packed controller whose loop gain is 1 near this speed."""
    point = speed * (0.6 + 0.8j) + (task.dt is not None)
    sizes = np.mean([np.abs(plant.loop.evaluate([point])[0]) for plant in task.plants], axis=0)
    outputs = _reciprocal(np.linalg.norm(sizes, axis=1))
    inputs = _reciprocal(np.linalg.norm(sizes * outputs[:, None], axis=0))
    even = np.sqrt(np.exp(np.log(outputs).mean() - np.log(inputs).mean()))
    rows = np.r_[inputs * even, np.full(order, np.sqrt(speed))]
    return np.outer(rows, np.r_[outputs / even, np.full(order, np.sqrt(speed))])


def random_speed(task: Specification, rng: np.random.Generator) -> float:
    """A speed near one of the plants' own."""
    speed = float(rng.choice(task.speeds) * np.exp(rng.normal(0.3, 0.8)))
    return speed if task.dt is None else min(speed, 1.0)


def random_gain(
    task: Specification, order: int, speed: float, rng: np.random.Generator
) -> np.ndarray:
    """A packed controller with random entries, and poles that are mostly stable."""
    unit = units(task, order, speed)
    gain = unit * rng.standard_normal(unit.shape)
    inputs = task.plants[0].D.shape[1]
    gain[:inputs] *= 10 ** rng.uniform(-1.5, 1)
    if order:
        gain[inputs:, -order:] /= np.sqrt(order)
        gain[inputs:, -order:] += np.eye(order) * ((task.dt is not None) - speed)
    return gain


def resized(
    task: Specification,
    controller: System,
    order: int,
    speed: float,
    rng: np.random.Generator,
    clock: Clock,
) -> np.ndarray:
    """A packed controller of this order that acts much as the given one."""
    while controller.order > order:
        clock.check()
        controller = _without_one_state(task, controller, speed)
    gain, old = random_gain(task, order, speed, rng), packed(controller)
    rows, columns = old.shape
    gain[:rows, columns:] *= 1e-3
    gain[rows:, :columns] *= 0.1
    gain[:rows, :columns] = old
    if extra := order - controller.order:
        poles = np.minimum(-speed * rng.uniform(0.5, 1, extra), 1.5 * task.edge)
        gain[rows:, columns:] = np.diag(poles if task.dt is None else np.maximum(1 + poles, 0))
    return gain


def observer_based(task: Specification, plant: Plant) -> System | None:
    """A controller of the plant's own order that meets the decay rate, by Riccati equations."""
    slack = 0.05 * task.decay + 1e-3 * task.pace / (task.dt or 1.0)
    try:
        for rate in (task.decay + slack, task.decay):
            slow = plant.slowed(rate)
            F, L = _regulator(slow, task.pace), _regulator(slow.dual(), task.pace)
            if F is not None and L is not None:
                L = L.T * np.exp(-rate * (task.dt or 0.0))
                A = plant.A + plant.B @ F + L @ (plant.C + plant.D @ F)
                return System(A, -L, F, 0 * plant.D.T, plant.dt)
    except np.linalg.LinAlgError:
        pass
    return None


def h2_optimal(task: Specification, plant: Plant, ease: float) -> System | None:
    """The LQG controller of the performance channel, or of the loop where there is none.

    `ease` is the share of added weights and noise that makes the Riccati equations regular.
    """
    if not plant.has_channel:
        scaled = loop_channel(task, plant, task.pace)
        plant = replace(scaled, D12=scaled.D12 * ease**0.5, D21=scaled.D21 * ease**0.5)
    rate = 1.05 * task.decay
    slow = plant.slowed(rate)
    try:
        F, L = (_optimal_regulator(side, task.pace, ease) for side in (slow, slow.dual()))
    except (np.linalg.LinAlgError, ValueError):
        return None
    L = L.T * np.exp(-rate * (task.dt or 0.0))
    return System(
        plant.A + plant.B @ F + L @ (plant.C + plant.D @ F), -L, F, 0 * plant.D.T, plant.dt
    )


def loop_channel(task: Specification, plant: Plant, speed: float) -> Plant:
    """The plant with disturbances at `u` and `y`, and both as `z`, in units that suit this speed.

    Its closed loop holds the four sensitivities, so a low norm means moderate gains and margins.
    """
    unit = units(task, 0, speed)
    (p, m), n, root = plant.D.shape, plant.states, np.sqrt(unit[0, 0])
    u, y = unit[:, 0] / root, unit[0] / root
    B1, D21 = np.c_[plant.B * u, np.zeros((n, p))], np.c_[plant.D * u, np.diag(1 / y)]
    C1 = np.r_[np.zeros((m, n)), y[:, None] * plant.C]
    D11 = np.r_[np.zeros((m, m + p)), y[:, None] * D21]
    D12 = np.r_[np.diag(1 / u), y[:, None] * plant.D]
    return replace(plant, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21)


def _optimal_regulator(plant: Plant, pace: float, ease: float) -> np.ndarray:
    A, B, C, D = plant.A, plant.B, plant.C1, plant.D12
    size = np.linalg.norm(C) ** 2 or 1.0
    effort = (D**2).sum(axis=0) + size * (B**2).sum(axis=0) / pace**2
    Q = C.T @ C + ease**2 * size * np.eye(plant.states)
    R = D.T @ D + ease**2 * np.diag(np.where(effort > 0, effort, 1.0))
    if plant.dt is None:
        P = scipy.linalg.solve_continuous_are(A, B, Q, R, s=C.T @ D)
        return -np.linalg.solve(R, B.T @ P + D.T @ C)
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=C.T @ D)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + D.T @ C)


def _regulator(plant: Plant, pace: float) -> np.ndarray | None:
    """A stabilizing state feedback, with little more gain than that needs."""
    scale = _reciprocal(np.linalg.norm(plant.B, axis=0)) * pace
    A, B = plant.A, plant.B * scale
    Q, R = 1e-2 * np.eye(plant.states), np.eye(len(scale))
    try:
        if plant.dt is None:
            return -scale[:, None] * (B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R))
        P = scipy.linalg.solve_discrete_are(A, B, Q, R)
        return -scale[:, None] * np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except (np.linalg.LinAlgError, ValueError):
        return None


def _without_one_state(task: Specification, controller: System, speed: float) -> System:
    """Balanced truncation, with the closed loops' Gramians, which suit unstable controllers."""
    order, gain = controller.order, packed(controller)
    P = L = np.zeros((order, order))
    for plant in task.plants:
        reached, seen = discounted_gramians(_watched_loop(plant, controller), speed)
        P, L = P + reached[-order:, -order:], L + seen[-order:, -order:]
    left, right = truncation(P, L, order - 1)
    p, m = task.plants[0].D.shape
    gain = scipy.linalg.block_diag(np.eye(m), left) @ gain
    return unpacked(gain @ scipy.linalg.block_diag(np.eye(p), right), task.plants[0])


def _watched_loop(plant: Plant, controller: System) -> System:
    """The closed loop's performance channel, or else the one from `u` to `y`."""
    if not plant.has_channel:
        plant = replace(plant, B1=plant.B, C1=plant.C, D11=plant.D, D12=plant.D, D21=plant.D)
    return closed_loop(plant, controller)


def _reciprocal(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > 0, sizes, 1.0)
