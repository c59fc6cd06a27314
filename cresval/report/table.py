"""A table, and its forms as text. Whatever a cell says stays text in each of them."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from cresval.report.formulas import SUBSCRIPTS, SUPERSCRIPTS, SYMBOLS, as_unicode, pieces

Cell = str | float | int | None

_LATEX_SYMBOLS = (
    {"r₋": r"$r_-$", "f_ESS": r"$f_\mathrm{ESS}$"}
    | {symbol: f"$\\{name}$" for name, symbol in SYMBOLS.items()}
    | {symbol: f"$^{{{plain}}}$" for plain, symbol in SUPERSCRIPTS.items()}
    | {symbol: f"$_{{{plain}}}$" for plain, symbol in SUBSCRIPTS.items()}
    | {"µ": r"$\mu$", "ϕ": r"$\phi$", "ᵀ": "$^T$", "ₜ": "$_t$"}
)


def one_line(text: str) -> str:
    """Without line breaks, terminal escapes or other control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def cell_text(cell: Cell) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, str):
        return one_line(cell)
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:.4g}"


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""
    marked: Collection[int] = ()  # rows that miss a tolerance

    def markdown(self) -> str:
        def line(cells: Iterable[Cell]) -> str:
            return "| " + " | ".join(markdown_text(cell_text(cell)) for cell in cells) + " |"

        rule = "|:--" + "|--:" * (len(self.columns) - 1) + "|"
        lines = [
            f"## {markdown_text(self.title)}",
            "",
            line(self.columns),
            rule,
            *map(line, self.rows),
        ]
        if self.note:
            lines += ["", markdown_text(self.note)]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """With all digits. Text that a spreadsheet would run as a formula gets an apostrophe."""

        def safe(cell: Cell) -> Cell:
            if isinstance(cell, str):
                is_formula = cell.lstrip().startswith(tuple("=+-@"))
                return "'" + one_line(cell) if is_formula else one_line(cell)
            return None if cell_text(cell) == "–" else cell

        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(safe, self.columns))
        writer.writerows(map(safe, row) for row in self.rows)
        return text.getvalue()

    def latex(self) -> str:
        """Needs the packages and the macro of `latex_document`."""

        def line(cells: Iterable[str]) -> str:
            # The braces keep a first cell like `[1, 2)` or `*` from becoming an argument of `\\`.
            return "{}" + " & ".join(cells) + r" \\"

        lines = [rf"\subsection*{{{latex_text(self.title)}}}"]
        for start in range(0, max(len(self.rows), 1), 35):  # what fits on a page
            lines += [
                rf"\fitted{{\begin{{tabular}}{{l{'r' * (len(self.columns) - 1)}}}\toprule",
                line(map(_latex_heading, self.columns)) + r" \midrule",
                *(line(map(_latex_cell, row)) for row in self.rows[start : start + 35]),
                r"\bottomrule\end{tabular}}",
            ]
        return "\n".join([*lines, rf"{{\small {latex_text(self.note)}}}", ""])


def markdown_text(text: str) -> str:
    # An underscore within a word means nothing to Markdown.
    special = r"[\\`*\[\]<>|#&~$!]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", as_unicode(one_line(text)))


def latex_text(text: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    def escaped(piece: str) -> str:
        # pylatexenc's macros for other scripts need packages, and ours has only the basic ones.
        known = re.sub(r"[^ -\u017fα-ωΑ-Ω–—‘’“”≤≥−]|[µ¤¥ĦħĸĿŀŉŦŧ]", "?", piece)
        return str(
            unicode_to_latex(known, unknown_char_policy="replace", unknown_char_warning=False)
        )

    def with_symbols(plain: str) -> str:
        parts = re.split(f"({'|'.join(_LATEX_SYMBOLS)})", plain)
        return "".join(_LATEX_SYMBOLS.get(part) or escaped(part) for part in parts)

    return "".join(
        f"${piece}$".replace(r"\text", r"\mathrm") if is_formula else with_symbols(piece)
        for piece, is_formula in pieces(one_line(text))
    )


def _latex_heading(text: str) -> str:
    """On several lines, or a wide table would be scaled down beyond reading."""
    lines = [text] if "$" in text else textwrap.wrap(one_line(text), 12, break_long_words=False)
    stacked = r"\\".join(f"{{}}{latex_text(line)}" for line in lines)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}"


def _latex_cell(cell: Cell) -> str:
    text = cell_text(cell)
    if not isinstance(cell, float) or not math.isfinite(cell):
        return latex_text(text)
    digits, _, exponent = text.partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def latex_document(title: str, tables: Iterable[Table]) -> str:
    preamble = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}
\newcommand{\fitted}[1]{\par\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}\par\medskip}
\begin{document}
"""
    body = "\n".join(table.latex() for table in tables)
    return f"{preamble}\\section*{{{latex_text(title)}}}\n{body}\\end{{document}}\n"
