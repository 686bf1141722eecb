"""What the parts of a watch's kernel share: its constants, and the bridge over one step."""

from collections.abc import Sequence
from itertools import islice

from abcli.engine.bridge import least_gap
from abcli.engine.group import Group
from abcli.engine.layout import APART, PLANES, VALUE, Piece
from abcli.engine.mixing import mixed
from abcli.engine.watch import Noise, Plan
from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Memory, any_of
from abcli.jit.values import lesser, sqrt, where
from abcli.model.reflection import within_reach


class Watching:
    def __init__(self, plan: Plan, piece: Piece) -> None:
        self.plan, self.piece = plan, piece
        weights = sum(map(len, plan.pattern))
        sizes = 1, plan.parameters, len(plan.passages), len(plan.functions), weights
        numbers = iter(Memory(piece.constants).numbers(sum(sizes)))
        (self.dt,), self.parameters, self.levels, self.limits, self.weights = (
            list(islice(numbers, size)) for size in sizes
        )

    def inputs(self, values: Sequence[float], row: int) -> list[float]:
        """For formulas, before the step of that row."""
        return [*values, (self.piece.first_step + row) * self.dt, *self.parameters]

    def first_values(self, group: Group) -> list[float]:
        state, piece = Memory(self.piece.state, self.piece.width), self.piece
        return [state[v * piece.fields + VALUE, group.lanes] for v in range(self.plan.variables)]

    def values_after(self, group: Group, row: int) -> list[float]:
        return [group.read(PLANES * v, row) for v in range(self.plan.variables)]

    def goes_on(self, group: Group, stopped_by: Sequence[int], row: int) -> bool:
        """An absorbed path has no noise left to cross with."""
        slots, going = Memory(self.piece.slots, self.piece.width), True
        for k in stopped_by:
            going &= slots[self.plan.arrivals[k], group.lanes] > self.piece.first_step + row
        return going

    def least_gap(
        self,
        group: Group,
        near: bool,
        gap: float,
        move: float,
        side: float,
        noise: Noise,
        before: Sequence[float],
        row: int,
    ) -> float:
        """How far the bridge over one step closes the `gap` to a level, on the lanes `near` it.

        It follows the finest increments and takes their draws, so that all step sizes mostly agree.
        """
        parts = group.parts
        scale = noise.scale(*before) * sqrt(self.dt / parts)
        first_draw = (group.piece.first_step + row) * parts + noise.state * APART
        if not group.subdivided:
            return lesser(gap, least_gap(near, gap, move, scale, side, group.draw(first_draw)))

        def fine_noise(part: int) -> float:
            motions = mixed(group, row * parts + part, self.plan.pattern, self.weights)
            return sum(g(*before) * motions[j] for j, g in noise.terms)

        least, left, total = Cell(gap), Cell(gap), Cell(group.lanes.filled(0.0))
        with when(any_of(near)):
            for part in loop(0, parts):
                total.value += fine_noise(part)
            drift = (move - total.value) / parts
            for part in loop(0, parts):
                gap, w = left.value, drift + fine_noise(part)
                close = near & (
                    (gap <= 0.0) | within_reach(gap, gap + side * w, scale * scale, 0.0)
                )
                found = least_gap(close, gap, w, scale, side, group.draw(first_draw + part))
                least.value = where(close, lesser(least.value, found), least.value)
                left.value = gap + side * w
        return least.value  # type: ignore[no-any-return]
