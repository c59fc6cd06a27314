"""Running a study: read once, then resample and fill for each variant."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

from cresval.analysis.booking import Booking
from cresval.analysis.filling import finish
from cresval.atomic import file_name
from cresval.errors import CresvalError
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import Session, open_session
from cresval.pipeline.inputs.dataset import Dataset, Extraction, OriginalWeights, Weights
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import Headers, read_headers
from cresval.pipeline.measuring.tally import tally
from cresval.pipeline.outputs.copies import write_events
from cresval.pipeline.outputs.paths import output_paths
from cresval.pipeline.regions.passes import Outcome, resample
from cresval.resampling.plugin import Resampler
from cresval.stats.comparison import ORIGINAL, Comparison, Side
from cresval.study.commands.resample import check_writable, warn_of_moved_weight
from cresval.study.file.loading import Loaded
from cresval.study.provenance import provenance

# The paper's three come first.
_COLOURS = ("#1f5fd0", "#2a9d3a", "#f08c00", "#c2185b", "#7b4fc9", "#00a0a8", "#8d5a3b", "#777777")


@dataclass(frozen=True)
class Measurer:
    """Turns the weights of a dataset into histograms and diagnostics."""

    session: Session
    dataset: Dataset
    booking: Booking
    variations: tuple[str, ...]  # those to fill
    headers: Headers
    unit_weight: float | None = None

    @property
    def unit(self) -> str:
        return "pb" if self.dataset.in_pb else "weight"

    def original(self, label: str = ORIGINAL, colour: str = "black") -> Side:
        if not self.dataset.sums.records:
            raise CresvalError(f"{self.dataset.sample.files[0]}: the sample has no events")
        side = self._side(self.dataset.name, OriginalWeights(), label, colour)
        return replace(side, moves=None, moved=None)

    def resampled(self, resampler: Resampler, label: str, colour: str) -> tuple[Side, Outcome]:
        outcome = resample(
            self.session, self.dataset, resampler, self.dataset.extraction.variations
        )
        side = replace(
            self._side(outcome.name, outcome.weights, label, colour),
            cells=outcome.cells,
            max_cell_size=getattr(resampler, "max_cell_size", None),
            regions=outcome.regions,
            border_seeds=outcome.border_seeds,
        )
        return side, outcome

    def discard(self, outcome: Outcome) -> None:
        """Free the disk of weights that are measured; the measurement stays, to resume from."""
        shutil.rmtree(self.session.scratch / outcome.name, ignore_errors=True)

    def _side(self, step: str, weights: Weights, label: str, colour: str) -> Side:
        found = tally(self.session, step, self.dataset, weights, self.variations, self.unit_weight)
        scales = tuple(name for name in self.variations if name in self.headers.scale_variations)
        return Side(
            label,
            colour,
            finish(self.booking, found.arrays, self.variations, scales, self.unit),
            found.sums.total,
            found.sums,
            found.arrays["spectrum"],
            found.classes,
            found.arrays["moves"],
            float(found.arrays["moved"]),
        )


def styles(loaded: Loaded) -> dict[str, tuple[str, str]]:
    """The label and colour of each variant."""
    variants = zip(loaded.study.variants.items(), cycle(_COLOURS))
    return {name: (own.label or name, own.colour or colour) for (name, own), colour in variants}


@contextlib.contextmanager
def open_study(
    loaded: Loaded, purpose: str, output: Path | None, resources: Resources, *, writes: bool = False
) -> Iterator[Measurer]:
    study, sample = loaded.study, loaded.sample()
    if not study.variants:
        raise CresvalError(f"{loaded.place} has no `variants`; `cresval init` writes an example")
    # What only changes the report or the verdict does not make finished steps stale.
    resamplers = tuple(variant.resampler for variant in study.variants.values())
    settings = sample, resamplers, study.analyses, study.own_objects, study.variations, writes
    with open_session(resources, output, purpose, sample.files, settings) as session:
        headers = read_headers(session, "headers", sample.files)
        filled = stored = loaded.variations(headers)
        if writes:
            check_writable(session, headers, filled)
            stored = headers.select(["all", *filled])
        booking = study.booking()
        wanted = Extraction(resamplers, stored, booking, study.own_objects, checksums=True)
        dataset = read_sample(session, "sample", sample, wanted)
        yield Measurer(session, dataset, booking, filled, headers)


def run(loaded: Loaded, output: Path | None, resources: Resources) -> Comparison:
    """Events are written only if there is an `output` folder."""
    study, files = loaded.study, loaded.sample().files
    targets = {
        name: output_paths(files, output / "events" / file_name(name), None)
        for name in study.written_variants
        if output
    }
    with open_study(loaded, "study", output, resources, writes=bool(targets)) as measurer:
        session, dataset = measurer.session, measurer.dataset
        original, variants = measurer.original(), {}
        for name, style in styles(loaded).items():
            variants[name], outcome = measurer.resampled(study.variants[name].resampler, *style)
            if name in targets:
                written = write_events(
                    session, outcome.name, dataset, outcome.weights, targets[name]
                )
                warn_of_moved_weight(session, dataset, written)
            elif not targets:
                measurer.discard(outcome)
        return Comparison(
            study.title,
            original,
            variants,
            study.tolerances,
            measurer.unit,
            study.paper,
            warnings=session.warnings,
            provenance=provenance(loaded, session, [dataset]),
        )
