"""Writing a first study, with the objects that the given events have."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.formats.streams import is_stream
from cresval.study.file import schema
from cresval.study.first_look import first_look
from cresval.system.atomic import write_text
from cresval.system.shipped import ROOT

_EXAMPLE = ROOT / "reference/samples/wj-unit"


def _objects_block(files: Sequence[Path]) -> str:
    def flow(value: Any) -> str:
        return json.dumps(value).replace('"', "")

    blocks = first_look(files).objects()
    return "\n      ".join(f"{key}: {flow(block)}" for key, block in blocks.items())


def write_starter(folder: Path, files: Sequence[Path]) -> list[Path]:
    starter = Path(schema.__file__).parent / "starter"
    texts = {name: (starter / name).read_text("utf-8") for name in ("study.yaml", "my_analysis.py")}
    texts["study.schema.json"] = json.dumps(schema.study_schema(), indent=1) + "\n"
    for name in texts:
        if (folder / name).exists():
            raise CresvalError(f"{folder / name} exists already; choose another folder")
    for path in filter(is_stream, files):
        raise CresvalError(f"{path}: a study file cannot name a stream; save the events first")
    objects = _objects_block(files or sorted(_EXAMPLE.glob("*.zst")))
    sample = [os.path.relpath(path.resolve(), folder.resolve()) for path in files]
    written = json.dumps(sample or str(_EXAMPLE), ensure_ascii=False)
    texts["study.yaml"] = texts["study.yaml"].replace("OBJECTS", objects).replace("SAMPLE", written)
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]
