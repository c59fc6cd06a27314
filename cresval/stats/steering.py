"""The constants that steer a verdict. The benchmarks that are named show them at work."""

from typing import NamedTuple


class _Judging(NamedTuple):
    """`benchmarks/verdicts.py false_alarms` counts how often these fail a sound sample."""

    default_bias: float = 0.33  # adds 5 % to an error
    worst_over_typical: float = 3  # single bins, if the root mean square of all is as allowed
    usual_floor: float = 0.3  # per cent: half an error of a typical bin at a million events
    confidence: float = 0.95  # of upper limits
    false_alarms: float = 0.05  # the chance that a sample within its tolerances fails
    kinds_of_tests: int = 6  # which share that: histograms, weights, three searches, too large
    known_bin: float = 3  # errors from zero, below which a share of a bin means little
    known_denominator: float = 5  # the same for dividing by it
    stale_noise: float = 5  # a ratio that changes so much more than it scattered has not followed
    negligible_change: float = 0.1  # in errors, below which nothing counts as stale
    error_growth: float = 1.5  # of a variation over the nominal's; chance gives up to 1.2
    most_unpaired: float = 0.05  # fewer digits move a few fingerprints, which only adds noise
    noise_limited: float = 0.8  # of the tolerance: a limit from noise alone that leaves no room

    @property
    def share(self) -> float:
        """Of the false alarms, for one kind of test."""
        return self.false_alarms / self.kinds_of_tests


class _Searching(NamedTuple):
    """The two wide searches, tuned for power with `benchmarks/verdicts.py least_bias`."""

    most_trained: int = 500_000  # records; more take longer and find no more
    fewest_trained: int = 100  # or there is no search
    split_chi2: float = 11  # over the noise, since trees that follow noise lose the test its power
    least_gain: float = 0.5  # a pull squared, below which a split does not matter
    trees: int = 30  # few and small, for the same reason
    leaves: int = 5
    rate: float = 0.2
    least_leaf: int = 300
    # The shares of the records below the edges; the outer bins are the tails.
    battery_bins: tuple[float, ...] = (0.04, 0.15, 0.32, 0.5, 0.68, 0.85, 0.96)
    battery_slices: tuple[float, ...] = (0.4, 0.8)
    battery_drawn: int = 30_000  # records, from which those edges are chosen


JUDGING, SEARCHING = _Judging(), _Searching()
