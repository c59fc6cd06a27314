"""Writing a first study, with the objects that the given events have."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cresval.analysis.events import Events
from cresval.atomic import write_text
from cresval.errors import CresvalError
from cresval.formats.registry import open_events
from cresval.formats.streams import is_stream
from cresval.objects.definitions import Objects
from cresval.settings import validate
from cresval.shipped import ROOT
from cresval.study.file import schema

_EXAMPLE = ROOT / "reference/samples/wj-unit"
_FILES_LOOKED_AT = 4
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


def common_objects(files: Sequence[Path]) -> set[str]:
    """Those that a good share of the first records have."""
    objects, counts, records = validate(Objects, _EVERYTHING), Counter[str](), 0
    for path in files[:: -(-len(files) // _FILES_LOOKED_AT)]:
        with open_events(path) as file:
            if batch := next(filter(len, file.batches()), None):
                found = Events(batch.particles).collection(objects)
                for name in _SHARES:
                    counts[name] += len(set(found.records[objects.is_of(name, found.codes)]))
                records += len(batch)
    if not records:
        raise CresvalError(f"{files[0]}: the sample has no events")
    return {name for name, share in _SHARES.items() if counts[name] > share * records}


def _objects_block(found: set[str]) -> str:
    """What is not found is null, since the presets have it."""
    tags = ", tags: b" * ("b_jet" in found)
    lines = [f"jets: {{algorithm: anti-kt, radius: 0.4, min_pt: 30, max_eta: 4.4{tags}}}"]
    for key, name, block in (
        ("leptons", "lepton", "{min_pt: 20}"),
        ("photons", "photon", "{min_pt: 20}"),
        ("missing", "missing", "{min_pt: 25}"),
        ("w", "W", "{min_mt: 40, neutrino: prompt}"),
    ):
        lines.append(f"{key}: {block if name in found else 'null'}")
    windows = {"Z": "Z: {mass_window: [66, 116]}", "H": "H: {mass_window: [105, 160]}"}
    resonances = ", ".join(text for name, text in windows.items() if name in found)
    return "\n      ".join([*lines, f"resonances: {{{resonances}}}"])


def write_starter(folder: Path, files: Sequence[Path]) -> list[Path]:
    starter = Path(schema.__file__).parent / "starter"
    texts = {name: (starter / name).read_text("utf-8") for name in ("study.yaml", "my_analysis.py")}
    texts["study.schema.json"] = json.dumps(schema.study_schema(), indent=1) + "\n"
    for name in texts:
        if (folder / name).exists():
            raise CresvalError(f"{folder / name} exists already; choose another folder")
    for path in filter(is_stream, files):
        raise CresvalError(f"{path}: a study file cannot name a stream; save the events first")
    objects = _objects_block(common_objects(files or sorted(_EXAMPLE.glob("*.zst"))))
    sample = [os.path.relpath(path.resolve(), folder.resolve()) for path in files]
    written = json.dumps(sample or str(_EXAMPLE), ensure_ascii=False)
    texts["study.yaml"] = texts["study.yaml"].replace("OBJECTS", objects).replace("SAMPLE", written)
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]
