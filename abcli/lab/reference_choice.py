"""Which reference suits a model, and which differently built ones can bear witness against it."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.feller import EndClass
from abcli.lab.advice import finite_ends, room_to_ends, round_barrier, spread
from abcli.lab.settings import Offset, Reference, Settings, Start, step_text
from abcli.model.sde import Equation, Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state

_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_DEFAULT_SHARE = 1e-9  # of that distance, for a default that would not be small
_WITNESS_SHARE = 1e-30  # paths that dip by many decades can come back


def has_barrier(scheme: Scheme, model: Model) -> bool:
    return any(
        scheme.of(v).has_artificial_barriers and end.takes_artificial_barrier
        for v, part in enumerate(model.parts)
        for end in part.domain.ends
    )


def setting(reference: Reference, models: Sequence[Model], end_time: float) -> str:
    """The line of a spec that asks for this reference."""
    fields = [f"scheme: {reference.scheme.name}", f"dt: {step_text(reference.steps, end_time)}"]
    if any(has_barrier(reference.scheme, model) for model in models):
        rule = reference.offset
        fields.append(f"d: {rule.d:g}" if rule.barrier is None else f"barrier: {rule.barrier:g}")
    return f"`reference: {{{', '.join(fields)}}}`"


def _repels(ends: Sequence[EndClass]) -> bool:
    """A singular drift flings a path far from a narrow barrier, so narrower is not better."""
    return any(e.drift_is_singular and e.kind == "entrance" for e in ends)


def _ends_by_state(models: Sequence[Model], end_time: float) -> list[list[EndClass]]:
    states = zip(*(model.parts for model in spread(models)), strict=True)
    return [finite_ends(parts, end_time) for parts in states]


def _default_for_state(ends: Sequence[EndClass], approximate: bool) -> Scheme:
    """Where paths reach a root-like end, clamping adds mass however small the step."""
    # Other states may drive this one to an end that it would not reach if they stood still.
    roots = [e for e in ends if e.diffusion_is_root_like and not e.end.absorbs]
    reached = any(e.attainable or approximate for e in roots)
    needs_reflection = any(e.crossed and e.end.behaviour == "reflecting" for e in ends)
    return SCHEMES["fte" if reached and not needs_reflection else "abem"]


def default_scheme(models: Sequence[Model], end_time: float) -> Scheme:
    states = zip(_ends_by_state(models, end_time), models[0].parts, strict=True)
    return by_state([_default_for_state(ends, part.equation.approximate) for ends, part in states])


def default_offset(
    reference: Reference, models: Sequence[Model], start: Start, end_time: float
) -> Offset:
    """The study's rule, unless that is not small beside x0: dt^d knows nothing of x's units."""
    room = room_to_ends(models, start)
    wide = reference.offset.at(end_time / reference.steps) > _SMALL * room
    if not (wide and reference.scheme.has_artificial_barriers):
        return reference.offset
    if _repels(finite_ends(models, end_time)):
        return reference.offset
    return round_barrier(_DEFAULT_SHARE * room)


def _witness_for_state(own: Scheme, ends: Sequence[EndClass], equation: Equation) -> Scheme:
    """`own`, where no other scheme has anything to add."""
    if any(e.crossed and e.end.behaviour == "reflecting" for e in ends):
        return SCHEMES["abep"]
    if any(e.diffusion_is_root_like for e in ends):
        return SCHEMES["fte"]
    if _repels(ends):
        return own if equation.in_system else SCHEMES["sem"]
    if not ends:
        return SCHEMES["em"] if own.name == "te" else own
    if any(e.crossed and not e.end.behaviour for e in ends):
        # Beyond the end, the coefficients of other states may be undefined.
        return SCHEMES["fte" if equation.in_system else "em"]
    return own if own.has_artificial_barriers else SCHEMES["abem"]


def witnesses(settings: Settings, reference: Reference) -> list[Reference]:
    """References on the same step without this one's barrier, clamp or taming; the best first."""
    models, own = settings.models, reference.scheme
    ends = _ends_by_state(models, settings.end_time)
    members = [
        _witness_for_state(own.of(v), ends[v], part.equation)
        for v, part in enumerate(models[0].parts)
    ]
    if any(member.step is None for member in members):  # Milstein's step cannot run beside abep
        members = [SCHEMES["abem"] if m.step and m.order > 0.5 else m for m in members]
    other = by_state(members)
    schemes = [other] * (other.name != own.name)
    repels = any(map(_repels, ends))
    if any(has_barrier(own, model) for model in models) and not repels:
        schemes.append(own)
    offset = min(
        reference.offset.at(settings.dt(reference.steps)), room_to_ends(models, settings.start)
    )
    narrow = round_barrier(_WITNESS_SHARE * min(offset, 1e300))
    rule = reference.offset if repels and settings.equation.system else narrow
    return [replace(reference, scheme=scheme, offset=rule) for scheme in schemes]
