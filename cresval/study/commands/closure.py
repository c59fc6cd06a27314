"""Judging the nominal weights against the check weights, from the surviving events alone."""

from dataclasses import replace
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.weights import CHECK_WEIGHT, UNKNOWN
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import Session, open_session
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import Headers, read_headers
from cresval.pipeline.measuring.measurer import Measurer
from cresval.stats.comparison import Comparison
from cresval.study.file.loading import Loaded
from cresval.study.running import with_record

TITLE = "The nominal weight against the check weight"


def closure_of_files(
    loaded: Loaded, check: str | None, output: Path | None, resources: Resources
) -> Comparison:
    """`check` is the name of the check weight, if the files do not tell."""
    loaded = loaded.with_default_tolerances()
    study, sample = loaded.study, loaded.sample()
    booking = loaded.booking(sample)
    settings = sample, booking.identity, study.measuring, check
    with open_session(resources, output, "closure", sample.files, settings) as session:
        headers = read_headers(session, "headers", sample)
        name = _check_name(session, headers, check, sample.files[0])
        dataset = read_sample(session, "sample", sample, study.extraction((name,), booking))
        measurer = Measurer(session, dataset, booking, (), headers, study.tolerances)
        comparison = measurer.closure(study.title)
        notes = [
            f"'{headers.names.nominal_name}' is judged against the check weight '{name}'. The "
            "errors are those of the nominal weight, and the two totals may differ by their noise."
        ]
        return with_record(replace(comparison, notes=notes), loaded, measurer)


def _check_name(session: Session, headers: Headers, given: str | None, path: Path) -> str:
    names = headers.names
    others = [name for name in names.names if name != names.nominal_name]
    if given is not None:
        if given not in others:
            hint = suggest(given, others) if others else "It has no other weight"
            raise CresvalError(f"{path} has no weight '{given}' besides the nominal one. {hint}")
        return given
    if names.check is not None:
        return names.names[names.check]
    if names.names[-1:] and names.roles[last := names.names[-1]] == UNKNOWN:
        session.warn(
            f"{path} has no names for its weights. The last one, '{last}', is taken for the check "
            "weight, which is right only if one was written; --check NAME chooses"
        )
        return last
    raise CresvalError(
        f"{path} has no weight '{CHECK_WEIGHT}'. `shrink --check-weight` writes one; if it has "
        "another name here, give that with --check NAME"
    )
