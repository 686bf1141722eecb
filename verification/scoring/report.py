"""The score as text."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from verification.scoring.answer import Answer
from verification.scoring.score import Line
from verification.scoring.trial import Trial


def _spec(trial: Trial, answer: Answer) -> str:
    problem = trial.problem
    head = f"  {problem.number:>3} {problem.family:<13} {problem.quantity:<23} {answer.verdict:<10}"
    if answer.scheme is None:
        return f"{head} {textwrap.shorten(answer.messages[0], 200)}"
    bias = "none" if answer.bias is None else f"{answer.bias:.3g}"
    text = (
        f"{head} {answer.scheme:<9} value {answer.value:.7g}  truth {problem.truth:.7g}  "
        f"h {answer.h:.3g}  bias {bias}"
    )
    if answer is trial.given and trial.true_bias is not None:
        text += f"  |true bias| {trial.true_bias:.3g}"
    return text + ("  (rare or heavy)" if problem.hard else "")


def _row(line: Line) -> str:
    share = f"{line.count / line.total:.1%}" if line.total else "-"
    limit = f"under {line.under:.0%}" if line.under else ""
    limit = f"at least {line.at_least:.0%}" if line.at_least else limit
    result = {True: "pass", False: "MISS", None: ""}[line.passed]
    return (
        f"{line.label:<40}{line.count:>4}/{line.total:<4}{share:>7}  {limit:<13}{result}".rstrip()
    )


def text(lines: Sequence[Line], seconds: Mapping[str, float]) -> Iterator[str]:
    for line in lines:
        if line.listed:
            yield f"{line.label}{', except' if line.lists_others else ''}:"
            yield from (_spec(*pair) for pair in line.listed)
            yield ""
    spent = ", ".join(f"{family}={own:.1f}" for family, own in seconds.items())
    yield textwrap.fill(f"Seconds, {sum(seconds.values()):.0f} in all: {spent}", 100)
    yield ""
    yield from map(_row, lines)
    yield ""
    yield "h is the half-width of the 95% interval. Wrong: over 2h from the truth."
    yield "Sound: a rerun on many more paths puts the true bias under h/2."
