"""What Rivet 4 and YODA 2 write, and which data goes with which histogram."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import CHECK, DATA, process, program, saved

import cresval
from cresval.formats.yoda.reading import read_yoda
from cresval.stats.yoda.histograms import as_histogram
from cresval.study.file.data import read_data

CASES = DATA / "cases"
ATLAS = "/ATLAS_2011_I925932/d01-x01-"


def estimate(path, row="1 -0.1 0.1", labels='"stats"'):
    return (
        f"BEGIN YODA_ESTIMATE1D_V3 {path}\n---\nEdges(A1): [0, 1]\nErrorLabels: [{labels}]\n"
        f"# value\nnan\n{row}\nnan\nEND YODA_ESTIMATE1D_V3\n"
    )


def histograms_of(path):
    return {name: as_histogram(stored) for name, stored in read_yoda(path).items()}


def test_a_ratio_without_bins_stops_nothing(cli):
    files = [CASES / f"rivet4-binless-{name}.yoda" for name in ("before", "after")]
    assert cli("compare", *files).err.count("warning") == 0
    histograms = cresval.compare(*files).to_dict()["variants"]["after"]["histograms"]
    assert histograms["/MY_JETS/pt"]["chi2_per_dof"] == pytest.approx(0.1875)
    assert "/MY_JETS/ratio" in histograms


@pytest.mark.parametrize("row", ["1 -0.1 oops", "1 -0.1 0.1\n2 -0.1 0.1"])
def test_a_malformed_object_is_named_and_the_rest_compared(row, cli, tmp_path):
    before = saved(tmp_path / "a.yoda", estimate("/A/good") + estimate("/A/bad"))
    after = saved(tmp_path / "b.yoda", estimate("/A/good", "2 -0.1 0.1") + estimate("/A/bad", row))
    run = cli("compare", before, after, status=1)
    assert "/A/bad is not compared: it is malformed" in run.err
    assert "b.yoda, line 10" in run.err
    assert "/A/good" in run.out


def test_an_unreadable_cross_section_and_an_empty_file_are_named(cli, tmp_path):
    good = DATA / "cases/total-error-before.yoda"
    bad = saved(tmp_path / "bad.yoda", good.read_text().replace("1.000000e+02", "many", 1))
    assert "bad.yoda, line 1: /_XSEC does not begin with a number" in cli("compare", bad, good).err
    empty = saved(tmp_path / "empty.yoda", "")
    assert "empty.yoda has none" in cli("compare", empty, good, status=2).err


def test_three_axes_are_compared_bin_by_bin(tmp_path):
    def written(name, value):
        edges = "".join(f"Edges(A{axis}): [0, 2]\n" for axis in (1, 2, 3))
        rows = ["nan"] * 13 + [f"{value} -1 1"] + ["nan"] * 13
        body = edges + 'ErrorLabels: ["stats"]\n' + "\n".join(rows)
        return saved(tmp_path / name, f"BEGIN YODA_ESTIMATE3D_V3 /A/x\n---\n{body}\nEND YODA_\n")

    results = cresval.compare(written("a.yoda", 5), written("b.yoda", 8)).to_dict()
    assert results["variants"]["after"]["histograms"]["/A/x"]["chi2_per_dof"] == pytest.approx(9)


def test_asymmetric_errors_are_added_side_by_side(tmp_path):
    # Below: 3 and 4 make 5. Above: 12 and nothing.
    yoda = saved(tmp_path / "a.yoda", estimate("/A/x", "100 -3 12 -1 -4", '"a", "b"'))
    histograms = histograms_of(yoda)
    errors = "[{asymerror: {minus: -3, plus: 12}}, {asymerror: {minus: -1, plus: -4%}}]"
    table = saved(
        tmp_path / "table.yaml",
        "independent_variables: [{values: [{low: 0, high: 1}]}]\n"
        f"dependent_variables: [{{values: [{{value: 100, errors: {errors}}}]}}]",
    )
    for path in (yoda, table):
        assert read_data({"/A/x": [path]}, histograms, pytest.fail)["/A/x"].errors == [8.5]


@pytest.mark.parametrize("key", ["", "/A/d01-x01-y01", "/A:LMODE=EL/d01-x01-y01"])
def test_data_goes_with_an_analysis_that_has_options(key):
    histograms = histograms_of(CASES / "with-options.yoda")
    data = read_data({key: [CASES / "with-options-ref.yoda"]}, histograms, pytest.fail)
    assert data["/A:LMODE=EL/d01-x01-y01"].values == [1]


NUMBERINGS = {3: {"y01": 5.546, "y02": 5.418}, 4: {"y01": 5.6, "y02": 5.546, "y03": 5.418}}


def numbered(path, version, prefix=""):
    values = NUMBERINGS[version].items()
    if version == 4 and not prefix:  # Rivet 4 has data at the Born level, but no histogram.
        values = list(values)[1:]
    return saved(path, "".join(estimate(prefix + ATLAS + y, f"{v} -1 1") for y, v in values))


@pytest.mark.parametrize("ours", [3, 4])
@pytest.mark.parametrize("theirs", [3, 4])
def test_data_in_either_numbering_finds_its_histogram(ours, theirs, tmp_path):
    histograms = histograms_of(numbered(tmp_path / "a.yoda", ours))
    data = read_data({"": [numbered(tmp_path / "r.yoda", theirs, "/REF")]}, histograms, pytest.fail)
    assert [measured.values[0] for measured in data.values()] == [5.546, 5.418]


def test_runs_of_rivet_3_and_4_are_not_paired_by_number(tmp_path):
    files = [numbered(tmp_path / f"{version}.yoda", version) for version in (3, 4)]
    results = cresval.compare(*files).to_dict()
    assert results["variants"]["after"]["histograms"] == {}
    assert "Rivet 3 and 4 differ" in str(results)


def test_yoda_in_hdf5_is_named_as_that(cli, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["aoinfo"] = [b"/A/x", b"Histo1D"]
    for command in (["compare", "a.h5", "a.h5"], ["info", "a.h5"]):
        assert "YODA histograms in HDF5" in cli(*command, status=2).err


def test_every_object_that_rivet_writes_is_read(cli, tmp_path):
    rivet = Path(program("rivet"))
    cli("resample", CHECK, "-o", ".", "--max-cell-size", 0, "--compression", "none")
    path = f"{rivet.parent}{os.pathsep}{os.environ['PATH']}"
    analyses = "MC_JETS,MC_WINC:LMODE=EL,MC_XS,MC_LEADJETUE,MC_DALITZ_D,ATLAS_2011_I925932"
    command = [rivet, "--ignore-beams", "-n", 100, "-a", analyses, "check.hepmc", "-o", "a.yoda"]
    libraries = " ".join(map(str, rivet.parents[1].glob("lib/Rivet/Rivet[MA][CT]*Analyses.so")))
    process(*command, env=os.environ | {"PATH": path, "RIVET_ANALYSIS_PLUGINS": libraries})
    histograms = histograms_of(tmp_path / "a.yoda")
    unread = {name: why for name, why in histograms.items() if isinstance(why, str)}
    assert set(unread.values()) == {"it has no bins"}
    assert all(name.startswith("/RAW/") for name in unread)
    reference = rivet.parents[1] / "share/Rivet/ATLAS_2011_I925932.yoda.gz"
    ours = {ATLAS + y: histograms[ATLAS + "y02"] for y in ("y01", "y02")}
    data = read_data({"": [reference]}, ours, pytest.fail)
    np.testing.assert_allclose([data[name].values[0] for name in ours], [0.05546, 0.05418])
