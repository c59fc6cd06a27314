"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from cresval import __version__
from cresval.cli import cres_options
from cresval.errors import CresvalError, suggest

_EXIT = "Exit status: 0 done, 1 a tolerance or reference was missed, 2 bad usage or input."
TOLERANCE_FLAGS = {
    "bias": ("--max-bias",),
    "bias_percent": ("--max-bias-percent",),
    "max_pull": ("--max-pull",),
    "chi2_per_dof": ("--max-chi2", "--chi2-per-dof"),
    "cumulative_chi2_per_dof": ("--max-cumulative-chi2", "--cumulative-chi2-per-dof"),
    "relative_change": ("--max-relative-change", "--relative-change"),
    "cross_section": ("--max-cross-section-change",),
    "process_cross_section": ("--max-process-change",),
    "unbooked_bias": ("--max-unbooked-bias",),
}
_TOLERANCE_HELP = {
    "bias": "of a typical bin, in units of the original's error; usually 0.33",
    "bias_percent": "the same in per cent of the bin",
    "max_pull": "the change of any bin, in units of the original's error",
    "chi2_per_dof": "the mean of the squared pulls of a histogram",
    "cumulative_chi2_per_dof": "the same for running sums of the bins",
    "relative_change": "the change of any bin, over its content",
    "cross_section": "relative, of the total (default: 0.001)",
    "process_cross_section": "the same for each class of a merged sample",
    "unbooked_bias": "of whatever the searches find (default: three times --max-bias)",
}

Parser = argparse.ArgumentParser


@dataclass(frozen=True)
class Command:
    purpose: str
    options: Sequence[Callable[[Parser], object]]  # each adds some to a parser


class _Parser(Parser):
    def error(self, message: str) -> NoReturn:
        raise CresvalError(f"{message}\n`{self.prog} --help` lists the options")


def _output(parser: Parser) -> None:
    parser.add_argument(
        "-o", "--outdir", metavar="DIR", help="for the results (default: under results/)"
    )
    _figures(parser)


def _figures(parser: Parser) -> None:
    parser.add_argument(
        "--figure",
        dest="figures",
        action="append",
        metavar="PATTERN",
        help="histograms to draw in full, where only the worst are; repeatable",
    )


