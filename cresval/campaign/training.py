"""Fitting a campaign's model on a pilot sample."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cresval.campaign.likeness import Traits, beams_of
from cresval.campaign.model_file import ModelFile, Pilot, write_model
from cresval.campaign.setup import Setup
from cresval.description.stage import BEFORE_SHOWER
from cresval.errors import CresvalError
from cresval.formats.batch import Particles
from cresval.numerics.additive import total
from cresval.numerics.arrays import Floats
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.inputs.extraction import checksum
from cresval.pipeline.inputs.repeats import refuse_second_treatment
from cresval.pipeline.inputs.sample import PathLike
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.outputs.paths import refuse_overwriting
from cresval.pipeline.resampling import resample, stream_for
from cresval.plugins import find_plugin, plugin_names, source_file
from cresval.resampling.model import Model
from cresval.resampling.steering import LEARNING
from cresval.rivet.preparing import Start
from cresval.rivet.settings import RivetAnalysis
from cresval.scratch.segment import Segment
from cresval.settings import one_as_list, plain
from cresval.stats.histogram import Change
from cresval.stats.tolerances import Tolerances
from cresval.study.file.loading import Inputs, Loaded, load_study
from cresval.study.first_look import first_look
from cresval.study.running import open_study

_KEYS = (
    "analyses",
    "features",
    "stage",
    "objects",
    "rivet",
    "nominal",
    "allow_truncated",
    "independent_records",
)
_PROBED_PARTICLES = 3000


def train(
    pilot: Inputs,
    output: PathLike,
    *,
    seed: int = 0,
    neglect_weights: Sequence[str] = (),
    resources: Resources | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """Fit the model with which the jobs of a campaign drop events.

    Parameters
    ----------
    pilot
        Files, patterns or folders of events like the jobs'.
    output
        The file to write.
    seed
        For the random numbers of learning.
    neglect_weights
        Variations that may cost no gain, and are not judged.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        A study's `analyses`, `features`, `stage`, `objects` and `rivet`, and its keys for reading.

    Returns
    -------
    dict
        The model's `digest`, the pilot's `events`, the `gain` to expect, and the
        `precision` of the provisional weights, relative and in a typical bin.
    """
    for key in keys.keys() - _KEYS:
        raise CresvalError(f"`train` takes no `{key}`; it takes {', '.join(_KEYS)}")
    path, resources = Path(output), resources or Resources()
    named = [
        str(one) if isinstance(one, os.PathLike) else one
        for one in one_as_list(keys.get("analyses", []))
    ]
    variant = {
        "resampler": "learned",
        "thin": True,
        "seed": seed,
        "neglect_weights": list(neglect_weights),
    }
    keys |= {
        "analyses": named if "GENERIC" in named else ["GENERIC", *named],
        "variants": {"model": variant},
    }
    with load_study(keys, pilot).rereadable(resources, path.absolute().parent) as loaded:
        sample = loaded.sample()
        refuse_overwriting(sample.files, [path])
        if loaded.study.objects is None:
            objects = first_look(sample.files, sample.options).objects(with_tags=False)
            loaded = loaded.with_keys({"objects": objects})
        start, named_code = Start.of_files(sample.files, sample.options), _named_code(loaded)
        # The analyses play no part in the model, and are only checked.
        loaded.booking(sample)
        lean = loaded.with_keys({"analyses": "GENERIC"})
        with open_study(lean, "train", path.absolute().parent, resources, writes=True) as measurer:
            model, traits, chances = _fit(lean, measurer)
            setup, dataset = _setup(loaded, measurer, start, named_code), measurer.dataset
            changes = (Change(one, one) for one in measurer.original.histograms.values())
            errors = np.hstack([one.relative_errors(Tolerances().min_events) for one in changes])
    write_model(
        path, setup, model, Pilot(dataset.files[0].factor, beams_of(start.particles), traits)
    )
    events = dataset.sums.events
    found = {"events": events, "gain": events / chances, "precision": float(np.median(errors))}
    return {"digest": ModelFile.read(path).digest} | found


def _fit(loaded: Loaded, measurer: Measurer) -> tuple[Model, Traits, float]:
    """The model, the pilot's traits, and how many of its events would stay."""
    dataset, session, method = (
        measurer.dataset,
        measurer.session,
        loaded.study.variants["model"].method,
    )
    refuse_second_treatment(dataset)
    place, sums = dataset.sample.files[0], dataset.sums
    assert dataset.description
    if len(dataset.sample.parts) > 1:
        raise CresvalError(
            "the jobs of a campaign are of one part; give each part its own campaign"
        )
    if sums.events < LEARNING.fewest_events:
        raise CresvalError(
            f"{place}: {sums.events:,} events are too few for a pilot; 50,000 serve well"
        )
    if not sums.negative_records:
        raise CresvalError(f"{place}: no weight is negative, so a campaign has nothing to gain")
    if dataset.description.stage == BEFORE_SHOWER:
        session.warn(
            "the pilot seems not to be showered, and no verdict says what a shower makes of it"
        )
    stream = stream_for(session, dataset, method, dataset.extraction.variations)
    resampled = resample(stream, method)
    for warning in resampled.warnings:
        session.warn(warning)
    assert resampled.model
    pieces = stream.map("pilot", partial(_look, resampled.model))
    return resampled.model, total(traits for traits, _ in pieces), sum(left for _, left in pieces)


