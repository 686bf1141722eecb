"""Returns the mass that meets a threshold to where its event puts it, once any hold is over.

The threshold's node holds the mass that waits. With A(t) the mass that has ever arrived there, the
mass that has been returned is A(t - hold). That is read from the steps so far, by Hermite's cubic.
Within the present step it depends on the stage itself, which takes one more solve.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from abcli.arrays import Floats
from abcli.methods.pde import stepping
from abcli.methods.pde.diffusion import Reset, Unsolvable
from abcli.methods.pde.stopped import Stopped


@dataclass
class _Threshold:
    """One reset on a grid, with A and its slope at the end of each step."""

    reset: Reset
    node: int
    target: int
    times: list[float] = field(default_factory=lambda: [0.0])
    arrived: list[float] = field(default_factory=lambda: [0.0])
    slopes: list[float] = field(default_factory=lambda: [0.0])
    returned: Floats = field(default_factory=lambda: np.zeros(stepping.STAGES + 1))  # by stage

    def arrived_by(self, t: float) -> float:
        if t <= 0:
            return 0.0
        k = min(bisect.bisect_left(self.times, t), len(self.times) - 1)
        length, (a, b) = self.times[k] - self.times[k - 1], self.arrived[k - 1 : k + 1]
        s, first, last = (t - self.times[k - 1]) / length, *self.slopes[k - 1 : k + 1]
        bend = (1 - s) * (first * length - (b - a)) - s * (last * length - (b - a))
        return a + s * (b - a) + s * (1 - s) * bend

    def returned_by(self, t: float) -> tuple[float, float]:
        """Return c and w, for which the mass returned by a stage's time is c + w A(t)."""
        since, hold = t - self.times[-1], self.reset.hold
        if hold >= since:
            return self.arrived_by(t - hold), 0.0
        return hold / since * self.arrived[-1], 1 - hold / since


class Resets:
    """The resets that act on one grid. It is told of every stage, in order."""

    def __init__(self, stopped: Stopped) -> None:
        nodes, self._all = stopped.grid.nodes, list[_Threshold]()
        for side, reset in stopped.events.items():
            node, target = -side % len(nodes), int(np.abs(nodes - reset.to).argmin())
            start = int(np.abs(nodes - stopped.diffusion.start.interval[0]).argmin())
            between = stopped.stops[min(node, target) : max(node, target) + 1].sum()
            if between > 1 and stopped.stops[min(node, start) : max(node, start) + 1].sum() == 1:
                raise Unsolvable(f"the event {reset.name} takes paths past a level")
            self._all.append(_Threshold(reset, node, target))

    def __bool__(self) -> bool:
        return bool(self._all)

    def counts(self, name: str, times: Floats) -> Floats:
        """Return how often the event of that name has fired, on average, by each of some times."""
        own = [own for own in self._all if own.reset.name == name]
        return np.array([sum(one.arrived_by(t) for one in own) for t in times.tolist()])

    def stage(
        self, k: int, span: Sequence[float], right: Floats, solve: Callable[[Floats], Floats]
    ) -> Floats:
        """Return the law at stage k of the step over `span`, whose right-hand side is given."""
        t, every = span[0] + (span[1] - span[0]) * stepping.SHARES[k], self._all
        sides = np.zeros((len(right), 1 + len(every)))
        sides[:, 0] = right
        for j, own in enumerate(every, 1):
            sides[[own.node, own.target], j] = -1.0, 1.0
        laws, nodes = solve(sides), [own.node for own in every]
        earlier = np.array([stepping.SUMS[k] @ own.returned[: k + 1] for own in every])
        c, w = np.array([own.returned_by(t) for own in every]).T
        # What is returned in this stage, d, has earlier + d = c + w (waiting + earlier + d).
        moved = c + w * (laws[nodes, 0] + earlier) - earlier
        if w.any():
            moved = np.linalg.solve(np.diag(1 - w) - w[:, None] * laws[nodes, 1:], moved)
        law = laws[:, 0] + (laws[:, 1:] * moved).sum(axis=1)
        for own, before, more in zip(every, earlier.tolist(), moved.tolist(), strict=True):
            own.returned[k + 1] = before + more
            if k == stepping.STAGES - 1:
                gained = law[own.node] - right[own.node] + more
                own.times.append(span[1])
                own.arrived.append(float(law[own.node]) + before + more)
                own.slopes.append(float(gained) / (stepping.DIAGONAL * (span[1] - span[0])))
                own.returned[0] = own.returned[-1]
        return np.asarray(law)