def _study(parser: Parser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a study file, or a shipped study's name")
    parser.add_argument(
        "--input", dest="files", metavar="FILE", nargs="+", action="extend", default=[],
        help="event files, in place of the study's sample",
    )  # fmt: skip


def _files(parser: Parser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="*",
        help="event files, patterns or folders; - is standard input",
    )


def _reading(parser: Parser) -> None:
    add = parser.add_argument_group("reading").add_argument
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    add("--allow-truncated", help="keep the whole events of a file that is cut off", **flag)
    add("--nominal", metavar="NAME", help="the nominal weight; `cresval info` shows our choice")
    add("--independent-records", help="take every record as an event of its own", **flag)


def _parts(parser: Parser) -> None:
    add = parser.add_argument_group(
        "parts, which are added; files of one part are averaged"
    ).add_argument
    add(
        "--part",
        metavar=("NAME", "FILE"),
        nargs="+",
        action="append",
        default=[],
        help="a part and its files",
    )
    add(
        "--cross-section",
        metavar="[NAME=]PB",
        action="append",
        default=[],
        help="a part's cross section",
    )


def _analyses(parser: Parser) -> None:
    add = parser.add_argument_group("analyses").add_argument
    add(
        "-A",
        "--analysis",
        action="append",
        help="a name, a Python file or rivet:NAME (default: GENERIC); repeatable",
    )
    add("--preset", help="whose objects GENERIC shows (default: absolute)")
    add("--study", metavar="CONFIG", help="take analyses, objects and tolerances from a study")


def _description(parser: Parser) -> None:
    add = parser.add_argument_group("the description of an event").add_argument
    add(
        "--stage",
        choices=("auto", "showered", "before-shower", "fixed-order"),
        help="unless showered, only infrared-safe features count (default: auto, a guess)",
    )
    add("--features", metavar="FILE", action="append", help="a Python file with more features")


def _rivet(parser: Parser) -> None:
    add = parser.add_argument_group("analyses named rivet:NAME").add_argument
    add("--rivet", metavar="PROGRAM", help="default: `rivet` on the PATH")
    add("--ignore-beams", action="store_true", help="also run those made for other beams")


def _variations(parser: Parser) -> None:
    parser.add_argument(
        "--variations", metavar="NAMES", help="to fill: none, scale, all, or patterns with commas"
    )


def _tolerances(parser: Parser) -> None:
    add = parser.add_argument_group("tolerances; these override a study's").add_argument
    for key, flags in TOLERANCE_FLAGS.items():
        add(*flags, dest=f"tolerance_{key}", type=float, metavar="X", help=_TOLERANCE_HELP[key])
    add(
        "--min-events",
        type=int,
        metavar="N",
        help="a histogram with fewer is not judged (default: 25)",
    )
    add(
        "--ignore",
        metavar="FEATURES",
        action="append",
        help="what the learned search leaves out, with commas; `soft` is all soft activity",
    )
    add(
        "--strict",
        action="store_true",
        default=None,
        help="exit with 1 unless the tolerances are shown to hold",
    )


def _shrinking(parser: Parser) -> None:
    add = parser.add_argument
    add("-o", "--outdir", metavar="DIR", required=True, help="for events/ and the report")
    add(
        "-A",
        "--analysis",
        action="append",
        help="to judge and then keep exact: a name, a Python file or rivet:NAME; repeatable",
    )
    add(
        "--weights-only",
        action="store_true",
        default=None,
        help="write tables of the new weights, and no events",
    )
    add("--title", help="of the report")
    add = parser.add_argument_group("to report the computing saved").add_argument
    add("--generation-cost", type=float, metavar="SECONDS", help="of CPU, for one event")
    add("--simulation-cost", type=float, metavar="SECONDS", help="the same for the detector")


def _threads(parser: Parser) -> None:
    parser.add_argument("-t", "--threads", type=int, metavar="N", help="default, or 0: all cores")


def _resources(parser: Parser) -> None:
    _threads(parser)
    add = parser.add_argument_group("large samples").add_argument
    add(
        "--memory",
        metavar="SIZE",
        help="for event data in one process (default: a quarter of what is allowed)",
    )
    add("--scratch", metavar="DIR", help="for temporary data (default: in the output folder)")
    add("--workers", type=int, default=0, metavar="N", help="start a local Dask cluster")
    add("--scheduler", metavar="ADDRESS", help="join a running Dask cluster")


def _option(*flags: str, **settings: Any) -> Callable[[Parser], object]:
    return lambda parser: parser.add_argument(*flags, **settings)


_json = _option("--json", action="store_true", help="print JSON")
_SAMPLE = (_parts, _reading, _rivet, _resources)
COMMANDS = {
    "shrink": Command(
        "write fewer events with the same errors, and a report on whether that is safe",
        [_files, _shrinking, _figures, _variations, _tolerances, _description, *_SAMPLE],
    ),
    "study": Command(
        "resample, analyse before and after, and write tables, figures and a verdict",
        [
            _study,
            _output,
            _option(
                "--write-events",
                action="store_true",
                default=None,
                help="also write each variant's events",
            ),
            _variations,
            _tolerances,
            _description,
            *_SAMPLE,
        ],
    ),
    "check": Command(
        "compare a study with its stored reference histograms",
        [_study, _option("--update", action="store_true", help="store them anew"), *_SAMPLE],
    ),
    "resample": Command(
        "write copies of event files with resampled weights",
        [_files, cres_options.add_options, _description, _json, *_SAMPLE],
    ),
    "analyse": Command(
        "fill histograms, like rivet",
        [
            _files,
            _option(
                "-o",
                "--output",
                action="append",
                required=True,
                metavar="OUT",
                help="OUT.yoda, OUT.yoda.gz or OUT.json; repeatable",
            ),
            _analyses,
            _variations,
            *_SAMPLE,
        ],
    ),
    "compare": Command(
        "judge any tool's resampling, from event files or two YODA files",
        [
            _option("before", metavar="BEFORE", help="a file, a folder or a quoted pattern"),
            _option("after", metavar="AFTER", help="the same after resampling"),
            _output,
            _option("--title", help="of the report"),
            _option(
                "--own-normalisation",
                action="store_true",
                help="normalise AFTER by its own cross section",
            ),
            _analyses,
            _variations,
            _tolerances,
            _description,
            *_SAMPLE,
        ],
    ),
    "scan": Command(
        "find the largest cell size, or strength, that keeps the tolerances",
        [
            _study,
            _output,
            _option(
                "--match",
                metavar="VARIANT",
                help="also find the sizes that give its negative fraction",
            ),
            _variations,
            _tolerances,
            _description,
            *_SAMPLE,
        ],
    ),
    "info": Command(
        "count the records and weights of event files",
        [
            _files,
            _option("--study", metavar="CONFIG", help="read the files as a study does"),
            _json,
            _reading,
            _threads,
        ],
    ),
    "list": Command("list analyses, resamplers, metrics, presets and shipped studies", []),
    "init": Command(
        "write a commented study and analysis to start from",
        [
            _option("folder", metavar="DIR"),
            _option(
                "--input",
                dest="files",
                metavar="FILE",
                nargs="+",
                action="extend",
                default=[],
                help="your events",
            ),
        ],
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
    parser.set_defaults(command=name)
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="no progress or notes, only warnings"
    )
    for add_options in command.options:
        add_options(parser)
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    name, *rest = arguments or ["--help"]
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
        flag, _, _ = argument.partition("=")
        flags = re.findall(r"(?:^  |, )(--?\w[\w-]*)", parser.format_help(), re.MULTILINE)
        hint = suggest(flag, dict.fromkeys(flags)) if flag.startswith("-") else ""
        parser.error(f"unexpected argument '{argument}'. {hint}")
    return options
