"""Draws bias² against r₋ for every preset and option, from independent files resampled alone."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from calibration import changes

import cresval
from cresval import Analysis, Events, Fill, Histogram
from cresval.numerics.arrays import Floats
from cresval.pipeline.inputs.sample import find_files
from cresval.plugins import find_plugin

KEPT = ["ptW", "HT", "mT", "jet1_pt"]
TARGET = 0.19
_BEST_STYLE = "#2a9d3a", "-P"
_SIZES: dict[str, list[float]] = {
    "absolute": [70, 110, 160, 240],
    "absolute-resonant": [100, 160, 240, 360],
    "relative-resonant": [0.3, 0.5, 0.7, 1],
    "safe-absolute": [100, 160, 240, 360],
    "safe-absolute symmetric": [70, 110, 160, 240],
    "safe-absolute keep=2": [160, 300, 500, 900],
    "safe-absolute symmetric keep=2": [110, 180, 260],
    "safe-absolute symmetric keep=4 τ=50": [300, 450, 600, 800],
    "safe-relative": [0.3, 0.5, 0.7, 1],
    "safe-relative symmetric": [0.2, 0.3, 0.45, 0.6],
    "safe-relative keep=2": [0.6, 0.9, 1.3, 1.8],
    "safe-relative symmetric keep=2": [0.3, 0.45, 0.65],
}


class SEVEN(Analysis):
    """Four histograms of CRES_WJETS, and three of angles."""

    def __init__(self, objects: Any) -> None:
        super().__init__(objects)
        self._wjets = find_plugin("analysis", "CRES_WJETS")(objects)
        self._taken = {name: self._wjets.book()[name] for name in KEPT}

    def book(self) -> dict[str, Histogram]:
        ranges = {"y": (-2.4, 2.4), "phi": (-np.pi, np.pi), "dphi": (0, np.pi)}
        return self._taken | {
            name: Histogram(np.linspace(*ends, 13)) for name, ends in ranges.items()
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        def fill_if_taken(name: str, *values: Any, **keys: Any) -> None:
            if name in self._taken:
                fill(name, *values, **keys)

        self._wjets.analyse(events, fill_if_taken)
        lepton, jet = ak.firsts(events.leptons(max_eta=2.4)), ak.firsts(events.jets())
        fill("y", lepton.rapidity)
        fill("phi", lepton.phi)
        fill("dphi", abs(lepton.deltaphi(jet)))


def variant(setting: str, size: float) -> dict[str, Any]:
    preset, *options = setting.split()
    numbers = {
        key: int(value) for key, _, value in (option.partition("=") for option in options) if value
    }
    metric = {"symmetric": "symmetric" in options, "tau": numbers.get("τ", 10)}
    keep = KEPT[: numbers.get("keep", 0)]
    return {"preset": preset, "max_cell_size": size, "metric": metric, "keep": keep}


def point(results: Sequence[Any], name: str) -> tuple[float, float, float]:
    """r₋, and bias² over all histograms and over those that are never kept.

    The bias is the files' mean change; the square of that is rid of their scatter.
    """
    shifts, _, errors = changes(results, name)
    squares = (shifts.mean(axis=0) ** 2 - shifts.var(axis=0, ddof=1) / len(results)) / np.maximum(
        (errors**2).mean(axis=0), 1e-300
    )
    histograms = results[0]["original"]["histograms"]
    free = np.hstack(
        [
            [path.split("/")[2] not in KEPT] * len(histogram["sumw"])
            for path, histogram in histograms.items()
        ]
    )
    filled = (errors > 0).all(axis=0)
    fraction = np.mean([result["variants"][name]["negative_fraction"] for result in results])
    return float(fraction), float(squares[filled].mean()), float(squares[filled & free].mean())


def draw(curves: Mapping[str, Floats], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 4.8), layout="constrained")
    left, _ = panels = figure.subplots(1, 2, sharey=True)
    colours = {"safe-absolute": "#1f5fd0", "safe-relative": "#f08c00"}
    styles = {"": ":o", "symmetric": "--s", "keep=2": "-.^", "symmetric keep=2": "-D"}
    greys = iter(("0.0", "0.4", "0.7"))
    for setting, points in curves.items():
        preset, _, options = setting.partition(" ")
        if preset not in colours:
            colour, style = next(greys), "-o"
        else:
            has_style = options in styles
            colour, style = (colours[preset], styles[options]) if has_style else _BEST_STYLE
        label = setting.replace(" ", " + ")
        if preset not in colours:
            label += " (paper)"
        for column, axes in enumerate(panels, 1):
            axes.plot(
                points[:, 0],
                np.maximum(points[:, column], 1e-3),
                style,
                color=colour,
                markersize=4,
                label=label,
            )
    for axes, title in zip(
        panels, ("all seven histograms", "the three that are never kept"), strict=True
    ):
        axes.set(yscale="log", xlabel="$r_-$ (0.287 before resampling)", title=title)
        axes.axhline(0.33**2, color="0.6", linewidth=0.8)
        axes.invert_xaxis()
    left.set_ylabel("bias², in units of one file's variance")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", help="independent W + 1 jet files with weights ±1")
    parser.add_argument("--figure", type=Path, help="where to draw docs/tradeoff.png")
    options = parser.parse_args()
    variants = {
        f"{setting} {size}": variant(setting, size)
        for setting, sizes in _SIZES.items()
        for size in sizes
    }
    study = {"analyses": [SEVEN], "variants": variants}
    results = [
        cresval.run_study(study, inputs=file).to_dict() for file in find_files(options.files)
    ]
    curves = {
        setting: np.array([point(results, f"{setting} {size}") for size in sizes])
        for setting, sizes in _SIZES.items()
    }
    print(f"bias² at r₋ = {TARGET}, interpolated, on all and on the free histograms; then by size")
    for setting, points in curves.items():
        logs = np.log(np.maximum(points[::-1, 1:], 1e-3)).T
        on_all, on_free = [
            np.exp(np.interp(TARGET, points[::-1, 0], log, np.nan, np.nan)) for log in logs
        ]
        rows = (
            f"{size:g}: {r:.3f} {a:.3f} {b:.3f}"
            for size, (r, a, b) in zip(_SIZES[setting], points, strict=True)
        )
        print(f"{setting:29}{on_all:6.3f} {on_free:6.3f} | {'; '.join(rows)}")
    if options.figure:
        draw(curves, options.figure)


if __name__ == "__main__":
    main()
