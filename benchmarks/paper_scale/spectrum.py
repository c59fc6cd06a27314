"""The contribution to the cross section by size of weight, which results.json does not hold."""

import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import uproot
from numpy.typing import NDArray

Weights = NDArray[np.float64]
# Of log10 |w| / <w>. The outer bins also take what lies beyond them.
EDGES = np.linspace(-4, 8, 49)


def spectra(results: dict[str, Any], folder: Path) -> dict[str, dict[str, list[float]]]:
    """Of the original and of each variant, from a study that has written tables of weights."""
    inputs = results["provenance"]["inputs"]
    mean = results["original"]["cross_section"] / results["original"]["records"]
    found = {"original": spectrum((i["factor"] * _in_hepmc(i["path"]) for i in inputs), mean)}
    for name in results["variants"]:
        tables = folder / "events" / name
        found[name] = spectrum((i["factor"] * _in_table(tables, i) for i in inputs), mean)
    return found


def spectrum(batches: Iterable[Weights], mean: float) -> dict[str, list[float]]:
    sums = np.zeros((2, len(EDGES) - 1))
    for batch in batches:
        for row, sizes in zip(sums, (-batch[batch < 0], batch[batch > 0]), strict=True):
            logarithms = np.clip(np.log10(sizes / mean), EDGES[0], EDGES[-1])
            row += np.histogram(logarithms, EDGES, weights=sizes)[0]
    return {"edges": EDGES.tolist(), "negative": sums[0].tolist(), "positive": sums[1].tolist()}


def _in_hepmc(path: str) -> Weights:
    """Sherpa's nominal weight is the 14th field of a record's first line."""
    pipeline = "zstd -dc \"$0\" | grep '^E ' | cut -d ' ' -f 14"
    text = subprocess.check_output(["sh", "-c", pipeline, path], text=True)
    return np.array(text.split(), float)


def _in_table(tables: Path, source: dict[str, Any]) -> Weights:
    name = Path(source["path"]).name.replace(".hepmc.zst", ".weights.root")
    with uproot.open(tables / source["part"] / name) as file:
        return np.asarray(file["weights"]["weight"].array(library="np"), float)
