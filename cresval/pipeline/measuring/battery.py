"""Sorting the records of a sample into the bins of the battery."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.battery import Battery
from cresval.description.outline import Outline
from cresval.numerics.additive import total
from cresval.numerics.arrays import Array, Ints
from cresval.numerics.chance import Purpose, uniform
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights
from cresval.stats.battery import battery_views
from cresval.stats.steering import SEARCHING
from cresval.stats.window_search import CODES, Views, ViewSums


@dataclass(frozen=True)
class BinnedBattery:
    battery: Battery
    views: Views

    def bins(self, outline: Outline) -> Array:
        return self.views.bins(
            self.battery.codes(outline, [axis.column for axis in self.views.axes])
        )


def bin_battery(
    session: Session, dataset: Dataset, battery: Battery
) -> tuple[BinnedBattery, ViewSums]:
    """Also gives the sums of the original."""
    groups, share = groups_of(dataset.segments, 16), SEARCHING.battery_drawn / dataset.sums.records
    items = [(battery, share, group) for group in groups]
    counts = total(
        session.run("filling", f"{dataset.name}/battery-edges", _count, items, at_once=4)
    )
    binned = BinnedBattery(battery, battery_views(battery.variables, battery.slicers, counts))
    fills = [(binned, group) for group in groups]
    return binned, total(session.run("filling", f"{dataset.name}/battery", _fill, fills, at_once=4))


def _count(item: tuple[Battery, float, Sequence[Segment]], _threads: int) -> Ints:
    battery, share, segments = item
    drawn = [
        one.outline().table[:, uniform(0, Purpose.DRAWING, one.first_record, one.records) < share]
        for one in segments
    ]
    codes = battery.codes(Outline(np.hstack(drawn)))
    return np.array([np.bincount(row, minlength=CODES) for row in codes]).reshape(-1, CODES)


def _fill(item: tuple[BinnedBattery, Sequence[Segment]], _threads: int) -> ViewSums:
    binned, segments = item

    def fill(segment: Segment) -> ViewSums:
        places, weights = binned.bins(segment.outline()), OriginalWeights().nominal(segment)
        return binned.views.fill(segment.events(), np.arange(len(weights)), places, weights)

    return total(map(fill, segments))
