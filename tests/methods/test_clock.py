"""The limits here are an hour long or zero, so that no test depends on the machine's speed."""

import pytest

from rankmin.core.clock import Clock, OutOfTime


def test_a_step_that_cannot_end_in_time_is_not_begun():
    clock = Clock(3600)
    clock.expect(60)
    Clock().expect(1e9)
    with pytest.raises(OutOfTime):
        clock.expect(7200)


def test_leaving_time_never_shortens_the_limit():
    spent, fresh = Clock(0), Clock(7200)
    for clock in (spent, fresh):
        clock.leave(3600)
    assert 0 < spent.left <= 3600
    assert fresh.limit == 7200
