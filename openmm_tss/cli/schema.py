"""The settings as a JSON Schema of draft 7, which editors know, with the short forms that users write."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from openmm_tss.campaigns.settings import SECTION, CampaignSettings
from openmm_tss.jobs.catalog import PROTOCOLS
from openmm_tss.settings.section import OneOrMany

Schema = dict[str, Any]


class _AsWritten(GenerateJsonSchema):
    def field_is_required(self, field: Any, total: bool) -> bool:
        """A campaign's template may leave any setting to its entries."""
        return False

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> Schema:
        if "default_factory" in schema or isinstance(schema["default"], BaseModel):
            return self.generate_inner(schema["schema"]) | {"default": {}}
        return super().default_schema(schema)

    def str_schema(self, schema: Any) -> Schema:
        """To an editor `residue: 2` is a number, while the protocol's reader keeps it as text."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def model_schema(self, schema: Any) -> Schema:
        section = super().model_schema(schema) | {"type": ["object", "null"]}
        if key := schema["cls"].short_key:
            section["type"].append("string")
            if "items" in str(section["properties"][key]):
                section["type"].append("array")
        return section

    def function_before_schema(self, schema: Any) -> Schema:
        full = super().function_before_schema(schema)
        if schema["function"]["function"] is OneOrMany.func:
            return {"anyOf": [full, full["items"]]}
        if "enum" in full:  # The validators of choices all ignore case.
            words = ("".join(f"[{c.lower()}{c.upper()}]" for c in word) for word in full["enum"])
            return {"anyOf": [full, {"type": "string", "pattern": f"^({'|'.join(words)})$"}]}
        return full


def protocol_schema() -> Schema:
    models: list[type[BaseModel]] = [*PROTOCOLS.values(), CampaignSettings]
    references, shared = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/definitions/{model}",
        schema_generator=_AsWritten,
    )
    definitions, campaign = shared["$defs"], references[CampaignSettings, "validation"]
    for model in PROTOCOLS.values():
        definitions[model.__name__]["properties"][SECTION] = campaign | {"default": {}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "An openmm-tss protocol",
        "type": "object",
        "required": ["job"],
        "properties": {"job": {"enum": list(PROTOCOLS), "description": "What is computed."}},
        "allOf": [
            {
                "if": {"required": ["job"], "properties": {"job": {"const": job}}},
                "then": references[model, "validation"],
            }
            for job, model in PROTOCOLS.items()
        ],
        "definitions": definitions,
    }
