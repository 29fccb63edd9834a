"""The answer does not depend on who does the work."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import planted
import pytest
from cli_support import rankmin
from numpy.testing import assert_array_equal

import rankmin as rm


def restarted(**options):
    problem = planted.measured(4, 8, 8, 2, 13, psd=True)
    result = problem.solve(**options)
    return [(step.stage, step.rank) for step in result.history], problem.matrix.value


def swept(**options):
    X, radius = cp.Variable((5, 5)), cp.Parameter(nonneg=True)
    data = np.random.default_rng(0).standard_normal((5, 5))
    problem = rm.Problem(rm.Minimize(rm.rank(X)), [cp.abs(X - data) <= radius])
    return [point[X] for point in problem.sweep(radius, [0.1, 0.3, 0.6, 1.0], **options).points]


@pytest.mark.parametrize("workers", [1, 3])
def test_threads(workers):
    history, value = restarted()
    assert any(stage == "restart" for stage, _ in history)
    with ThreadPoolExecutor(workers) as pool:
        again = restarted(executor=pool)
        assert_array_equal(swept(executor=pool), swept())
    assert again[0] == history
    assert_array_equal(again[1], value)


def test_processes():
    command = ("demo", "factor", "--tols", "0.2,0.05,0.02", "--json")
    assert rankmin(*command, "--workers", 2).json["sweep"] == rankmin(*command).json["sweep"]


def test_a_dask_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(step):
            if step.stage == "truncate" and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        history, value = restarted(executor=client.get_executor(pure=False), progress=kill_one)
        command = ("demo", "factor", "--tols", "0.2,0.05", "--json")
        remote = rankmin(*command, "--scheduler", cluster.scheduler_address).json["sweep"]
    assert not victims
    assert history == restarted()[0]
    assert_array_equal(value, restarted()[1])
    assert remote == rankmin(*command).json["sweep"]
