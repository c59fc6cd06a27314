"""The weight names of a sample, checked before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, suggest
from cresval.formats.lhe.dialect import LHE
from cresval.formats.text.file import EventFile
from cresval.formats.weights import WeightNames, varies_scales
from cresval.pipeline.execution.session import Session


@dataclass(frozen=True)
class Headers:
    names: WeightNames
    scale_variations: tuple[str, ...]
    unwritable: list[Path]  # files that pyhepmc reads for us
    strategies: list[int | None]  # IDWTUP of each LHE file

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
    with EventFile(path) as file:
        lhe = file.dialect if isinstance(file.dialect, LHE) else None
        about = lhe.descriptions if lhe else {}
        return {
            "names": file.names.names,
            "nominal": file.names.nominal,
            "scales": [n for n in file.names.variations if varies_scales(f"{n} {about.get(n)}")],
            "has_records": file.dialect.has_records,
            "is_converted": file.is_converted,
            "strategy": lhe and lhe.run_info.strategy,
            "ignores_positional": bool(lhe and lhe.ignores_positional),
        }


def read_headers(session: Session, step: str, files: Sequence[Path]) -> Headers:
    found = dict(zip(files, session.run("reading", step, _inspect, files, at_once=4), strict=True))
    filled = [path for path in files if found[path]["has_records"]] or files[:1]
    names = [WeightNames(tuple(found[path]["names"]), found[path]["nominal"]) for path in filled]
    for path, own in zip(filled, names, strict=True):
        if difference := names[0].difference(own):
            raise CresvalError(f"{filled[0]} and {path} have different weight names: {difference}")
        if found[path]["ignores_positional"]:
            session.warn(f"{path} has both <wgt> and <weights>; <weights> are left as they are")
    return Headers(
        names[0],
        tuple(found[filled[0]]["scales"]),
        [path for path in files if found[path]["is_converted"]],
        [found[path]["strategy"] for path in files],
    )
