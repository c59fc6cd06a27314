"""Comparing event files before and after any tool has resampled them."""

from pathlib import Path

from cresval.analysis.kinematics import Kinematics
from cresval.errors import CresvalError
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.inputs.sample import Sample
from cresval.pipeline.measuring.measurer import Measurer
from cresval.stats.comparison import Comparison
from cresval.study.file.loading import Loaded
from cresval.study.provenance import provenance

AFTER, AFTER_COLOUR = "after", "#1f5fd0"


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
    settings = before, after, study.analyses, study.own_objects, study.variations, own_normalisation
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
        booking = study.booking()
        kinematics = Kinematics(study.own_objects)
        extraction = Extraction(
            (), variations, booking, kinematics, fingerprints=True, checksums=True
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
        measurer = Measurer(session, first, booking, variations, old, study.min_events)
        original = measurer.original("before")
        side, no_bias_test = measurer.rewritten(second, AFTER, AFTER_COLOUR)
        tolerances = study.tolerances
        return Comparison(
            study.title,
            original,
            {AFTER: side},
            tolerances.without_bias() if tolerances and no_bias_test else tolerances,
            measurer.unit,
            no_bias_test=no_bias_test,
            file_unit=measurer.file_unit,
            not_compared=dict(sorted(lost.items())),
            warnings=session.warnings,
            provenance=provenance(loaded, session, [first, second]),
        )
