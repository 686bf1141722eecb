"""What `abcli check` finds for one parameter set, as data and as text."""

from typing import Any

from abcli.diagnosis.advice import diagnosed, recommend, recommend_for_all
from abcli.diagnosis.better_schemes import higher_orders, most_accurate, rival
from abcli.diagnosis.conservation import conserved_sums, simplex_for
from abcli.diagnosis.faces import Face, faces
from abcli.diagnosis.feller import UNDETERMINED
from abcli.diagnosis.findings import Diagnosis
from abcli.diagnosis.model_faults import model_faults
from abcli.diagnosis.simplex import sum_face
from abcli.model.domain import End
from abcli.model.sde import Model, describe
from abcli.outputs.text import joined

_MEANINGS = {
    "natural": "never reached",
    "entrance": "never reached, though a path could start there",
    "exit": "reached, and not left again",
    "regular": "reached, and can be left",
    "undetermined": "the coefficients follow no one law there",
}
_GAINS = {
    "means": "it follows the shape of the noise at the ends, and often has far less bias",
    "paths": "its strong order is up to 1, where the ends are out of reach",
}
_FACES = {True: "not crossed", False: "may be crossed", None: UNDETERMINED}
_SUMS = {
    None: "conserved, so it stays at the total",
    "absorbed": "at most the total, and it stays there once it gets there",
    "kept": "at most the total, which it does not pass",
    "cross": "may pass the total",
}
_WORDS = {True: "yes", False: "no", None: "undetermined"}
_DRIFTS = {
    "inward": "the drift points inward",
    "zero": "the drift vanishes",
    "outward": "the drift points outward",
    "mixed": "the drift points outward in places",
    "undetermined": "the drift has no value",
}
_NOISES = {
    "zero": "the noise vanishes",
    "across": "the noise points across",
    "undetermined": "the noise has no value",
}


def _end_data(end: End, kind: str, attainable: bool | None) -> dict[str, Any]:
    return {
        "class": kind,
        "position": end.position if end.finite else str(end.position),
        "attainable": attainable,
        "behaviour": end.behaviour,
    } | ({"moves": True} if end.moves else {})


def _state_data(model: Model, state: int, found: Diagnosis) -> dict[str, Any]:
    if not found.coordinate.approximate:
        return {e.end.side: _end_data(e.end, e.kind, e.attainable) for e in found.ends} | {
            "lipschitz": found.lipschitz,
            "theorem_applies": found.theorem_applies if len(model.coordinates) == 1 else False,
            "leaves_domain": found.leaves_domain,
            "explodes": found.explodes,
            "poles": list(found.poles),
        }
    ends: dict[str, Any] = {
        end.side: _end_data(end, UNDETERMINED, None) for end in found.coordinate.domain.ends
    }
    for face in faces(model, state):
        ends[face.end.side] |= {
            "drift": face.drift,
            "noise": face.noise,
            "inward": face.points_inward,
        }
    unknown = dict.fromkeys(("lipschitz", "leaves_domain", "explodes", "poles"))
    return {**ends, **unknown, "theorem_applies": False}


def _higher_orders(model: Model, end_time: float) -> list[str]:
    best, _ = recommend_for_all([model], end_time, "never")
    return [scheme.name for scheme in higher_orders([model], end_time, best)]


def _rivals(model: Model, end_time: float) -> dict[str, str]:
    """Return the schemes that follow the shape of the ends, by what they are better for."""
    best, _ = recommend_for_all([model], end_time, "never")
    accurate = most_accurate([model], end_time)
    found = {
        "means": rival([model], end_time, best),
        "paths": accurate if accurate and accurate.transform else None,
    }
    return {purpose: scheme.name for purpose, scheme in found.items() if scheme}


def as_data(model: Model, end_time: float) -> dict[str, Any]:
    equation, states = model.equation, {}
    for v, part in enumerate(model.coordinates):
        found = diagnosed(part, end_time)
        states[part.state] = _state_data(model, v, found) | {"scheme": recommend(found)[0].name}
    scheme, reason = recommend_for_all([model], end_time, "growth")
    return {
        "parameters": model.parameters,
        **({"states": states} if len(states) > 1 else states[equation.states[0]]),
        "scheme": scheme.name,
        "reason": reason,
        "higher_order": _higher_orders(model, end_time),
        "better_for": _rivals(model, end_time),
        "warnings": list(model_faults(model, end_time)),
        **dict(_sum_facts(model)),
        "sde": dict(equation.written),
        **({"definitions": dict(equation.defined)} if equation.defined else {}),
    }


