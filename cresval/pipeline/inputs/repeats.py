"""Events that would count twice, or be resampled twice."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cresval.errors import CresvalError
from cresval.formats.totals import FileTotals, Warn
from cresval.pipeline.inputs.dataset import Dataset

# Of the events in a sketch. Fewer may agree by chance, in files with rounded momenta.
_ENOUGH_SHARED = 8
_MOST_NAMED = 6
_ENOUGH_REPEATED = 0.2


def warn_of_copies(paths: Sequence[Path], files: Sequence[FileTotals], warn: Warn) -> None:
    """Among the runs of one part. Different parts may well have the same momenta."""
    first_with: dict[int, int] = {}
    copies: dict[int, list[int]] = {}
    for number, file in enumerate(files):
        hashes = set(file.sketch.hashes.tolist())
        shared = Counter(first_with.setdefault(value, number) for value in hashes)
        del shared[number]
        for earlier, count in shared.most_common(1):
            if count >= _ENOUGH_SHARED:
                copies.setdefault(earlier, [earlier]).append(number)
        if len(hashes) >= _ENOUGH_SHARED and file.sketch.repeated_share > _ENOUGH_REPEATED:
            warn(
                f"{paths[number]}: about {file.sketch.repeated_share:.0%} of its events are copies "
                "of others in it, so its errors seem smaller than they are. Was it joined from "
                "jobs that used one seed?"
            )
    for group in copies.values():
        named = ", ".join(str(paths[number]) for number in group[:_MOST_NAMED])
        named += f" and {len(group) - _MOST_NAMED} more" if len(group) > _MOST_NAMED else ""
        cause = "Did their jobs use one seed?"
        if written := [paths[number] for number in group if files[number].marks]:
            cause = f"{written[0]} was written by cresval; is an output folder among the inputs?"
        warn(
            f"{named} hold copies of the same events. These count more than once, so the errors "
            f"seem smaller than they are. {cause}"
        )


def earlier_treatment(dataset: Dataset) -> str:
    """Words for the files that cresval has written, or nothing if there are none."""
    marked = [file for file in dataset.files if file.totals.marks]
    if not marked:
        return ""
    others = f" and {len(marked) - 1} more" if len(marked) > 1 else ""
    is_mixed = len(marked) < len(dataset.files)
    unlike = ", unlike the other files, as when an output folder is among the inputs" * is_mixed
    return (
        f"{marked[0].path}{others}: already written by {marked[0].totals.marks[-1]}{unlike}. A "
        "second treatment adds to the bias and the errors of the first, which no verdict here sees"
    )


def refuse_second_treatment(dataset: Dataset) -> None:
    if said := earlier_treatment(dataset):
        raise CresvalError(f"{said}. Give only the original files")
