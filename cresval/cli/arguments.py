"""From parsed options to the arguments of the public functions."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from cresval.cli.parser import TOLERANCE_FLAGS
from cresval.errors import CresvalError, suggest
from cresval.pipeline.execution.resources import Resources
from cresval.resampling.presets import PRESETS


def resources(options: Namespace) -> Resources:
    keys = ("threads", "memory", "scratch", "workers", "scheduler")
    return Resources(**{key: getattr(options, key) for key in keys})


def parts(options: Namespace, files: list[str]) -> dict[str, Any] | None:
    """The blocks of a study's `parts:`, or None if no files are given."""
    if options.part and files:
        raise CresvalError(
            f"{files[0]} is in no part; with --part, every file follows a --part NAME"
        )
    blocks: dict[str, Any] = {"sample": {"files": files}} if files else {}
    for name, *members in options.part:
        if not members:
            raise CresvalError(f"--part needs a name and then files, but got only '{name}'")
        blocks.setdefault(name, {"files": []})["files"] += members
    for given in options.cross_section:
        name, _, value = given.rpartition("=")
        if not blocks:
            raise CresvalError("--cross-section goes with files given on the command line")
        name = name or (next(iter(blocks)) if len(blocks) == 1 else "")
        if name not in blocks:
            raise CresvalError(f"--cross-section {given}: no such part. {suggest(name, blocks)}")
        try:
            blocks[name]["cross_section"] = float(value)
        except ValueError:
            raise CresvalError(f"--cross-section {given}: '{value}' is not a number") from None
    return blocks or None


def inputs(options: Namespace) -> Any:
    """The files or parts on the command line, or None."""
    blocks = parts(options, options.files)
    return blocks if options.part or options.cross_section else options.files or None


def analyses(options: Namespace) -> list[str]:
    # A file on the command line is relative to the working directory, not to the study.
    names = [name for text in options.analysis or () for name in text.split(",") if name]
    return [str(Path(name).absolute()) if ".py" in name else name for name in names]


def features(options: Namespace) -> list[str] | None:
    if not options.features:
        return None
    return [str(Path(name).absolute()) if ".py" in name else name for name in options.features]


def rivet_keys(options: Namespace) -> dict[str, Any]:
    keys: dict[str, Any] = {"ignore_beams": True} if vars(options).get("ignore_beams") else {}
    if program := vars(options).get("rivet"):
        keys["program"] = str(Path(program).absolute()) if "/" in program else program
    return keys


def study_keys(options: Namespace) -> dict[str, Any]:
    """The keys of a study that options override."""
    given = {key: value for key, value in vars(options).items() if value is not None}
    plain = (
        "allow_truncated",
        "independent_records",
        "nominal",
        "write_events",
        "title",
        "figures",
        "stage",
        "weights_only",
        "check_weight",
        "neglect_weights",
        "compression",
        "seed",
    )
    keys = {key: given[key] for key in plain if key in given}
    limits = {key: given.get(f"tolerance_{key}") for key in TOLERANCE_FLAGS}
    limits |= {key: given.get(key) for key in ("min_events", "strict")}
    if "ignore" in given:
        limits["ignore"] = [name.strip() for text in options.ignore for name in text.split(",")]
    if costs := {
        k: given[f"{k}_cost"] for k in ("generation", "simulation") if f"{k}_cost" in given
    }:
        keys["costs"] = costs
    if tolerances := {key: limit for key, limit in limits.items() if limit is not None}:
        keys["tolerances"] = tolerances
    if "variations" in given:
        keys["variations"] = options.variations
    if "match" in given:
        keys["scan"] = {"match": options.match}
    if "analysis" in given:
        keys["analyses"] = analyses(options)
    if "features" in given:
        keys["features"] = features(options)
    if rivet := rivet_keys(options):
        keys["rivet"] = rivet
    if "preset" in given:
        if options.preset not in PRESETS:
            raise CresvalError(
                f"unknown preset '{options.preset}'. {suggest(options.preset, PRESETS)}"
            )
        keys["objects"] = PRESETS[options.preset]["objects"]
    return keys
