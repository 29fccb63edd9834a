"""A few problems of each family of benchmarks/claims, which also has the long run."""

import numpy as np
import pytest
from claims.run import GROUPS, families, group_of, schedule

TIME_LIMIT = 0.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", families())
def test_no_claim_is_false(family, seed):
    families()[family](np.random.default_rng(seed), TIME_LIMIT)


def test_the_long_run_gives_products_a_third_and_misses_no_family():
    names = [family for family, _ in schedule(range(900), [])]
    assert set(names) == set(families())
    shares = [sum(group_of(name) == group for name in names) for group in GROUPS]
    assert shares == [300, 200, 200, 200]
