"""Finding the strongest setting that the verdict allows, and the histograms that can be kept."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cresval.pipeline.measuring.measurer import Measurer
from cresval.resampling.calibration.basis import FEWEST_IN_A_SUM, MOST_KEPT_BINS
from cresval.resampling.resampled_stream import ResampledStream
from cresval.settings import validate
from cresval.stats.comparison import AFTER_COLOUR, Comparison
from cresval.stats.verdict import INCONCLUSIVE, SHOWN
from cresval.study.commands.scan import Scanner
from cresval.study.file.loading import Loaded
from cresval.study.file.model import Variant

NAME = "shrunk"
# Fewer events than this factor saves are not worth a second set of files.
LEAST_GAIN = 1.1
_STRENGTHS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25)
# Each kept bin adds a little noise to all others, and the events of a thin one all stay. These
# are their largest numbers, as shares of the sample's records.
_KEPT_BINS, _SPARED_RECORDS = 0.01, 0.005
# Keeping histograms exact may cost this share of the gain.
_PRICE_OF_KEEPING = 0.2
# A setting that is shown to be safe is worth this share of the gain of one that is not.
_PRICE_OF_SHOWING = 0.02

_log = logging.getLogger("cresval")


@dataclass(frozen=True)
class Attempt:
    """One setting, judged on the events as they would be written."""

    keys: dict[str, Any]  # of the variant
    comparison: Comparison
    resampled: ResampledStream
    why_weaker: str = ""  # than the strongest setting, if it is

    @property
    def gain(self) -> float:
        return float(np.nan_to_num(self.comparison.gain_factor(NAME)))

    @property
    def is_shown(self) -> bool:
        """Whether the tolerances are shown to hold."""
        return self.comparison.verdicts[NAME].outcome == SHOWN

    @property
    def objection(self) -> str:
        """Why the verdict does not allow it; empty if it does."""
        verdict, tolerances = self.comparison.verdicts[NAME], self.comparison.tolerances
        if verdict.status == INCONCLUSIVE:
            return "no histogram has enough entries to be judged"
        is_strict = tolerances is not None and tolerances.strict
        against = [*verdict.misses, *(verdict.doubts if is_strict else verdict.suspicions)]
        return str(against[0]) if against else ""


def _shown_instead(allowed: Attempt, weaker: Iterator[Attempt]) -> Attempt:
    """A weaker setting that is shown to be safe and gains about as much, if there is one.

    `learned` often has one: its bias falls with the strength, but its gain only once weights stay
    negative.
    """
    for attempt in weaker:
        if attempt.gain < max((1 - _PRICE_OF_SHOWING) * allowed.gain, LEAST_GAIN):
            break
        if attempt.is_shown:
            why = "a stronger one gains about the same, and is not shown to be safe"
            return replace(attempt, why_weaker=why)
    return allowed


@dataclass(frozen=True)
class Chooser:
    loaded: Loaded  # whose variants are the candidates
    candidates: Mapping[str, dict[str, Any]]  # their keys
    measurer: Measurer
    reservations: Sequence[str]  # why no setting can be shown to be safe

    def attempt(self, keys: dict[str, Any]) -> Attempt:
        variant = validate(Variant, keys)
        side, resampled = self.measurer.resampled(
            variant.method, variant.resampler.name, AFTER_COLOUR
        )
        comparison = self.measurer.comparison(self.loaded.study.title, {NAME: side})
        return Attempt(keys, replace(comparison, reservations=self.reservations), resampled)

    def strongest(self) -> Attempt:
        """One that the verdict allows or, if no gain is allowed, the last one tried."""
        attempts = (self.attempt(keys | {"thin": True}) for keys in self._settings())
        why_weaker = ""
        for attempt in attempts:
            if attempt.gain < LEAST_GAIN:
                break
            if not attempt.objection:
                allowed = replace(attempt, why_weaker=why_weaker)
                if allowed.is_shown or self.reservations:
                    return allowed
                return _shown_instead(allowed, attempts)
            setting = attempt.comparison.variants[NAME].setting_in_words or " at full strength"
            why_weaker = f"the verdict objects{setting}: {attempt.objection}"
            _log.info(f"trying a weaker setting, since {why_weaker}")
        return attempt

    def _settings(self) -> Iterator[dict[str, Any]]:
        """From the strongest to the weakest."""
        if learned := self.candidates.get("learned"):
            yield from (learned | {"strength": strength} for strength in _STRENGTHS)
            return
        scan = Scanner(self.loaded, self.measurer).scan()
        name = scan.best or next(iter(self.candidates))
        search = scan.sizes[name]
        size = search.largest_passing or min(search.trials)
        for factor in (1, 0.7, 0.5, 0.25):
            yield self.candidates[name] | {"max_cell_size": float(f"{size * factor:.3g}")}

    def keeping(self, chosen: Attempt, paths: Sequence[str]) -> Attempt:
        """The same with as many of these histograms kept exact as their statistics allow."""
        wanted = [path for path in paths if path in chosen.comparison.filled_paths]
        kept = self._affordable(wanted)
        if kept:
            attempt = self.attempt(chosen.keys | {"keep": kept})
            enough = max((1 - _PRICE_OF_KEEPING) * chosen.gain, LEAST_GAIN)
            if attempt.objection or attempt.gain < enough:
                kept = []
            else:
                chosen = replace(attempt, why_weaker=chosen.why_weaker)
        if len(kept) < len(wanted):
            self.measurer.session.warn(
                f"{len(kept)} of the analyses' {len(wanted)} filled histograms are kept exact. The "
                "others are judged only: they are profiles, or have too few events in their bins"
            )
        return chosen

    def _affordable(self, paths: Sequence[str]) -> list[str]:
        """Those with the most events in a bin come first."""
        booking, records = self.measurer.booking, self.measurer.dataset.sums.records
        histograms, prices = self.measurer.original().histograms, {}
        for path in paths:
            events, booked = histograms[path].bin_events, booking.histograms[path]
            if events is not None and events.any() and not booked.is_mean:
                filled, thin = np.count_nonzero(events), events[events < FEWEST_IN_A_SUM].sum()
                size = booked.bins.stop - booked.bins.start
                shares = filled * booked.sums_per_bin / _KEPT_BINS, thin / _SPARED_RECORDS
                prices[path] = np.array([*np.divide(shares, records), size / MOST_KEPT_BINS])
        spent, kept = np.zeros(3), set()
        for path in sorted(prices, key=lambda path: prices[path].sum()):
            if np.all(spent + prices[path] <= 1):
                spent += prices[path]
                kept.add(path)
        return [path for path in paths if path in kept]
