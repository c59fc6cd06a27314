"""The output of Delphes, read as it is."""

import numpy as np
import pytest
import uproot
from helpers import hepmc3, read, saved
from written import CASES, in_delphes, info, unweighted

from cresval.errors import CresvalError
from cresval.formats.registry import open_events


@pytest.mark.parametrize("study", [[], ["--study", CASES / "delphes.yaml"]])
def test_an_event_number_may_be_a_list_of_one(study, cli):
    found = info(cli, CASES / "delphes.root", *study)
    assert (found["events"], found["sum_weights"]) == (40, 20)


@pytest.mark.slow
def test_objects_weights_numbers_and_the_cross_section(cli, tmp_path):
    records = unweighted(40, lambda w, _: [w, 0.5 * w], number=lambda i: 7 * i + 3)
    source = saved(tmp_path / "a.hepmc", hepmc3(records, ["Weight", "MUR=2"], cross_section=12.5))
    path, truth = in_delphes(source, "DelphesHepMC3"), read(source)
    with open_events(path) as file:
        (batch,) = file.batches()
        assert file.holds == "showered"
    np.testing.assert_array_equal(batch.weights, truth.columns)
    assert batch.event_numbers.tolist() == [number for number, _, _ in records]
    # The card tags the jets above 60 GeV, and measures without error.
    leptons, _, pions = truth.momenta.reshape(40, 3, 4).transpose(1, 0, 2)
    jets = np.where(np.hypot(pions[:, 0], pions[:, 1]) > 60, 5, 21)
    assert set(jets) == {5, 21}
    particles = batch.particles
    np.testing.assert_array_equal(particles.pids, np.column_stack([truth.pids[::3], jets]).ravel())
    np.testing.assert_allclose(particles.momenta[::2], leptons, atol=1e-3)
    np.testing.assert_allclose(particles.momenta[1::2], pions, atol=1e-3)
    np.testing.assert_allclose(particles.missing, -(leptons + pions)[:, :2], atol=1e-3)
    assert info(cli, path)["cross_section"] == 12.5
    assert "Delphes stores none" in cli("info", path).err
    assert read(path, weight_names=("Weight", "MUR=2")).names.variations == ("MUR=2",)
    with pytest.raises(CresvalError, match="2 weights in each event, but 1 names"):
        read(path, weight_names=("Weight",))
    cli("resample", path, "-o", "out", "--max-cell-size", 200)
    new = uproot.open(tmp_path / "out/delphes.weights.root")["weights"]["weight"].array()
    assert sum(new) == pytest.approx(20)