def _look(model: Model, segments: Sequence[Segment]) -> tuple[Traits, float]:
    traits, left = [], 0.0
    for segment in segments:
        features = segment.features(model.description)
        table: Floats = (
            np.column_stack([segment.weights(), segment.variations().T]) * segment.factor
        )
        traits.append(Traits.of(model.learners.encoding, features, segment.weights()))
        left += float(model.apply(features, segment.outline(), table)[1].sum())
    return total(traits), left


def _named_code(loaded: Loaded) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The analyses and features by name or file, and the checksums of those files."""
    checksums = {}

    def reference(kind: str, plugin: Any) -> str:
        name = str(plain(plugin))
        if isinstance(plugin, RivetAnalysis) or (
            name in plugin_names(kind) and find_plugin(kind, name) is plugin
        ):
            return name
        if (file := source_file(plugin)) is None:
            raise CresvalError(f"'{name}' must stand in a file, since a model holds no code")
        checksums[str(file.absolute())] = checksum(file)
        return f"{file.absolute()}:{plugin.__name__}"

    analyses = [reference("analysis", one) for one in loaded.study.analyses]
    features = [reference("features", one) for one in loaded.study.features]
    for file in checksums:
        logging.getLogger("cresval").info(
            f"the jobs and `merge` need {file}, there or beside the model"
        )
    return {"analyses": analyses, "features": features}, checksums


def _setup(
    loaded: Loaded,
    measurer: Measurer,
    start: Start,
    code: tuple[dict[str, list[str]], dict[str, str]],
) -> Setup:
    study, names, description = loaded.study, measurer.headers.names, measurer.dataset.description
    assert description
    (references, checksums), probed, rivet = code, None, study.rivet.model_dump()
    if study.rivet_analyses:
        whole = start.particles
        count = max(int(np.searchsorted(whole.offsets, _PROBED_PARTICLES)) - 1, 1)
        rows = slice(whole.offsets[count])
        probed = Particles(
            whole.offsets[: count + 1], whole.pids[rows], whole.momenta[rows], whole.ancestry[rows]
        )
        if beams := beams_of(whole):
            rivet["beams"] = {
                "pids": [pid for pid, _ in beams],
                "energies": [energy for _, energy in beams],
            }
    variant = study.variants["model"]
    return Setup(
        references
        | {
            "objects": study.shown_objects.model_dump(mode="json", exclude_unset=True),
            "rivet": rivet,
        },
        checksums,
        description.stage,
        description.names,
        list(names.names),
        names.nominal_name,
        list(measurer.dataset.extraction.variations),
        variant.seed,
        variant.neglect_weights,
        probed,
    )
