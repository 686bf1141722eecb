"""The keys that all studies share, and the JSON Schema of a spec."""

from abcli.engine.job import NOISE_WORK
from abcli.model.catalogue import CATALOGUE
from abcli.model.domain import BEHAVIOURS, SIDES
from abcli.model.laws import LAWS
from abcli.model.sde import CALCULI
from abcli.spec import kinds
from abcli.spec.shapes import (
    NUMBER,
    NUMBERS,
    PAIR,
    SCHEME,
    Schema,
    mapping,
    one_of,
    one_or_list,
    or_by_state,
)
from abcli.studies import STUDIES

SDE_FIELDS: Schema = {
    "drift": NUMBER,
    "diffusion": NUMBER,
    "domain": or_by_state(PAIR),
    "exact": or_by_state(NUMBER),
    "boundaries": or_by_state(mapping(dict.fromkeys(SIDES, one_of(BEHAVIOURS)))),
    "correlation": or_by_state(NUMBER),
    "calculus": one_of(CALCULI),
}
_ON_PAPER = mapping(SDE_FIELDS) | {
    "patternProperties": {"^d(?!omain$|rift$|iffusion$).": {"type": "string"}},
    "not": {"required": ["drift"]},
}
_LAW = mapping(dict.fromkeys(LAWS, PAIR))
_TABLE = mapping(
    {"t": NUMBERS, "values": NUMBERS, "between": one_of(["linear", "steps"])}, "t", "values"
)
_PARAMETER = {"anyOf": [NUMBERS, _LAW, _TABLE]}

_SHARED: dict[str, tuple[str, Schema]] = {
    "name": ("Names the output folder.", {"type": ["string", "number"]}),
    "studies": ("The studies to run. Each key names its output files.", {}),
    "study": ("The kind of study, where its key is not one.", one_of(STUDIES)),
    "sde": (
        "A catalogue name, or the equation itself.",
        {
            "anyOf": [
                one_of(CATALOGUE),
                mapping(SDE_FIELDS, "drift", "diffusion", "domain"),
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
        or_by_state({"anyOf": [NUMBER, _LAW]}),
    ),
    "t0": ("The start time.", NUMBER),
    "T": ("The end time.", NUMBER),
    "dt": ("The step, or a list of steps. With none, or auto, statistics chooses it.", NUMBERS),
    "d": ("The barrier offset is 1/N = dt^d.", NUMBERS),
    "barrier": ("The barrier offset 1/N itself, in place of d.", NUMBERS),
    "schemes": ("The schemes to compare.", one_or_list(SCHEME)),
    "samples": ("The number of paths.", NUMBER),
    "generator": ("The generator of the noise.", one_of(NOISE_WORK)),
    "seed": ("The seed of the noise.", NUMBER),
}

TOP_ONLY = ("name", "studies")
_FIRST_COMMON = ("sde", "parameters", "x0", "T", "dt", "d", "barrier", "schemes", "samples", "seed")
COMMON = (*_FIRST_COMMON, "t0", "generator")
STEPPING = ("dt", "d", "barrier", "samples")  # which a study with a tolerance chooses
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
        "additionalProperties": _PARAMETER,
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
        "additionalProperties": _PARAMETER,
    }
