"""The weight names of a sample, checked before any long work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.streams import looking_at
from cresval.formats.weights import BOOKKEEPING, SCALE, UNKNOWN, VARIATION, WeightNames
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.sample import Sample


@dataclass(frozen=True)
class Traits:
    """What can be done with a file; see `EventSource`."""

    format_name: str
    unwritable: str
    is_text: bool
    drops_records: bool
    why_no_check_weight: str


@dataclass(frozen=True)
class Headers:
    names: WeightNames
    files: Mapping[Path, "Traits"]
    not_in_all: frozenset[str] = frozenset()  # bookkeeping weights

    def select(self, wanted: str | Sequence[str]) -> tuple[str, ...]:
        """The variations meant by `none`, `scale`, `all`, or names and patterns."""
        groups = {"none": (), "scale": self.names.having(SCALE), "all": self.names.variations}
        chosen: set[str] = set()
        known = self.names.having(SCALE, VARIATION, UNKNOWN, BOOKKEEPING)
        # Bookkeeping is averaged only if it is named in full.
        matchable = self.names.having(SCALE, VARIATION, UNKNOWN)
        texts = [wanted] if isinstance(wanted, str) else wanted
        # Commas separate names, unless the whole is one.
        patterns = (
            name for text in texts for name in ([text] if text in known else text.split(","))
        )
        for pattern in filter(None, map(str.strip, patterns)):
            matching = (
                [pattern] if pattern in known else [n for n in matchable if fnmatchcase(n, pattern)]
            )
            is_nominal = pattern == self.names.nominal_name
            if pattern in self.not_in_all:
                raise CresvalError(f"not every file of the sample has the weight '{pattern}'")
            if not (matching or is_nominal or pattern in groups):
                raise CresvalError(
                    f"the sample has no weight '{pattern}'. {suggest(pattern, known)}"
                )
            chosen.update(matching or groups.get(pattern, ()))
        return tuple(name for name in known if name in chosen)


@dataclass(frozen=True)
class _Header:
    names: WeightNames
    has_records: bool
    traits: Traits
    remarks: list[str]


def _inspect(item: tuple[Path, ReadOptions], _threads: int) -> _Header:
    path, options = item
    with looking_at(path), open_events(path, options) as file:
        traits = Traits(*(getattr(file, trait.name) for trait in fields(Traits)))
        return _Header(file.names, file.has_records, traits, file.remarks)


def read_headers(session: Session, step: str, sample: Sample) -> Headers:
    # Opening a text file unpacks a whole chunk.
    options = replace(sample.options, chunk_bytes=min(sample.options.chunk_bytes, 2**20))
    files, items = sample.files, [(path, options) for path in sample.files]
    found = dict(zip(files, session.run("reading", step, _inspect, items, at_once=4), strict=True))
    filled = [path for path in files if found[path].has_records] or files[:1]
    names = found[filled[0]].names
    spare = frozenset(name for path in filled for name in names.spare_beside(found[path].names))
    for path in filled:
        if difference := names.difference(found[path].names, but_for=spare):
            raise CresvalError(f"{filled[0]} and {path} have different weight names: {difference}")
        if found[path].names.nominal_key != names.nominal_key:
            raise CresvalError(
                f"{filled[0]} and {path} differ in their nominal weight; name it with --nominal"
            )
    remarks = {remark: path for path in reversed(filled) for remark in found[path].remarks}
    for remark, path in remarks.items():
        session.warn(f"{path} {remark}")
    return Headers(names, {path: header.traits for path, header in found.items()}, spare)
