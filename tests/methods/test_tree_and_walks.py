"""The tree search and the tabu search by themselves, against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from rankmin.core.clock import Clock
from rankmin.methods.loops.tree import Tree
from rankmin.methods.starts.flips import Flips, Walks

RNG = np.random.default_rng(0)
COSTS, SIZES = -RNG.random(8), RNG.integers(1, 9, 8)
COUPLINGS = np.triu(RNG.normal(size=(8, 8)), 1)
CHOICES = np.array(list(product([0, 1], repeat=8)))


@pytest.mark.parametrize("work", [1, 10, np.inf])
def test_a_tree_holds_its_bound_whenever_it_stops(work):
    found = [np.inf]

    def expand(bits, cutoff):
        if SIZES[: len(bits)] @ bits > 10:
            return [], 1.0
        bound = COSTS[: len(bits)] @ bits + np.minimum(COSTS[len(bits) :], 0).sum()
        if len(bits) < 8:
            return [(bound, (*bits, bit)) for bit in (0, 1)], 1.0
        found.append(bound)
        return [(bound, None)], 1.0

    tree, least = Tree((), expand), (CHOICES[CHOICES @ SIZES <= 10] @ COSTS).min()
    tree.explore(lambda: min(found), Clock(), work)
    assert tree.bound == pytest.approx(least) if work == np.inf else tree.bound < least


@pytest.mark.parametrize("rows", [0, 1])
def test_walks_reach_the_best_choice_from_flips_that_have_moved(rows):
    kept, pairs = slice(1 + rows), np.zeros((8, 8, 1 + rows))
    pairs[..., 0] = COUPLINGS + COUPLINGS.T
    levels, changes = np.array([0.0, -10.0])[kept], np.c_[COSTS, SIZES][:, kept]
    flips = Flips(levels, changes, sparse.csr_array(pairs.reshape(8, -1)), np.zeros(1 + rows, bool))
    flips.flip(2)
    flips.flip(5)
    walks = Walks(flips, CHOICES[::50] == 1)
    walks.advance(100, Clock(), np.random.default_rng(0))

    def cost(bits):
        return bits @ COSTS + ((bits @ COUPLINGS) * bits).sum(axis=1)

    assert not walks.violations.any()
    assert walks.lowest == pytest.approx(cost(walks.best))
    assert walks.lowest.min() == pytest.approx(cost(CHOICES[rows * CHOICES @ SIZES <= 10]).min())
