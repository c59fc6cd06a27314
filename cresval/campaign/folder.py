"""The folder that `merge` fills: the final weights of each job, and the list of the jobs."""

import importlib.util
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval.campaign.frames import FrameFile, writing_frames
from cresval.errors import CresvalError
from cresval.formats.columnar.weight_table import write_table
from cresval.formats.marks import Mark
from cresval.formats.weights import CHECK_WEIGHT
from cresval.numerics.arrays import Floats, Ints
from cresval.system.atomic import file_name, write_text

CAMPAIGN_FORMAT = 1
_TABLE_KINDS = {"uproot": "root", "pyarrow": "parquet"}


@dataclass(frozen=True)
class JobWeights:
    """A row for each record that the job wrote, in the unit of its file."""

    job: str
    names: Sequence[str]  # the nominal weight's, and the variations'
    numbers: Ints  # of the events, as they were generated
    weights: Floats  # (records, names)
    check: Floats


def table_kind() -> str | None:
    """That of the friend tables, if any library for them is installed."""
    return next(
        (kind for name, kind in _TABLE_KINDS.items() if importlib.util.find_spec(name)), None
    )


@dataclass(frozen=True)
class CampaignFolder:
    path: Path

    @property
    def _index(self) -> Path:
        return self.path / "campaign.json"

    def _weights(self, job: str) -> Path:
        return self.path / "weights" / f"{file_name(job)}.weights"

    def _table(self, job: str, kind: str) -> Path:
        return self.path / "friends" / f"{file_name(job)}.weights.{kind}"

    def index(self) -> dict[str, Any]:
        try:
            index: dict[str, Any] = json.loads(self._index.read_bytes())
            if index["format"] != CAMPAIGN_FORMAT:
                raise CresvalError(
                    f"{self._index} has format {index['format']}, which needs a later cresval"
                )
            return index | {"jobs": dict(index["jobs"])}
        except (OSError, ValueError, KeyError, TypeError):
            raise CresvalError(
                f"{self._index} is missing, or is not from `campaign merge`"
            ) from None

    def earlier_files(self, model: str, jobs: Sequence[str]) -> list[Path]:
        """Those of an earlier merge of this campaign. Anything else in their way is refused."""
        index = self.index() if os.path.lexists(self._index) else {"model": model, "jobs": {}}
        if index["model"] != model:
            raise CresvalError(
                f"{self.path} has the weights of another model's campaign; choose another folder"
            )
        for job in jobs:
            for path in () if job in index["jobs"] else self._files(job):
                if os.path.lexists(path):
                    raise CresvalError(f"{path} would be replaced; choose another folder")
        return [path for job in index["jobs"] for path in self._files(job)]

    def _files(self, job: str) -> list[Path]:
        return [self._weights(job), *(self._table(job, kind) for kind in _TABLE_KINDS.values())]

    def write_index(self, **contents: Any) -> None:
        from cresval.report.summary import json_text

        write_text(self._index, json_text({"format": CAMPAIGN_FORMAT, **contents}))

    def write_job(self, found: JobWeights, mark: Mark) -> None:
        with writing_frames(self._weights(found.job), "weights", sync=False) as writer:
            arrays = {"numbers": found.numbers, "weights": found.weights, "check": found.check}
            writer.add({"job": found.job, "names": list(found.names)}, arrays)
        if kind := table_kind():
            path, rows = (
                self._table(found.job, kind),
                np.vstack([found.weights.T, found.check, found.numbers]),
            )
            write_table(
                path,
                path,
                [*found.names[1:], CHECK_WEIGHT, "event_number"],
                {"job": found.job},
                mark,
                [rows],
            )

    def read_job(self, job: str) -> JobWeights:
        about, arrays = FrameFile(self._weights(job), "weights").first
        return JobWeights(
            about["job"], about["names"], arrays["numbers"], arrays["weights"], arrays["check"]
        )
