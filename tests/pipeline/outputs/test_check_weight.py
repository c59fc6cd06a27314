"""The appended check weight, in our readers and in the next programs."""

import numpy as np
import pytest
import uproot
from conversions import as_ntuple
from helpers import hepmc2, hepmc3, read, saved
from written import (
    CASES,
    in_delphes,
    in_pyhepmc,
    in_pylhe,
    in_pythia,
    in_rivet,
    info,
    lhe,
    unweighted,
)

from cresval.errors import CresvalError
from cresval.formats.marked_files import last_mark
from cresval.formats.marks import Treatment
from cresval.formats.weights import CHECK, CHECK_WEIGHT, WeightNames
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.inputs.sample import Part, Sample
from cresval.pipeline.outputs.copies import write_events
from cresval.pipeline.outputs.paths import OutputForm, plan_outputs
from cresval.scratch.weights import StoredWeights

NAMES = ["Weight", "MUR=2", "MUR=0.5"]
RECORDS = unweighted(30, lambda w, _: [w, 0.9 * w, 1.1 * w])
# Every third record stays, with 1.5 times its weights and a check weight of three times.
EXPECTED = np.array([[1.5 * w for w in ws] + [3 * ws[0]] for _, ws, _ in RECORDS[2::3]])


def with_check(source, **form):
    sample, folder = Sample((Part("sample", (source,)),)), source.parent / "out"
    with open_session(Resources(threads=2), None, "test", [source], None) as session:
        headers = read_headers(session, "headers", sample)
        dataset = read_sample(session, "s", sample, Extraction((), headers.names.variations))
        new, check = (StoredWeights(session.scratch / name) for name in ("new", "check"))
        for segment in dataset.segments:
            factors = segment.factor * (np.arange(segment.records) % 3 == 2)
            for stored, times in ((new, 1.5 * factors), (check, 3 * factors)):
                stored.save(segment, times * segment.weights(), times * segment.variations())
        outputs = plan_outputs(headers, folder, OutputForm(**form, discard_weightless=True), print)
        treatment = Treatment("thirds", {"job": "7"})
        write_events(session, "w", dataset, new, outputs, treatment=treatment, check=check)
    return outputs[0].path


def assert_proportional(found):
    """All weights of an LHE file are scaled to average to the cross section."""
    np.testing.assert_allclose(found * EXPECTED[0, 0] / found[0, 0], EXPECTED, rtol=1e-6)


@pytest.mark.parametrize("write", [hepmc2, hepmc3, lhe, lambda *a: lhe(*a, positional=True)])
@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_it_is_a_column_with_a_role_of_its_own(write, newline, tmp_path):
    path = with_check(saved(tmp_path / "a", write(RECORDS, NAMES).replace(b"\n", newline)))
    found = read(path)
    assert found.names.names == (*NAMES, CHECK_WEIGHT)
    assert (found.names.check, found.names.roles[CHECK_WEIGHT]) == (3, CHECK)
    assert found.names.variations == tuple(NAMES[1:])
    assert_proportional(found.columns)
    assert last_mark(path).entries == {"job": "7"}
    with pytest.raises(CresvalError, match="has a check weight already"):
        with_check(path)


def test_it_is_never_nominal():
    assert WeightNames.of([f"AUX_{CHECK_WEIGHT}", "MUR=2"]).nominal == 1


@pytest.mark.parametrize("write", [hepmc2, hepmc3])
@pytest.mark.parametrize("names", [NAMES, ()])
def test_pyhepmc_finds_it_by_name(write, names, tmp_path):
    text = write(RECORDS, names, cross_section=10).replace(b"0.1 -1 -1", b"0.1 -1 -1 9 1 11 1")
    events = in_pyhepmc(with_check(saved(tmp_path / "a", text)))
    assert [event.weight(CHECK_WEIGHT) for event in events] == EXPECTED[:, 3].tolist()
    if write is hepmc3:  # which has a cross section for each weight
        assert events[-1].cross_section.xsec(3) == events[-1].cross_section.xsec(0)


@pytest.mark.parametrize("count", [1, 3])
def test_pylhe_and_pythia_carry_it(count, tmp_path):
    text = lhe([(n, weights[:count], p) for n, weights, p in RECORDS], NAMES[:count])
    path = with_check(saved(tmp_path / "a.lhe", text.replace(b"<initrwgt>\n</initrwgt>\n", b"")))
    ratios = [event.weights[CHECK_WEIGHT] / event.eventinfo.weight for event in in_pylhe(path)[1]]
    assert ratios == pytest.approx([2] * 10)
    names, weights, _ = in_pythia(path)
    np.testing.assert_allclose(weights[:, WeightNames.of(names).check], 2 * weights[:, 0])


def test_a_table_has_it(tmp_path):
    path = with_check(saved(tmp_path / "a", hepmc3(RECORDS, NAMES)), weights_only=True)
    column = uproot.open(path)["weights"][CHECK_WEIGHT].array(library="np")
    assert column[2::3].tolist() == EXPECTED[:, 3].tolist()
    assert not column[::3].any()


def test_formats_without_room_say_so(tmp_path):
    text = lhe(RECORDS, NAMES, positional=True).replace(b"<weight id", b"<other id")
    with pytest.raises(CresvalError, match="without names"):
        with_check(saved(tmp_path / "a.lhe", text))
    with pytest.raises(CresvalError, match="is LHEH5"):
        with_check(saved(tmp_path / "a.h5", (CASES / "lheh5-no-trials.h5").read_bytes()))


@pytest.mark.slow
def test_rivet_fills_it_beside_the_nominal_weight(tmp_path):
    objects = in_rivet(with_check(saved(tmp_path / "a", hepmc3(RECORDS, NAMES, cross_section=10))))
    assert objects["/_EVTCOUNT"].value == pytest.approx(EXPECTED[:, 0].sum())
    assert objects[f"/_EVTCOUNT[{CHECK_WEIGHT}]"].value == pytest.approx(EXPECTED[:, 3].sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "reader"),
    [(hepmc2, "DelphesHepMC2"), (hepmc3, "DelphesHepMC3"), (lhe, "DelphesLHEF")],
)
def test_it_is_found_in_the_output_of_delphes(write, reader, tmp_path):
    path = with_check(saved(tmp_path / "a", write(RECORDS, NAMES, cross_section=10)))
    found = read(in_delphes(path, reader), weight_names=read(path).names.names)
    assert found.names.check == 3
    assert_proportional(found.columns)


def test_an_ntuple_gets_a_branch_and_a_mark(cli, tmp_path):
    source = as_ntuple([saved(tmp_path / "a", hepmc3(RECORDS, NAMES))], tmp_path / "a.root")
    path = with_check(source)
    tree = uproot.open(path)["BHSntuples"]
    ratios = tree[CHECK_WEIGHT].array(library="np") / tree["weight2"].array(library="np")
    assert ratios == pytest.approx([2] * 10)
    assert read(path).names.check == 1
    # This copies the tree without unpacking it.
    cli("resample", path, "-o", "again", "--max-cell-size", 200)
    first, second = info(cli, "again")["files"][0]["marks"]
    assert (first["method"], second["before"]["records"]) == ("thirds", 10)
    assert first["after"]["sum_weights"] == pytest.approx(second["before"]["sum_weights"])
