"""Writing a report into a folder."""

import contextlib
import json
import os
import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import jinja2
from matplotlib.colors import to_hex

from cresval.errors import CresvalError
from cresval.report import summary
from cresval.report.canvas import Picture
from cresval.report.figures import DIAGNOSTIC_FIGURES, pictures
from cresval.report.findings import Findings, findings
from cresval.report.formulas import as_html, as_unicode, roughly
from cresval.report.gallery import Gallery
from cresval.report.hists import uhi_text
from cresval.report.one_page import one_page
from cresval.report.panels import Panel, panels
from cresval.report.sketches import sketch
from cresval.report.table import Table, cell_text, latex_document, markdown_text
from cresval.report.tables import DIAGNOSTICS, all_tables, bin_table, overview
from cresval.stats.comparison import Comparison
from cresval.stats.scan import Scan
from cresval.system.atomic import atomic_file, file_name, write_text

_CONTENTS, _CONTENTS_FORMAT = "contents.json", 1
_REMOVABLE = re.compile(
    r"index\.html|summary\.pdf|(results|scan)\.json|tables\.(md|tex)"
    r"|(figures|histograms|rivet|tables)/[\w+-][\w.+-]*"
)
_ALWAYS_WRITTEN = (
    _CONTENTS,
    "index.html",
    "summary.pdf",
    "results.json",
    "tables.md",
    "tables.tex",
)


def withdraw_report(path: Path) -> None:
    """Remove an earlier report, so that it cannot pass for the verdict on new results."""
    refuse_foreign_files(path)
    for name in _listed(path):
        with contextlib.suppress(OSError):
            (path / name).unlink()


def refuse_foreign_files(path: Path) -> None:
    """A report replaces only an earlier report's files. Ask before the long work, too."""
    listed = _listed(path)
    for name in _ALWAYS_WRITTEN:
        if name not in listed:
            _refuse_replacing(path / name)


def _refuse_replacing(path: Path) -> None:
    if os.path.lexists(path):
        raise CresvalError(
            f"{path} is not from a report of cresval's, and would be replaced; move it, or choose "
            "another folder"
        )


def _listed(path: Path) -> list[str]:
    """The files of the earlier report, if there is one."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        contents = json.loads((path / _CONTENTS).read_bytes())
        if isinstance(contents["format"], int):
            return [*filter(_REMOVABLE.fullmatch, contents["files"]), _CONTENTS]
    return []


class _Folder:
    """Lists the files of a report, for the next one to remove."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._written: list[str] = []

    def write(self, name: str, data: str | bytes) -> None:
        if name not in self._written:
            _refuse_replacing(self._path / name)
            self._written.append(name)
        # The list comes first, so that what an interrupted run leaves is known as ours.
        contents = {"format": _CONTENTS_FORMAT, "files": self._written}
        write_text(self._path / _CONTENTS, summary.json_text(contents))
        with atomic_file(self._path / name) as file:
            file.write(data.encode(errors="replace") if isinstance(data, str) else data)


def write_report(path: Path, comparison: Comparison, scan: Scan | None, processes: int = 1) -> None:
    """`processes` is how many may draw at once."""
    withdraw_report(path)
    folder = _Folder(path)
    # The numbers come first, so that they are safe whatever happens to a figure.
    folder.write("results.json", summary.json_text(summary.results(comparison, scan)))
    if scan:
        folder.write("scan.json", summary.json_text(summary.scan_results(scan)))
    gallery = Gallery(comparison)
    for name, side in gallery.shown.sides.items():
        text = uhi_text(side.histograms, gallery.shown.original.histograms)
        folder.write(f"histograms/{file_name(name)}.json", text)
        if side.finalised:
            folder.write(_yoda_name(name), side.finalised.yoda_text())
    tables = all_tables(comparison, scan)
    for name, table in tables.items():
        folder.write(f"tables/{name}.csv", table.csv())
    markdown = [f"# {markdown_text(comparison.title)}\n", *(t.markdown() for t in tables.values())]
    folder.write("tables.md", "\n".join(markdown))
    folder.write("tables.tex", latex_document(comparison.title, tables.values()))
    images = _write_figures(folder, pictures(gallery, scan, processes))
    found = findings(comparison, scan)
    drawn = panels(comparison, found.lead) if found.lead else []
    folder.write("summary.pdf", one_page(comparison.title, found, drawn, comparison.warnings))
    folder.write("index.html", _page(gallery, scan, tables, images, found, drawn))


def _yoda_name(side: str) -> str:
    return f"rivet/{file_name(side)}.yoda"


def _write_figures(folder: _Folder, drawn: Iterable[tuple[str, Picture]]) -> dict[str, str]:
    """Returns each figure's PNG in base 64, by histogram path or by name."""
    images, taken = {}, set[str]()
    for key, picture in drawn:
        name = file_name(key.strip("/").replace("/", "_"))
        name = file_name(key) if name.lower() in taken else name
        taken.add(name.lower())
        folder.write(f"figures/{name}.pdf", picture.pdf)
        folder.write(f"figures/{name}.png", picture.png)
        images[key] = picture.png_in_base64
    return images


def _page(
    gallery: Gallery,
    scan: Scan | None,
    tables: dict[str, Table],
    images: dict[str, str],
    found: Findings,
    drawn: Sequence[Panel],
) -> str:
    comparison = gallery.judged
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cresval.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell_text, "formulas": as_html, "plain": as_unicode}
    environment.filters |= {"roughly": roughly, "colour": to_hex}
    # A table has the figures that the verdict rests on, where there are any.
    bin_tables = {
        path: bin_table(
            comparison if path in comparison.original.histograms else gallery.shown, path
        )
        for path in gallery.drawn
    }
    return environment.get_template("page.html").render(
        title=comparison.title,
        findings=found,
        panels=drawn,
        warnings=comparison.warnings,
        tables=overview(comparison, scan),
        diagnostics=[table for name, table in tables.items() if name in DIAGNOSTICS],
        gallery=gallery,
        bin_tables=bin_tables,
        sketch=partial(sketch, gallery.shown),
        yoda_files=[_yoda_name(name) for name, side in comparison.sides.items() if side.finalised],
        images=images,
        diagnostic_figures=DIAGNOSTIC_FIGURES,
        provenance=comparison.provenance,
        settings=summary.json_text(comparison.provenance["settings"]),
    )
