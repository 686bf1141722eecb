"""A user's expression in the states and t, evaluated on the paths of a block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.engine.equation import FIRST_PARAMETER
from abcli.engine.job import Block, PathFailure
from abcli.engine.layout import VALUE
from abcli.expressions.tree import Expression, evaluate
from abcli.jit.evaluation import evaluated
from abcli.jit.formula import Formula
from abcli.model.sde import Equation, Model
from abcli.noise.variates import start_uniforms


@dataclass(frozen=True)
class Compiled:
    formula: Formula
    number: int  # its place among the simulation's named formulas

    @classmethod
    def of(cls, tree: Expression, equation: Equation, number: int = 0) -> "Compiled":
        return cls(Formula.of(tree, ("x", "t", *equation.parameters)), number)

    def on(self, x: Floats, first_step: int, block: Block, track: int) -> Floats:
        """The values for the block's paths, where row r of x is step `first_step + r`."""
        own = block.job.tracks[track]
        dt = block.job.end_time / (block.job.steps // own.stride)
        times = np.arange(first_step, first_step + len(x), dtype=float) * dt
        out = evaluated(self.formula, x, times, own.constants[FIRST_PARAMETER:])
        out = out[:, : len(block.paths)]
        if not np.isfinite(out).all():
            row, lane = map(int, np.argwhere(~np.isfinite(out))[0])
            state = float(x[row, lane])
            raise PathFailure(track, block.paths[lane], first_step + row, state, self.number)
        return out

    def at_end(self, block: Block, track: int) -> Floats:
        steps = block.job.steps // block.job.tracks[track].stride
        return np.asarray(self.on(block.state[track, None, VALUE], steps, block, track)[0])


@dataclass(frozen=True)
class OfSystem:
    """Read once per path. A watch would cost every step, and cannot span a step of many rows."""

    tree: Expression
    variables: tuple[str, ...]
    parameters: tuple[Mapping[str, float], ...]  # by track

    def at_end(self, block: Block, track: int) -> Floats:
        job, own, count = block.job, block.job.tracks[track], len(block.paths)
        first = track * job.states
        values = list(block.state[first : first + job.states, VALUE])
        # A block shows no random parameter, but its draw depends only on the seed and the path.
        for draw in own.starts[job.states : len(self.variables)]:
            values.append(draw.quantile(start_uniforms(job.signed_seed, block.paths, draw.stream)))
        named = dict(zip(self.variables, values, strict=True))
        found = evaluate(self.tree, {**self.parameters[track], **named, "t": job.end_time})
        out = np.broadcast_to(found, count)
        if not np.isfinite(out).all():
            lane = int(np.isfinite(out).argmin())
            steps, state = job.steps // own.stride, float(values[0][lane])
            raise PathFailure(first, block.paths[lane], steps, state, 0)
        return out


Observable = Compiled | OfSystem


def observable_of(written: Expression, equation: Equation, models: Sequence[Model]) -> Observable:
    """`models` are those of the tracks."""
    tree = equation.resolve(written)
    if equation.system is None:
        return Compiled.of(tree, equation)
    return OfSystem(tree, equation.variables, tuple(model.parameters for model in models))
