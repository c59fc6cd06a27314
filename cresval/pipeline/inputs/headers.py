"""The weight names of a sample, checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, suggest
from cresval.formats.registry import open_events
from cresval.formats.weights import WeightNames
from cresval.pipeline.execution.session import Session


@dataclass(frozen=True)
class Headers:
    names: WeightNames
    scale_variations: tuple[str, ...]
    unwritable: list[str]  # why, for each file that cannot be copied with new weights

    def select(self, wanted: str | Sequence[str]) -> tuple[str, ...]:
        """The variations meant by `none`, `scale`, `all`, or names and patterns."""
        groups = {"none": (), "scale": self.scale_variations, "all": self.names.variations}
        chosen: set[str] = set()
        known = self.names.averageable
        texts = [wanted] if isinstance(wanted, str) else wanted
        # Commas separate names, unless the whole is one.
        patterns = (own for text in texts for own in ([text] if text in known else text.split(",")))
        for pattern in filter(None, map(str.strip, patterns)):
            matching = (
                [pattern] if pattern in known else [n for n in known if fnmatchcase(n, pattern)]
            )
            is_nominal = pattern in self.names.names[self.names.nominal :][:1]
            if not (matching or is_nominal or pattern in groups):
                if pattern in self.names.names:
                    raise CresvalError(f"'{pattern}' is bookkeeping, which is never averaged")
                raise CresvalError(
                    f"the sample has no weight '{pattern}'. {suggest(pattern, known)}"
                )
            chosen.update(matching or groups.get(pattern, ()))
        return tuple(name for name in known if name in chosen)


def _inspect(path: Path, _threads: int) -> dict[str, Any]:
    with open_events(path) as file:
        return {
            "names": file.names.names,
            "nominal": file.names.nominal,
            "scales": file.scale_variations,
            "has_records": file.has_records,
            "unwritable": file.unwritable,
            "remarks": file.remarks,
        }


def read_headers(session: Session, step: str, files: Sequence[Path]) -> Headers:
    found = dict(zip(files, session.run("reading", step, _inspect, files, at_once=4), strict=True))
    filled = [path for path in files if found[path]["has_records"]] or files[:1]
    names = [WeightNames(tuple(found[path]["names"]), found[path]["nominal"]) for path in filled]
    for path, own in zip(filled, names, strict=True):
        if difference := names[0].difference(own):
            raise CresvalError(f"{filled[0]} and {path} have different weight names: {difference}")
        for remark in found[path]["remarks"]:
            session.warn(f"{path} {remark}")
    return Headers(
        names[0],
        tuple(found[filled[0]]["scales"]),
        [f"{path} {found[path]['unwritable']}" for path in files if found[path]["unwritable"]],
    )
