"""A user's expression in x and t, evaluated on recorded states by compiled code."""

from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.engine.job import Block, PathFailure
from abcli.engine.kernels import apply_formula
from abcli.expressions.tree import Expression
from abcli.jit.codegen import write_source
from abcli.model.sde import Equation


@dataclass(frozen=True)
class Compiled:
    source: str
    number: int  # its place among the simulation's named formulas

    @classmethod
    def of(cls, tree: Expression, equation: Equation, number: int = 0) -> "Compiled":
        return cls(write_source({"formula": tree}, ("x", "t"), equation.parameters), number)

    def on(self, x: Floats, first_step: int, block: Block, track: int) -> Floats:
        """The values for the block's paths, where row r of x is step `first_step + r`."""
        own = block.job.tracks[track]
        dt = block.job.end_time / (block.job.steps // own.stride)
        x, out = np.ascontiguousarray(x), np.empty(x.shape)
        times = np.arange(first_step, first_step + len(x), dtype=float) * dt
        apply_formula(self.source, x, times, np.array(own.constants), out)
        out = out[:, : len(block.paths)]
        if not np.isfinite(out).all():
            row, lane = map(int, np.argwhere(~np.isfinite(out))[0])
            state = float(x[row, lane])
            raise PathFailure(track, block.paths[lane], first_step + row, state, self.number)
        return out
