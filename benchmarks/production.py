"""The gain, the cost and the bias of `shrink` on a large sample, on observables it is not given.

python benchmarks/production.py SAMPLE_FOLDER WORK_FOLDER [OPTION_OF_SHRINK...]

`../shared/tools/make-sample` makes such samples. The observables stay in the work folder.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import held_out
import numpy as np
import uproot
from measure import CRESVAL, cpu_of_children, measure

from cresval import Events
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Array, Floats
from cresval.pipeline.inputs.sample import find_files

_SHARES = (0.03, 0.12, 0.28, 0.5, 0.72, 0.88, 0.97)
_FEWEST_IN_A_BIN = 25


def observed(files: Sequence[Path], store: Path) -> dict[str, Array]:
    """The original `weights`, and each observable as `group: name`."""
    if not store.exists():
        pieces = []
        for path in files:
            with open_events(path) as file:
                for batch in file.batches():
                    found = held_out.observables(Events(batch.particles))
                    pieces.append({": ".join(key): values for key, values in found.items()})
                    pieces[-1]["weights"] = batch.weights[:, file.names.nominal]
        store.parent.mkdir(parents=True, exist_ok=True)
        joined: dict[str, Any] = {key: np.hstack([one[key] for one in pieces]) for key in pieces[0]}
        np.savez(store, **joined)
    return dict(np.load(store))


def bias_squared(values: Array, before: Floats, after: Floats) -> float:
    """The mean over eight bins, in units of their variance, without the noise of single events."""
    has = np.isfinite(values)
    if has.sum() < 8 * _FEWEST_IN_A_BIN:
        return np.nan
    bins = np.searchsorted(np.unique(np.quantile(values[has], _SHARES)), values[has])
    changes, counted = (after - before)[has], np.bincount(bins) >= _FEWEST_IN_A_BIN
    terms = changes, changes**2, before[has] ** 2
    change, noise, variance = (np.bincount(bins, one)[counted] for one in terms)
    return float(np.mean((change**2 - noise) / variance))


def report_bias(table: dict[str, Array], after: Floats) -> None:
    before = table["weights"]
    gain, squares = len(after) / np.count_nonzero(after), (after**2).sum() / (before**2).sum()
    bound = (np.abs(before).sum() / before.sum()) ** 2
    print(f"  {len(after):,} events: gain {gain:.3f} of at most {bound:.2f}, Σw² {squares:.3f}")
    for group in held_out.GROUPS:
        found = {k: bias_squared(v, before, after) for k, v in table.items() if k.startswith(group)}
        if found := {name: value for name, value in found.items() if np.isfinite(value)}:
            worst, mean = max(found, key=found.__getitem__), np.mean(list(found.values()))
            print(
                f"  mean bias² of {len(found)}: {mean:5.2f}; largest {found[worst]:5.2f}, {worst}"
            )


def table_weights(path: Path) -> Floats:
    with uproot.open(path) as file:
        weights: Floats = file["weights"]["weight"].array(library="np")
        return weights


def main(sample: str, work: str, *options: str) -> None:
    files, folder = find_files(sample), Path(work)
    table, started = observed(files, folder / "observed.npz"), cpu_of_children()
    run = measure([*CRESVAL, "shrink", *files, "-o", folder / "out", "--weights-only", *options])
    seconds, summary = (
        cpu_of_children() - started,
        json.loads((folder / "out/shrink.json").read_text()),
    )
    cost = (
        f"{1e3 * seconds / len(table['weights']):.3f} ms of CPU an event, {run.memory / 1e9:.2f} GB"
    )
    print(f"  {summary['outcome']}; {cost}")
    report_bias(table, np.hstack([table_weights(folder / "out" / one) for one in summary["files"]]))


if __name__ == "__main__":
    main(*sys.argv[1:])
