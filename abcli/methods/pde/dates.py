"""What happens to a law on a date: an event moves its mass, or a formula weights it."""

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import Expression
from abcli.methods.pde.chain import Cells
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.stopped import Stopped
from abcli.model.events import Event
from abcli.thresholds import LOST_MASS

_POINTS = 4


def _spread(nodes: Floats, x: Floats, masses: Floats) -> Floats:
    """Return masses on the nodes that give any cubic the mean that those at x give it."""
    first = np.clip(nodes.searchsorted(x) - _POINTS // 2, 0, len(nodes) - _POINTS)
    near, found = first + np.arange(_POINTS)[:, None], np.zeros(len(nodes))
    for k, own in enumerate(near):
        others = nodes[np.delete(near, k, axis=0)]
        np.add.at(found, own, masses * ((x - others) / (nodes[own] - others)).prod(axis=0))
    return found


def moved(stopped: Stopped, event: Event, law: Floats, cells: Cells, t: float) -> Floats:
    """Return the law after a dated event. Mass that has been absorbed stays where it is."""
    diffusion, nodes, free = stopped.diffusion, cells.nodes[-1], law * ~stopped.stops
    x = np.where(free != 0, diffusion.read(event.values[0], nodes, t), nodes)
    found = law - free
    for side, (end, own) in enumerate(
        zip(diffusion.boundaries, diffusion.model.coordinates[0].domain.ends, strict=True)
    ):
        is_past = ~(own.inward * (x - end.position) > 0) & (x != nodes)
        if stopped.stops[-side] and own.absorbs and own.position == end.position:
            found[-side], free = found[-side] + free[is_past].sum(), free * ~is_past
        elif np.abs(free[is_past]).sum() > LOST_MASS and own.behaviour != "reflecting":
            raise Unsolvable(f"the event {event.name} takes paths to or past {end.position:g}")
    return np.asarray(found + _spread(nodes, np.nan_to_num(x).clip(nodes[0], nodes[-1]), free))


def weighted(
    stopped: Stopped, weight: Expression, law: Floats, cells: Cells, below: Floats, t: float
) -> Floats:
    with np.errstate(all="ignore"):
        found = np.where(
            law != 0, law * stopped.at_nodes(weight, cells, below, np.array([t]))[-1], 0.0
        )
    if not np.isfinite(found).all():
        raise Unsolvable(
            "a formula is not finite on one of its dates", "Guard it with where() or max()."
        )
    return found
