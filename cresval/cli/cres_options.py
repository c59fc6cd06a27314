"""The options of `cresval resample`, which include those of cres."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cresval.cli.options import (
    ANALYSIS,
    CHECK_WEIGHT,
    COMPRESSION,
    NEGLECT_WEIGHTS,
    SEED,
    WEIGHTS_ONLY,
    flag,
    group,
    option,
    repeatable,
    value,
)
from cresval.errors import CresvalError, suggest
from cresval.resampling.presets import PRESETS

_STRATEGIES = {"any": "input", "most_negative": "largest", "least_negative": "smallest"}
_LEVELS = ("off", "error", "warn", "info", "debug", "trace")

_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
_SYMMETRY: dict[str, Any] = {"action": "store_const", "dest": "symmetric"}
_CUTS = "--leptonradius", "--leptonpt", "--photonefrac", "--photonradius", "--photonpt"
OPTIONS = (
    value("-o --outdir", "DIR", "for the copies", required=True),
    value("--resampler", "NAME", "cells (default); learned, for showered events; or a plugin"),
    value("--strength", "X", "of learned, from 0 to 1 (default)", type=float),
    flag("--thin", "set weights to 0 at random, as far as leaves the errors at the original's"),
    option("--preset", help="objects and metric, see `cresval list` (default: cres)"),
    value("--study", "CONFIG", "take the settings from a study's variant"),
    value("--variant", "NAME", "which one, if the study has several"),
    value("--max-cell-size", "X", "default: none"),
    option("--symmetric", const=True, help="up to a turn and the exchange of beams", **_SYMMETRY),
    option("--symmetric-turn", const="turn", help="only up to a turn about the beam", **_SYMMETRY),
    repeatable("--keep", "PATHS", "histograms that stay exact, like /CRES_WJETS/ptW, with commas"),
    *(WEIGHTS_ONLY, CHECK_WEIGHT, NEGLECT_WEIGHTS),
    option("--weights-format", choices=("root", "parquet"), help="default: root, or as the input"),
    ANALYSIS,
    flag("--cross-processes", "let cells join different LHE processes and jet multiplicities"),
    group(
        "as in cres; @FILE reads options from a file, one a line",
        value("-a --jetalgorithm", "NAME", "anti-kt (default), kt or Cambridge-Aachen"),
        option("-R", "--jetradius", help="default: 0.4", **_NUMBER),
        option("-p", "--jetpt", help="default: 30", **_NUMBER),
        option("--ptweight", help="τ of the absolute distance (without a preset: 0)", **_NUMBER),
        value("--leptonalgorithm", "NAME", "cluster e, μ and photons into leptons"),
        *(option(cut, **_NUMBER) for cut in _CUTS),
        option("--include-neutrinos", action="store_true"),
        repeatable("--weights", "NAMES", "to resample: all (default), scale, none, or with commas"),
        value("-w --minweight", "W", "unweight below W, in the files' unit or as 1pb", default="0"),
        SEED,
        value("--strategy", "NAME", "order of seeds: any (default), most_negative, least_negative"),
        COMPRESSION,
        option("--discard-weightless", action="store_true", help="leave out records of weight 0"),
        option("-s", "--search", choices=("tree", "naive"), help="accepted; it changes nothing"),
        value("-l --loglevel", "LEVEL", "warn or less is --quiet", type=str.lower, choices=_LEVELS),
    ),
)


def expand_argument_files(arguments: Sequence[str], depth: int = 0) -> list[str]:
    expanded = []
    for argument in arguments:
        if not argument.startswith("@"):
            expanded.append(argument)
            continue
        if depth > 8:
            raise CresvalError(f"{argument[1:]}: argument files include each other without end")
        from cresval.study.file.yaml_file import read_text

        for line in filter(None, map(str.strip, read_text(Path(argument[1:]), 2**26).splitlines())):
            is_pair = line.startswith("-") and "=" not in line.split()[0]
            words = line.split(maxsplit=1) if is_pair else [line]
            expanded += expand_argument_files(words, depth + 1)
    return expanded


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _all_or_none(options: argparse.Namespace, *names: str) -> bool:
    missing = [name for name in names if getattr(options, name) is None]
    if 0 < len(missing) < len(names):
        raise CresvalError(f"--{', --'.join(names)} go together; --{missing[0]} is missing")
    return not missing


def uses_cells(options: argparse.Namespace) -> bool:
    return options.resampler in (None, "cells")


def variant_changes(options: argparse.Namespace) -> dict[str, Any]:
    """What the options set, as a variant's keys."""
    distance = PRESETS.get(options.preset, {}).get("metric", {}).get("distance", "absolute")
    if options.ptweight is not None and distance != "absolute":
        raise CresvalError("--ptweight belongs to the absolute distance, which is not in use")
    objects: dict[str, Any] = {}
    if jets := _given(
        algorithm=options.jetalgorithm, radius=options.jetradius, min_pt=options.jetpt
    ):
        objects["jets"] = jets
    if _all_or_none(options, "leptonalgorithm", "leptonradius", "leptonpt"):
        objects["clustered_leptons"] = {
            "algorithm": options.leptonalgorithm,
            "radius": options.leptonradius,
            "min_pt": options.leptonpt,
        }
    if _all_or_none(options, "photonefrac", "photonradius", "photonpt"):
        objects["photons"] = {
            "min_pt": options.photonpt,
            "radius": options.photonradius,
            # cres asks that pT exceed this fraction of the cone's energy.
            "max_cone_fraction": 1 / options.photonefrac if options.photonefrac else None,
            "prompt": False,
        }
    if options.include_neutrinos:
        objects["other_particles"] = "all"
    return _given(
        objects=objects or None,
        resampler=options.resampler,
        preset=options.preset or ("cres" if uses_cells(options) and not options.study else None),
        strength=options.strength,
        thin=options.thin,
        neglect_weights=options.neglect_weights,
        metric=_given(tau=options.ptweight, symmetric=options.symmetric) or None,
        keep=options.keep and [name.strip() for text in options.keep for name in text.split(",")],
        cross_processes=options.cross_processes,
        max_cell_size=_number_or_word(options.max_cell_size),
        seeds=options.strategy and _seed_order(options.strategy),
    )


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return float(text or "")
    except ValueError:
        return text


def _seed_order(strategy: str) -> str:
    for name, order in _STRATEGIES.items():
        if strategy.lower().replace("-", "_") in (name, name.replace("_", "")):
            return order
    raise CresvalError(f"unknown strategy '{strategy}'. {suggest(strategy, _STRATEGIES)}")
