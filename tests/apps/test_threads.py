"""BLAS threads slow the many small products of a search several times over."""

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from rankmin import identify


def thread_counts():
    pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return {pool["filepath"]: pool["num_threads"] for pool in pools}


def test_validation_runs_on_one_thread_and_gives_the_others_back(monkeypatch):
    seen, svd = set(), np.linalg.svd

    def watched(*arguments, **options):
        seen.update(seen or {thread_counts()[library] for library in before})
        return svd(*arguments, **options)

    rng = np.random.default_rng(0)
    u = rng.standard_normal(200)
    y = np.convolve(u, 0.7 ** np.arange(30))[:200] + 0.05 * rng.standard_normal(200)
    monkeypatch.setattr(np.linalg, "svd", watched)
    with threadpool_limits(2, "blas"):
        before = thread_counts()
        identify(u, y, validate=True)
        assert thread_counts().items() >= before.items()
    assert seen == {1}
