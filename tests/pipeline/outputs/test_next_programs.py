"""Each format's thinned copy, in each reader that we can install."""

import gzip
import lzma
import re

import numpy as np
import pytest
import uproot
from helpers import hepmc2, hepmc3, read, saved
from written import (
    CASES,
    THINNED,
    in_delphes,
    in_pyhepmc,
    in_pylhe,
    in_pythia,
    in_rivet,
    info,
    lhe,
    unweighted,
)

from cresval.formats.gaps import Gaps

NAMES = ["Weight", "MUR=2"]


def by_pyhepmc(path):
    events = in_pyhepmc(path)
    total = sum(event.weights[0] for event in events)
    is_lhe = path.suffix == ".lhe"
    return len(events), total, total / len(events) if is_lhe else events[-1].cross_section.xsec()


def by_pylhe(path):
    init, events = in_pylhe(path)
    return len(events), sum(e.eventinfo.weight for e in events), init.procInfo[0].xSection


def by_pythia(path):
    _, weights, cross_section = in_pythia(path)
    return len(weights), None, cross_section


def by_rivet(path):
    objects = in_rivet(path)
    total, _, entries = map(float, objects["/RAW/_EVTCOUNT"].rows[0])
    return entries, total, objects["/_XSEC"].value


def by_delphes(path):
    reader = {".hepmc2": "DelphesHepMC2", ".hepmc3": "DelphesHepMC3", ".lhe": "DelphesLHEF"}
    tree = uproot.open(in_delphes(path, reader[path.suffix]))["Delphes"]
    weights = np.ravel(tree["Event.Weight"].array().tolist())
    stated = weights.mean() if path.suffix == ".lhe" else tree["Event.CrossSection"].array()[-1, 0]
    return len(weights), weights.sum(), stated


@pytest.mark.parametrize(
    ("write", "reader"),
    [
        *((write, by_pyhepmc) for write in (hepmc2, hepmc3, lhe)),
        (lhe, by_pylhe),
        (lhe, by_pythia),
        *(
            pytest.param(write, reader, marks=pytest.mark.slow)
            for write in (hepmc2, hepmc3, lhe)
            for reader in (by_rivet, by_delphes)
        ),
    ],
)
def test_a_reader_finds_every_thinned_event_and_the_cross_section(write, reader, cli, tmp_path):
    records = unweighted(weights=lambda w, _: [w, 0.9 * w])
    source = saved(tmp_path / f"a.{write.__name__}", write(records, NAMES, cross_section=10))
    cli("resample", source, "-o", "out", *THINNED)
    path = tmp_path / "out" / source.name
    (mark,) = info(cli, path)["files"][0]["marks"]
    count, total, cross_section = reader(path)
    assert count == mark["after"]["records"] < 150
    assert total is None or total == pytest.approx(mark["after"]["sum_weights"], rel=1e-5)
    assert cross_section == pytest.approx(10, rel=1e-5)


def test_no_event_group_is_left_empty(cli, tmp_path):
    text = lzma.decompress((CASES / "fixed-order-groups.lhe.xz").read_bytes()).decode()
    groups = re.findall(r"(?s)<eventgroup>.*?</eventgroup>\n", text)[:300]
    counted = (
        group.replace("p>", f'p nreal="1" ncounter="{group.count("<event>") - 1}">', 1)
        for group in groups
    )
    text = text[: text.index("<eventgroup")] + "".join(counted) + "</LesHouchesEvents>\n"
    source = saved(tmp_path / "a.lhe", text)
    cli("resample", source, "-o", "out", "--max-cell-size", 1e-3, "-w", 2, "--discard-weightless")
    path = tmp_path / "out/a.lhe"
    weights = read(path).weights
    assert np.all(np.abs(weights) > 1e-9)
    assert len(in_pyhepmc(path)) == len(weights) < 0.7 * text.count("<event>")
    left = re.findall(r'(?s)nreal="(\d)" ncounter="(\d)">(.*?)</eventgroup>', path.read_text())
    assert len({(real, counter) for real, counter, _ in left}) > 1
    assert all(
        int(real) + int(counter) == rest.count("<event>") > 0 for real, counter, rest in left
    )


