"""Ways to declare an option, and those that several commands have."""

import argparse
from collections.abc import Callable
from typing import Any, cast

Parser = argparse.ArgumentParser
Options = Callable[[Parser], object]  # adds some to a parser


def option(*flags: str, **settings: Any) -> Options:
    return lambda parser: parser.add_argument(*flags, **settings)


def flag(name: str, words: str) -> Options:
    """None unless it is given, so that it overrides nothing."""
    return option(name, action="store_true", default=None, help=words)


def value(flags: str, name: Any, words: str, **settings: Any) -> Options:
    return option(*flags.split(), metavar=name, help=words, **settings)


def repeatable(flags: str, name: Any, words: str, **settings: Any) -> Options:
    return value(flags, name, f"{words}; repeatable", action="append", **settings)


def group(title: str, *members: Options) -> Options:
    def add(parser: Parser) -> None:
        made = parser.add_argument_group(title)
        for member in members:
            member(cast(Parser, made))

    return add


ANALYSIS = repeatable("-A --analysis", "NAME", "an analysis: a name, a Python file or rivet:NAME")
COMPRESSION = value("--compression", "NAME[_LEVEL]", "gzip, zstd, bzip2, xz, lz4 or none")
SEED = value("--seed", "N", "for learning, thinning and unweighting", type=int)
WEIGHTS_ONLY = flag("--weights-only", "write tables of the new weights, and no events")
CHECK_WEIGHT = flag("--check-weight", "append a weight with which `closure` can test the events")
NEGLECT_WEIGHTS = repeatable("--neglect-weights", "PATTERN", "variations that may cost no gain")
