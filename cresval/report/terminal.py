"""Tables and the verdict as plain text."""

import io
import shutil
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from cresval.report.findings import findings
from cresval.report.table import Table, cell_text, one_line
from cresval.report.tables import all_tables
from cresval.stats.comparison import Comparison
from cresval.stats.size_search import Scan

_SHOWN = ("scan", "chi2_per_dof", "cumulative_chi2_per_dof", "max_pull", "bias", "data", "weights")
_NAMES_SHOWN = 6


def table_text(table: Table) -> str:
    """Headers wrap; the table gets wider than the terminal before it cuts a number."""
    drawn = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    cells = [[cell_text(cell) for cell in row] for row in table.rows]
    for i, name in enumerate(map(one_line, table.columns)):
        width = max(map(len, [*name.split(), *(row[i] for row in cells), " "]))
        drawn.add_column(Text(name), justify="right" if i else "left", width=width)
    for row in cells:
        drawn.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None).print(drawn)
    note = textwrap.wrap(one_line(table.note), min(shutil.get_terminal_size().columns, 100))
    return "\n".join(
        [one_line(table.title), *map(str.rstrip, text.getvalue().splitlines()), *note, ""]
    )


def report_text(comparison: Comparison, scan: Scan | None) -> str:
    tables = all_tables(comparison, scan)
    lines = [one_line(comparison.title), ""]
    shown, sums = list(_SHOWN), comparison.original.sums
    if comparison.tolerances and comparison.tolerances.bias_percent is not None:
        shown.insert(shown.index("bias") + 1, "bias_percent")
    if sums and sums.records > sums.events:
        shown.append("cancellation")
    lines += [table_text(tables[name]) for name in shown if name in tables]
    found = findings(comparison, scan)
    said = []
    for reason, paths in found.not_compared.items():
        more = len(paths) - _NAMES_SHOWN
        names = ", ".join(paths[:_NAMES_SHOWN]) + f" and {more} more in results.json" * (more > 0)
        said.append(f"Not compared ({reason}): {names}")
    said += [f"{path}: {reason}" for path, reason in found.unjudged.items()]
    said += [""] * bool(said) + [f"Verdict: {found.status.upper()}. {found.headline}"]
    for sentence, details in found.variants:
        said += [f"  {sentence}", *(f"    {detail}" for detail in details)]
    return "\n".join([*lines, *map(one_line, said)])