@pytest.mark.parametrize("header", ["<header>\n</header>\n", "", "<!-- POWHEG's card -->\n"])
def test_pylhe_passes_the_note_on_rescaling(header, cli, tmp_path):
    text = gzip.decompress((CASES / "with-header.lhe.gz").read_bytes()).decode()
    source = saved(tmp_path / "a.lhe", text.replace("<header>\n</header>\n", header))
    cli("resample", source, "-o", "out", "--max-cell-size", 200, "-w", 500, "--discard-weightless")
    path = tmp_path / "out/a.lhe"
    assert "multiplied all weights" in path.read_text()
    assert len(in_pylhe(path)[1]) == len(read(path).weights)


@pytest.mark.parametrize(("write", "names"), [(hepmc3, "01234"), (hepmc2, "01234"), (hepmc2, ())])
def test_sherpas_unnamed_trials_are_carried(write, names, cli, tmp_path):
    records = unweighted(weights=lambda w, i: [w * 1.42e6, 0.01, 1.42e6, 10 + i % 7, 0])
    source = saved(tmp_path / "a", write(records, names, cross_section=5e4))
    said = cli("resample", source, "-o", "out", *THINNED, "-w", 1.42e6).err
    before, after = read(source).columns, read(tmp_path / "out/a").columns
    assert "look like Sherpa's" in said
    assert len(after) < 150
    np.testing.assert_allclose(after[:, [0, 3]].sum(axis=0), before[:, [0, 3]].sum(axis=0))


def test_a_wrong_guess_of_the_trials_changes_nothing(cli, tmp_path):
    records = unweighted(weights=lambda w, i: [w, 0.01, 1, 10.5 if i else 10])
    source = saved(tmp_path / "a", hepmc3(records, "0123", cross_section=1))
    assert "no count of trials" in cli("resample", source, "-o", "out", *THINNED).err
    assert set(read(tmp_path / "out/a").columns[:, 3]) <= {10, 10.5}


@pytest.mark.parametrize("given", [[], ["--cross-section", 1950]])
def test_divided_weights_keep_the_stated_cross_section(given, cli, tmp_path):
    sources = sorted(CASES.glob("sherpa-divided-?.hepmc.gz"))
    assert "divided by" in cli("resample", *sources, "-o", "out", *THINNED, *given).err
    for source in sources:
        stated = in_pyhepmc(tmp_path / "out" / source.name)[-1].cross_section.xsec()
        assert stated == pytest.approx(1950, rel=0.1)
    assert info(cli, "out")["cross_section"] == pytest.approx(1950, rel=0.01)


def test_an_archive_is_read_but_not_copied(cli):
    source = CASES / "hepmc-in-tar.tar.gz"
    assert info(cli, source)["events"] == 40
    assert "unpack it first" in cli("resample", source, "-o", "out", *THINNED, status=2).err


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
@pytest.mark.parametrize(("events", "period"), [(200, 2), (200, 3), (1100, 1)])
def test_events_do_not_join_when_their_neighbours_go(write, events, period, cli, tmp_path):
    source = saved(tmp_path / "a", write(unweighted(events, number=lambda i: i % period)))
    cli("resample", source, "-o", "out", *THINNED)
    written = read(tmp_path / "out/a")
    assert written.starts.all()
    assert len(written.starts) < 0.75 * events


def test_new_event_numbers_do_not_depend_on_the_batches():
    random = np.random.default_rng(1)
    numbers, starts, keep = np.arange(300) % 3, np.ones(300, bool), random.random(300) < 0.4
    whole, gaps = Gaps().numbers(numbers, starts, keep), Gaps()
    pieces = [
        gaps.numbers(*(a[i : i + 2] for a in (numbers, starts, keep))) for i in range(0, 300, 2)
    ]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    assert np.diff(whole[keep]).all()
    assert np.mean(whole[keep] == numbers[keep]) > 0.6
