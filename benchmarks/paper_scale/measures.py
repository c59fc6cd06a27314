"""Figures that follow from the stored histograms, and the paper's values to set beside them."""

import numpy as np
import yaml

from .stored import ANALYSIS, ROOT, Json

METRICS = {
    "absolute": "absolute",
    "absolute-resonant": "absolute + resonant",
    "relative-resonant": "relative + resonant",
}
BEST = "relative-resonant"  # by the paper's account
HISTOGRAMS = {"ptW": "pT(W) < 300 GeV", "ptW_high": "pT(W) > 300 GeV", "HT": "H_T"}

_PUBLISHED = yaml.safe_load((ROOT / "reference/paper/wjj_compare.yaml").read_text())
PAPER_RECORDS = float(_PUBLISHED["records"])


def published(sample: str, key: str, histogram: str | None = None) -> float:
    values = _PUBLISHED["samples"][sample]
    return float(values["histograms"][ANALYSIS + histogram][key] if histogram else values[key])


def records(run: Json) -> int:
    return int(run["samples"]["original"]["records"])


def noise(run: Json, variant: str, histogram: str) -> float:
    """The χ²/dof that the variant would have on average if it had no bias."""
    variance = np.array(run["samples"]["original"]["histograms"][histogram]["variance"])
    errors = np.array(run["samples"][variant]["histograms"][histogram]["change_errors"])
    return float(np.mean(errors[variance > 0] ** 2 / variance[variance > 0]))


def extrapolated(run: Json, variant: str, histogram: str, key: str, size: float) -> float:
    """χ²/dof with `size` records, if the bias `key` is fixed in pb and the noise in errors."""
    bias = run["samples"][variant]["histograms"][histogram][key]
    return noise(run, variant, histogram) + float(bias) ** 2 * size / records(run)
