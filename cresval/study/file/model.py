"""What a study file can say. docs/study.md describes every key."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cresval.analysis.base import Analysis
from cresval.analysis.booking import Booking
from cresval.analysis.kinematics import Kinematics
from cresval.description.description import Describing
from cresval.description.stage import Stage
from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.formats.columnar.mapping import ColumnMapping
from cresval.formats.compression import Compression
from cresval.formats.source import ReadOptions
from cresval.objects.definitions import Objects
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.sample import Sample, find_files
from cresval.pipeline.outputs.paths import OutputForm
from cresval.plugins import find_plugin
from cresval.resampling.keeping import kept_paths
from cresval.resampling.method import Method
from cresval.resampling.plugin import Resampler
from cresval.resampling.presets import PRESETS
from cresval.rivet.settings import RIVET_PREFIX, RivetAnalysis, RivetSettings
from cresval.settings import (
    Number,
    SettingError,
    Settings,
    Text,
    Texts,
    folder_of,
    one_as_list,
    refuse_unknown_keys,
    validate,
)
from cresval.stats.comparison import ORIGINAL, Paper
from cresval.stats.costs import Costs
from cresval.stats.tolerances import Tolerances, matches
from cresval.study.file.yaml_file import YamlFile

STUDY_FORMAT = 1


def _plugin_class(kind: str, base: type, reference: Any, info: ValidationInfo) -> Any:
    found = find_plugin(kind, reference, info.context) if isinstance(reference, str) else reference
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(
            f"expected the name or file of a cresval.{base.__name__}, got {reference!r}"
        )
    return found


def _analysis(reference: Any, info: ValidationInfo) -> Any:
    if isinstance(reference, RivetAnalysis):
        return reference
    if isinstance(reference, str) and reference.startswith(RIVET_PREFIX):
        return RivetAnalysis.parse(reference)
    try:
        return _plugin_class("analysis", Analysis, reference, info)
    except SettingError as error:
        if not str(error).startswith("unknown analysis"):
            raise
        raise SettingError(f"{error} For one of Rivet's, write rivet:NAME.") from None


def _features(reference: Any, info: ValidationInfo) -> Any:
    found = reference
    if isinstance(reference, str):
        found = find_plugin("features", reference, info.context)
    if not callable(found):
        raise ValueError(f"expected a function, or a Python file with one, but got {reference!r}")
    return found


def _files(patterns: Any, info: ValidationInfo) -> tuple[Path, ...]:
    if (info.context or {}).get("without_sample"):
        # The names still tell which part another copy of a file belongs to.
        return tuple(folder_of(info.context) / str(pattern) for pattern in one_as_list(patterns))
    found: list[Path] = []
    for index, pattern in enumerate(one_as_list(patterns)):
        if not (pattern and isinstance(pattern, str | os.PathLike)):
            raise SettingError(f"expected a file name or pattern, but got {pattern!r}", index)
        try:
            found += find_files(pattern, folder_of(info.context))
        except SettingError as error:
            raise SettingError(str(error), index) from None
    if not found:
        raise ValueError("the list of files is empty")
    return tuple(found)


def _path(text: Any, info: ValidationInfo) -> Path:
    if not isinstance(text, str | os.PathLike):
        raise ValueError(f"expected a file name, but got {text!r}")
    return Path(os.path.normpath(folder_of(info.context).resolve() / Path(text).expanduser()))


def _paper(text: Any, info: ValidationInfo) -> Any:
    try:
        return YamlFile(_path(text, info)).data
    except CresvalError as error:
        raise ValueError(str(error)) from None


def _data(given: Any, info: ValidationInfo) -> dict[str, list[Path]]:
    blocks = given if isinstance(given, Mapping) else {"": given}
    files = {
        name: [_path(text, info) for text in one_as_list(texts)] for name, texts in blocks.items()
    }
    for path in (path for paths in files.values() for path in paths):
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
    return files


def _compression(text: str | None) -> str | None:
    try:
        if text:
            Compression.parse(text)
    except CresvalError as error:
        raise ValueError(str(error)) from None
    return text


Files = Annotated[tuple[Path, ...], BeforeValidator(_files, str | list[str])]


class PartSettings(Settings):
    name: Text | None = None
    """The part's name, if `parts` is a list."""
    files: Files
    """Files, patterns or folders. They are averaged."""
    cross_section: Number | None = None
    """In pb, in place of what the files state."""


