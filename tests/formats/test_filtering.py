"""Rewriting HepMC in one pass."""

import os
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import hepmc2, hepmc3, lhe, read, saved
from written import in_pyhepmc, unweighted

from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.formats.hepmc.filtering import Choice, filter_hepmc
from cresval.formats.marked_files import last_mark
from cresval.formats.marks import Treatment
from cresval.formats.source import ReadOptions
from cresval.formats.weights import CHECK_WEIGHT

NAMES = ["Weight", "MUR=2", "NTrials"]
RECORDS = unweighted(60, lambda w, i: [w, 0.9 * w, 1 + i % 5])
TREATMENT = Treatment("thirds", {"job": "7"})


def thirds(batch, _names):
    assert batch.particles.resonances is not None
    return Choice(batch.event_numbers % 3 == 1, 2 * batch.weights, 3 * batch.weights[:, 0])


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
@pytest.mark.parametrize("chunk_bytes", [700, 2**20])
def test_trials_and_the_mark_are_right(write, chunk_bytes, tmp_path):
    source, target = saved(tmp_path / "a", write(RECORDS, NAMES, 10)), tmp_path / "b.gz"
    done = filter_hepmc(
        source, target, thirds, TREATMENT, options=ReadOptions(chunk_bytes=chunk_bytes)
    )
    before, after = read(source).columns, read(target)
    assert after.names.names == (*NAMES, CHECK_WEIGHT)
    # The last event is not chosen, but carries the last trials.
    expected = np.vstack([before[::3][:, [0, 1, 0]] * [2, 2, 3], np.zeros(3)])
    np.testing.assert_array_equal(after.columns[:, [0, 1, 3]], expected)
    assert after.columns[:, 2].sum() == before[:, 2].sum()
    assert done.mark == last_mark(target)
    assert (done.mark.before.records, done.mark.after.sum_weights) == (60, after.weights.sum())
    assert len(in_pyhepmc(target)) == done.mark.after.records == 21


@pytest.mark.parametrize(("last", "written"), [(b"10", 20), (b"12", 21)])
def test_the_final_cross_section_is_written(last, written, tmp_path, capfdbinary):
    head, _, tail = hepmc3(unweighted(60), cross_section=10).rpartition(b"Section 10 0.1 -1 -1")
    source = saved(tmp_path / "a", head + b"Section %s 0.1 -1 -1" % last + tail)
    filter_hepmc(source, type(source)("-"), thirds, TREATMENT, appends_check=False)
    events = in_pyhepmc(saved(tmp_path / "b", capfdbinary.readouterr().out))
    assert (len(events), events[-1].cross_section.xsec()) == (written, int(last))
    assert len(events[0].weights) == 1


@pytest.mark.parametrize("compression", ["none", "gzip", "zstd", "xz", "lz4"])
def test_a_slow_pipe_is_not_waited_for(compression, tmp_path):
    source, target, first_is_out = tmp_path / "in", tmp_path / "out", threading.Event()
    os.mkfifo(source)
    os.mkfifo(target)
    text, stream = hepmc3(RECORDS, NAMES, 10), Compression.parse(compression).stream()
    cut = text.index(b"E 6 ")

    def produce():
        with source.open("wb", buffering=0) as pipe:
            pipe.write(stream.start() + stream.join(stream.compress(text[:cut])))
            was_in_time = first_is_out.wait(30)
            pipe.write(stream.join(stream.compress(text[cut:])) + stream.end())
        return was_in_time

    def consume():
        with target.open("rb") as pipe:
            while not pipe.readline().startswith(b"E 4 "):
                pass
            first_is_out.set()
            return pipe.read()

    # Compiled beforehand, so that the wait is only for the pipe.
    filter_hepmc(saved(tmp_path / "a", text), tmp_path / "b", thirds, TREATMENT)
    with ThreadPoolExecutor() as pool:
        produced, consumed = pool.submit(produce), pool.submit(consume)
        assert filter_hepmc(source, target, thirds, TREATMENT).mark.before.records == 60
        assert produced.result()
        assert consumed.result().count(b"\nE ") == 19


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks, options = [], ReadOptions(chunk_bytes=2**15)
    for copies in (10, 10, 200):  # The first also compiles.
        source = saved(tmp_path / "a", hepmc3(RECORDS, NAMES, 10) * copies)
        tracemalloc.start()
        filter_hepmc(source, tmp_path / "b", thirds, TREATMENT, options=options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < source.stat().st_size / 4


def test_refusals(tmp_path):
    source, target = saved(tmp_path / "a", hepmc3(RECORDS, NAMES)), tmp_path / "out"
    with pytest.raises(CresvalError, match="only HepMC text"):
        filter_hepmc(saved(tmp_path / "b", lhe(unweighted(3))), target, thirds, TREATMENT)
    with pytest.raises(CresvalError, match="would overwrite the input"):
        filter_hepmc(source, source, thirds, TREATMENT)

    def spoilt(batch, _names):
        weights = np.where(batch.event_numbers[:, None] == 5, np.nan, batch.weights)
        return Choice(np.ones(len(batch), bool), weights, batch.weights[:, 0])

    with pytest.raises(CresvalError, match=r"record 5: .*not finite"):
        filter_hepmc(source, target, spoilt, TREATMENT)
    assert not target.exists()
