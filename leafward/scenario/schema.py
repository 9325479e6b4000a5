"""The JSON Schema of a scenario, for editors."""

import json

from msgspec import Struct
from msgspec.structs import asdict

from leafward.scenario.keys import SCENARIO
from leafward.scenario.kinds import Schema
from leafward.settings import Limits, Tuning


def schema_text() -> str:
    schema: Schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Leafward scenario",
        **SCENARIO.schema(),
        "patternProperties": {r"^(x-|\$schema$)": {}},
        "oneOf": [{"required": ["nodes"]}, {"required": ["tree"]}],
    }
    _add_defaults(schema["properties"]["tuning"], Tuning())
    _add_defaults(schema["properties"]["limits"], Limits())
    return json.dumps(schema, indent=2) + "\n"


def _add_defaults(section: Schema, defaults: Struct) -> None:
    for key, default in asdict(defaults).items():
        section["properties"][key]["default"] = default
