"""The recipe for the large sample of the paper's process, and its stored results."""

import io
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from paper_scale import stored
from paper_scale.__main__ import main
from paper_scale.measures import HISTOGRAMS, METRICS, extrapolated, noise, records
from paper_scale.pieces import cut
from paper_scale.sherpa import align_couplings
from paper_scale.tables import number, tables

import cresval

HEADER = b"\nHepMC::Version 2.06.11\nHepMC::IO_GenEvent-START_EVENT_LISTING\n"
END = b"HepMC::IO_GenEvent-END_EVENT_LISTING\n"
NAMES = ["Weight", "MEWeight", "WeightNormalisation", "NTrials", "UserHook", "Reweight_Type"]


def record(event, weights=(8, 0, 0, 2, 0, 64)):
    """As Sherpa 2.2.16 writes it."""
    names = "".join(f'"{name}" ' for name in NAMES[: len(weights)])
    return (
        f"E {event} -1 7e3 0.1 0.007 0 0 1 0 0 0 {len(weights)} {' '.join(map(str, weights))}\n"
        f"N {len(weights)} {names}\nU GEV MM\nV -1 0 0 0 0 0 0 1 0\n"
        "P 10001 21 50 0 0 50 0 1 0 0 0 0\n"
    ).encode()


@pytest.fixture(scope="module")
def results():
    return stored.read(stored.RESULTS)


@pytest.mark.parametrize("block", [1, 100, 1 << 20])
def test_pieces_hold_whole_events(block):
    events = [0, 1, 1, 1, 2, 2, 10, 11, 12, 12, 13, 14]
    stream = io.BytesIO(HEADER + b"".join(map(record, events)) + b"E 15 -1")
    wanted = [[0, 1, 1, 1], [2, 2, 10], [11, 12, 12]]
    assert list(cut(stream, 3, block)) == [
        HEADER + b"".join(map(record, piece)) + END for piece in wanted
    ]


@pytest.mark.parametrize("order", [("born", "real"), ("real", "born")])
def test_parts_can_be_added_though_their_bookkeeping_differs(order, tmp_path):
    born = HEADER + record(0, (30, 0, 0, 3)) + record(1, (10, 0, 0, 1)) + END
    (tmp_path / "born.hepmc").write_bytes(born)
    (tmp_path / "real.hepmc").write_bytes(HEADER + record(0) + END)
    parts = {name: str(tmp_path / f"{name}.hepmc") for name in order}
    summary = cresval.resample_files(parts, tmp_path / "out", max_cell_size=1, thin=True)
    assert summary["original"]["cross_section"] == pytest.approx(40 / 4 + 8 / 2)
    for name, is_there in (("born", False), ("real", True)):
        assert ("UserHook" in (tmp_path / f"out/{name}.hepmc").read_text()) == is_there
    with pytest.raises(cresval.CresvalError, match="not every file"):
        cresval.resample_files(parts, tmp_path / "out", max_cell_size=1, variations="UserHook")


def test_only_reordered_couplings_are_aligned(tmp_path):
    first, swapped = "ME: a\ncpl[0]=1\ncpl[1]=2", "ME: a\ncpl[0]=2\ncpl[1]=1"
    others = ["ME: a\ncpl[0]=3\ncpl[1]=1", "ME: b\ncpl[0]=2\ncpl[1]=1"]
    with closing(sqlite3.connect(tmp_path / "db", isolation_level=None)) as database:
        database.execute("CREATE TABLE path (file, content)")
        for index, content in enumerate([first, swapped, *others]):
            database.execute("INSERT INTO path VALUES (?, ?)", (f"{index}.map", content))
        align_couplings(tmp_path / "db")
        contents = [row[0] for row in database.execute("SELECT content FROM path")]
    assert contents == [first, first, *others]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.4, "0.400"), (0.0597, "0.0597"), (123.4, "123"), (2.29e-4, "2.29 × 10⁻⁴"), (0, "0")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_the_weight_spectra_give_the_figures_of_the_study(results):
    whole = results["nested"][-1]
    for name, sample in whole["samples"].items():
        negative, positive = (sum(whole["spectra"][name][s]) for s in ("negative", "positive"))
        fraction = negative / (negative + positive)
        assert fraction == pytest.approx(sample["negative_fraction"], abs=1e-6)
        assert positive - negative == pytest.approx(sample["cross_section"], rel=1e-3)


def test_bias_and_noise_add_up_to_chi2(results):
    biased = 0
    for run in results["nested"]:
        for metric in METRICS:
            for name in HISTOGRAMS:
                found = run["samples"][metric]["histograms"][name]
                biased += found["bias"] > 0
                wanted = max(found["chi2_per_dof"], noise(run, metric, name))
                at_same_size = extrapolated(run, metric, name, "bias", records(run))
                np.testing.assert_allclose(at_same_size, wanted, rtol=1e-4, atol=1e-12)
    assert biased


def test_the_manual_has_the_stored_tables(results):
    page = (stored.ROOT / "docs/paper.md").read_text(encoding="utf-8")
    assert [title for title, table in tables(results).items() if table not in page] == []


def test_drawing_makes_the_pictures_of_the_manual(tmp_path):
    main(["draw", "-o", str(tmp_path), "--formats", "png"])
    page = (stored.ROOT / "docs/paper.md").read_text(encoding="utf-8")
    shown = set(re.findall(r"\((\w+\.png)\)", page))
    assert {path.name for path in tmp_path.iterdir()} == shown | {"tables.md"}


def test_another_format_is_refused(tmp_path):
    (path := tmp_path / "results.json").write_text('{"format": 2, "nested": []}')
    with pytest.raises(SystemExit, match="format 1"):
        main(["draw", "--results", str(path)])
