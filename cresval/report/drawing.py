"""Small drawings that go into the page as SVG and into the PDF as they are.

They take a millisecond, where a figure with matplotlib's axes takes 500.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from cresval.numerics.arrays import Floats

# In units of a drawing, whose y runs downwards.
WIDTH, HEIGHT, FONT_SIZE = 600, 400, 22
INK, GREY = "#1c1e21", "#d4d6dc"
_LEFT, _RIGHT = 80, 580


class Shape(NamedTuple):
    x: Floats
    y: Floats
    colour: str
    width: float  # of its line; 0 fills it


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: str = "middle"  # or start, or end
    colour: str = INK


@dataclass
class Drawing:
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def svg(self, description: str) -> Markup:
        parts = []
        for shape in self.shapes:
            points = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(shape.x, shape.y, strict=True))
            form = '<polyline points="{}" stroke="{}" stroke-width="{}"/>'
            form = form if shape.width else '<polygon points="{}" fill="{}"/>'
            parts.append(Markup(form).format(points, shape.colour, shape.width))
        text = Markup('<text x="{:.0f}" y="{:.0f}" text-anchor="{}" style="fill: {}">{}</text>')
        parts += [text.format(x, y, at, colour, words) for x, y, words, at, colour in self.labels]
        whole = (
            '<svg viewBox="0 0 {} {}" style="font-size: {}px" role="img" aria-label="{}">{}</svg>'
        )
        return Markup(whole).format(WIDTH, HEIGHT, FONT_SIZE, description, Markup().join(parts))


@dataclass(frozen=True)
class Frame:
    """A pair of axes in a drawing. What lies beyond their ranges is drawn at the border."""

    drawing: Drawing
    top: float
    bottom: float
    x_range: tuple[float, float]
    y_range: tuple[float, float]

    def _across(self, x: Floats) -> Floats:
        return np.interp(x, self.x_range, (_LEFT, _RIGHT))

    def _down(self, y: Floats) -> Floats:
        return np.interp(np.nan_to_num(y), self.y_range, (self.bottom, self.top))

    def steps(self, edges: Floats, values: Floats, colour: str, width: float = 3) -> None:
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(values, 2)
        self.drawing.shapes.append(Shape(self._across(x), self._down(y), colour, width))

    def band(self, edges: Floats, low: Floats, high: Floats) -> None:
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(np.append(high, low[::-1]), 2)
        self.drawing.shapes.append(
            Shape(self._across(np.append(x, x[::-1])), self._down(y), GREY, 0)
        )

    def close(self, title: str, key: Sequence[tuple[str, str]] = ()) -> None:
        """Draws the border and the text around it. `key` has words with their colours."""
        x = np.array([_LEFT, _RIGHT, _RIGHT, _LEFT, _LEFT], float)
        y = np.array([self.top, self.top, self.bottom, self.bottom, self.top])
        self.drawing.shapes.append(Shape(x, y, "#556677", 1))
        labels, values = self.drawing.labels, round_numbers(*self.y_range, most=3)
        for value, height in zip(values, self._down(values), strict=True):
            labels.append(Label(_LEFT - 8, height + 7, short(value), "end"))
            self._tick([_LEFT, _LEFT + 7], [height, height])
        labels.append(Label(_LEFT, self.top - 9, title, "start"))
        end = float(_RIGHT)
        for words, colour in reversed(key):
            labels.append(Label(end, self.top - 9, words, "end", colour))
            end -= 0.56 * FONT_SIZE * len(words) + 16

    def mark(self, places: Floats, names: Sequence[str], title: str) -> None:
        """Along the lower border."""
        for x, name in zip(self._across(places), names, strict=True):
            self.drawing.labels.append(Label(x, self.bottom + 24, name))
            self._tick([x, x], [self.bottom, self.bottom - 7])
        self.drawing.labels.append(Label((_LEFT + _RIGHT) / 2, self.bottom + 50, title))

    def _tick(self, x: Sequence[float], y: Sequence[float]) -> None:
        self.drawing.shapes.append(Shape(np.array(x, float), np.array(y, float), "#556677", 1))


def round_numbers(low: float, high: float, most: int) -> Floats:
    """Up to so many, evenly spaced, from `low` to `high`."""
    steps = np.array([1, 2, 5, 10, 20]) * 10.0 ** math.floor(math.log10((high - low) / most))
    counts = np.floor(high / steps) - np.ceil(low / steps) + 1
    step = steps[np.argmax(counts <= most)]
    found: Floats = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
    return found


def short(number: float) -> str:
    """In few enough letters to fit beside a frame."""
    text = f"{number + 0:.4g}" if 0.01 <= abs(number) < 1e4 or not number else f"{number:.1e}"
    return text.replace(".0e", "e").replace("e+0", "e").replace("e-0", "e-").replace("-", "−")
