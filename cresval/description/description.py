"""Which features describe the events of a sample, and making them while it is read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cresval.analysis.events import Events
from cresval.description.features import BUILT_IN, Feature, check_patterns, features_named
from cresval.description.outline import Outline
from cresval.description.stage import IN_WORDS, SHOWERED, ShowerSigns, Stage, guess_stage
from cresval.description.values import describe
from cresval.errors import CresvalError
from cresval.formats.batch import Particles
from cresval.numerics.arrays import Array
from cresval.plugins import describe_failure, source_file

# From some records to a number for each, by name.
UserFeatures = Callable[[Events], Mapping[str, Any]]


@dataclass(frozen=True)
class Describing:
    """What a user can say about the description."""

    stage: Stage | None = None  # None to guess it
    user_features: tuple[UserFeatures, ...] = ()

    def values(self, particles: Particles, events: Events) -> tuple[dict[str, Array], Outline]:
        found, outline = describe(particles)
        for function in self.user_features:
            try:
                found |= _checked(function(events), len(events), taken=[*BUILT_IN, *found])
            except MemoryError:
                raise
            except Exception as error:
                raise CresvalError(describe_failure(error, source_file(function))) from error
        return found, outline

    def settle(
        self, names: set[str], signs: ShowerSigns, format_holds: str | None, *, has_groups: bool
    ) -> "Description":
        """From what reading the whole sample has found."""
        stage, grounds = self.stage, ""
        if stage is None:
            stage, grounds = guess_stage(signs, format_holds, has_groups=has_groups)
        features = [one for one in features_named(names) if one.is_safe or stage == SHOWERED]
        return Description(tuple(features), stage, grounds)


def _checked(given: Any, records: int, taken: Sequence[str]) -> dict[str, Array]:
    import awkward as ak

    if not isinstance(given, Mapping):
        raise CresvalError('features must be returned as a dictionary, like {"my_pt": values}')
    checked = {}
    for name, values in given.items():
        if str(name) in taken:
            raise CresvalError(f"there is a feature '{name}' already; choose another name")
        array = ak.Array(values)
        if array.ndim != 1 or array.fields or len(array) != records:
            raise CresvalError(
                f"the feature '{name}' needs one number for each of the {records} records, but is "
                f"{array.type}. For the first of a list, write ak.firsts(values)"
            )
        column = np.ma.filled(ak.to_numpy(array).astype(float), np.nan)
        checked[str(name)] = np.clip(column, -1e30, 1e30).astype(np.float32)
    return checked


@dataclass(frozen=True)
class Description:
    """The features that a sample has. Before the shower, only the infrared-safe ones."""

    features: tuple[Feature, ...]
    stage: Stage
    grounds: str = ""  # for the stage, if that is a guess

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    def without(self, patterns: Sequence[str]) -> "Description":
        check_patterns(patterns, self.features)
        return replace(
            self, features=tuple(f for f in self.features if not f.is_meant_by(patterns))
        )

    def table(self, by_name: Mapping[str, Array], records: int) -> Array:
        """(features, records), with NaN where a record lacks one."""
        values = np.empty((len(self.features), records), np.float32)
        for row, name in zip(values, self.names, strict=True):
            row[:] = by_name.get(name, np.nan)
        return self.observable(values)

    def observable(self, values: Array) -> Array:
        """From stored values (features, records), which it changes."""
        if self.stage != SHOWERED:
            for row, feature in zip(values, self.features, strict=True):
                np.clip(row, *feature.safe_range, out=row)
        return values

    @property
    def stage_in_words(self) -> str:
        said = f"the events are taken as {IN_WORDS[self.stage]}"
        if self.grounds:
            said += f", since {self.grounds}"
        if self.stage != SHOWERED:
            said += ", so only infrared-safe features count"
        return said
