import json
import re
import resource
import signal
import subprocess
import time

import numpy as np
import pyhepmc
import pytest
from helpers import (
    CHECK,
    CRESVAL,
    RELATIVE,
    ROOT,
    WRITERS,
    hepmc2,
    hepmc3,
    lhe,
    process,
    read,
    records_of,
    saved,
    without_mark,
)

from cresval.formats.compression import decompressed

NAMES = ["Weight", "MUR=2", "MUR=0.5", "EXTRA__NTrials", "EXTRA__x"]
FACTORS = (1, 2, lambda i: 1 + np.sin(i), 0, 7)


def with_trials(check, events=100):
    return [
        (n, [*w[:3], float(n % 3 + 1), w[4]], p) for n, w, p in records_of(check, events, FACTORS)
    ]


@pytest.mark.parametrize("write", WRITERS)
def test_only_changed_weights_differ(write, check, cli, tmp_path):
    # In an LHE file the trials would go into the weights.
    names = [name.replace("NTrials", "n") for name in NAMES] if write is WRITERS[2] else NAMES
    text = write(with_trials(check), names).replace(b"\n", b" \r\n")[:-3]
    source = saved(tmp_path / "events", text)
    cli("resample", source, "-o", "out", *RELATIVE)
    before, after = read(source), read(tmp_path / "out/events")
    # An LHE header is made true of its weights, which this one was not.
    written = without_mark((tmp_path / "out/events").read_bytes())
    texts = (data.split(b"</init>")[-1] for data in (text + b"\n", written))
    pieces = [re.split(rb"(\s+)", data) for data in texts]
    differing = sum(old != new for old, new in zip(*pieces, strict=True))
    assert differing == np.count_nonzero(before.columns != after.columns) > 100
    np.testing.assert_array_equal(after.columns[:, 3:], before.columns[:, 3:])
    np.testing.assert_array_equal(after.columns[:, 1], 2 * after.weights)
    np.testing.assert_allclose(after.columns.sum(axis=0), before.columns.sum(axis=0), rtol=1e-11)
    assert source.read_bytes() == text


def test_variations_can_be_chosen(check, cli, tmp_path):
    source = saved(tmp_path / "events", hepmc3(with_trials(check), NAMES))
    for chosen, changed in (
        ("MUR=0.5", [1, 0, 1, 0, 0]),
        ("none", [1, 0, 0, 0, 0]),
        ("EXTRA__x", [1, 0, 0, 0, 1]),
    ):
        said = cli("resample", source, "-o", "out", "--weights", chosen, *RELATIVE).err
        assert "are not resampled" in said
        assert (read(tmp_path / "out/events").columns != read(source).columns).any(
            axis=0
        ).tolist() == changed
    assert (
        "Did you mean 'MUR=2'"
        in cli("resample", source, "-o", "o", "--weights", "MUR2", status=2).err
    )


def test_unnamed_extra_weights_stay_with_a_warning(check, cli, tmp_path):
    source = saved(tmp_path / "events", hepmc2(records_of(check, factors=(1, 2)), None))
    assert "unnamed extra weights stay" in cli("resample", source, "-o", "out", *RELATIVE).err
    np.testing.assert_array_equal(
        read(tmp_path / "out/events").columns[:, 1], read(source).columns[:, 1]
    )


