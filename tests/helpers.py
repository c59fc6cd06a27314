"""Small event files written by plain Python, and reading files whole."""

import bz2
import contextlib
import gzip
import importlib.util
import lzma
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import lz4.frame
import numpy as np
import pytest

from cresval.formats.compression import zstd
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = Path(os.environ.get("CRESVAL_SHARED", ROOT.parent / "shared"))
CHECK, UNTIED = DATA / "check.hepmc.zst", DATA / "check-untied.hepmc.zst"
RELATIVE = ["--preset", "relative-resonant", "--max-cell-size", "0.8"]
COMPRESSORS = [gzip.compress, zstd.compress, bz2.compress, lzma.compress, lz4.frame.compress]
CRESVAL = [sys.executable, "-m", "cresval"]


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CRESVAL_NO_SKIPS") else pytest.skip)(reason)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    require(found, f"needs {names[0]} on the PATH")
    return found


@contextlib.contextmanager
def chromium():
    require(importlib.util.find_spec("playwright"), "needs playwright, which test-all brings")
    from playwright.sync_api import sync_playwright

    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


def process(*command, status=0, **options):
    run = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )
    assert run.returncode == status, run.stdout + run.stderr
    assert not re.search(r"\.py:\d+: \w*Warning", run.stderr), run.stderr
    return run


def read(path, **options):
    with open_events(Path(path), ReadOptions(**options)) as file:
        batches = list(file.batches())
    columns = np.concatenate([batch.weights for batch in batches])
    particles = [batch.particles for batch in batches]
    return SimpleNamespace(
        names=file.names,
        columns=columns,
        weights=columns[:, file.names.nominal],
        starts=np.concatenate([batch.event_starts for batch in batches]),
        counts=np.concatenate([np.diff(piece.offsets) for piece in particles]),
        pids=np.concatenate([piece.pids for piece in particles]),
        momenta=np.concatenate([piece.momenta for piece in particles]),
        ancestry=np.concatenate([piece.ancestry for piece in particles]),
    )


def assert_same_events(found, expected):
    for key in ("weights", "starts", "counts", "pids", "momenta"):
        np.testing.assert_array_equal(getattr(found, key), getattr(expected, key), err_msg=key)


def records_of(sample, events=30, factors=(1,)):
    """The first events of a sample as (number, weights, particles); a weight for each factor."""
    numbers, ends = np.cumsum(sample.starts), np.cumsum(sample.counts)
    records = []
    for i in np.flatnonzero(numbers <= events):
        rows = slice(ends[i] - sample.counts[i], ends[i])
        particles = list(
            zip(sample.pids[rows].tolist(), sample.momenta[rows].tolist(), strict=True)
        )
        weights = [
            float(sample.weights[i] * f(i) if callable(f) else sample.weights[i] * f)
            for f in factors
        ]
        records.append((int(numbers[i]), weights, particles))
    return records


def _join(values):
    return " ".join(map(repr, values))


def hepmc2(records, names=("Weight",), cross_section=None, unit="GEV"):
    lines = ["HepMC::Version 2.06.09", "HepMC::IO_GenEvent-START_EVENT_LISTING"]
    for number, weights, particles in records:
        lines.append(f"E {number} -1 -1 -1 -1 0 -1 1 1 2 0 {_join([len(weights), *weights])}")
        if names:
            lines.append(f"N {len(names)} " + " ".join(f'"{name}"' for name in names))
        lines.append(f"U {unit} MM")
        lines += [f"C {cross_section} 0.1"] * (cross_section is not None)
        lines.append(f"V -1 0 0 0 0 0 2 {len(particles)} 0")
        lines += [f"P {i} 2212 0 0 {pz} 6500 0 4 0 0 -1 0" for i, pz in ((1, 6500), (2, -6500))]
        lines += [f"P {i} {pid} {_join(p)} 0 1 0 0 0 0" for i, (pid, p) in enumerate(particles, 3)]
    return "\n".join([*lines, "HepMC::IO_GenEvent-END_EVENT_LISTING", ""]).encode()


def hepmc3(records, names=("Weight",), cross_section=None, unit="GEV"):
    lines = ["HepMC::Version 3.02.05", "HepMC::Asciiv3-START_EVENT_LISTING"]
    lines += ["W " + "\\|".join(names or ())] * bool(names)
    for number, weights, particles in records:
        lines += [f"E {number} 1 {len(particles) + 2}", f"U {unit} MM"]
        lines += [f"W {_join(weights)}"] * bool(weights)
        lines += [f"A 0 GenCrossSection {cross_section} 0.1 -1 -1"] * (cross_section is not None)
        lines += [f"P {i} 0 2212 0 0 {pz} 6500 0 4" for i, pz in ((1, 6500), (2, -6500))]
        lines.append("V -1 0 [1,2]")
        lines += [f"P {i} -1 {pid} {_join(p)} 0 1" for i, (pid, p) in enumerate(particles, 3)]
    return "\n".join([*lines, "HepMC::Asciiv3-END_EVENT_LISTING", ""]).encode()


def lhe(records, names=("Weight",), cross_section=10, strategy=-4, positional=False):
    lines = ['<LesHouchesEvents version="3.0">', "<header>", "<initrwgt>"]
    lines += [f"<weight id='{name}'> about </weight>" for name in names[1:]]
    lines += ["</initrwgt>", "</header>", "<init>", f"2212 2212 6500 6500 0 0 1 1 {strategy} 1"]
    lines += [f"{cross_section} 0.1 1 1", "</init>"]
    numbers = [None, *(record[0] for record in records), None]
    for i, (number, weights, particles) in enumerate(records, 1):
        lines += ["<eventgroup>"] * (numbers[i - 1] != number == numbers[i + 1])
        lines += ["<event>", f"{len(particles) + 2} 1 {weights[0]!r} 91 0.0078 0.118"]
        lines += [f"21 -1 0 0 0 0 0 0 {pz} 100 0 0 9" for pz in (100, -100)]
        lines += [f"{pid} 1 1 2 0 0 {_join(p)} 0 0 9" for pid, p in particles]
        if weights[1:] and positional:
            lines.append(f"<weights> {_join(weights[1:])} </weights>")
        elif weights[1:]:
            named = zip(names[1:], weights[1:], strict=True)
            lines += ["<rwgt>", *(f"<wgt id='{n}'> {w!r} </wgt>" for n, w in named), "</rwgt>"]
        lines.append("</event>")
        lines += ["</eventgroup>"] * (numbers[i - 1] == number != numbers[i + 1])
    return "\n".join([*lines, "</LesHouchesEvents>", ""]).encode()


WRITERS = [hepmc2, hepmc3, lhe]


def saved(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def massless(pt, y, phi):
    return np.stack([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(y), pt * np.cosh(y)], axis=-1)


def without_mark(text):
    """A written file's text, but for its last line."""
    rest, _, mark = text.rstrip().rpartition(b"\n")
    assert b" cresval-mark {" in mark
    return rest + b"\n"
