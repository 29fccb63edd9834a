"""The check of benchmarks/routes.py notices each way in which an answer can get worse."""

from dataclasses import replace

import pytest

pytest.importorskip("sklearn")
import routes

BEFORE = routes.Outcome("feasible", value=5.0, bound=3.0, time=20.0)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"value": 5.00001, "bound": 2.9999, "time": 30.0}, []),
        ({"status": "optimal", "value": 4.0, "bound": 4.0, "time": 1.0}, []),
        ({"value": 6.0}, ["value"]),
        ({"bound": -float("inf")}, ["bound"]),
        ({"time": 60.0}, ["time"]),
        ({"status": "not_found", "value": float("inf")}, ["status", "value"]),
        ({"status": "ZeroDivisionError"}, ["status"]),
        ({"status": "optimal", "value": 6.0, "bound": 6.0}, ["FALSE CLAIM", "value"]),
        ({"status": "infeasible", "value": float("inf")}, ["FALSE CLAIM", "value"]),
    ],
)
def test_faults(change, expected):
    assert routes.faults(replace(BEFORE, **change), BEFORE) == expected


def test_the_record_has_every_case():
    assert list(routes.read_record(routes.RECORD)) == list(routes.CASES)
