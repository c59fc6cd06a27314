"""Comparing files before and after any tool has resampled them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, suggest
from cresval.formats.columnar.weight_table import open_weight_table
from cresval.formats.yoda.reading import is_yoda
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import Session, open_session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.extraction import checksum, read_sample
from cresval.pipeline.inputs.fingerprints import EVENT_NUMBER, KINDS, MOMENTA
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.inputs.sample import Sample
from cresval.pipeline.inputs.weight_tables import read_weight_tables, variations_in
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.pairing import Pairing, pair_up
from cresval.rivet.settings import RIVET_PREFIX
from cresval.settings import one_as_list
from cresval.stats.comparison import AFTER, AFTER_COLOUR, Comparison
from cresval.study.commands.compare_yoda import compare_yoda
from cresval.study.file.loading import Loaded, StudySource, load_study
from cresval.study.file.parts import split_into_parts
from cresval.study.running import with_record

_AUTO = "auto"


def compare_files(
    old: tuple[Path, ...],
    new: tuple[Path, ...],
    study: StudySource | None,
    keys: dict[str, Any],
    parts: Mapping[str, Any] | None,
    output: Path | None,
    resources: Resources,
    match: str,
    *,
    rescales: bool,
) -> Comparison:
    if match not in (_AUTO, *KINDS):
        raise CresvalError(f"records cannot be matched by '{match}'. {suggest(match, KINDS)}")
    are_yoda = is_yoda(old[0])
    takes = "compare takes two YODA files, or event files on both sides"
    if are_yoda != is_yoda(new[0]):
        yoda, other = (old[0], new[0]) if are_yoda else (new[0], old[0])
        raise CresvalError(f"{yoda} has YODA objects and {other} has none; {takes}")
    if are_yoda and len(old + new) > 2:
        raise CresvalError(f"{takes}; `rivet-merge` makes one YODA file of several")
    if are_yoda and match != _AUTO:
        raise CresvalError(f"{old[0]} has histograms and no events, so --match does not apply")
    names = one_as_list(keys.pop("analyses", [])) if are_yoda else []
    source = study or {"title": "Before and after resampling"}
    loaded = load_study(source, None, keys, without_sample=True, any_histogram=are_yoda)
    loaded = loaded.with_default_tolerances()
    settings = loaded.study
    if are_yoda:
        return compare_yoda(
            old[0], new[0], settings, [str(name).removeprefix(RIVET_PREFIX) for name in names]
        )

    def sample(files: tuple[Path, ...]) -> Sample:
        return Sample.of(
            split_into_parts(files, parts) if parts else loaded.parts_for(files), settings.reading
        )

    with open_weight_table(new[0]) as table:
        has_tables = table is not None
    if has_tables and match != _AUTO:
        raise CresvalError(f"{new[0]} has a weight for each record, so --match does not apply")
    if has_tables:
        return _compare(loaded, sample(old), new, output, resources)
    return _compare(loaded, sample(old), sample(new), output, resources, match, rescales=rescales)


def _compare(
    loaded: Loaded,
    before: Sample,
    after: Sample | tuple[Path, ...],
    output: Path | None,
    resources: Resources,
    match: str = _AUTO,
    *,
    rescales: bool = False,
) -> Comparison:
    """`after` is events, or tables of weights.

    Events get the factors of those `before` unless `rescales`. Theirs would scale them back to the
    cross section that they state, and so hide a tool that loses or makes weight.
    """
    study, booking = loaded.study, loaded.booking(before)
    files = after.files if isinstance(after, Sample) else after
    if isinstance(after, Sample) and [p.name for p in before.parts] != [
        p.name for p in after.parts
    ]:
        raise CresvalError(
            f"by their names, the files before and those like {files[0]} do not make the "
            "same parts of the study; give patterns for both sides with --part"
        )
    settings = before, after, booking.identity, study.measuring, rescales, match
    with open_session(resources, output, "compare", [*before.files, *files], settings) as session:
        headers = read_headers(session, "before/headers", before)
        if isinstance(after, Sample):
            present = tuple(read_headers(session, "after/headers", after).names.names)
        else:
            present = variations_in(after, headers.select(["all", *loaded.variations(headers)]))
        variations = tuple(name for name in loaded.variations(headers) if name in present)
        wanted = replace(
            study.extraction(variations, booking), fingerprints=isinstance(after, Sample)
        )
        first = read_sample(session, "before", before, wanted)
        measurer = Measurer(session, first, booking, variations, headers, study.tolerances)
        if isinstance(after, Sample):
            others = [read_sample(session, "after", after, wanted, None if rescales else first)]
            pairing, notes = _paired(session, first, others[0], match)
            side = measurer.rewritten(others[0], pairing, AFTER, AFTER_COLOUR)
            no_bias_test = pairing.failure
            if not rescales:
                _warn_of_new_unit(session, first, others[0])
        else:
            weights = read_weight_tables(session, first, after)
            others, notes, no_bias_test = [], [], ""
            side = measurer.reweighted("tables", weights, AFTER, AFTER_COLOUR)
        tolerances, lost = study.tolerances, sorted(set(headers.names.variations) - set(present))
        if tolerances and no_bias_test:
            tolerances = tolerances.without_searches()
        comparison = replace(
            measurer.comparison(study.title, {AFTER: side}, "before"),
            tolerances=tolerances,
            notes=notes,
            no_bias_test=no_bias_test,
            writes_as_is=True,
            not_compared=dict.fromkeys(lost, "a weight lost after"),
        )
        comparison = with_record(comparison, loaded, measurer, *others)
        for path in () if others else files:
            entry = {"path": str(path), "role": AFTER, "sha256": checksum(path)}
            comparison.provenance["inputs"].append(entry)
        return comparison


def _paired(
    session: Session, before: Dataset, after: Dataset, match: str
) -> tuple[Pairing, list[str]]:
    """Also gives a note for the report, if the event numbers had to be used."""
    for dataset in (before, after):
        if not dataset.sums.records:
            raise CresvalError(f"{dataset.sample.files[0]}: the sample has no events")
    first = pair_up(session, before, after, MOMENTA if match == _AUTO else match)
    if first.failure and match == EVENT_NUMBER:
        raise CresvalError(
            f"{after.sample.files[0]} cannot be matched with {before.sample.files[0]} by event "
            f"number: {first.failure}"
        )
    if not (first.failure and match == _AUTO):
        return first, []
    second = pair_up(session, before, after, EVENT_NUMBER)
    if second.failure:
        return replace(second, failure=f"{first.failure}, and {second.failure}"), []
    return second, [f"Events are matched by their numbers, since {first.failure}."]


def _warn_of_new_unit(session: Session, before: Dataset, after: Dataset) -> None:
    """See `header_change`: such files may have been scaled to pb."""
    was, now = ({abs(file.totals.strategy or 0) for file in one.files} for one in (before, after))
    if (was, now) == ({3}, {4}) and abs(after.sums.total / (before.sums.total or 1) - 1) > 1e-3:
        session.warn("IDWTUP became ±4; if the weights were scaled to pb, add --own-normalisation")
