"""What `shrink` returns."""

from dataclasses import dataclass
from pathlib import Path

from cresval.study.results import Results


@dataclass(frozen=True)
class Shrunk:
    """What `shrink` has done.

    Attributes
    ----------
    files
        The event files or tables of weights that were written; none if it refused.
    gain
        How many times fewer records are left; 1 if it refused.
    refusal
        Why no events were written, and what would help; empty if some were.
    results
        The verdict and the histograms, unless it refused before any resampling.

    Examples
    --------
    >>> Shrunk(files=[], gain=1.0, refusal="they are too few", results=None).passed
    False
    """

    files: list[Path]
    gain: float
    refusal: str
    results: Results | None

    @property
    def passed(self) -> bool:
        """Whether events were written."""
        return not self.refusal

    def __str__(self) -> str:
        said = [self.results.summary()] if self.results else []
        if self.refusal:
            said.append(f"No events are written: {self.refusal}.")
        return "\n".join([*said, *(f"wrote {path}" for path in self.files)])
