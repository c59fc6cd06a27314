"""A hook for MkDocs, which fills the marked places of the manual from the code."""

import ast
import inspect
import json
import os
import re
import textwrap
import typing
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

from pydantic.fields import FieldInfo

import cresval
from cresval.cli.parser import COMMANDS, command_parser
from cresval.description.features import BUILT_IN as FEATURES
from cresval.plugins import BUILT_IN as PLUGINS
from cresval.plugins import find_plugin
from cresval.settings import Settings
from cresval.stats.comparison import Paper
from cresval.study.file.model import Study

# The keys under these are told elsewhere: in the sections by resampler, and in a file of its own.
_NOT_EXPANDED = (cresval.Resampler, Paper)


def commands() -> Iterator[str]:
    os.environ["COLUMNS"] = "90"
    for name in COMMANDS:
        yield f"## {name}\n\n```text\n{command_parser(name).format_help()}```\n"


def api() -> Iterator[str]:
    for name in sorted(cresval.__all__, key=lambda name: (name[0].isupper(), name)):
        members = (f".{step}" for step in cresval.campaign.__all__) if name == "campaign" else [""]
        yield from (f"::: cresval.{name}{member}\n" for member in members)


def features() -> Iterator[str]:
    for group, members in groupby(FEATURES.values(), lambda feature: feature.group):
        yield f"\n### {group}\n\n| name | meaning | used before the shower |\n|---|---|---|"
        for feature in members:
            yield f"| `{feature.name}` | {feature.words} | {'yes' if feature.is_safe else 'no'} |"


def study_keys() -> Iterator[str]:
    headings: dict[type[Settings], str] = {}
    _name_blocks(Study, "top level", "", headings)
    for name in PLUGINS["resampler"]:
        plugin = find_plugin("resampler", name)
        _name_blocks(plugin, f"A variant of {name}", "", headings)
    for model, heading in headings.items():
        meanings = _attribute_docstrings(model)
        yield f"\n## {heading}\n\n| key | meaning | default |\n|---|---|---|"
        for key, field in model.model_fields.items():
            # A key without a docstring stops the build.
            meaning = meanings[key] + _choices(field)
            for block in _blocks_in(field.annotation):
                anchor = re.sub(r"[^\w-]", "", headings[block].lower().replace(" ", "-"))
                meaning += f" See [its keys](#{anchor})."
            yield f"| `{key}` | {meaning} | {_default(field)} |"


def _name_blocks(
    model: type[Settings], heading: str, path: str, headings: dict[type[Settings], str]
) -> None:
    """Each block goes by the first path of keys that leads to it."""
    headings[model] = heading
    for key, field in model.model_fields.items():
        for block in _blocks_in(field.annotation):
            if block not in headings:
                _name_blocks(block, path + key, f"{path}{key}: ", headings)


def _blocks_in(annotation: Any) -> list[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return [] if annotation in _NOT_EXPANDED else [annotation]
    return [block for inner in typing.get_args(annotation) for block in _blocks_in(inner)]


def _attribute_docstrings(model: type[Settings]) -> dict[str, str]:
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(Settings)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        assert isinstance(definition, ast.ClassDef)
        for statement, following in pairwise(definition.body):
            if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr):
                found[ast.unparse(statement.target)] = ast.literal_eval(following.value)
    return found


def _choices(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is not typing.Literal:
        return ""
    choices = [f"`{choice}`" for choice in _literal_values(field.annotation)]
    return f" One of {', '.join(choices)}." if len(choices) > 1 else ""


def _literal_values(annotation: Any) -> list[Any]:
    inner = typing.get_args(annotation)
    return [value for one in inner for value in _literal_values(one)] if inner else [annotation]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return ""
    if field.default_factory or field.default is None or isinstance(field.default, dict | tuple):
        return ""
    return "`" + json.dumps(field.default).replace('"', "") + "`"


_SECTIONS = {"commands": commands, "api": api, "features": features, "study keys": study_keys}


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(
        r"<!-- generated: (.*) -->", lambda mark: "\n".join(_SECTIONS[mark[1]]()), markdown
    )
