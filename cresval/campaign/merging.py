"""The final weights of a campaign, from all its ledgers, and the verdict on them."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.campaign.folder import CampaignFolder, JobWeights, table_kind
from cresval.campaign.frames import FrameFile
from cresval.campaign.gathering import Ledger, gather, odd_jobs, open_ledgers
from cresval.campaign.ledger import Summary
from cresval.campaign.setup import Setup
from cresval.errors import CresvalError
from cresval.formats.marks import Mark, Treatment
from cresval.formats.sums import WeightSums
from cresval.numerics.arrays import Floats, offsets_of, quotients
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.inputs.normalisation import stated_error
from cresval.pipeline.inputs.sample import PathLike, find_files
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.trying import try_method
from cresval.report.folder import refuse_foreign_files, withdraw_report
from cresval.resampling.presets import overlay
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights, table_of
from cresval.stats.comparison import AFTER_COLOUR
from cresval.stats.side import MethodFacts
from cresval.stats.steering import JUDGING
from cresval.study.results import Results
from cresval.study.running import with_record

FINAL, PROVISIONAL = "final", "provisional"
_PROVISIONAL_COLOUR = "#f08c00"
_KEYS = ("title", "tolerances", "variations", "figures", "worst_figures", "costs", "rivet")
_SUMS = ("Σw generated", "Σw provisional", "Σw final", "Σw² generated", "Σw² final")


class _ProvisionalWeights(OriginalWeights):
    def _factors(self, segment: Segment) -> Floats:
        drawn = segment.drawn()
        assert drawn
        return drawn.factors * quotients(drawn.stays, drawn.chances)

    def nominal(self, segment: Segment) -> Floats:
        return super().nominal(segment) * self._factors(segment)

    def variations(self, segment: Segment) -> Floats:
        return super().variations(segment) * self._factors(segment)


def merge(
    ledgers: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    resources: Resources | None = None,
    **keys: Any,
) -> Results:
    """Make the final weights of a campaign from its ledgers, and judge them.

    Parameters
    ----------
    ledgers
        Files, patterns or folders.
    output
        The folder for the weights and the report. An earlier merge there is replaced.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        A study's `title`, `tolerances`, `variations`, `figures`, `costs` and `rivet`.

    Returns
    -------
    Results
        With the variants `final`, which decides the outcome, and `provisional`.
    """
    for key in keys.keys() - _KEYS:
        raise CresvalError(f"`merge` takes no `{key}`; it takes {', '.join(_KEYS)}")
    paths, folder, resources = (
        find_files(ledgers),
        CampaignFolder(Path(output)),
        resources or Resources(),
    )
    if not paths:
        raise CresvalError("no ledgers are given")
    refuse_foreign_files(folder.path)
    first = FrameFile(paths[0], "ledger")
    setup, model = Setup.of(first.first), Summary.of(first.last).model
    variant = {
        "resampler": "learned",
        "thin": True,
        "seed": setup.seed,
        "neglect_weights": setup.neglected,
    }
    defaults = {
        "title": "A campaign",
        "worst_figures": 2,
        "tolerances": {"bias_floor": JUDGING.usual_floor},
    }
    loaded, booking = setup.load(paths[0], variants={FINAL: variant}, **overlay(defaults, keys))
    loaded = loaded.with_default_tolerances()
    study, headers = loaded.study, Headers(setup.names, {})
    with open_session(
        resources, folder.path, "merge", paths, (booking.identity, study.measuring)
    ) as session:
        found = open_ledgers(session, paths, booking.layout)
        jobs = {one.summary.job: _about(one.summary) for one in found}
        folder.earlier_files(model, list(jobs))
        for warning in odd_jobs(found, setup):
            session.warn(warning)
        method = study.variants[FINAL].method
        wanted = study.extraction(
            tuple(setup.variations), booking, (method.resampler,), describes=True
        )
        dataset = gather(session, found, setup, wanted)
        measurer = Measurer(
            session, dataset, booking, loaded.variations(headers), headers, study.tolerances
        )
        if not dataset.sums.negative_records:
            raise CresvalError("no weight of these jobs is negative; merge more of them")
        tried = try_method(measurer, method, FINAL, AFTER_COLOUR)
        for warning in tried.resampled.warnings:
            session.warn(warning)
        early = measurer.reweighted(
            PROVISIONAL, _ProvisionalWeights(), PROVISIONAL, _PROVISIONAL_COLOUR
        )
        sides = {
            FINAL: tried.side,
            PROVISIONAL: replace(early, method=MethodFacts(is_thinned=True)),
        }

        digest = hashlib.sha256("".join(one.digest for one in found).encode()).hexdigest()
        index = {"model": model, "merge": digest, "jobs": jobs}
        withdraw_report(folder.path)
        for path in folder.earlier_files(model, list(jobs)):
            path.unlink(missing_ok=True)
        folder.write_index(finished=False, **index)
        by_weight = _write_weights(measurer, folder, found, tried.resampled.weights, index)
        totals = _totals(measurer, found)
        comparison = replace(
            measurer.comparison(study.title, sides),
            advisory=[PROVISIONAL],
            normalisation=by_weight,
            notes=_notes(totals, in_pb=dataset.in_pb),
        )
        results = Results(with_record(comparison, loaded, measurer))
        results.write(folder.path, resources.threads)
        folder.write_index(
            finished=True, outcome=results.outcome, **totals, weights=by_weight, **index
        )
        return results


def _about(summary: Summary) -> dict[str, Any]:
    return {"generated": summary.generated, "kept": summary.kept}


def _totals(measurer: Measurer, ledgers: Sequence[Ledger]) -> dict[str, Any]:
    dataset, (part,) = measurer.dataset, measurer.dataset.sample.parts
    return {
        "job_count": len(ledgers),
        "generated_events": dataset.sums.events,
        "kept_events": sum(one.summary.written for one in ledgers),
        "cross_section": dataset.sums.total if dataset.in_pb else None,
        "cross_section_error": stated_error(part, [file.totals for file in dataset.files]),
        "filter_efficiency": 1.0,
    }


def _notes(totals: dict[str, Any], *, in_pb: bool) -> list[str]:
    said = "{job_count:,} jobs generated {generated_events:,} events and kept {kept_events:,}."
    if in_pb:
        said += " The cross section is {cross_section:.6g} pb."
    tables = (
        "friends/ has them as tables"
        if table_kind()
        else "the extra `root` would add friend tables"
    )
    return [
        said.format(**totals) + " Book a filter efficiency of 1: the weights make up for the rest.",
        f"`campaign reweight` puts the final weights into a job's file, and {tables}.",
    ]


@dataclass(frozen=True)
class _Writing:
    folder: CampaignFolder
    segments: Sequence[Segment]
    summaries: list[Summary]  # of the jobs that have them
    weights: Weights
    names: list[str]
    marks: dict[str, str]


def _write_weights(
    measurer: Measurer,
    folder: CampaignFolder,
    ledgers: Sequence[Ledger],
    weights: Weights,
    index: dict[str, Any],
) -> dict[str, dict[str, float]]:
    """Returns the sums of each weight."""
    names = [measurer.headers.names.nominal_name, *measurer.dataset.extraction.variations]
    marks, items = {"model": index["model"], "merge": index["merge"]}, list[_Writing]()
    for file, ledger in zip(measurer.dataset.files, ledgers, strict=True):
        if file.segments:
            items.append(_Writing(folder, file.segments, [], weights, names, marks))
        items[-1].summaries.append(ledger.summary)
    # The files of an interrupted try have been removed.
    for number in range(len(items)):
        measurer.session.forget("write", number)
    sums = np.sum(measurer.session.run("writing", "write", _write, items, at_once=4), axis=0)
    return {
        name: dict(zip(_SUMS, row, strict=True))
        for name, row in zip(names, sums.T.tolist(), strict=True)
    }


def _write(item: _Writing, _threads: int) -> Floats:
    sums, pieces = np.zeros((len(_SUMS), len(item.names))), []
    for segment in item.segments:
        drawn, kinds = segment.drawn(), (OriginalWeights(), _ProvisionalWeights(), item.weights)
        assert drawn
        old, early, new = (table_of(kind, segment) / segment.factor for kind in kinds)
        sums += [table.sum(axis=0) for table in (old, early, new, old**2, new**2)]
        check, rows = (
            segment.weights() * quotients(drawn.stays, drawn.chances),
            np.flatnonzero(drawn.stays),
        )
        pieces.append((segment.first_record + rows, drawn.numbers[rows], new[rows], check[rows]))
    records, numbers, weights, checks = map(np.concatenate, zip(*pieces, strict=True))
    generated = np.array([summary.totals.sums.records for summary in item.summaries])
    ends = np.searchsorted(records, item.segments[0].first_record + offsets_of(generated))
    for summary, start, stop in zip(item.summaries, ends[:-1], ends[1:], strict=True):
        # A last record without weight may carry the job's trials or cross section.
        spare = (0, summary.written - (stop - start))
        table = np.pad(weights[start:stop], (spare, (0, 0)))
        columns = (
            np.pad(numbers[start:stop], spare, constant_values=-1),
            table,
            np.pad(checks[start:stop], spare),
        )
        treatment = Treatment("campaign merge", item.marks | {"job": summary.job, "weights": FINAL})
        after = WeightSums.of(table[:, 0], np.ones(len(table), bool))
        item.folder.write_job(
            JobWeights(summary.job, item.names, *columns),
            Mark.of(treatment, "", summary.totals.sums, after),
        )
    return sums
