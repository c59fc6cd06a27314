"""From a file, a shipped name or a dictionary to a checked study and its sample."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from cresval.analysis.booking import Booking
from cresval.errors import CresvalError, suggest
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.inputs.sample import Part, PathLike, Sample, find_files
from cresval.pipeline.inputs.spooling import moved, spooled
from cresval.resampling.presets import overlay
from cresval.settings import Keys, SettingError, Settings, key_path, validate
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import Tolerances
from cresval.study.file.model import Parts, PartSettings, Study
from cresval.study.file.parts import like_parts
from cresval.study.file.yaml_file import YamlFile
from cresval.system.shipped import shipped_studies

StudySource = PathLike | Mapping[str, Any]
# Files or patterns of one part; or, by name, the blocks of a study's `parts:`.
Inputs = PathLike | Iterable[PathLike] | Mapping[str, Any]


@dataclass(frozen=True)
class Loaded:
    study: Study
    path: Path | None
    text: str | None  # the file as written
    locate: Callable[[Keys], str] = key_path
    inputs: tuple[Part, ...] = ()  # in place of the study's sample

    @property
    def name(self) -> str:
        return self.path.stem if self.path else "study"

    @property
    def place(self) -> str:
        return str(self.path or "the study")

    def parts_for(self, inputs: Inputs) -> tuple[Part, ...]:
        """Files whose parts are not named go into the study's parts."""
        parts = parts_of(inputs)
        if isinstance(inputs, Mapping):
            return parts
        return like_parts(parts[0].files, _as_parts(self.study.parts))

    def variant_keys(self, name: str | None) -> dict[str, Any]:
        """Those of the variant `name`, or of the only one."""
        variants = self.study.variants
        name = name or (next(iter(variants)) if len(variants) == 1 else "")
        if name not in variants:
            raise CresvalError(
                f"--variant must name one of {self.place}. {suggest(name, variants)}"
            )
        variant = variants[name]
        keys = variant.model_dump(include={"thin", "seed", "neglect_weights"}, exclude_unset=True)
        keys |= variant.resampler.model_dump(warnings=False)
        return keys | {"resampler": type(variant.resampler)}

    def variations(self, headers: Headers) -> tuple[str, ...]:
        try:
            return headers.select(self.study.variations)
        except CresvalError as error:
            raise CresvalError(f"{self.locate(('variations',))}: {error}") from None

    def booking(self, sample: Sample) -> Booking:
        """Only now that the beams are known can the names of Rivet's histograms be checked."""
        booking = self.study.booking(sample)
        try:
            self.study.check_paths(booking)
        except SettingError as error:
            raise CresvalError(f"{self.locate(error.keys)}: {error}") from None
        return booking

    @property
    def parts(self) -> tuple[Part, ...]:
        study = self.study
        parts = self.inputs or _as_parts(study.parts)
        if not (parts or study.sample):
            raise CresvalError(f"{self.place} has no `sample`; add one, or give files with --input")
        return parts or (Part("sample", study.sample),)

    def sample(self) -> Sample:
        return Sample.of(self.parts, self.study.reading)

    @contextlib.contextmanager
    def rereadable(self, resources: Resources, output: Path | None) -> Iterator["Loaded"]:
        """The same, with standard input and FIFOs saved to files."""
        with spooled(
            [path for part in self.parts for path in part.files], resources, output
        ) as place:
            yield replace(self, inputs=moved(self.parts, place))

    def with_keys(self, keys: Mapping[str, Any]) -> "Loaded":
        """The same with these keys replaced. Only they are checked."""
        changes = {key: _field_adapter(key).validate_python(value) for key, value in keys.items()}
        return replace(self, study=self.study.model_copy(update=changes))

    def with_default_tolerances(self) -> "Loaded":
        """Limit the bias, unless the study has limits of its own for all histograms."""
        tolerances = self.study.tolerances or Tolerances()
        if not tolerances.limits:
            tolerances = tolerances.model_copy(update={"bias": JUDGING.default_bias})
        return replace(self, study=self.study.model_copy(update={"tolerances": tolerances}))


def _field_adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(Study.model_fields[key].rebuild_annotation())


class _InputParts(Settings):
    parts: Parts


def _as_parts(blocks: Mapping[str | int, PartSettings]) -> tuple[Part, ...]:
    return tuple(
        Part(
            part.name or (key if isinstance(key, str) else str(key + 1)),
            part.files,
            part.cross_section,
        )
        for key, part in blocks.items()
    )


def parts_of(inputs: Inputs) -> tuple[Part, ...]:
    """The files are relative to the working directory."""
    if isinstance(inputs, Mapping):
        return _as_parts(validate(_InputParts, {"parts": inputs}).parts)
    if files := find_files(inputs):
        return (Part("sample", files),)
    raise CresvalError("no event files are given")


def load_study(
    source: StudySource,
    inputs: Inputs | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    without_sample: bool = False,
    any_histogram: bool = False,
) -> Loaded:
    """`changes` override the study's keys, block by block, and `inputs` replace its sample."""
    context: dict[str, Any] = {"without_sample": without_sample or inputs is not None}
    context["any_histogram"] = any_histogram  # tolerances may name those of a YODA file
    if isinstance(source, Mapping):
        loaded = Loaded(
            validate(Study, overlay(dict(source), dict(changes or {})), context), None, None
        )
    else:
        file = YamlFile(_find_study(source))
        if not isinstance(file.data, dict):
            raise CresvalError(
                f"{file.path}, line 1: a study has keys like `sample:` and `variants:`"
            )
        context["folder"] = file.path.absolute().parent
        study = validate(Study, file.data, context, file.locate)
        if changes:
            study = validate(Study, overlay(file.data, dict(changes)), context)
        changed = set(changes or ())
        loaded = Loaded(
            study,
            file.path,
            file.text,
            lambda keys: key_path(keys) if keys[0] in changed else file.locate(keys),
        )
    return loaded if inputs is None else replace(loaded, inputs=parts_of(inputs))


def _find_study(source: PathLike) -> Path:
    path, shipped = Path(source), shipped_studies()
    if os.path.isfile(path):  # noqa: PTH113
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    if path.is_dir() and (path / "study.yaml").is_file():
        return path / "study.yaml"
    known = [*shipped, *map(str, sorted(path.parent.glob("*.y*ml")))]
    raise CresvalError(f"no study file or shipped study '{source}'. {suggest(source, known)}")