def _end_fact(end: End, text: str) -> tuple[str, str]:
    label = f"{end.side} end" + (", moving" if end.moves else f" {end.position:g}")
    return label, text + (f" (declared {end.behaviour})" if end.behaviour else "")


def _face_text(face: Face | None) -> str:
    if face is None:
        return UNDETERMINED
    drift = _DRIFTS[face.drift] + " relative to the end" * face.end.moves
    return f"{UNDETERMINED}: there, {drift} and {_NOISES[face.noise]}"


def _simplex_face(face: Face, keeps_paths: bool) -> str:
    if face.end.behaviour:
        kind = "absorbs" if face.end.absorbs else "reflects"
    else:
        kind = "never reached" if keeps_paths else _FACES[face.points_inward]
    return f"{kind}: there, {_DRIFTS[face.drift]} and {_NOISES[face.noise]}"


def _sum_facts(model: Model) -> list[tuple[str, str]]:
    """Return what a simplex does with its sum, or the advice for a box with a conserved one."""
    if model.equation.simplex:
        return [("sum", _SUMS[sum_face(model)])]
    advised = (simplex_for(model, weights, None) for weights in conserved_sums(model))
    text = "the equations conserve one, which a box does not keep at its ends. Set {}"
    return [
        ("sum", text.format(own) + ", with the sum of the starts" * ("TOTAL" in own))
        for own in advised
        if own
    ][:1]


def _theorem(found: Diagnosis) -> str:
    verdict = {True: "applies", False: "does not apply", None: UNDETERMINED}[found.theorem_applies]
    obstacles = joined(
        "not Lipschitz" * (found.lipschitz is False),
        "an end is reached" * any(e.attainable for e in found.ends),
        "depends on t" * found.coordinate.depends_on_time,
    )
    return verdict + (f": {obstacles}" if obstacles else "")


def _state_facts(model: Model, state: int, found: Diagnosis) -> list[tuple[str, str]]:
    if found.coordinate.approximate:
        own = {face.end: face for face in faces(model, state)}
        if (simplex := model.equation.simplex) and state in simplex.states:
            return [
                ("face at 0", _simplex_face(faces(model, state)[0], state in simplex.kept_at_zero))
            ]
        return [_end_fact(end, _face_text(own.get(end))) for end in found.coordinate.domain.ends]
    leaves = _WORDS[found.leaves_domain]
    if found.leaves_domain and not any(e.crossed and not e.end.behaviour for e in found.ends):
        leaves += ": it touches an end, without crossing it"
    drift, diffusion = _WORDS[found.drift_is_lipschitz], _WORDS[found.diffusion_is_lipschitz]
    return [
        *(_end_fact(e.end, f"{e.kind}: {_MEANINGS[e.kind]}") for e in found.ends),
        ("Lipschitz", f"drift {drift}, diffusion {diffusion}"),
        *[("paper's theorem", _theorem(found))] * (len(model.coordinates) == 1),
        ("leaves domain", leaves),
        ("explodes", _WORDS[found.explodes]),
    ]


def as_lines(model: Model, end_time: float) -> list[str]:
    several, facts = len(model.coordinates) > 1, list[tuple[str, str]]()
    for v, part in enumerate(model.coordinates):
        found = diagnosed(part, end_time)
        scheme, reason = recommend(found)
        own = [*_state_facts(model, v, found), ("scheme", f"{scheme.name}: {reason}")]
        if part.approximate:
            why = "it jumps" if part.stands_alone else "other variables enter, or an end moves"
            own.insert(0, ("Feller's test", f"does not apply: {why}"))
        facts += [(part.state, "")] * several
        facts += [("  " * several + label, text) for label, text in own]
    if several:
        facts += _sum_facts(model)
        facts.append(("paper's theorem", "does not apply: it is for one state"))
        facts.append(("schemes", recommend_for_all([model], end_time, "growth")[0].name))
    if better := _higher_orders(model, end_time):
        facts.append(("higher order", f"{', '.join(better)}: the coefficients are smooth"))
    for purpose, name in _rivals(model, end_time).items():
        facts.append((f"for {purpose}", f"{name}: {_GAINS[purpose]}"))
    facts += [("warning", fault) for fault in model_faults(model, end_time)]
    width = 19 if several else 17
    lines = [f"  {label:<{width}} {text}".rstrip() for label, text in facts]
    return [describe(model) or "no parameters", *lines]
