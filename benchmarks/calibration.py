"""Shows on independent replicas that the bias test has the false alarms and coverage it states."""

import argparse
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import inputs
import numpy as np

import cresval
from cresval import Analysis, Events, Fill, Histogram
from cresval.numerics.arrays import Floats
from cresval.pipeline.inputs.sample import find_files

VARIANTS: dict[str, Any] = {
    "absolute 100": {"preset": "absolute", "max_cell_size": 100},
    "relative-resonant 0.5": {"preset": "relative-resonant", "max_cell_size": 0.5},
}
NULL = "/AZIMUTH/"


class AZIMUTH(Analysis):
    """Flat by symmetry, before and after: there can be no bias."""

    def book(self) -> dict[str, Histogram]:
        edges = np.linspace(-np.pi, np.pi, 13)
        return {
            name: Histogram(edges, rf"\phi_\mathrm{{{name}}}") for name in ("lepton", "jet", "miss")
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        fill("lepton", events.leptons().phi[:, :1])
        fill("jet", events.jets().phi[:, :1])
        fill("miss", events.missing.phi, where=events.missing.pt > 25)


def replicas(files: Sequence[Path], variants: Mapping[str, Any], **keys: Any) -> list[Any]:
    """The `results.json` of each file alone."""
    study = {
        "analyses": ["CRES_WJETS", AZIMUTH],
        "variants": variants,
        "tolerances": {"bias": 0.33},
    }
    return [cresval.run_study(study | keys, inputs=file).to_dict() for file in files]


def false_alarms(results: Sequence[Any], prefix: str = "/") -> dict[str, tuple[int, int]]:
    """Alarms and tries, where the histograms under `prefix` have no bias."""
    variants = [variant for result in results for variant in result["variants"].values()]
    judged = [
        histogram
        for variant in variants
        for path, histogram in variant["histograms"].items()
        if path.startswith(prefix) and path not in variant["verdict"]["unjudged"]
    ]
    chances = np.array([histogram["bias_p_value"] for histogram in judged])
    found = {f"p < {level}": (int((chances < level).sum()), len(judged)) for level in (0.05, 0.01)}
    if prefix == "/":
        found["search p < 0.05"] = (
            sum(v["search"]["p_value"] < 0.05 for v in variants),
            len(variants),
        )
        found["failed"] = sum(v["verdict"]["status"] == "failed" for v in variants), len(variants)
    return found


def changes(results: Sequence[Any], variant: str) -> tuple[Floats, Floats, Floats]:
    """Changes, their errors and the original's, as (replicas, bins)."""
    table = np.array(
        [
            np.hstack(
                [
                    [
                        histogram["changes"],
                        histogram["change_errors"],
                        np.sqrt(result["original"]["histograms"][path]["variance"]),
                    ]
                    for path, histogram in result["variants"][variant]["histograms"].items()
                ]
            )
            for result in results
        ]
    )
    shifts, errors, before = table.swapaxes(0, 1)
    return shifts, errors, before


def intervals(results: Sequence[Any], variant: str) -> tuple[float, float]:
    """How often 95 % intervals cover the mean change, and their width over what is needed."""
    shifts, errors, _ = changes(results, variant)
    shifts, errors = (table[:, (errors > 0).all(axis=0)] for table in (shifts, errors))
    covered = np.abs(shifts - shifts.mean(axis=0)) <= 1.96 * errors
    scatter = np.mean(shifts.var(axis=0, ddof=1) / np.mean(errors**2, axis=0))
    return float(covered.mean()), float(scatter**-0.5)


def _print_alarms(label: str, found: Mapping[str, tuple[int, int]]) -> None:
    print(f"  {label:32}" + "; ".join(f"{name}: {a} of {b}" for name, (a, b) in found.items()))


def _figure(unit: Sequence[Any], path: Path) -> None:
    from matplotlib.figure import Figure

    name, histogram = "relative-resonant 0.5", "/CRES_WJETS/HT"
    figure = Figure((11, 4), layout="constrained")
    null, biased = figure.subplots(1, 2, sharey=True)
    for axes, key, label in ((null, f"{NULL}lepton", "lepton φ"), (biased, histogram, "H_T [GeV]")):
        errors = np.sqrt(unit[0]["original"]["histograms"][key]["variance"])
        edges = np.array(unit[0]["original"]["histograms"][key]["edges"])
        by_file = [result["variants"][name]["histograms"][key] for result in unit]
        centres, pulls = (
            (edges[:-1] + edges[1:]) / 2,
            np.array([h["changes"] for h in by_file]) / errors,
        )
        axes.plot(centres, pulls[1:].T, ".", color="0.65")[0].set_label("nine other files")
        axes.stairs(
            pulls.mean(axis=0), edges, baseline=None, color="black", label="mean of all ten"
        )
        bars = 1.96 * np.array(by_file[0]["change_errors"]) / errors
        axes.errorbar(
            centres, pulls[0], bars, fmt="o", color="#1f5fd0", label="one file, 95 % interval"
        )
        axes.axhline(0, color="0.5", linewidth=0.7)
        title = (
            "χ²/dof {chi2_per_dof:.2f}, bias {bias:.2f} < {bias_upper:.2f}, p {bias_p_value:.1g}"
        )
        axes.set(xlabel=label, title=title.format(**by_file[0]))
    biased.set_xlim(100, 400)
    null.set_ylabel("change / error of the original")
    null.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("unit", help="independent files with weights ±1")
    parser.add_argument("fixed_order", help="a dense fixed-order sample")
    parser.add_argument("--figure", type=Path, help="where to draw docs/bias.png")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    unit, fixed_order = find_files(options.unit), find_files(options.fixed_order)
    results = replicas(unit, VARIANTS)
    print("95 % intervals")
    for name in VARIANTS:
        print(
            "  {:32}cover {:.1%}, {:.2f} times as wide as needed".format(
                name, *intervals(results, name)
            )
        )
    if options.figure:
        _figure(results, options.figure)
    print("false alarms")
    _print_alarms("unit weights, φ", false_alarms(results, NULL))
    small = {"absolute": {"preset": "absolute", "max_cell_size": 50}}
    small["relative"] = {"preset": "relative-resonant", "max_cell_size": 0.2}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flipped = replicas(inputs.pieces(unit, 2, folder, 0.29), small)
        _print_alarms("unit weights, random signs", false_alarms(flipped))
        _print_alarms(
            "fixed order, φ",
            false_alarms(replicas(inputs.pieces(fixed_order, 10, folder), small), NULL),
        )
        flipped = replicas(inputs.pieces(fixed_order, 10, folder, 0.29), small)
        _print_alarms("fixed order, random signs", false_alarms(flipped))


if __name__ == "__main__":
    main()
