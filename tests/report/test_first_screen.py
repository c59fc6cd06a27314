"""What the top of a report says, on the page and in its PDF."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import CHECK, chromium, process, program
from toys import Toy, toy_file

import cresval
from cresval.report.panels import panels
from cresval.stats.axes import Axis
from cresval.stats.comparison import Comparison, Side
from cresval.stats.histogram import Filled
from cresval.stats.tolerances import Tolerances

QUICK = {"tolerances": {"unbooked_bias": None}}
TITLE = r"<b>$\frac{ & 50% $5 to $6"


def filled(values, variances, events, absolute=None, noise=None, **keys):
    def padded(inner):
        return np.pad(np.broadcast_to(np.array(inner, float), len(values)), 1)

    return Filled(
        (Axis(np.arange(len(values) + 1.0), "<i>x"),),
        padded(values),
        padded(variances),
        float(padded(events).sum()),
        sum_absolute=padded(values if absolute is None else absolute),
        bin_events=padded(events),
        noise=None if noise is None else [np.diag(padded(noise))],
        **keys,
    )


def comparison(before, variants, bias_floor=None, **keys):
    return Comparison(
        TITLE,
        Side("original", "black", before, 1),
        {name: Side(name, "blue", histograms, 1) for name, histograms in variants.items()},
        Tolerances(bias=0.33, bias_floor=bias_floor),
        provenance={"versions": {}, "settings": {}, "inputs": []},
        **keys,
    )


# Every bin is known to 1 %, and the signs vary only along /A/signs.
BEFORE = {
    "/A/kept": filled([100] * 4, 1, 1000, 200),
    "/A/moved": filled([100] * 4, 1, 1000, 200),
    "/A/signs": filled([100] * 4, 1, 1000, [100, 150, 250, 500]),
}


def shifted(size):
    def by(shift):
        return filled(100 + shift * np.array([1, -1, 1, -1]), 1, 1000, noise=1e-6)

    kept = replace(by(0), kept=True, bare=by(1.5 * size))
    return {"/A/kept": kept, "/A/moved": by(size), "/A/signs": by(size / 2)}


def test_the_bias_is_given_in_per_cent_and_the_drawings_are_the_telling_ones():
    found = comparison(BEFORE, {"a": shifted(0.2)})
    said = cresval.Results(found).summary()
    assert "Bias:   0.22 % in a typical bin; at most 0.22 %, or 0.22 errors." in said
    assert "Allowed: 0.33 %, or 0.33 errors." in said
    assert [panel.heading for panel in panels(found, "a")] == [
        "All 12 judged bins",
        "Worst histogram not kept: /A/moved",
        "What drives the sign: /A/signs",
    ]
    assert re.search(r"all together +0.216 +0.21\d", str(cresval.Results(found)))
    floored = cresval.Results(comparison(BEFORE, {"a": shifted(0.2)}, bias_floor=2)).summary()
    assert "Bias:   0.22 % in" in floored
    assert "Allowed: 2 %" in floored


def test_errors_that_have_grown_in_the_bulk_are_not_hidden_by_the_tails():
    events = np.array([5000, 5000, *[30] * 10])
    growth = np.array([1.1, 1.7, *[0.9] * 10])
    before = {"/A/x": filled(events, events, events)}
    found = comparison(before, {"a": {"/A/x": filled(events, growth * events, events, noise=1)}})
    said = cresval.Results(found).summary()
    assert "Errors: 1.18 times the original's in a typical bin, bias included; up to 1.30" in said


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    variants = {"early": shifted(3), "final": shifted(0.2)}
    found = comparison(BEFORE, variants, advisory=["early"], warnings=["long " * 90] * 40)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cresval.report.folder.pictures", lambda *_: [])
        cresval.Results(found).write(folder := tmp_path_factory.mktemp("report"))
    return folder


def test_an_advisory_variant_does_not_look_like_the_verdict(report):
    page = (report / "index.html").read_text()
    assert re.findall(r'class="answers ([\w-]+)"', page) == ["shown", "advisory"]
    assert "early (for information; no part of the verdict)" in page
    assert not re.search("<[bi]>", page)


def test_the_pdf_is_one_page_and_text_stays_text(report):
    text = process(program("pdftotext"), report / "summary.pdf", "-").stdout
    assert text.count("\f") == 1
    for words in (
        TITLE,
        "Verdict: passed",
        "0.22 %",
        "/A/moved",
        "decides nothing",
        "more remarks",
    ):
        assert words in text


@pytest.mark.slow
def test_the_first_screen_fits_a_laptop_and_a_phone(report):
    with chromium() as browser:
        for width, columns in ((1280, 3), (360, 1)):
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.goto((report / "index.html").as_uri())
            boxes = [one.bounding_box() for one in page.locator(".panels figure").all()]
            assert (len(boxes), len({box["x"] for box in boxes})) == (3, columns)
            assert columns == 1 or max(box["y"] + box["height"] for box in boxes) <= 800
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()


@pytest.mark.parametrize("drops", [True, False])
def test_compare_gives_one_gain_and_says_why_thinning_shows_less(drops, tmp_path):
    toy = Toy.drawn(3000, 1)
    stays = np.random.default_rng(2).random(3000) < toy.mean_signs**2
    weights = stays / toy.mean_signs if drops else toy.mean_signs
    weights = weights * toy.weights.sum() / weights.sum()
    files = toy_file(tmp_path / "a", toy), toy_file(tmp_path / "b", toy, weights[:, None])
    results = cresval.compare(*files, **QUICK)
    (said,) = re.findall(r"a gain of (\d\.\d\d)", str(results))
    assert results.tables["weights"].rows[1][-1] == pytest.approx(float(said), abs=0.005)
    assert not drops or float(said) == pytest.approx(1 / stays.mean(), abs=0.005)
    assert ("`shrink` judges its weights before it drops any" in str(results)) == drops


def test_a_scan_advises_no_loss(monkeypatch):
    study = {"sample": CHECK, "variants": {"a": {"preset": "safe-relative"}}} | QUICK
    results = cresval.run_scan(study)
    for gain in (0.88, 1.3):
        monkeypatch.setattr(Comparison, "gain_factor", lambda *_, gain=gain: gain)
        said = results.summary()
        assert ("Resample with" in said, "Do not resample" in said) == (gain > 1, gain < 1)
        assert results.best == ("a" if gain > 1 else None)
