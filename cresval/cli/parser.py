"""The commands and their options."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

from cresval import __version__
from cresval.cli import cres_options
from cresval.cli.options import (
    ANALYSIS,
    CHECK_WEIGHT,
    COMPRESSION,
    NEGLECT_WEIGHTS,
    SEED,
    WEIGHTS_ONLY,
    Options,
    Parser,
    flag,
    group,
    option,
    repeatable,
    value,
)
from cresval.errors import CresvalError, suggest

_EXIT = "Exit status: 0 done, 1 a tolerance or reference was missed, 2 bad usage or input."
# By key: its flags, and what it limits.
TOLERANCE_FLAGS = {
    "bias": ("--max-bias", "of a typical bin, in units of the original's error; usually 0.33"),
    "bias_percent": ("--max-bias-percent", "the same in per cent of the bin"),
    "bias_floor": ("--bias-floor", "in per cent: allow this much where --max-bias is less"),
    "max_pull": ("--max-pull", "the change of any bin, in units of the original's error"),
    "chi2_per_dof": ("--max-chi2 --chi2-per-dof", "the mean of the squared pulls of a histogram"),
    "cumulative_chi2_per_dof": (
        "--max-cumulative-chi2 --cumulative-chi2-per-dof",
        "the same for running sums of the bins",
    ),
    "relative_change": ("--max-relative-change --relative-change", "of any bin, over its content"),
    "cross_section": ("--max-cross-section-change", "relative, of the total (default: 0.001)"),
    "process_cross_section": ("--max-process-change", "the same for each class of a merged sample"),
    "unbooked_bias": ("--max-unbooked-bias", "of what the searches find (default: 3 * --max-bias)"),
}


@dataclass(frozen=True)
class Command:
    purpose: str
    options: Sequence[Options]


class _Parser(Parser):
    def error(self, message: str) -> NoReturn:
        raise CresvalError(f"{message}\n`{self.prog} --help` lists the options")


def limit(text: str) -> float | str:
    """argparse names this function in its complaints."""
    return "none" if text.lower() == "none" else float(text)


def _input(words: str) -> Options:
    return value("--input", "FILE", words, dest="files", nargs="+", action="extend", default=[])


_FILES = value("files", "FILE", "event files, patterns or folders; - is standard input", nargs="*")
_STUDY = (
    value("config", "CONFIG", "a study file, or a shipped study's name"),
    _input("event files, in place of the study's sample"),
)
_FIGURES = repeatable("--figure", "PATTERN", "histograms to draw besides the worst", dest="figures")
_OUTPUT = value("-o --outdir", "DIR", "for the results (default: under results/)"), _FIGURES
_TITLE = option("--title", help="of the report")
_JSON = option("--json", action="store_true", help="print JSON")
_THREADS = value("-t --threads", "N", "default, or 0: all cores", type=int)
_ANALYSES = group(
    "analyses (default: GENERIC)",
    ANALYSIS,
    option("--preset", help="whose objects GENERIC shows (default: absolute)"),
    value("--study", "CONFIG", "take analyses, objects and tolerances from a study"),
)
_VARIATIONS = value("--variations", "NAMES", "to fill: none, scale, all, or patterns with commas")
_READING = group(
    "reading",
    flag("--allow-truncated", "keep the whole events of a file that is cut off"),
    value("--nominal", "NAME", "the nominal weight; `cresval info` shows our choice"),
    flag("--independent-records", "take every record as an event of its own"),
)
_PARTS = group(
    "parts, which are added; files of one part are averaged",
    repeatable("--part", ("NAME", "FILE"), "a part and its files", nargs="+", default=[]),
    repeatable("--cross-section", "[NAME=]PB", "a part's cross section", default=[]),
)
_RIVET = group(
    "analyses named rivet:NAME",
    value("--rivet", "PROGRAM", "default: `rivet` on the PATH"),
    flag("--ignore-beams", "also run those made for other beams"),
)
_LARGE = group(
    "large samples",
    value("--memory", "SIZE", "for event data in one process (default: a quarter of all allowed)"),
    value("--scratch", "DIR", "for temporary data (default: in the output folder)"),
    value("--workers", "N", "start a local Dask cluster", type=int, default=0),
    value("--scheduler", "ADDRESS", "join a running Dask cluster"),
)
_DESCRIPTION = group(
    "the description of an event",
    option(
        "--stage",
        choices=("auto", "showered", "before-shower", "fixed-order"),
        help="unless showered, only infrared-safe features count (default: auto, a guess)",
    ),
    repeatable("--features", "FILE", "a Python file with more features"),
)
_TOLERANCES = group(
    "tolerances; these override a study's",
    *(
        value(flags, "X", words, dest=f"tolerance_{key}", type=limit)
        for key, (flags, words) in TOLERANCE_FLAGS.items()
    ),
    value("--min-events", "N", "a histogram with fewer is not judged (default: 25)", type=int),
    repeatable("--ignore", "FEATURES", "left out of the searches; `soft` is all soft activity"),
    flag("--strict", "exit with 1 unless the tolerances are shown to hold"),
)
_SHRINKING = (
    value("-o --outdir", "DIR", "for events/ and the report", required=True),
    ANALYSIS,
    *(WEIGHTS_ONLY, CHECK_WEIGHT, NEGLECT_WEIGHTS, SEED, COMPRESSION),
    group(
        "to report the computing saved",
        value("--generation-cost", "SECONDS", "of CPU, for one event", type=float),
        value("--simulation-cost", "SECONDS", "the same for the detector", type=float),
    ),
)
_SAMPLE = _PARTS, _READING, _RIVET, _THREADS, _LARGE
_JUDGING = _VARIATIONS, _TOLERANCES, _DESCRIPTION, *_SAMPLE

COMMANDS = {
    "shrink": Command(
        "write fewer events with the same errors, and a report on whether that is safe",
        [_FILES, *_SHRINKING, _TITLE, _FIGURES, *_JUDGING],
    ),
    "study": Command(
        "resample, analyse before and after, and write tables, figures and a verdict",
        [*_STUDY, *_OUTPUT, flag("--write-events", "also write each variant's events"), *_JUDGING],
    ),
    "check": Command(
        "compare a study with its stored reference histograms",
        [*_STUDY, flag("--update", "store them anew"), *_SAMPLE],
    ),
    "resample": Command(
        "write copies of event files with resampled weights",
        [_FILES, *cres_options.OPTIONS, _DESCRIPTION, _JSON, *_SAMPLE],
    ),
    "analyse": Command(
        "fill histograms, like rivet",
        [
            _FILES,
            repeatable("-o --output", "OUT", "OUT.yoda, OUT.yoda.gz or OUT.json", required=True),
            *(_ANALYSES, _VARIATIONS, *_SAMPLE),
        ],
    ),
    "compare": Command(
        "judge any tool's resampling, from event files or two YODA files",
        [
            value("before", "BEFORE", "a file, a folder or a quoted pattern"),
            value("after", "AFTER", "the same after resampling"),
            flag("--own-normalisation", "normalise AFTER by the cross section that it states"),
            option(
                "--match",
                dest="matching",
                choices=("auto", "momenta", "event-number"),
                default="auto",
                help="how a record is found in BEFORE (default: by number if the momenta differ)",
            ),
            *(*_OUTPUT, _TITLE, _ANALYSES, *_JUDGING),
        ],
    ),
    "closure": Command(
        "judge the nominal weight against the check weight, also after the detector",
        [
            _FILES,
            value("--check", "NAME", "the check weight, if it has lost the name that we gave it"),
            *(*_OUTPUT, _TITLE, _ANALYSES, _TOLERANCES, _DESCRIPTION, *_SAMPLE),
        ],
    ),
    "scan": Command(
        "find the largest cell size, or strength, that keeps the tolerances",
        [
            *_STUDY,
            *_OUTPUT,
            value("--match", "VARIANT", "also find the sizes of equal gain"),
            *_JUDGING,
        ],
    ),
    "campaign train": Command(
        "fit the model with which the jobs of a campaign drop events",
        [
            _FILES,
            value("-o --output", "MODEL", "the file to write", required=True),
            ANALYSIS,
            SEED,
            NEGLECT_WEIGHTS,
            _DESCRIPTION,
            _READING,
            _RIVET,
            _THREADS,
            _LARGE,
        ],
    ),
    "campaign filter": Command(
        "in one job, drop events and note all of them in a ledger",
        [
            value("model", "MODEL", "from `campaign train`"),
            value("source", "IN", "HepMC text; - is standard input"),
            value(
                "-o --output",
                "OUT",
                "for the events that stay; - is standard output",
                required=True,
            ),
            value(
                "--job", "NAME", "unique in the campaign; it sets the random numbers", required=True
            ),
            value("--ledger", "FILE", "to write, for `campaign merge`", required=True),
        ],
    ),
    "campaign merge": Command(
        "make the final weights of a campaign from its ledgers, and judge them",
        [
            value("ledgers", "LEDGER", "files, patterns or folders", nargs="+"),
            value("-o --outdir", "DIR", "for the weights and the report", required=True),
            *(_TITLE, _FIGURES, _VARIATIONS, _TOLERANCES, _RIVET, _THREADS, _LARGE),
        ],
    ),
    "campaign reweight": Command(
        "put the final weights into the events of one job",
        [
            value("merged", "DIR", "from `campaign merge`"),
            value("source", "FILE", "from `campaign filter`"),
            value("-o --output", "OUT", "the file to write", required=True),
        ],
    ),
    "info": Command(
        "count the records and weights of event files",
        [
            _FILES,
            value("--study", "CONFIG", "read the files as it does"),
            _JSON,
            _READING,
            _THREADS,
        ],
    ),
    "list": Command("list analyses, resamplers, metrics, presets and shipped studies", []),
    "init": Command(
        "write a commented study and analysis to start from",
        [option("folder", metavar="DIR"), _input("your events")],
    ),
    "schema": Command("print the JSON schema of the study file", []),
}


def _main_parser() -> Parser:
    about = "Fewer collider events to simulate, with tests of whether their distributions survive."
    parser = _Parser("cresval", description=about, epilog=_EXIT, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"cresval {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", title="commands", required=True)
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.purpose)
    return parser


def command_parser(name: str) -> Parser:
    command = COMMANDS[name]
    parser = _Parser(
        f"cresval {name}", description=command.purpose, epilog=_EXIT, allow_abbrev=False
    )
    parser.set_defaults(command=name.replace(" ", "_"))
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="no progress or notes, only warnings"
    )
    for add_options in command.options:
        add_options(parser)
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    name, *rest = arguments or ["--help"]
    if name == "campaign":
        step, *rest = rest or ["--help"]
        name = step if step.startswith("-") else f"{name} {step}"
    if name not in COMMANDS:
        parser = _main_parser()
        if not name.startswith("-"):
            parser.error(f"unknown command '{name}'. {suggest(name, COMMANDS)}")
        return parser.parse_args([name, *rest])
    parser = command_parser(name)
    if name == "resample":
        rest = cres_options.expand_argument_files(rest)
    options, unknown = parser.parse_known_intermixed_args(rest)
    if unknown:
        argument = unknown[0]
        name, _, _ = argument.partition("=")
        flags = re.findall(r"(?:^  |, )(--?\w[\w-]*)", parser.format_help(), re.MULTILINE)
        hint = suggest(name, dict.fromkeys(flags)) if name.startswith("-") else ""
        parser.error(f"unexpected argument '{argument}'. {hint}")
    return options
