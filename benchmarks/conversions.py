"""HepMC samples in the columnar formats, written with the libraries alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import awkward as ak
import h5py
import numpy as np
import uproot

from cresval.formats.batch import Batch
from cresval.formats.registry import open_events

MAPPING = {
    "weight": "weight",
    "event": "event",
    "unit": "MeV",
    "particles": {"pid": "kf", "px": "px", "py": "py", "pz": "pz", "energy": "E"},
}
_MOMENTUM = ("px", "py", "pz", "E")


def _columns(files: Sequence[Path], kind: type = float, unit: float = 1) -> dict[str, Any]:
    batches: list[Batch] = []
    for path in files:
        with open_events(path) as file:
            batches += file.batches(history=False)
    counts = np.concatenate([np.diff(batch.particles.offsets) for batch in batches])
    momenta: Any = (np.concatenate([batch.particles.momenta for batch in batches]) * unit).astype(
        kind
    )
    return {
        "event": np.cumsum(
            np.concatenate([batch.event_starts for batch in batches]), dtype=np.int32
        ),
        "weight": np.concatenate([batch.weights[:, 0] for batch in batches]),
        "kf": ak.unflatten(np.concatenate([batch.particles.pids for batch in batches]), counts),
    } | {
        name: ak.unflatten(component.copy(), counts)
        for name, component in zip(_MOMENTUM, momenta.T, strict=True)
    }


def as_ntuple(
    files: Sequence[Path],
    path: Path,
    tree: str = "BHSntuples",
    part: str = "R",
    *,
    double: bool = False,
    ncount: bool = False,
) -> Path:
    """What a real NTuple says about the incoming partons is random here."""
    columns = _columns(files, float if double else np.float32)
    ids, weights = columns.pop("event"), columns.pop("weight")
    random, count = np.random.default_rng(0), len(ids)
    pdfs, per_entry = random.uniform(0.1, 9, count), 1 if ncount else count / ids[-1]
    branches = {"id": ids, **columns, "weight": weights * per_entry, "weight2": weights}
    branches |= {"me_wgt": weights * per_entry / pdfs, "me_wgt2": weights / pdfs}
    for name in ("alphas", "x1", "x2", "x1p", "x2p", "fac_scale", "ren_scale"):
        branches[name] = random.random(ids[-1] + 1)[ids]
    branches |= {name: random.integers(1, 5, count, np.int32) for name in ("id1", "id2")}
    branches["usr_wgts"] = ak.unflatten(np.repeat(weights / pdfs, ids % 2 * 2), ids % 2 * 2)
    branches |= {
        "part": ak.Array([part])[np.zeros(count, int)],
        "alphasPower": np.full(count, 2, np.int16),
    }
    branches |= {"ncount": ids % 3 + 1} if ncount else {}
    types = {
        name: branch.type.content if isinstance(branch, ak.Array) else branch.dtype
        for name, branch in branches.items()
    }
    path.parent.mkdir(exist_ok=True)
    with uproot.recreate(path) as file:
        out = file.mktree(
            tree, types, counter_name=lambda name: "nuwgt" if name == "usr_wgts" else "nparticle"
        )
        for start in range(0, count, 7000):
            out.extend({name: branch[start : start + 7000] for name, branch in branches.items()})
    return path


def as_parquet(files: Sequence[Path], path: Path) -> Path:
    """To be read with `MAPPING`."""
    ak.to_parquet(
        ak.Array(_columns(files, unit=1000)), path, row_group_size=5000, extensionarray=False
    )
    return path


def as_lheh5(files: Sequence[Path], path: Path, version: str = "2") -> Path:
    """From version 1 on, with a variation that is twice the nominal weight."""
    columns = _columns(files)
    counts, weights = ak.to_numpy(ak.num(columns["kf"])), columns["weight"]
    flat = {name.lower(): ak.to_numpy(ak.flatten(columns[name])) for name in ("kf", *_MOMENTUM)}
    ones, zeros = np.ones(len(counts)), np.zeros(counts.sum())
    events = {
        "pid": ones,
        "nparticles": counts,
        "start": np.cumsum(counts) - counts,
        "trials": columns["event"] % 2 + 1,
    }
    events |= dict.fromkeys(("scale", "fscale", "rscale", "aqed", "aqcd"), ones)
    particles = {"id": flat.pop("kf"), "status": zeros + 1}
    particles |= dict.fromkeys(("mother1", "mother2", "color1", "color2"), zeros) | flat
    particles |= dict.fromkeys(("m", "lifetime", "spin"), zeros)
    init = {
        "beamA": [2212],
        "beamB": [2212],
        "energyA": [6500],
        "energyB": [6500],
        "weightingStrategy": [-4],
    }
    processes = {
        "procId": [1],
        "npLO": [-1],
        "npNLO": [2],
        "xSection": [weights.sum() / events["trials"].sum()],
        "error": [0],
    }
    tables: dict[str, Any] = {"init": init, "procInfo": processes}
    with h5py.File(path, "w") as file:
        if version == "2":
            tables |= {
                "events": events | {"NOMINAL": weights, "MUR2_MUF1": 2 * weights},
                "particles": particles,
            }
            for name, table in tables.items():
                matrix = np.column_stack(list(table.values())).astype(float)
                file[name] = matrix[0] if name == "init" else matrix
                file[name].attrs["properties"] = list(table)
            return path
        events["weight"] = np.column_stack([weights, 2 * weights]) if version == "1" else weights
        tables |= {"index": {"start": events.pop("start")}} if version == "0.1" else {}
        for name, table in (tables | {"event": events, "particle": particles}).items():
            for key, values in table.items():
                file[f"{name}/{key}"] = values
        if version == "1":
            file["event/weight"].attrs["weight_names"] = ["Weight", "MUR2_MUF1"]
    return path
