"""Pieces of JSON Schema."""

from collections.abc import Iterable
from typing import Any

from abcli.schemes import SCHEMES
from abcli.schemes.base import TRANSFORMS

Schema = dict[str, Any]

NUMBER: Schema = {"type": ["number", "string"]}  # text is a constant expression


def one_or_list(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]}


def mapping(properties: Schema, *required: str) -> Schema:
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def one_of(words: Iterable[str]) -> Schema:
    return {"enum": list(words)}


RANGE = mapping(
    {"from": NUMBER, "to": NUMBER, "n": NUMBER, "log": {"type": "boolean"}}, "from", "to", "n"
)
NUMBERS = {"anyOf": [*one_or_list(NUMBER)["anyOf"], RANGE]}
PAIR: Schema = {"type": "array", "items": NUMBER, "minItems": 2, "maxItems": 2}


def by_name(item: Schema) -> Schema:
    return {"type": "object", "additionalProperties": item}


def or_by_state(item: Schema) -> Schema:
    return {"anyOf": [item, by_name(item)]}


TYPED_FIELDS: Schema = {
    "name": {"type": ["string", "number"]},
    "transform": one_of(TRANSFORMS),
    "stages": {"type": "object", "additionalProperties": NUMBER},
    "step": NUMBER,
}
_TYPED = mapping(TYPED_FIELDS, "name", "step")
SCHEME = or_by_state(
    {"anyOf": [one_of(SCHEMES), {"type": "string", "pattern": r"^\w+(\+\w+)+$"}, _TYPED]}
)
# Below the top of a spec, any text may name a scheme that is typed there.
SCHEME_OR_NAME = or_by_state({"anyOf": [one_of(SCHEMES), {"type": "string"}, _TYPED]})
