import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from cresval.numerics.blas import on_one_thread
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


def test_blas_is_limited_whichever_thread_comes_first_and_leaves_last():
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    with on_one_thread():
        assert counts() == {1}
    usual = counts()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for first, last in ((one, other), (other, one), (one, other)):
            turns = {first: on_one_thread(), last: on_one_thread()}
            for thread, turn in turns.items():
                thread.submit(turn.__enter__).result()
            for thread, turn in turns.items():
                assert counts() == {1}
                thread.submit(turn.__exit__, None, None, None).result()
            assert counts() == usual
