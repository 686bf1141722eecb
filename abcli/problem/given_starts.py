"""Starts that a caller gives path by path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SpecError
from abcli.model.sde import Model, start_symbol
from abcli.model.simplex import SAME_SUM


def _is_array(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _numbers(value: Any) -> Floats:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise SpecError(
            "`x0` is not an array of numbers. Beside an array, give each state numbers."
        ) from None


@dataclass(frozen=True)
class GivenStarts:
    """The start of each path, as [path, state]."""

    values: Floats

    @classmethod
    def read(cls, x0: Any, states: Sequence[str]) -> "GivenStarts | None":
        """Return the starts if `x0` is an array, or a mapping by state that holds one."""
        if isinstance(x0, Mapping) and any(_is_array(x0.get(state)) for state in states):
            if set(x0) != set(states):
                raise SpecError(f"`x0` must have the states {', '.join(states)}, and no other key.")
            columns = [_numbers(x0[state]) for state in states]
            if len(shapes := {own.shape for own in columns} - {()}) > 1 or len(*shapes) > 1:
                raise SpecError("the arrays in `x0` differ in shape. Give each one value a path.")
            values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        elif _is_array(x0):
            values = _numbers(x0)
            values = values[:, None] if values.ndim == 1 and len(states) == 1 else values
        else:
            return None
        if values.shape[1:] != (len(states),) or not values.size:
            wanted = f"[path, state], for {', '.join(states)}" if states[1:] else "one value a path"
            raise SpecError(f"`x0` has the shape {values.shape}. Pass {wanted}.")
        for path in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise SpecError(f"`x0` is not finite for path {path}. Pass finite values.")
        return cls(values)

    def example(self, model: Model) -> dict[str, float]:
        """Return one start by state, to stand for all. In a simplex it has the least sum."""
        members = list(model.equation.simplex.states) if model.equation.simplex else []
        row = self.values[np.argmin(self.values[:, members].sum(axis=1))]
        return dict(zip(model.equation.states, row.tolist(), strict=True))

    def check(self, model: Model) -> None:
        """Raise SpecError for the first start that lies outside the domain."""
        equation = model.equation
        can_be_pushed = len(equation.variables) > 1 or equation.has_events  # off an open end
        for part, x in zip(model.coordinates, self.values.T, strict=True):
            low, high = part.ends_at(0.0)
            is_inside = (low <= x) & (x <= high) & (part.domain.contains(x) | can_be_pushed)
            for path in np.flatnonzero(~is_inside)[:1]:
                raise SpecError(
                    f"{start_symbol(part.state)} = {x[path]:g} on path {path} is outside the "
                    f"domain {part.domain}. Start inside it."
                )
        if simplex := equation.simplex:
            total = float(model.evaluate(simplex.total))
            excess = self.values[:, list(simplex.states)].sum(axis=1) - total
            is_off = (np.abs(excess) if simplex.is_conserved else excess) > SAME_SUM * total
            for path in np.flatnonzero(is_off)[:1]:
                raise SpecError(
                    f"the starts of path {path} add up to {total + excess[path]:.14g}, and the "
                    f"simplex has the total {total:g}. Start on the simplex."
                )
