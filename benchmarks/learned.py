"""The gain, the bias and the errors of `learned` with thinning, on files that are treated alone.

python benchmarks/learned.py files '../shared/samples/ttbar/*'
python benchmarks/learned.py files 'hadrons/*' --shapes
python benchmarks/learned.py cost ../shared/samples/ttbar
python benchmarks/learned.py toy 100000 1000000 10000000
"""

import argparse
import json
import logging
import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import toy
from measure import CRESVAL, cpu_of_children, measure
from unseen import SHAPES, UNSEEN

import cresval
from cresval.numerics.arrays import Floats
from cresval.pipeline.inputs.sample import find_files

FEWEST_IN_A_BIN = 25
# They judge soft partons, which are not observable before the shower.
UNSAFE = ("soft_jets", "central_soft_ht", "forward_jets", "beam_thrust", "w_pt")


@dataclass(frozen=True)
class Figures:
    gain: float
    negative_fraction: float
    biases: dict[str, float]  # bias² before thinning, in units of one file's variance
    scatter: float  # between files after thinning, over the same before
    squares: float  # Σw² after thinning over the original's
    ratio_change: float  # of variation to nominal, in the median bin of all files together


def _mean_size(totals: dict[str, float]) -> float:
    return totals["cross_section"] / (1 - 2 * totals["negative_fraction"]) / totals["records"]


def measure_files(files: Sequence[Path], analyses: Sequence[Any], seeds: int = 1) -> Figures:
    thinned = [f"seed {seed}" for seed in range(seeds)]
    variants: dict[str, Any] = {"learned": {"resampler": "learned"}}
    for seed, name in enumerate(thinned):
        variants[name] = {"resampler": "learned", "thin": True, "seed": seed}
    results = [
        cresval.run_study({"analyses": analyses, "variants": variants}, inputs=f) for f in files
    ]
    summaries = [result.to_dict() for result in results]
    hists = {
        name: [result.histograms(name) for result in results] for name in ("original", *variants)
    }

    # Each file is scaled to its stated cross section, which would hide its noise.
    sizes = np.array([[_mean_size(summary["original"])] for summary in summaries])

    def table(variant: str, path: str) -> Floats:
        """(files, bins), in units of each file's mean abs(w)."""
        found: Floats = np.array([by_path[path].values() for by_path in hists[variant]]) / sizes
        return found

    biases, scatters, ratios = {}, [], []
    is_showered = summaries[0]["stage"] == "showered"
    for path in summaries[0]["original"]["histograms"]:
        before = table("original", path)
        variances = [by_path[path].variances() for by_path in hists["original"]]
        variance = np.mean(np.array(variances) / sizes**2, axis=0)
        bins = variance >= FEWEST_IN_A_BIN
        if bins.sum() < 2 or (not is_showered and path.endswith(UNSAFE)):
            continue
        shifts = (table("learned", path) - before)[:, bins]
        squares = shifts.mean(axis=0) ** 2 - shifts.var(axis=0, ddof=1) / len(files)
        biases[path] = float(np.mean(squares / variance[bins]))
        after = np.mean([table(name, path).var(axis=0, ddof=1) for name in thinned], axis=0)
        scatters.append(np.array([after, before.var(axis=0, ddof=1)])[:, bins] / variance[bins])
        for varied in (name for name in hists["original"][0] if name.startswith(f"{path}[")):
            old, new = (
                table(name, varied).sum(axis=0)[bins] / table(name, path).sum(axis=0)[bins]
                for name in ("original", thinned[0])
            )
            ratios += np.abs(new / old - 1).tolist()
    scatter_after, scatter_before = np.hstack(scatters).mean(axis=1)
    outputs = [(s["original"], s["variants"][name]) for s in summaries for name in thinned]
    return Figures(
        float(np.mean([after["unweighting"]["gain"] for _, after in outputs])),
        max(after["negative_fraction"] for _, after in outputs),
        biases,
        float(scatter_after / scatter_before),
        float(np.mean([old["ess_fraction"] / new["ess_fraction"] for old, new in outputs])),
        float(np.median(ratios)) if ratios else np.nan,
    )


