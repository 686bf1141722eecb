"""A forward problem, and its coarsest grids in the state and in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import GOLDEN, Floats, scattered
from abcli.expressions.breakpoints import breakpoints, jumps_in
from abcli.expressions.tree import Call, Expression, names_in, nodes_in, path_functions_in, show
from abcli.methods.pde.diffusion import Diffusion, Unsolvable
from abcli.methods.pde.frame import Frame, motion_of, path_without_noise
from abcli.methods.pde.meshing import Mesh, mesh_of, surveyed
from abcli.methods.pde.scene import Reach, Scene
from abcli.methods.pde.survey import Survey
from abcli.methods.pde.terms import ZERO, Term, Weight
from abcli.problem.settings import Settings
from abcli.problem.times import steps_to_follow

_FEWEST_STEPS, _MOST_FOR_DRIFT = 8, 256
_STEPS_TO_A_SWING, _HOLDS_TO_A_STEP = 2, 4
_SAMPLED_TIMES = 24
_STRONG_DRIFT = 600  # in `Survey.travel`, of which the two sides of a well make up 160
_MOST_PIECES = 64  # of time, for the grid to follow the drift
_SAME_TIME = _SAME_PLACE = 1e-11  # as a share of T, and of the range


class Killing(NamedTuple):
    """How paths lose their weight: by a discount at some `rate`, at a stop, and on dates."""

    rate: Expression = ZERO
    stops: tuple[float, ...] = ()
    weights: tuple[Weight, ...] = ()

    @classmethod
    def of(cls, term: Term) -> "Killing":
        stops = tuple(x for x in (term.low, term.high) if math.isfinite(x))
        return cls(term.rate, stops, term.weights)


@dataclass(frozen=True)
class Problem:
    """The means of `observables` at `times`, or else the law of the first passage at a `level`."""

    diffusion: Diffusion
    times: tuple[float, ...]  # in order, after the start
    swings: int  # steps that follow how the formulas vary with t
    observables: Sequence[Sequence[Term]] = ()
    level: Expression | None = None

    @cached_property
    def terms(self) -> list[Term]:
        return [term for own in self.observables for term in own]

    @property
    def early(self) -> float:
        """Return a time that is longer than the error with which a switch is placed."""
        rounding = 4 * math.ulp(self.diffusion.model.equation.start_time)
        return 3 * _SAME_TIME * self.times[-1] + rounding

    @cached_property
    def level_start(self) -> float:
        assert self.level is not None
        return float(self.diffusion.model.evaluate(self.level, t=0.0))

    @cached_property
    def killings(self) -> list[Killing]:
        if self.level is not None:
            return [Killing(stops=(self.level_start,))]
        return list(dict.fromkeys(map(Killing.of, self.terms))) or [Killing()]

    def terms_under(self, killing: Killing) -> list[tuple[int, Term]]:
        """Return the terms that take one solve, each with the number of its observable."""
        numbered = ((k, term) for k, own in enumerate(self.observables) for term in own)
        return [(k, term) for k, term in numbered if Killing.of(term) == killing]

    @cached_property
    def _running(self) -> list[Expression]:
        """Return the formulas that are read at every time."""
        integrands = (term.value for term in self.terms if term.factor)
        weights = (weight.value for own in self.killings for weight in own.weights)
        rates = (own.rate for own in self.killings)
        return [*self.diffusion.coefficients, *integrands, *rates, *weights]

    @cached_property
    def dates(self) -> Floats:
        """Return the times up to the last at which a term is read or weighted, or an event acts."""
        sets = [term.dates for term in self.terms]
        sets += (weight.dates for term in self.terms for weight in term.weights)
        found = np.unique(
            [t for own in (*sets, *(e.dates for e in self.diffusion.dated_events)) for t in own]
        )
        return np.asarray(found[found <= self.times[-1] * (1 + _SAME_TIME)])

    def is_among(self, t: Floats, dates: Sequence[float] | Floats) -> NDArray[np.bool_]:
        """Say which of some times are among the sorted dates, up to rounding."""
        after = np.append(dates, math.inf)[np.searchsorted(dates, t * (1 - 2 * _SAME_TIME))]
        return np.asarray(after <= t * (1 + 2 * _SAME_TIME))

    @cached_property
    def _places(self) -> list[Expression]:
        return [*(end.place for end in self.diffusion.boundaries), *filter(None, [self.level])]

    @cached_property
    def _knots(self) -> Floats:
        """Return the first and the last time, and those at which a formula is not smooth."""
        last, model = self.times[-1], self.diffusion.model
        low, high = self.diffusion.starts[[0, -1]].tolist()
        room = self.diffusion.boundaries[1].position - high
        held = {"x": low + GOLDEN * (high - low + min(room, abs(high) or 1.0) / 3)}
        grid = np.union1d(scattered(8 * max(self.swings, 4)) * last, [0.0, last])
        found = breakpoints([*self._running, *self._places], "t", model.parameters, held, grid)
        found = found[np.diff(found, prepend=0.0) > _SAME_TIME * last]
        return np.array([0.0, *found[found < (1 - _SAME_TIME) * last], last])

    def _extent(self) -> tuple[float, float]:
        """Return the interval beyond which paths have stopped, under every killing."""
        (lower, upper), (low, high) = self.diffusion.boundaries, self.diffusion.sources[[0, -1]]
        stops = [own.stops for own in self.killings]
        below = min(max([lower.position, *(x for x in own if x < low)]) for own in stops)
        return below, max(min([upper.position, *(x for x in own if x > high)]) for own in stops)

    def _scene(self) -> Scene:
        diffusion, last, extent = self.diffusion, self.times[-1], self._extent()
        ends = [end for end in diffusion.boundaries if end.position in extent]
        anchors = {
            end.position: motion_of(diffusion, end.place)
            for end in ends
            if math.isfinite(end.position)
        }
        stops = {x for own in self.killings for x in own.stops if extent[0] <= x <= extent[1]}
        anchors = dict.fromkeys(stops) | anchors
        if self.level is not None and "t" in names_in(self.level):
            anchors[self.level_start] = motion_of(diffusion, self.level)
        stops |= {end.position for end in ends if end.absorbs and not end.is_natural}
        pieces = self._knots[:: 1 + len(self._knots) // _MOST_PIECES]
        edges = np.union1d(pieces, np.linspace(0, last, _SAMPLED_TIMES + 1))
        times = edges[:-1] + np.diff(edges) * (GOLDEN * np.arange(1, len(edges)) % 1)
        low, high = diffusion.sources[[0, -1]].tolist()
        gaps = np.diff(np.union1d(self.dates, 0.0))
        spacing = float(gaps[gaps > 1e3 * _SAME_TIME * last].min(initial=math.inf))
        timing = times, np.diff(edges) / last, self.times[0], last, spacing
        return Scene(diffusion, Frame(anchors), (low, high), extent, tuple(stops), *timing)

    def _breaks(self, trees: Sequence[Expression], x: Floats, t: float) -> Floats:
        return breakpoints(trees, "x", {**self.diffusion.model.parameters, "t": t}, {}, x)

    def _knots_in_x(self, frame: Frame, points: Floats) -> Floats:
        """Return the points that stand where a formula is not smooth, when it is read."""
        found = [self._breaks(self._running, points, GOLDEN * self.times[-1])]
        values = [term.value for term in self.terms if not term.factor]
        moving = [tree for tree in values if frame.moves or "t" in names_in(tree)]
        found.append(self._breaks([tree for tree in values if tree not in moving], points, 0.0))
        for t in self.times if moving else ():
            if (np.diff(x := frame.at(points, np.array([t])).x[0]) >= 0).all():
                found.append(np.interp(self._breaks(moving, x, t), x, points))
        return np.unique(np.concatenate(found))

    def _check(self, frame: Frame, extent: tuple[float, float]) -> None:
        """Raise Unsolvable if a node cannot stay on every end, level and jump."""
        has_resets = any(end.reset for end in self.diffusion.boundaries)
        if has_resets and any(own.rate != ZERO or own.weights for own in self.killings):
            raise Unsolvable("it takes no discount, and no product over dates, beside a threshold")
        if self.diffusion.model.equation.events and frame.moves:
            raise Unsolvable("it takes no event beside an end or a level that moves")
        if self.diffusion.dated_events and self.level is not None:
            raise Unsolvable("an event on a date may take paths past the level")
        if any("t" in names for names in jumps_in(self._running, "x")):
            raise Unsolvable(f"a formula jumps at a value of {self.diffusion.state} that moves")
        for place in (own for own in self._places if "t" in names_in(own)):
            step, t = 1e-10 * self.times[-1], self._knots[1:-1]
            before, after = (self.diffusion.read(place, own, own) for own in (t - step, t + step))
            along = self.diffusion.read(place, *[np.linspace(0, self.times[-1], 65)] * 2)
            if not (np.abs(after - before) <= 1e-6 * np.ptp(along)).all():
                raise Unsolvable(f"the end or level {show(place)} jumps")
        if frame.moves:
            x = frame.anchors_at(np.linspace(0, self.times[-1], 1025))[0]
            have_met = np.logical_or.accumulate(x[:, 0] >= x[:, -1]) & all(
                map(math.isfinite, extent)
            )
            if (np.diff(x[~have_met]) <= 0).any():
                raise Unsolvable("an end that moves passes a level, or a kink in a formula")

    def _following_the_drift(self, scene: Scene, reach: Reach) -> tuple[Survey, slice] | None:
        start, (lower, upper) = sum(scene.core) / 2, scene.extent
        has_events = self.diffusion.model.equation.has_events
        if len(self._knots) > _MOST_PIECES or start in scene.frame.anchors or has_events:
            return None
        if not (
            motion := path_without_noise(self.diffusion, start, self._knots, self.early, scene.unit)
        ):
            return None
        x = motion(np.linspace(0, self.times[-1], 1025))[0]
        scene = replace(scene, frame=Frame({**scene.frame.anchors, start: motion}))
        is_inside = ((lower < x) & (x < upper)).all()
        return surveyed(scene, scene.sample(reach), reach) if is_inside else None

    def _anchored(self, points: Floats) -> list[float]:
        """Return the values of the state on which a node must stay.

        A lone kink in an integrand may sweep across the cells, since its error then averages out.
        """
        t, found = GOLDEN * self.times[-1], list[float]()
        for k, tree in enumerate(self._running):
            own = self._breaks([tree], points, t).tolist()
            found += own if k < 2 or len(own) > 1 or jumps_in([tree], "x") else []
        # A switch is found only to rounding, and `sign` has two at once.
        x, near = np.unique(found), _SAME_PLACE * np.ptp(points)
        x = x[np.diff(x, prepend=-np.inf) > near]
        starts = self.diffusion.starts
        nearest = starts[np.abs(x[:, None] - starts).argmin(axis=1)]
        return list(np.where(np.abs(x - nearest) < near, nearest, x).tolist())

    def mesh(self, reach: Reach) -> Mesh:
        scene, wider = self._scene(), Reach(reach.stage + 1)
        self._check(scene.frame, scene.extent)
        survey, kept = look = surveyed(scene, scene.sample(wider), wider)
        is_strong = survey.travel(kept) > _STRONG_DRIFT * 2**reach.stage
        if scene.frame.moves or is_strong:
            fixed = self._anchored(survey.points[kept.start : kept.stop + 1])
            if fixed and scene.frame.moves:
                scene = replace(scene, frame=Frame(dict.fromkeys(fixed) | {**scene.frame.anchors}))
                self._check(scene.frame, scene.extent)
                look = surveyed(scene, scene.sample(wider), wider)
            elif not (fixed or scene.frame.moves or any(own.stops for own in self.killings)):
                other = self._following_the_drift(scene, wider)
                look = (
                    other if other and other[0].travel(other[1]) < survey.travel(kept) / 2 else look
                )
        return mesh_of(look, reach, lambda points: self._knots_in_x(look[0].scene.frame, points))

    def steps(self, mesh: Mesh) -> Floats:
        """Return the times of the coarsest steps. They grow geometrically from the start."""
        survey, last = mesh.survey, self.times[-1]
        kept = survey.kept(1.0)
        travel = math.sqrt(survey.travel(kept) / 2)  # in standard deviations
        count = max(_FEWEST_STEPS, _STEPS_TO_A_SWING * self.swings, min(travel, _MOST_FOR_DRIFT))
        for reset in (end.reset for end in self.diffusion.boundaries if end.reset):
            is_held = 0 < reset.hold < math.inf
            count = max(
                count, min(last / reset.hold / _HOLDS_TO_A_STEP, _MOST_FOR_DRIFT) if is_held else 0
            )
        first = min(survey.shortest**2 / 4, last / count) / max(1.0, travel)
        early = first * 2.0 ** np.arange(math.ceil(math.log2(last / count / first)))
        times = np.array([0.0, *self.times])
        dates = np.union1d(self.dates, 0.0)  # a law is rough after each, and takes a short step
        after = dates[1:] + np.minimum(np.diff(dates, append=last)[1:], last / count) / 3
        more = np.unique(np.concatenate([early, self._knots, after[after < last]]))
        more = np.union1d(more[~self.is_among(more, dates)], dates)
        more = more[np.diff(more, prepend=-1.0) > _SAME_TIME * more]
        more = more[np.abs(more[:, None] - times).min(axis=1) > _SAME_TIME * more]
        between = (
            np.linspace(a, b, math.ceil((b - a) / last * count - 0.2) + 1)[1:-1]
            for a, b in pairwise(np.union1d(times, more).tolist())
        )
        return np.unique(np.concatenate([times, more, *between]))


def swings_of(settings: Settings, formulas: Sequence[Expression]) -> int:
    """Return the steps that follow the cycles of a model, and of what these formulas integrate."""
    ends = (end for own in settings.equation.ends for end in own)
    inner = (function.arguments[0] for function in path_functions_in(*formulas))
    nodes = nodes_in(*settings.equation.coefficients, *ends, *inner, *formulas)
    waves = [node for node in nodes if isinstance(node, Call) and node.operation in ("sin", "cos")]
    return steps_to_follow(settings, waves)
