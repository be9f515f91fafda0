"""Tasks on several cores."""

import math
import os
import time

import pytest

from precontour import NoResultError
from precontour.workers import working


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("urgency", ["now", "last", "background", "deferred"])
def test_results_come_in_order_and_progress_only_rises(jobs, urgency):
    shown = []
    with working(jobs, shown.append) as workers:
        later = workers.mapper(0.5, 1, urgency)(math.sqrt, range(50))
        assert list(workers.mapper(0, 0.5)(abs, range(-50, 0))) == list(range(50, 0, -1))
        assert list(later) == [math.sqrt(n) for n in range(50)]
    assert shown == sorted(set(shown))
    assert shown[-1] == 1


def test_an_error_is_raised_in_the_place_of_its_result():
    with working(2, None) as workers:
        results = workers.mapper(0, 1)(math.sqrt, [4, 9, -1, 16])
        assert [next(results), next(results)] == [2, 3]
        with pytest.raises(ValueError, match=r"math domain|nonnegative"):
            next(results)


def die_in_a_worker(parent):
    if os.getpid() != parent:
        os._exit(1)
    time.sleep(0.1)


def test_a_worker_that_dies_gives_a_clear_error():
    with pytest.raises(NoResultError, match="a worker process died"), working(2, None) as workers:
        list(workers.mapper(0, 1)(die_in_a_worker, [os.getpid()] * 1000))
