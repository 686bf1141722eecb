"""The keys that all studies share, and the JSON Schema of a spec."""

from abcli.execution.job import NOISE_WORK
from abcli.model.catalogue import CATALOGUE
from abcli.model.domain import BEHAVIOURS, SIDES
from abcli.model.equation import CALCULI
from abcli.model.laws import EXPONENTIAL, LAWS
from abcli.spec import kinds, shapes
from abcli.studies import STUDIES

_LAW = shapes.mapping(dict.fromkeys(LAWS, shapes.PAIR) | {EXPONENTIAL: shapes.NUMBERS})
_DATES = {"anyOf": [shapes.NUMBERS, shapes.mapping({"every": shapes.NUMBER}, "every")]}
_JUMP = shapes.mapping({"rate": shapes.NUMBER}, "rate") | {"additionalProperties": _LAW}
_SIMPLEX = shapes.mapping(
    {"simplex": {"type": "array", "items": {"type": "string"}}, "total": shapes.NUMBER}, "simplex"
) | {"additionalProperties": shapes.PAIR}
_MATRIX = {"type": "array", "items": {"type": "array", "items": shapes.NUMBER}}
EVENT_FIELDS: shapes.Schema = {
    "when": {"type": "string"},
    "at": _DATES,
    "set": shapes.by_name(shapes.NUMBER),
    "hold": shapes.NUMBER,
    "stop": {"type": "boolean"},
}
SDE_FIELDS: shapes.Schema = {
    "drift": shapes.NUMBER,
    "diffusion": shapes.NUMBER,
    "domain": {"anyOf": [shapes.or_by_state(shapes.PAIR), _SIMPLEX]},
    "exact": shapes.or_by_state(shapes.NUMBER),
    "boundaries": shapes.or_by_state(
        shapes.mapping(dict.fromkeys(SIDES, shapes.one_of(BEHAVIOURS)))
    ),
    "correlation": {"anyOf": [shapes.or_by_state(shapes.NUMBER), _MATRIX]},
    "calculus": shapes.one_of(CALCULI),
    "jumps": shapes.by_name(_JUMP),
    "events": shapes.by_name(shapes.mapping(EVENT_FIELDS)),
}
_ON_PAPER = shapes.mapping(SDE_FIELDS) | {
    "patternProperties": {"^d(?!omain$|rift$|iffusion$).": {"type": "string"}},
    "not": {"required": ["drift"]},
}
_TABLE = shapes.mapping(
    {
        "t": shapes.NUMBERS,
        "values": shapes.NUMBERS,
        "between": shapes.one_of(["linear", "steps"]),
        "file": {"type": "string"},
    },
    "t",
    "values",
)
_PARAMETER = {"anyOf": [shapes.NUMBERS, _LAW, _TABLE]}

_SHARED: dict[str, tuple[str, shapes.Schema]] = {
    "name": ("Names the output folder.", {"type": ["string", "number"]}),
    "studies": ("The studies to run. Each key names its output files.", {}),
    "study": ("The kind of study, where its key is not one.", shapes.one_of(STUDIES)),
    "sde": (
        "A catalogue name, or the equation itself.",
        {
            "anyOf": [
                shapes.one_of(CATALOGUE),
                shapes.mapping(SDE_FIELDS, "drift", "diffusion", "domain"),
                _ON_PAPER,
            ]
        },
    ),
    "parameters": (
        "A number, a list to sweep, a definition, a table over t or a law, for each name.",
        {"type": "object", "additionalProperties": _PARAMETER},
    ),
    "x0": (
        "The start: a number, uniform, or a law. For a system, one for each state.",
        shapes.or_by_state({"anyOf": [shapes.NUMBER, _LAW]}),
    ),
    "t0": ("The start time.", shapes.NUMBER),
    "T": ("The end time.", shapes.NUMBER),
    "dates": ("By name, a list of times or their spacing.", shapes.by_name(_DATES)),
    "dt": (
        "The step, or a list of steps. With none, or auto, statistics chooses it.",
        shapes.NUMBERS,
    ),
    "d": ("The barrier offset is 1/N = dt^d.", shapes.NUMBERS),
    "barrier": ("The barrier offset 1/N itself, in place of d.", shapes.NUMBERS),
    "schemes": ("The schemes to compare.", shapes.one_or_list(shapes.SCHEME)),
    "samples": ("The number of paths.", shapes.NUMBER),
    "generator": ("The generator of the noise.", shapes.one_of(NOISE_WORK)),
    "seed": ("The seed of the noise.", shapes.NUMBER),
}

TOP_ONLY = ("name", "studies")
_FIRST_COMMON = ("sde", "parameters", "x0", "T", "dt", "d", "barrier", "schemes", "samples", "seed")
COMMON = (*_FIRST_COMMON, "t0", "generator", "dates")
# These never name a parameter. Any other key gives way to a parameter of the same name, so that
# adding a key cannot change what an existing spec means.
FIXED = (*TOP_ONLY, "study", *_FIRST_COMMON, "reference", "p", "published")
EXPRESSIONS = ("observable", "observables", "first_passage")
# The keys of 0.1.0, which checkpoints of that release were identified by. This list is closed.
FIRST_KEYS = (
    *FIXED,
    *EXPRESSIONS,
    *("norm", "path", "save_every", "regulators", "times", "quantiles", "epsilon", "target"),
)


def all_keys() -> dict[str, tuple[str, shapes.Schema]]:
    """The meaning and the schema of each key, the studies' own included."""
    found = dict(_SHARED)
    for key in (key for study in STUDIES.values() for key in study.keys):
        text, shape = found.setdefault(key.name, (key.help, own := kinds.schema(key.kind)))
        found[key.name] = text, shape if shape == own else {"anyOf": [shape, own]}
    return found


def json_schema() -> shapes.Schema:
    """Describes the canonical spelling. Any further key is taken for a parameter."""
    properties = {
        name: {"description": text, **shape} for name, (text, shape) in all_keys().items()
    }
    study: shapes.Schema = {
        "type": ["object", "null"],
        "properties": {name: shape for name, shape in properties.items() if name not in TOP_ONLY},
        "additionalProperties": _PARAMETER,
    }
    study["properties"]["schemes"] = properties["schemes"] | shapes.one_or_list(
        shapes.SCHEME_OR_NAME
    )
    by_key = {"type": "object", "additionalProperties": study}
    properties["studies"] |= {"anyOf": [by_key, shapes.one_or_list(shapes.one_of(STUDIES))]}
    del properties["study"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "abcli spec",
        "type": "object",
        "properties": properties,
        "patternProperties": {"^x-": {}},
        "additionalProperties": _PARAMETER,
    }
