"""Running GIL-free work on several threads, with results in order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# In a thread of `ordered_map`: the event that is set when its results are no longer wanted.
_this_thread = threading.local()


def ordered_map(
    function: Callable[[T], R], items: Iterable[T], threads: int
) -> Generator[R, None, None]:
    """Yield `function(item)` in order, with `threads` busy and few results in memory.

    The threads take turns to advance `items`, so producing an item (decompressing it, say)
    overlaps with work on earlier ones and counts towards `threads`.
    """
    iterator = _until_abandoned(items, getattr(_this_thread, "abandoned", None))
    if threads <= 1:
        yield from map(function, iterator)
        return
    abandoned = threading.Event()

    def work(my_turn: threading.Event, next_turn: threading.Event) -> list[R]:
        """The next item's result, or none if the items have run out."""
        _this_thread.abandoned = abandoned
        my_turn.wait()
        try:
            item = next(iterator)
        except StopIteration:
            return []
        finally:
            next_turn.set()
        return [function(item)]

    turn = threading.Event()
    turn.set()
    running: deque[Future[list[R]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            while len(running) < threads + 2:
                next_turn = threading.Event()
                running.append(pool.submit(work, turn, next_turn))
                turn = next_turn
            result = running.popleft().result()
            if not result:
                return
            yield result.pop()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _until_abandoned(items: Iterable[T], abandoned: threading.Event | None) -> Iterator[T]:
    """Lets an interrupt or an error end nested work, such as a whole file, without delay."""
    for item in items:
        if abandoned and abandoned.is_set():
            raise CancelledError
        yield item


def for_each(function: Callable[[T], object], items: Sequence[T], threads: int) -> None:
    for _ in ordered_map(function, items, min(threads, len(items))):
        pass


def for_blocks(function: Callable[[int, int], object], length: int, threads: int) -> None:
    """Call `function(start, stop)` on blocks that cover `range(length)`."""
    block = 2**15
    for_each(lambda at: function(at, min(at + block, length)), range(0, length, block), threads)
