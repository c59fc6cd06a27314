"""What the verdict finds, what it lets pass, and how often it raises a false alarm.

python benchmarks/verdicts.py ../shared/samples [PART...]
"""

import argparse
import logging
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import awkward as ak
import inputs
import numpy as np

import cresval
from cresval import Events, Records, Resampled, Resampler
from cresval.numerics.arrays import Floats
from cresval.pipeline.inputs.sample import find_files
from cresval.study.file.loading import load_study

TOLERANCES = {"bias": 0.33}
THINNED = {"resampler": "learned", "thin": True}
ONLY_HARD = {"resampler": "learned", "ignore": ["soft", "decays", "systems"]}


class RandomThinning(Resampler):
    """Drops events at random, which can make no bias."""

    chance: float = 0.3
    seed: int = 0

    def resample(self, records: Records) -> Resampled:
        random = np.random.default_rng([self.seed, *np.packbits(records.weights[:64] > 0)])
        factors = (random.random(len(records.weights)) < self.chance) / self.chance
        factors *= records.weights.sum() / (records.weights * factors).sum()
        return Resampled(records.weights * factors, lambda column: column * factors)


class Distortion(Resampler):
    """Raises a fifth of the events by some per cent, under as much noise as `learned` makes."""

    percent: float
    along: Literal["tops_pt", "soft_jets", "tops_dy"]
    seed: int = 0

    def describe(self, events: Events) -> Floats:
        tops = events.decayed("top")
        soft = events.jets(min_pt=5, max_eta=None).pt
        soft_ht = ak.sum(soft[soft < 15], axis=1)
        gap = abs(tops[:, 0].rapidity - tops[:, 1].rapidity)
        return np.column_stack([(tops[:, 0] + tops[:, 1]).pt, -soft_ht, gap])

    @property
    def description_key(self) -> object:
        return type(self)

    def resample(self, records: Records) -> Resampled:
        values = records.values[:, ("tops_pt", "soft_jets", "tops_dy").index(self.along)]
        weights = records.weights
        mean_sign = weights.sum() / np.abs(weights).sum()
        random = np.random.default_rng([self.seed, round(100 * self.percent)])
        factors = 1 + np.sqrt(1 - mean_sign**2) * random.choice([-1, 1], len(weights))
        factors[values < np.quantile(values, 0.2)] *= 1 + self.percent / 100
        factors *= weights.sum() / (weights * factors).sum()
        return Resampled(weights * factors, lambda column: column * factors)


def judged(files: Any, variants: Mapping[str, Any], analyses: Any = "GENERIC") -> dict[str, Any]:
    """The `results.json` of each variant."""
    study = {"analyses": analyses, "variants": variants, "tolerances": TOLERANCES}
    found: dict[str, Any] = cresval.run_study(study, inputs=files).to_dict()["variants"]
    return found


def in_words(variant: Mapping[str, Any]) -> str:
    verdict, search = variant["verdict"], variant["learned_search"]
    said = f"{verdict['outcome']}; bias at most {verdict['pooled']['upper']:.2f}"
    said += f"; search {search['bias']:.1f} ± {search['error']:.1f}"
    if verdict["misses"]:
        said += f", {', '.join(profile['feature'] for profile in search['profiles'])}"
    return said


def known_biases(samples: Path) -> None:
    cells = load_study("ttbar", samples / "ttbar").variant_keys("without-top")
    variants = {"cells": cells | {"max_cell_size": 0.849}, "only hard objects": ONLY_HARD}
    for name, variant in judged(samples / "ttbar", variants, "CRES_TTBAR").items():
        print(f"  {name}: {in_words(variant)}")


def defaults(samples: Path) -> None:
    for name, analysis in (("ttbar", "CRES_TTBAR"), ("w-fxfx", "CRES_WJETS")):
        files = find_files(samples / name)
        for label, chosen in ({name: files} | {file.name: [file] for file in files}).items():
            found = judged(chosen, {"learned": THINNED}, ["GENERIC", analysis])
            print(f"  {label}: {in_words(found['learned'])}")


def _over_its_noise(histogram: Mapping[str, Any]) -> Floats:
    """The changes of the bins, but for those that a calibration holds as good as fixed."""
    changes, noise, pulls = (
        np.array(histogram[key], float) for key in ("changes", "change_errors", "pulls")
    )
    # A pull is the change over the original's error, so this is noise > 0.001 errors.
    is_noisy = np.abs(noise * pulls) > 1e-3 * np.abs(changes)
    scaled: Floats = changes[is_noisy] / noise[is_noisy]
    return scaled