def report_files(options: argparse.Namespace) -> None:
    files = find_files(options.files)
    found = measure_files(files, [UNSEEN, SHAPES] if options.shapes else [UNSEEN], options.seeds)
    worst = sorted(found.biases, key=found.biases.__getitem__, reverse=True)[:3]
    print(f"{len(files)} files, {len(found.biases)} histograms")
    print(f"  gain {found.gain:.3f}, r₋ at most {found.negative_fraction:.4f}")
    print(f"  before thinning: mean bias² {np.mean(list(found.biases.values())):.3f}; the largest:")
    print(*(f"    {path} {found.biases[path]:.3f}" for path in worst), sep="\n")
    print(f"  after it: scatter {found.scatter:.2f} and Σw² {found.squares:.2f} of the original's")
    if not np.isnan(found.ratio_change):
        print(f"  ratios of variation to nominal move by {100 * found.ratio_change:.2f} %")


def toy_bias(pieces: Iterable[toy.Toy], weights: Floats) -> dict[str, float]:
    """Bias² by histogram, in units of the sample's own variance.

    A bin is off from its known mean by E, and the original by O. New weights keep a part of the
    original's noise and drop the rest, so E · (E − O) has no noise left on average.
    """
    edges = {
        name: np.unique(np.quantile(values, np.arange(1, 10) / 10))
        for name, values in toy.Toy.drawn(100_000, 0).observables.items()
    }
    sums, start = {name: np.zeros((3, 10)) for name in edges}, 0
    for piece in pieces:
        new = weights[start : start + len(piece.weights)]
        start += len(new)
        terms = new - piece.mean_signs, new - piece.weights, piece.weights**2
        for name, values in piece.observables.items():
            bins = np.searchsorted(edges[name], values)
            sums[name] += [np.bincount(bins, term, 10) for term in terms]
    return {
        name: float(np.mean((off * change)[variance > 0] / variance[variance > 0]))
        for name, (off, change, variance) in sums.items()
    }


@dataclass(frozen=True)
class Cost:
    summary: dict[str, Any]
    cpu_seconds: float  # from the file to the table of weights
    memory: int

    def __str__(self) -> str:
        records, seconds = self.summary["original"]["records"], self.summary["seconds"]
        # On one thread, so the time of a step is its CPU time.
        spent = sum(seconds.values()) - seconds["reading"] - seconds["writing"]
        return (
            f"{1e6 * spent / records:.0f} µs a record to learn and thin, "
            f"{1e6 * self.cpu_seconds / records:.0f} µs with reading and starting; "
            f"{self.memory / 1e9:.2f} GB"
        )


def _cost(files: Sequence[Path], folder: Path, *options: object) -> Cost:
    started = cpu_of_children()
    command = [*CRESVAL, "resample", *files, "-o", folder, "--weights-only", "--json", "--thin"]
    run = measure([*command, "--threads", 1, *options])
    return Cost(json.loads(run.output), cpu_of_children() - started, run.memory)


def report_cost(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(_cost(find_files(options.files), Path(folder), "--resampler", "learned"))


def report_toy(options: argparse.Namespace) -> None:
    plugin = Path(__file__).with_name("recording.py")
    for records in options.records:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            path = toy.write(folder / "toy.hepmc.zst", records, options.seed)
            os.environ["RECORDED_WEIGHTS"] = str(folder / "weights")
            settings = "--resampler", plugin, "--stage", "showered", "--memory", options.memory
            cost = _cost([path], folder / "out", *settings)
            biases = toy_bias(toy.pieces(records, options.seed), np.fromfile(folder / "weights"))
            print(
                f"{records:,} records: mean bias² {np.mean(list(biases.values())):.3f}, largest "
                f"{max(biases.values()):.3f} ({max(biases, key=biases.__getitem__)}), "
                f"strength {cost.summary['strength']:g}\n  {cost}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    jobs = parser.add_subparsers(required=True)
    files = jobs.add_parser("files")
    files.add_argument("files", nargs="+", help="independent, with weights of one size")
    files.add_argument("--shapes", action="store_true", help="add jet shapes, for hadrons")
    files.add_argument("--seeds", type=int, default=2)
    files.set_defaults(job=report_files)
    toys = jobs.add_parser("toy")
    toys.add_argument("records", nargs="+", type=int)
    toys.add_argument("--memory", default="3GB")
    toys.add_argument("--seed", type=int, default=1)
    toys.set_defaults(job=report_toy)
    cost = jobs.add_parser("cost")
    cost.add_argument("files", nargs="+")
    cost.set_defaults(job=report_cost)
    logging.disable(logging.WARNING)
    options = parser.parse_args()
    options.job(options)


if __name__ == "__main__":
    main()
