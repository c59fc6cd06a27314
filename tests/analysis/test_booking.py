"""What an analysis can book beyond plain histograms: files, data, figures and mistakes."""

import babyyoda
import numpy as np
import pytest
from helpers import CHECK, saved

import cresval

SOURCE = """\
import awkward as ak, numpy as np
from cresval import *

EDGES = [30, 50, 80, 200]

class A(Analysis):
    def book(self):
        return {
            "pt": Histogram(EDGES),
            "hard": Histogram(EDGES),
            "share": Efficiency("hard", "pt"),
            "mean": Profile(EDGES),
            "map": Histogram2D(EDGES, [0, 1, 5]),
            "n": Histogram(Integers(1, 3)),
            "side": Histogram(Categories(["left", "right"])),
        }

    def analyse(self, events, fill):
        jets = events.jets()
        fill("pt", jets.pt)
        fill("hard", jets.pt, where=jets.E > 150)
        fill("mean", jets.pt, y=jets.E)
        fill("map", jets.pt, y=abs(jets.eta))
        fill("n", ak.num(jets))
        fill("side", np.where(ak.to_numpy(events.missing.px) < 0, "left", "right"))
"""
PATHS = {f"/A/{name}" for name in ("pt", "hard", "share", "mean", "map", "n", "side")}
VARIANTS = {"a": {"preset": "safe-relative", "max_cell_size": 1}}


@pytest.mark.renders
@pytest.mark.slow
def test_every_kind_is_tested_drawn_and_compared_from_yoda(tmp_path):
    keys = {"analyses": [str(saved(tmp_path / "a.py", SOURCE))]}
    results = cresval.run_study(
        {"sample": CHECK, "variants": VARIANTS, "write_events": True} | keys, tmp_path
    )
    assert len(list(tmp_path.glob("figures/A_*.png"))) == len(PATHS)
    assert all(0 <= found["bias_p_value"] <= 1 for found in results.bias("a").values())
    assert results._repr_html_().count("<img") == len(PATHS) + 2
    files = tmp_path / "before.yoda", tmp_path / "after.yoda"
    for sample, path in zip((CHECK, tmp_path / "events/a"), files, strict=True):
        cresval.analyse(sample, path, **keys)
    direct = results.to_dict()["variants"]["a"]["histograms"]
    compared = cresval.compare(*files).to_dict()["variants"]["after"]["histograms"]
    assert set(compared) == PATHS
    for path in PATHS:
        assert compared[path]["pulls"] == pytest.approx(direct[path]["pulls"], abs=2e-3), path
    theirs = babyyoda.read(str(files[0]))["/A/map"].values()
    np.testing.assert_allclose(theirs, results.histograms()["/A/map"].values(), rtol=1e-5)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('fill("n", ak.num(jets), ak.num(jets) * 0.5)', "write weight=w"),
        ('fill("mean", jets.pt)', 'fill("mean", x, y=y)'),
        ('fill("share", jets.pt)', "is derived"),
        ('fill("pt", jets)', "like .pt"),
        ('fill("pt", jets[:, 2].pt)', "jets[:, :1]"),
        ('fill("pt", events.jet().pt)', "Did you mean 'jets'"),
        ("if jets.pt > 50: pass", "cut with where="),
    ],
)
def test_a_mistake_is_shown_at_its_line(line, advice, cli, tmp_path):
    saved(tmp_path / "a.py", f"{SOURCE}        {line}\n")
    said = cli("analyse", CHECK, "-A", "a.py", "-o", "a.yoda", status=2).err
    assert "a.py, line 26" in said
    assert advice in said
    assert "Traceback" not in said


def test_a_hepdata_table(tmp_path):
    table = """\
independent_variables:
- values: [{low: 30, high: 50}, {low: 80, high: 200}]
dependent_variables:
- values:
  - {value: 20, errors: [{symerror: 15%}, {asymerror: {plus: 5, minus: -3}}]}
  - {value: 2, errors: [{symerror: 0.5}]}
"""
    study = {
        "sample": CHECK,
        "variants": VARIANTS,
        "analyses": [str(saved(tmp_path / "a.py", SOURCE))],
    }
    results = cresval.run_study(study, data={"/A/pt": str(saved(tmp_path / "t.yaml", table))})
    found, widths = results.histograms()["/A/pt"], np.array([20, 120])
    gaps = found.values()[::2] / widths - [20, 2]
    # As in YODA, the errors of each side are added, and the two sides then averaged.
    first_error = (np.hypot(3, 5) + np.hypot(3, 3)) / 2
    expected = np.mean(gaps**2 / (found.variances()[::2] / widths**2 + [first_error**2, 0.25]))
    found = results.to_dict()["original"]["chi2_per_dof_to_data"]
    assert found == pytest.approx({"/A/pt": expected})
