"""What all figures share: the style, text that stays text, and saving."""

import base64
import contextlib
import io
import logging
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from cresval.report.formulas import as_unicode, pieces, roughly
from cresval.report.table import one_line
from cresval.stats.axes import Axis
from cresval.stats.comparison import Side

_STYLE: Any = mplhep.style.ROOT | {
    "font.size": 17,
    "axes.labelsize": 18,
    "xtick.labelsize": 16,
    "ytick.labelsize": 16,
    "legend.fontsize": 14,
    "axes.linewidth": 1.3,
    "xtick.major.size": 8,
    "ytick.major.size": 8,
    "xtick.minor.size": 4,
    "ytick.minor.size": 4,
    # Ticks take most of the time that matplotlib spends on a figure.
    "xtick.minor.visible": False,
    "ytick.minor.visible": False,
    "savefig.bbox": None,
    "axes.formatter.useoffset": False,
}
LINE_WIDTH = 2.0


@dataclass(frozen=True)
class Picture:
    pdf: bytes
    png: bytes

    @property
    def png_in_base64(self) -> str:
        return base64.b64encode(self.png).decode()


def figure_style() -> contextlib.AbstractContextManager[None]:
    return _styled(_STYLE)


def plain_style() -> contextlib.AbstractContextManager[None]:
    """Matplotlib's default, whatever the user's is. Its font has the most letters."""
    return _styled("default")


@contextlib.contextmanager
def _styled(style: Any) -> Iterator[None]:
    fonts = logging.getLogger("matplotlib")
    level = fonts.level
    with matplotlib.style.context(style), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)


def render(figure: Figure) -> Picture:
    pdf, png = io.BytesIO(), io.BytesIO()
    # Left to itself, each saving would lay the figure out again and then draw it twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return Picture(pdf.getvalue(), png.getvalue())


def literal(text: str, width: int = 70) -> str:
    """Users' text, of which matplotlib is to read only sound formulas as mathematics."""
    line = one_line(text)
    parts = list(pieces(line))
    if len(as_unicode(line)) <= width and any(is_formula for _, is_formula in parts):
        mixed = "".join(
            f"${piece}$" if formula else piece.replace("$", r"\$") for piece, formula in parts
        )
        if _can_set(mixed):
            return mixed
    line = as_unicode(line)
    shortened = (
        line
        if len(line) <= width
        else textwrap.shorten(line, width, placeholder="") or line[:width]
    )
    if shortened != line:
        shortened += "…"
    return shortened.replace("$", r"\$")


def _can_set(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True


def axis_label(text: str) -> str:
    """A label with its mathematics if matplotlib can set that, else as plain text."""
    return one_line(text) if _can_set(one_line(text)) else literal(roughly(text))


def side_label(side: Side, path: str = "") -> str:
    size = f", size {side.method.max_cell_size:g}" if side.method.max_cell_size else ""
    kept = " (kept)" if path and side.histograms[path].kept else ""
    return literal(side.label, 30) + size + kept


def legend(axes: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    # A leading space keeps matplotlib from hiding labels that start with an underscore.
    labels = [" " + label for _, label in entries]
    axes.legend(
        [handle for handle, _ in entries], labels, frameon=False, handletextpad=0.3, **options
    )


def mark_discrete_bins(drawn: Any, axis: Axis, shown: slice = slice(None)) -> None:
    """Ticks for categories and integers, on a matplotlib axis."""
    centres = (axis.edges[:-1] + 0.5)[shown]
    if axis.categories and len(centres) <= 30:
        drawn.set_ticks(centres, [literal(name, 14) for name in axis.categories[shown]])
        drawn.set_tick_params(labelrotation=30 if len(centres) > 6 else 0, labelsize=14)
    elif np.all(np.diff(axis.edges) == 1) and np.all(centres % 1 == 0):
        drawn.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
