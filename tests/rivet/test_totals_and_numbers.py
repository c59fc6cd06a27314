"""What cresval tells Rivet of each event, and what it writes of the whole run."""

import re
from dataclasses import replace

import numpy as np
import plain_rivet
import pytest
from helpers import hepmc3, lhe, program, saved
from written import CASES, unweighted

from cresval.formats.registry import open_events
from cresval.formats.yoda.reading import read_yoda
from cresval.rivet.beams import Beams
from cresval.rivet.records import hepmc_text


def test_rivet_gets_the_event_numbers_of_other_formats():
    with open_events(CASES / "nano-model-skim.root") as file:
        particles = next(file.batches()).particles
    particles = replace(particles, event_numbers=1000 + 7 * np.arange(len(particles)))
    text = hepmc_text(particles, Beams.head_on([2212, 2212], [6500.0, 6500.0]), 2, 5)
    assert re.findall(rb"\nE (\d+)", text) == [b"1014", b"1021", b"1028"]


@pytest.mark.parametrize("write", [hepmc3, lhe])
def test_the_cross_section_has_the_stated_error(write, cli, tmp_path):
    source = saved(tmp_path / "a", write(unweighted(), cross_section=0.5))
    cli("analyse", source, "-A", "GENERIC", "-o", "a.yoda")
    row = read_yoda(tmp_path / "a.yoda")["/_XSEC"].rows[0]
    assert list(map(float, row)) == pytest.approx([0.5, 0.1, 0.1])


@pytest.mark.slow
def test_our_yoda_file_compares_with_rivets(cli, tmp_path):
    source = saved(tmp_path / "a.hepmc", hepmc3(unweighted(), cross_section=2000))
    theirs = plain_rivet.analyse(source, ["MC_JETS"], tmp_path / "theirs.yoda")
    cli("analyse", source, "-A", "rivet:MC_JETS", "-o", "ours.yoda")
    ours, rivets = (read_yoda(path)["/_XSEC"].rows[0] for path in (tmp_path / "ours.yoda", theirs))
    assert list(map(float, ours)) == pytest.approx(list(map(float, rivets)))
    assert "cross section changed" not in cli("compare", theirs, "ours.yoda", "-o", "report").out


@pytest.mark.slow
def test_an_analysis_that_needs_a_preload_says_so(cli, tmp_path):
    program("rivet")
    job = "analyse", saved(tmp_path / "a", hepmc3(unweighted(9), cross_section=1)), "--ignore-beams"
    assert "preloaded calibration" in cli(*job, "-A", "rivet:MC_JET_IN_HI", "-o", "a.yoda").err
    said = cli(*job, "-A", "rivet:ALICE_2010_I880049", "-o", "a.yoda", status=2).err
    assert "cresval cannot preload" in said
