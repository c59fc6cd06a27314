"""How Rivet's .plot files want histograms to be labelled."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from cresval.stats.axes import Axis

_BEGIN = re.compile(r"#*\s*BEGIN (\w+)\s*(\S*)")
_END = re.compile(r"#*\s*END ")
_SETTING = re.compile(r"(\w+)\s*=\s*(.*)")
# Rivet's shorthands, and TeX that matplotlib does not know.
_MACROS = {
    "pT": r"p_\perp",
    "pt": r"p_\perp",
    "textrm": r"\mathrm",
    "mbox": r"\mathrm",
    "d": r"\mathrm{d}",
    "ge": r"\geq",
    "le": r"\leq",
    **{unit: rf"\mathrm{{{unit}}}" for unit in ("MeV", "GeV", "TeV")},
    **dict.fromkeys(("large", "Large", "small", "displaystyle", "big", "Big"), ""),
}


@dataclass(frozen=True)
class Labels:
    title: str = ""
    texts: tuple[str, ...] = ("", "", "")  # for x, y and z
    log_x: bool = False
    log_y: bool = True

    def on(self, axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
        first, *others = (
            replace(axis, label=text) for axis, text in zip(axes, self.texts, strict=False)
        )
        return replace(first, log=self.log_x and not first.categories), *others

    def of_values(self, axes: tuple[Axis, ...]) -> str:
        return self.texts[len(axes)]


class PlotFile:
    """Blocks of settings, each for the paths that begin with a pattern. Later ones win."""

    def __init__(self, name: str) -> None:
        self._blocks: list[tuple[re.Pattern[str], dict[str, str]]] = []
        settings: dict[str, str] = {}
        text = Path(name).read_text(errors="replace") if name else ""
        for line in map(str.strip, text.splitlines()):
            if begin := _BEGIN.match(line):
                settings = {}
                if begin[1] == "PLOT" and (pattern := _compiled(begin[2])):
                    self._blocks.append((pattern, settings))
            elif _END.match(line):
                settings = {}
            elif setting := _SETTING.fullmatch(line):
                settings[setting[1]] = setting[2]

    def labels(self, path: str) -> Labels:
        found, plain_path = dict[str, str](), without_options(path)
        for pattern, settings in self._blocks:
            if pattern.match(plain_path):
                found |= settings
        title, *texts = (
            _expanded(found.get(key, "")) for key in ("Title", "XLabel", "YLabel", "ZLabel")
        )
        return Labels(title, tuple(texts), found.get("LogX") == "1", found.get("LogY") != "0")


def without_options(path: str) -> str:
    return re.sub(r"^(/[^/:]+):[^/]*", r"\1", path)


def _compiled(pattern: str) -> re.Pattern[str] | None:
    try:
        return re.compile(pattern)
    except re.error:
        return None


def _expanded(text: str) -> str:
    return re.sub(r"\\([A-Za-z]+)", lambda macro: _MACROS.get(macro[1], macro[0]), text)
