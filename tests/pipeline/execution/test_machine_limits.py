"""Inputs that are easy to get wrong, interrupts, and the limits of the machine."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from helpers import CHECK, RELATIVE, hepmc2, records_of, saved

from cresval.system import machine


def test_links_among_the_inputs(check, cli, tmp_path):
    text = hepmc2(records_of(check, 5))
    saved(tmp_path / "in/a.hepmc", text)
    saved(tmp_path / "elsewhere/b.hepmc", text)
    (tmp_path / "in/more").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/more/circle").symlink_to(tmp_path / "in")
    assert json.loads(cli("info", "in", "--json").out)["events"] == 10
    (tmp_path / "in/c.hepmc").symlink_to("gone")
    for given in ("in", "in/*.hepmc", "in/c.hepmc"):
        assert "c.hepmc is a link to gone" in cli("info", given, status=2).err


def test_outputs_that_would_mislead(check, cli, tmp_path):
    source = saved(tmp_path / "a.hepmc", hepmc2(records_of(check)))
    assert "not .root" in cli("analyse", source, "-o", "x.root", status=2).err
    cli("resample", source, "-o", "out", *RELATIVE)
    assert (
        "count twice" in cli("resample", source, "-o", "out", "--compression", "gz", status=2).err
    )
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.hepmc"]
    saved(source, hepmc2([(n, w, [(21, p[0][1])]) for n, w, p in records_of(check)]))
    said = cli("resample", source, "-o", "other", "-p", 1e4).err
    assert re.search(r"\d+ negative records have no objects", said)


@pytest.mark.parametrize(
    ("variables", "files", "expected"),
    [
        ({}, {}, 64),
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "12"}, {}, 3),
        ({"SLURM_CPUS_ON_NODE": "12"}, {}, 12),
        ({"SLURM_CPUS_ON_NODE": "12", "SLURM_STEP_TASKS_PER_NODE": "6(x20),3"}, {}, 2),
        ({"_CONDOR_MACHINE_AD": "/ad"}, {"/ad": "TotalCpus = 64\nCpus = 4\n"}, 4),
        ({}, {"/proc/self/cgroup": "0::/a/b", "/sys/fs/cgroup/a/cpu.max": "250000 100000"}, 3),
        ({}, {"/proc/self/cgroup": "0::/", "/sys/fs/cgroup/cpu.max": "max 100000"}, 64),
        (
            {},
            {
                "/proc/self/cgroup": "3:cpu,cpuacct:/",
                "/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "500000",
                "/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            5,
        ),
    ],
)
def test_threads_follow_the_batch_slot(variables, files, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(machine, "_read", lambda path: files.get(str(path), ""))
    assert machine.available_threads() == expected


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "2", "CPUS_ON_NODE": "8"}, 200),
        ({"MEM_PER_CPU": "100", "STEP_TASKS_PER_NODE": "8", "CPUS_ON_NODE": "8"}, 100),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "3"}, 300),
        ({"MEM_PER_NODE": "800", "STEP_TASKS_PER_NODE": "4(x2)"}, 200),
    ],
)
def test_memory_is_that_of_the_slurm_task(variables, mebibytes, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": text for key, text in variables.items()})
    assert machine.allowed_memory() == mebibytes * 2**20


STUCK = """
import ctypes, pathlib
from cresval import Analysis, Histogram

class Stuck(Analysis):
    def book(self):
        return {"x": Histogram([0, 1])}

    def analyse(self, events, fill):
        pathlib.Path("begun").touch()
        while True:  # like a compiled loop, deaf to signals
            ctypes.CDLL(None).sleep(600)
"""


@pytest.mark.parametrize("ready", ["import numpy", "import numba", "stuck"])
def test_an_interrupt_ends_any_step(ready, tmp_path):
    saved(tmp_path / "stuck.py", STUCK)
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "cresval",
        "analyse",
        CHECK,
        "-A",
        "stuck.py",
        "-o",
        "x.yoda",
        "-t",
        "2",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE if ready != "stuck" else subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as run:
        while run.poll() is None and (
            ready.split()[1] not in run.stderr.readline()
            if run.stderr
            else not (tmp_path / "begun").exists()
        ):
            pass
        run.send_signal(signal.SIGINT)
        said = run.communicate(timeout=60)[1] or ""
    assert (run.returncode, "Traceback" in said) == (130, False)


def test_a_fault_of_our_own_is_no_missed_tolerance(cli, monkeypatch):
    monkeypatch.setattr("cresval.cli.helpers.run_list", lambda _: 1 / 0)
    assert "a fault in cresval" in cli("list", status=2).err
