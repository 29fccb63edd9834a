"""Where a descent begins: the parameters that suit the task's structure, their values, a speed."""

import numpy as np

from rankmin.apps.controller.parameters import FreeEntries, Parametrization, WithScalings
from rankmin.apps.controller.placement import placed
from rankmin.apps.controller.problem import Specification
from rankmin.apps.controller.scalings import ScaledController, balancing
from rankmin.apps.controller.starts import (
    PLACED_STATES,
    first_gain,
    random_gain,
    random_speed,
    resized,
)
from rankmin.apps.controller.structures import Diagonal, Pid, owners_of, pid_gains
from rankmin.core.clock import Clock
from rankmin.lti.feedback import packed, unpacked
from rankmin.lti.gramians import discounted_gramians, truncation
from rankmin.lti.systems import System

Start = tuple[Parametrization, np.ndarray, float]

_PHASE_MARGIN = np.pi / 3


def start_at(task: Specification, K: System, speed: float, shake: np.ndarray | float = 1) -> Start:
    """At a controller of the task's structure, whose packed entries are multiplied by `shake`."""
    form: Parametrization
    gain = packed(K) * shake
    if task.pid_order:
        gains = pid_gains(unpacked(gain, task.plants[0]))
        x = (form := Pid(task, speed)).point(gains)
    elif task.structure:
        x = (form := Diagonal(task, owners_of(K), speed)).point(gain)
    else:
        x = (form := FreeEntries(task, K.order, speed, gain if task.minimize else None)).point(gain)
    return _with_scalings(form, x, speed, K)


def start_afresh(
    task: Specification,
    order: int,
    nearest: System | None,
    number: int,
    rng: np.random.Generator,
    clock: Clock,
) -> Start:
    """That of a numbered try, which may come from the nearest controller of any order."""
    if task.structure is None:
        gain, speed = first_gain(task, order, nearest, number, rng, clock)
        return start_at(task, unpacked(gain, task.plants[0]), speed)
    speed = random_speed(task, rng) if number else task.pace
    if task.pid_order:
        form = Pid(task, speed)
        return _with_scalings(form, _pid_start(form, speed, number, rng), speed)
    return _with_scalings(*_diagonal_start(task, order, nearest, speed, number, rng, clock), speed)


def _with_scalings(
    form: Parametrization, x: np.ndarray, speed: float, K: System | None = None
) -> Start:
    """The controller's own, or else some that suit it, whatever the channels' units."""
    if not (blocks := form.task.blocks):
        return form, x, speed
    points = np.array([0.1, 1.0, 10.0]) * speed * (0.1 + 1j)
    points = points if form.task.dt is None else np.exp(points)
    scalings = (
        K.scalings if isinstance(K, ScaledController) else balancing(form.loops(x), blocks, points)
    )
    return WithScalings(form, blocks), np.r_[np.log(scalings), x], speed


def _pid_start(form: Pid, speed: float, number: int, rng: np.random.Generator) -> np.ndarray:
    """By turns: a crossover at this speed, a slow integrator, and random gains.

    The second stabilizes any stable plant whose steady-state gain has full rank (Davison, 1976).
    """
    task, time = form.task, form.time
    loop, discrete = task.plants[number // 3 % len(task.plants)].loop, task.dt is not None
    if number % 3 == 0:
        point = speed * (0.01 + 1j)
        inverse = np.linalg.pinv(loop.evaluate([np.exp(point) if discrete else point])[0])
        wanted = np.exp(1j * _PHASE_MARGIN) * inverse
        kp, ki = wanted.real, 0.2 * wanted.real / time
        kd = (wanted.imag + ki * time) * time
    elif number % 3 == 1:
        slow = task.speeds[0] * 10 ** rng.uniform(-1.5, -0.5)
        kp = -0.3 * np.linalg.pinv(loop.evaluate([discrete + slow])[0].real)
        ki, kd = kp * slow / form.step, 0 * kp
    else:
        kp, ki, kd = rng.standard_normal((3, *form.unit.shape)) * form.unit
        ki, kd = 0.3 * ki / time, kd * time
    return form.point({"kp": kp, "ki": ki, "kd": kd, "tf": time * 10 ** rng.uniform(-1.3, 0)})


def _diagonal_start(
    task: Specification,
    order: int,
    nearest: System | None,
    speed: float,
    number: int,
    rng: np.random.Generator,
    clock: Clock,
) -> tuple[Diagonal, np.ndarray]:
    """A share of the states for each loop, and a start: the nearest controller, or a random one."""
    loops = len(task.plants[0].D)
    if nearest is not None and number % 2 == 0 and (number == 0 or nearest.order != order):
        while nearest.order > order:
            nearest = _without_one_state(nearest, rng.choice(owners_of(nearest)), speed)
        added = (number // 2 + np.arange(order - nearest.order)) % loops
        form = Diagonal(task, np.r_[owners_of(nearest), added], speed)
        return form, form.point(resized(task, nearest, order, speed, rng, clock))
    even = np.resize(rng.permutation(loops), order)
    form = Diagonal(task, even if rng.random() < 0.5 else rng.integers(loops, size=order), speed)
    gain = random_gain(task, order, speed, rng) * form.free
    if number % 4 == 1 and max(plant.states for plant in task.plants) <= PLACED_STATES:
        plants = [plant.slowed(task.decay) for plant in form.plants]
        # Entries in a vanishing unit stay where they are.
        gain = placed(plants, gain, form.unit * np.where(form.free, 1, 1e-30), speed, clock)
    return form, form.point(gain)


def _without_one_state(controller: System, loop: int, speed: float) -> System:
    """Balanced truncation of one loop's controller."""
    in_loop = owners_of(controller) == loop
    P, L = (M[np.ix_(in_loop, in_loop)] for M in discounted_gramians(controller, speed))
    left, right = truncation(P, L, in_loop.sum() - 1)
    states = np.eye(controller.order)
    left = np.vstack([states[~in_loop], left @ states[in_loop]])
    right = np.hstack([states[:, ~in_loop], states[:, in_loop] @ right])
    A, B, C = left @ controller.A @ right, left @ controller.B, controller.C @ right
    return System(A, B, C, controller.D, controller.dt)
