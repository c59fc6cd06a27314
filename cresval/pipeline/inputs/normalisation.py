"""The factor that turns a part's weights into pb."""

import math
from collections.abc import Sequence

from cresval.errors import CresvalError
from cresval.formats.totals import FileTotals, Warn, both_in_words, disagreeing
from cresval.pipeline.inputs.sample import Part


def part_factor(part: Part, files: Sequence[FileTotals]) -> tuple[float | None, str]:
    """1 / Σ_f (S_f / σ_f), or None and why there is none."""
    filled = [file for file in files if file.sums.records]
    total = math.fsum(file.sums.total for file in filled)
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


def warn_if_not_one_part(part: Part, files: Sequence[FileTotals], warn: Warn) -> None:
    paths = [path for path, file in zip(part.files, files, strict=True) if file.cross_section]
    stated = [(file.cross_section, file.error) for file in files if file.cross_section]
    if pair := disagreeing(stated):
        warn(
            f"{paths[pair[0]]} and {paths[pair[1]]} count as runs of one part and are averaged, "
            f"but their cross sections differ: {both_in_words(stated, pair)}. "
            "If they are parts to be added, name them with --part (in a study, `parts:`)"
        )
