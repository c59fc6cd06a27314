"""All that is done to a sample's weights: a resampler, and maybe thinning after it."""

from dataclasses import dataclass

from cresval.resampling.plugin import Resampler


@dataclass(frozen=True)
class Method:
    resampler: Resampler
    thin: bool = False
    seed: int = 0

    @property
    def needs_description(self) -> bool:
        return self.thin or self.resampler.needs_description
