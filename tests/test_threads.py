import itertools
import threading

import pytest

from cresval.system.threads import ordered_map


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_come_in_order(threads):
    assert list(ordered_map(lambda x: x * x, range(200), threads)) == [x * x for x in range(200)]


def test_an_error_ends_endless_nested_work():
    started = threading.Event()

    def work(item):
        if item == 0:
            started.wait()
            raise KeyError
        return sum(ordered_map(lambda _: started.set() or 1, itertools.count(), 2))

    with pytest.raises(KeyError):
        list(ordered_map(work, range(2), 2))
