"""Running tasks on Dask workers. Only settings and summaries travel; event data stays in files."""

import contextlib
import logging
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval import __version__
from cresval.errors import CresvalError, ResourceError
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.task import Task
from cresval.plugins import load_file, loaded_files
from cresval.system.machine import allowed_memory, available_threads

try:
    import cloudpickle
    import dask
    import distributed
except ImportError:
    raise CresvalError(
        "workers need Dask: install cresval with its `dask` extra, as in `pip install '.[dask]'`"
    ) from None

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 30

_log = logging.getLogger("cresval")
# The memory budget is per process, so a worker with several threads takes one task at a time.
_one_at_a_time = threading.Lock()


# A task's result, an error's message or "", and whether that is the input's fault. It is a plain
# tuple because a worker that cannot import cresval must be able to make one.
_Answer = tuple[Any, str, bool]


def run_on_worker(
    payload: bytes, plugins: dict[str, str], shared: Path, threads: int | None
) -> _Answer:
    """Errors are returned, not raised, or the worker would log a traceback of what is no bug."""
    worker = distributed.get_worker()
    try:
        if not shared.is_dir():
            raise ResourceError(
                f"the worker {worker.address} cannot see {shared}; inputs, output and "
                "--scratch must be on a file system that all workers share"
            )
        with _one_at_a_time:
            for module, reference in plugins.items():
                if module not in sys.modules and module.encode() in payload:
                    load_file(reference)
            try:
                task: Task[Any] = pickle.loads(payload)
            except (ImportError, AttributeError) as error:
                raise ResourceError(
                    f"the worker {worker.address} lacks some code: {error}"
                ) from None
            return task.run(threads or worker.state.nthreads), "", False
    except CresvalError as error:
        return None, str(error), not isinstance(error, ResourceError)


def _messenger() -> Callable[..., _Answer]:
    """A function that travels by value, so that a process without cresval can unpack it."""
    module, version = __name__, __version__

    def call(*arguments: Any) -> _Answer:
        from importlib import import_module

        address = import_module("distributed").get_worker().address
        try:
            if (found := import_module("cresval").__version__) != version:
                return None, f"the worker {address} has cresval {found}, not {version}", False
            run = import_module(module).run_on_worker
        except Exception as error:
            return (
                None,
                f"the worker {address} cannot import cresval ({error}); install it there",
                False,
            )
        answer: _Answer = run(*arguments)
        return answer

    return call


@dataclass(frozen=True)
class Cluster:
    client: Any
    shared: Path
    threads: int | None  # per task; by default the worker's own number

    def run(self, tasks: Sequence[Task[Any]]) -> Generator[tuple[Task[Any], Any], None, None]:
        """Yield the tasks with their results, as they finish."""
        call, common = _messenger(), (loaded_files(), self.shared, self.threads)
        futures = {}
        try:
            for task in tasks:
                key = f"{task.function.__name__.strip('_')}-{uuid.uuid4().hex}"
                payload = cloudpickle.dumps(task)
                futures[self.client.submit(call, payload, *common, key=key)] = task
            finished = distributed.as_completed(list(futures), loop=self.client.loop)
            for _ in tasks:
                self._wait_for(finished)
                future = next(finished)
                result, message, is_inputs_fault = future.result()
                if message:
                    raise (CresvalError if is_inputs_fault else ResourceError)(message)
                yield futures[future], result
        except distributed.KilledWorker as error:
            raise ResourceError(
                "workers died repeatedly on one task; lower --memory if they ran out of it"
            ) from error
        except (
            OSError,
            CancelledError,
            getattr(distributed.client, "ClosedClientError", OSError),
        ) as error:
            raise ResourceError(
                f"the connection to the Dask scheduler is lost ({error})"
            ) from error
        finally:
            for future in futures:
                future.release()

    def _wait_for(self, finished: Any) -> None:
        check_at = time.monotonic() + _PATIENCE_SECONDS
        while not finished.has_ready():
            time.sleep(0.005)
            if self.client.status != "running":
                raise OSError("it stopped answering")
            if time.monotonic() > check_at:
                check_at += 10 * _PATIENCE_SECONDS
                if not self.client.nthreads():
                    _log.warning("the scheduler has no workers; waiting for some")


@contextlib.contextmanager
def connect(resources: Resources, shared: Path) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        client, threads = resources.client, resources.threads
        if resources.workers:
            if resources.workers * resources.budget > allowed_memory():
                _log.warning("the workers' budgets add up to more than this machine's memory")
            threads = max((threads or available_threads()) // resources.workers, 1)
            local = stack.enter_context(_local_cluster(resources.workers, shared))
            client = stack.enter_context(distributed.Client(local, set_as_default=False))
        elif resources.scheduler:
            client = stack.enter_context(_joined(resources.scheduler))
        yield Cluster(client, shared, threads)


@contextlib.contextmanager
def _local_cluster(workers: int, folder: Path) -> Iterator[Any]:
    # Our tasks hold the GIL for long while numba compiles, and set their own memory limit.
    quiet = {"distributed.admin.tick.limit": "1h", "distributed.worker.profile.enabled": False}
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Dask serves HTTP even without a dashboard, by default on every interface.
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=str(folder),
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextlib.contextmanager
def _joined(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ResourceError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    # A lost connection is reported once, by us, and not again with Dask's tracebacks. Any of its
    # loggers may notice first; all but the client's take their level from the parent.
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        yield stack.enter_context(client)
