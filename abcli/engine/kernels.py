"""Kernels: a stepper compiled for one equation, behind a C interface that the driver calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numba import carray

from abcli.arrays import Floats
from abcli.engine.carried import carried_stepper
from abcli.engine.layout import FIELDS, MOST_PLANES, ROWS, Piece
from abcli.engine.steppers import area_stepper, bridge_stepper, exact_stepper, grid_stepper
from abcli.jit.codegen import load_source
from abcli.jit.inline import inline
from abcli.jit.native import kernel_address, run_compiled
from abcli.schemes.base import Coefficients, Constants, Scheme

FIRST_PARAMETER = len(Constants._fields) - 1
STEP = "the step"  # its name in formulas, which no user can type

# Bound anew for each compilation.
parameters: Any = None
stepper: Any = None
formula: Any = None


@dataclass(frozen=True)
class Recipe:
    """All that a kernel's code depends on. Without a scheme, `source` is an exact solution."""

    source: str
    scheme: Scheme | None
    follows_bridge: bool = False
    pushes: bool = False
    carried: bool = False  # for one state of a system, which hands it whole increments

    @property
    def identity(self) -> str:
        name = self.scheme.name if self.scheme else None
        return repr((self.source, name, self.follows_bridge, self.pushes, self.carried))

    @property
    def areas(self) -> bool:
        return bool(self.scheme and self.scheme.areas)

    def address(self) -> int:
        return kernel_address(_kernel, self.identity, self._names)

    def linked(self, constants: Sequence[float], fields: int) -> Sequence[float]:
        return constants

    def _names(self) -> dict[str, Any]:
        functions = load_source(self.source)
        read_parameters = functions.pop("parameters")
        if self.scheme is None:
            loop = exact_stepper(functions["exact"])
        elif self.carried:
            loop = carried_stepper(self.scheme, Coefficients(**functions))
        elif self.follows_bridge:
            loop = bridge_stepper(self.scheme, Coefficients(**functions))
        elif self.scheme.areas:
            loop = area_stepper(self.scheme, Coefficients(**functions), self.pushes)
        else:
            loop = grid_stepper(self.scheme, Coefficients(**functions), self.pushes)
        return {"parameters": read_parameters, "stepper": inline(loop)}


def constant_places(parameters: Sequence[str]) -> dict[str, int]:
    """Where formulas find the step, and each parameter, among a track's constants."""
    return {STEP: 0} | {name: place for place, name in enumerate(parameters, FIRST_PARAMETER)}


def formulas_address(source: str) -> int:
    """A kernel that evaluates the `formulas` of `source` after each step of a piece.

    Its planes lie `stride` rows apart, and the time now is `width` steps ahead of t.
    """
    return kernel_address(_formulas, source, lambda: {"formula": load_source(source)["formulas"]})


def _formulas(
    state: Any,
    dw: Any,
    out: Any,
    constants: Any,
    rows: int,
    lanes: int,
    width: int,
    first_step: int,
    stride: int,
    paths: int,
    seed: int,
) -> None:
    planes, dt = carray(out, (MOST_PLANES, stride, lanes)), constants[0]
    for row in range(rows):
        step = first_step + row + 1
        formula(lanes, row, step * dt, (step + width) * dt, planes, constants)


@inline
def _unpack(values: Floats, p: tuple[float, ...]) -> Constants:
    dt, steps, lo, hi, a, b = values[0], values[1], values[2], values[3], values[4], values[5]
    return Constants(dt, steps, lo, hi, a, b, values[6] != 0.0, values[7] != 0.0, p)


def _kernel(
    state: Any,
    dw: Any,
    out: Any,
    constants: Any,
    rows: int,
    lanes: int,
    width: int,
    first_step: int,
    stride: int,
    paths: int,
    seed: int,
) -> None:
    stepper(
        carray(state, (FIELDS, width)),
        carray(dw, (2 * ROWS, lanes)),
        carray(out, (MOST_PLANES, ROWS, lanes)),
        _unpack(constants, parameters(constants, FIRST_PARAMETER)),
        Piece(rows, lanes, width, first_step, stride, paths, seed),
    )


def _apply(x: Floats, times: Floats, constants: Floats, out: Floats) -> None:
    c = _unpack(constants, parameters(constants, FIRST_PARAMETER))
    for row in range(x.shape[0]):
        t = times[row]
        for i in range(x.shape[1]):
            out[row, i] = formula(x[row, i], t, c)


def apply_formula(source: str, x: Floats, times: Floats, constants: Floats, out: Floats) -> None:
    """Set out[r, i] to formula(x[r, i], times[r]), for the `formula` that `source` defines."""
    run_compiled(
        _apply, x, times, constants, out, identity=source, names=lambda: load_source(source)
    )
