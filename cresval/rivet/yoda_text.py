"""The YODA text that Rivet writes, object by object."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cresval.formats.weights import WeightNames
from cresval.formats.yoda.reading import read_yoda
from cresval.stats.histogram import Filled
from cresval.stats.yoda.histograms import as_histogram

RAW = "/RAW"
_BLOCK = re.compile(r"^BEGIN YODA_\S+ (.+)\n(?:(?!END YODA_).*\n)*END YODA_.*\n?", re.MULTILINE)
_PATH = re.compile(r"^(?:BEGIN YODA_\S+|Path:) .*", re.MULTILINE)
_CROSS_SECTION = re.compile(
    r"^(BEGIN YODA_ESTIMATE0D\S* (?:/RAW)?/_XSEC.*\n(?:(?!END YODA_).*\n)*?)"
    r"([-\d]\S*\d)\s.*(?=\nEND )",
    re.MULTILINE,
)
_NEEDS_EDGES = re.compile(r"^BINNED|(ESTIMATE|HISTO|PROFILE)[1-9]")


def blocks_of(text: bytes) -> dict[str, str]:
    """Each object's text, by path."""
    found = _BLOCK.finditer(text.decode(errors="replace"))
    return {block[1].strip(): block[0] for block in found}


def kind_of(block: str) -> str:
    """As in `HISTO1D` or `BINNEDPROFILE<S>`."""
    return block.split(maxsplit=2)[1].removeprefix("YODA_").rpartition("_V")[0]


def yoda_suffixes(variations: Sequence[str]) -> list[str]:
    """A path ends at white space, and its variation at a bracket."""
    plain = [re.sub(r"[\s\[\]]", "_", name) for name in variations]
    return [f"[{name}]" for name in WeightNames.of(plain).names]


def with_suffix(block: str, suffix: str) -> str:
    return _PATH.sub(lambda line: line[0] + suffix, block, count=2)


def annotated(block: str, notes: Mapping[str, str]) -> str:
    first, _, rest = block.partition("\n")
    return "\n".join([first, *(f"{key}: {value}" for key, value in notes.items()), rest])


def with_relative_error(text: str, share: float) -> str:
    """Rivet's text, with that error on each weight's cross section."""

    def restated(found: re.Match[str]) -> str:
        error = abs(share * float(found[2]))
        return f"{found[1]}{found[2]}\t{-error:e}\t{error:e}"

    return _CROSS_SECTION.sub(restated, text)


def histograms_of(blocks: Iterable[str]) -> dict[str, Filled | str]:
    """By path; for an object that is no histogram, words for why."""
    # An estimate that finalize() has not given any bins is written without edges.
    with_bins = (
        block for block in blocks if "Edges(A1)" in block or not _NEEDS_EDGES.search(kind_of(block))
    )
    with tempfile.NamedTemporaryFile("w", suffix=".yoda", encoding="utf-8") as file:
        file.write("\n".join(with_bins))
        file.flush()
        return {path: as_histogram(found) for path, found in read_yoda(Path(file.name)).items()}


def analysis_of(path: str) -> str:
    return path.split("/")[1]


def is_working_space(path: str) -> bool:
    return any(part == "TMP" or part.startswith("_") for part in path.split("/"))
