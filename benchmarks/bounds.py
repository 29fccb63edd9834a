"""How often `auto` proves its rank minimal on the small families, and what the bounds cost.

python benchmarks/bounds.py
"""

import cProfile
import pstats

import numpy as np
from families import SMALL

import rankmin as rm

SEEDS = 10
BOUNDS = ("rising_bounds", "envelope_bound")


def main() -> None:
    print(f"{'family':18}{'optimal':>8}{'time in bounds':>16}")
    for name, family in SMALL.items():
        optimal = 0
        cases = [family(np.random.default_rng(seed)) for seed in range(SEEDS)]
        with cProfile.Profile() as profile:
            for seed, case in enumerate(cases):
                objective = sum(rm.card(b) if b.ndim == 1 else rm.rank(b) for b in case.blocks)
                result = rm.Problem(rm.Minimize(objective), case.constraints).solve(seed=seed)
                optimal += result.status == "optimal"
        calls = pstats.Stats(profile).get_stats_profile()
        spent = sum(calls.func_profiles[f].cumtime for f in BOUNDS if f in calls.func_profiles)
        print(f"{name:18}{optimal:5}/{SEEDS}{spent / calls.total_tt:16.0%}", flush=True)


if __name__ == "__main__":
    main()
