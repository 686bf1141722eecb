"""The keys that all studies share, and the JSON Schema of a spec."""

from abcli.model.catalogue import CATALOGUE
from abcli.model.domain import BEHAVIOURS, SIDES
from abcli.model.sde import CALCULI
from abcli.schemes import SCHEMES
from abcli.spec import kinds
from abcli.spec.shapes import NUMBER, NUMBERS, PAIR, Schema, mapping, one_of, one_or_list
from abcli.studies import STUDIES

SDE_FIELDS: Schema = {
    "drift": NUMBER,
    "diffusion": NUMBER,
    "domain": PAIR,
    "exact": NUMBER,
    "boundaries": mapping(dict.fromkeys(SIDES, one_of(BEHAVIOURS))),
    "calculus": one_of(CALCULI),
}
_SHARED: dict[str, tuple[str, Schema]] = {
    "name": ("Names the output folder.", {"type": ["string", "number"]}),
    "studies": ("The studies to run. Each key names its output files.", {}),
    "study": ("The kind of study, where its key is not one.", one_of(STUDIES)),
    "sde": (
        "A catalogue name, or the equation itself.",
        {"anyOf": [one_of(CATALOGUE), mapping(SDE_FIELDS, "drift", "diffusion", "domain")]},
    ),
    "parameters": (
        "A value for each parameter. A list is a sweep.",
        {"type": "object", "additionalProperties": NUMBERS},
    ),
    "x0": (
        "The start: a number, uniform, or {uniform: [low, high]}.",
        {"anyOf": [NUMBER, mapping({"uniform": PAIR}, "uniform")]},
    ),
    "T": ("The end time.", NUMBER),
    "dt": ("The step, or a list of steps. With none, or auto, statistics chooses it.", NUMBERS),
    "d": ("The barrier offset is 1/N = dt^d.", NUMBERS),
    "barrier": ("The barrier offset 1/N itself, in place of d.", NUMBERS),
    "schemes": ("The schemes to compare.", one_or_list(one_of(SCHEMES))),
    "samples": ("The number of paths.", NUMBER),
    "seed": ("The seed of the noise.", NUMBER),
}

TOP_ONLY = ("name", "studies")
COMMON = ("sde", "parameters", "x0", "T", "dt", "d", "barrier", "schemes", "samples", "seed")
# These never name a parameter. Any other key gives way to a parameter of the same name, so that
# adding a key cannot change what an existing spec means.
FIXED = (*TOP_ONLY, "study", *COMMON, "reference", "p", "published")
EXPRESSIONS = ("observable", "observables", "first_passage")
# The keys of 0.1.0, which checkpoints of that release were identified by. This list is closed.
FIRST_KEYS = (
    *FIXED,
    *EXPRESSIONS,
    *("norm", "path", "save_every", "regulators", "times", "quantiles", "epsilon", "target"),
)


def all_keys() -> dict[str, tuple[str, Schema]]:
    """The meaning and the schema of each key, the studies' own included."""
    own = (key for study in STUDIES.values() for key in study.keys)
    return _SHARED | {key.name: (key.help, kinds.schema(key.kind)) for key in own}


def json_schema() -> Schema:
    """Describes the canonical spelling. Any further key is taken for a parameter."""
    properties = {
        name: {"description": text, **shape} for name, (text, shape) in all_keys().items()
    }
    study = {
        "type": ["object", "null"],
        "properties": {name: shape for name, shape in properties.items() if name not in TOP_ONLY},
        "additionalProperties": NUMBERS,
    }
    by_key = {"type": "object", "additionalProperties": study}
    properties["studies"] |= {"anyOf": [by_key, one_or_list(one_of(STUDIES))]}
    del properties["study"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "abcli spec",
        "type": "object",
        "properties": properties,
        "patternProperties": {"^x-": {}},
        "additionalProperties": NUMBERS,
    }
