"""Write a JSON Schema for each topic into this folder."""

import json
import re
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from feedercast.messages import SCHEMA_VERSION
from feedercast.messages.topics import SCHEMAS


def schemas() -> dict[str, dict[str, Any]]:
    """By topic, below `<prefix>/<site>/`."""
    found = {}
    for topic, body in SCHEMAS.items():
        schema = TypeAdapter(body).json_schema()
        head = {
            "schema": {"const": SCHEMA_VERSION},
            "site": {"type": "string"},
            "issued": {"type": "string", "format": "date-time"},
        } | ({"meter": {"type": "string"}} if topic.startswith("<meter>") else {})
        schema["properties"] = head | schema.get("properties", {})
        schema["required"] = [*head, *schema.get("required", [])]
        found[topic] = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": topic}
    return found


def file_name(topic: str) -> str:
    return re.sub("<[^>]*>", "", topic).strip("/").replace("/", "-") + ".json"


if __name__ == "__main__":
    for topic, schema in schemas().items():
        Path(__file__).with_name(file_name(topic)).write_text(json.dumps(schema, indent=1) + "\n")
