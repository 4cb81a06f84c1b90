"""The JSON Schema of `townwatch.toml`, for editors."""

from typing import Any

import msgspec

from ..messages.config import Config


def schema() -> dict[str, Any]:
    """The file as people write it: durations may be text, and shorthands are allowed."""
    (root,), definitions = msgspec.json.schema_components([Config])
    for definition in definitions.values():
        properties = definition["properties"]
        for name, setting in properties.items():
            if "$ref" in setting or setting.get("default", "") is None:
                setting.pop("default", None)
            properties[name] = _as_written(setting, definitions)
        for name in properties.keys() & {"urls", "sockets"}:
            properties[name]["type"] = ["array", "string"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}


def _as_written(node: Any, definitions: dict[str, Any]) -> Any:
    if isinstance(node, list | tuple):
        return [_as_written(item, definitions) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    if node.get("title") in ("duration", "amount"):
        return {**node, "type": ["number", "string"], "pattern": r"^\s*\.?[0-9]"}
    if "$ref" in node and len(required := (table := definitions[node["$ref"].rpartition("/")[2]])["required"]) == 1:
        return {"anyOf": [node, table["properties"][required[0]]]}
    return {name: _as_written(child, definitions) for name, child in node.items()}
