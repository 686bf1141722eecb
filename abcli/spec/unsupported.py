"""Tells a feature that abcli lacks from a typing error."""

import re
from collections.abc import Collection

from abcli.expressions.notation import to_ascii

_EXERCISE = (
    "early exercise and optimal stopping are not supported. Stop by a fixed rule, in `events`."
)
_DELAYS = "delays are not supported. A chain of further states can stand in for one."
_FRACTIONAL = "fractional Brownian motion is not supported. The noise must be dW, or jumps."
_LEVY = "Lévy processes with infinitely many jumps are not supported. `jumps` takes a finite rate."
_CONTROL = "optimal control is not supported. Write the policy into the equation, and sweep it."
_MEAN_FIELD = "an equation that depends on its own law (mean field) is not supported."

# By the start of a key or of a function's name, without case, spaces or underscores.
_BY_WORD = {
    **dict.fromkeys(
        ("american", "bermudan", "exercise", "earlyexercise", "optimalstop"), _EXERCISE
    ),
    **dict.fromkeys(("delay", "history"), _DELAYS),
    **dict.fromkeys(("hurst", "fractional", "fbm"), _FRACTIONAL),
    **dict.fromkeys(("levy", "lévy"), _LEVY),
    **dict.fromkeys(("control", "optimalcontrol"), _CONTROL),
    **dict.fromkeys(("meanfield", "mckean"), _MEAN_FIELD),
    "adaptive": "steps that adapt to a path are not supported. With no `dt`, abcli chooses one.",
    "importance": "importance sampling is not supported. For one state, try `method: pde`.",
    "gpu": "GPUs are not supported. `--jobs` sets the threads, and `--scheduler` a cluster.",
}


def of_word(word: str) -> str | None:
    """Return what to say of an unknown key or name, if it asks for a feature that abcli lacks."""
    bare = re.sub(r"[-_ ]", "", word.casefold())
    return next((text for start, text in _BY_WORD.items() if bare.startswith(start)), None)


def in_formula(text: str, states: Collection[str]) -> str | None:
    """Return the like for a formula that does not parse."""
    text = to_ascii(text)
    for name, argument in re.findall(r"(\w+?)_?\s*[(\[{](?=\s*(\w*\s*-?))", text):
        if name in states and argument.replace(" ", "") == "t-":
            return _DELAYS
        if name in ("E", "mean") and name not in states and argument.strip() in states:
            return f"{_MEAN_FIELD} An observable needs no E[…]: its mean is what is reported."
        if found := of_word(name):
            return found
    return None