def count_alarms(variants: Sequence[Mapping[str, Any]]) -> str:
    outcomes = Counter(variant["verdict"]["outcome"] for variant in variants)
    chances = np.array(
        [
            histogram["bias_p_value"]
            for variant in variants
            for path, histogram in variant["histograms"].items()
            if path not in variant["verdict"]["unjudged"]
        ]
    )
    searches = [variant["learned_search"] for variant in variants if variant["learned_search"]]
    scaled = np.hstack(
        [
            _over_its_noise(histogram)
            for variant in variants
            for histogram in variant["histograms"].values()
        ]
    )
    return (
        f"{outcomes['missed']} of {len(variants)} missed, {outcomes['shown']} shown; p < 0.05 in "
        f"{np.sum(chances < 0.05)} of {len(chances)} histograms and "
        f"{sum(search['p_value'] < 0.05 for search in searches)} of {len(searches)} searches; "
        f"change over its error {np.sqrt(np.mean(scaled**2)):.2f}"
    )


def false_alarms(samples: Path) -> None:
    def show(label: str, files: Sequence[Path], variants: Mapping[str, Any]) -> None:
        found = [variant for file in files for variant in judged(file, variants).values()]
        print(f"  {label}: {count_alarms(found)}", flush=True)

    showered = find_files([samples / "ttbar", samples / "w-fxfx"])
    thinnings = {
        f"{chance} {seed}": {"resampler": RandomThinning, "chance": chance, "seed": seed}
        for chance in (0.1, 0.3)
        for seed in range(3)
    }
    show("thinning alone", showered, thinnings)
    with tempfile.TemporaryDirectory() as name:
        flipped = inputs.pieces(showered, 4, Path(name), flipped=0.23)
        show("random signs, learned", flipped, {"learned": {"resampler": "learned"}})
        show("random signs, learned and thinned", flipped, {"learned": THINNED})
        pieces = inputs.pieces(find_files(samples / "wj"), 10, Path(name))
        small = {"preset": "safe-relative", "max_cell_size": 0.05}
        show("small cells at fixed order", pieces, {"cells": small})
        show("the same, thinned", pieces, {"cells": small | {"thin": True}})


def least_bias(samples: Path) -> None:
    files, alongs = find_files(samples / "ttbar"), ("tops_pt", "soft_jets", "tops_dy")
    sizes = {"40,000": ([[file] for file in files], 4, (12, 16, 20, 24))}
    sizes["200,000"] = [list(files)], 20, (6, 8, 10, 12)
    for label, (choices, seeds, percents) in sizes.items():
        missed = Counter[int]()
        for number, chosen in enumerate(choices):
            variants = {
                f"{percent} {seed}": {
                    "resampler": Distortion,
                    "percent": percent,
                    "along": alongs[seed % 3],
                    "seed": seed,
                }
                for percent in percents
                for seed in range(number * seeds, (number + 1) * seeds)
            }
            for name, variant in judged(chosen, variants, "CRES_TTBAR").items():
                missed[int(name.split()[0])] += variant["verdict"]["outcome"] == "missed"
        found = ", ".join(f"{percent} %: {missed[percent]}" for percent in percents)
        print(f"  {label} events, found of {seeds * len(choices)}: {found}", flush=True)


def cost(samples: Path) -> None:
    def seconds(**tolerances: Any) -> float:
        variants = {f"{seed}": {"resampler": RandomThinning, "seed": seed} for seed in range(3)}
        started = time.process_time()
        study = {"variants": variants, "tolerances": TOLERANCES | tolerances}
        cresval.run_study(study, inputs=samples / "ttbar")
        return (time.process_time() - started) / len(variants)

    seconds()
    extra = seconds() - seconds(unbooked_bias=None)
    print(f"  the learned search, with its share of the description: {extra / 0.2:.0f} µs a record")


PARTS: dict[str, Callable[[Path], None]] = {
    part.__name__: part for part in (known_biases, defaults, false_alarms, least_bias, cost)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path, help="the folder with ttbar, w-fxfx and wj")
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.parts:
        print(name.replace("_", " "), flush=True)
        PARTS[name](options.samples)


if __name__ == "__main__":
    main()
