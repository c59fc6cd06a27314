"""A report whose every text is hostile, in LaTeX, a spreadsheet and a real browser."""

import csv
import json

import numpy as np
import pytest
from helpers import DATA, chromium, hepmc3, process, program, records_of, saved

import cresval
from cresval.report.canvas import literal
from cresval.report.formulas import as_html, as_unicode
from cresval.report.table import Table, latex_document, latex_text

TITLE = r"</title><script>document.title='x'</script> <b>$\frac{ & 50% #1_^~ {{7*7}} é ≤ 中 «»"
NAMES = ["=1+1 | ../x", "[b] $a$ _<img src=x onerror=alert(1)>"]


@pytest.fixture(scope="module")
def report(tmp_path_factory, check):
    folder = tmp_path_factory.mktemp("report")
    records = records_of(check, 900, (1, 1.25, 0.75, 3))
    events = saved(
        folder / "<i>.hepmc", hepmc3(records, ["Weight", "MUR=2", "MUF=0.5", "MUR=1_PDF=7"], 9)
    )
    variants = {name: {"preset": "absolute", "max_cell_size": 200} for name in NAMES}
    study = {"title": TITLE, "sample": events, "analyses": ["CRES_WJETS"], "variants": variants}
    results = cresval.run_study(study, folder / "out", tolerances={"max_pull": 0.01})
    assert TITLE in str(results)
    assert str(results).count("they are not tests") == 1
    return folder / "out"


def test_files_stay_in_the_folder_and_json_is_strict(report):
    assert sorted(path.name for path in report.parent.iterdir()) == ["<i>.hepmc", "out"]
    assert len(list((report / "histograms").iterdir())) == 3
    results = json.loads((report / "results.json").read_text(), parse_constant=pytest.fail)
    assert (results["format"], results["title"], results["verdict"]) == (1, TITLE, "failed")
    for name in ("CRES_WJETS_ptW", "CRES_WJETS_HT", "weights", "cells"):
        assert (report / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (report / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_scale_band_is_filled_and_survives(report):
    results = json.loads((report / "results.json").read_text())
    for side in (results["original"], results["variants"][NAMES[0]]):
        histogram = side["histograms"]["/CRES_WJETS/ptW"]
        expected = np.sort(np.outer([0.75, 1.25], histogram["sumw"]), axis=0)
        np.testing.assert_allclose(histogram["scale_band"], expected, rtol=1e-9)


def test_csv_and_markdown_keep_text_as_text(report):
    with (report / "tables/weights.csv").open() as file:
        assert [row[0] for row in csv.reader(file)][2:] == ["'" + NAMES[0], NAMES[1]]
    markdown = (report / "tables.md").read_text()
    assert r"=1+1 \| ../x" in markdown
    assert r"\<script\>" in markdown


def test_latex_compiles(report, tmp_path):
    process(
        program("pdflatex"),
        "-halt-on-error",
        "-interaction=batchmode",
        report / "tables.tex",
        cwd=tmp_path,
    )
    assert (tmp_path / "tables.pdf").stat().st_size > 1000


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.slow
def test_the_page_in_a_browser(width, report):
    with chromium() as browser:
        page = browser.new_context(
            viewport={"width": width, "height": 800}, offline=True
        ).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((report / "index.html").as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        assert page.title() == page.inner_text("h1") == TITLE
        assert page.locator("script, b, i").count() == 0
        sections = page.evaluate("[...document.querySelectorAll('section')].map(one => one.id)")
        assert sections == ["verdict", "tables", "histograms", "diagnostics", "repeat"]
        assert "Verdict: failed" in page.inner_text("#verdict")
        assert "most in bin" in page.inner_text("#verdict")
        assert "<i>.hepmc, " in page.inner_text("#verdict")
        assert page.locator("#tables table").count() == len(NAMES) + 1
        assert "MISS: max pull" in page.locator("tr.missed").first.inner_text()
        assert page.evaluate(
            """[...document.querySelectorAll('.scrolls')].every(one =>
            one.scrollWidth <= one.clientWidth || one.previousElementSibling.matches('.cue')
            && one.previousElementSibling.offsetHeight > 0)"""
        )
        widths = page.evaluate("[...document.images].map(one => one.naturalWidth)")
        assert (len(widths), min(widths) > 0) == (8, True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        checksum = json.loads((report / "results.json").read_text())["provenance"]["inputs"][0][
            "sha256"
        ]
        assert checksum == process("sha256sum", report.parent / "<i>.hepmc").stdout.split()[0]
        assert checksum in page.inner_text("#repeat")
        assert (
            [url for url in requests if not url.startswith(("file:", "data:"))],
            complaints,
        ) == ([], [])
        browser.close()


def test_formulas_and_symbols_reach_every_output(tmp_path):
    title = r"$p_T^{W} \to \ell\nu$ at $\sqrt{s}$, √s → e⁺"
    assert as_unicode(title) == "p_T^W → ℓν at √s, √s → e⁺"
    assert as_html(title + " <").startswith("p<sub>T</sub><sup>W</sup> → ℓν")
    assert literal(title) == title
    assert latex_text(title).endswith(r"$\sqrt{s}$, $\surd$s $\to$ e$^{+}$")
    for text in (r"$\input{/etc/passwd}$", "$a^b^c$", "$a}{$", "$a%$", "$a_$", "from $5 to $6"):
        assert as_unicode(text) == text
    random = np.random.default_rng(0)
    parts = [*"^_{} a1", r"\sqrt", r"\mathrm", r"\bar", r"\text", r"\mu", r"\,", r"\log", r"\%"]
    formulas = [f"${''.join(random.choice(parts, random.integers(1, 6)))}$" for _ in range(3000)]
    rows = [[one] for one in [title, *formulas] if as_unicode(one) != one]
    assert len(rows) > 100
    path = saved(tmp_path / "a.tex", latex_document(title, [Table(title, [title], rows)]))
    process(program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", path, cwd=tmp_path)


def test_an_interrupted_report_leaves_no_earlier_verdict(monkeypatch, tmp_path):
    before, after = (DATA / f"cases/integer-axis-{name}.yoda" for name in ("before", "after"))
    assert cresval.compare(before, before, tmp_path).passed

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cresval.report.folder.pictures", interrupt)
    with pytest.raises(KeyboardInterrupt):
        cresval.compare(before, after, tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["verdict"] == "failed"
    assert not [*tmp_path.glob("*.html"), *tmp_path.glob("figures/*")]
