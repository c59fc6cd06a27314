"""Files say what was done to them, and nothing counts twice or is lost in an output folder."""

import gzip
import json

import pytest
from helpers import WRITERS, hepmc3, saved
from written import CASES, THINNED, info, unweighted

from cresval.errors import CresvalError
from cresval.formats.marked_files import last_mark
from cresval.formats.marks import IN_HEPMC, IN_XML, Mark, Treatment
from cresval.formats.sums import WeightSums
from cresval.pipeline.execution.scratch import alone_in
from cresval.pipeline.outputs import copies
from cresval.study.shrinking.folder import ShrinkFolder


def sample(path, seed=0, events=200):
    return saved(path, hepmc3(unweighted(events, seed=seed), cross_section=10))


@pytest.mark.parametrize("write", WRITERS)
def test_info_shows_each_treatment_with_true_sums(write, cli, tmp_path):
    source = saved(tmp_path / "a.gz", gzip.compress(write(unweighted(), cross_section=10)))
    assert "already written" not in cli("resample", source, "-o", "b", *THINNED).err
    assert "already written by cresval" in cli("resample", "b", "-o", "c", "-w", 30).err
    files = [info(cli, path)["files"][0] for path in (source, "b", "c")]
    assert [len(file["marks"]) for file in files] == [0, 1, 2]
    for mark, before, after in zip(files[2]["marks"], files, files[1:], strict=False):
        for counts, file in ((mark["before"], before), (mark["after"], after)):
            for key in ("records", "events", "negative_records", "sum_weights"):
                assert counts[key] == pytest.approx(file[key])
    shown = cli("info", "b").out
    assert "written by      cresval " in shown
    assert "before        200 records, 50 negative, Σw = 100, Σw² = 200" in shown


@pytest.mark.parametrize("kind", ["root", "parquet"])
def test_a_table_of_weights_has_a_mark(kind, cli, tmp_path):
    cli("resample", sample(tmp_path / "a.hepmc"), "-o", "out", "-w", 2, "--weights-format", kind)
    assert last_mark(tmp_path / f"out/a.weights.{kind}").before.sum_weights == 100


def test_lheh5_has_a_mark(cli, tmp_path):
    cli("resample", CASES / "lheh5-no-trials.h5", "-o", "out", "--max-cell-size", 200)
    (mark,) = info(cli, "out")["files"][0]["marks"]
    assert mark == last_mark(tmp_path / "out/lheh5-no-trials.h5").plain()


@pytest.mark.parametrize(("write", "line"), [(WRITERS[1], IN_HEPMC), (WRITERS[2], IN_XML)])
def test_entries_stay_text(write, line, cli, tmp_path):
    text = "---> <event>\n</LesHouchesEvents>\nHepMC::Asciiv3-START_EVENT_LISTING é \\ %s {}"
    mark = Mark.of(Treatment(text, {text: text}), "", WeightSums(), WeightSums())
    one = write(unweighted(5), cross_section=10) + line % mark.text().encode()
    found = info(cli, saved(tmp_path / "joined", one * 2))
    assert (found["events"], found["files"][0]["marks"]) == (10, [mark.plain()] * 2)
    assert last_mark(tmp_path / "joined") == mark
    with pytest.raises(CresvalError, match="has room for"):
        Treatment("m", {"job": "x" * 9000})


def test_a_mark_of_a_later_format_still_counts(cli, tmp_path):
    path = saved(tmp_path / "a", hepmc3(unweighted(5)) + IN_HEPMC % b'{"format": 2}')
    assert "of a later format" in cli("info", path).out


def test_copies_of_the_same_events_are_named(cli, tmp_path):
    for name, seed, events in (("a", 0, 900), ("b", 1, 900), ("c", 0, 300), ("d", 0, 900)):
        sample(tmp_path / f"in/{name}.hepmc", seed, events)
    (warning,) = (line for line in cli("info", "in").err.splitlines() if "copies" in line)
    assert [name for name in "abcd" if f"{name}.hepmc" in warning] == ["a", "c", "d"]
    assert "one seed" in warning
    joined = saved(tmp_path / "joined", (tmp_path / "in/a.hepmc").read_bytes() * 2)
    assert "50% of its events are copies" in cli("info", joined).err


