"""Which reference suits a model, and which differently built ones can bear witness against it."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.advice import finite_ends, recommend_for_all, room_to_ends, round_barrier
from abcli.diagnosis.better_schemes import most_accurate, rival
from abcli.diagnosis.feller import EndClass
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.objections import objection
from abcli.model.sde import Model
from abcli.problem.settings import Offset, Reference, Settings, Start, step_text
from abcli.problem.shared_keys import OBSERVABLE, REFERENCE
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state
from abcli.schemes.qe import QE

_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_DEFAULT_SHARE = 1e-9  # of that distance, for a default that would not be small
_WITNESS_SHARE = 1e-30  # paths that dip by many decades can come back


def has_barrier(scheme: Scheme, model: Model) -> bool:
    return any(
        scheme.of(v).has_artificial_barriers and end.takes_artificial_barrier
        for v, part in enumerate(model.coordinates)
        for end in part.domain.ends
    )


def setting(reference: Reference, models: Sequence[Model], end_time: float) -> str:
    """Return the line of a spec that asks for this reference."""
    scheme = reference.scheme.text(models[0].equation.states)
    fields = [f"scheme: {scheme}", f"dt: {step_text(reference.steps, end_time)}"]
    if any(has_barrier(reference.scheme, model) for model in models):
        rule = reference.offset
        fields.append(f"d: {rule.d:g}" if rule.barrier is None else f"barrier: {rule.barrier:g}")
    return f"`reference: {{{', '.join(fields)}}}`"


def _repels(ends: Sequence[EndClass]) -> bool:
    """Say whether a singular drift would fling a path far from a narrow barrier."""
    return any(e.drift_is_singular and e.kind == "entrance" for e in ends)


def _ends_by_state(models: Sequence[Model], end_time: float) -> list[list[EndClass]]:
    return [finite_ends(models, end_time, v) for v in range(len(models[0].coordinates))]


def _default_for_state(ends: Sequence[EndClass], approximate: bool) -> Scheme:
    """Return FTE where paths reach a root-like end, since clamping adds mass at any step."""
    # Other states may drive this one to an end that it would not reach if they stood still.
    roots = [e for e in ends if e.diffusion_is_root_like and not e.end.absorbs]
    reached = any(e.attainable or approximate for e in roots)
    needs_reflection = any(e.crossed and e.end.behaviour == "reflecting" for e in ends)
    return SCHEMES["fte" if reached and not needs_reflection else "abem"]


def default_scheme(models: Sequence[Model], end_time: float) -> Scheme:
    states = zip(_ends_by_state(models, end_time), models[0].coordinates, strict=True)
    return by_state([_default_for_state(ends, part.approximate) for ends, part in states])


def default_offset(
    reference: Reference, models: Sequence[Model], start: Start, end_time: float
) -> Offset:
    """Return the study's rule, unless that is not small beside x0, since dt^d knows no units."""
    room = room_to_ends(models, start)
    wide = reference.offset.at(end_time / reference.steps) > _SMALL * room
    if not (wide and reference.scheme.has_artificial_barriers):
        return reference.offset
    if _repels(finite_ends(models, end_time)):
        return reference.offset
    return round_barrier(_DEFAULT_SHARE * room)


def offset_beside_events(usual: Offset, dt: float, models: Sequence[Model], start: Start) -> Offset:
    """Return the usual rule, unless that is not small beside x0.

    A wide barrier would raise a rate or push a reset past its threshold, and so end the run before
    any check could narrow it.
    """
    room = room_to_ends(models, start)
    return usual if usual.at(dt) <= _SMALL * room else round_barrier(_DEFAULT_SHARE * room)


def with_sharper_reference(settings: Settings) -> Settings | None:
    """Return the settings with a reference that is fit for their schemes of higher order.

    That is None if the spec has chosen the reference's scheme, or if no other is better.
    """
    reference, models, end_time = settings[REFERENCE], settings.models, settings.end_time
    if reference is None or "reference" not in settings.left_open:
        return None
    members = [scheme.of(v) for scheme in settings.schemes for v in range(len(settings.states))]
    scheme = None
    if any(own.order > 0.5 or own.is_typed or own.transform for own in members):
        scheme = most_accurate(models, end_time)
    if scheme is None and QE in members and settings[OBSERVABLE]:
        scheme = rival(models, end_time, recommend_for_all(models, end_time, "never")[0])
    if scheme is None or scheme == reference.scheme:
        return None
    found = Reference(scheme, reference.steps, Offset(d=2.0))
    found = replace(found, offset=default_offset(found, models, settings.start, end_time))
    return replace(settings, own={**settings.own, REFERENCE.name: found})


def _witness_for_state(own: Scheme, ends: Sequence[EndClass], in_system: bool) -> Scheme:
    """Return a scheme without the faults of `own`, or `own` if none has anything to add."""
    if any(e.crossed and e.end.behaviour == "reflecting" for e in ends):
        return SCHEMES["abep"]
    if any(e.diffusion_is_root_like for e in ends):
        return SCHEMES["fte"]
    if _repels(ends):
        return own if in_system else SCHEMES["sem"]
    if not ends:
        return SCHEMES["em"] if own.name == "te" else own
    if any(e.crossed and not e.end.behaviour for e in ends):
        # Beyond the end, the coefficients of other states may be undefined.
        return SCHEMES["fte" if in_system else "em"]
    return own if own.has_artificial_barriers else SCHEMES["abem"]


def witnesses(settings: Settings, reference: Reference) -> list[Reference]:
    """Return references on the same step without this one's barrier, clamp or taming."""
    models, own = settings.models, reference.scheme
    ends, in_system = _ends_by_state(models, settings.end_time), not is_scalar(settings.equation)
    members = [_witness_for_state(own.of(v), ends[v], in_system) for v in range(len(ends))]
    if any(member.step is None for member in members):  # Milstein's step cannot run beside abep
        members = [SCHEMES["abem"] if m.has_milstein_term else m for m in members]
    other = by_state(members)
    schemes = [other] * (other.name != own.name and not objection(other, models))
    repels = any(map(_repels, ends))
    if any(has_barrier(own, model) for model in models) and not repels:
        schemes.append(own)
    offset = min(
        reference.offset.at(settings.dt(reference.steps)), room_to_ends(models, settings.start)
    )
    narrow = round_barrier(_WITNESS_SHARE * min(offset, 1e300))
    rule = reference.offset if repels and in_system else narrow
    return [replace(reference, scheme=scheme, offset=rule) for scheme in schemes]