def _parts_by_name(parts: Any) -> Any:
    def block(part: Any) -> Any:
        return part if isinstance(part, Mapping) else {"files": part}

    if isinstance(parts, Mapping):
        return {name: block(part) for name, part in parts.items()}
    return dict(enumerate(map(block, one_as_list(parts))))


_WrittenPart = PartSettings | str | list[str]
Parts = Annotated[
    dict[str | int, PartSettings],
    BeforeValidator(_parts_by_name, dict[str, _WrittenPart] | list[_WrittenPart]),
    Field(min_length=1),
]


class Variant(Settings):
    """In the file, the resampler's own keys stand beside these."""

    resampler: Resampler
    """`cells` (the default), `learned`, `binned`, `cres`, or a plugin."""
    label: Text | None = None
    """Its name in tables and figures."""
    colour: Text | None = None
    """Its colour in figures, as matplotlib names it."""
    thin: bool = False
    """Afterwards drop records at random, as far as leaves the errors at the original's."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """For the random numbers of learning and thinning."""
    neglect_weights: Texts = Field(default=[])
    """Variations, or patterns, that thinning need not keep precise and that are not judged."""

    @model_validator(mode="wrap")
    @classmethod
    def _give_the_resampler_its_keys(cls, block: Any, handler: Any, info: ValidationInfo) -> Any:
        if not isinstance(block, Mapping) or isinstance(block.get("resampler"), Resampler):
            return handler(block)
        try:
            plugin = _plugin_class("resampler", Resampler, block.get("resampler", "cells"), info)
        except ValueError as error:
            raise SettingError(str(error), "resampler") from None
        refuse_unknown_keys(block, [*cls.model_fields, *plugin.model_fields])
        # A plugin that has a `thin` or a `seed` gets it.
        of_variant = cls.model_fields.keys() - (plugin.model_fields.keys() & {"thin", "seed"})
        common = {key: value for key, value in block.items() if key in of_variant}
        others = {key: value for key, value in block.items() if key not in common}
        return handler(common | {"resampler": plugin.model_validate(others, context=info.context)})

    @property
    def method(self) -> Method:
        return Method(self.resampler, self.thin, self.seed, tuple(self.neglect_weights))

    @field_validator("colour")
    @classmethod
    def _is_a_colour(cls, colour: str | None) -> str | None:
        from matplotlib import colors

        if colour is not None and not colors.is_color_like(colour):
            raise ValueError(f"not a colour. {suggest(colour, colors.CSS4_COLORS)}")
        return colour


class ScanSettings(Settings):
    match: Text | None = None
    """Also find the cell sizes at which the others have this variant's r₋."""


