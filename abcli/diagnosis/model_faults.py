"""What is amiss with a model under any scheme, and the settings that would mend it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from abcli.diagnosis.advice import diagnosed
from abcli.diagnosis.conservation import faces_within_sums
from abcli.diagnosis.faces import Face, faces
from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.poles import Obstacle
from abcli.diagnosis.simplex import sum_face
from abcli.expressions.tree import show_number
from abcli.model.domain import SIDES
from abcli.model.sde import Coordinate, Model, start_symbol
from abcli.outputs.descriptions import value_text
from abcli.problem.settings import Start

Sides = Sequence[str | None]
SUM_REMEDY = (
    "Add what is left of the total as a state of the simplex, and declare its lower end under "
    "`boundaries`. If the sum may go on, give each state an interval."
)


@dataclass(frozen=True)
class Wording:
    """The words for one state's faults. A setting is given whole, to replace the spec's."""

    model: Model
    state: int
    mended: Sequence[Sides]  # by state, so that the advice for one does not undo another's

    @property
    def name(self) -> str:
        return self.model.equation.states[self.state]

    @property
    def subject(self) -> str:
        return "the solution" if is_scalar(self.model.equation) and self.name == "x" else self.name

    def about(self, fault: str) -> str:
        """Name the state in a fault that does not have it as its subject."""
        return f"for {self.name}, {fault}" if len(self.mended) > 1 else fault

    def _setting(self, key: str, texts: Sequence[str]) -> str:
        if len(texts) == 1:
            return f"`{key}: {texts[0]}`"
        pairs = zip(self.model.equation.states, texts, strict=True)
        return f"`{key}: {{" + ", ".join(f"{s}: {text}" for s, text in pairs if text != "{}") + "}`"

    def boundaries(self, own: Sides | None = None) -> str:
        texts = []
        for v, sides in enumerate(self.mended):
            pairs = zip(SIDES, own if own and v == self.state else sides, strict=True)
            texts.append("{" + ", ".join(f"{side}: {kind}" for side, kind in pairs if kind) + "}")
        return self._setting("boundaries", texts)

    def domain(self, moved: dict[int, str]) -> str:
        """Return the setting of the domain with this state's ends `moved`, by side."""
        written, texts = self.model.equation.written["domain"], []
        if self.model.equation.simplex:  # only the state's own entry changes
            own = [moved.get(k, value_text(end)) for k, end in enumerate(written[self.name])]
            return f"`{self.name}: [{', '.join(own)}]` under `domain`"
        for v, pair in enumerate(written.values() if len(self.mended) > 1 else [written]):
            ends = list(map(value_text, pair))
            ends = [moved.get(k, end) if v == self.state else end for k, end in enumerate(ends)]
            texts.append("[" + ", ".join(f'"{end}"' if "," in end else end for end in ends) + "]")
        return self._setting("domain", texts)


def place(found: EndClass | Face) -> str:
    return f"{found.end.position:g}"


def _goes_on(found: EndClass) -> bool:
    """Say whether a wider domain would let the solution past the end."""
    return found.crossed and not (found.drift_is_singular or found.diffusion_is_root_like)


def _behaviour(found: EndClass | Face) -> str:
    """Return the likely behaviour of an end that paths reach. A drift inward brings them back."""
    if isinstance(found, Face):
        return "reflecting" if found.drift == "inward" else "absorbing"
    inward = not (found.drift_pushes_out or found.drift_vanishes or found.drift_is_singular)
    return "reflecting" if inward and not found.diffusion_vanishes else "absorbing"


def _otherwise(found: EndClass | Face, can_reflect: bool, can_widen: bool) -> str:
    """Return a sentence on the other ways to read an end that paths cross."""
    if _behaviour(found) == "reflecting":
        widen = " If it goes on, widen the domain." * can_widen
        return f" If it stops there, make the end `absorbing`.{widen}"
    others = ["make the end `reflecting`"] * can_reflect + ["widen the domain"] * can_widen
    return f" If it does not stop there, {' or '.join(others)}." if others else ""


def _undeclared(ends: Sequence[EndClass]) -> tuple[list[EndClass], list[EndClass]]:
    """Return the ends that trap the solution and those that it crosses, unknown to the spec."""
    trapped = [e for e in ends if e.traps and not e.end.absorbs]
    trapped = [e for e in trapped if e.kind == "exit" or not e.end.behaviour]
    trapped = [e for e in trapped if e.end.behaviour or not _goes_on(e)]
    return trapped, [e for e in ends if e.crossed and not e.end.behaviour and e not in trapped]


def _end_faults(words: Wording, ends: Sequence[EndClass]) -> Iterator[str]:
    (trapped, crossed), subject = _undeclared(ends), words.subject
    if trapped:
        yield (
            f"{subject} reaches {' and '.join(map(place, trapped))} and cannot leave, but the "
            f"spec does not say that it is absorbed there. Set {words.boundaries()}."
        )
    for e in ends:
        if e.kind == UNDETERMINED:
            yield f"the class of the end {place(e)} is undetermined, so {subject} may reach it."
        elif e.attainable and not e.end.finite:
            yield f"{subject} can explode to {place(e)} in finite time. No scheme follows that."
        elif e in crossed:
            otherwise = _otherwise(e, e.kind == "regular", _goes_on(e))
            yield (
                f"{subject} crosses {place(e)} and leaves the domain. "
                f"Set {words.boundaries()}.{otherwise}"
            )
        elif e.end.absorbs and not e.attainable:
            yield (
                f"{subject} never reaches the absorbing end {place(e)}, "
                "so any absorption there is the scheme's error."
            )


