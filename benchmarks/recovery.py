"""Recovery of a low-rank matrix against the share of gross errors, beside nuclear norm plus l1.

    python benchmarks/recovery.py --seeds 10

A matrix counts as recovered at a relative error of 1e-3. Neither side is told the rank or the
number of errors. The convex side gets the best of three weights on each problem.
"""

import argparse

import cvxpy as cp
import numpy as np

import rankmin as rm

SIDE, RANK = 30, 3
SHARES = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)


def recovered(seed: int, share: float) -> tuple[bool, bool]:
    rng, count = np.random.default_rng(seed), round(share * SIDE**2)
    truth = rng.standard_normal((SIDE, RANK)) @ rng.standard_normal((RANK, SIDE))
    data, L = truth.copy(), cp.Variable(truth.shape)
    places = rng.choice(data.size, count, replace=False)
    data.flat[places] += rng.choice([-1, 1], count) * rng.uniform(1, 5, count)

    def close() -> bool:
        error = np.inf if L.value is None else np.linalg.norm(L.value - truth)
        return bool(error <= 1e-3 * np.linalg.norm(truth))

    def convex(weight: float) -> bool:
        errors = weight / np.sqrt(SIDE) * cp.sum(cp.abs(data - L))
        cp.Problem(cp.Minimize(cp.normNuc(L) + errors)).solve(cp.SCS, eps=1e-6)
        return close()

    problem = rm.Problem(rm.Minimize(2 * SIDE * rm.rank(L) + rm.card(data - L)))
    problem.solve(time_limit=5, seed=seed)
    return close(), any(map(convex, (1.0, 1.3, 1.7)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print(f"{'share':>6}{'rankmin':>10}{'convex':>10}")
    for share in SHARES:
        ours, theirs = np.sum([recovered(seed, share) for seed in seeds], axis=0)
        print(f"{share:6.0%}{ours:10}{theirs:10}", flush=True)


if __name__ == "__main__":
    main()
