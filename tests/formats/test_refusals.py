"""Bad event files end with status 2, a place and a cause, and leave nothing behind."""

import gzip
import json
import re
import resource

import numpy as np
import pytest
from helpers import (
    COMPRESSORS,
    CRESVAL,
    DATA,
    RELATIVE,
    WRITERS,
    hepmc2,
    hepmc3,
    lhe,
    process,
    read,
    records_of,
    saved,
)

from cresval.errors import CresvalError


@pytest.fixture
def refused(cli, tmp_path):
    def run(text, *others):
        path = saved(tmp_path / "bad.dat", text)
        message = cli("resample", path, *others, "-o", "out", *RELATIVE, status=2).err
        assert "bad.dat" in message
        assert not (tmp_path / "out").exists()
        return message

    return run


@pytest.mark.parametrize("write", WRITERS)
def test_a_cut_anywhere_is_refused_or_keeps_whole_events(write, check, tmp_path):
    records = records_of(check, 8)
    text, whole = write(records), read(saved(tmp_path / "whole", write(records)))
    first = len(write(records_of(check, 2)))
    kept_before = 0
    for size in range(first, len(text), 19):
        path = saved(tmp_path / "cut", text[:size])
        kept = read(path, allow_truncated=True)
        count = len(kept.weights)
        np.testing.assert_array_equal(kept.weights, whole.weights[:count])
        np.testing.assert_array_equal(kept.momenta, whole.momenta[: len(kept.momenta)])
        try:
            read(path)
        except CresvalError as error:
            message = str(error)
        else:
            # Only a cut after a complete record can pass for a missing footer.
            assert re.search(
                rb"( 1 0 0 0 0|0 1|</event(group)?>)(\n(Hep.*|</?L?.*)?)?\Z", text[:size]
            )
            continue
        assert re.search(r"line \d+, record \d+: the file is cut off", message)
        assert count == len(whole.weights) or whole.starts[count]
        kept_before = max(kept_before, kept.starts.sum())
    assert kept_before >= 7


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("compress", [*COMPRESSORS[:2], COMPRESSORS[3], bytes])
def test_a_killed_jobs_file(write, compress, check, refused, cli, tmp_path):
    data = compress(write(records_of(check, 400)))
    assert "--allow-truncated" in refused(data[: len(data) * 4 // 5])
    said = cli("resample", "bad.dat", "-o", "out", "--allow-truncated", *RELATIVE).err
    written = read(tmp_path / "out/bad.dat")
    assert f"its {written.starts.sum()} complete events" in said
    assert 100 < written.starts.sum() < 400
    assert check.starts[len(written.weights)]
    assert written.weights.sum() == pytest.approx(check.weights[: len(written.weights)].sum())


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_stream_without_its_last_bytes_or_with_damage(compress, check, refused):
    data = compress(hepmc2(records_of(check)))
    assert "cut off" in refused(data[:-3])
    refused(data[:300] + bytes(50) + data[350:])


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("value", ["nan", "-inf", "1e999"])
def test_weights_and_momenta_must_be_finite(write, value, check, refused):
    records = records_of(check)
    text = write(records)
    for number, word in ((records[40][1][0], "weight"), (records[40][2][0][1][2], "momentum")):
        place = text.index(f" {number!r}".encode())
        line = text.count(b"\n", 0, place) + 1
        message = refused(
            text[:place] + text[place:].replace(repr(number).encode(), value.encode(), 1)
        )
        assert re.search(rf"line {line}, record \d+: a {word} is missing, NaN, infinite", message)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("value", [b"nan", b"1e+999", b"1.2.3"])
def test_a_beams_momentum_is_checked_too(write, value, check, refused):
    text = re.sub(rb" 0 0 -(6500|100) ", b" 0 %s 1 " % value, write(records_of(check)), count=1)
    assert "record 1: a momentum is missing, NaN" in refused(text)


@pytest.mark.parametrize("write", WRITERS)
def test_fewer_particles_or_weights_than_declared(write, check, refused):
    records, names = records_of(check, factors=(1, 2)), ["Weight", "a"]
    text = write(records, names)
    momentum, weight = (
        re.escape(repr(x).encode()) for x in (records[0][2][0][1][0], records[50][1][1])
    )
    assert "record 1: the record has fewer particles" in refused(
        re.sub(rb".*%s.*\n" % momentum, b"", text, count=1)
    )
    shorter = re.sub(rb"<wgt id='a'> %s </wgt>| %s(?=\n)" % (weight, weight), b"", text)
    assert "record 51: the record has fewer weights" in refused(shorter)


@pytest.mark.parametrize(
    "text",
    [b"", b"hello\n", bytes(range(256)), gzip.compress(b"<html>")],
    # The test processes must agree on the names, and gzip's bytes hold the time.
    ids=["empty", "text", "binary", "compressed"],
)
def test_not_an_event_file(text, refused):
    assert "not an event file" in refused(text)


@pytest.mark.parametrize("write", WRITERS)
def test_different_weight_names(write, check, refused, tmp_path):
    one, other = (write(records_of(check, factors=(1, 2)), ["Weight", name]) for name in "ab")
    assert "'a', 'b'" in refused(one, saved(tmp_path / "other", other))
    assert "record" in refused(one + other)


def test_an_output_never_overwrites_an_input(check, cli, tmp_path):
    text = hepmc2(records_of(check))
    path = saved(tmp_path / "in/events.hepmc", text)
    (tmp_path / "link").symlink_to("in")
    for folder in ("in", "link", "new/../in"):
        assert "overwrite the input" in cli("resample", path, "-o", folder, status=2).err
    assert "overwrite the input" in cli("analyse", path, "-o", path, status=2).err
    assert "twice" in cli("resample", path, "link/events.hepmc", "-o", "out", status=2).err
    assert path.read_bytes() == text


def test_too_many_objects_of_a_type(refused, cli, tmp_path):
    records = [(1, [1.0], [(22, [1, 0, 0, 1])] * count) for count in (5, 2001)]
    path = saved(tmp_path / "photons", hepmc2(records))
    assert (
        "record 2: past the limit of 2,000 objects"
        in cli("resample", path, "-o", "out", status=2).err
    )
    assert json.loads(cli("info", path, "--json").out)["records"] == 2


@pytest.mark.parametrize(
    ("write", "old", "new"),
    [
        (hepmc2, b"0 2 4 0\n", b"0 2 999999999999 0\n"),
        (hepmc3, b" 1 6\n", b" 1 200001\n"),
        (lhe, b"\n6 1 ", b"\n99999999 1 "),
    ],
)
def test_too_many_particles(write, old, new, check, refused):
    assert "limit of 200,000 particles" in refused(write(records_of(check)).replace(old, new, 1))


@pytest.mark.parametrize(("filler", "limit"), [(b"9", "line is past"), (b"\n", "128 MiB")])
def test_gigabytes_of_nothing_are_refused_under_a_memory_cap(filler, limit, check, tmp_path):
    start = hepmc2(records_of(check)).rpartition(b"HepMC::")[0]
    path = saved(tmp_path / "bomb", gzip.compress(start) + gzip.compress(filler * 2**26, 1) * 64)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    assert limit in process(*CRESVAL, "info", path, status=2, preexec_fn=cap).stderr


@pytest.mark.parametrize("name", ["weight-tags.lhe", "trials-born.hepmc", "with-options.yoda"])
def test_old_mac_line_ends_are_named(name, cli, tmp_path):
    path = saved(tmp_path / name, (DATA / "cases" / name).read_bytes().replace(b"\n", b"\r"))
    assert "carriage return" in cli("compare", path, path, status=2).err
