"""The verdict and the tables as plain text."""

import io
import shutil
import textwrap

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from cresval.report.findings import findings
from cresval.report.formulas import as_unicode
from cresval.report.table import Table, cell_text, one_line
from cresval.report.tables import overview
from cresval.stats.comparison import Comparison
from cresval.stats.scan import Scan

_NAMES_SHOWN = 6
_MOST_ROWS = 80


def table_text(table: Table) -> str:
    """The table gets wider than the terminal before it cuts a number."""
    if "histogram" in table.columns and len(table.rows) > _MOST_ROWS:
        return f"\n{_plain(table.title)}: {len(table.rows)} rows, in the report and in tables.md"
    drawn = RichTable(box=None, pad_edge=False, padding=(0, 2, 0, 0))
    for i, name in enumerate(table.columns):
        drawn.add_column(Text(_plain(name)), justify="right" if i else "left", no_wrap=True)
    for row in table.rows:
        drawn.add_row(*(Text(_plain(cell_text(cell))) for cell in row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None).print(drawn)
    note = textwrap.wrap(_plain(table.note), min(shutil.get_terminal_size().columns, 100))
    rows = (f"  {line.rstrip()}" for line in text.getvalue().splitlines())
    return "\n".join(["", _plain(table.title), *rows, *note])


def _plain(text: str) -> str:
    return as_unicode(one_line(text))


def verdict_text(comparison: Comparison, scan: Scan | None) -> str:
    found = findings(comparison, scan)
    said = [comparison.title, f"Verdict: {found.verdict.upper()}"]
    for answer in found.answers:
        said += [
            f"  {answer.title}",
            *(f"    {word + ':':8}{line}" for word, line in answer.lines.items()),
        ]
    said += ["", *found.conditions]
    for sentence, details in found.variants:
        said += [f"  {sentence}", *(f"    {detail}" for detail in details)]
    said += [f"  {line}" for line in found.advice]
    said += [f"  {path}: {why}" for path, why in list(found.unjudged.items())[:_NAMES_SHOWN]]
    for reason, paths in found.not_compared.items():
        more = len(paths) - _NAMES_SHOWN
        names = ", ".join(paths[:_NAMES_SHOWN])
        if more > 0:
            names += f" and {more} more in results.json"
        said.append(f"  Not compared ({reason}): {names}")
    return "\n".join(map(_plain, said))


def report_text(comparison: Comparison, scan: Scan | None) -> str:
    return "\n".join([verdict_text(comparison, scan), *map(table_text, overview(comparison, scan))])
