"""Count false claims, crashes and overruns on small random problems.

    cd benchmarks && python -m claims.run --count 10000 --workers 2

A third of the seeds go to models with products or 0/1 variables. The rest are shared equally by
models without a cost, models with a cost, and applications.
`--only costs.best_subset --first-seed 7 --count 1` repeats one problem, and shows the
traceback. `--challenge 0.2` follows each proof by a search of so many seconds that tries to
beat it; overruns are then not counted.
"""

import argparse
import os
import pkgutil
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

import rankmin
from rankmin.core.proofs import challenge
from rankmin.errors import FailedTryWarning, RefutedProofWarning

GROUPS = ("products", "models", "costs", "applications")
_TURNS = (*GROUPS, *GROUPS, "products")
_WITH_COSTS = ("compositions", "misfits", "smooth", "synchronization", "terms", "thin", "weights")
_WITHOUT_COSTS = ("bounds",)
FAULTS = ("false claim", "refuted proof", "failed try", "crash", "overrun")
# Short limits cut a search anywhere, and long ones let it reach its last proofs.
TIME_LIMITS = {0.03: 0.1, 0.25: 0.6, 0.5: 0.25, 2.0: 0.05}
# In CPU seconds, so that a busy machine makes no overrun. They include drawing and checking.
GRACE, HANG = 1.0, 20.0


class Hang(BaseException):
    """Ends a problem that ignores its time limit."""


@dataclass(frozen=True)
class Outcome:
    family: str
    seed: int
    seconds: float
    fault: str = ""
    detail: str = ""
    trace: str = ""


@cache
def families() -> dict[str, Callable[[np.random.Generator, float], None]]:
    """Those of every module in this folder, as `module.family`."""
    modules = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    return {
        f"{module}.{name}": family
        for module in modules
        for name, family in getattr(import_module(f"claims.{module}"), "FAMILIES", {}).items()
    }


def group_of(family: str) -> str:
    module = family.partition(".")[0]
    if module == "bits":
        return "products"
    if module in _WITHOUT_COSTS:
        return "models"
    return module if module in GROUPS else "costs" if module in _WITH_COSTS else GROUPS[-1]


def schedule(seeds: Iterable[int], only: list[str]) -> list[tuple[str, int]]:
    """A family for each seed: the groups take turns, and so do the families of each."""
    names = [name for name in families() if not only or name.startswith(tuple(only))]
    groups = [
        members for g in _TURNS if (members := [name for name in names if group_of(name) == g])
    ]
    if not groups:
        sys.exit(f"no such family; choose from {', '.join(families())}")
    jobs = []
    for seed in seeds:
        cycles, place = divmod(seed, len(groups))
        members = groups[place]
        turn = cycles * groups.count(members) + groups[:place].count(members)
        jobs.append((members[turn % len(members)], seed))
    return jobs


def attempt(job: tuple[str, int]) -> Outcome:
    """Draw, solve and check one problem."""
    family, seed = job
    chances = list(TIME_LIMITS.values())
    limit = float(np.random.default_rng([seed, 1]).choice(list(TIME_LIMITS), p=chances))
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", RefutedProofWarning)
            warnings.simplefilter("error", FailedTryWarning)
            signal.setitimer(signal.ITIMER_PROF, limit + HANG)
            families()[family](np.random.default_rng(seed), limit)
    except (Exception, Hang) as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())
        seconds = time.process_time() - began
        return Outcome(family, seed, seconds, _fault(error), detail, traceback.format_exc())
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - began
    if seconds > limit + GRACE and challenge.VARIABLE not in os.environ:
        return Outcome(family, seed, seconds, "overrun", f"{seconds:.1f} s for a limit of {limit}")
    return Outcome(family, seed, seconds)


def _fault(error: BaseException) -> str:
    kinds = {
        AssertionError: "false claim",
        RefutedProofWarning: "refuted proof",
        FailedTryWarning: "failed try",
        Hang: "overrun",
    }
    return kinds.get(type(error), "crash")


def _prepare() -> None:
    """Import everything now, so that no problem pays for it."""

    def hang(*_: object) -> None:
        raise Hang

    signal.signal(signal.SIGPROF, hang)
    families()
    for module in pkgutil.walk_packages(rankmin.__path__, "rankmin."):
        if module.name.split(".")[1] in ("apps", "model", "methods", "core"):
            import_module(module.name)


def summary(outcomes: list[Outcome]) -> str:
    lines = [f"{'':<40}{'problems':>9}{'CPU s':>8}" + "".join(f"{name:>15}" for name in FAULTS)]
    for name in (*sorted({outcome.family for outcome in outcomes}), *GROUPS, "all"):
        counted = [o for o in outcomes if name in (o.family, group_of(o.family), "all")]
        faults = Counter(outcome.fault for outcome in counted)
        counts = "".join(f"{faults[fault]:>15}" for fault in FAULTS)
        lines.append(f"{name:<40}{len(counted):>9}{sum(o.seconds for o in counted):>8.1f}{counts}")
    return "\n".join([*lines, f"An overrun passes the time limit by {GRACE:g} CPU second or more."])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[], help="modules, or module.family")
    parser.add_argument("--challenge", type=float, metavar="SECONDS")
    given = parser.parse_args()
    if given.challenge:
        os.environ[challenge.VARIABLE] = str(given.challenge)
    jobs = schedule(range(given.first_seed, given.first_seed + given.count), given.only)
    outcomes = []
    with ProcessPoolExecutor(given.workers, initializer=_prepare) as pool:
        for outcome in pool.map(attempt, jobs):
            outcomes.append(outcome)
            if outcome.fault:
                where = f"{outcome.family} seed {outcome.seed}"
                print(f"{outcome.fault}: {where}: {outcome.detail[:300]}", flush=True)
            if given.count == 1:
                print(outcome.trace, end="")
            if len(outcomes) % 500 == 0:
                print(f"{len(outcomes)} of {len(jobs)}", file=sys.stderr, flush=True)
    print(summary(outcomes))
    return int(any(outcome.fault for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
