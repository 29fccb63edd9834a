"""Copies of a problem solve like the original, and what cannot be read is refused by name."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import rankmin as rm

x = cp.Variable(2)
SPARSEST = rm.Problem(rm.Minimize(rm.card(x)), [cp.sum(x) == 1])

# A failure here can abort the interpreter. Ids start anew there, below those of the pickle.
IN_ANOTHER_PROCESS = """
import copy, pickle, sys
for problem in pickle.load(sys.stdin.buffer):
    print(problem.solve().value, copy.deepcopy(problem).solve().value)
"""


def test_unpickled_and_copied_problems_keep_their_answers():
    S, y, lift = cp.Variable((3, 3), symmetric=True), cp.Variable(4), rm.Lift(3, binary=True)
    target = cp.Parameter(4, value=np.arange(1.0, 5))
    cost = cp.sum_squares(S - np.diag([2.0, -1, -3]))
    problems = [
        rm.Problem(rm.Minimize(cost), [rm.negative_eigenvalues(S) <= 1]),
        rm.Problem(rm.Minimize(cp.norm(y - target, 3)), [rm.card(y) <= 2]),
        lift.problem(rm.Maximize(cp.sum(lift.x)), [cp.sum(lift.x) <= 2.5]),
    ]
    problems[1].solve()
    command, stored = [sys.executable, "-c", IN_ANOTHER_PROCESS], pickle.dumps(problems)
    printed = subprocess.run(command, input=stored, capture_output=True, check=True).stdout
    assert list(map(float, printed.split())) == pytest.approx(np.repeat([1, 9 ** (1 / 3), 2], 2))


def test_new_ids_come_after_those_of_a_model():
    stranger = cp.Variable(2, var_id=cp.Variable().id + 10_000)
    rm.Problem(rm.Minimize(rm.card(stranger))).solve()
    assert cp.Variable().id > stranger.id


def test_two_variables_with_one_id_are_refused():
    twin = pickle.loads(pickle.dumps(x))
    with pytest.raises(rm.InputError, match="one CVXPY id"):
        rm.Problem(rm.Minimize(rm.card(x)), [twin >= 1]).solve()


def test_a_lift_brings_its_definition_along():
    a, b = rm.Lift(2, binary=True), rm.Lift(2, binary=True)
    gain, cap = rm.Maximize(cp.sum(a.x)), cp.sum(a.x) <= 1.5
    for problem in (rm.Problem(gain, [cap]), b.problem(gain, [cap])):
        assert problem.solve().value == pytest.approx(1)
        assert sorted(a.value) == [0, 1]
    whole = a.problem(gain, [cap]).constraints
    assert rm.Problem(gain, whole).solve().value == pytest.approx(1)


def test_transforms_are_refused():
    t = cp.Variable(2)
    inner = partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [cp.abs(x) <= t]), opt_vars=[t])
    for part in (inner, cp.transforms.indicator([x >= 0])):
        for cost, constraints in ((part, []), (0, [part <= 1])):
            with pytest.raises(rm.InputError, match="indicator and partial_optimize"):
                rm.Problem(rm.Minimize(cost + rm.card(x)), constraints).solve()


def test_a_finite_set_is_refused():
    with pytest.raises(rm.InputError, match="FiniteSet"):
        rm.Problem(rm.Minimize(rm.card(x)), [cp.FiniteSet(x, [1, 2])]).solve()


def test_oversized_constraints_and_costs_are_refused():
    long = cp.Variable((200_000, 1))
    outer = long @ np.ones((1, 200_000))
    for cost, constraints in ((0, [outer <= 1]), (cp.norm1(outer), [])):
        with pytest.raises(rm.InputError, match="25,000,000 entries"):
            rm.Problem(rm.Minimize(cost + rm.card(long)), constraints).solve()


@pytest.mark.parametrize("constraints", [5, 0, "x >= 0", x >= 0, x, rm.card(x) <= 1, True])
def test_constraints_must_be_a_list(constraints):
    for make in (rm.Problem, rm.Lift(2).problem):
        with pytest.raises(rm.InputError, match="must be a list"):
            make(rm.Minimize(0), constraints)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, "no") for name in ("hooks", "warm_start", "polish", "verbose", "progress")),
        ("hooks", 3),
        ("hooks", rm.Hooks(starts=3)),
        ("hooks", rm.Hooks(starts={x: [1, 0]})),
        ("hooks", rm.Hooks(starts=[{"x": [1, 0]}])),
        ("hooks", rm.Hooks(accept=True)),
        ("hooks", rm.Hooks(lower_bound="1")),
        ("hooks", rm.Hooks(value_bound=np.nan)),
    ],
)
def test_an_option_of_the_wrong_type_is_named(name, value):
    lift = rm.Lift(2)
    for problem in (SPARSEST, lift.problem(None, [lift.moduli == 1e6])):
        with pytest.raises(rm.InputError, match=f"(?i){name}"):
            problem.solve(**{name: value})


def test_a_lift_takes_only_numbers():
    lift = rm.Lift(2)
    for call in (lambda: lift.start([1, 2, 3]), lambda: lift.squares([["a", "b"]])):
        with pytest.raises(rm.InputError, match="must"):
            call()
