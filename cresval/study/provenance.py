"""What is needed to repeat a run."""

import hashlib
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from cresval import __version__
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.extraction import checksum
from cresval.plugins import source_file
from cresval.settings import plain
from cresval.study.file.loading import Loaded

_LIBRARIES = ("numpy", "numba", "awkward", "vector", "hist", "matplotlib")


def versions() -> dict[str, str]:
    found = {"cresval": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _LIBRARIES}


def provenance(loaded: Loaded, session: Session, datasets: Sequence[Dataset]) -> dict[str, Any]:
    study = loaded.study
    settings = plain(study)
    for key in ("sample", "parts", "paper", "reference"):
        del settings[key]
    plugins = list(study.analyses)
    for name, variant in study.variants.items():
        plugin, keys = type(variant.resampler), settings["variants"][name]
        keys |= {"resampler": plain(plugin), **keys["resampler"]}
        plugins += [plugin, getattr(getattr(variant.resampler, "metric", None), "distance", "")]
    sources = (
        source_file(plugin)
        for plugin in plugins
        if callable(plugin) and not plugin.__module__.startswith("cresval.")
    )
    booking = datasets[0].extraction.booking
    rivet = booking.source if booking else None
    return {
        "versions": versions() | dict(rivet.versions if rivet else {}),
        "memory_budget": session.budget,
        "study_file": loaded.path and str(loaded.path),
        "study_text": loaded.text,
        "settings": settings,
        "code": {
            path.name: hashlib.sha256(path.read_bytes()).hexdigest()
            for path in filter(None, [*sources, *(rivet.code if rivet else ())])
        },
        "inputs": [entry for dataset in datasets for entry in inputs_of(dataset)]
        + [
            {"path": str(path), "role": "data", "sha256": checksum(path)}
            for files in study.data.values()
            for path in files
        ],
    }


def inputs_of(dataset: Dataset) -> list[dict[str, Any]]:
    parts = (part for part in dataset.sample.parts for _ in part.files)
    return [
        {
            "path": str(file.path),
            "role": dataset.name,
            "part": part.name,
            "records": file.totals.sums.records,
            "factor": file.factor,
            "sha256": file.sha256,
        }
        for file, part in zip(dataset.files, parts, strict=True)
    ]
