"""What moves a state other than continuously: jumps, and events at a threshold or on dates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from abcli.expressions.tree import Call, Expression, Name

MOST_JUMPS = MOST_EVENTS = 32
MOST_DATES = 10_000  # in one set, beside the start

Rewrite = Callable[[Expression], Expression]


def variate(k: int, is_normal: bool) -> Name:
    """Return the name of a jump's kth variate, which is standard normal or uniform on (0, 1)."""
    return Name(f"{'normal' if is_normal else 'uniform'} variate {k}")


@dataclass(frozen=True)
class Jump:
    """A counting process, and what each of its jumps adds to the states."""

    name: str
    rate: Expression
    changes: Mapping[int, Expression]  # by state, in the states just before and the variates
    variates: tuple[bool, ...] = ()  # whether each is normal. They are drawn anew at each jump

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return self.rate, *self.changes.values()

    def rewritten(self, rewrite: Rewrite) -> "Jump":
        changes = {v: rewrite(tree) for v, tree in self.changes.items()}
        return replace(self, rate=rewrite(self.rate), changes=changes)


@dataclass(frozen=True)
class Threshold:
    """A condition on one state alone: that it is at or past a `level`, which holds no state."""

    state: int
    side: int  # 1 if the state rises to the level, as to an upper end, and otherwise 0
    level: Expression


@dataclass(frozen=True)
class Event:
    """New `values` for some states, or a stop, whenever a `condition` holds or on some `dates`."""

    name: str
    condition: Expression | None = None  # one comparison
    dates: tuple[float, ...] = ()  # counted from the start
    values: Mapping[int, Expression] = field(default_factory=dict)
    hold: Expression | None = None  # how long those states then stand still
    stops: bool = False

    @property
    def sides(self) -> tuple[Expression, Expression]:
        """Return the two formulas that are compared. It fires when the first rises to the other."""
        assert isinstance(self.condition, Call)
        left, right = self.condition.arguments
        return (left, right) if self.condition.operation[0] == ">" else (right, left)

    @property
    def is_strict(self) -> bool:
        return isinstance(self.condition, Call) and self.condition.operation in ("<", ">")

    @property
    def gap(self) -> Expression:
        """Return a formula that is above 0 until the condition holds."""
        return self.sides[1] - self.sides[0]

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return *filter(None, (self.condition, self.hold)), *self.values.values()

    def rewritten(self, rewrite: Rewrite) -> "Event":
        return replace(
            self,
            condition=self.condition and rewrite(self.condition),
            values={v: rewrite(tree) for v, tree in self.values.items()},
            hold=self.hold and rewrite(self.hold),
        )
