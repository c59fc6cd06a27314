"""Model points, PDFs in the scale band, event numbers, and an inclusive W."""

import numpy as np
import pytest
import uproot
from helpers import hepmc2, hepmc3, lhe, read, saved
from written import CASES, unweighted

from cresval.formats.registry import open_events
from cresval.formats.scales import scale_band
from cresval.formats.weights import SCALE


def test_each_model_point_keeps_its_sum(cli, tmp_path):
    source = CASES / "nano-model-scan.root"
    cli("resample", source, "-o", "out", "--max-cell-size", 1e4)
    new = uproot.open(tmp_path / "out/nano-model-scan.weights.root")["weights"]["weight"]
    weights, events = new.array(library="np"), uproot.open(source)["Events"]
    flags = (events[f"GenModel_Zp_500_{mass}"].array(library="np") for mass in (1, 50))
    assert [weights[flag].sum() for flag in flags] == pytest.approx([720, 240])
    assert np.mean(weights < 0) < 0.05


def test_a_skim_of_a_model_point_gets_its_share(cli):
    source = CASES / "nano-model-skim.root"
    said = cli("resample", source, "-o", "out", "--max-cell-size", 1, "--cross-section", 100).err
    assert "They get 25 of its 100 pb" in said


def test_other_pdfs_stay_out_of_the_band():
    found = read(CASES / "band-pdfs-in-words.hepmc")
    ratios = (
        found.columns[:, found.names.columns(found.names.having(SCALE))] / found.weights[:, None]
    )
    assert (ratios.min(), ratios.max()) == pytest.approx((0.9, 1.1), abs=0.005)


def test_a_band_with_only_named_pdfs_takes_the_first():
    names = [
        f"{pdf}_MUR{r}_MUF1" for pdf in ("NNPDF31_NNLO", "NNPDF31_NLO", "MSHT20") for r in (0.5, 2)
    ]
    band = scale_band(dict.fromkeys(names, ""))
    assert band.names == tuple(names[:2])
    assert "NNPDF31_NNLO" in band.guess


def test_event_numbers(tmp_path):
    def numbers(path):
        with open_events(path) as file:
            found = [batch.event_numbers for batch in file.batches()]
        return None if found[0] is None else np.concatenate(found).tolist()

    records, nano = unweighted(5, number=lambda i: 2**40 - i), CASES / "nano-model-skim.root"
    for write in (hepmc2, hepmc3):
        assert numbers(saved(tmp_path / "a", write(records))) == [2**40 - i for i in range(5)]
    assert numbers(saved(tmp_path / "a", lhe(records))) is None
    assert numbers(nano) == uproot.open(nano)["Events"]["event"].array().tolist()


@pytest.mark.parametrize(
    ("preset", "size", "stays"),
    [("safe-inclusive", 0.2, True), ("safe-absolute", 50, True), ("safe-relative", 0.2, False)],
)
def test_a_soft_emission_stays_with_its_subtraction_term(preset, size, stays, cli, tmp_path):
    def error(path):
        found = read(path)
        return np.hypot.reduce(np.add.reduceat(found.weights, np.flatnonzero(found.starts)))

    source = CASES / "fixed-order-soft-w.lhe.gz"
    cli("resample", source, "-o", "out", "--preset", preset, "--max-cell-size", size)
    assert (error(tmp_path / "out" / source.name) < 1.01 * error(source)) == stays
