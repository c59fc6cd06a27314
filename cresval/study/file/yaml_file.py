"""Reading YAML as people write it, and remembering the line of every key.

Scalars follow YAML 1.2, in which `1e-3` is a number and `no` is a word. Keys are always text.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cresval.errors import CresvalError
from cresval.formats import limits
from cresval.settings import Keys

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,30}", re.ASCII)
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.inf|\.nan)", re.ASCII)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class _Node:
    value: Any
    line: int
    size: int = 1  # with aliases expanded
    children: dict[str | int, "_Node"] = field(default_factory=dict)


def read_text(path: Path, limit: int = limits.MAX_YAML_BYTES) -> str:
    """A small text file in UTF-8, UTF-16 or UTF-32."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise CresvalError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        raise CresvalError(f"{path} is past the limit of {limit / 2**20:g} MiB")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CresvalError(
            f"{path}, line {line}: the byte {data[error.start]:#x} is not UTF-8; "
            "save the file as UTF-8"
        ) from None


class YamlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self._anchors: dict[str, _Node] = {}
        self._root = _Node(None, 1)
        try:
            events = yaml.parse(self.text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            for event in events:
                if isinstance(event, yaml.NodeEvent):
                    node = self._node(event, events, 0)
                    if self._root.value is not None and node.value is not None:
                        raise self._error(node.line, "a second document; the file holds one only")
                    self._root = self._root if node.value is None else node
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except yaml.reader.ReaderError as error:
            line = self.text.encode().count(b"\n", 0, error.position) + 1
            raise self._error(line, f"not YAML: {error.reason}") from None
        self.data = self._root.value

    def locate(self, keys: Keys) -> str:
        """The file and line of a value, or of the nearest thing around it that is written."""
        node, found = self._root, []
        for key in keys:
            if key in node.children:
                node = node.children[key]
                if isinstance(key, str):
                    found.append(key)
        return f"{self.path}, line {node.line}" + (
            f", {'.'.join(map(str, found))}" if found else ""
        )

    def _error(self, line: int, cause: str) -> CresvalError:
        return CresvalError(f"{self.path}, line {line}: {cause}")

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> CresvalError:
        line = error.problem_mark.line if error.problem_mark else 0
        written = "".join(self.text.splitlines()[line : line + 1])
        hint = "Check the indentation, and quote text that holds `: `, `#` or starts with `*`"
        if "\t" in written:
            hint = "Indent with spaces, not tabs"
        if "\xa0" in self.text:
            hint = "The file has no-break spaces, which look like spaces but are not; retype them"
        start = error.context_mark.line + 1 if error.context_mark else line + 1
        context = f" {error.context} from line {start}" if start != line + 1 else ""
        return self._error(line + 1, f"not valid YAML: {error.problem}{context}. {hint}")

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    line, f"nothing before is marked &{event.anchor}; quote a wildcard"
                )
            known = self._anchors[str(event.anchor)]
            return _Node(known.value, line, known.size, known.children)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise self._error(line, f"the tag {event.tag} is not supported; leave it out")
        if depth > limits.MAX_YAML_DEPTH:
            raise self._error(line, f"past the limit of {limits.MAX_YAML_DEPTH} levels")
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or str(event.tag).endswith("str")
            node = _Node(event.value if is_text else _scalar(event.value), line)
        else:
            node = self._collection(line, isinstance(event, yaml.MappingStartEvent), events, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, line: int, has_keys: bool, events: Iterator[Any], depth: int) -> _Node:
        node = _Node(None, line)
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            key: str | int = len(node.children)
            key_line = event.start_mark.line + 1
            if has_keys:
                if not isinstance(event, yaml.ScalarEvent):
                    raise self._error(key_line, "a key must be a plain word")
                key, event = event.value, next(events)
                if key in node.children:
                    first = node.children[key].line
                    cause = f"duplicate key '{key}', first on line {first}. Remove or rename one"
                    raise self._error(key_line, cause)
            child = self._node(event, events, depth + 1)
            node.children[key] = _Node(child.value, key_line, child.size, child.children)
            node.size += child.size
            if node.size > limits.MAX_YAML_NODES:
                cause = f"past the limit of {limits.MAX_YAML_NODES:,} values, aliases expanded"
                raise self._error(key_line, cause)
        if merged := node.children.pop("<<", None):
            for block in merged.children.values() if isinstance(merged.value, list) else [merged]:
                if not isinstance(block.value, dict):
                    raise self._error(merged.line, "`<<` needs a block of keys")
                node.children = block.children | node.children
        values = {key: child.value for key, child in node.children.items()}
        node.value = values if has_keys else list(values.values())
        return node


def _scalar(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return int(word)
    if _FLOAT.fullmatch(word):
        return float(word.replace(".inf", "inf").replace(".nan", "nan"))
    return text