class Study(Settings):
    format: Literal[1] = 1
    """The version of this file's format."""
    title: Text = "cresval study"
    """The title of the report."""
    sample: Files = ()
    """Files, patterns or folders of one part."""
    parts: Parts = Field(default={})
    """In place of `sample`: parts by name, which are added."""
    allow_truncated: bool = False
    """Read the whole events of a file that is cut off."""
    independent_records: bool = False
    """Take every record as an event of its own."""
    nominal: Text | None = None
    """The name of the nominal weight, if cresval's choice is wrong."""
    columns: ColumnMapping | None = None
    """Where a flat table has its weights and particles."""
    analyses: Annotated[
        list[Annotated[Any, BeforeValidator(_analysis)]],
        BeforeValidator(one_as_list, str | list[str]),
        Field(min_length=1, validate_default=True),
    ] = Field(default=["GENERIC"])
    """Names from `cresval list`, Python files, or `rivet:NAME`."""
    rivet: RivetSettings = Field(default_factory=RivetSettings)
    """How Rivet is run."""
    objects: Objects | None = None
    """What `GENERIC` shows and the windows are cut in; by default those of the first cells."""
    stage: Literal["auto", Stage] = "auto"
    """Whether the events are showered; `auto` guesses."""
    features: Annotated[
        list[Annotated[Any, BeforeValidator(_features)]],
        BeforeValidator(one_as_list, str | list[str]),
    ] = Field(default=[])
    """Python files with more features for the description of an event."""
    variants: dict[str, Variant] = Field(default={})
    """The ways to resample, by name."""
    variations: Texts = Field(default=["scale"])
    """Weights to fill besides the nominal: `none`, `scale`, `all`, names or patterns."""
    tolerances: Tolerances | None = None
    """What the verdict allows. Without them a study gives no verdict."""
    scan: ScanSettings = Field(default_factory=ScanSettings)
    """Settings for `cresval scan`."""
    worst_figures: Annotated[int, Field(strict=True, ge=0)] | None = None
    """Draw only so many histograms in full, the worst, and sketch all; by default 8 of over 40."""
    figures: Texts = Field(default=[])
    """Patterns of histograms to draw in full besides the worst."""
    write_events: bool | Texts = False
    """`true`, or the names of the variants whose events are to be written."""
    discard_weightless: bool = False
    """Leave records without weight out of those files."""
    weights_only: bool = False
    """Write tables of the new weights in place of events."""
    compression: Annotated[Text | None, AfterValidator(_compression)] = None
    """Of the written files, such as `gzip` or `zstd_3`; by default that of each input."""
    check_weight: bool = False
    """Append each event's original weight over its chance to stay, for `cresval closure`."""
    costs: Costs | None = None
    """With these, the report says how much computing is saved."""
    data: Annotated[
        dict[str, list[Path]], BeforeValidator(_data, str | list[str] | dict[str, str])
    ] = Field(default={})
    """Files with measured points to draw."""
    paper: Annotated[Paper | None, BeforeValidator(_paper, str)] = None
    """A file with published values to show beside ours."""
    reference: Annotated[Path | None, BeforeValidator(_path, str)] = None
    """The file for `cresval check`; by default `STUDY.reference.json`."""

    @model_validator(mode="before")
    @classmethod
    def _parts_may_stand_under_sample(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        if isinstance(keys.get("format"), int) and keys["format"] > STUDY_FORMAT:
            raise SettingError("this study needs a later version of cresval", "format")
        if "sample" in keys and "parts" in keys:
            raise SettingError("give `sample` or `parts`, not both", "parts")
        sample = keys.get("sample")
        if not isinstance(sample, Mapping):
            return keys
        rest = {key: value for key, value in keys.items() if key != "sample"}
        return rest | {
            "parts": sample["parts"] if list(sample) == ["parts"] else {"sample": sample}
        }

    @model_validator(mode="after")
    def _names_refer_to_something(self, info: ValidationInfo) -> Self:
        if ORIGINAL in self.variants:
            raise SettingError("that name is the input's; choose another", "variants", ORIGINAL)
        named = {("scan", "match"): [self.scan.match] if self.scan.match else []}
        for keys, names in (named | {("write_events",): self.written_variants}).items():
            for name in set(names) - set(self.variants):
                raise SettingError(f"no variant '{name}'. {suggest(name, self.variants)}", *keys)
        for index, analysis in enumerate(self.analyses):
            if analysis in self.analyses[:index]:
                raise SettingError("this analysis is listed twice", "analyses", index)
        try:
            booking = self.booking()
        except CresvalError as error:
            raise SettingError(str(error), "analyses") from None
        if not self.rivet_analyses:  # whose histograms depend on the sample's beams
            any_histogram = bool((info.context or {}).get("any_histogram"))
            self.check_paths(booking, any_histogram=any_histogram)
        return self

    def check_paths(self, booking: Booking, *, any_histogram: bool = False) -> None:
        """What is to be kept, or has its own tolerances, must be booked."""
        paths = booking.histograms
        for name, variant in self.variants.items():
            try:
                kept_paths(variant.resampler.kept_patterns, booking)
            except SettingError as error:
                raise SettingError(str(error), "variants", name, "keep", *error.keys) from None
        for index, pattern in enumerate(() if any_histogram else self.figures):
            # Rivet's finalize() makes objects that are not booked, so only the analysis is checked.
            analysis = pattern.strip("/").partition("/")[0] + "/*"
            if not any(matches(analysis, path) for path in paths):
                message = f"no histogram matches '{pattern}'. {suggest(pattern, paths)}"
                raise SettingError(message, "figures", index)
        for pattern in self.tolerances.histograms if self.tolerances and not any_histogram else ():
            if not any(matches(pattern, path) for path in paths):
                message = f"no histogram matches '{pattern}'. {suggest(pattern, paths)}"
                raise SettingError(message, "tolerances", "histograms", pattern)

    @property
    def written_variants(self) -> list[str]:
        if isinstance(self.write_events, bool):
            return list(self.variants) if self.write_events else []
        return self.write_events

    @property
    def output_form(self) -> OutputForm:
        drops = self.discard_weightless and not self.weights_only
        how = Compression.parse(self.compression) if self.compression else None
        return OutputForm(how, self.weights_only, None, drops, self.check_weight)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            self.allow_truncated, self.independent_records, self.nominal, self.columns
        )

    @property
    def describing(self) -> Describing:
        return Describing(None if self.stage == "auto" else self.stage, tuple(self.features))

    def extraction(
        self,
        variations: tuple[str, ...],
        booking: Booking,
        resamplers: tuple[Resampler, ...] = (),
        *,
        describes: bool = False,
    ) -> Extraction:
        """What must be read of each record to judge by."""
        kinematics = Kinematics(self.shown_objects)
        describing = self.describing if describes or self.searches else None
        return Extraction(
            resamplers, variations, booking, kinematics, checksums=True, describing=describing
        )

    @property
    def measuring(self) -> object:
        """What the measurements depend on, besides the sample, the analyses and the variants."""
        measured = self.tolerances and self.tolerances.measured
        return self.shown_objects, self.variations, self.describing, measured

    @property
    def searches(self) -> bool:
        return bool(self.tolerances and self.tolerances.searches)

    @property
    def shown_objects(self) -> Objects:
        """The objects of the generic analysis and of the multiplicity classes."""
        shown = filter(
            None, (variant.resampler.shown_objects for variant in self.variants.values())
        )
        return self.objects or next(shown, None) or Objects(**PRESETS["absolute"]["objects"])

    @property
    def rivet_analyses(self) -> list[RivetAnalysis]:
        return [analysis for analysis in self.analyses if isinstance(analysis, RivetAnalysis)]

    def booking(self, sample: Sample | Particles | None = None) -> Booking:
        """Rivet's analyses are booked only for a `sample`, or for its first records."""
        classes = [analysis for analysis in self.analyses if analysis not in self.rivet_analyses]
        source = None
        if self.rivet_analyses and sample is not None:
            from cresval.rivet.preparing import Start, prepare

            if isinstance(sample, Sample):
                start = Start.of_files(sample.files, sample.options)
            else:
                start = Start("the sample", sample)
            source = prepare(self.rivet_analyses, self.rivet, start)
        return Booking([analysis(self.shown_objects) for analysis in classes], source)


