"""Shrinking a sample: choose the method, find its setting, judge, and write what was judged."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.description.stage import BEFORE_SHOWER, IN_WORDS, SHOWERED
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.repeats import refuse_second_treatment
from cresval.pipeline.inputs.sample import Part
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.outputs.paths import Output, plan_outputs
from cresval.resampling.steering import LEARNING
from cresval.settings import one_as_list, validate
from cresval.stats.verdict import Doubt
from cresval.study.commands.resample import warn_of_one_job
from cresval.study.file.loading import Loaded, load_study
from cresval.study.file.model import Variant
from cresval.study.first_look import FirstLook, are_strays, first_look
from cresval.study.results import Results
from cresval.study.running import open_study, with_record, write_tried
from cresval.study.shrinking.choosing import LEAST_GAIN, NAME, Choice, Chooser
from cresval.study.shrinking.folder import ShrinkFolder
from cresval.study.shrinking.result import Shrunk

_SHOWER_FIRST = (
    "these are partons that have yet to be showered. Their signs go with the shower's starting "
    "scale, so weights that look right now can be wrong afterwards, and it is the detector "
    "simulation that costs. Shower them and shrink the result. If they will never be showered, "
    "--stage fixed-order says so"
)
_NOT_AFTER_A_SHOWER = (
    "these seem to be partons, and nothing here shows what becomes of them in a shower; if they "
    "will have none, --stage fixed-order says so"
)

_LEARNED, _VARIANT_KEYS = {"resampler": "learned"}, ("seed", "neglect_weights")
_PRESETS = ("safe-inclusive", "safe-absolute")

_log = logging.getLogger("cresval")


class _StrayNumbersError(Exception):
    """The sample must be read again, with each record as an event."""


@dataclass(frozen=True)
class _Request:
    loaded: Loaded  # without variants
    keys: Mapping[str, Any]  # the same, as `study.yaml` gets it
    named: Sequence[Any]  # the analyses that the user has named
    folder: ShrinkFolder
    look: FirstLook


def shrink_sample(
    parts: Sequence[Part], output: Path, keys: dict[str, Any], resources: Resources
) -> Shrunk:
    """`keys` are those of a study."""
    named = one_as_list(keys.get("analyses", []))
    of_variant = {key: keys[key] for key in _VARIANT_KEYS if key in keys}
    validate(Variant, _LEARNED | of_variant)
    keys = {key: value for key, value in keys.items() if key not in of_variant}
    keys |= {"analyses": named if "GENERIC" in named else ["GENERIC", *named]}
    loaded = replace(load_study(keys, without_sample=True), inputs=tuple(parts))
    loaded = loaded.with_default_tolerances()
    sample, folder, study = loaded.sample(), ShrinkFolder(output), loaded.study
    folder.check(sample.files)
    look = first_look(sample.files, sample.options, is_showered=study.stage == SHOWERED)
    is_for_a_shower = study.stage == "auto" and look.awaits_shower and not look.has_groups
    if study.stage == BEFORE_SHOWER or is_for_a_shower:
        return _refuse(folder, _SHOWER_FIRST)
    assert study.tolerances
    defaults = {
        "title": f"{sample.files[0].name}{' and others' if len(sample.files) > 1 else ''}, shrunk",
        # Flavours take a second look at every hadron, and the learned search has them anyway.
        "objects": look.objects(with_tags=look.has_groups),
        # Drawing every histogram in full would take longer than all the rest.
        "worst_figures": 2,
        "write_events": True,
        "discard_weightless": True,
    }
    loaded = loaded.with_keys({key: value for key, value in defaults.items() if key not in keys})
    blocks = {p.name: {"files": list(p.files), "cross_section": p.cross_section} for p in parts}
    tolerances = study.tolerances.model_dump(exclude_unset=True)
    written = {"format": 1, **defaults, **keys, "tolerances": tolerances, "parts": blocks}
    request = _Request(loaded, written, named, folder, look)
    cells = {
        name: {"preset": name, "objects": written["objects"]} | of_variant for name in _PRESETS
    }
    # The first records may have no subtraction terms where later ones do.
    learned, shrunk = {"learned": _LEARNED | of_variant}, None
    try:
        shrunk = None if look.has_groups else _shrink(request, learned, resources)
    except _StrayNumbersError as strays:
        _log.warning(strays)
        apart = {"independent_records": True}
        request = replace(request, loaded=loaded.with_keys(apart), keys=written | apart)
        shrunk = _shrink(request, learned, resources)
    shrunk = shrunk or _shrink(request, cells, resources)
    assert shrunk
    return shrunk


def _shrink(
    request: _Request, candidates: Mapping[str, dict[str, Any]], resources: Resources
) -> Shrunk | None:
    """None if the candidates do not suit the sample."""
    folder, loaded = request.folder, request.loaded.with_keys({"variants": candidates})
    with open_study(loaded, "shrink", folder.path, resources, writes=True, thins=True) as measurer:
        dataset, session = measurer.dataset, measurer.session
        refuse_second_treatment(dataset)
        if "learned" in candidates and dataset.sums.events < dataset.sums.records:
            assert dataset.description
            if dataset.description.stage != SHOWERED or not are_strays(
                dataset.sums.events, dataset.sums.records
            ):
                return None
            raise _StrayNumbersError(
                f"{dataset.sums.records - dataset.sums.events:,} of the records repeat the event "
                "number before them. In a showered sample that is taken for an accident, and each "
                "record counts as an event, as with --independent-records"
            )
        _log.info(_sample_in_words(dataset, request.look, candidates))
        if dataset.sums.events < (fewest := LEARNING.fewest_events):
            return _refuse(
                folder,
                f"{dataset.sums.events:,} events are too few to learn from or to judge by. Give "
                f"all files of the sample at once; it takes {fewest:,} events, and far "
                "more for a sharp verdict",
            )
        outputs = plan_outputs(
            measurer.headers,
            folder.events,
            loaded.study.output_form,
            session.warn,
            folder.replaceable,
        )
        assert dataset.description
        doubts = [Doubt(_NOT_AFTER_A_SHOWER)] if dataset.description.stage == BEFORE_SHOWER else []
        chooser = Chooser(loaded, candidates, measurer, doubts)
        choice = chooser.strongest()
        if not (refusal := _why_not(choice, dataset)):
            choice = chooser.keeping(choice, _named_paths(request, measurer))
        for warning in choice.tried.resampled.warnings:
            session.warn(warning)

        if choice.tried.resampled.model:
            warn_of_one_job(session, dataset)

        folder.clear()
        files = [] if refusal else [output.path for output in outputs]
        # From here on a later run knows these files as ours.
        folder.write_summary(files, finished=False)
        chosen = {"variants": {NAME: choice.keys}, "write_events": not refusal}
        text = folder.write_study({**request.keys, **chosen}, session.budget)
        final = replace(loaded.with_keys(chosen), path=folder.study, text=text)
        if refusal:
            session.warn(f"no events are written: {refusal}")
        else:
            write_tried(
                measurer, final.study, final.study.variants[NAME].method, choice.tried, outputs
            )
        notes = [] if refusal else _notes(choice, outputs)
        comparison = with_record(choice.comparison, final, measurer)
        results = Results(replace(comparison, refusal=refusal, notes=notes))
        results.write(folder.path)
        gain = 1.0 if refusal else choice.gain
        outcome = results.outcome
        folder.write_summary(
            files, finished=True, gain=gain, outcome=outcome, refusal=refusal or None
        )
        return Shrunk(files, gain, refusal, results)


def _notes(choice: Choice, outputs: Sequence[Output]) -> list[str]:
    """What to do with the files, and why the setting is not the strongest."""
    written = "the new events"
    if not all(output.drops_records for output in outputs):
        written = "the new weights, with 0 for the events that need no simulation"
    advice = f"The folder events/ has {written}. The weights vary, so later steps must use them."
    sums = choice.comparison.variants[NAME].sums
    if sums and sums.negative_records:
        advice += f" {sums.negative_records:,} are still negative."
    if choice.why_weaker:
        return [advice, f"The setting is not the strongest, since {choice.why_weaker}."]
    return [advice]


def _named_paths(request: _Request, measurer: Measurer) -> list[str]:
    paths = measurer.booking.histograms
    return [
        path for path in paths if "GENERIC" in request.named or not path.startswith("/GENERIC/")
    ]


def _sample_in_words(dataset: Dataset, look: FirstLook, candidates: Mapping[str, Any]) -> str:
    sums = dataset.sums
    assert dataset.description
    is_unweighted = sums.records * sums.squares <= 1.01 * sums.absolute**2
    traits = [IN_WORDS[dataset.description.stage], "unweighted" if is_unweighted else "weighted"]
    if len(dataset.sample.parts) > 1:
        traits.append(f"in {len(dataset.sample.parts)} parts")
    if any(np.ptp(segment.processes()) for segment in dataset.segments[:4]):
        traits.append("merged")
    objects = ", ".join(["jets", *sorted(name.replace("_", " ") for name in look.common)])
    method = "`learned`" if "learned" in candidates else "cells, as there are subtraction terms"
    return (
        f"{sums.events:,} events, {', '.join(traits)}, r₋ = {sums.negative_fraction:.3f}; common "
        f"objects: {objects}. The method is {method}"
    )


def _why_not(choice: Choice, dataset: Dataset) -> str:
    """Empty if the events may be written."""
    assert dataset.description
    if choice.objection:
        return (
            f"the verdict allows no setting that gains anything. At the weakest tried, "
            f"{choice.objection}. More events would help, or wider tolerances if you can bear them"
        )
    if choice.gain >= LEAST_GAIN:
        return ""
    if not dataset.sums.negative_records:
        return "no weight is negative and few are light, so every event is needed as it is"
    helps = "More events would help"
    if dataset.sums.negative_fraction < 0.03:
        helps = "With so few negative weights there is no more to be had"
    return f"the safe gain is only {choice.gain:.2f}, which is not worth new files. {helps}"


def _refuse(folder: ShrinkFolder, why: str) -> Shrunk:
    folder.clear()
    return Shrunk([], 1.0, why, None)
