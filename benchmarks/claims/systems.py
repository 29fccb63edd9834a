"""Small random problems for `realize`, `fit`, `identify` and `controller`, with planted answers.

Each family asserts that no claim is false: no bound is above the planted order, nothing that has a
planted answer is infeasible, and what is returned meets the original equations.
"""

from collections.abc import Callable

import control
import numpy as np
import scipy.linalg
from scipy import signal

import rankmin as rm
from rankmin.errors import InputError


def _check_claims(answer, planted: int) -> bool:
    """Whether there is a model to check."""
    assert answer.status not in ("infeasible", "unbounded"), answer.stop_reason
    assert answer.lower_bound <= planted, (answer.lower_bound, planted, answer.bound_reason)
    if answer.status == "optimal":
        assert answer.order == answer.lower_bound
    if answer.status.verified:
        assert answer.order == len(answer.A) >= answer.lower_bound
    return answer.status.verified


def _time_unit(rng) -> float:
    return 10 ** rng.uniform(-9, 5)


def _units(rng, count: int) -> np.ndarray:
    return 10 ** (rng.uniform(-6, 6) + rng.choice([0, 0, 4]) * rng.uniform(-1, 1, count))


def _poles(rng, order: int) -> np.ndarray:
    """Stable ones, of about size 1."""
    pairs = rng.integers(order // 2 + 1)
    sizes = 10 ** rng.uniform(-0.7, 0.3, order - pairs)
    upper = -sizes[:pairs] * np.exp(1j * rng.uniform(0.1, 1.5, pairs))
    return np.r_[upper, upper.conj(), -sizes[pairs:]]


def _stable_system(rng, order: int, most_ports: int = 2):
    """Continuous matrices, with channels in different units, and some of them dependent."""
    poles = _poles(rng, order)
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] for p in poles[poles.imag > 0]]
    A = scipy.linalg.block_diag(np.diag(poles[poles.imag == 0].real), *blocks)
    outputs, inputs = rng.integers(1, most_ports + 1, 2)
    whole = rng.standard_normal((order + outputs, order + inputs))
    whole[order:, order:] *= rng.choice([0, 1, 1, 1e6])
    if rng.random() < 0.2:
        whole[-1] = whole[order]
    if rng.random() < 0.2:
        whole[:, -1] = whole[:, order]
    whole[order:] *= _units(rng, outputs)[:, None]
    whole[:, order:] *= _units(rng, inputs)
    return A, whole[:order, order:], whole[order:, :order], whole[order:, order:]


def _steps(A, B, C, count: int) -> np.ndarray:
    return np.cumsum([C @ np.linalg.matrix_power(A, k) @ B for k in range(count)], axis=0)


def _response(A, B, C, D, omega) -> np.ndarray:
    return np.array([C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B) + D for w in omega])


def _gain(response: np.ndarray) -> float:
    return np.linalg.norm(response, 2, axis=(1, 2)).max()


def _radius(A: np.ndarray) -> float:
    return np.abs(np.linalg.eigvals(A)).max(initial=0.0)


def realize_band(rng: np.random.Generator, time_limit: float) -> None:
    """A band with gaps about a planted step response, which may jump by far more than it moves."""
    order, count = int(rng.integers(1, 3)), int(rng.integers(1, 10))
    A, B, C, _ = _stable_system(rng, order, most_ports=1 + (rng.random() < 0.3))
    step = _steps(scipy.linalg.expm(A), B, C, count)
    size = np.abs(step).max(axis=0)
    width = size * rng.choice([0, 1e-6, 1e-3, 0.05, 0.3])
    if rng.random() < 0.2:
        step, order = step + size * 10 ** rng.uniform(0, 6), order + min(size.shape)
    lower, upper = (step + sign * width * rng.uniform(0.1, 1, step.shape) for sign in (-1, 1))
    for side in (lower, upper):
        side[rng.random(step.shape) < rng.choice([0, 0.2])] = np.nan
    options = {"dt": _time_unit(rng), "stable": rng.random() < 0.8, "time_limit": time_limit}
    answer = rm.realize(lower, upper, **options)
    if _check_claims(answer, order):
        reached = _steps(answer.A, answer.B, answer.C, count)
        slack = np.where(upper > lower, 0.01 * width + 1e-12 * np.abs(step).max(), np.inf)
        slack = np.minimum(slack, 1e-8 * np.abs(step).max())
        assert not ((reached < lower - slack) | (reached > upper + slack)).any()
        assert _radius(answer.A) < 1 or not options["stable"]


def realize_system(rng: np.random.Generator, time_limit: float) -> None:
    """Follow a continuous system with a feedthrough."""
    order, count, dt = int(rng.integers(1, 3)), int(rng.integers(1, 12)), _time_unit(rng)
    A, B, C, D = _stable_system(rng, order, most_ports=1 + (rng.random() < 0.3))
    held = scipy.linalg.expm(A)
    step = _steps(held, np.linalg.solve(A, (held - np.eye(order)) @ B), C, count)
    within = np.abs(step).max() * 10 ** rng.uniform(-5, -1)
    source = signal.StateSpace(A / dt, B / dt, C, D)
    answer = rm.realize(source, within=within, samples=count, dt=dt, time_limit=time_limit)
    if _check_claims(answer, order):
        missed = _steps(answer.A, answer.B, answer.C, count) - step + (answer.D - D)
        assert np.abs(missed).max() <= 1.01 * within


