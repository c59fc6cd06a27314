"""Whether a sample is showered, which decides what counts as observable in it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Bools, Ints, offsets_of
from cresval.objects import species
from cresval.objects.kinematics import masses

Stage = Literal["showered", "before-shower", "fixed-order"]
SHOWERED: Stage = "showered"
BEFORE_SHOWER: Stage = "before-shower"
FIXED_ORDER: Stage = "fixed-order"
IN_WORDS = {
    SHOWERED: "showered",
    BEFORE_SHOWER: "partons before their shower",
    FIXED_ORDER: "fixed order",
}

# More partons than a matrix element has, and a wider range than merging gives.
_MANY_PARTONS, _WIDE_RANGE = 10, 6
# Generators give gluons up to 1 GeV. A heavier one stands for a jet.
_JET_MASS = 2.0
_COMMON = 0.05


@dataclass(frozen=True)
class ShowerSigns(Additive):
    """Counts of records, which add up."""

    with_hadrons: int = 0
    with_ready_made_jets: int = 0
    by_partons: Ints = field(default_factory=lambda: np.zeros(_MANY_PARTONS + 1, np.int64))

    @classmethod
    def of(cls, particles: Particles) -> "ShowerSigns":
        def by_record(chosen: Bools) -> Ints:
            return np.diff(offsets_of(chosen)[particles.offsets])

        kinds, strong = np.abs(particles.pids), species.is_parton_or_hadron(particles.pids)
        is_jet = kinds == species.GLUON
        gluons = particles.momenta[is_jet]
        # The second bound is what rounding the momenta can give.
        is_jet[is_jet] = masses(gluons) > np.maximum(_JET_MASS, 0.02 * gluons[:, 3])
        partons = np.minimum(by_record(strong & (kinds <= species.GLUON)), _MANY_PARTONS)
        return cls(
            # Two protons may be all that is left of the beams.
            int(np.count_nonzero(by_record(strong & (kinds > 100)) > 2)),
            int(np.count_nonzero(by_record(is_jet))),
            np.bincount(partons, minlength=_MANY_PARTONS + 1),
        )

    @property
    def evidence(self) -> str:
        """Why the records look showered; empty if they do not."""
        common, seen = _COMMON * self.by_partons.sum(), np.flatnonzero(self.by_partons)
        if self.with_hadrons > common:
            return "they have hadrons"
        if self.with_ready_made_jets > common:
            return "they hold clustered jets in place of hadrons"
        if self.by_partons[-1] > common or (len(seen) and np.ptp(seen) >= _WIDE_RANGE):
            return "they have more partons than a matrix element gives"
        return ""


def guess_stage(
    signs: ShowerSigns, format_holds: str | None, *, has_groups: bool
) -> tuple[Stage, str]:
    """The stage, and the grounds for it. `has_groups`: whether any event has several records."""
    if format_holds == "showered":
        return SHOWERED, "that is what this format holds"
    if format_holds is None and signs.evidence:
        return SHOWERED, signs.evidence
    if has_groups:
        return FIXED_ORDER, "they have subtraction terms"
    if format_holds is None:
        return BEFORE_SHOWER, "they have few partons and no hadrons"
    return BEFORE_SHOWER, "that is what this format holds"
