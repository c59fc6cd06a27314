"""Where the copies of the input files go."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cresval.errors import CresvalError
from cresval.formats.compression import Compression


def output_paths(
    inputs: Sequence[Path], folder: Path, compression: Compression | None
) -> list[Path]:
    """The inputs' names in `folder`; those of one name keep the folders that tell them apart."""
    names = [compression.rename(path.name) if compression else path.name for path in inputs]
    parents = defaultdict(list)
    for name, path in zip(names, inputs, strict=True):
        parents[name].append(os.path.normpath(path.parent))
    outputs = [
        folder / os.path.relpath(path.parent, os.path.commonpath(parents[name])) / name
        for name, path in zip(names, inputs, strict=True)
    ]
    sources: dict[Path, Path] = {}
    for source, output in zip(inputs, outputs, strict=True):
        if sources.setdefault(output, source) != source:
            raise CresvalError(f"{sources[output]} and {source} would both be written to {output}")
    refuse_overwriting(inputs, outputs)
    own = {path.resolve() for path in [*inputs, *outputs]}
    for output in outputs:
        for other in map(output.with_name, Compression.other_names(output.name)):
            if other.exists() and other.resolve() not in own:
                raise CresvalError(
                    f"{other} is there already, and beside {output.name} its events would count "
                    "twice; remove it, or choose another folder"
                )
    return outputs


def refuse_overwriting(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    """Also through links, and through other spellings of a path."""
    by_identity = {(s.st_dev, s.st_ino): path for path in inputs for s in [path.stat()]}
    for output in outputs:
        target = output.resolve()
        if target.is_dir():
            raise CresvalError(f"cannot write {output}: it is a folder")
        if target.exists():
            status = target.stat()
            if source := by_identity.get((status.st_dev, status.st_ino)):
                raise CresvalError(
                    f"the output {output} would overwrite the input {source}; choose another place"
                )
