"""Every key of a spec, with its meaning, and the JSON Schema that follows from them."""

from collections.abc import Iterable
from typing import Any

from abcli.model.catalogue import CATALOGUE
from abcli.model.domain import BEHAVIOURS, SIDES
from abcli.model.sde import CALCULI
from abcli.schemes import SCHEMES
from abcli.studies import STUDIES

Schema = dict[str, Any]

NORMS = ("sup", "final")

_NUMBER: Schema = {"type": ["number", "string"]}  # text is a constant expression


def _one_or_list(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]}


def _mapping(properties: Schema, *required: str) -> Schema:
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def _names(names: Iterable[str]) -> Schema:
    return {"enum": list(names)}


_NUMBERS = _one_or_list(_NUMBER)
_PAIR: Schema = {"type": "array", "items": _NUMBER, "minItems": 2, "maxItems": 2}

SDE_FIELDS: Schema = {
    "drift": _NUMBER,
    "diffusion": _NUMBER,
    "domain": _PAIR,
    "exact": _NUMBER,
    "boundaries": _mapping(dict.fromkeys(SIDES, _names(BEHAVIOURS))),
    "calculus": _names(CALCULI),
}
REFERENCE_FIELDS: Schema = {
    "scheme": _names(SCHEMES),
    "dt": _NUMBER,
    "d": _NUMBER,
    "barrier": _NUMBER,
}
PUBLISHED_FIELDS: Schema = {
    "samples": _NUMBER,
    "counts": _one_or_list({"type": "object", "additionalProperties": _NUMBER}),
    "check_samples": _NUMBER,
    "note": {"type": "string"},
}

KEYS: dict[str, tuple[str, Schema]] = {
    "name": ("Names the output folder.", {"type": ["string", "number"]}),
    "studies": ("The studies to run. Each key names its output files.", {}),
    "study": ("The kind of study, where its key is not one.", _names(STUDIES)),
    "sde": (
        "A catalogue name, or the equation itself.",
        {"anyOf": [_names(CATALOGUE), _mapping(SDE_FIELDS, "drift", "diffusion", "domain")]},
    ),
    "parameters": (
        "A value for each parameter. A list is a sweep.",
        {"type": "object", "additionalProperties": _NUMBERS},
    ),
    "x0": (
        "The start: a number, uniform, or {uniform: [low, high]}.",
        {"anyOf": [_NUMBER, _mapping({"uniform": _PAIR}, "uniform")]},
    ),
    "T": ("The end time.", _NUMBER),
    "dt": ("The step, or a list of steps.", _NUMBERS),
    "d": ("The barrier offset is 1/N = dt^d.", _NUMBERS),
    "barrier": ("The barrier offset 1/N itself, in place of d.", _NUMBERS),
    "schemes": ("The schemes to compare.", _one_or_list(_names(SCHEMES))),
    "samples": ("The number of paths.", _NUMBER),
    "seed": ("The seed of the noise.", _NUMBER),
    "reference": (
        "What errors are measured against.",
        {"anyOf": [_names(["exact"]), _mapping(REFERENCE_FIELDS)]},
    ),
    "p": ("The L^p norm, or a list of them.", _NUMBERS),
    "published": (
        "Counts from a publication, shown beside ours.",
        _mapping(PUBLISHED_FIELDS, "samples", "counts"),
    ),
    "observable": ("An expression in x whose weak error at T is measured.", _NUMBER),
    "observables": (
        "Named expressions in x and t, to be averaged and integrated.",
        {"type": "object", "additionalProperties": _NUMBER},
    ),
    "first_passage": ("Levels whose first-passage times are measured.", _NUMBERS),
    "norm": ("The error over the whole grid, or at T alone.", _names(NORMS)),
    "path": ("The number of the first path shown, or leaving.", _NUMBER),
    "save_every": ("Report every nth step.", _NUMBER),
    "regulators": ("Whether to write L and U.", {"type": "boolean"}),
    "times": ("The times to report, beside 0 and T.", _NUMBERS),
    "quantiles": ("Quantiles beside the usual five.", _NUMBERS),
    "epsilon": ("Errors are divided by dt^(1/2 - epsilon).", _NUMBER),
    "target": ("The error for which the cheapest scheme is named.", _NUMBER),
}

TOP_ONLY = ("name", "studies")
COMMON = ("sde", "parameters", "x0", "T", "dt", "d", "barrier", "schemes", "samples", "seed")
# These never name a parameter. Any other key gives way to a parameter of the same name, so that
# adding a key cannot change what an existing spec means.
FIXED = (*TOP_ONLY, "study", *COMMON, "reference", "p", "published")
EXPRESSIONS = ("observable", "observables", "first_passage")


def json_schema() -> Schema:
    """Describes the canonical spelling. Any further key is taken for a parameter."""
    properties = {name: {"description": text, **shape} for name, (text, shape) in KEYS.items()}
    study = {
        "type": ["object", "null"],
        "properties": {name: shape for name, shape in properties.items() if name not in TOP_ONLY},
        "additionalProperties": _NUMBERS,
    }
    by_key = {"type": "object", "additionalProperties": study}
    properties["studies"] |= {"anyOf": [by_key, _one_or_list(_names(STUDIES))]}
    del properties["study"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "abcli spec",
        "type": "object",
        "properties": properties,
        "patternProperties": {"^x-": {}},
        "additionalProperties": _NUMBERS,
    }
