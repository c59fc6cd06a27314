"""A job's ledger: the setup, frames with what is needed of every generated event, and a summary."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cresval.analysis.booking import Entries
from cresval.campaign.frames import Frame, FrameFile, FrameWriter
from cresval.campaign.likeness import Traits
from cresval.campaign.setup import Setup
from cresval.description.features import BUILT_IN
from cresval.formats.sketch import Sketch
from cresval.formats.sums import WeightSums
from cresval.formats.totals import FileTotals
from cresval.numerics.arrays import Floats
from cresval.objects.points import Points
from cresval.pipeline.inputs.extraction import CLASSES
from cresval.scratch.segment import Columns, joined_columns

# Events in a frame. Fewer would pack worse.
_FRAME = 1000
_AS_THEY_ARE = "weights", "variations", "stays", "outline", "kinematics"
_LARGEST = float(np.finfo(np.float16).max)
_SKETCHED = 64


def filter_sums(weights: Floats) -> dict[str, float]:
    """What ATLAS and CMS book of the events before a filter and after it."""
    positive, negative = weights[weights > 0], weights[weights < 0]
    return {
        "positive_events": len(positive),
        "negative_events": len(negative),
        "sum_positive_weights": float(positive.sum()),
        "sum_negative_weights": float(negative.sum()),
        "sum_squared_weights": float((weights**2).sum()),
    }


@dataclass(frozen=True)
class Summary:
    job: str
    model: str  # its digest
    layout: str  # of the booking
    totals: FileTotals
    written: int  # records; a last one without weight may carry the cross section
    generated: dict[str, float]  # see `filter_sums`
    kept: dict[str, float]
    traits: Traits

    def plain(self) -> dict[str, Any]:
        about = {
            key: getattr(self, key)
            for key in ("job", "model", "layout", "written", "generated", "kept")
        }
        stated = {key: getattr(self.totals, key) for key in ("cross_section", "error", "trials")}
        return (
            about
            | stated
            | {"sums": asdict(self.totals.sums), "weighted_events": self.traits.events}
        )

    @classmethod
    def of(cls, frame: Frame) -> "Summary":
        about, arrays = frame
        stated = {key: about[key] for key in ("cross_section", "error", "trials")}
        totals = FileTotals(WeightSums(**about["sums"]), sketch=Sketch(arrays["sketch"]), **stated)
        traits = Traits(about["weighted_events"], arrays["trait_sums"], arrays["trait_squares"])
        sums = about["written"], about["generated"], about["kept"]
        return cls(about["job"], about["model"], about["layout"], totals, *sums, traits)


class LedgerWriter:
    def __init__(self, writer: FrameWriter, setup: Setup) -> None:
        self._writer, self._features = writer, setup.features
        self._held: list[Columns] = []
        writer.add(*setup.frame())

    def add(self, columns: Columns) -> None:
        self._held.append(columns)
        if sum(len(one.weights) for one in self._held) >= _FRAME:
            self._flush()

    def _flush(self) -> None:
        columns, self._held = joined_columns(self._held), []
        given, entries, classes = columns.arrays(), columns.entries, columns.points[CLASSES]
        assert entries
        absent = np.full(len(columns.weights), np.nan, np.float32)
        built_in, users = (
            np.array(
                [columns.features.get(n, absent) for n in self._features if (n in BUILT_IN) == kind]
            )
            for kind in (True, False)
        )
        arrays = {name: given[name] for name in _AS_THEY_ARE} | {
            # The filter has rounded these two already.
            "chances": given["chances"].astype(np.float32),
            "factors": given["factors_of_filter"].astype(np.float32),
            "number_steps": np.diff(given["event_numbers"], prepend=0),
            "features": np.clip(built_in, -_LARGEST, _LARGEST).astype(np.float16),
            "user_features": users,
            "class_types": classes.types,
            "class_counts": classes.counts.T,
            "entry_counts": entries.counts,
            "entry_bins": entries.bins,
            "entry_factors": entries.factors,
        }
        self._writer.add({}, arrays)

    def finish(self, summary: Summary) -> None:
        if self._held:
            self._flush()
        traits, sketch = summary.traits, summary.totals.sketch.hashes[:_SKETCHED]
        arrays = {"sketch": sketch, "trait_sums": traits.sums, "trait_squares": traits.squares}
        self._writer.add(summary.plain(), arrays)


def read_events(path: Path, features: list[str]) -> Iterator[Columns]:
    for about, arrays in islice(FrameFile(path, "ledger").frames(), 1, None):
        if about:  # the summary
            return
        columns = Columns(
            **{name: arrays[name] for name in _AS_THEY_ARE},  # type: ignore[arg-type]
            event_starts=np.ones(len(arrays["weights"]), bool),
            chances=arrays["chances"].astype(float),
            factors_of_filter=arrays["factors"].astype(float),
            event_numbers=np.cumsum(arrays["number_steps"]),
        )
        rows = [*arrays["features"].astype(np.float32), *arrays["user_features"]]
        columns.features = dict(zip(features, rows, strict=True))
        counts, nothing = np.ascontiguousarray(arrays["class_counts"].T), np.empty(0)
        columns.points[CLASSES] = Points(arrays["class_types"], counts, np.empty((0, 0)))
        entered = arrays["entry_counts"], arrays["entry_bins"]
        columns.entries = Entries(*entered, nothing, nothing, arrays["entry_factors"])
        yield columns
