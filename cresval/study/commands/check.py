"""Stored reference histograms, and how a study differs from them."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cresval.errors import CresvalError
from cresval.settings import Settings, key_path, validate
from cresval.stats.comparison import Comparison
from cresval.study.file.loading import Loaded
from cresval.study.file.yaml_file import read_text
from cresval.system.atomic import write_text

REFERENCE_FORMAT = 1
# Far above the rounding of sums on another platform, far below any change of physics.
_RELATIVE = 1e-7
_BINS_SHOWN = 4


class _Histogram(Settings):
    edges: list[float]
    sumw: list[float]  # with the flow bins
    variance: list[float]


class _Sample(Settings):
    totals: dict[str, float]
    histograms: dict[str, _Histogram]


class _Reference(Settings):
    format: Literal[1]
    samples: dict[str, _Sample]


def reference_path(loaded: Loaded) -> Path:
    assert loaded.path
    return loaded.study.reference or loaded.path.with_suffix(".reference.json")


def _snapshot(comparison: Comparison) -> dict[str, Any]:
    samples = {
        name: {
            "totals": side.sums.plain() if side.sums else {},
            "histograms": {
                path: {key: getattr(filled, key).tolist() for key in _Histogram.model_fields}
                for path, filled in side.histograms.items()
            },
        }
        for name, side in comparison.sides.items()
    }
    return {"format": REFERENCE_FORMAT, "samples": samples}


def write_reference(path: Path, comparison: Comparison) -> None:
    write_text(path, json.dumps(_snapshot(comparison), indent=1) + "\n")


def read_reference(path: Path) -> _Reference:
    if not path.exists():
        raise CresvalError(f"there is no reference {path}; --update makes it")
    try:
        stored = json.loads(read_text(path, limit=2**28))
    except json.JSONDecodeError as error:
        raise CresvalError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    if isinstance(stored, dict) and stored.get("format") != REFERENCE_FORMAT:
        raise CresvalError(f"{path} has format {stored.get('format')}; this cresval reads 1")
    return validate(_Reference, stored, locate=lambda keys: f"{path}, {key_path(keys)}")


def differences(reference: _Reference, comparison: Comparison) -> list[str]:
    """One line for each thing that is not as stored."""
    now = _Reference(**_snapshot(comparison))
    lines = _missing("variant ", reference.samples, now.samples)
    for name, sample in now.samples.items():
        if (stored := reference.samples.get(name)) is None:
            continue
        lines += [
            f"{name}: {key} was {stored.totals[key]:.9g}, is {value:.9g}"
            for key, value in sample.totals.items()
            if not np.isclose(value, stored.totals.get(key, value), rtol=_RELATIVE, atol=0)
        ]
        lines += _missing(f"{name}: ", stored.histograms, sample.histograms)
        for path, histogram in sample.histograms.items():
            if path in stored.histograms:
                lines += [f"{name}: {path} {x}" for x in _bins(stored.histograms[path], histogram)]
    return lines


def _missing(prefix: str, stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    gone = [f"{prefix}{name} is only in the reference" for name in stored if name not in now]
    return gone + [f"{prefix}{name} is not in the reference" for name in now if name not in stored]


def _bins(stored: _Histogram, now: _Histogram) -> list[str]:
    if stored.edges != now.edges or {len(stored.sumw), len(stored.variance)} != {len(now.sumw)}:
        return ["has other bins"]
    edges = [-np.inf, *now.edges, np.inf]
    errors = np.sqrt(np.abs(stored.variance))
    lines = []
    for key, scale in (("sumw", errors), ("variance", 0)):
        old, new = np.array(getattr(stored, key)), np.array(getattr(now, key))
        for i in np.flatnonzero(np.abs(new - old) > _RELATIVE * (np.abs(old) + scale)):
            pull = (
                f" ({(new[i] - old[i]) / errors[i]:+.2g} σ)" if key == "sumw" and errors[i] else ""
            )
            has_one_axis = len(edges) == len(new) + 1
            place = f"bin {i} [{edges[i]:g}, {edges[i + 1]:g})" if has_one_axis else f"bin {i}"
            lines.append(f"{place}: {key} was {old[i]:.9g}, is {new[i]:.9g}{pull}")
    more = len(lines) - _BINS_SHOWN
    return [*lines[:_BINS_SHOWN], f"has {more} more differences"] if more > 0 else lines
