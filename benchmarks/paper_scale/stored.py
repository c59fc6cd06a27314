"""The stored results: what is kept of cresval's results.json, and reading and writing it."""

import json
import re
import sys
from pathlib import Path
from typing import Any

FORMAT = 1
ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "reference/paper_scale/results.json"
ANALYSIS = "/CRES_WJETS/"

Json = dict[str, Any]

_OF_A_SAMPLE = (
    *("records", "events", "cross_section", "negative_fraction", "ess_fraction"),
    *("max_cell_size", "regions", "border_seeds", "error_ratio"),
)
_OF_A_HISTOGRAM = (
    *("edges", "sumw", "variance", "change_errors", "chi2_per_dof", "cumulative_chi2_per_dof"),
    *("max_pull", "bias", "bias_upper", "bias_p_value", "kept"),
)


def excerpt(results: Json) -> Json:
    """The original and the variants, under `samples`."""
    samples = {"original": results["original"], **results["variants"]}
    return {
        "samples": {name: _sample(sample) for name, sample in samples.items()},
        "outcome": results["outcome"],
        "cresval": results["provenance"]["versions"]["cresval"],
        "memory_budget": results["provenance"]["memory_budget"],
    }


def _sample(sample: Json) -> Json:
    histograms = {
        path.removeprefix(ANALYSIS): _picked(histogram, _OF_A_HISTOGRAM)
        for path, histogram in sample["histograms"].items()
        if path.startswith(ANALYSIS)
    }
    left = sample["unweighting"]["records_left"]
    return _picked(sample, _OF_A_SAMPLE) | {"records_left": left, "histograms": histograms}


def _picked(source: Json, keys: tuple[str, ...]) -> Json:
    return {key: source[key] for key in keys if key in source}


def write(results: Json, path: Path) -> None:
    """To seven digits, with each list of numbers on one line."""
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.7g}"))
    text = json.dumps({"format": FORMAT} | rounded, indent=1)
    text = re.sub(r"\[[^\[\]{}\"]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n")


def read(path: Path) -> Json:
    results: Json = json.loads(path.read_text())
    if results.get("format") != FORMAT or "nested" not in results:
        sys.exit(f"{path} does not hold results of `measure` in the format {FORMAT}")
    return results
