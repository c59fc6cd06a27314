"""How variations of many shapes fare in `shrink`, and what judging them costs.

python benchmarks/weights.py reference/samples/ttbar/ttbar-0.hepmc.zst 100 1000
"""

import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cresval
from cresval.description.values import describe
from cresval.formats.compression import decompressed
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Array, Floats

# From a feature's rank between 0 and 1, and random numbers, to the ratio to the nominal weight.
SHAPES: dict[str, Callable[[Floats, np.random.Generator], Array]] = {
    "mild": lambda rank, random: 0.9 + 0.2 * rank + random.normal(0, 0.03, len(rank)),
    "shower": lambda rank, random: random.lognormal(0, 0.6, len(rank)),
    "steep": lambda rank, random: (1.001 - rank) ** -random.uniform(0.5, 1.5),
    "mostly zero": lambda rank, random: 1.0 * (rank > random.uniform(0.7, 0.97)),
    "both signs": lambda rank, random: 2 * rank - 1 + random.normal(0, 0.3, len(rank)),
    "helicity": lambda rank, random: 2.0 * (random.random(len(rank)) < 0.5),
}


def with_weights(source: Path, target: Path, count: int) -> tuple[list[str], Floats]:
    """Writes HepMC3 events again with so many variations; returns their shapes and the table."""
    with open_events(source) as file:
        batches = [batch for batch in file.batches() if len(batch)]
        nominal = np.hstack([batch.weights[:, file.names.nominal] for batch in batches])
    described, random = (
        [describe(batch.particles)[0] for batch in batches],
        np.random.default_rng(0),
    )
    ranks = [
        np.nan_to_num(np.hstack([one[name] for one in described])).argsort().argsort()
        / len(nominal)
        for name in ("lepton1_pt", "jets_ht", "hard_mass", "missing_pt", "jet1_pt")
    ]
    shapes = [[*SHAPES][number % len(SHAPES)] for number in range(count)]
    ratios = [SHAPES[shape](ranks[random.integers(len(ranks))], random) for shape in shapes]
    table = (nominal[:, None] * np.column_stack([np.ones(len(nominal)), *ratios])).round(6)
    names = "\\|".join(["Weight", *(f"variation_{number}" for number in range(count))])
    lines = iter([names, *(" ".join(map(repr, row)) for row in table.tolist())])
    with source.open("rb") as raw:
        text = decompressed(raw).read().decode()
    target.write_text(re.sub(r"(?m)^W .*", lambda _: f"W {next(lines)}", text))
    return shapes, table


def report(source: Path, count: int, folder: Path) -> None:
    shapes, before = with_weights(source, folder / "events.hepmc", count)
    started = time.process_time()
    shrunk = cresval.shrink(folder / "events.hepmc", folder / "out")
    seconds = time.process_time() - started
    assert shrunk.results
    print(f"{count} weights: {shrunk.results.outcome}, gain {shrunk.gain:.2f}, {seconds:.0f} s CPU")
    with open_events(shrunk.files[0]) as file:
        after = np.vstack([batch.weights for batch in file.batches()])
    judged = list(shrunk.results.to_dict()["variants"]["shrunk"]["variations"].values())
    old, new = (table[:, 1:] / table[:, :1] for table in (before, after))
    beyond = np.maximum(old.min(axis=0) - new.min(axis=0), new.max(axis=0) - old.max(axis=0))
    gaps = np.abs(after.sum(axis=0) - before.sum(axis=0)) / np.abs(before).sum(axis=0)
    for shape in SHAPES:
        rows = np.flatnonzero(np.array(shapes) == shape)
        growth = max(judged[row]["error_growth"] for row in rows)
        print(
            f"  {shape}: errors up to {growth:.2f} times the original's, sums off by up to "
            f"{gaps[rows + 1].max():.0e}, range left by {max(beyond[rows].max(), 0):.0e}"
        )


if __name__ == "__main__":
    for given in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as name:
            report(Path(sys.argv[1]), int(given), Path(name))
