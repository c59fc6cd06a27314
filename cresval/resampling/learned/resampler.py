"""The resampler `learned`. docs/learned.md describes the method and credits its sources."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from cresval.errors import CresvalError
from cresval.numerics.arrays import Floats, Ints
from cresval.resampling.calibration.basis import Basis, plan_basis
from cresval.resampling.calibration.calibrate import calibrate
from cresval.resampling.calibration.census import Census, take_census
from cresval.resampling.calibration.noise import Calibrated
from cresval.resampling.calibration.shapes import ratios_of
from cresval.resampling.calibration.variations import restore_exact_sums
from cresval.resampling.learned.pairs import BiasedPair, biased_pairs, varied
from cresval.resampling.learned.signs import learn_signs
from cresval.resampling.model import Model, between
from cresval.resampling.plugin import Dial, Resampler
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.steering import LEARNING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns, OriginalWeights, Weights, table_of
from cresval.settings import Number, Texts


class LearnedResampler(Resampler):
    """Gives each event the mean sign of those like it, which a network and trees learn."""

    name: ClassVar[str] = "learned"

    strength: Annotated[Number, Field(ge=0, le=1)] = 1.0
    """1 gives the learned weights, and 0 the original's."""
    keep: Texts = Field(default=[])
    """Histograms that stay exact: names, paths or patterns."""
    ignore: Texts = Field(default=[])
    """Features, or groups of them, that it must not use."""

    @property
    def needs_description(self) -> bool:
        return True

    @property
    def boundaries(self) -> tuple[tuple[str, ...], bool]:
        return tuple(self.keep), True

    @property
    def description_key(self) -> object:
        return type(self)

    @property
    def scan_dial(self) -> Dial:
        return Dial("strength", "strength", 1.0, largest=1.0)

    @property
    def without_keep(self) -> Self:
        return self.model_copy(update={"keep": []})

    def resample_stream(self, stream: Stream) -> ResampledStream:
        sample = stream.sample
        assert sample.description
        if sample.sums.events < sample.sums.records:
            raise CresvalError(
                f"{sample.label} has events of several records, as at fixed order, whose weights "
                "cancel only between close neighbours. `learned` cannot follow that: cells are the "
                "method here, as with --preset safe-relative. If the records are independent, "
                "--independent-records says so"
            )
        if not sample.sums.negative_records:
            return ResampledStream(
                OriginalWeights(), warnings=("no weight is negative, so none changes",)
            )
        description = sample.description.without(self.ignore)
        if not description.features:
            raise CresvalError("`ignore` leaves no feature to learn from")
        # Other strengths, and other histograms to keep, use the same learners.
        learning = stream.shared("learned", self.ignore, sample.seed)
        census = take_census(learning, description)
        signs = learn_signs(learning, census)
        calibrating = learning.shared(
            "calibrated", learning.name, self.keep, sample.follows, sample.guarded
        )
        basis = plan_basis(calibrating, census, signs.importances, (signs.mean_signs, signs.drawn))
        proposal = _MeanSignWeights(signs.mean_signs, sample.follows)
        full, basis, pairs = _calibrated(calibrating, census, basis, proposal)
        calibrated = Calibrated(basis, OriginalWeights())
        worst = max((pair.bias_squared for pair in pairs), default=0.0)
        strength, warnings = self._allowed(worst / LEARNING.plane_over_typical)
        if sample.sums.events < LEARNING.fewest_events:
            warnings.append(f"{sample.sums.events} events are too few to learn much about the sign")
        if signs.is_cramped:
            warnings.append("to fit --memory, the sign is learnt from only a part of the events")
        mean_sign = abs(sample.sums.total) / sample.sums.absolute
        model = Model(signs.learners, census.rare, basis.shapes, strength, mean_sign)
        blend = _Blend(full, model, sample.follows)
        weights = (
            full if strength == 1 else restore_exact_sums(stream, basis, blend, OriginalWeights())
        )
        shares = dict(zip(description.names, signs.importances.tolist(), strict=True))
        return ResampledStream(
            weights,
            warnings=tuple(warnings),
            thresholds=blend.thresholds,
            calibrated=calibrated,
            strength=strength,
            model=model,
            ignored_features=tuple(sorted(set(sample.description.names) - set(description.names))),
            sign_features={
                n: shares[n] for n in sorted(shares, key=lambda n: -shares[n]) if shares[n]
            },
        )

    def _allowed(self, bias_squared: float) -> tuple[float, list[str]]:
        """The strength, lowered if the learners cannot keep up with the sample's precision."""
        if self.strength**2 * bias_squared < LEARNING.too_biased:
            return self.strength, []
        lowered = float(f"{math.sqrt(LEARNING.aimed_at / bias_squared):.2g}")
        return lowered, [
            f"the strength is lowered to {lowered:g}: at {self.strength:g}, trial histograms have "
            f"a bias of {self.strength * math.sqrt(bias_squared):.2f} of this sample's errors. A "
            "feature that decides the sign, added under `features`, would allow more"
        ]


