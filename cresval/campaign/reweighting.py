"""Putting a campaign's final weights into the events of one job."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from cresval.campaign.folder import CampaignFolder, JobWeights
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.hepmc.filtering import Choice, filter_hepmc
from cresval.formats.marked_files import last_mark
from cresval.formats.marks import Treatment
from cresval.formats.probe import Probe
from cresval.formats.source import ReadOptions
from cresval.formats.weights import WeightNames
from cresval.pipeline.inputs.sample import PathLike, find_files

_HEAD_BYTES = 2**20
_ATTRIBUTE = re.compile(rb'^A cresval_(model|job) (".*")$', re.MULTILINE)


def reweight(merged: PathLike, source: PathLike, output: PathLike) -> dict[str, Any]:
    """Write a job's events again, with the campaign's final weights.

    Parameters
    ----------
    merged
        The folder that `merge` wrote.
    source
        The events that `filter` wrote, or an earlier `reweight`. Their mark names the job.
    output
        The file to write; `-` is standard output.

    Returns
    -------
    dict
        The mark of the new file, with its counts and sums.
    """
    folder, (path, *others), target = CampaignFolder(Path(merged)), find_files(source), Path(output)
    if others or not path.is_file():
        raise CresvalError(f"{source} must be one file, since the mark at its end names the job")
    index, (model, job) = folder.index(), _model_and_job(path)
    if not index["finished"]:
        raise CresvalError(f"the merge in {folder.path} did not finish; run it again")
    if model != index["model"]:
        raise CresvalError(f"{path} was filtered with another model than the jobs in {folder.path}")
    if job not in index["jobs"]:
        raise CresvalError(
            f"{path} is of the job '{job}', whose ledger is not in {folder.path}; "
            "merge again with it, or leave the job out"
        )
    if target.is_file() and ((mark := last_mark(target)) is None or mark.entries.get("job") != job):
        raise CresvalError(
            f"{target} is there already and is not of the job '{job}', so it would be lost"
        )
    final = _FinalWeights(folder.read_job(job), path)
    entries = {"model": model, "job": job, "merge": index["merge"], "weights": "final"}
    treatment, options = (
        Treatment("campaign reweight", entries),
        ReadOptions(independent_records=True),
    )
    done = filter_hepmc(path, target, final.choose, treatment, appends_check=False, options=options)
    if not final.is_used_up:
        if target.is_file():
            target.unlink()
        raise final.mismatch()
    return done.mark.plain()


def _model_and_job(path: Path) -> tuple[str, str]:
    """From the mark or, where a `Filter` has had its events written, from the run's attributes."""
    mark = last_mark(path)
    entries = dict(mark.entries) if mark else {}
    if not mark:
        with contextlib.ExitStack() as stack:
            head = Probe(path, ReadOptions(), stack).stream.read(_HEAD_BYTES)
        entries = {
            key.decode(): json.loads(text.replace(b"\\\\", b"\\"))
            for key, text in _ATTRIBUTE.findall(head)
        }
    if not {"model", "job"} <= entries.keys():
        raise CresvalError(
            f"{path} bears no mark of `campaign filter`; for files that were made "
            "from its output, use the friend tables"
        )
    return entries["model"], entries["job"]


class _FinalWeights:
    def __init__(self, found: JobWeights, path: Path) -> None:
        self._found, self._path, self._done = found, path, 0

    @property
    def is_used_up(self) -> bool:
        return self._done == len(self._found.check)

    def mismatch(self) -> CresvalError:
        return CresvalError(
            f"{self._path}, from record {self._done + 1} on: these are not the events that the "
            f"ledger of '{self._found.job}' lists. Was the job run twice, with other events?"
        )

    def choose(self, batch: Batch, names: WeightNames) -> Choice:
        rows, weights = slice(self._done, self._done + len(batch)), batch.weights.copy()
        check = self._found.check[rows]
        # No two events have the same chance, so the check weight identifies them.
        if (
            names.check is None
            or len(check) != len(batch)
            or not np.allclose(weights[:, names.check], check, 1e-5, 0)
        ):
            raise self.mismatch()
        weights[:, names.columns(self._found.names)] = self._found.weights[rows]
        self._done = rows.stop
        return Choice(np.ones(len(batch), bool), weights)
