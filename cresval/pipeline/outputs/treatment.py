"""What the mark of a written file says of the method."""

from cresval.formats.marks import Treatment
from cresval.pipeline.outputs.unweighting import MinWeight
from cresval.resampling.method import Method

_SHOWN_SETTINGS = ("max_cell_size", "strength")


def treatment_of(method: Method, min_weight: MinWeight | None = None) -> Treatment:
    """The same for every command, so that each writes the same bytes."""
    resampler = method.resampler
    words = [resampler.name or type(resampler).__name__]
    for key in _SHOWN_SETTINGS:
        if isinstance(value := getattr(resampler, key, None), int | float):
            words.append(f"{key} {value:g}")
    if method.thin:
        words.append("thinned")
    if min_weight and min_weight.value:
        words.append(f"unweighted below {min_weight.value:g}{' pb' * min_weight.in_pb}")
    return Treatment(", ".join([*words, f"seed {method.seed}"]))
