"""Lays out the coarsest grid for a scene, over its range and over a wider one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from abcli.arrays import Floats
from abcli.methods.pde.chain import Grid
from abcli.methods.pde.diffusion import SEE_CHECK, Unsolvable
from abcli.methods.pde.scene import Reach, Scene
from abcli.methods.pde.survey import Survey

_ROUNDS, _MOST_PARTS = 12, 16  # of dividing the cells of a survey
_FEWEST_CELLS, _MOST_CELLS = 8, 3000
_SAME, _ULPS = 1e-8, 1024  # of a cell and of a double, within which two knots are one


@dataclass(frozen=True)
class Mesh:
    """The coarsest grids. The `wide` one has all the nodes of the `usual` one."""

    usual: Grid
    wide: Grid
    survey: Survey


def surveyed(scene: Scene, points: Floats, reach: Reach) -> tuple[Survey, slice]:
    """Return a survey that is finer than the coarsest grid, and its cells within reach."""
    for _ in range(_ROUNDS):
        survey = Survey(scene, points)
        kept = survey.kept(reach.action)
        needs = survey.needs(kept)
        needs *= _MOST_CELLS / max(needs.sum(), _MOST_CELLS)
        needs[survey.is_void[kept]] = _MOST_PARTS  # so that paths may be turned back before it
        if not len(coarse := np.flatnonzero(needs > 1)):
            break
        parts = np.minimum(np.ceil(2 * needs[coarse]), _MOST_PARTS)[:, None]
        shares, first = np.minimum(np.arange(_MOST_PARTS) / parts, 1) % 1, coarse + kept.start
        more = points[first, None] + shares * np.diff(points)[first, None]
        far = survey.kept(30 * reach.action)
        points = np.union1d(points[far.start : far.stop + 1], more)
    return survey, kept


def _range(survey: Survey, reach: Reach, knots: Floats) -> tuple[Floats, list[bool]]:
    """Return the two ends of the range apart from its tails, and whether each side has a tail."""
    scene, kept, points = survey.scene, survey.kept(reach.action), survey.points
    span, tails = points[[kept.start, kept.stop]], [False, False]
    for side, end in enumerate(scene.diffusion.boundaries):
        inward, inner = 1 - 2 * side, min if side else max
        span[side] = inner(span[side], limit := scene.limit(side, reach))
        if end.is_natural or limit in scene.extent:
            continue
        depths = np.append(0.0, np.cumsum(survey.lengths[::inward]))[::inward]
        others = depths[points.searchsorted(knots[knots != end.position].clip(*points[[0, -1]]))]
        shortest = min(survey.shortest, depths.max(), others[others > 0].min(initial=np.inf))
        deep = inner(limit, *points[depths <= reach.depth * shortest].tolist())
        if (deep - span[side]) * inward >= 0:
            span[side], tails[side] = deep, True
    return span, tails


def _nodes(survey: Survey, span: Floats, knots: Floats, more: Floats) -> Floats:
    """Return nodes at the `knots`, at those of `more` that differ from them, and evenly between."""
    first, last = (
        survey.points.searchsorted(span[0], "right") - 1,
        survey.points.searchsorted(span[1]),
    )
    points, needs = survey.points[first : last + 1], survey.needs(slice(first, last))
    counts = np.append(0.0, np.cumsum(needs))
    counts *= np.clip(counts[-1], _FEWEST_CELLS, _MOST_CELLS) / counts[-1]
    knots, more = (x[(span[0] < x) & (x < span[1])] for x in (knots, more))
    knots = np.union1d(knots, span)
    own, others = np.interp(knots, points, counts), np.interp(more, points, counts)
    rounding = _ULPS * np.spacing(np.abs(more))
    is_new = (np.abs(others[:, None] - own) > _SAME) & (
        np.abs(more[:, None] - knots) > rounding[:, None]
    )
    is_apart = (np.diff(others, prepend=-1) > _SAME) & (np.diff(more, prepend=-np.inf) > rounding)
    knots = np.union1d(knots, more[is_new.all(axis=1) & is_apart])
    between = (
        np.linspace(a, b, max(1, round(b - a + 0.3)) + 1)[1:-1]
        for a, b in pairwise(np.interp(knots, points, counts).tolist())
    )
    return np.union1d(knots, np.interp(np.concatenate(list(between)), counts, points))


def _grid(scene: Scene, nodes: Floats, span: Floats, tails: list[bool]) -> Grid:
    first = max(0, int(nodes.searchsorted(span[0], "right")) - 1)
    lower, upper = (
        [b.position] * own for b, own in zip(scene.diffusion.boundaries, tails, strict=True)
    )
    inner = nodes[first : nodes.searchsorted(span[1]) + 1]
    return Grid(np.concatenate([lower, inner, upper]), (tails[0], tails[1]))


def _refuse_obstacles(survey: Survey, span: Floats) -> None:
    diffusion, points = survey.scene.diffusion, survey.points
    for x in (x for x in diffusion.poles if span[0] < x < span[1]):
        raise Unsolvable(f"a coefficient has a pole at {diffusion.state} = {x:.4g}", SEE_CHECK)
    is_inside = (span[0] < points[1:]) & (points[:-1] < span[1])
    if (is_inside & survey.is_void).any() or not span[0] < span[1]:
        x = [*points[1:][is_inside & survey.is_void], span[0]][0]
        raise Unsolvable(f"the noise is 0 or undefined near {diffusion.state} = {x:.4g}")


def mesh_of(
    first_look: tuple[Survey, slice], reach: Reach, breaks: Callable[[Floats], Floats]
) -> Mesh:
    """Return the mesh. `breaks` gives the points among given ones where formulas are not smooth."""
    (survey, kept), wider = first_look, Reach(reach.stage + 1)
    scene = survey.scene
    if len(more := breaks(survey.points[kept.start : kept.stop + 1])):
        survey, _ = surveyed(scene, np.union1d(survey.points, more), wider)
    knots = np.concatenate([scene.diffusion.sources, scene.stops, list(scene.frame.anchors)])
    usual, wide = (_range(survey, own, np.append(knots, more)) for own in (reach, wider))
    _refuse_obstacles(survey, wide[0])
    nodes = _nodes(survey, wide[0], knots, more)
    return Mesh(_grid(scene, nodes, *usual), _grid(scene, nodes, *wide), survey)
