"""Which reference suits a model, and which differently built ones can bear witness against it."""

from collections.abc import Sequence
from dataclasses import replace

from abcli.diagnosis.feller import EndClass
from abcli.lab.advice import finite_ends, room_to_ends, round_barrier
from abcli.lab.settings import Offset, Reference, Settings, Start, step_text
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme

_SMALL = 0.1  # an offset is small below this share of the distance from x0 to the end
_DEFAULT_SHARE = 1e-9  # of that distance, for a default that would not be small
_WITNESS_SHARE = 1e-30  # paths that dip by many decades can come back


def has_barrier(scheme: Scheme, model: Model) -> bool:
    ends = model.domain.ends
    return scheme.has_artificial_barriers and any(end.takes_artificial_barrier for end in ends)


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


def default_scheme(models: Sequence[Model], end_time: float) -> Scheme:
    """Where paths reach a root-like end, clamping adds mass however small the step."""
    ends = finite_ends(models, end_time)
    reached = any(e.diffusion_is_root_like and e.attainable and not e.end.absorbs for e in ends)
    needs_reflection = any(e.crossed and e.end.behaviour == "reflecting" for e in ends)
    return SCHEMES["fte" if reached and not needs_reflection else "abem"]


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


def witnesses(settings: Settings, reference: Reference) -> list[Reference]:
    """References on the same step without this one's barrier, clamp or taming; the best first."""
    models, own = settings.models, reference.scheme
    ends = finite_ends(models, settings.end_time)
    names = []
    if any(e.crossed and e.end.behaviour == "reflecting" for e in ends):
        names.append("abep")
    elif any(e.diffusion_is_root_like for e in ends):
        names.append("fte")
    elif _repels(ends):
        names.append("sem")
    elif not ends or any(e.crossed and not e.end.behaviour for e in ends):
        names += ["em"] * (own.name == "te" or bool(ends))
    elif not own.has_artificial_barriers:
        names.append("abem")
    schemes = [SCHEMES[name] for name in names if name != own.name]
    if any(has_barrier(own, model) for model in models) and not _repels(ends):
        schemes.append(own)
    offset = min(
        reference.offset.at(settings.dt(reference.steps)), room_to_ends(models, settings.start)
    )
    narrow = round_barrier(_WITNESS_SHARE * min(offset, 1e300))
    return [replace(reference, scheme=scheme, offset=narrow) for scheme in schemes]
