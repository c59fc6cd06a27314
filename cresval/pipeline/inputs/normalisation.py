"""The factor that turns a part's weights into pb."""

import math
from collections.abc import Sequence

from cresval.errors import CresvalError
from cresval.formats.batch import Stated
from cresval.formats.totals import FileTotals, Warn, both_in_words, disagreeing
from cresval.pipeline.inputs.repeats import warn_of_copies
from cresval.pipeline.inputs.sample import Part


def part_factor(part: Part, files: Sequence[FileTotals]) -> tuple[float | None, str]:
    """1 / Σ_f (S_f / σ_f), or None and why there is none."""
    filled = [file for file in files if file.sums.records]
    total = math.fsum(map(_generated_total, files))
    if part.cross_section is not None:
        if not part.cross_section * total > 0:
            raise CresvalError(
                f"part '{part.name}': its weights add up to {total:g}, which no positive factor "
                f"turns into the stated cross section {part.cross_section:g}"
            )
        return part.cross_section / total, ""
    if not filled:
        return 1.0, ""
    if any(not file.trials and not file.cross_section for file in filled):
        return None, "a file states no cross section"
    inverse = math.fsum(
        file.trials or file.sums.total / (file.cross_section or 1) for file in filled
    )
    if not 1e-100 < inverse < 1e100:
        return None, "the sum of weights and the cross section give no positive factor"
    return 1 / inverse, ""


def _generated_total(file: FileTotals) -> float:
    return file.sums.total if file.generated_total is None else file.generated_total


def warn_of_normalisation(part: Part, files: Sequence[FileTotals], warn: Warn) -> None:
    warn_of_copies(part.files, files, warn)
    paths = [path for path, file in zip(part.files, files, strict=True) if file.cross_section]
    stated = [Stated(file.cross_section, file.error) for file in files if file.cross_section]
    if pair := disagreeing(stated):
        low, high = pair
        warn(
            f"{paths[low]} and {paths[high]} count as runs of one part and are averaged, "
            f"but their cross sections differ: {both_in_words(stated, pair)}. "
            "If they are parts to be added, name them with --part (in a study, `parts:`)"
        )
    generated = math.fsum(map(_generated_total, files))
    if generated and any(file.generated_total is not None for file in files):
        share = math.fsum(file.sums.total for file in files) / generated
        others = f" and {len(files) - 1} more" if len(files) > 1 else ""
        if part.cross_section is None:
            consequence = "A cross section that you give counts as that of the whole"
        else:
            consequence = (
                f"They get {share * part.cross_section:.6g} of its {part.cross_section:g} pb"
            )
        warn(
            f"{part.files[0]}{others}: the events have {100 * share:.4g} % of the weight that was "
            f"generated, by Runs.genEventSumw. {consequence}"
        )


def stated_error(part: Part, files: Sequence[FileTotals]) -> float | None:
    """That of the part's cross section in pb, if each of its files states one."""
    filled = [file for file in files if file.sums.records]
    if part.cross_section is not None or not all(f.cross_section and f.error for f in filled):
        return None
    if (
        len({(file.cross_section, file.error, file.trials) for file in filled}) == 1
        and not filled[0].trials
    ):
        return filled[0].error  # They all speak of the whole part.
    sizes = [file.trials or file.sums.total / (file.cross_section or 1) for file in filled]
    errors = (size * file.error for size, file in zip(sizes, filled, strict=True))
    return math.hypot(*errors) / abs(math.fsum(sizes) or 1)
