"""Jumps, events, dates and a simplex in words, from a spec's plain data."""

from collections.abc import Iterator, Mapping
from typing import Any

from abcli.expressions.tree import show_number

_MOST_DATES = 6  # that are listed


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else show_number(value)


def law_text(data: Mapping[str, Any]) -> str:
    ((kind, own),) = data.items()
    return f"{kind}({', '.join(map(value_text, own if isinstance(own, list) else [own]))})"


def dates_text(data: Any) -> str:
    if isinstance(data, Mapping):
        return f"every {value_text(data['every'])}"
    texts = list(map(value_text, data if isinstance(data, list) else [data]))
    if len(texts) > _MOST_DATES:
        return f"{len(texts):,} dates, {texts[0]} to {texts[-1]}"
    return ", ".join(texts)


def simplex_lines(sde: Mapping[str, Any]) -> list[str]:
    domain = sde["domain"]
    if not isinstance(domain, Mapping) or "simplex" not in domain or "dsimplex" in sde:
        return []
    total = "1" if "dtotal" in sde else value_text(domain.get("total", 1))
    return [f"{', '.join(domain['simplex'])} on a simplex with the total {total}"]


def event_lines(sde: Mapping[str, Any]) -> Iterator[str]:
    for name, jump in sde.get("jumps", {}).items():
        sizes = "".join(f", with {k} ~ {law_text(own)}" for k, own in jump.items() if k != "rate")
        yield f"{name} jumps at the rate {value_text(jump['rate'])}{sizes}"
    for name, event in sde.get("events", {}).items():
        parts = [f"{state} becomes {value_text(x)}" for state, x in event.get("set", {}).items()]
        parts += [f"held for {value_text(event['hold'])}"] if "hold" in event else []
        parts += ["the path stops"] * ("stop" in event)
        when = (
            f"when {event['when']}"
            if "when" in event
            else f"on the dates {dates_text(event['at'])}"
        )
        yield f"{name}: {when}, {', '.join(parts)}"