def _calibrated(
    stream: Stream, census: Census, basis: Basis, proposal: "_MeanSignWeights"
) -> tuple[Weights, Basis, list[BiasedPair]]:
    """Planes that are found biased join the basis. Also returns those that still are."""
    pairs = biased_pairs(stream, census, proposal.nominal)
    for turn in range(LEARNING.turns):
        basis = basis.with_planes(varied(pairs), census, stream.sample.sums.records)
        steps = stream.within(f"turn{turn}")
        weights, basis = calibrate(steps, basis, proposal, OriginalWeights())
        pairs = biased_pairs(steps, census, weights.nominal, [pair.features for pair in pairs])
        if not pairs:
            break
    return weights, basis, pairs


@dataclass(frozen=True)
class _MeanSignWeights:
    """abs(w) times the mean sign. A record keeps its ratios of variation to nominal."""

    mean_signs: MeanSigns
    follows: Sequence[bool]

    def nominal(self, segment: Segment) -> Floats:
        weights: Floats = np.abs(OriginalWeights().nominal(segment)) * self.mean_signs.load(segment)
        return weights

    def propose(self, segment: Segment, basis: Basis, before: Floats) -> tuple[Floats, Floats]:
        nominal, signs = before[:, 0], self.mean_signs.load(segment).astype(float)
        changes = (nominal != 0) & ~basis.spared(segment)
        factors = np.where(changes, signs * np.sign(nominal), 1)
        proposed = np.where([True, *self.follows], before * factors[:, None], before)
        # As much as a record's sign is in doubt, but so that a small weight seldom changes sign.
        freedom = nominal**2 * (1.02 - signs**2) * np.maximum(np.abs(signs), 0.05)
        return proposed, np.where(changes, freedom, 0)


@dataclass(frozen=True)
class _Blend:
    """Part of the way from the original weights to the `full` ones."""

    full: Weights
    model: Model
    follows: Sequence[bool]

    def _between(self, before: Floats, after: Floats) -> Floats:
        return between(before, after, self.model.strength)

    def nominal(self, segment: Segment) -> Floats:
        return self._between(OriginalWeights().nominal(segment), self.full.nominal(segment))

    def variations(self, segment: Segment) -> Floats:
        """Their ratios to the nominal weight go part of the way too, and so stay in range."""
        before, full = (table_of(one, segment) for one in (OriginalWeights(), self.full))
        ratios = np.where(full[:, :1] != 0, ratios_of(full), ratios_of(before))
        blended = self.nominal(segment)[:, None] * self._between(ratios_of(before), ratios)
        return np.where(
            (before[:, :1] != 0) & np.array(self.follows, bool), blended, before[:, 1:]
        ).T

    def origins(self, segment: Segment) -> Ints:
        return segment.events()

    def thresholds(self, segment: Segment) -> Floats:
        before, full = OriginalWeights().nominal(segment), self.full.nominal(segment)
        signs = np.divide(full, np.abs(before), out=np.ones_like(full), where=before != 0)
        return self.model.thresholds(before, np.clip(signs, -1, 1))
