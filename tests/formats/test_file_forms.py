"""Every form of an event file gives what the clean file gives, and is written back."""

import json
import re

import numpy as np
import pyhepmc
import pytest
from helpers import (
    COMPRESSORS,
    RELATIVE,
    WRITERS,
    assert_same_events,
    hepmc2,
    hepmc3,
    lhe,
    read,
    records_of,
    saved,
    without_mark,
)

from cresval.formats.codes import FROM_B_HADRON, FROM_HADRON, FROM_TAU
from cresval.formats.yoda.reading import read_yoda


def after_first_line(text, extra):
    return text.replace(b"\n", b"\n" + extra + b"\n", 1)


TEXT_FORMS = {
    "crlf": lambda t: t.replace(b"\n", b"\r\n"),
    "byte-order mark": lambda t: b"\xef\xbb\xbf" + t,
    "blank lines": lambda t: b"\n" + t.replace(b"\n", b"\n \n\n"),
    "tabs": lambda t: re.sub(rb"(?m)^[EPVCU\d-][ \d].*", lambda m: m[0].replace(b" ", b"\t"), t),
    "trailing spaces": lambda t: t.replace(b"\n", b"  \n"),
    "no last newline": lambda t: t[:-1],
    "no footer": lambda t: t[: t.rindex(b"\n", 0, -1) + 1],
    "no footer or newline": lambda t: t[: t.rindex(b"\n", 0, -1)],
    "latin-1": lambda t: after_first_line(t, b"# J\xf6rg"),
    "fortran numbers": lambda t: re.sub(rb"(?<=\d\.\d{3})(\d*) ", rb"\1D+00 ", t),
}

LHE_FORMS = {
    "xml line": lambda t: b'<?xml version="1.0"?>\n' + t,
    "broken header": lambda t: t.replace(
        b"<header>", b"<header>\nA & B \x1b[31m <weightgroup> </b>"
    ),
    "event quoted in the header": lambda t: t.replace(b"<header>", b"<header>\n<event> x </event>"),
    "event in a comment": lambda t: after_first_line(t, b"<!-- an <event> is -->"),
    "text after the end": lambda t: t + b" #Random number generator exit values: 1 2\n",
    "misspelt closing tag": lambda t: t.replace(b"</LesHouchesEvents>", b"</LesHouchesEvent>"),
    "attributes": lambda t: t.replace(b"<event>", b"<event npLO=' -1 ' npNLO=\" 1 \">"),
    "hash lines": lambda t: t.replace(b"<rwgt>", b"#aMCatNLO 1 6 2 0 0 1 2 3 4 5 6 7 8\n<rwgt>"),
    "tight wgt": lambda t: t.replace(b"'> ", b"'>").replace(b" </wgt>", b"</wgt>"),
    "wgt in another order": lambda t: (
        t[:900] + re.sub(rb"(<wgt id='a.*\n)(.*\n)", rb"\2\1", t[900:])
    ),
}


@pytest.fixture
def same_as_clean(cli, tmp_path):
    def compare(clean, changed):
        paths = [
            saved(tmp_path / name, text) for name, text in (("clean", clean), ("odd", changed))
        ]
        assert_same_events(*map(read, reversed(paths)))
        assert_same_events(read(paths[1], chunk_bytes=700), read(paths[0]))
        for path in paths:
            cli("resample", path, "-o", "out", *RELATIVE)
        written = [read(tmp_path / "out" / path.name) for path in paths]
        assert np.any(written[0].weights != read(paths[0]).weights)
        np.testing.assert_array_equal(np.sort(written[1].columns), np.sort(written[0].columns))

    return compare


@pytest.mark.parametrize("write", WRITERS)
def test_the_clean_file_holds_what_was_written(write, check, tmp_path):
    found = read(saved(tmp_path / "events", write(records_of(check))))
    count = len(found.weights)
    assert found.starts.sum() == 30
    np.testing.assert_array_equal(found.starts, check.starts[:count])
    np.testing.assert_array_equal(found.weights, check.weights[:count])
    np.testing.assert_array_equal(found.momenta, check.momenta[: check.counts[:count].sum()])


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(write, form, check, same_as_clean):
    clean = write(records_of(check))
    same_as_clean(clean, TEXT_FORMS[form](clean))


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compressions_in_several_members_whatever_the_name(write, compress, check, same_as_clean):
    clean = write(records_of(check))
    same_as_clean(clean, compress(clean[:5000]) + compress(clean[5000:]))


