"""The JSON schema of the study file, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from cresval.plugins import BUILT_IN, find_plugin, plugin_names
from cresval.study.file.model import Study


def study_schema() -> dict[str, Any]:
    resamplers = {name: find_plugin("resampler", name) for name in BUILT_IN["resampler"]}
    models = [(model, "validation") for model in (Study, *resamplers.values())]
    blocks = models_json_schema(models)[1]["$defs"]  # type: ignore[arg-type]
    study, common = blocks.pop("Study"), blocks["Variant"]["properties"]

    # In the file a resampler's keys stand in the variant itself, and presets fill in blocks.
    choices = []
    for name, plugin in resamplers.items():
        block = blocks.pop(plugin.__name__)
        block["properties"] |= common | {"resampler": {"const": name}}
        block["required"] = [] if name == "cells" else ["resampler", *block.get("required", [])]
        choices.append(block)
    others = {"resampler": {"type": "string", "not": {"enum": list(resamplers)}}}
    choices.append({"type": "object", "properties": others, "required": ["resampler"]})
    blocks["Variant"] = {"anyOf": choices}
    del blocks["Resampler"], blocks["Resonance"]["required"]
    blocks["Resonance"]["type"] = ["object", "null"]

    keys = study["properties"]
    nested = {"type": "object", "properties": {"parts": keys["parts"]}}
    keys["sample"] = {"anyOf": [*keys["sample"]["anyOf"], nested]}
    analysis = {
        "type": "string",
        "examples": [*plugin_names("analysis"), "my_analysis.py", "rivet:MC_JETS"],
    }
    keys["analyses"] = {"anyOf": [analysis, {"type": "array", "items": analysis}]}
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {**draft, **study, "title": "cresval study, format 1", "$defs": blocks}