def test_an_output_folder_among_the_inputs_is_named(cli, tmp_path):
    sample(tmp_path / "a.hepmc")
    cli("resample", ".", "-o", "first", *THINNED)
    said = cli("info", ".").err
    assert "first/a.hepmc was written by cresval; is an output folder among the inputs?" in said


def test_only_a_copy_of_the_same_input_is_replaced(cli, tmp_path):
    ours, other = sample(tmp_path / "1/a.hepmc"), sample(tmp_path / "2/a.hepmc", seed=1)
    cli("resample", ours, "-o", "out", *THINNED)
    cli("resample", ours, "-o", "out", *THINNED, "--seed", 1)
    written = (tmp_path / "out/a.hepmc").read_bytes()
    assert "from other events" in cli("resample", other, "-o", "out", *THINNED, status=2).err
    assert "does not bear" in cli("resample", ours, "-o", "2", *THINNED, status=2).err
    assert (tmp_path / "out/a.hepmc").read_bytes() == written


def test_a_file_that_appears_during_the_run_stays(cli, tmp_path, monkeypatch):
    plan = copies.plan_copies

    def after_another_run(*arguments):
        saved(tmp_path / "out/a.hepmc", "theirs")
        return plan(*arguments)

    monkeypatch.setattr(copies, "plan_copies", after_another_run)
    said = cli("resample", sample(tmp_path / "a.hepmc"), "-o", "out", *THINNED, status=2).err
    assert "while this run went on" in said
    assert (tmp_path / "out/a.hepmc").read_text() == "theirs"


def test_shrink_clears_only_what_came_from_its_inputs(cli, tmp_path):
    ours, other = sample(tmp_path / "a.hepmc"), sample(tmp_path / "b.hepmc", seed=1)
    early, written = ShrinkFolder(tmp_path / "out"), tmp_path / "out/events/a.hepmc"
    early.check([other])
    cli("resample", ours, "-o", "out/events", *THINNED)
    early.write_summary([written])
    for attempt in (early.clear, lambda: ShrinkFolder(early.path).check([other])):
        with pytest.raises(CresvalError, match="from other events"):
            attempt()
    again = ShrinkFolder(early.path)
    again.check([ours])
    again.clear()
    assert not written.exists()


def test_two_runs_with_a_report_do_not_share_a_folder(cli, tmp_path):
    source = sample(tmp_path / "a.hepmc")
    with alone_in(tmp_path / "out"):
        said = cli("compare", source, sample(tmp_path / "b.hepmc"), "-o", "out", status=2).err
    assert "another run is writing to" in said


@pytest.mark.parametrize(
    "name", ["index.html", "results.json", "tables.tex", "contents.json", "histograms/after.json"]
)
def test_a_report_replaces_no_file_of_the_users(name, cli, tmp_path):
    files = [CASES / "total-error-before.yoda"] * 2
    theirs = saved(tmp_path / "out" / name, "mine")
    assert f"{name} is not from a report" in cli("compare", *files, "-o", "out", status=2).err
    assert theirs.read_text() == "mine"
    theirs.unlink()
    for _ in range(2):
        cli("compare", *files, "-o", "out")
    assert "index.html" in json.loads((tmp_path / "out/contents.json").read_text())["files"]


def test_the_output_cannot_be_a_dash(cli, tmp_path):
    source = sample(tmp_path / "a.hepmc")
    for command in (["resample", "-"], ["resample", source], ["analyse", source, "-A", "GENERIC"]):
        assert "cannot be `-`" in cli(*command, "-o", "-", status=2).err
    assert not (tmp_path / "-").exists()


def test_shrink_refuses_what_cresval_has_written(cli, tmp_path):
    cli("resample", sample(tmp_path / "a.hepmc"), "-o", "first", *THINNED)
    assert "cells, max_cell_size 200, unweighted below 1" in cli("info", "first").out
    said = cli("shrink", ".", "-o", "second", status=2).err
    assert "already written by cresval" in said
    assert "an output folder is among the inputs" in said
