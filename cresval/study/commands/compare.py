"""Comparing files before and after any tool has resampled them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cresval.analysis.kinematics import Kinematics
from cresval.errors import CresvalError
from cresval.formats.columnar.weight_table import open_weight_table
from cresval.formats.yoda.reading import is_yoda
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import checksum, read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.inputs.sample import Sample
from cresval.pipeline.inputs.weight_tables import read_weight_tables, variations_in
from cresval.pipeline.measuring.measurer import Measurer
from cresval.rivet.settings import RIVET_PREFIX
from cresval.settings import one_as_list
from cresval.stats.comparison import AFTER, AFTER_COLOUR, Comparison
from cresval.study.commands.compare_yoda import compare_yoda
from cresval.study.commands.run import with_record
from cresval.study.file.loading import Loaded, StudySource, load_study
from cresval.study.file.parts import split_into_parts


def compare_files(
    old: tuple[Path, ...],
    new: tuple[Path, ...],
    study: StudySource | None,
    keys: dict[str, Any],
    parts: Mapping[str, Any] | None,
    output: Path | None,
    resources: Resources,
    *,
    own_normalisation: bool,
) -> Comparison:
    are_yoda = is_yoda(old[0])
    takes = "compare takes two YODA files, or event files on both sides"
    if are_yoda != is_yoda(new[0]):
        yoda, other = (old[0], new[0]) if are_yoda else (new[0], old[0])
        raise CresvalError(f"{yoda} has YODA objects and {other} has none; {takes}")
    if are_yoda and len(old + new) > 2:
        raise CresvalError(f"{takes}; `rivet-merge` makes one YODA file of several")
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
    if has_tables:
        return compare_tables(loaded, sample(old), new, output, resources)
    return compare_events(
        loaded, sample(old), sample(new), output, resources, own_normalisation=own_normalisation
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
    if [part.name for part in before.parts] != [part.name for part in after.parts]:
        raise CresvalError(
            f"by their names, the files before and those like {after.files[0]} do not make the "
            "same parts of the study; give patterns for both sides with --part"
        )
    booking = loaded.booking(before)
    settings = before, after, booking.identity, study.measuring, own_normalisation
    with open_session(
        resources, output, "compare", before.files + after.files, settings
    ) as session:
        old = read_headers(session, "before/headers", before)
        new = read_headers(session, "after/headers", after)
        wanted = loaded.variations(old)
        variations = tuple(name for name in wanted if name in new.names.names)
        lost = dict.fromkeys(
            set(old.names.variations) - set(new.names.names), "a weight lost after"
        )
        kinematics = Kinematics(study.shown_objects)
        describing = study.describing if study.searches else None
        extraction = Extraction(
            (),
            variations,
            booking,
            kinematics,
            fingerprints=True,
            checksums=True,
            describing=describing,
        )
        first = read_sample(session, "before", before, extraction)
        like = None if own_normalisation else first
        second = read_sample(session, "after", after, extraction, like)
        # See `header_change`: such files may have been scaled to pb.
        was, now = ({abs(file.totals.strategy or 0) for file in d.files} for d in (first, second))
        became_weighted = (was, now) == ({3}, {4})
        if like and became_weighted and abs(second.sums.total / (first.sums.total or 1) - 1) > 1e-3:
            session.warn(
                "IDWTUP became ±4; if the weights were scaled to pb, add --own-normalisation"
            )
        measurer = Measurer(session, first, booking, variations, old, study.tolerances)
        side, no_bias_test = measurer.rewritten(second, AFTER, AFTER_COLOUR)
        tolerances = study.tolerances
        comparison = replace(
            measurer.comparison(study.title, {AFTER: side}, "before"),
            tolerances=tolerances.without_bias() if tolerances and no_bias_test else tolerances,
            no_bias_test=no_bias_test,
            writes_as_is=True,
            not_compared=dict(sorted(lost.items())),
        )
        return with_record(comparison, loaded, measurer, second)


def compare_tables(
    loaded: Loaded,
    before: Sample,
    tables: Sequence[Path],
    output: Path | None,
    resources: Resources,
) -> Comparison:
    study, inputs = loaded.study, [*before.files, *tables]
    booking = loaded.booking(before)
    settings = before, tables, booking.identity, study.measuring
    with open_session(resources, output, "compare", inputs, settings) as session:
        headers = read_headers(session, "before/headers", before)
        variations = variations_in(tables, loaded.variations(headers))
        extraction = Extraction(
            (),
            variations,
            booking,
            Kinematics(study.shown_objects),
            checksums=True,
            describing=study.describing if study.searches else None,
        )
        dataset = read_sample(session, "before", before, extraction)
        measurer = Measurer(session, dataset, booking, variations, headers, study.tolerances)
        side = measurer.reweighted(
            "tables", read_weight_tables(session, dataset, tables), AFTER, AFTER_COLOUR
        )
        lost = set(headers.names.variations) - set(variations_in(tables, headers.names.variations))
        comparison = replace(
            measurer.comparison(study.title, {AFTER: side}, "before"),
            writes_as_is=True,
            not_compared=dict.fromkeys(sorted(lost), "a weight lost after"),
        )
        comparison = with_record(comparison, loaded, measurer)
        comparison.provenance["inputs"] += [
            {"path": str(path), "role": AFTER, "sha256": checksum(path)} for path in tables
        ]
        return comparison
