"""Comparing event files before and after any tool has resampled them."""

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.pipeline.dataset import Extraction
from cresval.pipeline.headers import read_headers
from cresval.pipeline.reading import read_sample
from cresval.pipeline.resources import Resources
from cresval.pipeline.sample import Part, Sample
from cresval.pipeline.session import open_session
from cresval.settings import one_as_list
from cresval.stats.comparison import Comparison
from cresval.study.loading import Loaded
from cresval.study.provenance import provenance
from cresval.study.running import Measurer

AFTER, AFTER_COLOUR = "after", "#1f5fd0"


def split_into_parts(files: tuple[Path, ...], parts: Mapping[str, Any]) -> tuple[Part, ...]:
    """Sort files into parts, whose `files` are patterns for the ends of their paths."""
    blocks = {name: b if isinstance(b, Mapping) else {"files": b} for name, b in parts.items()}
    patterns = {name: one_as_list(block["files"]) for name, block in blocks.items()}
    members: dict[str, list[Path]] = {name: [] for name in patterns}
    for path in files:
        own = [
            n for n, ends in patterns.items() if any(fnmatchcase(str(path), f"*/{e}") for e in ends)
        ]
        if len(own) != 1:
            raise CresvalError(f"{path} matches {len(own)} of the parts' patterns, not one")
        members[own[0]].append(path)
    for name, own_files in members.items():
        if not own_files:
            raise CresvalError(f"no file in {files[0].parent} matches part '{name}'")
    return tuple(
        Part(name, tuple(own), blocks[name].get("cross_section")) for name, own in members.items()
    )


def compare_events(
    loaded: Loaded,
    before: Sample,
    after: Sample,
    output: Path | None,
    resources: Resources,
    *,
    own_normalisation: bool,
) -> Comparison:
    """The files `after` get the factors of those `before`, unless told otherwise.

    Their own factor would scale them back to the cross section that they state, and so hide
    a tool that loses or makes weight.
    """
    study = loaded.study
    settings = before, after, study.analyses, study.own_objects, study.variations, own_normalisation
    with open_session(
        resources, output, "compare", before.files + after.files, settings
    ) as session:
        old = read_headers(session, "before/headers", before.files)
        new = read_headers(session, "after/headers", after.files)
        wanted = old.select(study.variations)
        variations = tuple(name for name in wanted if name in new.names.names)
        lost = dict.fromkeys(
            set(old.names.variations) - set(new.names.names), "a weight lost after"
        )
        booking = study.booking()
        extraction = Extraction((), variations, booking, study.own_objects, checksums=True)
        first = read_sample(session, "before", before, extraction)
        # See `lhe_header`: such files may have been scaled to pb.
        became_weighted = {*old.strategies} <= {3, -3} and {*new.strategies} <= {4, -4}
        like = None if own_normalisation else first
        second = read_sample(session, "after", after, extraction, like)
        if like and became_weighted and abs(second.sums.total / (first.sums.total or 1) - 1) > 1e-3:
            session.warn(
                "IDWTUP became ±4; if the weights were scaled to pb, add --own-normalisation"
            )
        measurer = Measurer(session, first, booking, variations, old, first.sums.typical_weight)
        return Comparison(
            study.title,
            measurer.original("before"),
            {AFTER: replace(measurer, dataset=second).original(AFTER, AFTER_COLOUR)},
            study.tolerances,
            measurer.unit,
            not_compared=dict(sorted(lost.items())),
            warnings=session.warnings,
            provenance=provenance(loaded, session, [first, second]),
        )
