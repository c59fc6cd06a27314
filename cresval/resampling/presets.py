"""Presets: short names for a variant's objects, metric and order of seeds."""

from typing import Any

_PAPER_OBJECTS: dict[str, Any] = {"jets": {}, "leptons": {}, "missing": {}}

_SAFE: dict[str, Any] = {
    "objects": _PAPER_OBJECTS | {"w": {"neutrino": "prompt"}},
    "own_event_first": True,
    "skip_crowds": True,
    "seeds": "largest",
}

PRESETS: dict[str, dict[str, Any]] = {
    "safe-relative": _SAFE | {"metric": {"distance": "relative"}},
    # A soft emission gives an inclusive W any ln pT and azimuth, and its subtraction term none.
    "safe-inclusive": _SAFE | {"metric": {"distance": "relative", "min_recoil": 10}},
    "safe-absolute": _SAFE | {"metric": {"distance": "absolute"}},
    "absolute": {"objects": _PAPER_OBJECTS, "metric": {"distance": "absolute"}},
    "absolute-resonant": {
        "objects": _PAPER_OBJECTS | {"w": {}},
        "metric": {"distance": "absolute"},
    },
    "relative-resonant": {
        "objects": _PAPER_OBJECTS | {"w": {}},
        "metric": {"distance": "relative"},
    },
    "cres": {
        "objects": {
            "jets": {"max_eta": None, "constituents": "partons-and-hadrons"},
            "other_particles": "all-but-neutrinos",
        },
        "metric": {"distance": "absolute", "tau": 0, "split": False},
    },
}

DESCRIPTIONS = {
    "safe-inclusive": "relative distance, infrared safe, own event first: start here (size 0.2)",
    "safe-relative": "the same, but safe only where a W always recoils against jets (size 0.2)",
    "safe-absolute": "as safe-inclusive, with the absolute distance (size 50)",
    "absolute": "jets, leptons, missing momentum; absolute distance, τ = 10 (paper: size 50)",
    "absolute-resonant": "the same and the W (paper: size 50)",
    "relative-resonant": "the same objects; relative distance, α = β = 1, p = ∞ (paper: size 0.2)",
    "cres": "cres's objects; absolute distance, τ = 0, no split by multiplicity",
}


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, block by block."""
    merged = dict(base)
    for key, value in changes.items():
        both_blocks = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = overlay(base[key], value) if both_blocks else value
    return merged