def _face_fault(words: Wording, face: Face) -> str:
    cause = "noise does not vanish" if face.noise == "across" else "drift can point outward"
    return (
        f"{words.name} may cross {place(face)} and leave the domain, since its {cause} there. "
        f"Set {words.boundaries()}.{_otherwise(face, True, True)}"
    )


def crossing_remedy(model: Model, crossed: Sequence[tuple[int, Face]]) -> str:
    """Return the advice for a system whose paths were seen to cross these faces of these states."""
    mended = [list(part.behaviours) for part in model.coordinates]
    for v, face in crossed:
        mended[v][SIDES.index(face.end.side)] = _behaviour(face)
    v, face = crossed[0]
    return f"Set {Wording(model, v, mended).boundaries()}.{_otherwise(face, True, True)}"


def _as_end(model: Model, position: float) -> str:
    """Name an end by its parameter if it has one, so that the advice serves a whole sweep."""
    for name, value in model.parameters.items():
        if position and abs(value) == abs(position) != 1:
            return name if value == position else f"-{name}"
    return show_number(position)


def _obstacle_fault(
    words: Wording, below: list[Obstacle], above: list[Obstacle], aside: str
) -> str:
    """Advise the stretch between the obstacles next to the start, at most one on each side."""
    model = words.model
    fault = words.about(" and ".join(map(_what_is_at, below + above)))
    fault += ", inside the domain, and no scheme can follow a path through that."
    if any(obstacle.moves for obstacle in below + above):
        return f"{fault} The point moves with t: write the equation for the distance to it."
    ends, behaviours = dict[int, str](), list(model.equation.behaviours[words.state])
    for side, obstacle in [(0, o) for o in below] + [(1, o) for o in above]:
        seen = obstacle.below if side else obstacle.above
        ends[side] = _as_end(model, obstacle.position)
        behaviours[side] = "absorbing" if seen and (seen.traps or seen.crossed) else None
    remedy = words.domain(ends)
    if any(behaviours) or any(model.equation.behaviours[words.state]):
        remedy += f" and {words.boundaries(behaviours)}"
    return f"{fault} Set {remedy}{aside}."


def _what_is_at(obstacle: Obstacle) -> str:
    if obstacle.above and obstacle.below:
        return f"the {obstacle.coefficient} has a pole at {obstacle.position:g}"
    side = "below" if obstacle.above else "above"
    return f"the {obstacle.coefficient} is undefined {side} {obstacle.position:g}"


@dataclass(frozen=True)
class _Reach:
    """What a state can meet from its start."""

    ends: Sequence[EndClass]
    open_faces: Sequence[Face]
    below: list[Obstacle]
    above: list[Obstacle]
    aside: str = ""

    def mended(self, part: Coordinate) -> Sides:
        trapped, crossed = _undeclared(self.ends)
        reached: list[EndClass | Face] = [*trapped, *crossed, *self.open_faces]
        sides = {found.end.side: _behaviour(found) for found in reached}
        return [sides.get(end.side, end.behaviour) for end in part.domain.ends]


def _open_faces(model: Model, state: int, start: Start | None) -> list[Face]:
    if not any(end.takes_artificial_barrier for end in model.coordinates[state].domain.ends):
        return []
    own = faces(model, state)
    if start and any(face.points_inward is False and not face.is_open_to_paths for face in own):
        own = faces_within_sums(model, state, [start.typical(part) for part in model.coordinates])
    return [face for face in own if face.is_open_to_paths and not face.end.behaviour]


def _reach(model: Model, state: int, end_time: float, starts: Start | None) -> _Reach:
    part = model.coordinates[state]
    if part.approximate:  # its diagnosis is no fact
        return _Reach([], _open_faces(model, state, starts), [], [])
    x0 = starts.typical(part) if starts else None
    found, start, aside = diagnosed(part, end_time), x0 or 0.0, ""
    if x0 is None and found.obstacles:
        nearest = min(found.obstacles, key=lambda obstacle: abs(obstacle.position))
        start = math.nextafter(nearest.position, math.inf if nearest.above else -math.inf)
        aside = f", if {start_symbol(part.state)} lies there"
    below = [obstacle for obstacle in found.obstacles if obstacle.position <= start][-1:]
    above = [obstacle for obstacle in found.obstacles if obstacle.position > start][:1]
    # An end beyond an obstacle is of no concern.
    ends = [found.lower] * (not below) + [found.upper] * (not above)
    return _Reach(ends, [], below, above, aside)


def model_faults(model: Model, end_time: float, start: Start | None = None) -> Iterator[str]:
    """Yield what is amiss whatever the scheme, state by state."""
    reaches = [_reach(model, v, end_time, start) for v in range(len(model.coordinates))]
    mended = [reach.mended(part) for reach, part in zip(reaches, model.coordinates, strict=True)]
    for v, reach in enumerate(reaches):
        words = Wording(model, v, mended)
        if reach.below or reach.above:
            yield _obstacle_fault(words, reach.below, reach.above, reach.aside)
        yield from _end_faults(words, reach.ends)
        yield from (_face_fault(words, face) for face in reach.open_faces)
    if sum_face(model) == "cross":
        yield f"the sum of the simplex may pass its total. {SUM_REMEDY}"
