"""Filtering the events of one job: from HepMC text, or one `GenEvent` at a time."""

import contextlib
import json
import logging
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from cresval.campaign.job import Job, open_job
from cresval.errors import CresvalError
from cresval.formats.gaps import Gaps
from cresval.formats.hepmc.file import open_pyhepmc
from cresval.formats.hepmc.filtering import filter_hepmc
from cresval.formats.marked_files import last_mark
from cresval.formats.totals import FileTotals
from cresval.formats.weights import CHECK_WEIGHT
from cresval.pipeline.inputs.sample import PathLike

_log = logging.getLogger("cresval")
_EVENTS = Path("the events")


def filter(
    model: PathLike, source: PathLike, output: PathLike, *, job: str, ledger: PathLike
) -> dict[str, Any]:
    """Write the events of one job that stay, and its ledger.

    Parameters
    ----------
    model
        The file that `train` wrote.
    source
        HepMC text, compressed or not; `-` is standard input.
    output
        For the events that stay, with provisional weights and the check weight; `-` is
        standard output.
    job
        A name that no other job of the campaign has. It sets the random numbers.
    ledger
        The file to write for `merge`.

    Returns
    -------
    dict
        The ledger's summary, with the counts and sums of the events `generated` and `kept`.
    """
    source, target, ledger = Path(source), Path(output), Path(ledger)
    if target.resolve() in (ledger.resolve(), Path(model).resolve()):
        raise CresvalError(f"{target} cannot be both the output and the ledger or the model")
    if target.is_file() and ((mark := last_mark(target)) is None or mark.entries.get("job") != job):
        raise CresvalError(
            f"{target} is there already and is not of the job '{job}', so it would be lost"
        )
    name = "standard input" if str(source) == "-" else str(source)
    with open_job(Path(model), job, ledger, name) as running:
        done = filter_hepmc(
            source, target, running.choose, running.treatment, options=running.reading
        )
        for remark in done.remarks:
            _log.warning(f"{name} {remark}")
        done.totals.warn_of_reading(source, _log.warning)
        assert done.mark.after
        return running.finish(done.totals, done.mark.after.records).plain()


class Filter:
    """Filters one `pyhepmc.GenEvent` at a time, inside a `with` block.

    The ledger appears when the block ends without an error. Each event takes some milliseconds,
    so `filter` on a pipe is far quicker.

    Parameters
    ----------
    model
        The file that `train` wrote.
    job
        A name that no other job of the campaign has.
    ledger
        The file to write for `merge`.
    """

    def __init__(self, model: PathLike, *, job: str, ledger: PathLike) -> None:
        self._opening = open_job(Path(model), job, Path(ledger), str(_EVENTS))
        self._stack, self._totals, self._gaps = contextlib.ExitStack(), FileTotals(), Gaps()
        self._job: Job | None = None
        self._written, self._run_info = 0, None

    def __enter__(self) -> Self:
        self._job = self._stack.enter_context(self._opening)
        self._stack.push(self._finish)
        return self

    def _finish(self, kind: type[BaseException] | None, *_: object) -> None:
        job, self._job = self._job, None
        if job and kind is None:
            self._totals.doubt_trials()
            job.finish(self._totals, self._written)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def keep(self, event: Any) -> bool:
        """Whether the event stays. If so, it gets its provisional weights and the check weight.

        Parameters
        ----------
        event
            The next event of the job.
        """
        if self._job is None:
            raise CresvalError("a Filter works only inside its `with` block")
        with contextlib.ExitStack() as stack:
            file = open_pyhepmc(_EVENTS, [event], self._job.reading, stack)
            if self._job.reading.nominal:
                file.choose_nominal(self._job.reading.nominal)
            (batch,) = (one for one in file.batches() if len(one))
        names = file.names
        choice = self._job.choose(batch, names)
        self._totals.extend(FileTotals.of_batch(batch, names))
        weights = choice.weights
        if names.trials is not None:
            weights[:, names.trials] = self._gaps.trials(
                weights[:, names.trials], batch.event_starts, choice.keep
            )
        if not choice.keep.all():
            return False
        event.run_info = self._run_info = self._run_info or self._new_run_info(
            event, list(names.names)
        )
        event.weights = np.append(weights, np.asarray(choice.check)).tolist()
        self._written += 1
        return True

    def _new_run_info(self, event: Any, names: list[str]) -> Any:
        """The generator goes on using the old one, which must keep its names."""
        import pyhepmc

        assert self._job
        info = pyhepmc.GenRunInfo()
        info.weight_names = [*names, CHECK_WEIGHT]
        if event.run_info is not None:
            info.tools = list(event.run_info.tools)
        for key, value in self._job.treatment.entries.items():
            info.attributes[f"cresval_{key}"] = json.dumps(value)
        return info
