"""A scheme and barrier that add no error of their own, so that only the step's is left."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from abcli.diagnosis import advice
from abcli.diagnosis.better_schemes import higher_orders, rival, suits_its_ends
from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.diagnosis.objections import objection
from abcli.diagnosis.scales import steps_for_taming
from abcli.methods.paths.sampling.request import Request
from abcli.model.sde import Model
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.schemes.base import Scheme, by_state
from abcli.schemes.qe import QE
from abcli.version import ENGINE_VERSION

_NARROW = 1e-30  # of the distance from x0 to an end
_NARROWER = 1e-9  # than the offset that is being checked
_MOST_TAMED = 2**12  # steps. Taming knows no units, and in large ones it holds every path still


@dataclass(frozen=True)
class Discretisation:
    """A scheme with its offset 1/N, to be run at any step."""

    scheme: Scheme
    offset: float  # 0 if there is no artificial barrier

    def case(self, model: Model, steps: int) -> Case:
        return Case(model, self.scheme, steps, self.offset)


def end_classes(settings: Settings) -> list[EndClass]:
    """Return the classes of the finite ends, over the sweep."""
    return advice.finite_ends(settings.models, settings.end_time)


def _levels(settings: Settings, request: Request) -> list[float]:
    models = advice.spread(settings.models)
    return [
        t.place
        for model in models
        for t in request.targets(model)
        if not t.end and t.place == t.place
    ]


def best_scheme(settings: Settings, request: Request) -> Scheme:
    return advice.scheme_for_levels(settings.models, settings.end_time, _levels(settings, request))


def _converges_like(scheme: Scheme, best: Scheme, ends: Sequence[EndClass]) -> bool:
    if scheme.name == "te" or scheme == best:
        return scheme == best
    if scheme.is_typed:
        return False
    if scheme.transform or scheme == QE:
        return suits_its_ends(scheme, ends) and (scheme != QE or best.name == "fte")
    if best.name == "em":
        return not ends or not scheme.has_barriers
    reflects = any(e.end.behaviour == "reflecting" for e in ends)
    rough = reflects or any(e.diffusion_is_root_like for e in ends)
    return best.name == "abem" and scheme.keeps != "closed domain" and not rough


def _converges(scheme: Scheme, best: Scheme, ends: Sequence[EndClass]) -> bool:
    """Say whether it tends to the right law, though it may be too slow to be a reference."""
    if scheme.is_typed:
        return True  # which a built-in scheme must then confirm
    if scheme.name == "te":
        return best.name == "em" and not ends
    mirrors = scheme.name == "abrem" and best.name == "abep"
    if mirrors and not any(e.diffusion_is_root_like or e.drift_is_singular for e in ends):
        return True
    return _converges_like(scheme, best, ends)


def _suited(
    settings: Settings,
    scheme: Scheme,
    best: Scheme,
    serves: Callable[[Scheme, Scheme, Sequence[EndClass]], bool] = _converges_like,
) -> Scheme:
    """Return, state by state, `scheme` where it tends to the right law, and otherwise `best`."""
    members = []
    for v in range(len(settings.states)):
        ends = advice.finite_ends(settings.models, settings.end_time, v)
        members.append((scheme if serves(scheme.of(v), best.of(v), ends) else best).of(v))
    mixed = by_state(members)
    return best if objection(mixed, settings.models) else mixed


def narrow_offset(settings: Settings, request: Request, checked: float = math.inf) -> float:
    """Return an offset far inside the start and every level, and below the `checked` one."""
    ends = [e for e in end_classes(settings) if e.end.takes_artificial_barrier]
    if not ends:
        return 0.0
    places = {e.end.position for e in ends}
    gap = advice.room_to_ends(settings.models, settings.start)
    if gap == checked == math.inf:  # states that start on their ends give no unit
        gap = 1.0
    # Next to a pole, one step from the barrier would throw a path far away.
    singular = any(e.drift_is_singular or e.kind == UNDETERMINED for e in ends)
    offset = min(gap * 1e-3, checked / 81) if singular else min(gap * _NARROW, checked * _NARROWER)
    gaps = (abs(level - place) for level in _levels(settings, request) for place in places)
    return advice.round_barrier(min([offset, 1e300, *(g * 1e-3 for g in gaps if g)])).at(0.0)


def level_offset(settings: Settings, scheme: Scheme, level: int) -> float:
    """Return an offset that narrows as the step halves, from one level to the next."""
    if not scheme.has_artificial_barriers:
        return 0.0
    singular = any(end.drift_is_singular for end in end_classes(settings))
    share = 2.0 ** -(3 + level) if singular else 2.0 ** -(30 + 8 * level)
    # States that start on their ends give no unit.
    room = advice.room_to_ends(settings.models, settings.start)
    return max((room if room < math.inf else 1.0) * share, 1e-300)


def with_scheme(settings: Settings, request: Request, scheme: Scheme, case: Case) -> Discretisation:
    if not scheme.has_artificial_barriers:
        return Discretisation(scheme, 0.0)
    offset = narrow_offset(settings, request, case.offset or math.inf)
    return Discretisation(scheme, offset or (case.offset if scheme == case.scheme else 0.0))


def reference_for(settings: Settings, request: Request, case: Case) -> Discretisation:
    """Return what a case is checked against: its own scheme, if that tends to the right law."""
    assert case.scheme is not None
    best = best_scheme(settings, request)
    return with_scheme(settings, request, _suited(settings, case.scheme, best), case)


def candidates(settings: Settings, engine: int = ENGINE_VERSION) -> list[Scheme]:
    """Return the schemes that a method may refine without end.

    They are those of the spec that tend to the right law, or else the recommended one and its
    betters. A run that an earlier `engine` began keeps to the schemes that it knew.
    """
    best, _ = advice.recommend_for_all(settings.models, settings.end_time, "never")
    if "schemes" in settings.left_open:
        other = rival(settings.models, settings.end_time, best) if engine >= 3 else None
        return [
            best,
            *filter(None, [other]),
            *higher_orders(settings.models, settings.end_time, best),
        ]
    found = [s for s in settings.schemes if _suited(settings, s, best, _converges) == s]
    return [s for s in found if s.damping != "tamed" or _can_be_tamed(settings)]


def _can_be_tamed(settings: Settings) -> bool:
    """Say whether taming soon fades.

    Noise that grows faster than x can make the solution lose mean, which tamed steps keep.
    """
    return all(
        advice.diagnosed(model.coordinates[0], settings.end_time).diffusion_is_lipschitz
        and steps_for_taming(settings, model) <= _MOST_TAMED
        for model in advice.spread(settings.models)
    )
