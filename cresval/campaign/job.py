"""One job of a campaign: deciding which events stay, and noting all of them in its ledger."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cresval.campaign.frames import FrameFile, FrameWriter, writing_frames
from cresval.campaign.ledger import LedgerWriter, Summary, filter_sums
from cresval.campaign.likeness import Traits, beams_differ, beams_of
from cresval.campaign.model_file import ModelFile
from cresval.description.outline import Outline
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.hepmc.filtering import Choice
from cresval.formats.marks import Treatment
from cresval.formats.source import ReadOptions
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Array, Floats, quotients
from cresval.numerics.chance import Purpose, uniform
from cresval.pipeline.inputs.extraction import columns_of

# In standard deviations. A job has some hundred tries, and a campaign many thousand jobs.
_UNLIKE = 8
_LONGEST_NAME = 200


class Job:
    def __init__(self, model: Path, name: str, source: str, writer: FrameWriter) -> None:
        """`source` is for messages."""
        self._file, self._name, self._source = ModelFile.read(model), name, source
        setup = self._file.setup
        loaded, self._booking = setup.load(model)
        self._wanted = loaded.study.extraction(
            tuple(setup.variations), self._booking, describes=True
        )
        self._ledger = LedgerWriter(writer, setup)
        self._seed = int.from_bytes(hashlib.sha256(name.encode(errors="surrogateescape")).digest())
        self._records, pilot = 0, self._file.pilot.traits
        self._traits = Traits(0, 0 * pilot.sums, 0 * pilot.squares)
        self._generated, self._kept = filter_sums(np.empty(0)), filter_sums(np.empty(0))

    @property
    def treatment(self) -> Treatment:
        entries = {"model": self._file.digest, "job": self._name, "weights": "provisional"}
        return Treatment("campaign filter", entries)

    @property
    def reading(self) -> ReadOptions:
        setup = self._file.setup
        is_usual = WeightNames.of(setup.weights).nominal_name == setup.nominal
        return ReadOptions(independent_records=True, nominal=None if is_usual else setup.nominal)

    def choose(self, batch: Batch, names: WeightNames) -> Choice:
        model, pilot = self._file.model, self._file.pilot
        if not self._records:
            self._check_start(batch, names)
        columns = columns_of(batch, names, self._wanted)
        features = model.description.table(columns.features, len(batch))
        self._check_traits(features, columns.weights)
        assert columns.outline is not None
        table = np.column_stack([columns.weights, columns.variations.T]) * pilot.factor
        # Rounded as the ledger will have them, so that the draw is made with that very chance.
        factors, chances = (
            one.astype(np.float32).astype(float)
            for one in model.apply(features, Outline(columns.outline), table)
        )
        stays = uniform(self._seed, Purpose.THINNING, self._records, len(batch)) < chances
        columns.chances, columns.stays, columns.factors_of_filter = chances, stays, factors
        columns.event_numbers = batch.event_numbers
        self._ledger.add(columns)
        self._records += len(batch)
        weights, over_chance = batch.weights.copy(), quotients(stays, chances)
        changed = [names.nominal, *names.columns(self._wanted.variations)]
        weights[:, changed] *= (factors * over_chance)[:, None]
        for sums, more in (
            (self._generated, columns.weights),
            (self._kept, weights[:, names.nominal]),
        ):
            for key, value in filter_sums(more).items():
                sums[key] += value
        return Choice(stays, weights, columns.weights * over_chance)

    def _check_start(self, batch: Batch, names: WeightNames) -> None:
        if names.check is not None:
            raise CresvalError(f"{self._source} has a check weight, so it has been thinned already")
        if difference := self._file.setup.names.difference(names):
            raise self._unlike(f"its weights are not the pilot's: {difference}")
        if beams_differ(beams := beams_of(batch.particles), theirs := self._file.pilot.beams):
            ours, usual = (
                " on ".join(f"{energy:g} GeV ({pid})" for pid, energy in one)
                for one in (beams, theirs)
            )
            raise self._unlike(f"its beams are {ours}, and the pilot's {usual}")

    def _check_traits(self, features: Array, weights: Floats) -> None:
        model = self._file.model
        self._traits += Traits.of(model.learners.encoding, features, weights)
        sigmas, what = self._traits.oddest(self._file.pilot.traits, model.description)
        if sigmas > _UNLIKE:
            raise self._unlike(
                f"its first {self._traits.events:,} events differ by {sigmas:.0f}σ in {what}"
            )

    def _unlike(self, why: str) -> CresvalError:
        return CresvalError(
            f"{self._source} is unlike the model's pilot: {why}. Another process, energy, unit or "
            "set of weights needs a model and a campaign of its own"
        )

    def finish(self, totals: FileTotals, written: int) -> Summary:
        if not self._records:
            raise CresvalError(f"{self._source} has no events")
        if totals.marks:
            raise CresvalError(
                f"{self._source} was written by {totals.marks[-1]}; give the generator's events"
            )
        sums = self._generated, self._kept
        summary = Summary(
            self._name,
            self._file.digest,
            self._booking.layout,
            totals,
            written,
            *sums,
            self._traits,
        )
        self._ledger.finish(summary)
        return summary


@contextlib.contextmanager
def open_job(model: Path, name: str, ledger: Path, source: str) -> Iterator[Job]:
    """The ledger appears only if the block succeeds, after it has called `finish`."""
    if not 0 < len(name) <= _LONGEST_NAME:
        raise CresvalError(f"a job's name must have 1 to {_LONGEST_NAME} characters")
    if str(ledger) == "-":
        raise CresvalError("the ledger must be a file")
    with writing_frames(ledger, "ledger") as writer:
        if ledger.exists():
            if (other := Summary.of(FrameFile(ledger, "ledger").last).job) != name:
                raise CresvalError(
                    f"{ledger} is the ledger of the job '{other}', and would be lost"
                )
            # That of an earlier try would not speak for the events that are about to be written.
            ledger.unlink()
        yield Job(model, name, source, writer)
