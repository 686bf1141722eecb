"""Do what a warning says, to the letter."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from verification.problems.generator import Spec, changed

_SENTENCE_END = re.compile(r"(?<=\.)\s+(?=[A-Z])")
_TOKEN = re.compile(r"`([^`]+)`|\b(set|leave out|or)\b", re.IGNORECASE)
_RIVALS = {"barrier": "d", "d": "barrier"}


def settings_in(message: str) -> Iterator[tuple[str, Any]]:
    """Each key with its value, or with None to leave it out. Of alternatives, the first."""
    for sentence in _SENTENCE_END.split(message):
        verb, found = "", False
        for quoted, word in _TOKEN.findall(sentence):
            if word.lower() == "or":
                if found:
                    break
            elif word:
                verb = word.lower()
            elif verb == "leave out":
                found = True
                yield quoted.partition(":")[0], None
            elif verb == "set" and ": " in quoted:
                found = True
                yield from yaml.safe_load(quoted).items()


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Boundaries by end, or by state and then by end."""
    return old | {
        key: old.get(key, {}) | own if isinstance(own, dict) else own for key, own in new.items()
    }


def followed(spec: Spec, messages: Sequence[str], quantity: str) -> Spec:
    """All the advice. Where it conflicts, a warning that names the quantity has the last word."""
    named = re.compile(rf"(?<![\w\[]){re.escape(quantity)}(?!\w)")
    for message in sorted(messages, key=lambda text: bool(named.search(text))):
        for key, value in settings_in(message):
            if key == "boundaries":
                ends = _merged(spec["sde"].get(key, {}), value) if value else {}
                rest = {name: own for name, own in spec["sde"].items() if name != key}
                spec = spec | {"sde": rest | ({key: ends} if ends else {})}
            elif key == "domain":
                spec = spec | {"sde": spec["sde"] | {key: value}}
            else:
                dropped = {_RIVALS[key]: None} if key in _RIVALS and value is not None else {}
                spec = changed(spec, **dropped, **{key: value})
    return spec
