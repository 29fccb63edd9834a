"""`identify(noise=True, validate=True)` on simulated feedback loops with coloured noise.

    python benchmarks/loops.py --seeds 10

The error is that of the plant's frequency response, relative to its size. A long ARX model and
SIPPY's subspace methods (`sippy-unipi`), which are given the true order, stand beside it.
"""

import argparse
import contextlib
import io
import time

import numpy as np
import scipy.linalg

import rankmin as rm
from rankmin.lti.systems import System

SAMPLES, ARX_LAGS = 3000, (5, 10, 20, 30)
OMEGA = np.linspace(0.02, np.pi, 200)
# The order, the inputs, the outputs, and the largest pole.
LOOPS = {
    "single, stable": (3, 1, 1, 0.9),
    "single, unstable": (2, 1, 1, 1.06),
    "multiple, stable": (4, 2, 2, 0.92),
    "multiple, unstable": (4, 2, 3, 1.05),
}
SUBSPACE_METHODS = ("N4SID", "MOESP", "CVA", "PARSIM-K", "PARSIM-S", "PARSIM-P")


def kalman_gain(A: np.ndarray, C: np.ndarray, strength: float) -> np.ndarray:
    P = scipy.linalg.solve_discrete_are(A.T, C.T, strength * np.eye(len(A)), np.eye(len(C)))
    return A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(len(C)))


def loop(seed: int, order: int, inputs: int, outputs: int, radius: float) -> tuple:
    """A plant in innovation form, and its record under an observer-based controller."""
    rng = np.random.default_rng(seed)
    radii = np.r_[radius, rng.uniform(0.7, 0.9, order)][: order // 2]
    angles = (np.arange(order // 2) + rng.uniform(0.2, 0.8, order // 2)) * 0.9
    turns = [[[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] for angle in angles]
    A = scipy.linalg.block_diag(*(radii[:, None, None] * turns), 0.75 * np.eye(order % 2))
    B, C = (
        rng.choice([-1, 1], n) * rng.uniform(0.5, 1.5, n)
        for n in ((order, inputs), (outputs, order))
    )
    K, F, L = kalman_gain(A, C, 0.5), kalman_gain(A.T, B.T, 0.1).T, kalman_gain(A, C, 0.05)
    u, y, (x, estimate) = (
        np.zeros((SAMPLES, inputs)),
        np.zeros((SAMPLES, outputs)),
        np.zeros((2, order)),
    )
    for k, noise in enumerate(0.7 * rng.normal(size=y.shape)):
        y[k], u[k] = C @ x + noise, rng.normal(size=inputs) - F @ estimate
        x = A @ x + B @ u[k] + K @ noise
        estimate = A @ estimate + B @ u[k] + L @ (y[k] - C @ estimate)
    return System(A, B, C, np.zeros((outputs, inputs)), 1.0), u, y


def arx_response(u: np.ndarray, y: np.ndarray, lags: int) -> np.ndarray:
    now, both = np.arange(lags, len(y)), np.hstack([u, y])
    past = both[now[:, None] - np.arange(1, lags + 1)].reshape(len(now), -1)
    sizes = np.linalg.lstsq(past, y[now])[0].reshape(lags, both.shape[1], -1)
    sums = np.einsum("wl,lij->wji", np.exp(-1j * np.outer(OMEGA, np.arange(1, lags + 1))), sizes)
    return np.linalg.solve(np.eye(y.shape[1]) - sums[:, :, u.shape[1] :], sums[:, :, : u.shape[1]])


def subspace_response(u: np.ndarray, y: np.ndarray, order: int, method: str) -> np.ndarray:
    from sippy_unipi import system_identification

    with contextlib.redirect_stdout(io.StringIO()):
        model = system_identification(y.T.copy(), u.T.copy(), method, SS_fixed_order=order)
    return System(model.A, model.B, model.C, model.D, 1.0).frequency_response(OMEGA)


def compare(shape: tuple, seeds: int) -> str:
    errors: dict[str, list[float]] = {}
    right, seconds = 0, []
    for seed in range(seeds):
        plant, u, y = loop(seed, *shape)
        began = time.process_time()
        answer = rm.identify(u, y, noise=True, validate=True, seed=seed)
        seconds.append(time.process_time() - began)
        right += int(answer.order == plant.order)
        responses = {"rankmin": answer.system.frequency_response(OMEGA)}
        responses |= {f"ARX {lags}": arx_response(u, y, lags) for lags in ARX_LAGS}
        responses |= {name: subspace_response(u, y, plant.order, name) for name in SUBSPACE_METHODS}
        truth = plant.frequency_response(OMEGA)
        for name, response in responses.items():
            errors.setdefault(name, []).append(
                np.linalg.norm(response - truth) / np.linalg.norm(truth)
            )
    medians = {name: np.median(found) for name, found in errors.items()}
    ours, best = medians.pop("rankmin"), min(medians, key=medians.__getitem__)
    return (
        f"{right} of {seeds} | {ours:.3f} | {medians[best]:.3f} ({best}) | {np.median(seconds):.1f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    count = parser.parse_args().seeds
    print("| loop | right order | rankmin's error | the best other | CPU seconds |")
    for name, shape in LOOPS.items():
        print(f"| {name} | {compare(shape, count)} |", flush=True)
