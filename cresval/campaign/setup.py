"""What all steps of a campaign must agree on. The model has it, and every ledger repeats it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.analysis.booking import Booking
from cresval.campaign.frames import Frame
from cresval.description.description import Description
from cresval.description.features import features_named
from cresval.description.stage import Stage
from cresval.errors import CresvalError
from cresval.formats.batch import Particles
from cresval.formats.weights import WeightNames
from cresval.pipeline.inputs.extraction import checksum
from cresval.study.file.loading import Loaded, load_study

_OF_PARTICLES = "offsets", "pids", "momenta", "ancestry"


@dataclass(frozen=True)
class Setup:
    keys: dict[str, Any]  # of a study; users' code stands in them as the paths of its files
    checksums: dict[str, str]  # of those files
    stage: Stage
    features: list[str]
    weights: list[str]  # all names of the pilot's files
    nominal: str
    variations: list[str]
    seed: int
    neglected: list[str]
    probed: Particles | None  # on which Rivet's analyses are tried out, so that all book alike

    def frame(self) -> Frame:
        about = {key: value for key, value in vars(self).items() if key != "probed"}
        probed = self.probed
        return Frame(
            about, {} if probed is None else {name: getattr(probed, name) for name in _OF_PARTICLES}
        )

    @classmethod
    def of(cls, frame: Frame) -> "Setup":
        arrays = [frame.arrays.get(name, np.empty(0)) for name in _OF_PARTICLES]
        offsets, pids, momenta, ancestry = arrays
        return cls(
            **frame.about,
            probed=Particles(offsets, pids, momenta, ancestry) if len(offsets) else None,
        )

    @property
    def description(self) -> Description:
        return Description(features_named(self.features), self.stage)

    @property
    def names(self) -> WeightNames:
        return replace(WeightNames.of(self.weights), nominal=self.weights.index(self.nominal))

    def load(self, stored_in: Path, **changes: Any) -> tuple[Loaded, Booking]:
        """Users' code must be where it was, or beside the file that the setup is `stored_in`."""
        keys = self.keys | {"stage": self.stage}
        for key in ("analyses", "features"):
            keys[key] = [self._located(reference, stored_in) for reference in keys[key]]
        loaded = load_study(keys, None, changes, without_sample=True)
        return loaded, loaded.study.booking(self.probed)

    def _located(self, reference: str, stored_in: Path) -> str:
        old = next((path for path in self.checksums if reference.startswith(f"{path}:")), None)
        if old is None:
            return reference
        for path in (Path(old), stored_in.absolute().with_name(Path(old).name)):
            if path.is_file() and checksum(path) == self.checksums[old]:
                return f"{path}{reference.removeprefix(old)}"
        raise CresvalError(
            f"{stored_in} needs {old} as it was at `campaign train`; put that version there, or "
            f"beside {stored_in.name}"
        )