@pytest.mark.parametrize("write", WRITERS)
def test_files_joined_with_cat_with_weights_in_another_order(write, check, same_as_clean):
    records = records_of(check, factors=(1, 2, 3))
    first, second = ([r for r in records if (r[0] <= 15) == side] for side in (True, False))
    swapped = [(n, [w[0], w[2], w[1]], p) for n, w, p in second]
    joined = (
        write(first, ["Weight", "a", "b"]) + b"\xef\xbb\xbf" + write(swapped, ["Weight", "b", "a"])
    )
    same_as_clean(write(records, ["Weight", "a", "b"]), joined)


@pytest.mark.parametrize("form", LHE_FORMS)
def test_lhe_forms(form, check, same_as_clean):
    clean = lhe(records_of(check, factors=(1, 2, 3)), ["Weight", "a", "b"])
    same_as_clean(clean, LHE_FORMS[form](clean))


def test_positional_lhe_weights_take_the_headers_names(check, same_as_clean, tmp_path):
    records, names = records_of(check, factors=(1, 2, 3)), ["Weight", "a", "b"]
    same_as_clean(lhe(records, names), lhe(records, names, positional=True))
    assert read(tmp_path / "odd").names.variations == ("a", "b")


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
def test_mev(write, check, tmp_path):
    records = [
        (n, w, [(i, [1000 * x for x in p]) for i, p in found]) for n, w, found in records_of(check)
    ]
    found = read(saved(tmp_path / "mev", write(records, unit="MEV")))
    np.testing.assert_allclose(found.momenta, check.momenta[: len(found.momenta)], rtol=1e-15)


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
@pytest.mark.parametrize(
    ("names", "nominal"),
    [
        (["x y", "a=b|c", "z"], 0),
        (["x", "Default", "WEIGHT"], 1),
        (["Weight", "", "0"], 0),
        (["x", "nominal", "y"], 1),
    ],
)
def test_weight_names_and_the_nominal(write, names, nominal, check, tmp_path):
    found = read(saved(tmp_path / "named", write(records_of(check, 3, (1, 2, 3)), names)))
    assert (list(found.names.names), found.names.nominal) == (names, nominal)


def test_a_name_with_a_line_break(check, same_as_clean, tmp_path):
    records = records_of(check, factors=(1, 2))
    same_as_clean(hepmc2(records, ["Weight", "ab"]), hepmc2(records, ["Weight", "a\nb"]))
    assert read(tmp_path / "odd").names.names == ("Weight", "a\nb")


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
def test_no_weights_are_ones_and_the_copy_is_the_same(write, check, cli, tmp_path):
    path = saved(tmp_path / "bare", write(records_of(check, factors=()), None))
    assert set(read(path).weights) == {1}
    cli("resample", path, "-o", "out", *RELATIVE)
    assert without_mark((tmp_path / "out/bare").read_bytes()) == path.read_bytes()


def test_hepmc3_attributes_anywhere_and_a_cross_section_per_weight(check, cli, tmp_path):
    text = hepmc3(records_of(check, factors=(2, 1)), ["up", "Weight"])
    late = b"A 0 GenCrossSection 7 0.1 -1 -1 5 0.2\nA -1 note E P\nHepMC::Asciiv3-END"
    path = saved(tmp_path / "late", text.replace(b"HepMC::Asciiv3-END", late))
    assert json.loads(cli("info", path, "--json").out)["cross_section"] == 5


def test_implicit_vertices_and_cycles_give_promptness(tmp_path):
    particles = [(0, 2212, 4), (1, 24, 2), (2, -11, 1), (1, 511, 2), (-4, 411, 3), (5, 13, 3)]
    particles += [(6, 11, 1), (1, 15, 2), (8, 22, 1)]
    lines = [
        f"P {i} {up} {pid} 1 2 3 4 0 {status}" for i, (up, pid, status) in enumerate(particles, 1)
    ]
    lines.insert(4, "V -4 0 [4,6]")
    text = "\n".join(["HepMC::Asciiv3-START_EVENT_LISTING", "E 1 5 9", *lines, ""])
    found = read(saved(tmp_path / "history", text))
    assert list(zip(found.pids, found.ancestry, strict=True)) == [
        (-11, 0),
        (11, FROM_HADRON | FROM_B_HADRON),
        (22, FROM_TAU),
    ]


