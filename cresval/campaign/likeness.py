"""Whether some events are like others: a job's like the pilot's, or like all jobs' together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.description import Description
from cresval.formats.batch import Particles
from cresval.formats.hepmc.dialect import first_beams
from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Array, Floats, quotients
from cresval.resampling.learned.learners import Encoding

# What is nearly constant counts as having this variance, or one odd event would raise an alarm.
_LEAST_VARIANCE = 0.03
_OF_WEIGHTS = ("the sign of the weights", "the size of the weights")
# Each job may have its unit from its own estimate of the cross section. This is a logarithm.
_LEEWAY_OF_SIZE = 0.3
# In GeV. A smaller mass, such as that of a jet of one parton, tells how many digits were written.
_ROUNDING = 1.0

Beams = list[tuple[int, float]]


@dataclass(frozen=True)
class Traits(Additive):
    """Sums over events of the weight's sign and log size, and each feature's presence and rank."""

    events: int
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, encoding: Encoding, features: Array, weights: Floats) -> "Traits":
        features, weights = features[:, weights != 0], weights[weights != 0]
        least = [_ROUNDING if one.unit else -np.inf for one in encoding.description.features]
        scores = np.nan_to_num(encoding.ranks.scores_of(np.maximum(features.T, least).T))
        table = np.vstack([np.sign(weights), np.log(np.abs(weights)), ~np.isnan(features), scores])
        return cls(len(weights), table.sum(axis=1), (table**2).sum(axis=1))

    def oddest(self, usual: "Traits", description: Description) -> tuple[float, str]:
        """The largest difference from the `usual` events in standard deviations, and in what."""
        if not (self.events and usual.events):
            return 0.0, ""
        means = usual.sums / usual.events
        variances = np.maximum(usual.squares / usual.events - means**2, _LEAST_VARIANCE)
        gaps = np.abs(self.sums / self.events - means)
        gaps[_OF_WEIGHTS.index("the size of the weights")] -= _LEEWAY_OF_SIZE
        sigmas = quotients(gaps, np.sqrt(variances * (1 / self.events + 1 / usual.events)))
        words = [one.words for one in description.features]
        all_words = [*_OF_WEIGHTS, *(f"how many have {one}" for one in words), *words]
        return float(sigmas.max()), all_words[int(sigmas.argmax())]


def beams_of(particles: Particles) -> Beams:
    """Empty unless the records are HepMC text whose beams are no partons."""
    listing = particles.listing
    if listing is None or not listing.format_name.startswith("HepMC"):
        return []
    beams = first_beams(listing.text, 2 if "2" in listing.format_name else 3)
    return beams if all(abs(pid) > 6 and pid != 21 for pid, _ in beams) else []


def beams_differ(ours: Sequence[Sequence[float]], theirs: Sequence[Sequence[float]]) -> bool:
    if not (ours and theirs):
        return False
    pairs = zip(sorted(map(tuple, ours)), sorted(map(tuple, theirs)), strict=False)
    return any(a[0] != b[0] or not math.isclose(a[1], b[1], rel_tol=5e-3) for a, b in pairs)
