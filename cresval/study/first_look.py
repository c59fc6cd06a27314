"""Guessing from the first records of a sample which objects it has, and at what stage it is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cresval.analysis.events import Events
from cresval.description.stage import ShowerSigns
from cresval.errors import CresvalError
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.objects.definitions import Objects
from cresval.settings import validate

_FILES_LOOKED_AT = 4
_STRAY_SHARE = 0.02
_BYTES_LOOKED_AT = 2**22
# Any sample has a few b quarks, and photon pairs of any mass.
_SHARES = dict.fromkeys(("lepton", "photon", "missing", "W", "Z"), 0.1) | {"b_jet": 0.3, "H": 0.3}
_EVERYTHING = {
    "jets": {"tags": "b"},
    "leptons": {},
    "photons": {},
    "missing": {},
    "w": {"neutrino": "prompt"},
    "resonances": {"Z": {}, "H": {"mass_window": [120, 130]}},
}
_WINDOWS = {"Z": [66, 116], "H": [105, 160]}


@dataclass(frozen=True)
class FirstLook:
    common: set[str]  # the objects that a good share of the records have
    has_groups: bool  # whether any event has several records
    awaits_shower: bool  # whether the format is one that showers read

    def objects(self, *, with_tags: bool = True) -> dict[str, Any]:
        """An `objects:` block. What is not found is null, since the presets have it."""
        jets: dict[str, Any] = {"algorithm": "anti-kt", "radius": 0.4, "min_pt": 30, "max_eta": 4.4}
        if with_tags and "b_jet" in self.common:
            jets["tags"] = "b"
        blocks = {
            "leptons": ("lepton", {"min_pt": 20}),
            "photons": ("photon", {"min_pt": 20}),
            "missing": ("missing", {"min_pt": 25}),
            "w": ("W", {"min_mt": 40, "neutrino": "prompt"}),
        }
        found = {
            key: block if name in self.common else None for key, (name, block) in blocks.items()
        }
        windows = {
            name: {"mass_window": ends} for name, ends in _WINDOWS.items() if name in self.common
        }
        return {"jets": jets, **found, "resonances": windows}


def are_strays(events: int, records: int) -> bool:
    """Whether so few records share a number that, in a showered sample, it is by accident."""
    return records - events < _STRAY_SHARE * records


def first_look(
    files: Sequence[Path], options: ReadOptions | None = None, *, is_showered: bool = False
) -> FirstLook:
    """`is_showered` is what the user says."""
    objects, counts, records = validate(Objects, _EVERYTHING), Counter[str](), 0
    options = replace(options or ReadOptions(), chunk_bytes=_BYTES_LOOKED_AT)
    awaits_shower, events, signs = False, 0, ShowerSigns()
    stride = -(-len(files) // _FILES_LOOKED_AT)
    for number, path in enumerate(files):
        if records and number % stride:
            continue
        with open_events(path, options) as file:
            awaits_shower |= file.format_name.startswith("LHE")
            if batch := next(filter(len, file.batches()), None):
                found = Events(batch.particles).collection(objects)
                for name in _SHARES:
                    counts[name] += len(set(found.records[objects.is_of(name, found.codes)]))
                records += len(batch)
                events += int(batch.event_starts.sum())
                signs += ShowerSigns.of(batch.particles)
    if not records:
        raise CresvalError(f"{files[0]}: the sample has no events")
    common = {name for name, share in _SHARES.items() if counts[name] > share * records}
    has_groups = events < records and not (
        (is_showered or signs.evidence) and are_strays(events, records)
    )
    return FirstLook(common, has_groups, awaits_shower)