def booking_to_keep(
    resampler: Resampler,
    analyses: Sequence[Any] = (),
    objects: Objects | None = None,
    sample: Sample | Particles | None = None,
    rivet: RivetSettings | Mapping[str, Any] | None = None,
) -> Booking | None:
    """The analyses whose histograms a lone variant keeps; by default those that its paths name."""
    patterns = resampler.kept_patterns
    if not patterns:
        return None
    if not analyses and (short := [path for path in patterns if "/" not in path.strip("/")]):
        raise CresvalError(
            f"which analysis has '{short[0]}'? Keep it as /ANALYSIS/{short[0]}, or name one with -A"
        )
    named = list(analyses) or list(
        dict.fromkeys(path.strip("/").split("/")[0] for path in patterns)
    )
    objects = objects or getattr(resampler, "objects", None)
    study = validate(Study, {"analyses": named, "objects": objects, "rivet": rivet or {}})
    # Rivet is slow, so it is not run for analyses that the patterns cannot mean.
    starts = [path.strip("/").split("/")[0] if "/" in path.strip("/") else "*" for path in patterns]
    unused = [
        analysis
        for analysis in study.rivet_analyses
        if not any(matches(start, "/" + analysis.with_options) for start in starts)
    ]
    used = [analysis for analysis in study.analyses if analysis not in unused] or study.analyses
    booking = study.model_copy(update={"analyses": used}).booking(sample)
    needed = {path.split("/")[1] for path in kept_paths(patterns, booking)}
    return Booking([one for one in booking.analyses if one.name in needed], booking.source)