@pytest.mark.parametrize(
    ("option", "name", "magic"),
    [
        (None, "check.hepmc.zst", b"\x28\xb5"),
        ("none", "check.hepmc", b"HepMC"),
        ("gzip_6", "check.hepmc.gz", b"\x1f\x8b"),
        ("gz", "check.hepmc.gz", b"\x1f\x8b"),
        ("bzip2", "check.hepmc.bz2", b"BZh"),
        ("xz", "check.hepmc.xz", b"\xfd7zXZ"),
        ("lz4", "check.hepmc.lz4", b"\x04\x22"),
    ],
)
def test_compression_matches_the_name(option, name, magic, cli, tmp_path):
    cli("resample", CHECK, "-o", "out", *RELATIVE, *["--compression", option] * bool(option))
    (output,) = (tmp_path / "out").iterdir()
    assert (output.name, output.read_bytes()[: len(magic)]) == (name, magic)
    with output.open("rb") as file:
        assert decompressed(file).read().count(b"\nE ") == 19295
    if option in (None, "gz"):
        with pyhepmc.open(output) as events:
            assert sum(1 for _ in events) == 19295


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
@pytest.mark.parametrize("memory", ["1GB", "300kB"])
def test_unweighting_keeps_sums_trials_and_the_cross_section(write, memory, check, cli, tmp_path):
    text = write(with_trials(check, 1500), NAMES, 3.5)
    start = text.rindex(b"3.5 0.1")
    source = saved(tmp_path / "events", text[:start] + b"4.5" + text[start + 3 :])
    options = [*RELATIVE, "-w", 0.05, "--discard-weightless", "--memory", memory]
    cli("resample", source, "-o", "out", *options)
    before, after = read(source), read(tmp_path / "out/events")
    assert len(after.weights) < len(before.weights) / 2
    np.testing.assert_allclose(
        after.columns[:, :3].sum(0), before.columns[:, :3].sum(0), rtol=1e-10
    )
    assert after.columns[after.starts, 3].sum() == before.columns[before.starts, 3].sum()
    assert json.loads(cli("info", "out/events", "--json").out)["cross_section"] == 4.5
    sizes = np.abs(after.weights[:-1])
    assert sizes.min() == pytest.approx(0.05, rel=0.2)
    assert np.isclose(sizes, sizes.min()).sum() > 100
    for seed, same in ((0, True), (1, False)):
        cli("resample", source, "-o", "again", *options, "--seed", seed)
        assert np.array_equal(read(tmp_path / "again/events").weights, after.weights) == same


def test_dropping_from_lhe_states_the_cross_section_that_the_mean_gave(check, cli, tmp_path):
    records = [(i, [i % 3 * 1.5], p) for i, (_, _, p) in enumerate(records_of(check))]
    source = saved(tmp_path / "a.lhe", lhe(records, cross_section=-1))
    cli("resample", source, "-o", "out", "--discard-weightless", *RELATIVE)
    before, after = (json.loads(cli("info", path, "--json").out) for path in (source, "out/a.lhe"))
    assert after["records"] < before["records"]
    assert after["cross_section"] == pytest.approx(before["cross_section"])


def test_parts_without_trials(check, cli, tmp_path):
    positive = [(n, [abs(w[0])], p) for n, w, p in records_of(check)]
    negative = [(n, [-3 * w[0]], p) for n, w, p in positive]
    a, b = (
        saved(tmp_path / "a", hepmc2(positive, cross_section=10)),
        saved(tmp_path / "b", hepmc2(negative)),
    )
    command = ["resample", "--part", "a", a, "--part", "b", b, "-o", "out", "--json", *RELATIVE]
    assert "State its cross section" in cli(*command, status=2).err
    run = cli(*command, "--cross-section", "b=-4")
    assert json.loads(run.out)["resampled"]["cross_section"] == pytest.approx(6)
    stated = re.search(r"Normalise the parts to these, in pb: a=(.*), b=(.*)", run.err)
    files = json.loads(run.out)["files"]
    shares = [read(file["output"]).weights.sum() * file["factor"] for file in files]
    assert list(map(float, stated.groups())) == pytest.approx(shares)
    assert "used as they are" in cli("resample", b, "-o", "out", *RELATIVE).err


@pytest.mark.parametrize(
    ("limit", "what", "workers"),
    [(10**5, "scratch", 0), (10**5, "scratch", 1), (4 * 10**6, "output", 0)],
)
@pytest.mark.slow
def test_a_full_disk_leaves_nothing(limit, what, workers, tmp_path):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    command = [*CRESVAL, "resample", CHECK, "--compression", "none", *RELATIVE, "-o"]
    process(*command, tmp_path / "compiled")
    run = process(*command, tmp_path / "out", "--workers", workers, status=2, preexec_fn=no_room)
    assert re.search(f"cannot write the {what}.*too large", run.stderr)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupt_while_writing_leaves_nothing(stop, tmp_path):
    out = tmp_path / "out"
    command = [*CRESVAL, "resample", ROOT / "reference/samples/wjj-lowpt", "-o", out, *RELATIVE]
    with subprocess.Popen(
        [*command, "--compression", "xz_6"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as run:
        while run.poll() is None and not list(out.glob(".cresval-format*/*")):
            time.sleep(0.01)
        run.send_signal(stop)
        said = run.communicate()[1]
    assert (run.returncode, b"Traceback" in said) == (130, False)
    assert not out.exists()
