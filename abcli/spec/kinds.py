"""For each kind of value that a study's key can have: its reader, its writer and its schema."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from abcli.expressions.notation import to_ascii
from abcli.expressions.tree import Expression, Number, show
from abcli.problem import keys
from abcli.problem.data import Bounds, DataColumns, FreeParameters
from abcli.problem.settings import Offset, Settings
from abcli.problem.shared_keys import ReferenceRule
from abcli.spec import shapes, values
from abcli.spec.grid import REFERENCE_FIELDS
from abcli.spec.nodes import Node
from abcli.spec.published import PUBLISHED_FIELDS, read_published
from abcli.spec.typed_schemes import Definitions
from abcli.studies.boundary import PublishedCounts

T = TypeVar("T")


@dataclass(frozen=True)
class Reader:
    """`uses` gathers each parameter that a formula names, with the first formula that does."""

    uses: dict[str, Node]
    states: Sequence[str]
    schemes: Definitions = field(default_factory=dict)
    formulas: list[tuple[Node, Expression]] = field(default_factory=list)  # all that it has read

    def read(self, kind: keys.Kind[Any], node: Node) -> Any:
        match kind:
            case keys.Between(least, most):
                return values.within(least, most)(node)
            case keys.Positive():
                return values.positive(node)
            case keys.SizeOrPercentage():
                text = node.text("a number, or a percentage such as 0.1%")
                size = values.positive(replace(node, value=text.removesuffix("%")))
                return keys.Tolerance(size, percent=text.endswith("%"))
            case keys.Count(least, most):
                return values.integer(node, least, most)
            case keys.CountOrWord(count, word):
                return word if values.folded(node.text()) == word else self.read(count, node)
            case keys.Flag():
                return values.flag(node)
            case keys.FlagOrCount(count):
                return values.flag(node) if node.text().isalpha() else self.read(count, node)
            case keys.Choice(words, what):
                return values.choice(node, words, what)
            case keys.ByState(item):
                own = values.by_state(node, self.states).items()
                return {state: self.read(item, child) for state, child in own}
            case keys.TypedFormula(of_states):
                variables = [*self.states, "t"] if of_states else ["t"]
                tree = values.expression(node, variables, of_path=kind.of_path)
                for name in values.uses_in(node, tree, variables):
                    if name in self.states:
                        raise node.error(
                            f"the state {name} has no meaning here. Use t and parameters."
                        )
                    self.uses.setdefault(name, node)
                self.formulas.append((node, tree))
                return tree
            case keys.Several(item, most):
                return tuple(values.several(node, lambda one: self.read(item, one), most))
            case keys.Named(item, most):
                entries = node.entries('names with values, such as {call: "max(x - 1, 0)"}')
                if len(entries) > most:
                    raise node.error(f"the limit is {most} names. Split the study.")
                return {name: self.read(item, child) for name, child in entries.items()}
            case keys.OneOrNamed(item, most):
                return self.read(
                    keys.Named(item, most) if isinstance(node.value, dict) else item, node
                )
            case FreeParameters():
                return _free(node)
            case keys.Derivative():
                if len(node.items()) > 2:
                    raise node.error("derivatives go up to the second. Give one name or two.")
                return tuple(to_ascii(own.text("a parameter or a start")) for own in node.items())
            case PublishedCounts():
                return read_published(node, self.uses, self.schemes)
        raise NotImplementedError(kind)


def _free(node: Node) -> Bounds:
    """Return the bounds by name. They are infinite where none are given."""
    found = dict[str, tuple[float, float]]()
    for item in node.items():
        entries = item.value if isinstance(item.value, dict) else {item.text("a parameter"): None}
        for typed, pair in entries.items():
            low, high = -math.inf, math.inf
            if pair is not None and not pair.is_empty:
                if len(pair.items()) != 2:
                    raise pair.error("expected a lower and an upper bound. Write [0, inf].")
                low, high = map(values.number_or_infinity, pair.items())
                if not low < high:
                    raise pair.error(
                        f"[{low:g}, {high:g}] is no interval. Put the lower bound first."
                    )
            found[to_ascii(typed)] = low, high
    return found


def holds_formulas(kind: keys.Kind[Any]) -> bool:
    """Such a key is read first, since it may bring parameters of its own."""
    if isinstance(kind, keys.Several | keys.Named | keys.ByState):
        return holds_formulas(kind.item)
    return isinstance(kind, keys.TypedFormula)


def bare(items: Sequence[T]) -> T | list[T]:
    return items[0] if len(items) == 1 else list(items)


def written(tree: Expression) -> float | str:
    return tree.value if isinstance(tree, Number) and abs(tree.value) < 1e308 else show(tree)


def offset_data(rules: Sequence[Offset]) -> dict[str, Any]:
    if rules[0].barrier is None:
        return {"d": bare([rule.d for rule in rules])}
    return {"barrier": bare([rule.barrier for rule in rules])}


def write(kind: keys.Kind[Any], value: Any, settings: Settings) -> Any:
    """Plain data that reads back as `value`, or None if the key is to be left out."""
    if value is None:
        return "exact" if isinstance(kind, ReferenceRule) else None
    match kind:
        case keys.ByState(item):
            own = {state: write(item, one, settings) for state, one in value.items()}
            return (own or None) if len(settings.states) > 1 else own.get(settings.states[0])
        case keys.TypedFormula(of_states):
            return show(value) if of_states else written(value)
        case keys.Several(item):
            items = [write(item, one, settings) for one in value]
            return bare(items) if kind.bare and items else items or None
        case keys.Named(item):
            return {name: write(item, one, settings) for name, one in value.items()} or None
        case keys.OneOrNamed(item, most):
            return write(
                keys.Named(item, most) if isinstance(value, Mapping) else item, value, settings
            )
        case DataColumns():
            return dict(value.written)
        case FreeParameters():
            ends = {
                name: [x if math.isfinite(x) else str(x) for x in own]
                for name, own in value.items()
            }
            return ends or None
        case keys.Derivative():
            return bare(value)
        case keys.SizeOrPercentage():
            return f"{value.size!r}%" if value.percent else value.size
        case ReferenceRule():
            step = settings.dt(value.steps)
            scheme = value.scheme.data(settings.states)
            return {"scheme": scheme, "dt": step, **offset_data([value.offset])}
        case PublishedCounts():
            return {
                "samples": value.samples,
                "counts": [{**where, **counts} for where, counts in value.rows],
                "check_samples": value.check_samples,
                **({"note": value.note} if value.note else {}),
            }
    return value


def schema(kind: keys.Kind[Any]) -> shapes.Schema:
    match kind:
        case keys.ByState(item):
            return shapes.or_by_state(schema(item))
        case keys.Flag():
            return {"type": "boolean"}
        case keys.FlagOrCount():
            return {"anyOf": [schema(keys.Flag()), shapes.NUMBER]}
        case keys.Choice(words):
            return shapes.one_of(words)
        case keys.Several(item):
            own = schema(item)
            return shapes.NUMBERS if own == shapes.NUMBER else shapes.one_or_list(own)
        case keys.Named(item):
            return {"type": "object", "additionalProperties": schema(item)}
        case keys.OneOrNamed(item):
            return shapes.or_by_state(schema(item))
        case DataColumns():
            return shapes.by_name({"type": ["string", "number", "array"]})
        case FreeParameters():
            bounds = shapes.by_name({"anyOf": [shapes.PAIR, {"type": "null"}]})
            return shapes.one_or_list({"anyOf": [{"type": "string"}, bounds]})
        case keys.Derivative():
            return shapes.one_or_list({"type": "string"})
        case ReferenceRule():
            return {"anyOf": [shapes.one_of(["exact"]), shapes.mapping(REFERENCE_FIELDS)]}
        case PublishedCounts():
            return shapes.mapping(PUBLISHED_FIELDS, "samples", "counts")
    return shapes.NUMBER
