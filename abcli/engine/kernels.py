"""Kernels: a stepper compiled for one equation, behind a C interface that the driver calls."""

from dataclasses import dataclass
from typing import Any

from abcli.engine.absorption import absorbing_steps
from abcli.engine.bridge import provide_follow
from abcli.engine.equation import (
    Member,
    Stepping,
    coefficients,
    provide_careful_step,
    read_constants,
)
from abcli.engine.frozen import frozen_steps
from abcli.engine.group import Group, Notes
from abcli.engine.layout import PIECE, WIDE, Piece, in_flight
from abcli.engine.steppers import exact_steps, grid_steps
from abcli.engine.systems import SystemCode, system_steps
from abcli.jit.formula import Formula
from abcli.jit.lanes import Shape, groups
from abcli.jit.machine import traced_address


@dataclass(frozen=True)
class ScalarCode:
    """The functions of `Coefficients`, or an exact solution. Its constants are `Constants`."""

    formulas: tuple[Formula, ...]
    parameters: int


@dataclass(frozen=True)
class Recipe:
    """All that a kernel's code depends on."""

    code: ScalarCode | SystemCode
    members: tuple[Member, ...]  # by variable. The exact solution of one state has none
    notes: Notes

    @property
    def areas(self) -> bool:
        return any(member.scheme.areas for member in self.members)

    @property
    def follows_bridge(self) -> bool:
        return any(member.follows_bridge for member in self.members)

    @property
    def is_light(self) -> bool:
        """Whether it gains from `WIDE` groups."""
        if isinstance(self.code, SystemCode) or not self.members or self.follows_bridge:
            return False
        f, g, *_ = self.code.formulas
        return f.is_arithmetic and g.is_arithmetic and not self.members[0].scheme.careful_step

    def address(self, subdivided: bool, vector: int, wide: bool = False) -> int:
        if self.follows_bridge:
            provide_follow()
        for member in self.members:
            if member.scheme.careful_step:
                provide_careful_step(member.scheme)
        vectors = WIDE if wide else in_flight(len(self.members) or 1, vector)
        return traced_address(_kernel, (self, subdivided, Shape(vector, vectors)), PIECE)


def _kernel(recipe: Recipe, subdivided: bool, shape: Shape, *arguments: Any) -> None:
    piece, code, notes = Piece(*arguments), recipe.code, recipe.notes
    for lanes in groups(piece.lanes, shape):
        group = Group(piece, lanes, subdivided)
        if isinstance(code, SystemCode):
            system_steps(group, code, recipe.members, notes)
        elif not recipe.members:
            exact_steps(
                group, code.formulas[0], read_constants(piece.constants, code.parameters), notes
            )
        else:
            c, sde = read_constants(piece.constants, code.parameters), coefficients(code.formulas)
            member = recipe.members[0]
            stepping = Stepping(member, sde, member.known(c), piece.constants)
            if member.follows_bridge:
                (absorbing_steps if member.scheme.step else frozen_steps)(group, stepping, notes)
            else:
                grid_steps(group.in_pairs() if shape.vectors == WIDE else [group], stepping, notes)
        group.put_back()
