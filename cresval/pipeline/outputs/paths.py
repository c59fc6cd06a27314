"""Where the copies of the input files, or the tables of their new weights, go."""

import importlib.util
import os
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.columnar.libraries import library
from cresval.formats.columnar.weight_table import KINDS, table_name
from cresval.formats.compression import Compression
from cresval.formats.marked_files import input_digest, last_mark
from cresval.formats.totals import Warn
from cresval.pipeline.execution.scratch import refuse_standard_output
from cresval.pipeline.inputs.headers import Headers, Traits


@dataclass(frozen=True)
class OutputForm:
    compression: Compression | None = None  # by default what each name says
    weights_only: bool = False
    table_kind: str | None = None  # by default Parquet for Parquet, else ROOT
    discard_weightless: bool = False
    check_weight: bool = False

    def __post_init__(self) -> None:
        if self.table_kind not in (None, *KINDS):
            raise CresvalError(
                f"unknown kind of table '{self.table_kind}'. {suggest(self.table_kind, KINDS)}"
            )


@dataclass(frozen=True)
class Output:
    path: Path
    is_table: bool
    drops_records: bool
    replaces: tuple[int, ...] = ()  # the state of the earlier output that is there, if any


def plan_outputs(
    headers: Headers, folder: Path, form: OutputForm, warn: Warn, replaceable: Container[Path] = ()
) -> list[Output]:
    """The inputs' names in `folder`; those of one name keep the folders that tell them apart.

    The caller has made sure already that the files which are `replaceable` can be made again.
    """
    inputs = list(headers.files)
    named = [_named(path, traits, form, warn) for path, traits in headers.files.items()]
    parents = defaultdict(list)
    for output, path in zip(named, inputs, strict=True):
        parents[output.path].append(os.path.normpath(path.parent))
    outputs = [
        folder
        / os.path.relpath(path.parent, os.path.commonpath(parents[output.path]))
        / output.path
        for output, path in zip(named, inputs, strict=True)
    ]
    sources: dict[Path, Path] = {}
    for source, target in zip(inputs, outputs, strict=True):
        if sources.setdefault(target, source) != source:
            raise CresvalError(f"{sources[target]} and {source} would both be written to {target}")
    refuse_overwriting(inputs, outputs)
    _refuse_earlier_copies(inputs, outputs)
    for source, target in zip(inputs, outputs, strict=True):
        if _state(target) and target not in replaceable:
            refuse_replacing(target, {input_digest(source)})
    return [
        replace(output, path=path, replaces=_state(path))
        for output, path in zip(named, outputs, strict=True)
    ]


def refuse_replacing(path: Path, digests: Container[str]) -> None:
    """Only what cresval has made from the inputs with these digests can be made again."""
    mark = last_mark(path)
    if mark is None or mark.input_digest not in digests:
        whose = "was written from other events" if mark else "does not bear cresval's mark"
        raise CresvalError(
            f"{path} is there already and {whose}, so it would be lost; remove it, or choose "
            "another folder"
        )


def refuse_newcomers(outputs: Sequence[Output]) -> None:
    for output in outputs:
        if _state(output.path) not in ((), output.replaces):
            raise CresvalError(
                f"{output.path} was written by something else while this run went on, and would "
                "be lost; give each run a folder of its own"
            )


def _state(path: Path) -> tuple[int, ...]:
    if not os.path.isfile(path):  # noqa: PTH113  (which also takes names that are too long)
        return ()
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _named(path: Path, traits: Traits, form: OutputForm, warn: Warn) -> Output:
    is_table = form.weights_only or bool(traits.unwritable)
    if traits.unwritable and not form.weights_only:
        if traits.is_text:
            raise CresvalError(f"{path} {traits.unwritable}")
        warn(f"cresval does not rewrite {traits.format_name}, so the output is a table of weights")
    if form.check_weight and not is_table and traits.why_no_check_weight:
        raise CresvalError(f"{path} {traits.why_no_check_weight}; a table of weights can have one")
    drops_records = form.discard_weightless and traits.drops_records and not is_table
    if form.discard_weightless and not drops_records:
        warn(
            f"{'a table of weights' if is_table else traits.format_name} keeps all its rows; skip "
            "those of weight 0"
        )
    if form.compression and (is_table or not traits.is_text):
        warn("--compression is for text; ROOT, HDF5 and Parquet files have their own")
    if not is_table:
        name = (
            form.compression.rename(path.name) if form.compression and traits.is_text else path.name
        )
        return Output(Path(name), is_table, drops_records)
    has_only_parquet = importlib.util.find_spec("pyarrow") and not importlib.util.find_spec(
        "uproot"
    )
    kind = form.table_kind or (
        "parquet" if has_only_parquet or "Parquet" in traits.format_name else "root"
    )
    table = Path(table_name(path.name, kind))
    library("uproot" if kind == "root" else "pyarrow", table)
    return Output(table, is_table, drops_records)


def _refuse_earlier_copies(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    ours = {path.resolve() for path in [*inputs, *outputs]}
    for output in outputs:
        others = Compression.other_names(output.name)
        if output.stem.endswith(".weights"):
            others = [f"{output.stem}.{kind}" for kind in KINDS]
        for other in map(output.with_name, others):
            if os.path.exists(other) and other.resolve() not in ours:  # noqa: PTH110  (any length)
                raise CresvalError(
                    f"{other} is there already, and beside {output.name} its events would count "
                    "twice; remove it, or choose another folder"
                )


def refuse_overwriting(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    """Also through links, and through other spellings of a path."""
    by_identity = {(s.st_dev, s.st_ino): path for path in inputs for s in [path.stat()]}
    for output in outputs:
        refuse_standard_output(output)
        target = output.resolve()
        if target.is_dir():
            raise CresvalError(f"cannot write {output}: it is a folder")
        if target.exists():
            status = target.stat()
            if source := by_identity.get((status.st_dev, status.st_ino)):
                raise CresvalError(
                    f"the output {output} would overwrite the input {source}; choose another place"
                )
