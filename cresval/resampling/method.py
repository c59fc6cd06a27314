"""All that is done to a sample's weights: a resampler, and maybe thinning after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from cresval.resampling.plugin import Resampler


@dataclass(frozen=True)
class Method:
    resampler: Resampler
    thin: bool = False
    seed: int = 0
    neglected: Sequence[str] = ()  # patterns of variations that may cost no gain

    def neglects(self, variation: str) -> bool:
        return any(variation == one or fnmatchcase(variation, one) for one in self.neglected)

    @property
    def needs_description(self) -> bool:
        return self.thin or self.resampler.needs_description
