"""The first screen of a report as a PDF of one page."""

import io
import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from matplotlib.transforms import Affine2D

from cresval.report.answers import Answers
from cresval.report.canvas import plain_style
from cresval.report.drawing import FONT_SIZE, HEIGHT, INK, WIDTH, Drawing
from cresval.report.findings import Findings
from cresval.report.formulas import as_unicode
from cresval.report.panels import Panel
from cresval.report.table import one_line

# In points, on A4 that lies on its side.
_PAGE_WIDTH, _PAGE_HEIGHT, _MARGIN, _GAP = 842, 595, 34, 16
_INSIDE = _PAGE_WIDTH - 2 * _MARGIN
_LETTER, _LINE = 0.55, 1.3  # the mean width of one and the height of the other, in font sizes
_FAINT = "#556677"
# By outcome, the bar and the background, as on the page.
_COLOURS = {
    "shown": ("#23823a", "#eaf6ec"),
    "missed": ("#cc2222", "#fcecec"),
    "not shown": ("#cc8800", "#fdf4df"),
}
_ANCHORS = {"start": "left", "middle": "center", "end": "right"}


class _Page:
    """Its y runs downwards from the upper edge."""

    def __init__(self) -> None:
        self.figure = Figure((_PAGE_WIDTH / 72, _PAGE_HEIGHT / 72))
        flip = Affine2D().scale(1 / _PAGE_WIDTH, -1 / _PAGE_HEIGHT).translate(0, 1)
        self._place = flip + self.figure.transFigure

    def _line(self, x: float, y: float, text: str, size: float, **style: str) -> None:
        self.figure.text(x, y, text, style, transform=self._place, size=size, parse_math=False)

    def write(
        self, x: float, y: float, text: str, size: float, most: int, width: float = 0, **style: str
    ) -> float:
        """On up to `most` lines, by default as far as the margin. Returns the y below them."""
        letter = _LETTER * size * (1.13 if "weight" in style else 1)
        letters = int((width or _PAGE_WIDTH - _MARGIN - x) / letter)
        words = as_unicode(one_line(text))
        for line in textwrap.wrap(words, letters, max_lines=most, placeholder="…"):
            self._line(x, y + size, line, size, **{"color": INK} | style)
            y += _LINE * size
        return y

    def box(self, answer: Answers, top: float) -> float:
        y = self.write(_MARGIN + 16, top + 6, answer.title, 11, 1, weight="bold") + 2
        for word, line in answer.lines.items():
            self.write(_MARGIN + 16, y, word, 10, 1, weight="bold")
            y = self.write(_MARGIN + 70, y, line, 10, 3) + 2
        bar, background = _COLOURS.get(answer.outcome, ("#777788", "#f2f3f6"))
        for width, colour in ((_INSIDE, background), (6, bar)):
            corner, height = (_MARGIN, top), y + 5 - top
            self.figure.add_artist(
                Rectangle(corner, width, height, color=colour, lw=0, transform=self._place)
            )
        return y + 5

    def draw(self, drawing: Drawing, left: float, top: float, scale: float) -> None:
        place = Affine2D().scale(scale).translate(left, top) + self._place
        for x, y, colour, width in drawing.shapes:
            self.figure.add_artist(
                Line2D(x, y, color=colour, linewidth=width * scale, transform=place)
                if width
                else Polygon([*zip(x, y, strict=True)], color=colour, lw=0, transform=place)
            )
        for across, down, text, anchor, colour in drawing.labels:
            where = left + scale * across, top + scale * down
            self._line(*where, text, 0.9 * scale * FONT_SIZE, ha=_ANCHORS[anchor], color=colour)

    def panels(self, panels: Sequence[Panel], top: float) -> float:
        width, bottom = (_INSIDE - 2 * _GAP) / 3, top
        for column, panel in enumerate(panels):
            left = _MARGIN + column * (width + _GAP)
            self.write(left, top, panel.heading, 9, 2, width, weight="bold")
            self.draw(panel.drawing, left, top + 25, width / WIDTH)
            y = top + 28 + HEIGHT * width / WIDTH
            bottom = max(bottom, self.write(left, y, panel.caption, 8, 4, width, color=_FAINT))
        return bottom


def one_page(
    title: str, findings: Findings, panels: Sequence[Panel], warnings: Sequence[str]
) -> bytes:
    """What does not fit is left to the page."""
    with plain_style():
        page = _Page()
        y = page.write(_MARGIN, _MARGIN - 8, title, 15, 1, weight="bold")
        y = page.write(_MARGIN, y + 2, f"Verdict: {findings.verdict}", 12, 1, weight="bold") + 5
        for answer in findings.answers[:1]:
            y = page.box(answer, y) + 8
        y = page.panels(panels, y) + 6
        others = [f"{one.title}: {one.outcome_in_words}." for one in findings.answers[1:]]
        lines = [*findings.advice, " ".join(others), *findings.conditions]
        lines += [f"Warning: {warning}" for warning in warnings]
        last = _PAGE_HEIGHT - _MARGIN
        while lines and y < last - 22:
            y = page.write(_MARGIN, y, lines.pop(0), 8, 2)
        more = f"{len(lines)} more remarks, and all" if lines else "All"
        page.write(_MARGIN, last, f"{more} tables and figures: index.html", 8, 1, color=_FAINT)
        pdf = io.BytesIO()
        page.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()
