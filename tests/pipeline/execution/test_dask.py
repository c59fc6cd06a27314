"""Against a real scheduler and worker processes, on loopback."""

import json
import logging
import re
import socket
import subprocess
import sys
import time
from typing import NamedTuple

import distributed
import psutil
import pytest
from helpers import CHECK, CRESVAL, RELATIVE, ROOT, process, saved

import cresval
from cresval.pipeline.execution.cluster import connect

pytestmark = pytest.mark.slow

SAMPLE = ROOT / "reference/samples/wjj"
JOB = [*CRESVAL, "resample", SAMPLE, "--preset", "relative-resonant", "--max-cell-size", "0.4"]
JOB += ["--memory", "20MB"]
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    process(*JOB, "-o", folder)
    return contents(folder)


def wait_until(condition, run=None):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        assert run is None or run.poll() is None, "it ended too soon"
        time.sleep(0.005)


class RunningCluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]


@pytest.fixture
def cluster(tmp_path, request):
    """Its parameter names the processes that lack cresval."""
    saved(tmp_path / "bare/cresval.py", "raise ModuleNotFoundError('No module named cresval')")

    def start(module, *arguments):
        folder = tmp_path / "bare" if module == getattr(request, "param", "") else tmp_path
        command = [sys.executable, "-m", f"distributed.cli.{module}", *LOOPBACK, *arguments]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    contact = tmp_path / "scheduler.json"
    scheduler, workers = start("dask_scheduler", "--port", "0", "--scheduler-file", contact), []
    try:
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"), scheduler)
        address = json.loads(contact.read_text())["address"]
        workers += [start("dask_worker", address, "--no-nanny", "--nthreads", "1") for _ in "ab"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=100)
        yield RunningCluster(address, scheduler, workers)
    finally:
        for started in [scheduler, *workers]:
            started.kill()
            started.wait()


def start_and_reach(command, out, step):
    run = subprocess.Popen(
        [*command, "-o", out], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    )
    wait_until(lambda: list(out.glob(f".cresval-scratch-*/*/done/sample/*/{step}/*.result")), run)
    return run


@pytest.mark.parametrize("workers", ["1", "2"])
def test_local_workers_give_the_same_files_and_listen_on_loopback(workers, expected, tmp_path):
    run = start_and_reach([*JOB, "--workers", workers], tmp_path, "pass0/plan")
    parent = psutil.Process(run.pid)
    family = [parent, *parent.children(recursive=True)]
    hosts = {
        c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"
    }
    _, said = run.communicate()
    assert not re.search("Traceback|Warning", said)
    assert (run.returncode, hosts) == (0, {"127.0.0.1"})
    assert contents(tmp_path) == expected


def test_a_killed_worker_and_a_killed_client_change_nothing(cluster, expected, tmp_path):
    command = [*JOB, "--scheduler", cluster.address]
    run = start_and_reach(command, tmp_path / "a", "pass0/regions")
    cluster.workers[0].kill()
    _, said = run.communicate()
    assert run.returncode == 0, said
    assert contents(tmp_path / "a") == expected

    run = start_and_reach(command, tmp_path / "b", "pass0/regions")
    run.kill()
    run.communicate()
    assert not list((tmp_path / "b").glob("[!.]*"))
    assert "resuming" in process(*command, "-o", tmp_path / "b").stderr
    assert contents(tmp_path / "b") == expected


def test_the_api_takes_a_client_and_plugin_files_reach_the_workers(cluster, tmp_path):
    plugin = f"{ROOT}/docs/examples/plugin/cresval_example_plugin.py"
    variants = {
        "a": {"resampler": plugin},
        "b": {"preset": "absolute", "metric": {"distance": plugin}, "max_cell_size": 3},
    }
    study = {"sample": CHECK, "analyses": [plugin, "CRES_WJETS"], "variants": variants}
    with distributed.Client(cluster.address, set_as_default=False) as client:
        resources = cresval.Resources(client=client, scratch=tmp_path)
        assert (
            cresval.run_study(study, resources=resources).to_dict()
            == cresval.run_study(study).to_dict()
        )
        (tmp_path / "cut").write_bytes(CHECK.read_bytes()[:500_000])
        with pytest.raises(cresval.CresvalError, match="cut off"):
            cresval.run_study(study, inputs=tmp_path / "cut", resources=resources)


def test_a_scheduler_that_is_unreachable_or_dies(cluster, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        said = process(*JOB, "--scheduler", address, "-o", tmp_path / "a", status=2).stderr
    assert f"cannot reach the Dask scheduler at {address}" in said
    assert "Traceback" not in said
    run = start_and_reach([*JOB, "--scheduler", cluster.address], tmp_path / "b", "pass0/plan")
    cluster.scheduler.kill()
    _, said = run.communicate(timeout=100)
    assert (run.returncode, "scheduler is lost" in said, "Traceback" in said) == (2, True, False), (
        said
    )


def test_dask_is_silent_about_a_broken_connection_only_while_we_hold_it(cluster, tmp_path, caplog):
    log = logging.getLogger("distributed")
    level = log.level
    log.addHandler(caplog.handler)
    try:
        with connect(cresval.Resources(scheduler=cluster.address), tmp_path) as joined:
            # A message that is under way as the connection breaks, which a kill hits only by luck.
            stream = joined.client.scheduler_comm

            def break_and_send():
                stream.send({"op": "heartbeat-client"})
                stream.comm.abort()

            joined.client.loop.add_callback(break_and_send)
            wait_until(stream.stopped.is_set)
    finally:
        log.removeHandler(caplog.handler)
    assert (caplog.text, log.level) == ("", level)


@pytest.mark.parametrize(
    ("cluster", "status"), [("dask_scheduler", 0), ("dask_worker", 2)], indirect=["cluster"]
)
def test_only_the_workers_need_cresval(cluster, status, tmp_path):
    run = process(
        *CRESVAL,
        "resample",
        CHECK,
        *RELATIVE,
        "-o",
        tmp_path / "out",
        "--scheduler",
        cluster.address,
        status=status,
    )
    assert ("cannot import cresval" in run.stderr, "Traceback" in run.stderr) == (
        bool(status),
        False,
    )