@pytest.mark.parametrize("preset", ["cres", "absolute-resonant", "relative-resonant"])
def test_zeros_and_particles_along_the_beam(preset, check, cli, tmp_path):
    zeros, beam = (
        [(21, [0, 0, 0, 0]), (11, [0, 0, 0, 0])],
        [(21, [0, 0, 5, 5]), (22, [0, 0, -5, 5])],
    )
    odd = [(-1, [-1.0], zeros), (-2, [0.0], beam), (-3, [3.0], zeros + beam), (-4, [-2.0], [])]
    path = saved(tmp_path / "odd", hepmc2(odd + records_of(check)))
    cli("resample", path, "-o", "out", "--preset", preset)
    cli("analyse", path, "-A", "CRES_WJETS,GENERIC", "-o", "out.yoda")
    weights = read(tmp_path / "out/odd").weights
    assert weights.sum() == pytest.approx(read(path).weights.sum())
    assert weights[3] == -2  # A record without objects is left alone.


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_without_events(write, check, cli, tmp_path):
    empty, full = (
        saved(tmp_path / "empty", write([])),
        saved(tmp_path / "full", write(records_of(check))),
    )
    assert json.loads(cli("info", empty, "--json").out)["records"] == 0
    for inputs in ([empty], [empty, full]):
        cli("resample", *inputs, "-o", "out", *RELATIVE)
        assert without_mark((tmp_path / "out/empty").read_bytes()) == empty.read_bytes()
    assert "no events" in cli("study", "zjets", "--input", empty, status=2).err


@pytest.mark.parametrize("chunk_bytes", [5000, 2**21])
def test_one_event_number_throughout(chunk_bytes, check, cli, tmp_path):
    records = [(7, w, p) for _, w, p in records_of(check, 500)]
    path = saved(tmp_path / "same", hepmc2(records))
    assert read(path, chunk_bytes=chunk_bytes).starts.all()
    assert "--independent-records" in cli("info", path).err
    assert cli("info", path, "--independent-records").err == ""


def test_numbering_that_restarts_in_a_joined_file(check, tmp_path):
    text = hepmc2(records_of(check, 1))
    assert read(saved(tmp_path / "twice", text + text)).starts.sum() == 2


def test_inputs_of_one_name_and_odd_names(check, cli, tmp_path):
    text = hepmc2(records_of(check))
    inputs = [
        saved(tmp_path / name, text) for name in ("run 1/é.hepmc", "run 2/é.hepmc", "b [1].hepmc")
    ]
    cli("resample", *inputs, "-o", "out", *RELATIVE)
    found = {str(path.relative_to(tmp_path / "out")) for path in (tmp_path / "out").rglob("*.*")}
    assert found == {"run 1/é.hepmc", "run 2/é.hepmc", "b [1].hepmc"}


def test_hepevt_is_read_through_pyhepmc_but_not_written(check, cli, tmp_path):
    source = saved(tmp_path / "source", hepmc3(records_of(check)))
    with (
        pyhepmc.open(source) as events,
        pyhepmc.open(tmp_path / "old", "w", format="hepevt") as out,
    ):
        for event in events:
            out.write(event)
    momenta = [np.sort(read(path).momenta, axis=0) for path in (tmp_path / "old", source)]
    np.testing.assert_allclose(*momenta, rtol=1e-8)  # HEPEVT has its own order of particles
    assert "HEPEVT" in cli("resample", "old", "-o", "out", status=2).err
    cut = saved(tmp_path / "cut", (tmp_path / "old").read_bytes()[:-200])
    assert "cut off" in cli("info", cut, status=2).err


def test_lhe_ids_with_a_bracket_and_weights_in_comments(check, tmp_path):
    records, names = records_of(check, factors=(1, 2)), ["Weight", "pT>20"]
    text = lhe(records, names).replace(b"<rwgt>", b"<rwgt><!-- <wgt id='9'> 5 </wgt> -->")
    found = read(saved(tmp_path / "a", text))
    assert list(found.names.names) == names
    assert found.columns.tolist() == [weights for _, weights, _ in records]


def test_weight_names_that_yoda_or_a_comma_would_confuse(check, cli, tmp_path):
    names = ["Weight", "a b", "a_b", "c,d"]
    source = saved(tmp_path / "a", hepmc3(records_of(check, factors=(1, 2, 3, 4)), names))
    cli("analyse", source, "-A", "CRES_WJETS", "-o", "x.yoda")
    assert sum(path.startswith("/_XSEC") for path in read_yoda(tmp_path / "x.yoda")) == 4
    for text, chosen in (("c,d", ["c,d"]), ("a b,a_b", ["a b", "a_b"])):
        said = cli("resample", source, "-o", "out", "--json", "--weights", text).out
        assert json.loads(said)["variations"] == chosen


def test_a_short_file_with_one_event_number_gets_a_hint(check, cli, tmp_path):
    source = saved(tmp_path / "a", hepmc2([(0, w, p) for _, w, p in records_of(check)]))
    assert "--independent-records" in cli("info", source).err