def fit_samples(rng: np.random.Generator, time_limit: float) -> None:
    """Noisy samples from one frequency up, with repeats, and with free or given poles."""
    order, count, unit = int(rng.integers(1, 4)), int(rng.choice([1, 2, 3, 5, 20])), _time_unit(rng)
    A, B, C, D = _stable_system(rng, order)
    omega = 10 ** rng.uniform(-1.5, 1, count)
    omega[0] *= rng.random() < 0.6
    if rng.random() < 0.2:
        omega[-1] = omega[count // 2] * (1 + rng.choice([0, 1e-11]))
    clean, tol = _response(A, B, C, D, omega), 10 ** rng.uniform(-7, -1)
    noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
    data = clean + rng.choice([0, 0.8]) * tol * _gain(clean) * noise / _gain(noise)
    options = {}
    if rng.random() < 0.3:
        spare = -np.linspace(1, 4, rng.choice([0, 2, 9]))
        options["poles"] = np.r_[np.linalg.eigvals(A), spare] / unit
        options["method"] = rng.choice(["auto", "auto", "logdet"])
    answer = rm.fit(omega / unit, data, tol=tol, time_limit=time_limit, **options)
    if _check_claims(answer, order):
        reached = _response(answer.A, answer.B, answer.C, answer.D, omega / unit)
        assert _gain(reached - data) <= 1.0001 * tol * _gain(data)
        assert (np.linalg.eigvals(answer.A).real < 0).all()


def fit_transfer(rng: np.random.Generator, time_limit: float) -> None:
    """A transfer function or a column of them, at any speed."""
    order, unit, tol = int(rng.integers(1, 6)), _time_unit(rng), 10 ** rng.uniform(-5, -1)
    poles, rows = _poles(rng, order) / unit, int(rng.integers(1, 3))
    zeros = [rng.normal(size=rng.integers(order + 1)) / unit for _ in range(rows)]
    gains = _units(rng, rows) * [unit ** (len(each) - order) for each in zeros]
    above = [gain * np.atleast_1d(np.poly(each)) for gain, each in zip(gains, zeros, strict=True)]
    source = control.tf([[each] for each in above], [[np.poly(poles)]] * rows)
    if rows == 1 and rng.random() < 0.5:
        source = signal.ZerosPolesGain(zeros[0], poles, gains[0])
    answer = rm.fit(source, tol=tol, time_limit=time_limit)
    if _check_claims(answer, order):
        s = 1j * np.r_[0, np.geomspace(1e-3, 1e4, 400)] / unit
        wanted = np.transpose([[np.polyval(x, s) / np.polyval(np.poly(poles), s) for x in above]])
        reached = _response(answer.A, answer.B, answer.C, answer.D, s.imag)
        assert _gain(reached - wanted) <= 1.05 * tol * _gain(wanted)


def identify_record(rng: np.random.Generator, time_limit: float) -> None:
    """A noisy record from the fewest samples up, with offsets and idle or dependent inputs."""
    order, count = int(rng.integers(1, 3)), int(rng.choice([8, 9, 15, 40]))
    A, B, C, D = _stable_system(rng, order)
    u = rng.standard_normal((count, B.shape[1]))
    u[:, -1] = (u[:, -1], u[:, -1], u[:, 0], 0)[rng.integers(4)]
    u = u / np.abs(B).max(axis=0)
    y = signal.dlsim((scipy.linalg.expm(A), B, C, D, 1), u, x0=rng.standard_normal(order))[1]
    tol, noise = 10 ** rng.uniform(-6, -1), rng.standard_normal(y.shape)
    y += 0.8 * tol * np.linalg.norm(y - y.mean(axis=0)) * noise / np.linalg.norm(noise)
    u, y = (x + rng.choice([0, 1e3, 1e6]) * np.abs(x).max(axis=0) for x in (u, y))
    try:
        answer = rm.identify(u, y, tol=tol, dt=_time_unit(rng), time_limit=time_limit)
    except InputError:
        assert not np.ptp(y, axis=0).any()
        return
    if _check_claims(answer, order):
        state, missed = answer.x0, []
        for now, wanted in zip(u - answer.u_offset, y, strict=True):
            missed.append(answer.C @ state + answer.D @ now + answer.y_offset - wanted)
            state = answer.A @ state + answer.B @ now
        assert np.linalg.norm(missed) <= 1.001 * tol * np.linalg.norm(y - y.mean(axis=0))
        assert _radius(answer.A) < 1


def identify_gaps(rng: np.random.Generator, time_limit: float) -> None:
    """Several experiments, with missing outputs, a known delay and perhaps drifts."""
    order, delay, tol = int(rng.integers(1, 4)), int(rng.integers(4)), 10 ** rng.uniform(-6, -1)
    A, B, C, D = _stable_system(rng, order)
    system, u, y = (scipy.linalg.expm(A), B / np.abs(B).max(axis=0), C, D, 1), [], []
    for count in rng.integers(14, 50, rng.integers(1, 4)):
        drive = rng.standard_normal((count + delay, B.shape[1]))
        outputs = signal.dlsim(system, drive[:count], x0=rng.standard_normal(order))[1]
        outputs[rng.random(outputs.shape) < rng.choice([0, 0.05, 0.3])] = np.nan
        u.append(drive[delay:])
        y.append(outputs)
    if drift := bool(rng.integers(2)):
        y = [
            record + np.vander(np.arange(len(record)), 2) @ rng.normal(size=(2, len(C)))
            for record in y
        ]
    used = np.vstack([record[delay:] for record in y])
    spread = np.sqrt(np.nanmean((used - np.nanmean(used, axis=0)) ** 2))
    y = [record + 0.8 * tol * spread * rng.choice([-1, 1], record.shape) for record in y]
    _check_claims(
        rm.identify(u, y, tol=tol, delay=delay, drift=drift, time_limit=time_limit), order
    )


def controller_matrices(rng: np.random.Generator, time_limit: float) -> None:
    """A plant that a static gain serves, perhaps beside a very slow mode that it cannot move."""
    order, unit = int(rng.integers(1, 5)), _time_unit(rng)
    loop, B, C, _ = _stable_system(rng, order)
    gain = rng.standard_normal((B.shape[1], len(C))) / np.outer(abs(B).max(0), abs(C).max(1))
    decay = rng.choice([0, 0.9]) * -np.linalg.eigvals(loop).real.max() / unit
    dt = unit if rng.random() < 0.3 else None
    A = (scipy.linalg.expm(loop) if dt else loop) - B @ gain @ C
    if not decay and not dt and rng.random() < 0.3:
        A = scipy.linalg.block_diag(A, -(10 ** rng.uniform(-15, -3)))
        B, C = np.vstack([B, 0 * B[0]]), np.c_[C, C[:, 0]]
    states = _units(rng, len(A))
    A, B, C = A * states / states[:, None], B / states[:, None], C * states
    A, B = (A, B) if dt else (A / unit, B / unit)
    answer = rm.controller({"A": A, "B": B, "C": C, "dt": dt}, decay=decay, time_limit=time_limit)
    if _check_claims(answer, 0):
        closed = np.block([[A + B @ answer.D @ C, B @ answer.C], [answer.B @ C, answer.A]])
        if dt:
            assert _radius(closed) < np.exp(-0.999 * decay * dt)
        else:
            assert np.linalg.eigvals(closed).real.max() < -0.999 * decay


def controller_transfer(rng: np.random.Generator, time_limit: float) -> None:
    """A transfer function of order n, for which a controller of order n - 1 places every pole."""
    order, unit = int(rng.integers(1, 5)), _time_unit(rng)
    poles = _poles(rng, order) + rng.uniform(0, 0.6)
    zeros = rng.normal(0, 2, rng.integers(order))
    size = _units(rng, 1)[0] * unit ** (len(zeros) - order)
    above, below = size * np.atleast_1d(np.poly(zeros / unit)), np.poly(poles / unit)
    source = control.tf(above, below)
    if rng.random() < 0.5:
        source = signal.ZerosPolesGain(zeros / unit, poles / unit, size)
    answer = rm.controller(source, time_limit=time_limit)
    if _check_claims(answer, order - 1):
        # In the plant's own unit of time, where polynomials are of a safe size.
        A, B, C, _ = signal.tf2ss(np.poly(zeros), np.poly(poles))
        C = C * size * unit ** (order - len(zeros))
        rows = [[A + B @ answer.D @ C, B @ answer.C], [unit * answer.B @ C, unit * answer.A]]
        assert np.linalg.eigvals(np.block(rows)).real.max() < 0


def controller_gain(rng: np.random.Generator, time_limit: float) -> None:
    """A stable plant whose open loop meets an H-infinity bound, with little to spare."""
    order, unit = int(rng.integers(1, 4)), _time_unit(rng)
    A, B, C, D = _stable_system(rng, order, most_ports=3)
    B, C, D = np.c_[B, B[:, :1] * rng.integers(2)], np.r_[C, C[:1] + 1], np.pad(D, (0, 1))
    omega = np.r_[0, np.geomspace(1e-3, 1e4, 600)]
    bound = 1.02 * _gain(_response(A, B[:, :-1], C[:-1], D[:-1, :-1], omega))
    plant = (A / unit, B / unit, C, D)
    answer = rm.controller(plant, hinf=bound, nmeas=1, ncon=1, time_limit=time_limit)
    _check_claims(answer, 0)


FAMILIES: dict[str, Callable[[np.random.Generator, float], None]] = {
    family.__name__: family
    for family in (
        realize_band,
        realize_system,
        fit_samples,
        fit_transfer,
        identify_record,
        identify_gaps,
        controller_matrices,
        controller_transfer,
        controller_gain,
    )
}
