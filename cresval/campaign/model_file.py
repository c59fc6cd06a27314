"""A model as a file: numbers and names, but no code, and nothing of any library."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval.campaign.frames import Frame, FrameFile, writing_frames
from cresval.campaign.likeness import Beams, Traits
from cresval.campaign.setup import Setup
from cresval.numerics.arrays import Array
from cresval.numerics.boosting import Levels, Trees
from cresval.numerics.network import Network
from cresval.resampling.calibration.census import RareCuts
from cresval.resampling.calibration.shapes import WeightShapes
from cresval.resampling.learned.inputs import Ranks
from cresval.resampling.learned.learners import Encoding, Learner, Learners
from cresval.resampling.model import LightThresholds, Model

_OF_TREES = "roots", "splits", "values", "gains"
_OF_SHAPES = "lowest", "highest", "likeness", "scales", "dominant", "stiff"


@dataclass(frozen=True)
class Pilot:
    """What a job compares its events with."""

    factor: float  # from the unit of its files to that of the model
    beams: Beams
    traits: Traits


@dataclass(frozen=True)
class ModelFile:
    setup: Setup
    model: Model
    pilot: Pilot
    digest: str

    @classmethod
    def read(cls, path: Path) -> "ModelFile":
        file = FrameFile(path, "model")
        first, (about, arrays), *learners = file.frames()
        setup = Setup.of(first)
        levels, ranks = (
            Levels(_lists(arrays, "edges")),
            Ranks(_lists(arrays, "ranked"), _lists(arrays, "scores")),
        )
        encoding = Encoding(setup.description, levels, ranks)
        model = Model(
            Learners(encoding, [_learner(frame) for frame in learners], arrays["blend"]),
            RareCuts(arrays["rare"], np.zeros(len(arrays["rare"]), np.int64)),
            WeightShapes(*(arrays[name] for name in _OF_SHAPES)),
            about["strength"],
            about["mean_sign"],
            LightThresholds(_lists(arrays, "knots"), arrays["light"]),
        )
        traits = Traits(about["events"], arrays["trait_sums"], arrays["trait_squares"])
        return cls(setup, model, Pilot(about["factor"], about["beams"], traits), file.digest)


def write_model(path: Path, setup: Setup, model: Model, pilot: Pilot) -> None:
    assert model.light
    encoding, traits = model.learners.encoding, pilot.traits
    about: dict[str, Any] = {"strength": model.strength, "mean_sign": model.mean_sign}
    about |= {"factor": pilot.factor, "beams": pilot.beams, "events": traits.events}
    arrays = {
        **_flat("edges", encoding.levels.edges),
        **_flat("ranked", encoding.ranks.values),
        **_flat("scores", encoding.ranks.scores),
        **_flat("knots", model.light.knots),
        **{name: getattr(model.shapes, name) for name in _OF_SHAPES},
        "light": model.light.by_column,
        "blend": model.learners.blend,
        "rare": model.rare.values,
        "trait_sums": traits.sums,
        "trait_squares": traits.squares,
    }
    with writing_frames(path, "model") as writer:
        writer.add(*setup.frame())
        writer.add(about, arrays)
        for one in filter(None, model.learners.by_fold):
            layers = {f"layer{number}": layer for number, layer in enumerate(one.network.layers)}
            told = {"mean_sign": one.mean_sign, "start": one.trees.start, "layers": [*layers]}
            writer.add(told, layers | {name: getattr(one.trees, name) for name in _OF_TREES})


def _learner(frame: Frame) -> Learner:
    about, arrays = frame
    trees = Trees(about["start"], True, *(arrays[name] for name in _OF_TREES))
    return Learner(Network([arrays[name] for name in about["layers"]]), trees, about["mean_sign"])


def _flat(name: str, lists: Sequence[Array]) -> dict[str, Array]:
    return {name: np.concatenate(lists), f"{name}_ends": np.cumsum([len(one) for one in lists])}


def _lists(arrays: dict[str, Array], name: str) -> list[Array]:
    return np.split(arrays[name], arrays[f"{name}_ends"][:-1])
