"""A scheme and barrier that add no error of their own, so that only the step's is left."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.lab.advice import (
    diagnosed,
    finite_ends,
    higher_orders,
    objection,
    recommend_for_all,
    room_to_ends,
    round_barrier,
    spread,
)
from abcli.lab.cases import Case
from abcli.lab.sampling.questions import Questions
from abcli.lab.scales import steps_for_taming
from abcli.lab.settings import Settings
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state

_NARROW = 1e-30  # of the distance from x0 to an end
_NARROWER = 1e-9  # than the offset that is being checked
_MOST_TAMED = 2**12  # steps. Taming knows no units, and in large ones it holds every path still


@dataclass(frozen=True)
class Method:
    scheme: Scheme
    offset: float  # 0 if there is no artificial barrier

    def case(self, model: Model, steps: int) -> Case:
        return Case(model, self.scheme, steps, self.offset)


def end_classes(settings: Settings) -> list[EndClass]:
    """Those of the finite ends, over the sweep."""
    return finite_ends(settings.models, settings.end_time)


def _levels(settings: Settings, questions: Questions) -> list[float]:
    models = spread(settings.models)
    return [
        t.place
        for model in models
        for t in questions.targets(model)
        if not t.end and t.place == t.place
    ]


def best_scheme(settings: Settings, questions: Questions) -> tuple[Scheme, str]:
    scheme, reason = recommend_for_all(settings.models, settings.end_time, "never")
    ends, levels = end_classes(settings), _levels(settings, questions)
    asked = any(e.end.position in levels for e in ends)
    if (
        not settings.equation.system
        and scheme.reports_projection
        and asked
        and all(e.attainable is False for e in ends)
    ):
        return SCHEMES["abem"], "it never touches an end, and neither does the solution"
    return scheme, reason


def _converges_like(scheme: Scheme, best: Scheme, ends: Sequence[EndClass]) -> bool:
    if scheme.name == "te" or scheme == best:
        return scheme == best
    if best.name == "em":
        return not ends or scheme.keeps == "nothing"
    reflects = any(e.end.behaviour == "reflecting" for e in ends)
    rough = reflects or any(e.diffusion_is_root_like for e in ends)
    return best.name == "abem" and scheme.keeps != "closed domain" and not rough


def _converges(scheme: Scheme, best: Scheme, ends: Sequence[EndClass]) -> bool:
    """Say whether it tends to the right law, though it may be too slow to be a reference."""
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
    """State by state, `scheme` where it tends to the right law, and `best` elsewhere."""
    members = []
    for v in range(len(settings.states)):
        ends = finite_ends([model.parts[v] for model in spread(settings.models)], settings.end_time)
        members.append((scheme if serves(scheme.of(v), best.of(v), ends) else best).of(v))
    mixed = by_state(members)
    return best if objection(mixed, settings.models) else mixed


def narrow_offset(settings: Settings, questions: Questions, checked: float = math.inf) -> float:
    """In the model's own units: far inside the start and every level, and below `checked`."""
    ends = [e for e in end_classes(settings) if e.end.takes_artificial_barrier]
    if not ends:
        return 0.0
    places = {e.end.position for e in ends}
    gap = room_to_ends(settings.models, settings.start)
    if gap == checked == math.inf:  # states that start on their ends give no unit
        gap = 1.0
    # Next to a pole, one step from the barrier would throw a path far away.
    singular = any(e.drift_is_singular or e.kind == UNDETERMINED for e in ends)
    offset = min(gap * 1e-3, checked / 81) if singular else min(gap * _NARROW, checked * _NARROWER)
    gaps = (abs(level - place) for level in _levels(settings, questions) for place in places)
    return round_barrier(min([offset, 1e300, *(g * 1e-3 for g in gaps if g)])).at(0.0)


def method_with(settings: Settings, questions: Questions, scheme: Scheme, case: Case) -> Method:
    if not scheme.has_artificial_barriers:
        return Method(scheme, 0.0)
    offset = narrow_offset(settings, questions, case.offset or math.inf)
    return Method(scheme, offset or (case.offset if scheme == case.scheme else 0.0))


def reference_method(settings: Settings, questions: Questions, case: Case) -> Method:
    """The case's own scheme if it tends to the right law, since that is what its user trusts."""
    assert case.scheme is not None
    best, _ = best_scheme(settings, questions)
    return method_with(settings, questions, _suited(settings, case.scheme, best), case)


def candidates(settings: Settings) -> list[Scheme]:
    """For a study that refines without end: those of the spec's schemes that tend to the right law,
    or else the recommended one and its betters."""
    best, _ = recommend_for_all(settings.models, settings.end_time, "never")
    if "schemes" in settings.left_open:
        return [best, *higher_orders(settings.models, settings.end_time, best)]
    found = [s for s in settings.schemes if _suited(settings, s, best, _converges) == s]
    return [s for s in found if s.damping != "tamed" or _can_be_tamed(settings)]


def _can_be_tamed(settings: Settings) -> bool:
    """Say whether taming soon fades.

    Noise that grows faster than x can make the solution lose mean, which tamed steps keep.
    """
    return all(
        diagnosed(model, settings.end_time).diffusion_is_lipschitz
        and steps_for_taming(settings, model) <= _MOST_TAMED
        for model in spread(settings.models)
    )
