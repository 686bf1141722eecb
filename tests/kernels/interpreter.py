"""A plain NumPy interpreter of step programs, which the compiled code is held equal to.

It takes one substep at a time and every event as it comes. It defers nothing, drops no path, and
shares no code with the lowering. Its draws come from the plain generator in `noise/twins.py`.
"""

import math

import numpy as np
from noise import twins
from scipy.optimize import brentq

from abcli.expressions.tree import Call, Name, fold, operate
from abcli.kernels import names
from abcli.kernels.program import (
    ANOTHER_NORMAL,
    ANOTHER_UNIFORM,
    UNIFORM,
    Assign,
    EachSubstep,
    Event,
    Reflect,
    Repeat,
    Solve,
)

EXTREMES, MIDPOINTS, EVENTS = 2, 3, 6  # streams


def extreme_uniform(seed, path, index, for_minimum, piece=1):
    return twins.uniform(twins.words(seed, EXTREMES, path, index, piece)[0 if for_minimum else 1])


def normal(seed, path, index, node, stream=MIDPOINTS):
    first, second = twins.words(seed, stream, path, index, node)
    radius = math.sqrt(-2 * math.log(twins.uniform(first))) * (-1 if second >> 63 else 1)
    angle = (twins.uniform(second) - 0.5) * math.pi / 2
    return radius * (math.sin(angle) if first >> 63 else math.cos(angle))


DRAWS = {
    UNIFORM: extreme_uniform,
    ANOTHER_UNIFORM: lambda seed, *place: twins.uniform(twins.words(seed, EVENTS, *place)[0]),
    ANOTHER_NORMAL: lambda *place: normal(*place, EVENTS),
}


def pieces(w, spread, width, draws, piece=1):
    """The bridge's pieces in order, none of which can span the width."""
    if width**2 - w**2 >= 72 * spread**2:
        yield w, spread, piece
        return
    if piece >= 2**20:
        raise OverflowError
    deviation = spread / 2 * normal(*draws, piece)
    for half, part in enumerate((w / 2 + deviation, w / 2 - deviation), 2 * piece):
        yield from pieces(part, spread / math.sqrt(2), width, draws, half)


def reflected(x, w, spread, lo, hi, draws, absorbs):
    """The end of the bridge, and its pushes up and down."""
    pushes = [0.0, 0.0]
    try:
        for part, scale, piece in pieces(w, spread, hi - lo, draws):
            side = 0 if x + part / 2 - lo < hi - x - part / 2 else 1
            inward, gap = (1, x - lo) if side == 0 else (-1, hi - x)
            u = extreme_uniform(*draws, scale * inward > 0, piece)
            lowest = (inward * part - math.sqrt(part**2 - 2 * scale**2 * math.log(u))) / 2
            push = max(-(gap + lowest), 0.0)
            if push and absorbs[side]:
                return (lo, hi)[side], *pushes
            x = min(max(x + part + inward * push, lo), hi)
            pushes[side] += push
    except OverflowError:
        return math.nan, *pushes
    return x, *pushes


class Paths:
    """The value of every name on some paths. `increments` are [motion, substep, path]."""

    def __init__(self, values, numbers, increments, seed):
        self.values, self.numbers, self.increments, self.seed = values, numbers, increments, seed

    def value(self, formula):
        def visit(node, arguments):
            if not isinstance(node, Call):
                return self.values[node.name] if isinstance(node, Name) else node.value
            if node.operation not in DRAWS:
                return operate(node.operation, arguments)
            rows = zip(*np.broadcast_arrays(self.numbers, *arguments), strict=True)
            return np.array([DRAWS[node.operation](self.seed, *map(int, row)) for row in rows])

        return fold(formula.tree, visit) + np.zeros(len(self.numbers))

    def where(self, mask):
        values = {name: (own + np.zeros(len(mask)))[mask] for name, own in self.values.items()}
        return Paths(values, self.numbers[mask], self.increments[..., mask], self.seed)

    def go_to(self, substep):
        self.values[names.SUBSTEP.name] = float(substep)
        for j, increments in enumerate(self.increments):
            self.values[names.DRAWN(j).name] = increments[substep]

    def substeps(self):
        step, count = (int(np.max(self.values[own.name])) for own in (names.STEP, names.SUBSTEPS))
        return range(step * count, (step + 1) * count)

    def run(self, statements):
        for statement in statements:
            match statement:
                case Assign(name, formula):
                    self.values[name] = self.value(formula)
                case Event():
                    self._event(statement)
                case EachSubstep(body):
                    for substep in self.substeps():
                        self.go_to(substep)
                        self.run(body)
                case Repeat(condition, body):
                    while (mask := self.value(condition) != 0).any():
                        self._run_where(mask, body)
                case Reflect(results, arguments, absorbs):
                    rows = zip(self.numbers.tolist(), *map(self.value, arguments), strict=True)
                    ends = [reflected(*own, (self.seed, p, int(k)), absorbs) for p, *own, k in rows]
                    self.values.update(zip(results, np.transpose(ends), strict=True))
                case Solve(name):
                    alone = (self.where(self.numbers == path) for path in self.numbers)
                    self.values[name] = np.array([path.root(statement) for path in alone])

    def _event(self, event):
        mask = self.value(event.trigger) != 0
        if event.chance and mask.any():
            mask[mask] = self.where(mask).value(event.chance) != 0
        if mask.any():
            self._run_where(mask, event.action)

    def _run_where(self, mask, statements):
        chosen = self.where(mask)
        chosen.run(statements)
        for name, old in self.values.items():
            self.values[name] = old + np.zeros(len(mask))
            self.values[name][mask] = chosen.values[name]

    def root(self, solve):
        """For one path, whose residual rises with the unknown."""

        def residual(y):
            self.values[solve.name] = y
            return self.value(solve.residual)[0]

        low, high = (self.value(end)[0] for end in solve.arguments[2:])
        low, high = (
            far if np.isfinite(residual(far)) else end - far * 1e-12
            for far, end in ((-1e3, low), (1e3, high))
        )
        return brentq(residual, low, high, xtol=1e-300, rtol=1e-15)


def interpreted(track, first, numbers, increments, seed):
    """Yield all the values after each step, from the `first` values of the drawn variables."""
    program = track.program
    paths = Paths({**track.constants, **first, "t": 0.0}, numbers, increments, seed)
    with np.errstate(all="ignore"):
        paths.run(program.start)
        for step in range(int(track.constants[names.STEPS.name])):
            paths.values[names.STEP.name] = float(step)
            paths.run(program.frozen)
            for substep in paths.substeps():
                paths.go_to(substep)
                paths.run(program.substep)
            paths.run(program.finish)
            kept = {*track.constants, *program.variables}
            paths.values = {name: own for name, own in paths.values.items() if name in kept}
            yield dict(paths.values)
