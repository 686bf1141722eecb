"""Writes a formula that is read on dates: its sum, average or extreme there, or its one value."""

from abcli.expressions.logic import where
from abcli.expressions.tree import AT, PREVIOUS, Call, Expression, Name, call, rebuilt
from abcli.kernels import names
from abcli.kernels.program import Draft, assign

_VALUE = Name("value on the date")
_SUM = names.Family("sum over the dates of function")


def on_dates(draft: Draft, k: int, kind: str, formula: Expression, dates: int) -> None:
    """Follow function k on the set of dates of that number.

    Until its first date a sum is 0, and any other function has its formula's present value.
    """
    function, is_date, read = names.FUNCTION(k), names.IS_DATE(dates), names.DATES_READ(dates)
    earlier: dict[Name, Expression] = {}

    def remembered(node: Call) -> Expression:
        if node.operation != PREVIOUS:
            return node
        earlier[name := Name(f"previous value {len(earlier)} in function {k}")] = node.arguments[0]
        draft.variable(name, node.arguments[0])
        return name

    formula = rebuilt(formula, remembered)
    draft.variable(function, 0.0 if kind == "sum" else formula)
    draft.finish.append(assign(_VALUE, formula))
    # An outer `previous` reads what an inner one held before this date.
    draft.finish += [
        assign(name, where(is_date, own, name)) for name, own in reversed(earlier.items())
    ]
    if kind in ("sum", "average"):
        total = function if kind == "sum" else _SUM(k)
        draft.start += [assign(total, 0.0)] * (kind == "average")
        draft.finish.append(assign(total, where(is_date, total + _VALUE, total)))
        draft.finish += [assign(function, where(read > 0.0, total / read, _VALUE))] * (
            kind == "average"
        )
        return
    later = (
        function if kind == AT else call("max" if kind == "highest" else "min", function, _VALUE)
    )
    is_first = read <= is_date
    draft.finish.append(assign(function, where(is_first, _VALUE, where(is_date, later, function))))
