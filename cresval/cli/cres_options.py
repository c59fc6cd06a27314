"""The options of `cresval resample`, which include those of cres."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, suggest
from cresval.resampling.presets import PRESETS

_STRATEGIES = {"any": "input", "most_negative": "largest", "least_negative": "smallest"}
_LEVELS = ("off", "error", "warn", "info", "debug", "trace")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--outdir", metavar="DIR", required=True, help="for the copies")
    add(
        "--resampler",
        metavar="NAME",
        help="cells (default); learned, for showered events; or a plugin",
    )
    add("--strength", type=float, metavar="X", help="of learned, from 0 to 1 (default)")
    add(
        "--thin",
        action="store_true",
        default=None,
        help="set weights to 0 at random, as far as leaves the errors at the original's",
    )
    add("--preset", help="objects and metric, see `cresval list` (default: cres)")
    add("--study", metavar="CONFIG", help="take the settings from a study's variant")
    add("--variant", metavar="NAME", help="which one, if the study has several")
    add("--max-cell-size", metavar="X", help="default: none")
    constant: dict[str, Any] = {"action": "store_const", "dest": "symmetric"}
    add(
        "--symmetric",
        const=True,
        help="distances up to a turn and the exchange of equal beams",
        **constant,
    )
    add("--symmetric-turn", const="turn", help="only up to a turn about the beam", **constant)
    add(
        "--keep",
        metavar="PATHS",
        action="append",
        help="histograms that stay exact, like /CRES_WJETS/ptW, with commas",
    )
    add(
        "--weights-only", action="store_true", help="write tables of the new weights, and no events"
    )
    add(
        "--weights-format",
        choices=("root", "parquet"),
        help="of those tables (default: root, and parquet for Parquet)",
    )
    add("-A", "--analysis", action="append", help="whose histograms --keep names")
    add(
        "--cross-processes",
        action="store_true",
        default=None,
        help="let cells join different LHE processes and jet multiplicities",
    )

    add = parser.add_argument_group(
        "as in cres; @FILE reads options from a file, one a line"
    ).add_argument
    number: dict[str, Any] = {"type": float, "metavar": "X"}
    add("-a", "--jetalgorithm", metavar="NAME", help="anti-kt (default), kt or Cambridge-Aachen")
    add("-R", "--jetradius", help="default: 0.4", **number)
    add("-p", "--jetpt", help="default: 30", **number)
    add("--ptweight", help="τ of the absolute distance (default without a preset: 0)", **number)
    add("--leptonalgorithm", metavar="NAME", help="cluster e, μ and photons into leptons")
    for flag in ("--leptonradius", "--leptonpt", "--photonefrac", "--photonradius", "--photonpt"):
        add(flag, **number)
    add("--include-neutrinos", action="store_true")
    add(
        "--weights",
        metavar="NAMES",
        action="append",
        help="variations to resample, with commas: all (default), scale, none, or names",
    )
    add(
        "-w",
        "--minweight",
        default="0",
        metavar="W",
        help="unweight below W: in the files' units, or like 0.5pb",
    )
    add("--seed", type=int, metavar="N", help="for learning, thinning and unweighting")
    add(
        "--strategy",
        metavar="NAME",
        help="order of seeds: any (default), most_negative, least_negative",
    )
    add(
        "--compression",
        metavar="NAME[_LEVEL]",
        help="gzip, zstd, bzip2, xz, lz4, none (default: as the name says)",
    )
    add("--discard-weightless", action="store_true", help="leave out records with weight zero")
    add("-s", "--search", choices=("tree", "naive"), help="accepted; the result is the same")
    add(
        "-l",
        "--loglevel",
        type=str.lower,
        choices=_LEVELS,
        metavar="LEVEL",
        help="warn or below is --quiet",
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
