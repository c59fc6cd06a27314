"""Finding the strongest setting that the verdict allows, and the histograms that can be kept."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.trying import Tried
from cresval.resampling.steering import CALIBRATING
from cresval.settings import validate
from cresval.stats.comparison import AFTER_COLOUR, Comparison
from cresval.stats.tolerances import FLOOR_WOULD_HELP
from cresval.stats.verdict import Demand, Doubt, Outcome
from cresval.study.file.loading import Loaded
from cresval.study.file.model import Variant
from cresval.study.scanning import scan_variants
from cresval.study.tuning import attempt, weakening

NAME = "shrunk"
# Fewer events than this factor saves are not worth a second set of files.
LEAST_GAIN = 1.1
# Each kept bin adds a little noise to all others, and the events of a thin one all stay. These
# are their largest numbers, as shares of the sample's records.
_KEPT_BINS, _SPARED_RECORDS = 0.01, 0.005
# Keeping histograms exact may cost this share of the gain.
_PRICE_OF_KEEPING = 0.2
# A setting that is shown to be safe is worth this share of the gain of one that is not.
_PRICE_OF_SHOWING = 0.02

_log = logging.getLogger("cresval")


@dataclass(frozen=True)
class Choice:
    """One setting, judged on the events as they would be written."""

    keys: dict[str, Any]  # of the variant
    tried: Tried
    comparison: Comparison
    why_weaker: str = ""  # than the strongest setting, if it is

    @property
    def gain(self) -> float:
        return float(np.nan_to_num(self.comparison.gain_factor(NAME)))

    @property
    def demand(self) -> Demand:
        tolerances = self.comparison.tolerances
        return Demand.SHOWN if tolerances and tolerances.strict else Demand.NO_SIGN_OF_BIAS

    @property
    def objection(self) -> str:
        """Why the verdict does not allow it; empty if it does."""
        return next(map(str, self.comparison.verdicts[NAME].against(self.demand)), "")


def _shown_instead(allowed: Choice, weaker: Iterator[Choice]) -> Choice:
    """A weaker setting that is shown to be safe and gains about as much, if there is one.

    `learned` often has one: its bias falls with the strength, but its gain only once weights stay
    negative.
    """
    for choice in weaker:
        if choice.gain < max((1 - _PRICE_OF_SHOWING) * allowed.gain, LEAST_GAIN):
            break
        if choice.comparison.outcome == Outcome.SHOWN:
            why = "a stronger one gains about the same, and is not shown to be safe"
            return replace(choice, why_weaker=why)
    return allowed


@dataclass(frozen=True)
class Chooser:
    loaded: Loaded  # whose variants are the candidates
    candidates: Mapping[str, dict[str, Any]]  # their keys
    measurer: Measurer
    doubts: Sequence[Doubt]  # that no setting can remove

    def _choice(self, keys: dict[str, Any]) -> Choice:
        method = validate(Variant, keys).method
        found = attempt(self.measurer, NAME, method, (method.resampler.name, AFTER_COLOUR))
        comparison = replace(found.comparison, title=self.loaded.study.title, doubts=self.doubts)
        return Choice(keys, found.tried, comparison)

    def strongest(self) -> Choice:
        """One that the verdict allows or, if no gain is allowed, the last one tried."""
        choices, why_weaker = (self._choice(keys | {"thin": True}) for keys in self._settings()), ""
        for choice in choices:
            if choice.gain < LEAST_GAIN:
                break
            if not choice.objection:
                allowed = replace(choice, why_weaker=why_weaker)
                if allowed.comparison.outcome == Outcome.SHOWN or self.doubts:
                    return allowed
                return _shown_instead(allowed, choices)
            setting = choice.tried.side.method.setting_in_words or " at full strength"
            why_weaker = f"the verdict objects{setting}: {choice.objection}"
            if choice.comparison.would_a_floor_help(NAME, choice.demand):
                self.measurer.session.warn(
                    f"the gain would be {choice.gain:.2f}{setting}; {FLOOR_WOULD_HELP}"
                )
            _log.info(f"trying a weaker setting, since {why_weaker}")
        return choice

    def _settings(self) -> Iterator[dict[str, Any]]:
        """From the strongest to the weakest. For a key without an end, a scan finds the first."""
        name = next(iter(self.candidates))
        dial = self.loaded.study.variants[name].resampler.scan_dial
        assert dial
        if not (start := dial.largest):
            scan = scan_variants(self.loaded, self.measurer)
            name = scan.best or name
            start = scan.sizes[name].largest_passing or min(scan.sizes[name].trials)
        return (self.candidates[name] | {dial.key: one} for one in weakening(start, dial.largest))

    def keeping(self, chosen: Choice, paths: Sequence[str]) -> Choice:
        """The same with as many of these histograms kept exact as their statistics allow."""
        wanted = [path for path in paths if path in chosen.comparison.filled_paths]
        kept = self._affordable(wanted)
        if kept:
            choice = self._choice(chosen.keys | {"keep": kept})
            enough = max((1 - _PRICE_OF_KEEPING) * chosen.gain, LEAST_GAIN)
            if choice.objection or choice.gain < enough:
                kept = []
            else:
                chosen = replace(choice, why_weaker=chosen.why_weaker)
        if len(kept) < len(wanted):
            self.measurer.session.warn(
                f"{len(kept)} of the analyses' {len(wanted)} filled histograms are kept exact. The "
                "others are judged only: they are profiles, or have too few events in their bins"
            )
        return chosen

    def _affordable(self, paths: Sequence[str]) -> list[str]:
        """Those with the most events in a bin come first."""
        booking, records = self.measurer.booking, self.measurer.dataset.sums.records
        histograms, prices = self.measurer.original.histograms, {}
        for path in paths:
            events, booked = histograms[path].bin_events, booking.histograms[path]
            if events is not None and events.any() and not booked.is_mean:
                filled, thin = (
                    np.count_nonzero(events),
                    events[events < CALIBRATING.fewest_in_a_sum].sum(),
                )
                size = booked.bins.stop - booked.bins.start
                shares = filled * booked.sums_per_bin / _KEPT_BINS, thin / _SPARED_RECORDS
                prices[path] = np.array(
                    [*np.divide(shares, records), size / CALIBRATING.most_kept_bins]
                )
        spent, kept = np.zeros(3), set()
        for path in sorted(prices, key=lambda path: prices[path].sum()):
            if np.all(spent + prices[path] <= 1):
                spent += prices[path]
                kept.add(path)
        return [path for path in paths if path in kept]
