"""The constants that steer learning, calibration and thinning, and the benchmarks behind them."""

from typing import NamedTuple


class _Learning(NamedTuple):
    """`benchmarks/learned.py` shows what these achieve."""

    fewest_events: int = 1000  # to learn much from
    one_job: int = 10_000  # events; a lone file of no more may be one of many
    vouched_for: int = 100_000  # events, beyond which an unseen bias can exceed the errors
    most_for_three_folds: int = 100_000  # three train on more of a sample; two cost half as much
    most_trained: int = 2_000_000  # records for one learner, which keeps the time linear
    least_trained: int = 10_000  # however small the memory budget
    most_for_trees: int = 250_000  # beyond which the network carries the blend
    wide_spread: float = 0.5  # of ln abs(w), beyond which light events need more emphasis
    too_biased: float = 0.1  # a bias² beyond this lowers the strength,
    aimed_at: float = 0.05  # to leave this
    plane_over_typical: float = 100  # a plane's bias² spreads over ten bins, in few histograms
    pair_false_alarms: float = 1e-5  # for each pair of features; a sample has some two thousand
    most_pairs: int = 8  # that get a plane in one turn
    turns: int = 3


class _Calibrating(NamedTuple):
    """Each sum adds a little noise to all others, so their number follows the sample's size."""

    drawn: int = 100_000  # records, from which knots and edges are chosen
    steps: int = 4  # between the knots of any feature, at `at_records`
    more_if_decisive: int = 14  # for one that alone decides the sign
    plane_steps: int = 3
    most_plane_steps: int = 12
    at_records: int = 40_000
    largest_growth: float = 5  # at five million records; the equations take its cube in time
    records_per_step: int = 400  # at least, or a knot would follow noise
    fewest_in_a_sum: int = 20  # the records of an exact sum that has fewer keep their weights
    most_kept_bins: int = 4000  # the equations take their cube in time
    rare_per_feature: int = 100  # the largest of each pT and mass keep their weights,
    rare_share: float = 0.004  # but no more than this share, which costs 1 % of a gain of 3


class _Thinning(NamedTuple):
    """`benchmarks/learned.py files` shows the Σw² and the true scatter that these leave."""

    # Where the mean sign is near 0, a weight of 1 / μ would make rare spikes. It counts as at least
    least_share_of_mean: float = 0.4  # this share of the whole sample's,
    least_factor: float = 0.02  # and in no case as less than this
    least_chance: float = (
        0.05  # a weight that has nearly cancelled may have variations that have not
    )
    allowance: float = 0.05  # of the variance, for dropping records far lighter than the rest
    fewest_left: int = 100  # in each sum, or half: a few heavy events may set its variance
    least_freedom: float = 0.02  # in the calibration, of records that are sure to stay
    tail_step: float = 1.2  # between guarded knots in a tail, which a generator may have filled,
    tail_reach: float = 10  # up to this many times the outermost usual knot


class _Varying(NamedTuple):
    """`benchmarks/weights.py` shows how variations of many shapes fare with these."""

    like_nominal: float = 0.8  # from this likeness on, a variation gets the whole calibration
    largest_change: float = 0.5  # of one value by that calibration, so that its sign stays
    slack: float = 2  # a ratio may be so many times its usual size before thinning heeds it
    dominant_share: float = 0.003  # of a variation's Σw²: a record with more keeps its weights
    stiff_below: float = 0.2  # of the ratios' variance: with less room they cannot meet a total,
    most_stiff: int = 100  # so the nominal weights do, for so many variations
    records_per_stiff: int = 100
    costly_share: float = 0.1  # of the records left: a variation that keeps more is named


LEARNING, CALIBRATING, THINNING, VARYING = _Learning(), _Calibrating(), _Thinning(), _Varying()
