"""The solver's density of the time of arrival at each end, and the chance of none yet."""

import math
from collections.abc import Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.methods.pde import stepping
from abcli.methods.pde.chain import Grid, cells_of, chain_of, divided, start_masses
from abcli.methods.pde.diffusion import Diffusion, Mixture, Unsolvable
from abcli.methods.pde.frame import Frame, motion_of
from abcli.methods.pde.problem import Problem, swings_of
from abcli.methods.pde.scene import Reach
from abcli.methods.pde.stopped import Stopped
from abcli.model.sde import Model
from abcli.problem.settings import Settings

LEAST_LOG = -1e4  # stands for the log of 0

_POINTS = 3, 5, 9, 15, 25  # of quadrature for a random parameter, by level from -1
_FAINT, _BULK = 1e-12, 1e-6  # of its peak: where a curve is extrapolated, and where it never is
_FIRST_HALVINGS = 1


def _span(values: Floats) -> slice:
    """Return the steps over which a density or a survival is large enough to be solved for."""
    is_faint = ~(values > max(_FAINT * values.max(), 1e-290))
    if not len(bulk := np.flatnonzero(~is_faint & (values > _BULK * values.max()))):
        return slice(0, 0)
    faint = np.flatnonzero(is_faint)
    return slice(
        faint[faint < bulk[0]].max(initial=-1) + 1, faint[faint > bulk[-1]].min(initial=len(values))
    )


def _log_curve(times: Floats, values: Floats, t: Floats) -> Floats:
    """Return a curve's log at the times t. It goes on like exp(-c/t) before and exp(-ct) after."""
    from scipy.interpolate import CubicSpline  # which takes long to import

    if len(times) < 4 or not len(t):
        return np.full(len(t), LEAST_LOG)
    logs = np.log(np.maximum(values, max(_FAINT**2 * values.max(), 1e-300)))
    inside = np.clip(t, times[0], times[-1])
    # The log of an early density goes like -c/t, so t times it is smooth.
    found = CubicSpline(times, times * logs)(inside) / inside
    early = (logs[1] - logs[0]) / (1 / times[0] - 1 / times[1]) * (1 / inside - 1 / t)
    late = (logs[-1] - logs[-2]) / (times[-1] - times[-2]) * (t - inside)
    beyond = np.minimum(np.where(t < inside, early, late), 0.0)
    return np.asarray(np.maximum(found + beyond, LEAST_LOG))


def _anchors(diffusion: Diffusion) -> Floats:
    ends = [end.position for end in diffusion.boundaries if math.isfinite(end.position)]
    return np.union1d(ends, diffusion.starts)


class _Component:
    """One diffusion with its coarsest grids, which stretch to follow its ends and its start."""

    def __init__(
        self, diffusion: Diffusion, times: tuple[float, ...], swings: int, level: int
    ) -> None:
        problem = Problem(diffusion, times, swings)
        mesh = problem.mesh(Reach(int(level > 0)))
        self.diffusion, self._grid, self._early = diffusion, mesh.usual, problem.early
        self._steps, self._fixed = problem.steps(mesh), list(mesh.survey.scene.frame.anchors)
        self.size = len(self._grid.nodes) * len(self._steps)
        self._anchors = _anchors(diffusion)

    def _stretched(self, diffusion: Diffusion, x: Floats) -> Floats:
        if len(anchors := _anchors(diffusion)) != len(self._anchors):
            raise Unsolvable("the start lies on an end")
        return np.asarray(
            np.interp(x, self._anchors, anchors) + (x - np.clip(x, *self._anchors[[0, -1]]))
        )

    def solve(self, diffusion: Diffusion, halvings: int) -> tuple[Floats, Floats]:
        """Return the times, and at each the flux into either end and the mass that is left."""
        grid = Grid(self._stretched(diffusion, self._grid.nodes), self._grid.tails).halved(halvings)
        motions = {end.position: motion_of(diffusion, end.place) for end in diffusion.boundaries}
        places = self._stretched(diffusion, np.array(self._fixed)).tolist()
        frame, times = Frame({x: motions.get(x) for x in places}), divided(self._steps, 2**halvings)
        stops = Stopped.of(diffusion, grid, ()).stops
        chain = chain_of(
            cells_of(diffusion, frame, grid, stepping.stage_times(times, self._early)), grid, stops
        )
        start, last = (
            start_masses(diffusion, grid, stops),
            slice(stepping.STAGES - 1, None, stepping.STAGES),
        )
        laws = stepping.stages(start, times, chain.up, chain.down, 0 * chain.up)[last]
        up, down = (own[last] if len(own) > 1 else own for own in chain[:2])
        counts = [stops[-k] and grid.nodes[-k] == diffusion.boundaries[k].position for k in (0, 1)]
        left = laws[:, int(counts[0]) : len(stops) - counts[1]].sum(axis=1)
        return times[1:], np.array(
            [laws[:, 1] * down[:, 1] * counts[0], laws[:, -2] * up[:, -2] * counts[1], left]
        )


class ArrivalLaw:
    """The law on grids that are laid out for one model. It is smooth in the parameters."""

    def __init__(self, settings: Settings, model: Model, earliest: float, level: int) -> None:
        self._settings, self._level, self._order = (
            settings,
            level,
            _POINTS[min(level + 1, len(_POINTS) - 1)],
        )
        last = settings.end_time
        times, swings = (min(max(earliest, last / 1e4), last / 2), last), swings_of(settings, [])
        found = Mixture(settings, model).components(self._order)
        self._components = [_Component(own, times, swings, level) for _, own in found]
        self.work = 5.0 * 4 ** (level + _FIRST_HALVINGS) * sum(own.size for own in self._components)
        # These are kept from the first model, since a change in one would make the law jump.
        self._spans: dict[tuple[int, int, int], slice] = {}
        self._latest: tuple[tuple[float, ...], list[list[tuple[Floats, Floats]]]] = (), []

    def _solved(self, model: Model) -> list[list[tuple[Floats, Floats]]]:
        """Return the weighted curves as [grid, component]."""
        if not self._latest[1] or self._latest[0] != model.values:
            likes = [own.diffusion for own in self._components]
            found = list(
                zip(
                    Mixture(self._settings, model).like(likes, self._order),
                    self._components,
                    strict=True,
                )
            )
            grids = range(self._level + _FIRST_HALVINGS, self._level + _FIRST_HALVINGS + 2)
            solved = (((w, *own.solve(d, k)) for (w, d), own in found) for k in grids)
            self._latest = (
                model.values,
                [[(t, w * curves) for w, t, curves in own] for own in solved],
            )
        return self._latest[1]

    def _log(self, model: Model, grid: int, curve: int, t: Floats) -> Floats:
        parts = []
        for k, (steps, curves) in enumerate(self._solved(model)[grid]):
            span = self._spans.setdefault((grid, k, curve), _span(curves[curve]))
            parts.append(_log_curve(steps[span], curves[curve, span], t))
        return np.asarray(np.logaddexp.reduce(parts))

    def logs(self, model: Model, times: Sequence[Floats]) -> list[Floats]:
        """Return the logs of the lower end's density, the upper's and the survival, at times."""
        with np.errstate(all="ignore"):
            pairs = [[self._log(model, grid, *own) for grid in (0, 1)] for own in enumerate(times)]
        # Far into a tail the grids are not yet near their limit, and the finer is the guide.
        return [fine + np.clip(fine - coarse, -30, 30) / 3 for coarse, fine in pairs]
