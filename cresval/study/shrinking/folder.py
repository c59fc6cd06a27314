"""The folder that `shrink` fills. Its events never lie beside the report of another run."""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cresval.errors import CresvalError
from cresval.formats.marked_files import input_digest, last_mark
from cresval.pipeline.inputs.extraction import file_state
from cresval.pipeline.outputs.paths import refuse_replacing
from cresval.plugins import source_file
from cresval.system.atomic import write_text, writing

SHRINK_FORMAT = 1
_STUDY_HEADING = "# Written by `cresval shrink`."


@dataclass
class ShrinkFolder:
    path: Path
    _inputs: Sequence[Path] = ()
    replaceable: dict[Path, list[int]] = field(default_factory=dict)  # with their states

    @property
    def events(self) -> Path:
        return self.path / "events"

    @property
    def study(self) -> Path:
        return self.path / "study.yaml"

    @property
    def _summary(self) -> Path:
        return self.path / "shrink.json"

    def _present(self) -> list[Path]:
        """The files under `events`, but for what an interrupted run has left."""
        found = (path for path in sorted(self.events.rglob("*")) if path.is_file())
        return [p for p in found if not any(n[0] == "." for n in p.relative_to(self.events).parts)]

    def _listed(self) -> list[Path]:
        """The files of the earlier `shrink`, if there was one."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads(self._summary.read_bytes())
            if isinstance(summary["format"], int):
                return [self.path / name for name in summary["files"]]
        if os.path.lexists(self._summary):
            raise CresvalError(f"{self._summary} would be replaced; choose another folder")
        return []

    def _study_names(self, inputs: set[Path]) -> bool:
        """Events from before there were marks are known by the study beside them."""
        with contextlib.suppress(OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            parts = yaml.safe_load(self.study.read_bytes())["parts"].values()
            return {(self.path / f).resolve() for part in parts for f in part["files"]} == inputs
        return False

    def check(self, inputs: Sequence[Path]) -> None:
        """Only what an earlier `shrink` has made from these inputs will be replaced."""
        from cresval.report.folder import refuse_foreign_files

        self._inputs, earlier = inputs, self._listed()
        read = {path.resolve() for path in inputs}
        digests = {input_digest(path) for path in inputs} if self._present() else set()
        for path in self._present():
            if path.resolve() in read:
                raise CresvalError(f"the input {path} would be replaced; choose another folder")
            if path not in earlier:
                raise CresvalError(
                    f"{path} is not from `shrink`, and the report would seem to speak for it; "
                    "remove it, or choose another folder"
                )
            if self.replaceable.get(path) != file_state(path):
                if last_mark(path) or not self._study_names(read):
                    refuse_replacing(path, digests)
                elif path.stat().st_mtime > self._summary.stat().st_mtime:
                    raise CresvalError(f"{path} has changed since `shrink`; choose another folder")
                self.replaceable[path] = file_state(path)
        refuse_foreign_files(self.path)
        if self.study.exists() and not self.study.read_bytes().startswith(_STUDY_HEADING.encode()):
            raise CresvalError(f"{self.study} would be replaced; choose another folder")

    def clear(self) -> None:
        """The report goes first, so that it never speaks of events that are gone."""
        from cresval.report.folder import withdraw_report

        self.check(self._inputs)  # Another run may have ended here since this one began.
        withdraw_report(self.path)
        with writing("the folder", self.path):
            for path in [*self._present(), self.study, self._summary]:
                path.unlink(missing_ok=True)
        for folder in [*sorted(self.events.rglob("*"), reverse=True), self.events]:
            with contextlib.suppress(OSError):
                folder.rmdir()

    def write_summary(self, files: Sequence[Path], **contents: Any) -> None:
        from cresval.report.summary import json_text

        names = [str(path.relative_to(self.path)) for path in files]
        write_text(self._summary, json_text({"format": SHRINK_FORMAT, "files": names, **contents}))

    def write_study(self, keys: Mapping[str, Any], budget: int) -> str:
        text = (
            f"{_STUDY_HEADING} This gives the same events again, to the bit:\n"
            f"#   cresval study study.yaml --memory {budget} -o again\n"
        )
        text += yaml.safe_dump(
            _written(keys), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )
        write_text(self.study, text)
        return text


def _written(value: Any) -> Any:
    """With classes and functions as the files that have them."""
    if isinstance(value, Mapping):
        return {key: _written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_written(item) for item in value]
    if callable(value):
        return f"{source_file(value) or 'file.py'}:{value.__name__}"
    return str(value) if isinstance(value, Path) else value
